"""Which phases each node has a value of. Elsewhere their fields are 0.

An *entry* is a node and a phase. Arrays have one value an entry, by node and then by phase.
"""

import numpy as np

from fe_nlac.runtime.compiled import Array, Flags, Indices, Integers, kernel
from fe_nlac.scheme.phases.web import Web, spans

# In tails, the lengths in which a field falls by the factor e. No sum of equal links gives these.
MARGIN = 3.0137
"""How far a band reaches beyond the values that matter."""
_WATCHED = 1.6073
# A longer link counts as this, so that a band can grow on any mesh.
_LONGEST = 1.5


class Band:
    """It never changes. A value that matters at a `watched` entry calls for another. Collective."""

    def __init__(self, web: Web, starts: Integers, phases: Integers, watched: Flags) -> None:
        self.web, self.starts, self.phases, self.watched = web, starts, phases, watched
        self.size, self.counts = phases.size, np.diff(starts)

    @classmethod
    def whole(cls, web: Web, count: int) -> "Band":
        """With each phase at each node."""
        phases = np.tile(np.arange(count, dtype=np.uint32), web.size)
        starts = np.arange(0, phases.size + 1, count, dtype=np.uint32)
        return cls(web, starts, phases, np.zeros(phases.size, bool))

    @classmethod
    def around(
        cls, web: Web, nodes: Integers, phases: Integers, tails: Array, reach: float
    ) -> "Band":
        """Those entries, and all within so many of each phase's `tails`, along the links."""
        left, sent = np.full(nodes.size, reach, np.float32), None
        while True:
            links = web.starts, web.ends, web.lengths
            starts, phases, left = _dilated(*links, nodes, phases, left, tails)
            if web.ranks.size == 1:
                break
            theirs, their_phases, their_left = received = web.ghost_rows(starts, phases, left)
            is_new = sent is None or not all(map(np.array_equal, sent, received))
            if not web.ranks.any(is_new):
                break
            sent, ghosts = received, web.ends[web.remote] - np.int64(web.size)
            rows, counts = spans(theirs[ghosts], theirs[ghosts + 1]), np.diff(theirs)[ghosts]
            lengths = np.repeat(web.lengths[web.remote], counts) / tails[their_phases[rows]]
            arriving = (their_left[rows] - lengths.clip(max=_LONGEST)).astype(np.float32)
            own = np.repeat(np.arange(web.size, dtype=np.uint32), np.diff(starts))
            nodes = np.append(own, np.repeat(web.remote_rows, counts).astype(np.uint32))
            phases, left = np.append(phases, their_phases[rows]), np.append(left, arriving)
        return cls(web, starts, phases, left < _WATCHED)

    def nodes(self) -> Integers:
        """That of each entry."""
        return np.repeat(np.arange(self.web.size, dtype=np.uint32), self.counts)

    def entries_of(self, nodes: Integers) -> Indices:
        return spans(self.starts[nodes], self.starts[nodes + 1])

    def grown_from(self, entries: Flags, tails: Array) -> "Band":
        """Those of its entries, with a margin."""
        return Band.around(self.web, self.nodes()[entries], self.phases[entries], tails, MARGIN)

    def places_in(self, other: "Band") -> Indices:
        """Of its entries. One that the other band lacks has the place after the last."""
        return _places(self.starts, self.phases, other.starts, other.phases)

    def greatest(self, eta: Array, count: int) -> tuple[Integers, Array]:
        """By node, so many phases and their values, the greatest first. One that lacks is −1."""
        shape = self.web.size, count
        phases, values = np.full(shape, -1, np.int32), np.zeros(shape)
        _greatest(self.starts, self.phases, eta, phases, values)
        return phases, values


@kernel
def rank_among(phase: int | np.int32, value: float, phases: Integers, values: Array) -> None:
    """Put it in its place among the greatest. Round-off is not to choose between equal ones."""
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
    """A stable sort by counting: where each key starts, and the order."""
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
    nodes: Integers,
    phases: Integers,
    left: np.ndarray,
    tails: Array,
) -> tuple[Integers, Integers, np.ndarray]:
    """From entries in any order, each with the way that it has left to go, to a band's table."""
    size = rows.size - 1
    firsts, order = _ordered(phases, tails.size)
    best, is_queued = np.zeros(size, np.float32), np.zeros(size, np.bool_)
    queue, count = np.empty(size + 1, np.uint32), 0
    found, found_phases = np.empty(0, np.uint32), np.empty(0, np.uint32)
    found_left = np.empty(0, np.float32)
    for phase in range(tails.size):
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
                    way = np.float32(best[node] - min(lengths[k] / tails[phase], _LONGEST))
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
