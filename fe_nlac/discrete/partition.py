"""A partition of the unknowns among volume constraints: one part in all, or one for each drop.

The constraints' gradients are then one array m, cut into disjoint parts, so the products with all
of them take one pass however many there are.
"""

import numpy as np

from fe_nlac.runtime.compiled import Array, Coefficient, Indices, Integers, at, kernel
from fe_nlac.runtime.parallel import Ranks
from fe_nlac.runtime.vector_ops import BLOCK

Runs = tuple[Indices, Indices]
"""A run-length encoding of the unknowns' owners: the runs' boundaries, and each run's owner."""
_WHOLE: Runs = np.array([0, 2**62]), np.array([0])


class ConstraintPartition:
    """The assignment of each of this rank's unknowns to one of `count` constraints."""

    def __init__(self, ranks: Ranks, owners: Integers | None = None, count: int = 1) -> None:
        self._ranks, self.count, self.runs = ranks, count, _WHOLE
        if owners is not None and count > 1:
            starts = np.flatnonzero(np.append(owners.size > 0, owners[1:] != owners[:-1]))
            self.runs = np.append(starts, owners.size), owners[starts].astype(np.int64)

    def sums(self, a: Coefficient, b: Array) -> Array:
        """Return Σ a b over each part. Collective."""
        return self._ranks.sum(_sums(self.runs, a, b, np.zeros(self.count)))

    def add(self, factors: Array, a: Coefficient, out: Array) -> Array:
        """Add `factors[k]` times a to part k of `out`."""
        _add(self.runs, factors, a, out)
        return out

    def expand(self, values: Array) -> Coefficient:
        """Return, at each unknown, the value of its part."""
        starts, owners = self.runs
        return float(values[0]) if self.count == 1 else values[owners].repeat(np.diff(starts))


# Unsigned indices spare numba's test for negative ones, which would stop vectorisation.
_index = np.uint64


@kernel
def _sums(runs: Runs, a: Coefficient, b: Array, out: Array) -> Array:
    starts, owners = runs
    for run in range(owners.size):
        end = min(starts[run + 1], b.size)
        for start in range(starts[run], end, BLOCK):
            part = 0.0
            for i in range(start, min(start + BLOCK, end)):
                part += at(a, _index(i)) * b[_index(i)]
            out[owners[run]] += part
    return out


@kernel
def _add(runs: Runs, factors: Array, a: Coefficient, out: Array) -> None:
    starts, owners = runs
    for run in range(owners.size):
        factor = factors[owners[run]]
        for i in range(starts[run], min(starts[run + 1], out.size)):
            out[_index(i)] += factor * at(a, _index(i))
