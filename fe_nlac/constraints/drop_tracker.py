"""The volume that each drop is to keep, and how it passes on as drops merge and split."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from fe_nlac.discrete.partition import ConstraintPartition
from fe_nlac.runtime.compiled import Array, Flags, Indices, Integers
from fe_nlac.runtime.parallel import Ranks

# The share of a drop's volume that its tails may hold beyond a border.
_TAIL_SHARE = 1e-3


@dataclass(frozen=True)
class DropTracker:
    """The drops of one labelling, with their volumes. Its methods are collective."""

    ranks: Ranks
    labels: Integers
    """For each of this rank's nodes, the nearest drop; or −1, where none can be reached."""
    count: int
    volumes: Array
    """The drops' volumes. If no drop is large enough, there is still one entry."""
    is_fed: Flags
    """Which drops take part in a change of the total volume."""
    host: int
    """The drop whose volume includes what no drop reaches."""

    @classmethod
    def of_labels(
        cls, ranks: Ranks, labels: Integers, count: int, inside: Flags, feeding: Indices
    ) -> Self:
        """Return a tracker with no volumes yet. `feeding` are the drops' Dirichlet nodes."""
        sizes, fed = (
            ranks.sum(np.bincount(labels[some] + 1, minlength=max(count, 1) + 1))[1:]
            for some in (inside, feeding)
        )
        return cls(ranks, labels, count, 0 * sizes, (fed > 0) | ~fed.any(), int(sizes.argmax()))

    @cached_property
    def partition(self) -> ConstraintPartition:
        return ConstraintPartition(self.ranks, self._owners, self.volumes.size)

    @property
    def shares(self) -> Array:
        """Each drop's share in a change of the total volume."""
        return (fed := self.volumes * self.is_fed) / fed.sum()

    @property
    def trapped(self) -> float:
        """The volume of the drops that are not fed."""
        return float(self.volumes[~self.is_fed].sum())

    def volumes_in(self, total: float) -> Array:
        """Return the drops' volumes for a given total."""
        return self.volumes + self.shares * (total - self.volumes.sum())

    def measured(self, nodal_volumes: Array) -> Self:
        """Return the tracker with the volumes that the drops have now."""
        return replace(self, volumes=self.partition.sums(1.0, nodal_volumes))

    def inheriting(
        self,
        earlier: "DropTracker",
        total: float,
        pressures: Array,
        nodal_volumes: Array,
        inside: Flags,
    ) -> tuple[Self, Array]:
        """Return the tracker with volumes inherited from the earlier drops, and their pressures.

        Each old drop's volume is shared among the new drops that contain its interior, in
        proportion to their overlap with it. So the volume stays exact where only a border has
        moved. A new drop whose overlap is more than a tail, as in a mixture, inherits too.
        """
        labels = earlier._owners, self._owners
        old, new, (overlaps, nodes_inside) = sums_by_pair(
            self.ranks, *labels, nodal_volumes, inside
        )
        inherits = (nodes_inside > 0) | (overlaps > _TAIL_SHARE * np.bincount(old, overlaps)[old])
        has_no_heir = np.bincount(old, inherits) == 0
        weights = (overlaps.clip(0) + 1e-16 * total) * (inherits | has_no_heir[old])
        given = earlier.volumes_in(total)[old] * weights / np.bincount(old, weights)[old]
        volumes = np.bincount(new, given).astype(float)
        pressures = np.bincount(new, given * pressures[old]) / volumes
        return replace(self, volumes=volumes), pressures

    @cached_property
    def _owners(self) -> Integers:
        if self.labels.min(initial=0) >= 0:
            return self.labels
        return np.where(self.labels < 0, self.host, self.labels)


def sums_by_pair(
    ranks: Ranks, ones: Integers, others: Integers, *values: np.ndarray
) -> tuple[Indices, Indices, list[Array]]:
    """Return each pair of labels that some node has, and the sums of nodal values over each.

    No label is negative. Collective.
    """
    pairs = ones.astype(np.int64) << 32 | others
    starts = np.flatnonzero(np.append(pairs.size > 0, pairs[1:] != pairs[:-1]))
    runs = pairs[starts], *(np.add.reduceat(x, starts, dtype=float) for x in values)
    pairs, *sums = _by_pair(*ranks.concatenated(_by_pair(*runs)))
    return pairs >> 32, pairs & 2**32 - 1, sums


def _by_pair(pairs: Indices, *values: Array) -> list[np.ndarray]:
    distinct, places = np.unique(pairs, return_inverse=True)
    return [distinct, *(np.bincount(places, x).astype(float) for x in values)]
