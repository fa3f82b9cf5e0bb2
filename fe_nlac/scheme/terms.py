"""The terms of the energy beside the gradient's. Each has a twin of its name in `fem/forms.py`."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

from fe_nlac.case.formulas import potential_formula
from fe_nlac.case.schema import Case
from fe_nlac.model.interface import REST_DEPTH
from fe_nlac.model.potential import DoubleWell, OwnPotential
from fe_nlac.model.wetting import Wetting
from fe_nlac.runtime.compiled import Array, Coefficient
from fe_nlac.runtime.sums import dot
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
    fault: ClassVar[str] = "φ or its energy is not finite. Shorten time.step, and check the units."

    def __init__(self, space: Discretisation) -> None:
        self.space = space

    @staticmethod
    def applies(space: Discretisation) -> bool:
        """Whether the case asks for it."""
        return True

    @abstractmethod
    def rest(self, phi: Array, where: slice) -> tuple[Array, Array]:
        """R and R′, for φ at that slice of the region's points."""

    def known(self, phi: Array) -> Values:
        """The coefficients of its twin, for φ at all of the region's points."""
        return {}


class Well(Term):
    name, guarded = "well", False

    def __init__(self, space: Discretisation) -> None:
        self.quadratic = gamma2 = space.case.model.gamma2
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
        "Define it a little beyond [0, 1] too, with where() or max(), or shorten time.step."
    )

    def __init__(self, space: Discretisation) -> None:
        self.quadratic, self._potential = space.case.model.gamma2, potential_of(space.case)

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
        assert space.cosines is not None
        model, weights = space.case.model, space.regions["walls"].weights
        self._wetting = Wetting(
            space.cosines, potential_of(space.case).tension(model.gamma1), model.width
        )
        self.quadratic = self._wetting.stiffness
        self.depth = float(space.ranks.sum(dot(weights, self._wetting.depth())))

    @staticmethod
    def applies(space: Discretisation) -> bool:
        return space.cosines is not None

    def rest(self, phi: Array, where: slice) -> tuple[Array, Array]:
        return self._wetting.rest(phi, where)

    def known(self, phi: Array) -> Values:
        return {"pull": self._wetting.pull}


TERMS: list[type[Term]] = [Well, Potential, Wall]


def potential_of(case: Case) -> DoubleWell | OwnPotential:
    own, gamma2 = potential_formula(case), case.model.gamma2
    return OwnPotential(own, gamma2) if own else DoubleWell(gamma2)
