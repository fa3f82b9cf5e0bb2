"""The nodes of a box that solids cut: their numbers, their owners and their integrals.

Each corner of an element is a node. The nodes are numbered in the lattice's order, and the ranks
take equal counts of them, and so each a slab. An element goes with the first node of its lowest
vertex. A rank cuts all the cells around its nodes, so it needs no other's integrals.
"""

import functools

from mpi4py import MPI

import numpy as np
from dolfinx import common

from fe_nlac.fem.mesh import cut_weights
from fe_nlac.fem.mesh.cut_integrals import CutIntegrals
from fe_nlac.fem.mesh.macro_element import MacroElement
from fe_nlac.fem.mesh.structured import contiguous_index_map
from fe_nlac.fem.quadrature import QuadratureRule
from fe_nlac.geometry.cut_cells import MOST_COPIES, CutGrid
from fe_nlac.geometry.marching_simplices import MOST_COMPONENTS, lattice
from fe_nlac.runtime.compiled import Array, Indices, Integers, kernel
from fe_nlac.runtime.parallel import Ranks

# The least weights of a cut cell, over a whole cell's. Without this floor, the far node of a sliver
# would have no mass and no stiffness. It moves a wall by the same share of a cell.
_LEAST_SHARE = 1e-4


class CutNodes:
    """The `Numbering` of a `CutGrid`. `mixing` is that of the sharp method's stiffness.

    The *window* is the lattice of this rank's planes, with a layer around it on every side. An
    element's *kind* is its row in the tables of weights. The kinds of one cell follow one another.
    """

    def __init__(
        self, comm: MPI.Comm, macro: MacroElement, grid: CutGrid, axisymmetric: bool, mixing: float
    ) -> None:
        self.macro, self._comm, self._grid, self._exactness = macro, comm, grid, 6 * mixing
        self._shape = grid.counts + ~np.isin(range(grid.axes), grid.periodic)
        ranks, across = Ranks(comm), tuple(range(1, grid.axes))
        with ranks.collective_errors():
            counts = grid.node_counts(ranks.share_of(self._shape[-1])).sum(across, dtype=np.int64)
        self._before = np.cumsum(np.concatenate([[0], *ranks.allgather(counts)]))
        self._firsts = self._before[-1] * np.arange(ranks.size + 1) // ranks.size
        self._first, end = map(int, self._firsts[ranks.rank : ranks.rank + 2])
        self.size = end - self._first
        lowest, highest = np.searchsorted(self._before[:-1], [self._first, end - 1], "right") - 1
        self._planes = range(lowest, max(lowest, highest) + 1)
        with ranks.collective_errors():
            self._number_the_window()
            self._weigh_the_window(axisymmetric)

    @functools.cached_property
    def index_map(self) -> common.IndexMap:
        ghosts = self._local[0] + self._first
        return contiguous_index_map(self._comm, self._firsts, ghosts)

    def vertices(self) -> Indices:
        """Return the owned nodes' places in the lattice, by axis."""
        return self._in_the_lattice(self._owned)

    def elements(self) -> tuple[Indices, Integers]:
        """Return the cells of this rank's elements, and the copies at their corners."""
        places, kinds = self._elements
        return self._in_the_lattice(places), self._corner_copies[kinds]

    def cells(self) -> Integers:
        """Return the corners of this rank's elements, by their local numbers."""
        return self._local[1]

    def owned_corners(self, keys: Indices) -> Integers:
        """Return the numbers of the corners of elements near this rank, or −1 if foreign."""
        where = self._grid.cells_at(keys)[:, None] + lattice(2, self._grid.axes)
        where %= self._shape
        where[..., -1] -= self._planes.start
        is_near = (where[..., -1] >= 0) & (where[..., -1] < len(self._planes))
        numbers = self._numbers[*np.moveaxis(where * is_near[..., None] + 1, -1, 0)[::-1]]
        numbers += self._grid.corner_copies(keys)
        return np.where(is_near & (numbers >= 0) & (numbers < self.size), numbers, -1)

    def whole_outer_cells(self) -> Indices:
        """Return the cells around this rank's nodes that lie at a side, and are wholly open."""
        kinds, inner = self._kinds[:-1], (slice(1, 1 + n) for n in self._grid.counts[-2::-1])
        kinds = kinds[
            : self._grid.counts[-1] + (self._grid.axes - 1 not in self._grid.periodic), *inner
        ]
        is_whole = (kinds >= 0) & (kinds < self._whole_kinds)
        cells = self._grid.cells_of(is_whole, self._planes.start - 1)
        return cells[((cells == 0) | (cells == self._grid.counts - 1)).any(axis=1)]

    def moved_masses(self, keys: Indices) -> Array:
        """Return what `with_heavier_slivers` has added to each corner of some elements."""
        found, places = np.zeros((keys.size, 2**self._grid.axes)), self._cut_keys.searchsorted(keys)
        is_cut = places < self._cut_keys.searchsorted(keys, "right")
        found[is_cut] = self._moved_masses[places[is_cut]]
        return found

    def densities(self, for_gradients: bool) -> Array:
        """Return the weights of this rank's elements over those of Simpson's or the nodal rule."""
        weights, volumes = self._weights, self._sides.prod(axis=1, keepdims=True)
        if for_gradients:
            rule = cut_weights.simpson_rule(self._grid.axes)
            table = cut_weights.blended(weights, self._exactness) / rule[1]
        else:
            table = self._masses * 2**self._grid.axes
        return (table / volumes)[self._elements[1]]

    def masses(self, rule: QuadratureRule) -> Array:
        found, tables = np.zeros(self.size), (self._piece_counts, self._corner_copies)
        nodes = self._owned, self.copies
        _sum_masses(nodes, self._kinds.ravel(), self._steps(2), tables, self._masses, found)
        return found

    def stiffness(self, rule: QuadratureRule) -> tuple[Indices, Integers, Array, Array]:
        weights = cut_weights.blended(self._weights, self._exactness)
        matrices, axes = cut_weights.element_matrices(weights, self._sides), self._grid.axes
        corners = lattice(2, axes) @ 3 ** np.arange(axes)
        slots = corners - corners[:, None] + 3**axes // 2
        room = self.size * (3**axes - 1 if self._exactness else 2 * axes)
        room += 2**axes * np.count_nonzero(self._corner_copies)
        rows = (
            np.zeros(self.size + 1, np.int64),
            np.empty(room, self._numbers.dtype),
            np.empty(room),
        )
        steps = self._steps(2), self._steps(3) - self._steps(2)[-1], slots
        window, nodes = (self._kinds.ravel(), self._numbers.ravel()), (self._owned, self.copies)
        tables, diagonal = (self._piece_counts, self._corner_copies), np.empty(self.size)
        _fill_rows(nodes, window, steps, tables, matrices, rows, diagonal)
        return rows[0], rows[1][: rows[0][-1]], rows[2][: rows[0][-1]], diagonal

    def _in_the_lattice(self, places: Indices) -> Indices:
        where = np.column_stack(np.unravel_index(places, self._numbers.shape)[::-1]) - 1
        where[:, -1] += self._planes.start
        return where

    def _number_the_window(self) -> None:
        """Give each vertex its first node's number, counted from this rank's first node.

        A vertex that has no node gets the least integer.
        """
        planes = range(self._planes.start - 1, self._planes.stop + 1)
        counts = self._grid.node_counts(planes)
        kind = np.int32 if self._firsts[-1] < 2**30 else np.int64
        numbers: np.ndarray = counts.reshape(len(planes), -1).cumsum(axis=1, dtype=kind)
        numbers += self._before[np.array(planes) % self._shape[-1], None] - self._first
        numbers, none = numbers.reshape(counts.shape) - counts, np.iinfo(kind).min
        self._numbers = self._grid.padded(np.where(counts, numbers, none), none, (1, 1))
        inner = np.pad(counts[1:-1], 1).ravel()
        used, skipped = np.flatnonzero(inner), self._first - self._before[self._planes.start]
        self._owned = used.repeat(inner[used])[skipped : skipped + self.size]
        self.copies = (np.arange(self.size) - self._numbers.flat[self._owned]).astype(np.uint8)
        """For each owned node, which of its vertex's nodes it is."""

    def _weigh_the_window(self, axisymmetric: bool) -> None:
        """Give each cell, at its lowest corner in the window, the kind of its first element."""
        grid, planes = self._grid, range(self._planes.start - 1, self._planes.stop)
        layers = np.array(planes) % grid.counts[-1]
        # Whole cells differ only in their sides, and about an axis in their radius.
        traits = [
            np.arange(x.size) if axisymmetric and not a else x for a, x in enumerate(grid.sides)
        ]
        firsts, classes = zip(*(np.unique(x, True, True)[1:] for x in traits), strict=True)
        whole = np.stack(np.meshgrid(*firsts[::-1], indexing="ij")[::-1], -1).reshape(-1, grid.axes)
        along = np.ix_(classes[-1][layers], *classes[-2::-1])
        kinds = np.array(np.ravel_multi_index(along, [*map(len, firsts[::-1])]), np.int32)
        kinds[~grid.open_cells(planes)] = -1

        self.cut = cut = CutIntegrals.of(grid, planes, axisymmetric)
        """The integrals of the cut cells around this rank's nodes."""
        cells, self._whole_kinds = grid.cells_at(cut.keys), len(whole)
        leaders, counts = np.unique(cut.keys // MOST_COMPONENTS, True, return_counts=True)[1:]
        for turn in 0, 1:  # On a periodic axis, the window may have a plane twice.
            where = cells[leaders]
            where[:, -1] = (where[:, -1] - planes.start) % grid.counts[-1] + turn * grid.counts[-1]
            held = np.flatnonzero(where[:, -1] < len(planes))
            held = held[kinds[*where[held].T[::-1]] >= 0]
            kinds[*where[held].T[::-1]] = len(whole) + leaders[held]
        self._piece_counts = np.ones(len(whole) + len(cells), np.uint8)
        self._piece_counts[len(whole) + leaders] = counts
        self._corner_copies = np.pad(grid.corner_copies(cut.keys), [(len(whole), 0), (0, 0)])
        weights = cut_weights.of_whole_cells(grid, every := np.r_[whole, cells], axisymmetric)
        weights[len(whole) :] = cut.weights + _LEAST_SHARE * (weights[len(whole) :] - cut.weights)
        self._weights, self._sides = weights, grid.cell_sides(every)
        self._masses = cut_weights.corner_integrals(weights)
        raised = cut_weights.with_heavier_slivers(self._masses[len(whole) :])
        self._cut_keys, self._moved_masses = cut.keys, raised - self._masses[len(whole) :]
        self._masses[len(whole) :] = raised
        kinds = grid.padded(kinds, -1, (1, 1))
        beyond = np.subtract(self._numbers.shape, kinds.shape)
        self._kinds = np.pad(kinds, [(0, n) for n in beyond], constant_values=-1)

    def _steps(self, count: int) -> Indices:
        """Return the offsets in the window of a lattice with `count` a side."""
        return lattice(count, self._grid.axes) @ np.cumprod([1, *self._numbers.shape[:0:-1]])

    @functools.cached_property
    def _elements(self) -> tuple[Indices, Integers]:
        """This rank's elements: their places in the window, and their kinds."""
        places = self._owned[(self.copies == 0) & (self._kinds.flat[self._owned] >= 0)]
        counts = self._piece_counts[kinds := self._kinds.flat[places]].astype(int)
        pieces = np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)
        return places.repeat(counts), kinds.repeat(counts) + pieces

    @functools.cached_property
    def _local(self) -> tuple[Indices, Integers]:
        """The ghosts' numbers from this rank's first, and each element's local numbers."""
        lowest, kinds = self._elements
        numbers = self._numbers.ravel()[lowest[:, None] + self._steps(2)]
        numbers += self._corner_copies[kinds]
        is_foreign = (numbers < 0) | (numbers >= self.size)
        ghosts, places = np.unique(numbers[is_foreign], return_inverse=True)
        numbers[is_foreign] = self.size + places
        return ghosts.astype(np.int64), numbers.astype(np.int32)


