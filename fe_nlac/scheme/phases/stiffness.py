"""The stiffness matrix K on a band: each phase's part of it, with zeros beyond the band's edge."""

import numpy as np

from fe_nlac.runtime.compiled import Array, Coefficient, Indices, Integers, at, kernel
from fe_nlac.scheme.phases.web import Web, spans


class BandStiffness:
    """Its vectors are *padded*: the entries, then those of the ghosts, then a 0. Collective."""

    def __init__(self, web: Web, starts: Integers, phases: Integers) -> None:
        self._web, self.size, lent = web, phases.size, web.lent(starts)
        theirs, their_phases = web.ghost_rows(starts, phases)
        self._lent, self._counts = np.concatenate(lent), [entries.size for entries in lent]
        self._due, self._room = web.ranks.exchange(self._counts), phases.size + theirs[-1] + 1
        table = (
            np.append(starts, theirs[1:] + self.size).astype(np.uint32),
            np.append(phases, their_phases),
        )
        self._rows = np.repeat(web.stencils.of_nodes, np.diff(starts))
        self._neighbours = np.empty((self.size, web.stencils.width), np.uint32)
        _neighbours(web.starts, web.ends, *table, self._neighbours)
        nodes, links, weights = web.stencils.more
        entries, counts = spans(starts[nodes], starts[nodes + 1]), np.diff(starts)[nodes]
        others = _found(*table, np.repeat(web.ends[links], counts), phases[entries])
        self._more = entries, others, np.repeat(weights, counts)

    def padded(self) -> Array:
        return np.zeros(self._room)

    def product(self, padded: Array, scale: float, diagonal: Coefficient, out: Array) -> float:
        """out = scale K x + diagonal x. Returns this rank's xᵀ out."""
        web = self._web
        if web.ranks.size > 1:
            ghosts = padded[self.size : -1]
            web.ranks.exchange_values(padded[self._lent], self._counts, ghosts, self._due)
        table = self._rows, self._neighbours.ravel(), web.stencils.weights.ravel()
        whole = _product((0,) * web.stencils.width, *table, scale, diagonal, padded, out)
        return whole + _add_more(*self._more, scale, padded, out)

    def times(self, x: Array, scale: float, diagonal: Coefficient = 0.0) -> Array:
        """The same product, in a new array."""
        padded, out = np.empty(self._room), np.empty(self.size)
        padded[: self.size], padded[-1] = x, 0.0
        self.product(padded, scale, diagonal, out)
        return out


@kernel
def _neighbours(
    rows: Integers, ends: Integers, starts: Integers, phases: Integers, out: Integers
) -> None:
    """Where the other node lacks the phase, it is the place after the last, which holds a 0."""
    for node in range(rows.size - 1):
        first, last = starts[node], starts[node + 1]
        for k in range(out.shape[1]):
            end = ends[rows[node] + k] if rows[node] + k < rows[node + 1] else node
            other, stop = np.int64(starts[end]), np.int64(starts[end + 1])
            for e in range(first, last):
                while other < stop and phases[other] < phases[e]:
                    other += 1
                out[e, k] = other if other < stop and phases[other] == phases[e] else phases.size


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
) -> float:
    """The count of `links` is known as it is compiled, so that their loop unrolls."""
    whole, width = 0.0, np.uint64(len(links))
    for e in range(np.uint64(out.size)):
        own, flux, row = x[e], 0.0, np.uint64(rows[e]) * width
        for k in range(len(links)):
            flux += weights[row + np.uint64(k)] * (own - x[neighbours[e * width + np.uint64(k)]])
        out[e] = scale * flux + at(diagonal, e) * own
        whole += own * out[e]
    return whole


@kernel
def _found(starts: Integers, phases: Integers, nodes: Integers, wanted: Integers) -> Indices:
    out = np.full(nodes.size, phases.size)
    for k in range(nodes.size):
        for e in range(starts[nodes[k]], starts[nodes[k] + 1]):
            out[k] = e if phases[e] == wanted[k] else out[k]
    return out


@kernel
def _add_more(
    entries: Indices, others: Indices, weights: Array, scale: float, x: Array, out: Array
) -> float:
    whole = 0.0
    for k in range(entries.size):
        flux = scale * weights[k] * (x[entries[k]] - x[others[k]])
        out[entries[k]] += flux
        whole += flux * x[entries[k]]
    return whole
