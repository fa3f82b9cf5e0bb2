"""A scan as a solid of cut cells, in which the pores are connected just as its voxels are.

The grid's vertices lie at the voxels' centres, and the smoothed wall crosses the edges between
them. A wall may be one vertex thick, so its two sides must not share that node. As in the virtual
node method (Molino, Bao and Fedkiw, 2004), a cell has an element for each set of open corners that
its edges join. A vertex has a node for each such set in the *block* of 27 vertices around it.
"""

import math
from typing import NamedTuple

import numpy as np

from fe_nlac.geometry import smoothing
from fe_nlac.geometry.cut_cells import CutCells, CutGrid, Simplices, any_corner
from fe_nlac.geometry.extent import uneven_line
from fe_nlac.geometry.marching_simplices import (
    MOST_COMPONENTS,
    cofactors,
    corner_components,
    kuhn_edges,
    lattice,
    pattern_rows,
    slots_of_corners,
)
from fe_nlac.geometry.scans import Scan
from fe_nlac.geometry.simplices import unit_normals
from fe_nlac.geometry.slabs import VoxelValues, whole
from fe_nlac.geometry.solids import OPEN, Solids
from fe_nlac.runtime.compiled import Array, Flags, Indices, Integers, kernel

# The planes that are prepared beyond those asked for, since a rank's requests differ by a few.
_MARGIN = 4
# A block has a bit for each vertex, with x fastest. These have a neighbour above along x and y.
_CENTRE, _FULL = 1 << 13, 2**27 - 1
_BELOW_X, _BELOW_Y = 0o333333333, 0o077077077
# The steps of false position on a diagonal, where the level is not linear. Each gains a digit.
_ROOT_STEPS = 4
# The |level| below which a vertex between the centres is on the wall, as it can be on a flat one.
_ON_THE_WALL = 1e-4


class _Axis(NamedTuple):
    """Where the vertices along one axis lie among the voxels' centres."""

    places: Array
    snapped: Array
    """The places, with the vertex that is nearest to each voxel's centre moved onto it."""


class _Window(NamedTuple):
    """The vertices of some planes."""

    planes: range
    levels: smoothing.Levels
    labels: Integers
    blocks: Integers
    counts: Integers