@kernel
def _sum_masses(
    nodes: tuple[Indices, Integers],
    kinds: Integers,
    corners: Indices,
    tables: tuple[Integers, Integers],
    masses: Array,
    out: Array,
) -> None:
    (owned, own_copies), (counts, copies) = nodes, tables
    for row in range(owned.size):
        for own in range(corners.size):
            first = kinds[owned[row] - corners[own]]
            for kind in range(first, first + counts[first] * (first >= 0)):
                out[row] += masses[kind, own] * (copies[kind, own] == own_copies[row])


@kernel
def _fill_rows(
    nodes: tuple[Indices, Integers],
    window: tuple[Integers, Integers],
    steps: tuple[Indices, Indices, Indices],
    tables: tuple[Integers, Integers],
    matrices: Array,
    rows: tuple[Indices, Integers, Array],
    diagonal: Array,
) -> None:
    """Sum the rows of the element matrices around each node into a stencil, and store that."""
    (owned, own_copies), (kinds, numbers), (counts, copies) = nodes, window, tables
    (corners, neighbours, slots), (starts, columns, values) = steps, rows
    stencil, place, middle = np.zeros((MOST_COPIES, neighbours.size)), 0, neighbours.size // 2
    for row in range(owned.size):
        last = 0
        for own in range(corners.size):
            first = kinds[owned[row] - corners[own]]
            for kind in range(first, first + counts[first] * (first >= 0)):
                for other in range(corners.size * (copies[kind, own] == own_copies[row])):
                    stencil[copies[kind, other], slots[own, other]] += matrices[kind, own, other]
                    last = max(last, int(copies[kind, other]))
        diagonal[row], stencil[own_copies[row], middle] = stencil[own_copies[row], middle], 0.0
        for slot in range(neighbours.size):
            for copy in range(last + 1):
                if stencil[copy, slot]:
                    columns[place] = numbers[owned[row] + neighbours[slot]] + copy
                    values[place], stencil[copy, slot] = stencil[copy, slot], 0.0
                    place += 1
        starts[row + 1] = place
