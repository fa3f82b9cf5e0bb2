"""The terms of the energy beside the gradient's. `fem/forms/one_field.py` states each in UFL."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np

from fe_nlac.case.coefficients import Physics
from fe_nlac.case.formulas import formula_of, gravity_of
from fe_nlac.case.schema import sample_times
from fe_nlac.discrete.discretisation import Discretisation
from fe_nlac.discrete.linear_system import Site, Values
from fe_nlac.energy.corner_stability import CornerStability
from fe_nlac.energy.free_energy import NOT_FINITE
from fe_nlac.errors import InputError
from fe_nlac.physics.interface import NONLINEAR_DEPTH
from fe_nlac.physics.potential import DoubleWell, UserPotential
from fe_nlac.physics.sharp import SharpWell
from fe_nlac.physics.volume_measure import volume_fraction, volume_fraction_slope
from fe_nlac.physics.wetting import Wetting
from fe_nlac.runtime.compiled import Array, Coefficient, at, cut, kernel
from fe_nlac.runtime.vector_ops import dot

DIFFERENCE_STEP = 1e-5
"""The step of central differences of R′. Near ∛ε, it balances truncation against round-off."""


class Term(ABC):
    """An energy density in one region, split as βφ² + R(φ).

    A step treats βφ² implicitly, and the nonlinear part R by the auxiliary variable. With several
    phases a term counts as ½ Σᵢ R(ηᵢ), unless Moelans's energy has its own version of it.
    """

    name: ClassVar[str]
    site: ClassVar[Site] = "bulk"
    """The region. A term at the "nodes" is no density: it gets all of φ, and is collective."""
    quadratic: Coefficient = 0.0
    """The coefficient β of the implicit part βφ²."""
    depth: float = math.nan
    """How far ∫R can fall below 0 while φ stays in [0, 1], if that is known."""
    is_guarded: ClassVar[bool] = True
    """Whether each step must check that R is finite and above −C₀."""
    is_in_moelans: ClassVar[bool] = False
    """Whether the energy of several phases has its own version of this term."""
    time_dependent: bool = False
    """Whether the term depends on the time. It is then built for time 0, and defines `at`."""
    failure: ClassVar[str] = NOT_FINITE
    """The message for when R is not finite."""

    def __init__(self, space: Discretisation) -> None:
        self.space = space

    @staticmethod
    def applies(space: Discretisation) -> bool:
        """Tell whether the case asks for this term."""
        return True

    def at(self, time: float) -> Self:
        """Return the term at another time. Collective."""
        return self

    @abstractmethod
    def nonlinear(self, phi: Array, where: Any) -> tuple[Array, Array]:
        """Return R and R′, for φ at the region's points that the index `where` selects."""

    def coefficients(self, phi: Array) -> Values:
        """Return the coefficients of the term's UFL form, for φ at all of the region's points."""
        return {}


class Well(Term):
    """The double well γ₂ φ²(1 − φ)²."""

    name, is_guarded, is_in_moelans = "well", False, True

    def __init__(self, space: Discretisation) -> None:
        self.quadratic = gamma2 = space.physics.gamma2
        self._well, self.depth = DoubleWell(gamma2), NONLINEAR_DEPTH * gamma2 * space.measure

    @staticmethod
    def applies(space: Discretisation) -> bool:
        return space.case.model.potential is None and not space.physics.sharpness

    def nonlinear(self, phi: Array, where: slice) -> tuple[Array, Array]:
        return self._well.nonlinear(phi)

    def coefficients(self, phi: Array) -> Values:
        return {"gamma2": self.quadratic}


class Sharp(Term):
    """The well of the sharp phase-field method, in place of the double well."""

    name, is_in_moelans = "sharp_well", True

    def __init__(self, space: Discretisation) -> None:
        self.quadratic = gamma2 = space.physics.gamma2
        self._well, self.depth = SharpWell(gamma2, space.physics.sharpness), gamma2 * space.measure

    @staticmethod
    def applies(space: Discretisation) -> bool:
        return bool(space.physics.sharpness)

    def nonlinear(self, phi: Array, where: slice) -> tuple[Array, Array]:
        return self._well.nonlinear(phi)

    def coefficients(self, phi: Array) -> Values:
        return {"gamma2": self._well.gamma2, "k": self._well.k}


class SharpExcess(Sharp):
    """The sharp well less the double well, which turns Moelans's energy into the sharp method's."""

    name = "sharp_excess"

    def nonlinear(self, phi: Array, where: slice) -> tuple[Array, Array]:
        return self._well.excess(phi)


class Potential(Term):
    """The user's `model.potential`, in place of the double well."""

    name = "potential"
    failure = (
        "model.potential or its derivative is not finite at a value that φ has taken. "
        "Define it a little beyond its wells too, with where() or max(), or shorten time.step."
    )

    def __init__(self, space: Discretisation) -> None:
        self.quadratic, self._potential = space.physics.gamma2, potential_of(space.physics)

    @staticmethod
    def applies(space: Discretisation) -> bool:
        return space.case.model.potential is not None

    def nonlinear(self, phi: Array, where: slice) -> tuple[Array, Array]:
        return self._potential.nonlinear(phi)

    def coefficients(self, phi: Array) -> Values:
        value, derivative = self._potential.nonlinear(phi)
        return {"gamma2": self.quadratic, "phi": phi, "nonlinear": value, "derivative": derivative}


