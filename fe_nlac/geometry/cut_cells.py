"""The cells of a box that solids cut: their open parts and their walls, as simplices.

A wall's crossing of each edge is found by bisection, and marching simplices join those points.
Where the result strays from the true wall, as it does at a sharp edge, the cell is halved along
each axis and cut again. Arrays over the lattice are indexed by z, y and x, and a *plane* is one
layer of them.

An *element* is a connected open part of a cell. A box's cell has one at most, and each vertex one
node. In a scan they may have several, which are their *pieces* and *copies*.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fe_nlac.geometry.marching_simplices import (
    MOST_COMPONENTS,
    cofactors,
    kuhn_edges,
    lattice,
    pattern_rows,
    slots_of_corners,
)
from fe_nlac.geometry.simplices import unit_normals
from fe_nlac.geometry.solids import OPEN, SNAP, Solids
from fe_nlac.runtime.compiled import Array, Flags, Indices, Integers


@dataclass(frozen=True)
class RefinementParameters:
    """How closely the facets follow a wall. `tests/geometry/test_cut_cells.py` has the errors."""

    tolerance: float = 0.02
    """The facets' greatest distance from the wall, in cells.

    A disk of over 12 cells' radius passes unrefined, and a ball of over 19.
    """
    depth: int = 3
    """How often a cell is halved at most. An edge is then bevelled by about a tenth of a cell."""


REFINEMENT = RefinementParameters()
MOST_COPIES = 16
"""A bound on the count of nodes at one vertex."""
# So many cells are cut at a time, which keeps the working arrays near 100 MB.
_BATCH = 2**14


class Simplices(NamedTuple):
    """Simplices within cells."""

    cells: Indices
    """Each simplex's cell, by axis."""
    corners: Array
    """The corners by simplex, corner and axis, from 0 to 1 across that cell."""
    pieces: Integers
    """Each simplex's element, among those of its cell."""

    def facets_on(self, axis: int, end: int) -> "Simplices":
        """Return the facets that lie on the low or the high face of their cells."""
        is_on = self.corners[..., axis] == end
        has = is_on.sum(axis=1) == (axes := self.cells.shape[1])
        found = self.chosen(has)
        return found._replace(corners=found.corners[is_on[has]].reshape(-1, axes, axes))

    def chosen(self, which: Flags) -> "Simplices":
        return Simplices(self.cells[which], self.corners[which], self.pieces[which])


class CutCells(NamedTuple):
    """The open parts of the cells that are cut, and the facets of their walls."""

    parts: Simplices
    walls: Simplices
    solids: Integers
    """The solid of each facet."""
    normals: Array
    """The facets' normals in space, out of the solids."""


