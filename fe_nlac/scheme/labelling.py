"""The connected regions of φ > ½, and the one that is nearest to each other unknown.

Both follow the links between the unknowns. So they cross periodic seams, go around obstacles, and
come out the same on any partition.
"""

import functools
from typing import NamedTuple

import numpy as np

from fe_nlac.runtime.compiled import Array, Flags, Indices, Integers, kernel
from fe_nlac.scheme.discretisation import Discretisation

# A start often has nodes at ½ exactly, and round-off is not to choose their side.
LEVEL = 0.5 + 1e-7
# A drop has split only once its neck is this low. At ½, its parts could join and part in each step.
_PARTED = 0.4 + 1e-7
MIXED = -2
# No two nodes of a regular mesh are level along this.
_SLANT = np.array([1.0, 2**0.5 / 10, 3**0.5 / 100])
# A count of links times this, plus a label, is one number that orders by both.
_LINK, _UNREACHED = 2**26, 2**52


class Cores(NamedTuple):
    """The regions. All but the first have an entry for each."""

    numbers: Integers
    """For each of this rank's unknowns, its region or −1."""
    peaks: Array
    troughs: Array
    """Their least φ, or 0 if they have a surface."""
    labels: Indices
    """The earlier label that all its unknowns have, or `MIXED`."""


