"""The auxiliary variable, whose square stands for the rest R of the energy: eq's q and sav's r.

Each is stored as its excess over √C₀. Its energy, q² − C₀, is then a product with no
cancellation, however large C₀ is.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from fe_nlac.errors import InputError, StrayedError
from fe_nlac.runtime.compiled import Array, Coefficient, at, kernel
from fe_nlac.runtime.sums import dot, moments, plus_product
from fe_nlac.scheme.energy import Energy, Survey
from fe_nlac.scheme.parts import Change, Part, Step
from fe_nlac.scheme.system import Density, Site, System, Update, Values

# As the root's argument nears zero its slope grows without bound, and the run goes wrong.
_LEAST_SHARE_OF_C0 = 0.01


class Auxiliary(Part, ABC):
    needs_densities: ClassVar[bool]
    """Whether each term must have a value at each quadrature point."""

    @abstractmethod
    def slope(self, rest: Array, derivative: Array) -> Array:
        """From R and R′ at some points, but for `factor`."""

    @abstractmethod
    def factor(self, rest: float) -> float:
        """From ∫R. Multiplying it in at once would cost a pass."""

    @abstractmethod
    def towards(self, energy: Energy, survey: Survey, share: float) -> Self:
        """Moved that share of the way to the value that φ defines."""

    @abstractmethod
    def raised(self, rise: Density) -> Self:
        """With that density added to its energy."""

    @abstractmethod
    def under_root(self, survey: Survey) -> float | None:
        """The least that is added to C₀ there."""

    def require_room(self, energy: Energy) -> None:
        """Refuse a C₀ that is known to be too small, before the start."""

    def guard(self, survey: Survey) -> None:
        self.require_above(None if survey.least is None else self.under_root(survey))

    def require_above(self, least: float | None) -> None:
        if least is not None and self.c0 + least < _LEAST_SHARE_OF_C0 * self.c0:
            raise StrayedError(
                f"scheme.c0 = {self.c0:g} is too small: the energy under the auxiliary's square "
                f"root has fallen to {least:.4g}, and C₀ must stay well clear of its size. Raise "
                "scheme.c0, or shorten time.step if φ has strayed far from its wells."
            )

    def known(self) -> Values:
        return {**self.saved(), "c0": self.c0}

    @property
    def c0(self) -> float:
        assert self.space.case.scheme.c0 is not None
        return self.space.case.scheme.c0


@dataclass(frozen=True)
class Eq(Auxiliary):
    """q = √(R + C₀) at each quadrature point, with the slope g = R′/2q."""

    name, needs_densities = "eq", True
    excess: Mapping[Site, Array] = field(default_factory=dict)

    def slope(self, rest: Array, derivative: Array) -> Array:
        return _over_root(derivative, rest, self.c0, np.empty_like(rest))

    def factor(self, rest: float) -> float:
        return 0.5

    def towards(self, energy: Energy, survey: Survey, share: float) -> Self:
        moved = {}
        for site, phi in survey.at_points.items():
            now = self.excess[site] if share < 1 else 0.0
            moved[site] = _towards(now, energy.rest(site, phi)[0], self.c0, share)
        return replace(self, excess=moved)

    def raised(self, rise: Density) -> Self:
        moved = {site: _raised(self.excess[site], by, self.c0) for site, by in rise.items()}
        return replace(self, excess={**self.excess, **moved})

    def under_root(self, survey: Survey) -> float | None:
        return survey.least

    def join(self, step: Step, system: System) -> None:
        """(2q + ḡ d) ḡ."""
        for site, here in system.regions.items():
            g = step.slope[site]
            a, load = np.empty_like(g), np.empty_like(g)
            _join(here.a, here.load, math.sqrt(self.c0), self.excess[site], g, a, load)
            here.a, here.load = a, load

    def advanced(self, step: Step, change: Change) -> Self:
        assert change.d is not None and change.in_bulk is not None
        excess = {}
        for site, slope in step.slope.items():
            d = change.in_bulk if site == "bulk" else self.space.regions[site].at_points(change.d)
            excess[site] = plus_product(self.excess[site], slope, d, np.empty_like(d))
        return replace(self, excess=excess)

    def energy(self) -> float:
        sums = [moments(self.space.regions[s].weights, e) for s, e in self.excess.items()]
        own = sum(square + 2 * math.sqrt(self.c0) * linear for linear, square in sums)
        return float(self.space.ranks.sum(own))


@dataclass(frozen=True)
class Sav(Auxiliary):
    """r = √(∫R + C₀), with the slope s = R′/2r."""

    name, needs_densities = "sav", False
    excess: float = 0.0

    @property
    def root(self) -> float:
        return math.sqrt(self.c0) + self.excess

    def slope(self, rest: Array, derivative: Array) -> Array:
        return derivative

    def factor(self, rest: float) -> float:
        return 0.5 / math.sqrt(rest + self.c0)

    def towards(self, energy: Energy, survey: Survey, share: float) -> Self:
        return self.towards_rest(survey.rest, share)

    def towards_rest(self, rest: float, share: float) -> Self:
        moved = _towards(self.excess, np.array([rest]), self.c0, share)
        return replace(self, excess=float(moved[0]))

    def raised(self, rise: Density) -> Self:
        space, whole = self.space, 0.0
        for site, by in rise.items():
            if isinstance(by, np.ndarray):
                whole += float(space.ranks.sum(dot(space.regions[site].weights, by)))
            else:  # Only the bulk's is ever a number.
                whole += by * space.measure
        return replace(self, excess=float(_raised(np.array([self.excess]), whole, self.c0)[0]))

    def under_root(self, survey: Survey) -> float:
        return survey.rest

    def require_room(self, energy: Energy) -> None:
        if self.c0 <= (limit := sum(term.depth for term in energy.terms)):
            raise InputError(
                f"scheme.c0 = {self.c0:g} is too small to keep the square root of sav real, with "
                f"these contact angles. Make it well greater than {limit:g}."
            )

    def join(self, step: Step, system: System) -> None:
        """(2r + ρ) s̄, with ρ = ∫ s̄ d."""
        system.updates[self.name] = Update(1.0, 2 * self.root, step.slope, disposable=True)

    def advanced(self, step: Step, change: Change) -> Self:
        return replace(self, excess=self.excess + change.products[self.name])

    def energy(self) -> float:
        return self.excess * (self.excess + 2 * math.sqrt(self.c0))


AUXILIARIES: dict[str, type[Auxiliary]] = {"eq": Eq, "sav": Sav}


@kernel
def _towards(excess: Coefficient, rest: Array, c0: float, share: float) -> Array:
    out = np.empty_like(rest)
    for i in range(out.size):
        defined = rest[i] / (math.sqrt(rest[i] + c0) + math.sqrt(c0))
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
def _over_root(derivative: Array, rest: Array, c0: float, out: Array) -> Array:
    for i in range(out.size):
        out[i] = derivative[i] / math.sqrt(rest[i] + c0)
    return out


@kernel
def _join(
    a: Coefficient, load: Coefficient, root: float, e: Array, g: Array, a_out: Array, out: Array
) -> None:
    for i in range(g.size):
        a_out[i] = at(a, i) + g[i] * g[i]
        out[i] = at(load, i) - 2 * (root + e[i]) * g[i]
