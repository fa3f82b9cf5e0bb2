"""The auxiliary variables whose squares replace the nonlinear energy R: eq's q and sav's r.

Each is stored as its excess over √C₀. Its energy, q² − C₀, is then a product with no
cancellation, however large C₀ is.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from fe_nlac.discrete.linear_system import Density, LinearSystem, RankOneTerm, Site, Values
from fe_nlac.discrete.step import Evaluation, SchemePart, Step, StepChange
from fe_nlac.errors import DivergedError, InputError
from fe_nlac.runtime.compiled import Array, Coefficient, at, kernel
from fe_nlac.runtime.vector_ops import dot, moments, plus_product

# The slope has the factor 1/√(R + C₀). At this share of C₀ it is ten times its usual size.
_LEAST_SHARE_OF_C0 = 0.01


class AuxiliaryVariable(SchemePart, ABC):
    """A variable whose square stands for R + C₀, which makes the energy quadratic."""

    is_pointwise: ClassVar[bool]
    """Whether the variable has a value at each quadrature point, so terms must be densities."""

    @abstractmethod
    def slope(self, nonlinear: Array, derivative: Array) -> Array:
        """Return the variable's derivative by φ, from R and R′, up to the scalar `factor`."""

    @abstractmethod
    def factor(self, nonlinear: float) -> float:
        """Return the slope's scalar factor, from ∫R. It is kept apart to save a pass over φ."""

    @abstractmethod
    def relaxed(self, evaluation: Evaluation, share: float) -> Self:
        """Return the variable moved by that share of the way to its definition."""

    @abstractmethod
    def with_added_energy(self, rise: Density) -> Self:
        """Return the variable with that density added to its energy."""

    def require_c0(self, depth: float) -> None:
        """Refuse a C₀ that is too small for an energy whose ∫R can fall to −`depth`."""

    def guard(self, evaluation: Evaluation) -> None:
        """Raise if the argument of the square root has come near zero."""
        if evaluation.least is not None:
            self.require_above(evaluation.least if self.is_pointwise else evaluation.nonlinear)

    def require_above(self, least: float) -> None:
        """Raise if C₀ + `least` is near zero."""
        if self.c0 + least < _LEAST_SHARE_OF_C0 * self.c0:
            raise DivergedError(
                f"scheme.c0 = {self.c0:g} is too small: the energy under the auxiliary's square "
                f"root has fallen to {least:.4g}, and C₀ must stay well clear of its size. Raise "
                "scheme.c0, or shorten time.step if φ has strayed far from its wells."
            )

    def coefficients(self) -> Values:
        return {**self.saved(), "c0": self.c0}

    @property
    def c0(self) -> float:
        assert self.space.case.scheme.c0 is not None
        return self.space.case.scheme.c0


@dataclass(frozen=True)
class Eq(AuxiliaryVariable):
    """Energy quadratisation: q = √(R + C₀) at each quadrature point, with the slope g = R′/2q."""

    name, is_pointwise = "eq", True
    excess: Mapping[Site, Array] = field(default_factory=dict)

    def slope(self, nonlinear: Array, derivative: Array) -> Array:
        return _over_root(derivative, nonlinear, self.c0, np.empty_like(nonlinear))

    def factor(self, nonlinear: float) -> float:
        return 0.5

    def relaxed(self, evaluation: Evaluation, share: float) -> Self:
        moved = {
            site: _relaxed(self.excess[site] if share < 1 else 0.0, density, self.c0, share)
            for site, density in evaluation.densities().items()
        }
        return replace(self, excess=moved)

    def with_added_energy(self, rise: Density) -> Self:
        moved = {site: _raised(self.excess[site], by, self.c0) for site, by in rise.items()}
        return replace(self, excess={**self.excess, **moved})

    def add_to(self, system: LinearSystem, step: Step) -> None:
        """Add (2q + ḡ d) ḡ."""
        for site, here in system.regions.items():
            g = step.slope[site]
            a, load = np.empty_like(g), np.empty_like(g)
            _add_eq(here.a, here.load, math.sqrt(self.c0), self.excess[site], g, a, load)
            here.a, here.load = a, load

    def advanced(self, step: Step, change: StepChange) -> Self:
        excess = {
            site: plus_product(self.excess[site], step.slope[site], d, np.empty_like(d))
            for site, d in self._at_points(change).items()
        }
        return replace(self, excess=excess)

    def energy(self) -> float:
        sums = [moments(self.space.regions[s].weights, e) for s, e in self.excess.items()]
        own = sum(square + 2 * math.sqrt(self.c0) * linear for linear, square in sums)
        return float(self.space.ranks.sum(own))

    def implicit_energy(self, step: Step, change: StepChange) -> float:
        """Return ∫(ḡ d)²."""
        regions, changes = self.space.regions, self._at_points(change).items()
        own = sum(moments(regions[site].weights, step.slope[site] * d)[1] for site, d in changes)
        return float(self.space.ranks.sum(own))

    def _at_points(self, change: StepChange) -> dict[Site, Array]:
        d, at_quadrature, regions = change.d, change.at_quadrature, self.space.regions
        assert d is not None and at_quadrature is not None
        return {s: at_quadrature if s == "bulk" else regions[s].at_points(d) for s in self.excess}


