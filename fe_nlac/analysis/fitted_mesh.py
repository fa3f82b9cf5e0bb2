"""A snapshot of cut cells as simplices that end at the true walls, as those of a mesh do."""

import functools

import numpy as np

from fe_nlac.case.schema import is_axisymmetric
from fe_nlac.geometry.box_sides import nodes_on_sides
from fe_nlac.geometry.cell_shapes import SHAPES
from fe_nlac.geometry.cut_cells import MOST_COPIES, CutGrid, Simplices, joined
from fe_nlac.geometry.marching_simplices import lattice
from fe_nlac.geometry.scan_grid import ScanGrid
from fe_nlac.geometry.simplices import triangulation
from fe_nlac.inputs.solids import cut_grid
from fe_nlac.results.reader import Result
from fe_nlac.runtime.compiled import Array, Flags, Indices, Integers, kernel
from fe_nlac.runtime.parallel import Ranks
from fe_nlac.runtime.reuse import reused

_SIMPLICES = "interval", "triangle", "tetrahedron"
# The simplices of one box have fewer points between them.
_RECENT = 27


class _CutSimplices:
    """The open parts and the walls of a result's whole grid, as simplices of shared points."""

    def __init__(self, grid: CutGrid) -> None:
        self.grid, each, count = grid, [], 0
        for cut in grid.cut_in_batches(range(grid.counts[-1])):
            parts, of_parts = _with_shared_points(grid, cut.parts)
            walls, of_walls = _with_shared_points(grid, cut.walls)
            new = joined([of_parts, of_walls])
            simplices = parts + count, walls + count + len(of_parts.cells)
            labels = cut.parts.cells @ grid.strides, cut.solids, cut.normals
            each.append((*simplices, *labels, grid.corners(new)[:, 0], *_barycentric(grid, new)))
            count += len(new.cells)
        columns = [*map(np.concatenate, zip(*each, strict=True))]
        self.parts, self.walls, self.lowest, self.solids, self.normals = columns[:5]
        """The simplices; each part's cell, by its lowest vertex; each facet's solid and normal."""
        self.points, self._keys, self.weights = columns[5:]
        self._supports: Integers | None = None

    def supports(self, vertices: Indices) -> Integers:
        """Return the nodes around each point, given the vertex of each of a snapshot's points."""
        if self._supports is None:
            keys = (
                MOST_COPIES * vertices
                + np.arange(vertices.size)
                - np.searchsorted(vertices, vertices)
            )
            self._supports = np.searchsorted(keys, self._keys).astype(np.int32)
            del self._keys
        return self._supports


@functools.lru_cache(maxsize=1)
def _cut_simplices_of(run: Result) -> _CutSimplices:
    """Cut a result's whole grid, once for all its snapshots, and a scan once for a whole study."""
    grid = cut_grid(run.case)
    if not isinstance(grid, ScanGrid):
        return _CutSimplices(grid)
    planes, cells = range(grid.scan.counts[-1]), grid.counts.tolist()
    return reused(
        "fitted scan",
        lambda: (grid.scan.fingerprint(planes), cells),
        lambda: _CutSimplices(grid),
        Ranks(),
    )


def grid_of(run: Result) -> CutGrid:
    """Return the grid that a result's solids cut."""
    return _cut_simplices_of(run).grid


