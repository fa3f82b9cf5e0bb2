"""The graph of the nodes that the stiffness matrix couples, on which a narrow band lives."""

import math
from typing import NamedTuple, cast

import numpy as np

from fe_nlac.case.schema import periods_of
from fe_nlac.discrete.band_backend import BandDiscretisation
from fe_nlac.discrete.discretisation import Discretisation
from fe_nlac.geometry.distance import shortest
from fe_nlac.runtime.compiled import Array, Flags, Indices, Integers, kernel
from fe_nlac.runtime.vector_ops import spans

# The share of the nodes whose links must all fit in a stencil. A mesh's pole may have hundreds.
_STENCIL_QUANTILE = 0.98
# The longest link to a nearest neighbour, over the node's longest link. Above degree 1 the gaps
# between Gauss–Lobatto nodes are at most half a cell, so a longer link passes over other nodes.
_NEAREST_LINK = 0.65


class EllpackRows(NamedTuple):
    """The rows of K in ELLPACK form: (K x)ᵢ is the sum of weight × (xᵢ − xⱼ) over i's links."""

    weights: Array
    """The weights by stencil and link, padded with zeros. Consecutive equal rows share one."""
    of_nodes: Integers
    """The stencil of each node."""
    overflow: tuple[Indices, Indices, Array]
    """The links beyond the stencils' width, as arrays of node, link and weight."""

    @property
    def width(self) -> int:
        return self.weights.shape[1]


class NodeGraph:
    """The links from this rank's nodes to its own and to ghosts. Every method is collective."""

    def __init__(self, space: Discretisation) -> None:
        # A case with phases is refused on any backend that is no `BandDiscretisation`.
        self.space = space = cast("BandDiscretisation", space)
        self.ranks = space.ranks
        links = space.weighted_adjacency()
        assert links.values is not None
        self.masses = np.asarray(space.regions["bulk"].weights)
        self.size = size = self.masses.size
        self.starts = np.zeros(size + 1, np.uint32)
        count = _without_loops(links.starts, links.ends, links.values, self.starts)
        self.ends = links.ends[:count].astype(np.uint32)
        self.stencils = _stencils(self.starts, -links.values[:count])
        self.diagonal = self.stencils.weights.sum(axis=1)[self.stencils.of_nodes]
        np.add.at(self.diagonal, *self.stencils.overflow[::2])
        self.ghosts, self.halo = links.ghosts, space.halo()
        self.periods = periods_of(space.case, space.extent.bounds)
        scale = 1 / space.physics.width
        self.lengths = _lengths(
            self.starts, self.ends, scale * self.positions(), scale * self.periods
        )
        """The length of each link, in widths."""

        self.remote = np.flatnonzero(self.ends >= size)
        """The links that end on a ghost."""
        self.remote_rows = np.searchsorted(self.starts, self.remote, "right") - 1
        owners = self.ghosts(np.full(size, float(self.ranks.rank)))
        theirs = self.ghosts(np.arange(size, dtype=float)).astype(np.int64)
        wanted = {int(rank): theirs[owners == rank] for rank in np.unique(owners)}
        asked, none = self.ranks.scatter_sparse(wanted), np.empty(0, np.int64)
        self._sent = {rank: asked.get(rank, none) for rank in sorted({*wanted, *asked})}
        """For each neighbouring rank, this rank's nodes that are its ghosts."""

    def with_ghosts(self, values: np.ndarray) -> Array:
        """Append the ghosts' values to those of this rank's nodes."""
        return np.append(values, self.ghosts(np.ascontiguousarray(values, float)))

    def positions(self) -> Array:
        """Return the positions of this rank's nodes, and then of its ghosts."""
        return np.column_stack([self.with_ghosts(x) for x in self.space.nodes().T])

    def nearest_links(self) -> Flags:
        """Flag the links to nearest neighbours. Above degree 1, the others pass over nodes."""
        if self.space.case.space.degree == 1:
            return np.ones(self.ends.size, bool)
        longest = self.with_ghosts(np.maximum.reduceat(self.lengths, self.starts[:-1]))
        own = np.repeat(longest[: self.size], np.diff(self.starts))
        return self.lengths < _NEAREST_LINK * np.maximum(own, longest[self.ends])

    def crossings(self, labels: np.ndarray) -> tuple[Indices, Integers, Array, Array]:
        """Return the links whose ends have different labels: both ends, a position and a vector."""
        theirs = self.with_ghosts(labels).astype(labels.dtype)[self.ends]
        differ = np.repeat(labels, np.diff(self.starts)) != theirs
        links, positions = np.flatnonzero(differ & self.nearest_links()), self.positions()
        ones, others = np.searchsorted(self.starts, links, "right") - 1, self.ends[links]
        ways = shortest(positions[others] - positions[ones], self.periods)
        return ones, others, positions[ones], ways

    def ghost_sources(self, starts: Integers) -> Indices:
        """Return the owner's rank and index of each ghost entry, for a table with rows by node."""
        received = self.ranks.exchange(self._sent_entries(starts)).items()
        rows = (np.c_[np.full(entries.size, rank), entries] for rank, entries in received)
        return np.vstack([np.empty((0, 2), np.int64), *rows])

    def ghost_rows(self, starts: Integers, *columns: np.ndarray) -> list[np.ndarray]:
        """Fetch the ghosts' rows of a table with rows by node: their `starts`, and each column."""
        counts = np.diff(starts)
        sent = {
            rank: (counts[self._sent[rank]], *(column[entries] for column in columns))
            for rank, entries in self._sent_entries(starts).items()
        }
        empty = [array[:0] for array in (counts, *columns)]
        parts = zip(empty, *self.ranks.exchange(sent).values(), strict=True)
        counts, *received = map(np.concatenate, parts)
        return [np.append(0, np.cumsum(counts, dtype=np.int64)), *received]

    def _sent_entries(self, starts: Integers) -> dict[int, Indices]:
        return {rank: spans(starts[n], starts[n + 1]) for rank, n in self._sent.items()}