class CutGrid:
    """A box of rectangular cells with its solids. `lines` are the vertices' offsets from `low`."""

    has_copies = False
    """Whether the two sides of a thin wall have nodes of their own."""

    def __init__(
        self, low: Array, lines: list[Array], periodic: tuple[int, ...], solids: Solids
    ) -> None:
        self.low, self.lines, self.periodic, self.solids = low, lines, periodic, solids
        self.names = solids.names
        self.axes, self.counts = len(lines), np.array([x.size - 1 for x in lines])
        self.strides: Indices = np.cumprod([1, *self.counts[:-1] + 1])
        """The step of a vertex's number along each axis, with x fastest."""
        # Rounded, so that equal cells have equal sides to the last digit.
        self.sides: list[Array] = [(np.diff(x) / x[1]).round(9) * x[1] for x in lines]
        self.bounds = self.points(np.array([0 * self.counts, self.counts]))
        self._labelled: tuple[range, Integers] | None = None

    def points(self, cells: Indices, places: Array | float = 0.0) -> Array:
        """Return the positions in space of places within cells. Both have their axes last."""
        where = cells + places
        found = np.zeros((*where.shape[:-1], 3))
        for axis, x in enumerate(self.lines):
            found[..., axis] = self.low[axis] + np.interp(where[..., axis], np.arange(x.size), x)
        return found

    def vertices_near(self, points: Array) -> Indices:
        """Return the vertex that is nearest to each point, by axis."""
        middles = (low + (x[1:] + x[:-1]) / 2 for low, x in zip(self.low, self.lines, strict=False))
        return np.transpose([np.searchsorted(x, points[:, a]) for a, x in enumerate(middles)])

    def corners(self, simplices: Simplices) -> Array:
        """Return the positions in space of simplices' corners."""
        return self.points(simplices.cells[:, None], simplices.corners)

    def cell_sides(self, cells: Indices) -> Array:
        return np.column_stack([x[at] for x, at in zip(self.sides, cells.T, strict=True)])

    def element_keys(self, cells: Indices, pieces: Integers | int = 0) -> Indices:
        """Return a number for each of some elements, in the lattice's order."""
        return MOST_COMPONENTS * (cells @ self.strides) + np.asarray(pieces, np.int64)

    def cells_at(self, keys: Indices) -> Indices:
        """Return the cells of the elements with those keys, by axis."""
        return keys[:, None] // MOST_COMPONENTS // self.strides % (self.counts + 1)

    def node_counts(self, planes: range) -> Integers:
        """Count the nodes at each vertex of some planes. A periodic seam has them once."""
        cells = self.open_cells(range(planes.start - 1, planes.stop))
        exists = any_corner(self.padded(cells, False, (1, 1)))
        ends = self.counts + ~np.isin(range(self.axes), self.periodic)
        return exists[:, *map(slice, ends[-2::-1])].view(np.uint8)

    def corner_copies(self, keys: Indices) -> Integers:
        """Return, by element and corner, which of that vertex's nodes it has."""
        return np.zeros((keys.size, 2**self.axes), np.uint8)

    def labels_at(self, vertices: Indices) -> Integers:
        """Return the solid at each of some vertices."""
        return self.solids.labels(self.points(vertices))

    def shift_of(self, name: str) -> Array:
        return self.solids.each[self.names.index(name)].shift

    def labels(self, planes: range) -> Integers:
        """Return the solid at each vertex of some planes.

        Beyond the box they wrap around a periodic axis, and else repeat the last plane.
        """
        known = self._labelled
        if not (known and known[0].start <= planes.start and planes.stop <= known[0].stop):
            along = [*map(np.arange, self.counts[:-1] + 1), self._wrapped(np.array(planes))]
            vertices = np.stack(np.meshgrid(*along[::-1], indexing="ij")[::-1], axis=-1)
            found = self.solids.labels(self.points(vertices).reshape(-1, 3))
            self._labelled = known = planes, found.reshape(vertices.shape[:-1])
        return known[1][planes.start - known[0].start : planes.stop - known[0].start]

    def open_cells(self, planes: range) -> Flags:
        """Flag the cells of some planes that have an open corner. There are none beyond a wall."""
        found = any_corner(self.labels(range(planes.start, planes.stop + 1)) == OPEN)
        layers = self._wrapped(np.array(planes))
        found[(layers < 0) | (layers >= self.counts[-1])] = False
        return found

    def cells_of(self, flags: Flags, first_plane: int) -> Indices:
        """Return the cells that are flagged in an array over planes, by axis."""
        cells = np.argwhere(flags)[:, ::-1]
        cells[:, -1] = self._wrapped(cells[:, -1] + first_plane)
        return cells

    def near_walls(self, planes: range) -> Flags:
        """Flag the open cells of some planes that have a solid corner, or a neighbour with one."""
        near = any_corner(self.labels(range(planes.start - 1, planes.stop + 2)) != OPEN)
        near = any_corner(any_corner(self.padded(near, False, (1, 1))))
        return near & self.open_cells(planes)

    def padded(self, values: np.ndarray, beyond: object, widths: tuple[int, int]) -> np.ndarray:
        """Pad each plane of an array with its periodic images, or else with a value."""
        for axis in range(self.axes - 1):
            each = [widths if a == axis else (0, 0) for a in reversed(range(self.axes))]
            style = {"mode": "wrap"} if axis in self.periodic else {"constant_values": beyond}
            values = np.pad(values, each, **style)
        return values

    def wall_points(self) -> tuple[Array, Integers]:
        """Return the points at which walls cross the edges of the whole box, and their solids."""
        labels, inner, outer = self.labels(range(self.counts[-1] + 1)).T, [], []
        for axis, step in enumerate(np.eye(self.axes, dtype=int)):
            low = np.argwhere(np.diff(labels != OPEN, axis=axis))
            is_first = labels[*low.T, None] != OPEN
            inner.append(low + step * ~is_first)
            outer.append(low + step * is_first)
        start, end = (self.points(np.concatenate(ends)) for ends in (inner, outer))
        shares = self.solids.crossings(start, end, 4 * SNAP)
        return start + shares[:, None] * (end - start), labels[*np.concatenate(inner).T]

    def cut(self, cells: Indices) -> CutCells:
        """Cut open cells. One that no wall enters gives no parts."""
        found, halves = [], lattice(2, self.axes)
        boxes = _Boxes(self, cells, np.zeros_like(cells), 0)
        for depth in range(REFINEMENT.depth + 1):
            cut, is_refined = boxes.cut(may_refine=depth < REFINEMENT.depth)
            found.append(cut)
            lows = (2 * boxes.lows[is_refined, None] + halves).reshape(-1, self.axes)
            boxes = _Boxes(self, boxes.cells[is_refined].repeat(len(halves), 0), lows, depth + 1)
            if not lows.size:
                break
        return joined_cuts(found)

    def cut_in_batches(self, planes: range) -> Iterator[CutCells]:
        """Cut the cells of some planes, each once and in the lattice's order."""
        keys = np.unique(self.element_keys(self.cells_of(self.near_walls(planes), planes.start)))
        for first in range(0, max(keys.size, 1), _BATCH):
            yield self.cut(self.cells_at(keys[first : first + _BATCH]))

    def cut_all(self) -> CutCells:
        """Cut the whole box."""
        return joined_cuts(self.cut_in_batches(range(self.counts[-1])))

    def _wrapped(self, planes: Indices) -> Indices:
        return planes % self.counts[-1] if self.axes - 1 in self.periodic else planes


