"""Around an iterative solve: its first guess, from the last changes of φ, and its last touch."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from fe_nlac.runtime.compiled import Array
from fe_nlac.runtime.parallel import Ranks
from fe_nlac.runtime.sums import combine, dot

# Each further step used gains over a digit while φ moves fast, but doubles the share of the last
# solves' errors. So the depth is chosen afresh, every so many steps, as the one that did best.
_MOST = 5
_REVIEW = 32

# A root-mean-square error in d that adding it to φ would round away.
ROUND_OFF = 1e-15
# CG's own residual is free, but after more than these it has strayed from the true one.
FEW_ITERATIONS = 8


@dataclass(frozen=True)
class History:
    """`lengths` and `changes` are Δt and d, latest first."""

    lengths: tuple[float, ...] = ()
    changes: tuple[Array, ...] = ()
    size: float = 0.0
    """The root mean square of the latest change."""
    count: int = 0

    def guess(self, dt: float, out: Array, depth: int = _MOST) -> Array:
        """Continue the polynomial through the past rates d/Δt to the middle of the next step."""
        if not self.changes:
            out[:] = 0.0
            return out
        depth = depth if self._is_like(dt) else 1
        return combine(_factors(dt, *self.lengths[:depth]), self.changes[:depth], out)

    def expected_size(self, dt: float) -> float:
        """A low estimate of the next change's root mean square, or 0 if there is none."""
        return self.size * min(1.0, dt / self.lengths[0]) if self.changes else 0.0

    def after(self, dt: float, d: Array, size: float, ranks: Ranks) -> "History":
        depth = len(self.changes)
        if not self._is_like(dt):
            return History((dt,), (d,), size, 1)
        if self.count < _MOST or self.count % _REVIEW == 0:
            depth = min(depth + 1, _MOST)
        elif self.count % _REVIEW == 1 and depth > 1:
            misses, miss = [], np.empty_like(d)
            for trial in range(1, depth + 1):
                self.guess(dt, miss, trial)
                miss -= d
                misses.append(dot(miss, miss))
            depth = 1 + int(np.argmin(ranks.sum(misses)))
        lengths, changes = (dt, *self.lengths)[:depth], (d, *self.changes)[:depth]
        return History(lengths, changes, size, self.count + 1)

    def _is_like(self, dt: float) -> bool:
        """Steps of a very different length say little about one another."""
        return bool(self.lengths) and 0.5 <= dt / self.lengths[0] <= 2


def energy_scale(work: float, curvature: float) -> float:
    """bᵀd / dᵀAd for a solution d of A d = b, which is near 1 unless d is mere round-off.

    The volume needs only ∫d = 0, and the energy law only a residual orthogonal to d. One shift
    and this scaling give both, so that neither depends on the solver's tolerance.
    """
    return float(work / curvature) if 0 < work < 2 * curvature else 1.0


@functools.lru_cache(maxsize=16)
def _factors(dt: float, *past: float) -> tuple[float, ...]:
    """Lagrange's weights, with times counted back from the middle of the next step."""
    middles = [dt / 2 + sum(past[:k]) + length / 2 for k, length in enumerate(past)]
    return tuple(
        dt / length * math.prod(other / (other - middle) for other in middles if other != middle)
        for length, middle in zip(past, middles, strict=True)
    )