class Wall(Term):
    """The wetting energy −σ cos θ (3φ² − 2φ³) on the walls."""

    name, site, is_in_moelans = "wall", "walls", True

    def __init__(self, space: Discretisation) -> None:
        assert space.angles is not None
        self.space, self.time_dependent = space, space.angles.time_dependent
        self._corners = CornerStability(space)
        for time in sample_times(space.case, self.time_dependent)[::-1]:
            self._set_time(time)

    def at(self, time: float) -> Self:
        (later := copy.copy(self))._set_time(time)
        return later

    def _set_time(self, time: float) -> None:
        space, physics = self.space, self.space.physics
        assert space.angles is not None
        if physics.wall_tension is None:
            raise InputError(
                "A contact angle needs an interface, and model.potential has no finite barrier "
                f"between wells at φ = {physics.wells}. Give its wells as model.wells"
                + (f" (they are {physics.true_wells})" if physics.true_wells else "")
                + ", or remove [boundary]."
            )
        with space.ranks.collective_errors():
            cosines = space.angles.cosines(time)
        flattened = self._corners.flattened([cosines, -cosines])
        tension, width = physics.wall_tension, physics.nominal_width
        self.wetting = Wetting(
            cosines, tension, width, flattened, physics.sharpness, space.angles.depths
        )
        self.quadratic = self.wetting.quadratic
        depth = dot(space.regions["walls"].weights, self.wetting.depth())
        self.depth = float(space.ranks.sum(depth))

    @staticmethod
    def applies(space: Discretisation) -> bool:
        return space.angles is not None

    def nonlinear(self, phi: Array, where: slice) -> tuple[Array, Array]:
        return self.wetting.nonlinear(phi, where)

    def coefficients(self, phi: Array) -> Values:
        wetting = self.wetting
        sharp = {"modulus": wetting.modulus} if self.space.physics.sharpness else {}
        sharp |= {"skew": wetting.skew} if isinstance(wetting.skew, np.ndarray) else {}
        return {"affinity": wetting.affinity, "flattened": wetting.flattened, **sharp}


class Pressure(Term):
    """−P h(φ), where P = Δρ g·x + p is the hydrostatic pressure plus the imposed one."""

    name, is_in_moelans = "pressure", True
    depth = 0.0  # It is far smaller than the well's, or the run is refused.

    def __init__(self, space: Discretisation) -> None:
        imposed, model = formula_of(space.case, "model.pressure"), space.case.model
        assert imposed is not None
        self.space, self._imposed, self.time_dependent = space, imposed, "t" in imposed.variables
        self._points = space.points() if imposed.variables - {"t"} else None
        self._hydrostatic = -model.density * gravity_potential(space) if model.density else 0.0
        self.values = self._values(0.0)
        """The pressure P, at the bulk's points."""

    @staticmethod
    def applies(space: Discretisation) -> bool:
        model = space.case.model
        return model.pressure != 0 or bool(model.density and any(gravity_of(space.case)))

    def at(self, time: float) -> Self:
        (later := copy.copy(self)).values = self._values(time)
        return later

    def nonlinear(self, phi: Array, where: slice) -> tuple[Array, Array]:
        return _pressure_energy(cut(self.values, where), phi, self._measure == "phase")

    def coefficients(self, phi: Array) -> Values:
        return {"pressure": self.values, "measure": self._measure}

    @property
    def _measure(self) -> str:
        return self.space.case.model.volume_measure

    def _values(self, time: float) -> Coefficient:
        with self.space.ranks.collective_errors():
            imposed = self._imposed.finite_at(self._points, t=time)
        return self._hydrostatic + (float(imposed[0]) if self._points is None else imposed)


TERMS: list[type[Term]] = [Well, Sharp, Potential, Wall, Pressure]


def nonlinear_sum(terms: Sequence[Term], phi: Array, where: Any) -> tuple[Array, Array]:
    """Return R and R′ of one or more terms together, at the points that `where` selects."""
    first, *others = terms
    value, derivative = first.nonlinear(phi, where)
    for term in others:
        more = term.nonlinear(phi, where)
        value, derivative = value + more[0], derivative + more[1]
    return value, derivative


def gravity_potential(space: Discretisation) -> Array:
    """Return −g·x at the bulk's points."""
    gravity = np.array(gravity_of(space.case))
    return -space.points()[:, : gravity.size] @ gravity


def potential_of(physics: Physics) -> DoubleWell | SharpWell | UserPotential:
    """Return the case's bulk potential f."""
    own, gamma2 = physics.potential, physics.gamma2
    if physics.sharpness:
        return SharpWell(gamma2, physics.sharpness)
    return UserPotential(own, gamma2) if own else DoubleWell(gamma2)


@kernel
def _pressure_energy(pressure: Coefficient, phi: Array, is_cubic: bool) -> tuple[Array, Array]:
    value, derivative = np.empty_like(phi), np.empty_like(phi)
    for i in range(phi.size):
        value[i] = -at(pressure, i) * volume_fraction(phi[i], is_cubic)
        derivative[i] = -at(pressure, i) * volume_fraction_slope(phi[i], is_cubic)
    return value, derivative
