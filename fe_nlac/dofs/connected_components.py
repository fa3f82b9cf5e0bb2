"""The connected components of φ > ½, and the component that is nearest to each other node.

Both follow the links between the unknowns. So they cross periodic seams, go around obstacles, and
come out the same on any partition.
"""

import functools
from typing import NamedTuple

import numpy as np

from fe_nlac.discrete.discretisation import Discretisation
from fe_nlac.runtime.compiled import Array, Flags, Indices, Integers, kernel

# Just above ½: a start often has nodes at ½ exactly, and round-off must not choose their side.
LEVEL = 0.5 + 1e-7
# A drop has split only once its neck is this low. At ½, its parts could join and part in each step.
_SPLIT_LEVEL = 0.4 + 1e-7
MIXED = -2
# A direction along which no two nodes of a regular mesh have the same coordinate.
_SLANT = np.array([1.0, 2**0.5 / 10, 3**0.5 / 100])
# A key is a distance in links times `_LINK`, plus a label, so it sorts by distance and then label.
_LINK, _UNREACHED = 2**26, 2**52


class Components(NamedTuple):
    """The connected components of a field. Each array but `numbers` has an entry per component."""

    numbers: Integers
    """For each of this rank's nodes, its component or −1."""
    peaks: Array
    troughs: Array
    """Each component's least φ, or 0 if it has a surface."""
    labels: Indices
    """The earlier label that all of a component's nodes have, or `MIXED`."""