@kernel
def _without_loops(starts: Integers, ends: Integers, values: Array, out: Integers) -> int:
    count = 0
    for node in range(out.size - 1):
        for k in range(starts[node], starts[node + 1]):
            if ends[k] != node:
                ends[count], values[count] = ends[k], values[k]
                count += 1
        out[node + 1] = count
    return count


def _stencils(starts: Integers, values: Array) -> EllpackRows:
    counts, is_new = np.diff(starts), _are_new(starts, values)
    width = 2 * math.ceil(np.quantile(counts, _STENCIL_QUANTILE) / 2) if counts.size else 2
    firsts, kept = starts[:-1][is_new], counts[is_new].clip(max=width)
    weights = np.zeros((firsts.size, width))
    weights[np.arange(width) < kept[:, None]] = values[spans(firsts, firsts + kept)]
    hubs = np.flatnonzero(counts > width)
    links = spans(starts[hubs] + width, starts[hubs + 1])
    overflow = np.repeat(hubs, counts[hubs] - width), links, values[links]
    return EllpackRows(weights, (np.cumsum(is_new) - 1).astype(np.uint32), overflow)


@kernel
def _are_new(starts: Integers, values: Array) -> Flags:
    """Flag the rows that differ from the last flagged one by more than round-off."""
    out, last = np.ones(starts.size - 1, np.bool_), 0
    for node in range(1, out.size):
        own, other = (
            values[starts[node] : starts[node + 1]],
            values[starts[last] : starts[last + 1]],
        )
        out[node] = own.size != other.size
        for k in range(0 if out[node] else own.size):
            out[node] |= abs(own[k] - other[k]) > 1e-14 * abs(other[k])
        last = node if out[node] else last
    return out


@kernel
def _lengths(starts: Integers, ends: Integers, points: Array, periods: Array) -> np.ndarray:
    out = np.empty(ends.size, np.float32)
    for node in range(starts.size - 1):
        for k in range(starts[node], starts[node + 1]):
            square = 0.0
            for axis in range(3):
                gap = points[ends[k], axis] - points[node, axis]
                if periods[axis]:
                    gap -= periods[axis] * np.rint(gap / periods[axis])
                square += gap * gap
            out[k] = np.sqrt(square)
    return out