class ScanGrid(CutGrid):
    """The cut grid of a scan, whose cells are cubes of that `side`."""

    has_copies = True

    def __init__(self, scan: Scan, side: float) -> None:
        lines = [_line(n, voxel, side) for n, voxel in zip(scan.counts, scan.sides, strict=True)]
        super().__init__(scan.bounds()[0], lines, (), Solids({}))
        self.scan, self.names = scan, scan.names
        each = zip(lines, scan.sides, scan.counts, strict=True)
        self._axes = [_axis(x / voxel - 0.5, count) for x, voxel, count in each]
        self._known: _Window | None = None

    def levels(self, planes: range) -> smoothing.Levels:
        """Return a level at each vertex of some planes, which is positive in the pores."""
        return self._window(planes).levels

    def labels(self, planes: range) -> Integers:
        return self._window(planes).labels

    def labels_at(self, vertices: Indices) -> Integers:
        window, where = self._around(vertices)
        return window.labels[where]

    def shift_of(self, name: str) -> Array:
        return np.zeros(3)

    def near_walls(self, planes: range) -> Flags:
        is_solid = self.labels(range(planes.start, planes.stop + 1)) != OPEN
        return any_corner(is_solid) & self.open_cells(planes)

    def node_counts(self, planes: range) -> Integers:
        counts, layers = self._window(planes).counts.copy(), np.array(planes, int)
        counts[(layers < 0) | (layers > self.counts[-1])] = 0
        return counts

    def corner_copies(self, keys: Indices) -> Integers:
        corners = lattice(2, self.axes)
        window, where = self._around(self.cells_at(keys)[:, None] + corners)
        found = np.zeros((keys.size, len(corners)), np.uint8)
        elements, corner = np.nonzero(window.counts[where] > 1)
        where = tuple(x[elements] for x in where)
        masks = corner_components()[0][
            _code(window.labels[where] == OPEN), keys[elements] % MOST_COMPONENTS
        ]
        seeds = corners[np.log2(masks.astype(float)).astype(int)] - corners[corner]
        blocks = window.blocks[where][np.arange(corner.size), corner]
        found[elements, corner] = _copies_that_hold(blocks, _bit_of(seeds))
        return found

    def cut(self, cells: Indices) -> CutCells:
        axes, corners = self.axes, lattice(2, self.axes)
        window, where = self._around(cells[:, None] + corners)
        masks = corner_components()[0][_code(window.labels[where] == OPEN)]
        owners, pieces = np.nonzero(masks * (masks != 2 ** len(corners) - 1))
        masks, cells, labels = masks[owners, pieces], cells[owners], window.labels[where][owners]
        # For one piece of a cell, the corners of the others are solid.
        is_open = masks[:, None] >> np.arange(len(corners)) & 1 > 0
        places = _slot_places(
            abs(window.levels[where][owners].astype(float)) * np.where(is_open, 1.0, -1.0)
        )
        codes, pieces = _code(~is_open), pieces.astype(np.uint8)

        def simplices(table: str) -> tuple[Indices, Simplices]:
            own, slots = pattern_rows(axes, codes, table)
            return own, Simplices(cells[own], places[own[:, None], slots], pieces[own])

        (own, walls), sides = simplices("walls"), pattern_rows(axes, codes, "sides")[1]
        normals = cofactors(walls.corners[:, 1:] - walls.corners[:, :1]) * sides[:, :1]
        normals = np.pad(
            unit_normals(normals / self.cell_sides(walls.cells)), [(0, 0), (0, 3 - axes)]
        )
        solids = labels[own, sides[:, 1]]
        solids = np.where(solids == OPEN, labels.max(axis=1)[own], solids)
        return CutCells(simplices("parts")[1], walls, solids, normals)

    def at_nodes(self, values: VoxelValues, vertices: Indices, copies: Integers) -> Array:
        """Average a value for each voxel to some nodes, over the nearest of their open vertices."""
        if not len(vertices):
            return np.empty(0)
        planes = range(vertices[:, -1].min() - 1, vertices[:, -1].max() + 2)
        axes, first, solids = self._voxels_near(planes, 0)
        crop = *whole(solids.shape[:0:-1]), slice(first, first + len(solids))
        is_open = (solids == OPEN).astype(np.float32)
        sums, weights = (
            _interpolated(x, [axis.snapped for axis in axes])
            for x in (is_open * values(crop).T.astype(np.float32), is_open)
        )
        known = np.pad(sums / weights.clip(1e-6), [(0, 0), *[(1, 1)] * (self.axes - 1)], "edge")
        window, where = self._around(vertices)
        blocks, found = _blocks_of_copies(window.blocks[where], copies), np.zeros((2, len(copies)))
        places = vertices + np.append(np.ones(self.axes - 1, int), -planes.start)
        steps, is_left = lattice(3, self.axes) - 1, np.ones(len(copies), bool)
        for distance in range(self.axes + 1):
            for step in steps[abs(steps).sum(axis=1) == distance]:
                has = np.flatnonzero(is_left & (blocks >> _bit_of(step) & 1 > 0))
                found[0, has] += known[*(places[has] + step).T[::-1]]
                found[1, has] += 1
            is_left = found[1] == 0
        return found[0] / found[1]

    def _around(self, vertices: Indices) -> tuple[_Window, tuple[Indices, ...]]:
        """Return a window that holds some vertices, and their index in it."""
        along = vertices[..., -1]
        known = self._known.planes.start if self._known else 0
        first, last = (along.min(), along.max()) if along.size else (known, known)
        across = np.moveaxis(vertices, -1, 0)[-2::-1]
        return self._window(range(first, last + 1)), (along - first, *across)

    def _window(self, planes: range) -> _Window:
        """Return the vertices of some planes. Beyond the box, they repeat its last plane."""
        known = self._known
        if not (known and known.planes.start <= planes.start and planes.stop <= known.planes.stop):
            self._known = known = None  # Its memory is freed first.
            wider = range(planes.start - _MARGIN, planes.stop + _MARGIN)
            levels, labels = self._levels_and_labels(range(wider.start - 1, wider.stop + 1))
            blocks = _blocks(labels == OPEN)
            counts = _count_copies(blocks.ravel()).reshape(blocks.shape)
            self._known = known = _Window(wider, levels[1:-1], labels[1:-1], blocks, counts)
        held = slice(planes.start - known.planes.start, planes.stop - known.planes.start)
        _, levels, labels, blocks, counts = known
        return _Window(planes, levels[held], labels[held], blocks[held], counts[held])

    def _voxels_near(self, planes: range, halo: int) -> tuple[list[_Axis], int, Integers]:
        """Read the voxels around some planes. The axes returned count from the first plane read."""
        along = _Axis(*(x.take(planes, mode="clip") for x in self._axes[-1]))
        ends = np.array(along)
        first, solids = self.scan.around(range(int(ends.min()), math.ceil(ends.max()) + 1), halo)
        return [*self._axes[:-1], _Axis(*(x - first for x in along))], first, solids

    def _levels_and_labels(self, planes: range) -> tuple[smoothing.Levels, Integers]:
        """Interpolate the smooth level, but keep the connections that the voxels have."""
        axes, _, solids = self._voxels_near(planes, smoothing.reach())
        levels = _interpolated(smoothing.smooth_levels(solids == OPEN), [a.places for a in axes])
        ends = [(np.floor(a.snapped).astype(int), np.ceil(a.snapped).astype(int)) for a in axes]
        if all(np.array_equal(*pair) for pair in ends):  # Each vertex is a voxel.
            labels = solids[np.ix_(*(low for low, _ in ends[::-1]))]
        else:
            labels = _labels_between(solids, axes, ends, levels > _ON_THE_WALL)
        margin = np.float32(smoothing.SMOOTH.margin)
        return np.where(labels == OPEN, levels.clip(margin), levels.clip(max=-1e-5)), labels


