"""The terms of the energy beside the gradient's. Each has a twin of its name in `fem/forms.py`."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import ClassVar, Self

import numpy as np

from fe_nlac.case.formulas import formula_of
from fe_nlac.case.physics import Physics
from fe_nlac.case.schema import timing
from fe_nlac.errors import InputError
from fe_nlac.model.interface import REST_DEPTH
from fe_nlac.model.measures import share, share_slope
from fe_nlac.model.potential import DoubleWell, OwnPotential
from fe_nlac.model.wetting import Wetting
from fe_nlac.runtime.compiled import Array, Coefficient, at, cut, kernel
from fe_nlac.runtime.sums import dot
from fe_nlac.scheme.corners import Corners
from fe_nlac.scheme.discretisation import Discretisation
from fe_nlac.scheme.system import Site, Values


class Term(ABC):
    """An energy density in one region, split as `quadratic` φ² + R.

    The step treats the first part implicitly, and the rest R by the auxiliary variable.
    """

    name: ClassVar[str]
    site: ClassVar[Site] = "bulk"
    """At the nodes, a term is no density: it is given all of φ at once, and is collective."""
    quadratic: Coefficient = 0.0
    depth: float = math.nan
    """How far ∫R can fall below 0 while φ stays in [0, 1], if that is known."""
    guarded: ClassVar[bool] = True
    """Whether R can fall below −C₀, or fail to be finite, so that each step must look."""
    driven: bool = False
    """Whether it depends on the time. It is then built for time 0, and defines `at`."""
    fault: ClassVar[str] = "φ or its energy is not finite. Shorten time.step, and check the units."

    def __init__(self, space: Discretisation) -> None:
        self.space = space

    @staticmethod
    def applies(space: Discretisation) -> bool:
        """Whether the case asks for it."""
        return True

    def at(self, time: float) -> Self:
        """As it is then. Collective."""
        return self

    @abstractmethod
    def rest(self, phi: Array, where: slice) -> tuple[Array, Array]:
        """R and R′, for φ at that slice of the region's points."""

    def known(self, phi: Array) -> Values:
        """The coefficients of its twin, for φ at all of the region's points."""
        return {}


class Well(Term):
    name, guarded = "well", False

    def __init__(self, space: Discretisation) -> None:
        self.quadratic = gamma2 = space.physics.gamma2
        self._well, self.depth = DoubleWell(gamma2), REST_DEPTH * gamma2 * space.measure

    @staticmethod
    def applies(space: Discretisation) -> bool:
        return space.case.model.potential is None

    def rest(self, phi: Array, where: slice) -> tuple[Array, Array]:
        return self._well.rest(phi)

    def known(self, phi: Array) -> Values:
        return {"gamma2": self.quadratic}


class Potential(Term):
    name = "potential"
    fault = (
        "model.potential or its derivative is not finite at a value that φ has taken. "
        "Define it a little beyond its wells too, with where() or max(), or shorten time.step."
    )

    def __init__(self, space: Discretisation) -> None:
        self.quadratic, self._potential = space.physics.gamma2, potential_of(space.physics)

    @staticmethod
    def applies(space: Discretisation) -> bool:
        return space.case.model.potential is not None

    def rest(self, phi: Array, where: slice) -> tuple[Array, Array]:
        return self._potential.rest(phi)

    def known(self, phi: Array) -> Values:
        rest, derivative = self._potential.rest(phi)
        return {"gamma2": self.quadratic, "phi": phi, "rest": rest, "derivative": derivative}


class Wall(Term):
    name, site = "wall", "walls"

    def __init__(self, space: Discretisation) -> None:
        assert space.angles is not None
        self.space, self.driven = space, space.angles.driven
        self._corners = Corners(space)
        # A faulty angle is refused before the run, if it shows at one of these times.
        for time in np.linspace(timing(space.case).end, 0, 33) if self.driven else [0.0]:
            self._take(time)

    def at(self, time: float) -> Self:
        (later := copy.copy(self))._take(time)
        return later

    def _take(self, time: float) -> None:
        space, physics = self.space, self.space.physics
        assert space.angles is not None
        if physics.wall_tension is None:
            raise InputError(
                "A contact angle needs an interface, and model.potential has no finite barrier "
                f"between wells at φ = {physics.wells}. Give its wells as model.wells"
                + (f" (they are {physics.true_wells})" if physics.true_wells else "")
                + ", or remove [boundary]."
            )
        with space.ranks.together():
            cosines = space.angles.cosines(time)
        flattened = self._corners.flattened([cosines, -cosines])
        self.wetting = Wetting(cosines, physics.wall_tension, physics.layer, flattened)
        self.quadratic = self.wetting.stiffness
        depth = dot(space.regions["walls"].weights, self.wetting.depth())
        self.depth = float(space.ranks.sum(depth))

    @staticmethod
    def applies(space: Discretisation) -> bool:
        return space.angles is not None

    def rest(self, phi: Array, where: slice) -> tuple[Array, Array]:
        return self.wetting.rest(phi, where)

    def known(self, phi: Array) -> Values:
        return {"pull": self.wetting.pull, "flattened": self.wetting.flattened}


class Pressure(Term):
    """−P h(φ), where P = Δρ g·x + p is the pressure of gravity and the imposed one."""

    name, depth = "pressure", 0.0  # It is far smaller than the well's, or the run is refused.

    def __init__(self, space: Discretisation) -> None:
        imposed, model = formula_of(space.case, "model.pressure"), space.case.model
        assert imposed is not None
        self.space, self._imposed, self.driven = space, imposed, "t" in imposed.variables
        self._points = space.points() if imposed.variables - {"t"} else None
        self._weight: Coefficient = 0.0
        if model.gravity and model.density:
            pull = model.density * np.array(model.gravity)
            self._weight = space.points()[:, : pull.size] @ pull
        self.values = self._values(0.0)
        """P."""

    @staticmethod
    def applies(space: Discretisation) -> bool:
        model = space.case.model
        return model.pressure != 0 or bool(model.density and any(model.gravity or ()))

    def at(self, time: float) -> Self:
        (later := copy.copy(self)).values = self._values(time)
        return later

    def rest(self, phi: Array, where: slice) -> tuple[Array, Array]:
        return _pressed(cut(self.values, where), phi, self._measure == "phase")

    def known(self, phi: Array) -> Values:
        return {"pressure": self.values, "measure": self._measure}

    @property
    def _measure(self) -> str:
        return self.space.case.model.volume_measure

    def _values(self, time: float) -> Coefficient:
        with self.space.ranks.together():
            imposed = self._imposed.finite_at(self._points, t=time)
        return self._weight + (float(imposed[0]) if self._points is None else imposed)


TERMS: list[type[Term]] = [Well, Potential, Wall, Pressure]


def imposed_pressure(terms: Iterable[Term]) -> Coefficient:
    """P, at the bulk's points."""
    return next((term.values for term in terms if isinstance(term, Pressure)), 0.0)


def potential_of(physics: Physics) -> DoubleWell | OwnPotential:
    own, gamma2 = physics.potential, physics.gamma2
    return OwnPotential(own, gamma2) if own else DoubleWell(gamma2)


@kernel
def _pressed(pressure: Coefficient, phi: Array, cubic: bool) -> tuple[Array, Array]:
    rest, derivative = np.empty_like(phi), np.empty_like(phi)
    for i in range(phi.size):
        rest[i] = -at(pressure, i) * share(phi[i], cubic)
        derivative[i] = -at(pressure, i) * share_slope(phi[i], cubic)
    return rest, derivative
