"""The stiffness matrix K on a core. Beyond the core's edge a field is 0, or within its phase, 1."""

import numpy as np

from fe_nlac.runtime.compiled import Array, Coefficient, Indices, Integers, at, kernel
from fe_nlac.scheme.phases.web import Web, spans


class CoreStiffness:
    """From a band's table. Collective.

    Its vectors are *padded*: the core's entries, then those of the ghosts, then the value that a
    field has within its phase, and then a 0.
    """

    def __init__(self, web: Web, starts: Integers, phases: Integers) -> None:
        self._web, (theirs, their_phases) = web, web.ghost_rows(starts, phases)
        counts = np.diff(starts := np.append(starts, theirs[1:] + phases.size).astype(np.uint32))
        counts *= counts > 1
        places = np.append(0, np.cumsum(counts, dtype=np.int64))
        self.size, self._room = places[web.size], places[-1] + 2
        lent = enumerate(web.ranks.exchange(web.lent(places)))
        self._sources = np.vstack([np.c_[np.full(at.size, rank), at] for rank, at in lent])

        table, stencils = (starts, np.append(phases, their_phases), places), web.stencils
        self._rows = np.repeat(stencils.of_nodes, counts[: web.size])
        self._neighbours = np.empty((self.size, stencils.width), np.uint32)
        _neighbours(web.starts, web.ends, *table, self._neighbours)
        nodes, links, weights = stencils.more
        each = counts[nodes]
        own = phases[spans(starts[nodes], starts[nodes] + each)]
        others = _all_found(*table, np.repeat(web.ends[links], each), own)
        self._more = spans(places[nodes], places[nodes + 1]), others, np.repeat(weights, each)

    def padded(self) -> Array:
        return np.zeros(self._room)

    def product(self, padded: Array, scale: float, diagonal: Coefficient, out: Array) -> None:
        """out = scale K x + diagonal x."""
        web = self._web
        if web.ranks.size > 1:
            web.halo.update(padded[: self.size], padded[self.size : -2], self._sources)
        table = self._rows, self._neighbours.ravel(), web.stencils.weights.ravel()
        _product((0,) * web.stencils.width, *table, scale, diagonal, padded, out)
        _add_more(*self._more, scale, padded, out)

    def times(
        self, x: Coefficient, scale: float, diagonal: Coefficient = 0.0, within: float = 0.0
    ) -> Array:
        """The same product, in a new array. A change of the fields is 0 `within` a phase."""
        padded, out = np.empty(self._room), np.empty(self.size)
        padded[: self.size], padded[-2:] = x, (within, 0.0)
        self.product(padded, scale, diagonal, out)
        return out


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
    """The count of `links` is known as it is compiled, so that their loop unrolls."""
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
    """Where a padded vector has the value of each phase at its node."""
    out = np.full(nodes.size, places[-1] + 1)
    for k in range(nodes.size):
        first, stop = np.int64(starts[nodes[k]]), np.int64(starts[nodes[k] + 1])
        for e in range(first, stop):
            if phases[e] == wanted[k]:
                out[k] = places[-1] if stop - first == 1 else places[nodes[k]] + e - first
    return out


@kernel
def _add_more(
    entries: Indices, others: Indices, weights: Array, scale: float, x: Array, out: Array
) -> None:
    for k in range(entries.size):
        out[entries[k]] += scale * weights[k] * (x[entries[k]] - x[others[k]])
