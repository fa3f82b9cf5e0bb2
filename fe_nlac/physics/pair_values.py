"""A value for each pair of phases, of which only those that differ from a default are stored."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from fe_nlac.runtime.compiled import Array, Indices, Integers, kernel


@dataclass(frozen=True)
class PairValues:
    """A sparse symmetric matrix over `count` phases. It is indexed as a NumPy array is."""

    count: int
    default: float
    keys: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    """The listed pairs, sorted, each as i × count + j with i < j."""
    values: Array = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, count: int, default: float, pairs: ArrayLike, values: ArrayLike) -> Self:
        """Build the matrix from rows of two phases. A repeated pair keeps its first value."""
        ones, others = np.reshape(np.array(pairs, np.int64), (-1, 2)).T
        keys, firsts = np.unique(_keys(count, ones, others), return_index=True)
        listed = np.array(values, float)[firsts]
        if 0 < keys.size == count * (count - 1) // 2:  # No pair has the default.
            default = listed.max()
        return cls(count, float(default), keys[listed != default], listed[listed != default])

    def __getitem__(self, pairs: tuple[ArrayLike, ArrayLike]) -> Array:
        places = self.keys.searchsorted(keys := _keys(self.count, *pairs))
        is_listed = np.append(self.keys, -1)[places] == keys
        return self.distinct()[np.where(is_listed, places, -1)]

    def distinct(self) -> Array:
        """Return the listed values, and then the default."""
        return np.append(self.values, self.default)

    def mapped(self, function: Callable[[Array], Array]) -> Self:
        """Return the values that a function gives for those of `distinct`."""
        found = function(self.distinct())
        return replace(self, default=float(found[-1]), values=found[:-1])

    def times(self, other: Self) -> Self:
        pairs = np.divmod(keys := np.union1d(self.keys, other.keys), self.count)
        default = self.default * other.default
        return replace(self, default=default, keys=keys, values=self[pairs] * other[pairs])

    def least_by_phase(self) -> Array:
        phases = np.concatenate(np.divmod(self.keys, self.count))
        is_full = np.bincount(phases, minlength=self.count) == self.count - 1
        found = np.where(is_full, np.inf, self.default)
        np.minimum.at(found, phases, np.tile(self.values, 2))
        return found

    def at_nodes(self, starts: Integers, phases: Integers) -> Array:
        """Return, node after node, the square matrix among the phases that each stores.

        If all pairs are alike, it is their one value.
        """
        size = int((np.diff(starts).astype(np.int64) ** 2).sum()) if self.keys.size else 0
        found = np.full(max(size, 1), self.default)
        if size:
            rows = self.keys.searchsorted(np.arange(self.count + 1) * self.count)
            _fill_blocks(rows, self.keys % self.count, self.values, starts, phases, found)
        return found


def _keys(count: int, ones: ArrayLike, others: ArrayLike) -> Indices:
    return np.minimum(ones, others).astype(np.int64) * count + np.maximum(ones, others)


@kernel
def _fill_blocks(
    rows: Indices, columns: Indices, values: Array, starts: Integers, phases: Integers, out: Array
) -> None:
    """Copy the listed values from compressed sparse rows. A node's phases are in order."""
    block = 0
    for node in range(starts.size - 1):
        first, size = int(starts[node]), int(starts[node + 1] - starts[node])
        for i in range(size - 1):
            low, end = rows[phases[first + i]], rows[phases[first + i] + 1]
            for j in range(i + 1, size):
                high = end
                while low < high:
                    middle = (low + high) // 2
                    if columns[middle] < phases[first + j]:
                        low = middle + 1
                    else:
                        high = middle
                if low < end and columns[low] == phases[first + j]:
                    out[block + i * size + j] = out[block + j * size + i] = values[low]
        block += size * size