@dataclass(frozen=True)
class Sav(AuxiliaryVariable):
    """The scalar auxiliary variable r = √(∫R + C₀), with the slope s = R′/2r."""

    name, is_pointwise = "sav", False
    excess: float = 0.0

    @property
    def value(self) -> float:
        """r."""
        return math.sqrt(self.c0) + self.excess

    def slope(self, nonlinear: Array, derivative: Array) -> Array:
        return derivative

    def factor(self, nonlinear: float) -> float:
        return 0.5 / math.sqrt(nonlinear + self.c0)

    def relaxed(self, evaluation: Evaluation, share: float) -> Self:
        moved = _relaxed(self.excess, np.array([evaluation.nonlinear]), self.c0, share)
        return replace(self, excess=float(moved[0]))

    def with_added_energy(self, rise: Density) -> Self:
        space, whole = self.space, 0.0
        for site, by in rise.items():
            if isinstance(by, np.ndarray):
                whole += float(space.ranks.sum(dot(space.regions[site].weights, by)))
            else:  # Only the bulk's is ever a number.
                whole += by * space.measure
        return replace(self, excess=float(_raised(np.array([self.excess]), whole, self.c0)[0]))

    def require_c0(self, depth: float) -> None:
        if self.c0 <= depth:
            raise InputError(
                f"scheme.c0 = {self.c0:g} is too small to keep the square root of sav real, with "
                f"these contact angles. Make it well greater than {depth:g}."
            )

    def add_to(self, system: LinearSystem, step: Step) -> None:
        """Add (2r + ρ) s̄, with ρ = ∫ s̄ d."""
        term = RankOneTerm(1.0, 2 * self.value, step.slope, disposable=True)
        system.rank_one_terms[self.name] = term

    def advanced(self, step: Step, change: StepChange) -> Self:
        return replace(self, excess=self.excess + change.products[self.name])

    def energy(self) -> float:
        return self.excess * (self.excess + 2 * math.sqrt(self.c0))

    def implicit_energy(self, step: Step, change: StepChange) -> float:
        """Return ρ²."""
        return change.products[self.name] ** 2


AUXILIARY_VARIABLES: dict[str, type[AuxiliaryVariable]] = {"eq": Eq, "sav": Sav}


@kernel
def _relaxed(excess: Coefficient, nonlinear: Array, c0: float, share: float) -> Array:
    out = np.empty_like(nonlinear)
    for i in range(out.size):
        defined = nonlinear[i] / (math.sqrt(nonlinear[i] + c0) + math.sqrt(c0))
        out[i] = defined if share == 1 else at(excess, i) + share * (defined - at(excess, i))
    return out


@kernel
def _raised(excess: Array, by: Coefficient, c0: float) -> Array:
    out = np.empty_like(excess)
    for i in range(out.size):
        root = math.sqrt(c0) + excess[i]
        out[i] = excess[i] + at(by, i) / (
            math.copysign(math.sqrt(root**2 + at(by, i)), root) + root
        )
    return out


@kernel
def _over_root(derivative: Array, nonlinear: Array, c0: float, out: Array) -> Array:
    for i in range(out.size):
        out[i] = derivative[i] / math.sqrt(nonlinear[i] + c0)
    return out


@kernel
def _add_eq(
    a: Coefficient, load: Coefficient, root: float, e: Array, g: Array, a_out: Array, out: Array
) -> None:
    for i in range(g.size):
        a_out[i] = at(a, i) + g[i] * g[i]
        out[i] = at(load, i) - 2 * (root + e[i]) * g[i]