def any_corner(flags: Flags) -> Flags:
    """Flag each cell of a lattice that has a flagged corner."""
    for _ in range(flags.ndim):
        flags = np.moveaxis(flags[1:] | flags[:-1], 0, -1)
    return flags


def joined(each: Iterable[Simplices]) -> Simplices:
    return Simplices(*map(np.concatenate, zip(*each, strict=True)))


def joined_cuts(each: Iterable[CutCells]) -> CutCells:
    parts, walls, *others = zip(*each, strict=True)
    return CutCells(joined(parts), joined(walls), *map(np.concatenate, others))


class _Boxes:
    """Boxes within cells that have been halved `depth` times. `lows` count in such boxes."""

    def __init__(self, grid: CutGrid, cells: Indices, lows: Indices, depth: int) -> None:
        self._grid, self.cells, self.lows, self._side = grid, cells, lows, 0.5**depth
        self._slots = lattice(3, grid.axes)

    def cut(self, may_refine: bool) -> tuple[CutCells, Flags]:
        """Return the cut of the boxes that are resolved, and flags for the others."""
        axes, count = self._grid.axes, len(self.cells)
        labels = self._labels(np.arange(count), slots_of_corners(axes), True)
        codes = (labels != OPEN) @ (1 << np.arange(2**axes))
        places = self._places(labels != OPEN)
        owners, slots = pattern_rows(axes, codes, "walls")
        sides = pattern_rows(axes, codes, "sides")[1]
        facets = places[owners[:, None], slots]
        normals = cofactors(facets[:, 1:] - facets[:, :1]) * sides[:, :1]
        exists = np.linalg.norm(normals, axis=1) > SNAP**2 * self._side ** (axes - 1)
        owners, sides = owners[exists], sides[exists]
        facets, normals = facets[exists], normals[exists]
        offsets = REFINEMENT.tolerance * unit_normals(normals)
        behind, ahead = (
            self._grid.solids.labels(self._grid.points(self.cells[owners], x), False)
            for x in (facets.mean(axis=1) - offsets, facets.mean(axis=1) + offsets)
        )
        is_refined = np.zeros(count, bool)
        if may_refine:
            is_refined[owners[(behind == OPEN) | (ahead != OPEN)]] = True
            # Where two solids meet, and where an edge enters between open corners.
            last = labels.max(axis=1, keepdims=True)
            is_refined |= ((labels != OPEN) & (labels != last)).any(axis=1)
            between = np.flatnonzero((self._slots == 1).any(axis=1))
            clear = np.flatnonzero(codes == 0)
            is_refined[clear] = (self._labels(clear, between, False) != OPEN).any(axis=1)
            is_refined &= (labels == OPEN).any(axis=1)
        solids = np.where(behind == OPEN, labels[owners, sides[:, 1]], behind)
        cells, kept = self.cells[owners], ~is_refined[owners]
        normals = np.pad(
            unit_normals(normals / self._grid.cell_sides(cells)), [(0, 0), (0, 3 - axes)]
        )
        walls = (
            Simplices(cells, facets, np.zeros(len(cells), np.uint8)).chosen(kept),
            solids[kept],
            normals[kept],
        )

        owners, slots = pattern_rows(axes, codes, "parts")
        kept = ~is_refined[owners] & ((codes[owners] > 0) | (self._side < 1))
        owners, slots = owners[kept], slots[kept]
        parts = Simplices(
            self.cells[owners], places[owners[:, None], slots], np.zeros(owners.size, np.uint8)
        )
        edges = parts.corners[:, 1:] - parts.corners[:, :1]
        volumes = abs((cofactors(edges[:, 1:]) * edges[:, 0]).sum(axis=1))
        return CutCells(
            parts.chosen(volumes > 0.1 * SNAP**axes * self._side**axes), *walls
        ), is_refined

    def _labels(self, boxes: Indices, slots: Indices, is_dilated: bool) -> Integers:
        """Return the solid at some slots of some boxes."""
        every = boxes.repeat(slots.size), np.tile(slots, boxes.size)

        def labels(first: Indices) -> Integers:
            return self._grid.solids.labels(
                self._points(every[0][first], every[1][first]), is_dilated
            )

        return self._once(*every, labels).reshape(boxes.size, slots.size)

    def _places(self, is_solid: Flags) -> Array:
        """Return each slot's place in its cell. An edge's is where the wall crosses it."""
        corners, edges = slots_of_corners(self._grid.axes), kuhn_edges(self._grid.axes)
        boxes, crossed = np.nonzero(is_solid[:, edges[:, 0]] != is_solid[:, edges[:, 1]])
        ends = edges[crossed]
        inner, outer = corners[np.where(is_solid[boxes, ends[:, 0], None], ends, ends[:, ::-1])].T

        def crossings(first: Indices) -> Array:
            start, end = (self._points(boxes[first], slots[first]) for slots in (inner, outer))
            return self._grid.solids.crossings(start, end, 4 * SNAP / self._side)

        shares = self._once(boxes, middles := (inner + outer) // 2, crossings)
        shares = shares.clip(max=1 - SNAP)
        places = (self.lows[:, None] + self._slots / 2) * self._side
        start, end = places[boxes, inner], places[boxes, outer]
        places[boxes, middles] = start + shares[:, None] * (end - start)
        return places

    def _points(self, boxes: Indices, slots: Indices) -> Array:
        places = (self.lows[boxes] + self._slots[slots] / 2) * self._side
        return self._grid.points(self.cells[boxes], places)

    def _once(
        self, boxes: Indices, slots: Indices, evaluate: Callable[[Indices], np.ndarray]
    ) -> np.ndarray:
        """Evaluate once at each slot that boxes share. `evaluate` takes the first of each."""
        fineness = round(2 / self._side)
        where = fineness * self.cells[boxes] + 2 * self.lows[boxes] + self._slots[slots]
        keys = np.ravel_multi_index(tuple(where.T), fineness * self._grid.counts + 1)
        _, first, others = np.unique(keys, return_index=True, return_inverse=True)
        return evaluate(first)[others]
