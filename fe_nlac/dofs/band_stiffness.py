"""The stiffness matrix K on an active set. Beyond its edge a field is 0, or 1 inside its phase."""

import numpy as np

from fe_nlac.dofs.node_graph import NodeGraph
from fe_nlac.runtime.compiled import Array, Coefficient, Indices, Integers, at, kernel
from fe_nlac.runtime.vector_ops import spans


class BandStiffness:
    """K for the active entries of a band's pattern. Every method is collective."""

    def __init__(self, graph: NodeGraph, starts: Integers, phases: Integers) -> None:
        self._graph, (theirs, their_phases) = graph, graph.ghost_rows(starts, phases)
        counts = np.diff(starts := np.append(starts, theirs[1:] + phases.size).astype(np.uint32))
        counts *= counts > 1
        places = np.append(0, np.cumsum(counts, dtype=np.int64))
        self.size, self._work = places[graph.size], np.empty(places[-1] + 2)
        self._sources = graph.ghost_sources(places)

        table, stencils = (starts, np.append(phases, their_phases), places), graph.stencils
        self._rows = np.repeat(stencils.of_nodes, counts[: graph.size])
        self._neighbours = np.empty((self.size, stencils.width), np.uint32)
        _neighbours(graph.starts, graph.ends, *table, self._neighbours)
        nodes, links, weights = stencils.overflow
        each = counts[nodes]
        own = phases[spans(starts[nodes], starts[nodes] + each)]
        others = _all_found(*table, np.repeat(graph.ends[links], each), own)
        self._overflow = spans(places[nodes], places[nodes + 1]), others, np.repeat(weights, each)

    def times(
        self,
        x: Coefficient,
        scale: float,
        diagonal: Coefficient = 0.0,
        *,
        interior: float = 0.0,
        out: Array | None = None,
    ) -> Array:
        """Return scale K x + diagonal x.

        `interior` is the value of x deep inside its phase: 1 for a field, and 0 for a change.
        """
        padded, stencils = self._padded(x, interior), self._graph.stencils
        out = np.empty(self.size) if out is None else out
        table = self._rows, self._neighbours.ravel(), stencils.weights.ravel()
        _product((0,) * stencils.width, *table, scale, diagonal, padded, out)
        _add_overflow(*self._overflow, scale, padded, out)
        return out

    def rows(self, scale: float, diagonal: Array) -> tuple[Integers, Integers, Array]:
        """Return scale K + diagonal as compressed sparse rows, with global column numbers."""
        from scipy import sparse

        sizes, own = self._graph.ranks.allgather(int(self.size)), np.arange(self.size)
        numbers = self._padded(own + float(sum(sizes[: self._graph.ranks.rank])), 0.0).astype(int)
        weights = self._graph.stencils.weights[self._rows]
        packed = own.repeat(weights.shape[1]), self._neighbours.ravel(), weights.ravel()
        rows, ends, links = (np.r_[pair] for pair in zip(packed, self._overflow, strict=True))
        diagonal = diagonal + scale * np.bincount(rows, links, self.size)
        inner = (ends < numbers.size - 2) & (links != 0)
        places = np.r_[own, rows[inner]], numbers[np.r_[own, ends[inner]]]
        entries = np.r_[diagonal, -scale * links[inner]], places
        matrix = sparse.csr_array(entries, (self.size, sum(sizes)))
        return matrix.indptr, matrix.indices, matrix.data

    def _padded(self, x: Coefficient, interior: float) -> Array:
        """Return x, then the ghosts' entries, then the value in a phase's interior, and then 0."""
        padded = self._work
        padded[: self.size], padded[-2:] = x, (interior, 0.0)
        if self._graph.ranks.size > 1:
            self._graph.halo.update(padded[: self.size], padded[self.size : -2], self._sources)
        return padded


@kernel
def _neighbours(
    rows: Integers,
    ends: Integers,
    starts: Integers,
    phases: Integers,
    places: Indices,
    out: Integers,
) -> None:
    for node in range(rows.size - 1):
        for k in range(out.shape[1] if places[node + 1] > places[node] else 0):
            end = np.int64(ends[rows[node] + k]) if rows[node] + k < rows[node + 1] else node
            first, stop = np.int64(starts[end]), np.int64(starts[end + 1])
            other = first
            for e in range(places[node + 1] - places[node]):
                phase, found = phases[starts[node] + e], places[-1] + 1
                while other < stop and phases[other] < phase:
                    other += 1
                if other < stop and phases[other] == phase:
                    found = places[-1] if stop - first == 1 else places[end] + other - first
                out[places[node] + e, k] = found


@kernel
def _product(
    links: tuple[int, ...],
    rows: Integers,
    neighbours: Integers,
    weights: Array,
    scale: float,
    diagonal: Coefficient,
    x: Array,
    out: Array,
) -> None:
    """Put scale K x + diagonal x into `out`.

    The count of `links` is a compile-time constant, so that their loop unrolls.
    """
    width = np.uint64(len(links))
    for e in range(np.uint64(out.size)):
        own, flux, row = x[e], 0.0, np.uint64(rows[e]) * width
        for k in range(len(links)):
            flux += weights[row + np.uint64(k)] * (own - x[neighbours[e * width + np.uint64(k)]])
        out[e] = scale * flux + at(diagonal, e) * own


@kernel
def _all_found(
    starts: Integers, phases: Integers, places: Indices, nodes: Integers, wanted: Integers
) -> Indices:
    """Return the index in a padded vector of each wanted phase at its node."""
    out = np.full(nodes.size, places[-1] + 1)
    for k in range(nodes.size):
        first, stop = np.int64(starts[nodes[k]]), np.int64(starts[nodes[k] + 1])
        for e in range(first, stop):
            if phases[e] == wanted[k]:
                out[k] = places[-1] if stop - first == 1 else places[nodes[k]] + e - first
    return out


@kernel
def _add_overflow(
    entries: Indices, others: Indices, weights: Array, scale: float, x: Array, out: Array
) -> None:
    for k in range(entries.size):
        out[entries[k]] += scale * weights[k] * (x[entries[k]] - x[others[k]])
