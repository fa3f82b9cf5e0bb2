"""The initial guess of a step's iterative solve, and the final scaling of its solution."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fe_nlac.runtime.compiled import Array
from fe_nlac.runtime.parallel import Ranks
from fe_nlac.runtime.vector_ops import combine, dot

ROUND_OFF = 1e-15
"""A root-mean-square error in d that adding d to a field of order 1 would round away."""
FEW_ITERATIONS = 8
"""The count of CG iterations after which the recursive residual is replaced by the true one."""


@dataclass(frozen=True)
class GuessParameters:
    """The depth of the extrapolation. `benchmarks/constants.py` varies each."""

    max_depth: int = 5
    """The most past steps that a guess uses.

    Each further one gains over a digit while φ moves fast, but doubles the solves' noise.
    """
    review_interval: int = 32
    """The steps between reviews of the depth. One costs about a solve, so 3% of the work."""


GUESS = GuessParameters()


@dataclass(frozen=True)
class ChangeHistory:
    """The last steps' lengths Δt and changes d, latest first."""

    lengths: tuple[float, ...] = ()
    changes: tuple[Array, ...] = ()
    size: float = 0.0
    """The root mean square of the latest change."""
    count: int = 0

    def guess(self, dt: float, out: Array, depth: int | None = None) -> Array:
        """Extrapolate the past rates d/Δt to the middle of the next step."""
        if not self.changes:
            out[:] = 0.0
            return out
        depth = depth if self._is_similar(dt) else 1
        return combine(_weights(dt, *self.lengths[:depth]), self.changes[:depth], out)

    def expected_size(self, dt: float) -> float:
        """Return a low estimate of the next change's root mean square, or 0 if there is none."""
        return self.size * min(1.0, dt / self.lengths[0]) if self.changes else 0.0

    def after(self, dt: float, d: Array, size: float, ranks: Ranks) -> "ChangeHistory":
        """Return the history with one more step. At a review, keep the depth that guessed best."""
        depth, phase = len(self.changes), self.count % GUESS.review_interval
        if not self._is_similar(dt):
            return ChangeHistory((dt,), (d,), size, 1)
        if self.count < GUESS.max_depth or phase == 0:
            depth = min(depth + 1, GUESS.max_depth)
        elif phase == 1 and depth > 1:
            misses, miss = [], np.empty_like(d)
            for trial in range(1, depth + 1):
                self.guess(dt, miss, trial)
                miss -= d
                misses.append(dot(miss, miss))
            depth = 1 + int(np.argmin(ranks.sum(misses)))
        lengths, changes = (dt, *self.lengths)[:depth], (d, *self.changes)[:depth]
        return ChangeHistory(lengths, changes, size, self.count + 1)

    def _is_similar(self, dt: float) -> bool:
        """Tell whether dt is within a factor of 2 of the last step, so that the past is a guide."""
        return bool(self.lengths) and 0.5 <= dt / self.lengths[0] <= 2


def guess_from_fields(dt: float, fields: Sequence[Array], lengths: Sequence[float]) -> Array:
    """Return the guess of `ChangeHistory` from the fields themselves, with no stored changes."""
    weights = np.diff([0.0, *_weights(dt, *lengths), 0.0]).tolist()
    return combine(tuple(weights), tuple(fields[: len(weights)]), np.empty_like(fields[0]))


def galerkin_scale(work: float, energy: float) -> float:
    """Return bᵀd / dᵀAd, the factor that makes the residual of A d = b orthogonal to d.

    The energy law needs only that orthogonality, so it then holds whatever the solver's tolerance.
    The factor is near 1, unless d is mere round-off, and then 1 is returned.
    """
    return float(work / energy) if 0 < work < 2 * energy else 1.0


@functools.lru_cache(maxsize=16)
def _weights(dt: float, *past: float) -> tuple[float, ...]:
    """Return the Lagrange weights that extrapolate the past changes to the next half step."""
    middles = [dt / 2 + sum(past[:k]) + length / 2 for k, length in enumerate(past)]
    return tuple(
        dt / length * math.prod(other / (other - middle) for other in middles if other != middle)
        for length, middle in zip(past, middles, strict=True)
    )