class FittedMesh:
    """The open parts of some of a snapshot's cells, and all the solids' walls.

    Its points are the snapshot's `box_points`, then new ones within the cut cells, and then the
    box's two corners. A field is linear on each simplex of a whole cell, so it has no jump between
    cells.
    """

    def __init__(self, run: Result, shape: str, points: Array, cells: Indices) -> None:
        self._cut = cut = _cut_simplices_of(run)
        grid, self._run, self.box_cells, self.box_points = cut.grid, run, cells, len(points)
        self.shape, self.bounds = SHAPES[_SIMPLICES[grid.axes - 1]], grid.bounds
        self.is_a_scan = isinstance(grid, ScanGrid)
        self.box_triangulation = triangulation(shape, cells.shape[1])
        vertices = grid.vertices_near(points) @ grid.strides
        lowest = vertices[cells[:, 0]]
        whole = cells[~np.isin(lowest, cut.lowest, kind="table")][:, self.box_triangulation]
        parts = len(points) + cut.parts[np.isin(cut.lowest, lowest, kind="table")]
        self.cells: Indices = np.r_[whole.reshape(-1, grid.axes + 1), parts]
        self.points: Array = np.r_[points, cut.points, self.bounds]
        self._supports, self._weights = cut.supports(vertices), cut.weights

    def boundary(self) -> tuple[Indices, Array, dict[str, Flags]]:
        """Return the walls' facets, their normals into the fluids, and flags for each wall."""
        cut, grid, axes = self._cut, self._cut.grid, self.shape.dimension
        names = [*grid.names]
        facets = [self.box_points + cut.walls]
        normals = [cut.normals]
        numbers = [cut.solids]
        sides = nodes_on_sides(
            self.points, self.bounds, is_axisymmetric(self._run.case), grid.periodic
        )
        for name in (name for name in sides if name != "all"):
            is_on = np.isin(self.cells, sides[name], kind="table")
            has = is_on.sum(axis=1) == axes
            facets.append(self.cells[has][is_on[has]].reshape(-1, axes))
            inward = np.eye(3)["xyz".index(name[0])] * (1 if name.endswith("min") else -1)
            normals.append(np.tile(inward, (has.sum(), 1)))
            numbers.append(np.full(has.sum(), len(names)))
            names.append(name)
        own = np.concatenate(numbers)
        named = {name: own == number for number, name in enumerate(names)} | {"all": own >= 0}
        return np.concatenate(facets), np.concatenate(normals), named

    def interpolated(self, values: Array) -> Array:
        """Extend a field from the snapshot's points. The box's corners get its least value."""
        new = (values[self._supports] * self._weights).sum(axis=1)
        return np.r_[values, new, values.min(), values.min()]

    def interpolated_phases(self, phases: Integers, fields: Array) -> tuple[Integers, Array]:
        """Extend the lists of the greatest phases and their fields to all points."""
        shape = len(self._supports), self._supports.shape[1] * phases.shape[1]
        met = phases[self._supports].reshape(shape)
        shares = (fields[self._supports] * self._weights[..., None]).reshape(met.shape)
        sums = np.zeros(met.shape)
        for column in range(met.shape[1]):
            is_same = met == met[:, column, None]
            sums[:, column] = (shares * is_same).sum(axis=1) * (is_same.argmax(axis=1) == column)
        order = np.argsort(-sums, axis=1, kind="stable")[:, : phases.shape[1]]
        sums, met = np.take_along_axis(sums, order, 1), np.take_along_axis(met, order, 1)
        met = np.where(sums > 0, met, -1)
        return np.r_[phases, met, phases[[0, 0]]], np.r_[fields, sums, fields[[0, 0]]]

    def inherited(self, labels: Indices, kinds: Integers) -> Indices:
        """Extend the labels of the box's regions to all points, which have those `kinds`.

        A new point joins a corner of its own kind, and else is a region by itself.
        """
        own = kinds[len(labels) : -2]
        is_kin = kinds[self._supports] == own[:, None]
        hosts = self._supports[np.arange(own.size), (is_kin * (1 + self._weights)).argmax(axis=1)]
        found = np.r_[labels, np.where(is_kin.any(axis=1), labels[hosts], -1), -1, -1]
        lone = np.flatnonzero((found < 0) & (kinds >= 0))
        found[lone] = labels.max() + 1 + np.arange(lone.size)
        return found


def _with_shared_points(grid: CutGrid, simplices: Simplices) -> tuple[Indices, Simplices]:
    """Return simplices' corners as numbers, and those points as simplices of one corner."""
    count, corners, axes = simplices.corners.shape
    places, keys = (
        simplices.corners.reshape(-1, axes),
        grid.element_keys(simplices.cells, simplices.pieces),
    )
    numbers, is_first = _number_points(keys.repeat(corners), places)
    owners = np.flatnonzero(is_first) // corners
    points = Simplices(simplices.cells[owners], places[is_first, None], simplices.pieces[owners])
    return numbers.reshape(count, corners), points


@kernel
def _number_points(elements: Indices, places: Array) -> tuple[Indices, Flags]:
    """Give one number to the equal points that follow closely within an element."""
    numbers, is_first = np.empty(elements.size, np.int64), np.zeros(elements.size, np.bool_)
    recent, count, begun = np.zeros(_RECENT, np.int64), 0, 0
    for i in range(elements.size):
        if i and elements[i] != elements[i - 1]:
            begun = count
        numbers[i] = count
        for number in range(max(begun, count - _RECENT), count):
            gap = 0.0
            for axis in range(places.shape[1]):
                gap += abs(places[i, axis] - places[recent[number % _RECENT], axis])
            numbers[i] = numbers[i] if gap else number
        if numbers[i] == count:
            recent[count % _RECENT], is_first[i], count = i, True, count + 1
    return numbers, is_first


def _barycentric(grid: CutGrid, points: Simplices) -> tuple[Indices, Array]:
    """Return the keys of the nodes of Kuhn's simplex around each point, and their weights."""
    places = points.corners[:, 0]
    order = np.argsort(-places, axis=1, kind="stable")
    corners = np.pad(np.cumsum(1 << order, axis=1), [(0, 0), (1, 0)])
    falling = np.pad(
        np.take_along_axis(places, order, axis=1),
        [(0, 0), (1, 1)],
        constant_values=[(0, 0), (1, 0)],
    )
    keys, elements = np.unique(grid.element_keys(points.cells, points.pieces), return_inverse=True)
    vertices = (grid.cells_at(keys)[:, None] + lattice(2, grid.axes)) @ grid.strides
    nodes = MOST_COPIES * vertices + grid.corner_copies(keys)
    return nodes[elements[:, None], corners], -np.diff(falling)
