"""The sparsity pattern of several phases: which of them each node stores. Others are 0 there.

An *entry* is a node and a phase. Arrays have one value an entry, by node and then by phase.
"""

import math
from dataclasses import dataclass

import numpy as np

from fe_nlac.dofs.node_graph import NodeGraph
from fe_nlac.runtime.compiled import Array, Flags, Indices, Integers, kernel
from fe_nlac.runtime.vector_ops import spans


@dataclass(frozen=True)
class BandParameters:
    """The extent of a band. Lengths are in decay lengths, in which a field falls by the factor e.

    The odd digits keep any sum of equal links off a threshold, where round-off would decide.
    """

    margin: float = 3.0137
    """How far the band reaches beyond the cutoff. `benchmarks/constants.py` varies it."""
    watched: float = 1.6073
    """The depth of the outer layer, in which a value above the cutoff has the band rebuilt."""
    longest_link: float = 1.5
    """The cap on a link's length. It is under `watched`, so a band can grow on any mesh."""
    longest_sharp_link: float = 1.3
    """A sharp interface's `longest_link`, which leaves the band's first ring of nodes unwatched."""
    negligible_tail: float = 0.05
    """The field below which a step's error is faded out. Its fraction is then under 0.3%."""

    def cutoff(self, rtol: float) -> float:
        """Return the value at which a field is cut off, which leaves out `rtol` of the energy."""
        return 4 * min(math.sqrt(rtol), 1e-3)


BAND = BandParameters()


class Band:
    """The entries of this rank's nodes, in compressed sparse rows. Immutable, and collective.

    The `watched` entries form its outer layer.
    """

    def __init__(
        self, graph: NodeGraph, starts: Integers, phases: Integers, watched: Flags
    ) -> None:
        self.graph, self.starts, self.phases, self.watched = graph, starts, phases, watched
        self.size, self.counts = phases.size, np.diff(starts)

    @classmethod
    def whole(cls, graph: NodeGraph, count: int) -> "Band":
        """Return the band that has every phase at every node."""
        phases = np.tile(np.arange(count, dtype=np.uint32), graph.size)
        starts = np.arange(0, phases.size + 1, count, dtype=np.uint32)
        return cls(graph, starts, phases, np.zeros(phases.size, bool))

    @classmethod
    def around(
        cls, graph: NodeGraph, nodes: Integers, phases: Integers, decay_lengths: Array, reach: float
    ) -> "Band":
        """Return the band of all entries within `reach` decay lengths of the given ones."""
        left, sent = np.full(nodes.size, reach, np.float32), None
        longest = BAND.longest_sharp_link if graph.space.physics.sharpness else BAND.longest_link
        while True:
            links = graph.starts, graph.ends, graph.lengths, longest
            starts, phases, left = _dilated(*links, nodes, phases, left, decay_lengths)
            if graph.ranks.size == 1:
                break
            theirs, their_phases, their_left = received = graph.ghost_rows(starts, phases, left)
            is_new = sent is None or not all(map(np.array_equal, sent, received))
            if not graph.ranks.any(is_new):
                break
            sent, ghosts = received, graph.ends[graph.remote] - np.int64(graph.size)
            rows, counts = spans(theirs[ghosts], theirs[ghosts + 1]), np.diff(theirs)[ghosts]
            lengths = (
                np.repeat(graph.lengths[graph.remote], counts) / decay_lengths[their_phases[rows]]
            )
            arriving = (their_left[rows] - lengths.clip(max=longest)).astype(np.float32)
            own = np.repeat(np.arange(graph.size, dtype=np.uint32), np.diff(starts))
            nodes = np.append(own, np.repeat(graph.remote_rows, counts).astype(np.uint32))
            phases, left = np.append(phases, their_phases[rows]), np.append(left, arriving)
        return cls(graph, starts, phases, left < BAND.watched)

    def nodes(self) -> Integers:
        """Return the node of each entry."""
        return np.repeat(np.arange(self.graph.size, dtype=np.uint32), self.counts)

    def entries_of(self, nodes: Integers) -> Indices:
        """Return the entries of some nodes."""
        return spans(self.starts[nodes], self.starts[nodes + 1])

    def grown_from(self, entries: Flags, decay_lengths: Array) -> "Band":
        """Return the band that surrounds the flagged entries with a margin."""
        return Band.around(
            self.graph, self.nodes()[entries], self.phases[entries], decay_lengths, BAND.margin
        )

    def places_in(self, other: "Band") -> Indices:
        """Return each entry's index in another band, or that band's size if it has none."""
        return _places(self.starts, self.phases, other.starts, other.phases)

    def greatest(self, eta: Array, count: int) -> tuple[Integers, Array]:
        """Return each node's `count` greatest phases and their values, padded with −1 and 0."""
        shape = self.graph.size, count
        phases, values = np.full(shape, -1, np.int32), np.zeros(shape)
        _greatest(self.starts, self.phases, eta, phases, values)
        return phases, values


