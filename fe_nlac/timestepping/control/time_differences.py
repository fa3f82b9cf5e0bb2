"""The differences in time of the last three or four states, from one pass over them."""

import math
from typing import NamedTuple

from fe_nlac.runtime.compiled import Array, Coefficient, at, kernel
from fe_nlac.runtime.parallel import Ranks

SMALL_CHANGE = 1e-9
"""The change below which the solver's noise spoils a ratio of two changes."""
ROUND_OFF_CHANGE = 1e-13
"""The change that is only round-off."""


class TimeDifferences(NamedTuple):
    """Norms of the differences, scaled as if all steps had been as long as the last."""

    first: float
    """The root mean square of the last change, d."""
    second: float
    third: float
    """The root mean squares of the second and third differences."""
    growth: float
    """How much the logarithm of the speed has grown in a step."""
    turn: float
    """The second difference over the first."""
    oscillates: bool
    """Whether the second difference changes its sign from step to step."""

    def scaled(self, by: float) -> "TimeDifferences":
        """Return the differences for steps that are `by` times as long."""
        orders = self.first * by, self.second * by**2, self.third * by**3
        return TimeDifferences(*orders, self.growth * by, self.turn * by, self.oscillates)


def time_differences(
    fields: tuple[Array, ...], lengths: tuple[float, ...], weights: Coefficient, ranks: Ranks
) -> TimeDifferences:
    """Return the differences of fields that are `lengths` apart, both latest first. Collective."""
    dt, before, *older = lengths
    stretches = 2 * dt / (dt + before), 2 * dt / (before + lengths[-1])
    factors = dt / before, dt / lengths[-1], *stretches
    sums = ranks.sum(_differences(factors, (*fields, fields[-1])[:4], weights)).tolist()
    size, second, last_second, third = map(math.sqrt, sums[:4])
    # Mean magnitudes, unlike squares, are not ruled by one small drop that is about to vanish.
    moved, moved_before, turned = sums[4:]
    overlap = (second**2 + last_second**2 - third**2) / 2
    return TimeDifferences(
        first=size,
        second=second,
        third=third * 3 * dt / sum(lengths) if older else 0.0,
        growth=stretches[0] * math.log((moved + SMALL_CHANGE) / (moved_before + SMALL_CHANGE)),
        turn=turned / (moved + SMALL_CHANGE),
        oscillates=bool(older)
        and overlap < -0.3 * second * last_second
        and size > ROUND_OFF_CHANGE,
    )


@kernel
def _differences(
    factors: tuple[float, ...], fields: tuple[Array, ...], weights: Coefficient
) -> tuple[float, ...]:
    (k1, k2, stretch, last_stretch), (f0, f1, f2, f3) = factors, fields
    size = second = last_second = third = moved = moved_before = turned = 0.0
    for i in range(f0.size):
        d0, d1, d2 = f0[i] - f1[i], k1 * (f1[i] - f2[i]), k2 * (f2[i] - f3[i])
        weight, bend, last_bend = at(weights, i), stretch * (d0 - d1), last_stretch * (d1 - d2)
        size += weight * d0 * d0
        second += weight * bend * bend
        last_second += weight * last_bend * last_bend
        third += weight * (bend - last_bend) ** 2
        moved += weight * abs(d0)
        moved_before += weight * abs(d1)
        turned += weight * abs(bend)
    return size, second, last_second, third, moved, moved_before, turned
