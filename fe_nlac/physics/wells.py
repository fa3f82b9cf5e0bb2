"""The two values of φ that are the phases, and what a potential is like between them.

Users see φ. The solver works with (φ − outside) / (inside − outside), whose wells are 0 and 1, so
no other code need know of them.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]
Phi = TypeVar("Phi", float, Values)
Density = Callable[[Values], Values]

NEAR = 0.01
"""How far a well may lie from where it is stated, as a share of the gap between the two."""


class Wells(NamedTuple):
    """The user's values of φ in the outer and in the inner phase."""

    outside: float = 0.0
    inside: float = 1.0

    @property
    def gap(self) -> float:
        return self.inside - self.outside

    def to_unit(self, phi: Phi) -> Phi:
        return phi if self == (0, 1) else (phi - self.outside) / self.gap

    def from_unit(self, unit: Phi) -> Phi:
        return unit if self == (0, 1) else self.outside + self.gap * unit

    def __str__(self) -> str:
        return f"{self.outside:g} and {self.inside:g}"


class Barrier(NamedTuple):
    """A potential between two wells, measured from the line through them."""

    wells: Wells
    area: float
    """∫√(2f) dφ, which times √γ₁ is the tension."""
    height: float

    def width(self, gamma1: float) -> float:
        """Return the width of the tanh profile that is as steep."""
        return self.wells.gap / (4 * math.sqrt(2 * self.height / gamma1))


def barrier(f: Density, wells: Wells) -> Barrier | None:
    """Return the barrier of f between two wells, or None if it is not finite or has deep dips."""
    roots, weights = np.polynomial.legendre.leggauss(64)
    shares = np.concatenate([[0, 1], (roots + 1) / 2, np.linspace(0, 1, 2001)])
    values = f(wells.from_unit(shares))
    heights = (values - values[0] - (values[1] - values[0]) * shares)[2:]
    area = float(wells.gap * weights / 2 @ np.sqrt(2 * heights[: weights.size].clip(0)))
    is_barrier = 0 < area < np.inf and -heights.min() <= heights.max() / 4
    return Barrier(wells, area, float(heights.max())) if is_barrier else None


def wells_of(f: Density) -> Wells | None:
    """Return 0 and 1 if f has its wells near there, or else its two nearest, or else None."""
    found, ends = _nearest_minima(f), f(np.array([0.0, 1.0]))
    if np.isfinite(ends).all():
        # A tilt moves the minima, but not the two values that can coexist.
        level = _nearest_minima(lambda phi: f(phi) - (ends[1] - ends[0]) * phi)
        if any(pair and are_as_stated(pair) for pair in (found, level)):
            return Wells()
    return found


def are_as_stated(wells: Wells) -> bool:
    return max(abs(wells.outside), abs(wells.inside - 1)) <= NEAR


def curvatures(f: Density, wells: Wells) -> Values:
    """Return f″ in each well, from the barrier's side, since f may end at the well."""
    step = 1e-5 * wells.gap
    values = f(np.add.outer(wells, np.zeros(3)) + step * np.outer([1, -1], [0, 1, 2]))
    return np.diff(values, 2)[:, 0] / step**2


def _nearest_minima(f: Density) -> Wells | None:
    # A logarithm's wells can lie very near 0 and 1.
    offsets = np.geomspace(1e-9, 1e-3, 40)
    near = np.r_[offsets, 1 - offsets, np.arange(-2000, 3000) / 1000 + 1 / 3000]
    phi = np.sort(np.r_[near, -np.geomspace(2.1, 1e4, 500), np.geomspace(3.1, 1e4, 500)])
    rises = np.diff(f(phi))
    # Round-off can make a flat bottom into several minima, so equal neighbours are skipped.
    turns = np.flatnonzero(~(abs(rises) <= 1e-13 * abs(f(phi))[1:]))
    is_minimum = (rises[turns[:-1]] < 0) & (rises[turns[1:]] > 0)
    lows, highs = phi[turns[:-1][is_minimum]], phi[turns[1:][is_minimum] + 1]
    if lows.size < 2:
        return None
    first = int(np.argmin(abs(lows[:-1]) + abs(lows[1:] - 1)))
    return Wells(*(_lowest(f, lows[k], highs[k]) for k in (first, first + 1)))


def _lowest(f: Density, low: float, high: float) -> float:
    for _ in range(4):
        phi = np.linspace(low, high, 101)
        best = int(np.nanargmin(f(phi)).clip(1, 99))
        low, high = phi[best - 1], phi[best + 1]
    return float(phi[best])
