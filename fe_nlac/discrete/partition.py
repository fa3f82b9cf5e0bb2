"""A partition of the unknowns among volume constraints: one part in all, or one for each drop.

The constraints' gradients are then one array m, cut into disjoint parts, so the products with all
of them take one pass however many there are. Where constraints overlap, each is a sum of parts.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from fe_nlac.runtime.compiled import Array, Coefficient, Indices, Integers, at, kernel
from fe_nlac.runtime.parallel import Ranks
from fe_nlac.runtime.vector_ops import BLOCK

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Runs = tuple[Indices, Indices]
"""A run-length encoding of the unknowns' owners: the runs' boundaries, and each run's owner."""
_WHOLE: Runs = np.array([0, 2**62]), np.array([0])


class ConstraintPartition:
    """The assignment of each of this rank's unknowns to one of `count` parts, each a constraint."""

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

    @property
    def constraint_count(self) -> int:
        return self.count

    def of_constraints(self, by_part: Array) -> Array:
        """Return each constraint's volume, given each part's."""
        return by_part

    def of_parts(self, by_constraint: Array) -> Array:
        """Return each part's pressure, given each constraint's."""
        return by_constraint

    def gram_solver(self, squares: Array) -> Callable[[Array], Array]:
        """Return the map from the parts' volumes to the pressures that would add them.

        `squares` is the diagonal of the parts' Gram matrix. A 0 stands for no interface.
        """
        pivots = np.where(squares > 0, squares, np.inf)
        return lambda volumes: volumes / pivots

    def is_regular(self, squares: Array) -> bool:
        """Tell whether each constraint has an interface that can move."""
        return bool(0 < squares.min() <= squares.max() < np.inf)


class CoupledPartition(ConstraintPartition):
    """A partition whose constraints are signed sums of its parts: the independent rows of A.

    With the parts' Gram matrix G, that of the constraints is A G Aᵀ, which is sparse.
    """

    def __init__(self, ranks: Ranks, owners: Integers, incidence: "csr_array") -> None:
        super().__init__(ranks, owners, incidence.shape[1])
        self._incidence, self._transpose = incidence, incidence.T.tocsr()

    @property
    def constraint_count(self) -> int:
        return int(self._incidence.shape[0])

    def of_constraints(self, by_part: Array) -> Array:
        return self._incidence @ by_part

    def of_parts(self, by_constraint: Array) -> Array:
        return self._transpose @ by_constraint

    def gram_solver(self, squares: Array) -> Callable[[Array], Array]:
        solve = self.factorised(squares)
        return lambda volumes: self.of_parts(solve(self.of_constraints(volumes)))

    def factorised(self, squares: Array) -> Callable[[Array], Array]:
        """Return a solver for A G Aᵀ."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        if not (self.constraint_count and self.is_regular(squares)):
            return np.zeros_like
        gram = self._incidence * squares @ self._transpose
        # Regions that touch all others only by their tails would leave it singular.
        return splu((gram + sparse.diags_array(1e-14 * gram.diagonal())).tocsc()).solve

    def is_regular(self, squares: Array) -> bool:
        return not self.constraint_count or super().is_regular(abs(self._incidence) @ squares)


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
