"""The nodes of a box that solids cut: their numbers, their owners and their integrals.

Each corner of an open cell is a node. The nodes are numbered in the lattice's order, and the ranks
take equal counts of them, and so each a slab. A cell goes with its lowest corner. A rank cuts all
the cells around its nodes, so it needs no other's integrals.
"""

import functools

from mpi4py import MPI

import numpy as np
from dolfinx import common

from fe_nlac.fem.mesh import cut_weights
from fe_nlac.fem.mesh.macro_element import MacroElement
from fe_nlac.fem.quadrature import QuadratureRule
from fe_nlac.geometry.cut_cells import CutGrid, any_corner
from fe_nlac.geometry.marching_simplices import lattice
from fe_nlac.runtime.compiled import Array, Flags, Indices, Integers, kernel
from fe_nlac.runtime.parallel import Ranks

# The share of a whole cell's weights that a cut one has at least. The far node of a sliver then
# follows its neighbours, where it would have no mass and no stiffness. It moves a wall as far.
_LEAST_SHARE = 1e-4


def even_share(count: int, ranks: Ranks) -> range:
    """Return this rank's share of so many planes."""
    return range(count * ranks.rank // ranks.size, count * (ranks.rank + 1) // ranks.size)


class CutNodes:
    """The `Numbering` of a `CutGrid`. `mixing` is that of the sharp method's stiffness.

    The *window* is the lattice of this rank's planes, with a layer around it on every side.
    """

    def __init__(
        self, comm: MPI.Comm, macro: MacroElement, grid: CutGrid, axisymmetric: bool, mixing: float
    ) -> None:
        self.macro, self._comm, self._grid, self._exactness = macro, comm, grid, 6 * mixing
        self._shape = grid.counts + ~np.isin(range(grid.axes), grid.periodic)
        ranks, own = Ranks(comm), even_share(self._shape[-1], Ranks(comm))
        with ranks.collective_errors():
            counts = self._are_nodes(own).sum(axis=tuple(range(1, grid.axes)), dtype=np.int64)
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
        owners = np.searchsorted(self._firsts, ghosts, "right").astype(np.int32) - 1
        return common.IndexMap(self._comm, self.size, ghosts, owners, 0)

    def vertices(self) -> Indices:
        """Return the owned nodes' places in the lattice, by axis."""
        where = np.column_stack(np.unravel_index(self._owned, self._numbers.shape)[::-1]) - 1
        where[:, -1] += self._planes.start
        return where

    def has_a_cell(self) -> Flags:
        """Flag the owned nodes that are the lowest corner of an open cell."""
        return self._kinds.flat[self._owned] >= 0

    def cells(self) -> Integers:
        """Return the corners of this rank's cells, by their local numbers."""
        return self._local[1]

    def owned_corners(self, cells: Indices) -> Integers:
        """Return the numbers of the corners of cells around this rank's nodes, or −1 if foreign."""
        where = cells[:, None] + lattice(2, self._grid.axes)
        where %= self._shape
        where[..., -1] -= self._planes.start
        is_near = (where[..., -1] >= 0) & (where[..., -1] < len(self._planes))
        numbers = self._numbers[*np.moveaxis(where * is_near[..., None] + 1, -1, 0)[::-1]]
        return np.where(is_near & (numbers >= 0) & (numbers < self.size), numbers, -1)

    def outer_cells(self) -> tuple[Indices, Flags]:
        """Return the open cells around this rank's nodes that lie at a side, and which are cut."""
        kinds, inner = self._kinds[:-1], (slice(1, 1 + n) for n in self._grid.counts[-2::-1])
        kinds = kinds[
            : self._grid.counts[-1] + (self._grid.axes - 1 not in self._grid.periodic), *inner
        ]
        cells, kinds = self._grid.cells_of(kinds >= 0, self._planes.start - 1), kinds[kinds >= 0]
        is_outer = ((cells == 0) | (cells == self._grid.counts - 1)).any(axis=1)
        return cells[is_outer], kinds[is_outer] >= self._whole_kinds

    def moved_masses(self, cells: Indices) -> Array:
        """Return what `with_heavier_slivers` has added to each corner of some cells."""
        known = len(self._cut_cells)
        every, places = self._grid.distinct(np.r_[self._cut_cells, cells])
        found = np.zeros((len(every), self._moved_masses.shape[1]))
        found[places[:known]] = self._moved_masses
        return found[places[known:]]

    def densities(self, for_gradients: bool) -> Array:
        """Return the weights of this rank's cells over those of Simpson's or the nodal rule."""
        weights, volumes = self._weights, self._sides.prod(axis=1, keepdims=True)
        if for_gradients:
            rule = cut_weights.simpson_rule(self._grid.axes)
            table = cut_weights.blended(weights, self._exactness) / rule[1]
        else:
            table = self._masses * 2**self._grid.axes
        return (table / volumes)[self._kinds.flat[self._owned[self.has_a_cell()]]]

    def masses(self, rule: QuadratureRule) -> Array:
        table = np.pad(self._masses, [(0, 1), (0, 0)])
        kinds = self._kinds.ravel()
        each = (table[kinds[self._owned - step], k] for k, step in enumerate(self._steps(2)))
        return sum(each, np.zeros(self.size))

    def stiffness(self, rule: QuadratureRule) -> tuple[Indices, Integers, Array, Array]:
        weights = cut_weights.blended(self._weights, self._exactness)
        matrices, axes = cut_weights.element_matrices(weights, self._sides), self._grid.axes
        corners = lattice(2, axes) @ 3 ** np.arange(axes)
        slots = corners - corners[:, None] + 3**axes // 2
        room = self.size * (3**axes - 1 if self._exactness else 2 * axes)
        rows = (
            np.zeros(self.size + 1, np.int64),
            np.empty(room, self._numbers.dtype),
            np.empty(room),
        )
        steps = self._steps(2), self._steps(3) - self._steps(2)[-1]
        window = self._kinds.ravel(), self._numbers.ravel()
        _fill_rows(
            self._owned, window, steps, slots, matrices, rows, diagonal := np.empty(self.size)
        )
        return rows[0], rows[1][: rows[0][-1]], rows[2][: rows[0][-1]], diagonal

    def _are_nodes(self, planes: range) -> Flags:
        cells = self._grid.open_cells(range(planes.start - 1, planes.stop))
        return any_corner(self._grid.padded(cells, False, (1, 1)))[
            :, *map(slice, self._shape[-2::-1])
        ]

    def _number_the_window(self) -> None:
        """Number the window's nodes from this rank's first. Where there is none, it is far less."""
        planes = range(self._planes.start - 1, self._planes.stop + 1)
        exists = self._are_nodes(planes)
        within = exists.reshape(len(planes), -1).cumsum(axis=1) - 1
        numbers = self._before[np.array(planes) % self._shape[-1], None] + within - self._first
        numbers = numbers.astype(np.int32 if self._firsts[-1] < 2**30 else np.int64)
        none = np.iinfo(numbers.dtype).min
        numbers = np.where(exists, numbers.reshape(exists.shape), none)
        self._numbers = self._grid.padded(numbers, none, (1, 1))
        is_owned = np.pad(((numbers >= 0) & (numbers < self.size))[1:-1], 1)
        self._owned = np.flatnonzero(is_owned)

    def _weigh_the_window(self, axisymmetric: bool) -> None:
        """Give each cell, at its lowest corner in the window, a kind that has its weights."""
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

        self.cut = grid.cut(grid.distinct(grid.cells_of(grid.near_walls(planes), planes.start))[0])
        """The cut cells around this rank's nodes."""
        (cells, groups), self._whole_kinds = grid.distinct(self.cut.parts.cells), len(whole)
        for turn in 0, 1:  # On a periodic axis, the window may have a plane twice.
            where = cells.copy()
            where[:, -1] = (where[:, -1] - planes.start) % grid.counts[-1] + turn * grid.counts[-1]
            held = np.flatnonzero(where[:, -1] < len(planes))
            held = held[kinds[*where[held].T[::-1]] >= 0]
            kinds[*where[held].T[::-1]] = len(whole) + held
        weights = cut_weights.of_whole_cells(grid, every := np.r_[whole, cells], axisymmetric)
        opened = cut_weights.of_simplices(grid, self.cut.parts, groups, axisymmetric)
        weights[len(whole) :] = opened + _LEAST_SHARE * (weights[len(whole) :] - opened)
        self._weights, self._sides = weights, grid.cell_sides(every)
        self._masses = cut_weights.corner_integrals(weights)
        raised = cut_weights.with_heavier_slivers(self._masses[len(whole) :])
        self._cut_cells, self._moved_masses = cells, raised - self._masses[len(whole) :]
        self._masses[len(whole) :] = raised
        kinds = grid.padded(kinds, -1, (1, 1))
        beyond = np.subtract(self._numbers.shape, kinds.shape)
        self._kinds = np.pad(kinds, [(0, n) for n in beyond], constant_values=-1)

    def _steps(self, count: int) -> Indices:
        """Return the offsets in the window of a lattice with `count` a side."""
        return lattice(count, self._grid.axes) @ np.cumprod([1, *self._numbers.shape[:0:-1]])

    @functools.cached_property
    def _local(self) -> tuple[Indices, Integers]:
        """The ghosts' numbers from this rank's first, and each cell's local numbers."""
        numbers = self._numbers.ravel()[self._owned[self.has_a_cell(), None] + self._steps(2)]
        is_foreign = (numbers < 0) | (numbers >= self.size)
        ghosts, places = np.unique(numbers[is_foreign], return_inverse=True)
        numbers[is_foreign] = self.size + places
        return ghosts.astype(np.int64), numbers.astype(np.int32)


@kernel
def _fill_rows(
    owned: Indices,
    window: tuple[Integers, Integers],
    steps: tuple[Indices, Indices],
    slots: Indices,
    matrices: Array,
    rows: tuple[Indices, Integers, Array],
    diagonal: Array,
) -> None:
    """Sum the rows of the element matrices around each node into a stencil, and store that."""
    (kinds, numbers), (corners, neighbours), (starts, columns, values) = window, steps, rows
    stencil, place = np.empty(neighbours.size), 0
    for row in range(owned.size):
        stencil[:] = 0.0
        for own in range(corners.size):
            kind = kinds[owned[row] - corners[own]]
            for other in range(corners.size if kind >= 0 else 0):
                stencil[slots[own, other]] += matrices[kind, own, other]
        diagonal[row], stencil[stencil.size // 2] = stencil[stencil.size // 2], 0.0
        for slot in range(stencil.size):
            if stencil[slot]:
                columns[place], values[place] = (
                    numbers[owned[row] + neighbours[slot]],
                    stencil[slot],
                )
                place += 1
        starts[row + 1] = place