class Labeller:
    """All is collective."""

    def __init__(self, space: Discretisation) -> None:
        self._space, self._ranks, self._links = space, space.ranks, space.links()
        starts, ends, *_ = self._links
        remote = np.flatnonzero(ends >= (size := starts.size - 1))
        self._rows, self._places = np.searchsorted(starts, remote, "right") - 1, ends[remote] - size

    @functools.cached_property
    def _order(self) -> Array:
        return np.dot(self._space.nodes() - self._space.extent.bounds[0], _SLANT)

    def in_one_phase(self, phi: Array) -> Indices:
        """The unknowns of the domain's pieces in which φ does not cross ½."""
        pieces = self.cores(np.ones_like(phi), (phi > LEVEL).astype(np.int32))
        return np.flatnonzero((pieces.labels != MIXED)[pieces.numbers])

    def pieces(self, labels: Integers) -> Cores:
        """The connected regions that have one label each."""
        return self.cores(np.full(labels.size, (LEVEL + _PARTED) / 2), labels, as_drops=True)

    def cores(self, phi: Array, labels: Integers, as_drops: bool = False) -> Cores:
        """As drops, regions are one if they touch one reservoir, or have yet to part fully."""
        numbers: Integers = np.empty(phi.size, np.int32)
        starts, ends, ghosts, _ = self._links
        facts = _components(starts, ends, phi, labels, _PARTED if as_drops else LEVEL, numbers)
        if self._ranks.size > 1:
            own, theirs = labels[self._rows], self._ghosts(labels)[self._places]
            are_joined = np.minimum(phi[self._rows], ghosts(phi)[self._places]) > LEVEL
            numbers, facts = self._across_ranks(numbers, facts, are_joined | (own == theirs))
        if as_drops and (fixed := self._space.fixed) and fixed.pools is not None:
            own = np.unique([fixed.pools, numbers[fixed.nodes]], axis=1)
            pools, cores = np.hstack(self._ranks.gather(own[:, own.min(axis=0) >= 0]))
            _, firsts, places = np.unique(pools, return_index=True, return_inverse=True)
            numbers, facts = _merged(numbers, facts, cores, cores[firsts[places]])
        peaks, depths, most, least = facts.T
        common = np.where(most == -least, most, MIXED).astype(int)
        return Cores(numbers, peaks, -depths, common)

    def nearest(self, cores: Cores, seeds: Flags) -> Integers:
        """For each unknown, one of those regions, or −1 if none can be reached.

        They are numbered from 0, by their positions.
        """
        starts, ends, *_ = self._links
        places = -self._ranks.max(-_least(cores.numbers, self._order, seeds.size))
        keys = np.full(seeds.size + 1, _UNREACHED)
        keys[np.flatnonzero(seeds)[np.argsort(places[seeds])]] = np.arange(seeds.sum())
        keys = keys[cores.numbers]
        changed = np.flatnonzero(_swept(starts, ends, keys))
        while True:
            _spread(starts, ends, changed[np.argsort(keys[changed])], keys)
            before = keys[self._rows]
            np.minimum.at(keys, self._rows, self._ghosts(keys)[self._places] + _LINK)
            changed = np.unique(self._rows[keys[self._rows] < before])
            if not self._ranks.any(changed.size > 0):
                return _labels_of(keys)

    def borders(self, labels: Integers) -> Indices:
        """The unknowns that are linked to one with another label."""
        labels = np.append(labels, self._ghosts(labels).astype(np.int32))
        return np.flatnonzero(_differ(self._links.starts, self._links.ends, labels))

    def _across_ranks(
        self, numbers: Integers, facts: Array, may_join: Flags
    ) -> tuple[Integers, Array]:
        """Join the regions that each has found, along those of the remote links."""
        counts = self._ranks.gather(len(facts))
        first, total = sum(counts[: self._ranks.rank]), max(sum(counts), 1)
        own, theirs = numbers[self._rows], self._ghosts(numbers, first)[self._places]
        facts[own[(own >= 0) & (theirs < 0)], 1] = 0.0
        pairs = ((own + np.int64(first)) * total + theirs)[(own >= 0) & (theirs >= 0) & may_join]
        gathered = zip(*self._ranks.gather((facts, np.unique(pairs))), strict=True)
        parts, pairs = map(np.concatenate, gathered)
        return _merged(numbers, parts, pairs // total, pairs % total, first)

    def _ghosts(self, values: Integers, offset: int = 0) -> Indices:
        """Each rank adds its offset to those that are not negative."""
        shared, own = np.empty(values.size), values[self._rows]
        shared[self._rows] = own + offset * (own >= 0)
        return self._links.ghosts(shared).astype(np.int64)


def _merged(
    numbers: Integers, parts: Array, ones: Indices, others: Indices, first: int = 0
) -> tuple[Integers, Array]:
    """The numbers and facts once those pairs are joined. The given numbers count from `first`."""
    joined = _joined(len(parts), np.ascontiguousarray(ones), np.ascontiguousarray(others))
    facts = np.full((joined.max(initial=-1) + 1, 4), -np.inf)
    np.maximum.at(facts, joined, parts)
    return np.append(joined[first:], -1).astype(np.int32)[numbers], facts


@kernel
def crosses(before: Array, after: Array) -> bool:
    """Whether any unknown has passed a level that could change the drops."""
    count = 0
    for i in range(after.size):
        count += (before[i] > LEVEL) != (after[i] > LEVEL)
        count += (before[i] > _PARTED) != (after[i] > _PARTED)
    return count > 0


@kernel
def root_of(parents: Integers, node: int) -> int:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


@kernel
def _joined(count: int, ones: Indices, others: Indices) -> Indices:
    """The components of a graph with those edges."""
    parents, found = np.arange(count), 0
    for k in range(ones.size):
        one, other = root_of(parents, ones[k]), root_of(parents, others[k])
        parents[max(one, other)] = min(one, other)
    for node in range(count):
        is_root = parents[node] == node
        parents[node] = found if is_root else parents[parents[node]]
        found += is_root
    return parents


@kernel
def _components(
    starts: Integers, ends: Integers, phi: Array, labels: Integers, low: float, out: Integers
) -> Array:
    """Of φ > `low`, on this rank. For each: its peak, −trough, and its greatest ± label.

    Below ½, a link counts only between unknowns with one label.
    """
    count = 0
    for i in range(phi.size):
        if not phi[i] > (low if labels[i] >= 0 else LEVEL):
            out[i] = -1
            continue
        out[i], root, count = i, i, count + 1
        for k in range(starts[i], starts[i + 1]):
            if ends[k] < i and out[ends[k]] >= 0 and out[ends[k]] != root:
                if labels[ends[k]] != labels[i] and min(phi[ends[k]], phi[i]) <= LEVEL:
                    continue
                other = root_of(out, out[ends[k]])
                count -= other != root
                out[max(root, other)] = min(root, other)
                root = min(root, other)
        out[i] = root
    facts, found = np.full((count, 4), -np.inf), 0
    for i in range(phi.size):
        if out[i] >= 0:
            n = found if out[i] == i else out[out[i]]
            found, out[i] = found + (out[i] == i), n
            facts[n, 0], facts[n, 1] = max(facts[n, 0], phi[i]), max(facts[n, 1], -phi[i])
            facts[n, 2], facts[n, 3] = max(facts[n, 2], labels[i]), max(facts[n, 3], -labels[i])
            for k in range(starts[i], starts[i + 1] if facts[n, 1] < 0 else 0):
                if ends[k] < phi.size and out[ends[k]] < 0:
                    facts[n, 1] = 0.0
    return facts


@kernel
def _least(numbers: Integers, values: Array, count: int) -> Array:
    out = np.full(count, np.inf)
    for i in range(numbers.size):
        if numbers[i] >= 0:
            out[numbers[i]] = min(out[numbers[i]], values[i])
    return out


@kernel
def _swept(starts: Integers, ends: Integers, keys: Indices) -> Flags:
    """Lower the keys in one pass each way. Returns the unknowns that can lower more.

    On a lattice that leaves few, and it is far faster than to go breadth first.
    """
    size, is_source = np.uint64(keys.size), np.zeros(keys.size, np.bool_)
    for way in range(2):
        for place in range(keys.size):
            i = np.uint64(keys.size - 1 - place if way else place)
            if keys[i] >= _LINK:
                least, most = keys[i] - _LINK, 0
                for k in range(starts[i], starts[i + np.uint64(1)]):
                    j = np.uint64(ends[np.uint64(k)])
                    if j < size:
                        least, most = min(least, keys[j]), max(most, keys[j] * (j > i))
                keys[i] = least + _LINK
                is_source[i] = way == 1 and keys[i] + _LINK < most
    return is_source


@kernel
def _spread(starts: Integers, ends: Integers, sources: Indices, keys: Indices) -> None:
    """Lower the keys breadth first, from unknowns that are in the order of their distances."""
    queue, distances = np.empty(keys.size, np.int32), keys[sources] // _LINK
    is_queued, head, tail, taken = np.zeros(keys.size, np.bool_), 0, 0, 0
    while taken < sources.size or head < tail:
        if head == tail or (
            taken < sources.size and distances[taken] <= keys[queue[head]] // _LINK
        ):
            node, taken = sources[taken], taken + 1
        else:
            node, head = queue[head], head + 1
        key = keys[node] + _LINK
        for k in range(starts[node], starts[node + 1]):
            other = ends[k]
            if other < keys.size and key < keys[other]:
                if not is_queued[other]:
                    queue[tail], tail, is_queued[other] = other, tail + 1, True
                keys[other] = key


@kernel
def _labels_of(keys: Indices) -> Integers:
    out = np.empty(keys.size, np.int32)
    for i in range(keys.size):
        out[i] = keys[i] & (_LINK - 1) if keys[i] < _UNREACHED else -1
    return out


@kernel
def _differ(starts: Integers, ends: Integers, labels: Integers) -> Flags:
    out = np.zeros(starts.size - 1, np.bool_)
    for i in range(out.size):
        for k in range(starts[i], starts[i + 1]):
            out[i] |= labels[ends[k]] != labels[i]
    return out