@kernel
def rank_among(phase: int | np.int32, value: float, phases: Integers, values: Array) -> None:
    """Insert a phase into a list that is sorted by value. Round-off does not break ties."""
    place = phases.size
    while place > 0 and (
        phases[place - 1] < 0
        or value > values[place - 1] * (1 + (1e-9 if phase > phases[place - 1] else -1e-9))
    ):
        place -= 1
        if place + 1 < phases.size:
            phases[place + 1], values[place + 1] = phases[place], values[place]
    if place < phases.size:
        phases[place], values[place] = phase, value


@kernel
def _greatest(starts: Integers, phases: Integers, eta: Array, ranked: Integers, out: Array) -> None:
    for node in range(starts.size - 1):
        for e in range(starts[node], starts[node + 1]):
            if eta[e] != 0:
                rank_among(np.int32(phases[e]), abs(eta[e]), ranked[node], out[node])


@kernel
def _places(starts: Integers, phases: Integers, others: Integers, theirs: Integers) -> Indices:
    out = np.full(phases.size, theirs.size)
    for node in range(starts.size - 1):
        for e in range(starts[node], starts[node + 1]):
            for other in range(others[node], others[node + 1]):
                if theirs[other] == phases[e]:
                    out[e] = other
    return out


@kernel
def _ordered(keys: Integers, count: int) -> tuple[Integers, Integers]:
    """Do a stable counting sort. Return where each key starts, and the permutation."""
    starts, order = np.zeros(count + 2, np.uint32), np.empty(keys.size, np.uint32)
    for key in keys:
        starts[key + 2] += 1
    for key in range(count):
        starts[key + 2] += starts[key + 1]
    for k in range(keys.size):
        order[starts[keys[k] + 1]] = k
        starts[keys[k] + 1] += 1
    return starts[:-1], order


@kernel
def _dilated(
    rows: Integers,
    ends: Integers,
    lengths: np.ndarray,
    longest: float,
    nodes: Integers,
    phases: Integers,
    left: np.ndarray,
    decay_lengths: Array,
) -> tuple[Integers, Integers, np.ndarray]:
    """Dilate entries along the links, each by the distance that it has `left`, into a band."""
    size = rows.size - 1
    firsts, order = _ordered(phases, decay_lengths.size)
    best, is_queued = np.zeros(size, np.float32), np.zeros(size, np.bool_)
    queue, count = np.empty(size + 1, np.uint32), 0
    found, found_phases = np.empty(0, np.uint32), np.empty(0, np.uint32)
    found_left = np.empty(0, np.float32)
    for phase in range(decay_lengths.size):
        if count + size > found.size:
            room = max(size + nodes.size, found.size // 2)
            found = np.append(found, np.empty(room, np.uint32))
            found_phases = np.append(found_phases, np.empty(room, np.uint32))
            found_left = np.append(found_left, np.empty(room, np.float32))
        first, head, tail = count, 0, 0
        for k in order[firsts[phase] : firsts[phase + 1]]:
            node = nodes[k]
            if left[k] > best[node]:
                if best[node] == 0:
                    found[count], queue[tail], is_queued[node] = node, node, True
                    count, tail = count + 1, tail + 1
                best[node] = left[k]
        while head != tail:
            node, head = queue[head], 0 if head == size else head + 1
            is_queued[node] = False
            for k in range(rows[node], rows[node + 1]):
                other = ends[k]
                if other < size and best[other] < best[node]:
                    way = np.float32(best[node] - min(lengths[k] / decay_lengths[phase], longest))
                    if way > best[other]:
                        if best[other] == 0:
                            found[count], count = other, count + 1
                        if not is_queued[other]:
                            queue[tail], is_queued[other] = other, True
                            tail = 0 if tail == size else tail + 1
                        best[other] = way
        for k in range(first, count):
            found_phases[k], found_left[k], best[found[k]] = phase, best[found[k]], 0
    starts, order = _ordered(found[:count], size)
    return starts, found_phases[order], found_left[order]