def _line(count: int, voxel: float, side: float) -> Array:
    """Return the vertices along one axis. Between the centres and the faces are half cells."""
    length = count * voxel
    if math.isclose(voxel, side, rel_tol=1e-3):
        return np.r_[0, np.arange(count) + 0.5, count] * voxel
    if math.isclose(ratio := length / side, round(ratio), rel_tol=5e-4):
        return np.linspace(0, length, round(ratio) + 1)
    return uneven_line(length, side, math.ceil(ratio))


def _axis(places: Array, count: int) -> _Axis:
    places = places.round(9).clip(0, count - 1)
    snapped, centres = places.copy(), np.arange(count)
    snapped[np.searchsorted((places[1:] + places[:-1]) / 2 + 1e-7, centres)] = centres
    return _Axis(places, snapped)


def _interpolated(values: smoothing.Levels, places: list[Array]) -> smoothing.Levels:
    """Interpolate linearly along each axis. The places are by x, y and z."""
    for axis, x in enumerate(places[::-1]):
        low = np.floor(x).astype(int)
        found = values.take(low, axis)
        if (shares := (x - low).astype(np.float32)).any():
            shares = np.expand_dims(shares, tuple(range(1, values.ndim - axis)))
            found += shares * (values.take(low + 1, axis, mode="clip") - found)
        values = found
    return values


def _labels_between(
    solids: Integers, axes: list[_Axis], ends: list[tuple[Indices, Indices]], is_open: Flags
) -> Integers:
    """Label vertices that lie between voxels. `is_open` is what the smooth level says of them.

    A vertex among only open voxels is open, and one among only solid voxels is solid. Near pores
    that touch only at an edge or a corner, it is open only if its nearest voxels are.
    """
    labels, heaviest = np.full(is_open.shape, OPEN, solids.dtype), np.full(is_open.shape, -1, "f4")
    is_near_a_solid, has_a_pore, is_critical = np.zeros((3, *is_open.shape), bool)
    critical = _at_diagonal_contacts(solids == OPEN)
    for steps in lattice(2, len(axes)):
        voxels = [pair[step] for pair, step in zip(ends, steps, strict=True)][::-1]
        each = zip(voxels, axes[::-1], strict=True)
        gaps = np.ix_(*(abs(x - axis.snapped).astype(np.float32) for x, axis in each))
        own, weights = solids[np.ix_(*voxels)], np.asarray(math.prod(1 - gap for gap in gaps))
        is_heavier = (own != OPEN) & (weights > heaviest)
        labels[is_heavier], heaviest[is_heavier] = own[is_heavier], weights[is_heavier]
        is_near_a_solid |= (own != OPEN) & (math.prod(gap <= 0.5 for gap in gaps) > 0)
        has_a_pore |= own == OPEN
        is_critical |= critical[np.ix_(*voxels)]
    labels[is_open & has_a_pore & ~(is_near_a_solid & is_critical)] = OPEN
    return labels