class ComponentLabeller:
    """Parallel labelling by union–find, on a discretisation's graph. Collective."""

    def __init__(self, space: Discretisation) -> None:
        self._space, self._ranks, self._adjacency = space, space.ranks, space.adjacency()
        starts, ends, *_ = self._adjacency
        remote = np.flatnonzero(ends >= (size := starts.size - 1))
        self._rows, self._places = np.searchsorted(starts, remote, "right") - 1, ends[remote] - size

    @functools.cached_property
    def _order(self) -> Array:
        return np.dot(self._space.nodes() - self._space.extent.bounds[0], _SLANT)

    def nodes_without_interface(self, phi: Array) -> Indices:
        """Return the nodes of the domain's pieces in which φ does not cross ½."""
        pieces = self.components(np.ones_like(phi), (phi > LEVEL).astype(np.int32))
        return np.flatnonzero((pieces.labels != MIXED)[pieces.numbers])

    def pieces(self, labels: Integers) -> Components:
        """Return the connected regions that have one label each."""
        return self.components(
            np.full(labels.size, (LEVEL + _SPLIT_LEVEL) / 2), labels, as_drops=True
        )

    def components(self, phi: Array, labels: Integers, as_drops: bool = False) -> Components:
        """Return the connected components of φ > ½.

        With `as_drops`, those that touch the same reservoir, or have yet to split, count as one.
        """
        numbers: Integers = np.empty(phi.size, np.int32)
        starts, ends, ghosts, _ = self._adjacency
        statistics = _components(
            starts, ends, phi, labels, _SPLIT_LEVEL if as_drops else LEVEL, numbers
        )
        if self._ranks.size > 1:
            own, theirs = labels[self._rows], self._ghosts(labels)[self._places]
            are_joined = np.minimum(phi[self._rows], ghosts(phi)[self._places]) > LEVEL
            numbers, statistics = self._across_ranks(
                numbers, statistics, are_joined | (own == theirs)
            )
        if as_drops and (fixed := self._space.dirichlet) and fixed.reservoirs is not None:
            are_fed = (fixed.reservoirs >= 0) & ((at_walls := numbers[fixed.nodes]) >= 0)
            pairs = np.unique((fixed.reservoirs.astype(np.int64) << 32 | at_walls)[are_fed])
            pools, components = np.divmod(np.concatenate(self._ranks.allgather(pairs)), 2**32)
            _, firsts, places = np.unique(pools, return_index=True, return_inverse=True)
            numbers, statistics = _merged(
                numbers, statistics, components, components[firsts[places]]
            )
        peaks, depths, most, least = statistics.T
        common = np.where(most == -least, most, MIXED).astype(int)
        return Components(numbers, peaks, -depths, common)

    def nearest(self, components: Components, are_chosen: Flags) -> Integers:
        """Return, for each node, the nearest of the chosen components, or −1 if none is reached.

        They are numbered from 0, by their positions.
        """
        starts, ends, *_ = self._adjacency
        places = -self._ranks.max(-_least(components.numbers, self._order, are_chosen.size))
        keys = np.full(are_chosen.size + 1, _UNREACHED)
        keys[np.flatnonzero(are_chosen)[np.argsort(places[are_chosen])]] = np.arange(
            are_chosen.sum()
        )
        keys = keys[components.numbers]
        changed = np.flatnonzero(_sweep(starts, ends, keys))
        while True:
            _breadth_first(starts, ends, changed[np.argsort(keys[changed])], keys)
            before = keys[self._rows]
            np.minimum.at(keys, self._rows, self._ghosts(keys)[self._places] + _LINK)
            changed = np.unique(self._rows[keys[self._rows] < before])
            if not self._ranks.any(changed.size > 0):
                return _labels_of(keys)

    def borders(self, labels: Integers) -> Indices:
        """Return the nodes that are linked to one with another label."""
        labels = np.append(labels, self._ghosts(labels).astype(np.int32))
        return np.flatnonzero(_differ(self._adjacency.starts, self._adjacency.ends, labels))

    def _across_ranks(
        self, numbers: Integers, statistics: Array, may_join: Flags
    ) -> tuple[Integers, Array]:
        """Merge the components that the ranks have found, along the flagged remote links."""
        counts = self._ranks.allgather(len(statistics))
        first, total = sum(counts[: self._ranks.rank]), max(sum(counts), 1)
        own, theirs = numbers[self._rows], self._ghosts(numbers, first)[self._places]
        statistics[own[(own >= 0) & (theirs < 0)], 1] = 0.0
        pairs = ((own + np.int64(first)) * total + theirs)[(own >= 0) & (theirs >= 0) & may_join]
        parts, pairs = self._ranks.concatenated((statistics, np.unique(pairs)))
        return _merged(numbers, parts, pairs // total, pairs % total, first)

    def _ghosts(self, values: Integers, offset: int = 0) -> Indices:
        """Fetch the ghosts' values. Each rank adds its offset to those that are not negative."""
        shared, own = np.empty(values.size), values[self._rows]
        shared[self._rows] = own + offset * (own >= 0)
        return self._adjacency.ghosts(shared).astype(np.int64)


def _merged(
    numbers: Integers, parts: Array, ones: Indices, others: Indices, first: int = 0
) -> tuple[Integers, Array]:
    """Return the numbers and statistics after joining pairs. Given numbers count from `first`."""
    joined = _joined(len(parts), np.ascontiguousarray(ones), np.ascontiguousarray(others))
    statistics = np.full((joined.max(initial=-1) + 1, 4), -np.inf)
    np.maximum.at(statistics, joined, parts)
    return np.append(joined[first:], -1).astype(np.int32)[numbers], statistics


@kernel
def crosses_a_level(before: Array, after: Array) -> bool:
    """Tell whether any value has crossed a level that could change the drops."""
    count = 0
    for i in range(after.size):
        count += (before[i] > LEVEL) != (after[i] > LEVEL)
        count += (before[i] > _SPLIT_LEVEL) != (after[i] > _SPLIT_LEVEL)
    return count > 0


@kernel
def find_root(parents: Integers, node: int) -> int:
    """Return the root of a node in a union–find forest, with path halving."""
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


@kernel
def _joined(count: int, ones: Indices, others: Indices) -> Indices:
    """Label the components of a graph, given its edges."""
    parents, found = np.arange(count), 0
    for k in range(ones.size):
        one, other = find_root(parents, ones[k]), find_root(parents, others[k])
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
    """Label φ > `low` on this rank. Return each one's peak, −trough and greatest ± label.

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
                other = find_root(out, out[ends[k]])
                count -= other != root
                out[max(root, other)] = min(root, other)
                root = min(root, other)
        out[i] = root
    statistics, found = np.full((count, 4), -np.inf), 0
    for i in range(phi.size):
        if out[i] >= 0:
            n = found if out[i] == i else out[out[i]]
            found, out[i] = found + (out[i] == i), n
            statistics[n, 0], statistics[n, 1] = (
                max(statistics[n, 0], phi[i]),
                max(statistics[n, 1], -phi[i]),
            )
            statistics[n, 2], statistics[n, 3] = (
                max(statistics[n, 2], labels[i]),
                max(statistics[n, 3], -labels[i]),
            )
            for k in range(starts[i], starts[i + 1] if statistics[n, 1] < 0 else 0):
                if ends[k] < phi.size and out[ends[k]] < 0:
                    statistics[n, 1] = 0.0
    return statistics


@kernel
def _least(numbers: Integers, values: Array, count: int) -> Array:
    out = np.full(count, np.inf)
    for i in range(numbers.size):
        if numbers[i] >= 0:
            out[numbers[i]] = min(out[numbers[i]], values[i])
    return out


@kernel
def _sweep(starts: Integers, ends: Integers, keys: Indices) -> Flags:
    """Lower the keys in one sweep each way, and flag the nodes that can lower others further.

    On a lattice few are flagged, so this is far faster than a breadth-first search alone.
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
def _breadth_first(starts: Integers, ends: Integers, sources: Indices, keys: Indices) -> None:
    """Lower the keys breadth first, from sources that are sorted by distance."""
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
