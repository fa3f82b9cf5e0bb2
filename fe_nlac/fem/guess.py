"""The first guess of a step's change, from the changes before it."""

import functools
import math

import numpy as np

from fe_nlac.compiled import Array
from fe_nlac.fem.step import Change
from fe_nlac.fem.sums import combine

# Each further step gains over a digit where φ moves smoothly, but doubles the share of the
# last solves' errors. On the four drops, four steps is where the two balance.
DEPTH = 4


def remember(history: tuple[Change, ...], change: Change) -> tuple[Change, ...]:
    """The history after a step. Steps of a very different length say little, and are dropped."""
    if history and not 0.5 <= change.dt / history[0].dt <= 2:
        history = ()
    return (change, *history)[:DEPTH]


def extrapolate(history: tuple[Change, ...], dt: float, size: int) -> Array:
    """Continue the polynomial through the past rates d/Δt to the middle of the next step."""
    history = history if history and dt <= 2 * history[0].dt else history[:1]
    if not history:
        return np.zeros(size)
    factors = _factors(dt, *[change.dt for change in history])
    # Padded to one length, so that one compiled kernel serves.
    padding = DEPTH - len(history)
    arrays = [change.d for change in history] + [history[0].d] * padding
    return combine(factors + (0.0,) * padding, tuple(arrays), np.empty(size))


@functools.lru_cache(maxsize=8)
def _factors(dt: float, *past: float) -> tuple[float, ...]:
    """Lagrange's weights, with times counted back from the middle of the next step."""
    middles = [dt / 2 + sum(past[:k]) + length / 2 for k, length in enumerate(past)]
    return tuple(
        dt / length * math.prod(other / (other - middle) for other in middles if other != middle)
        for length, middle in zip(past, middles, strict=True)
    )