def _at_diagonal_contacts(is_open: Flags) -> Flags:
    """Flag each block of two voxels a side whose open voxels are not all joined by faces."""
    is_open = np.pad(is_open, (0, 1))  # An image may be one voxel thick.
    found, code = np.zeros_like(is_open), np.zeros(np.subtract(is_open.shape, 1), np.uint8)
    corners = [
        tuple(
            slice(step, step + count) for step, count in zip(steps[::-1], code.shape, strict=True)
        )
        for steps in lattice(2, is_open.ndim)
    ]
    for bit, corner in enumerate(corners):
        code |= is_open[corner].view(np.uint8) << bit
    is_parted = (corner_components()[0][:, 1] > 0)[code]
    for corner in corners:
        found[corner] |= is_parted
    return found


def _bit_of(steps: Indices) -> Indices:
    """Return the place in a block of the vertex that lies those steps from its centre."""
    return _CENTRE.bit_length() - 1 + steps @ 3 ** np.arange(steps.shape[-1])


def _code(flags: Flags) -> Indices:
    return flags @ (1 << np.arange(flags.shape[-1]))


def _slot_places(levels: Array) -> Array:
    """Return each slot's place in its cell. An edge's is where the multilinear level is 0."""
    axes = levels.shape[1].bit_length() - 1
    corners, slots = lattice(2, axes), slots_of_corners(axes)
    places = np.tile(lattice(3, axes) / 2, (len(levels), 1, 1))
    for low, high in kuhn_edges(axes):
        held = np.flatnonzero((levels[:, low] > 0) != (levels[:, high] > 0))
        # Along a diagonal it is a polynomial, whose Bernstein coefficients are means of corners.
        between = [k for k in range(len(corners)) if k & low == low and k | high == high]
        powers = np.array([(k ^ low).bit_count() for k in between])
        own, degree = levels[held[:, None], between], powers.max()
        ends, values = np.array([0.0 * held, 0.0 * held + 1]), own[:, [0, -1]].T
        for _ in range(_ROOT_STEPS if degree > 1 else 1):  # False position.
            t = ends[0] + (ends[1] - ends[0]) * values[0] / (values[0] - values[1])
            level = (own * t[:, None] ** powers * (1 - t[:, None]) ** (degree - powers)).sum(axis=1)
            replaced = (level > 0) == (values > 0)
            ends, values = np.where(replaced, t, ends), np.where(replaced, level, values)
        way = corners[high] - corners[low]
        places[held, (slots[low] + slots[high]) // 2] = corners[low] + t[:, None] * way
    return places


def _blocks(is_open: Flags) -> Integers:
    """Return the block of each vertex but those of the first and the last plane."""
    blocks = np.pad(is_open, [(0, 0), *[(1, 1)] * (is_open.ndim - 1)], "edge").astype(np.int32)
    for axis in range(is_open.ndim):
        along, bits = np.moveaxis(blocks, -1 - axis, 0), 3**axis
        blocks = np.moveaxis(along[:-2] | along[1:-1] << bits | along[2:] << 2 * bits, 0, -1 - axis)
    return np.ascontiguousarray(blocks << 9 * (is_open.ndim == 2))


@kernel
def _first_set(block: int) -> int:
    """Return the vertices that edges join to a block's centre, or else to its lowest open one."""
    found, before = block & _CENTRE or block & -block, 0
    while found != before:
        before = found
        found |= (found & _BELOW_X) << 1 | (found >> 1) & _BELOW_X
        found &= block
        found |= (found & _BELOW_Y) << 3 | (found >> 3) & _BELOW_Y
        found &= block
        found = (found | found << 9 | found >> 9) & block
    return found


@kernel
def _count_copies(blocks: Integers) -> Integers:
    out = np.zeros(blocks.size, np.uint8)
    for i in range(blocks.size):
        left = int(blocks[i])
        while left:
            left, out[i] = 0 if left == _FULL else left ^ _first_set(left), out[i] + 1
    return out


@kernel
def _copies_that_hold(blocks: Integers, bits: Indices) -> Integers:
    out = np.zeros(blocks.size, np.uint8)
    for i in range(blocks.size):
        left = int(blocks[i])
        while left != 0 and _first_set(left) >> bits[i] & 1 == 0:
            left, out[i] = left ^ _first_set(left), out[i] + 1
    return out


@kernel
def _blocks_of_copies(blocks: Integers, copies: Integers) -> Indices:
    out = np.empty(blocks.size, np.int64)
    for i in range(blocks.size):
        left = int(blocks[i])
        for _ in range(copies[i]):
            left ^= _first_set(left)
        out[i] = _first_set(left)
    return out
