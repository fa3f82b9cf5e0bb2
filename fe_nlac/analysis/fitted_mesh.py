"""A snapshot of cut cells as simplices that end at the true walls, as those of a mesh do."""

import functools

import numpy as np

from fe_nlac.case.schema import is_axisymmetric
from fe_nlac.geometry.box_sides import nodes_on_sides
from fe_nlac.geometry.cell_shapes import SHAPES
from fe_nlac.geometry.cut_cells import MOST_COPIES, CutCells, CutGrid, Simplices, joined
from fe_nlac.geometry.marching_simplices import lattice
from fe_nlac.geometry.simplices import triangulation
from fe_nlac.inputs.solids import cut_grid
from fe_nlac.results.reader import Result
from fe_nlac.runtime.compiled import Array, Flags, Indices, Integers

_SIMPLICES = "interval", "triangle", "tetrahedron"


@functools.lru_cache(maxsize=1)
def cut_cells_of(run: Result) -> tuple[CutGrid, CutCells]:
    """Cut a result's whole box, once for all its snapshots."""
    return (grid := cut_grid(run.case)), grid.cut_all()


class FittedMesh:
    """The open parts of some of a snapshot's cells, and all the solids' walls.

    Its points are the snapshot's, then new ones within the cut cells, and then the box's two
    corners. A field is linear on each simplex of a whole cell, so it has no jump between cells.
    """

    def __init__(self, run: Result, shape: str, points: Array, cells: Indices) -> None:
        (grid, cut), self.box_cells = cut_cells_of(run), cells
        self.shape = SHAPES[_SIMPLICES[grid.axes - 1]]
        self.box_triangulation = triangulation(shape, cells.shape[1])
        self._strides = grid.strides
        vertices = grid.vertices_near(points) @ self._strides
        copies = np.arange(vertices.size) - np.searchsorted(vertices, vertices)
        self._keys = MOST_COPIES * vertices + copies
        lowest, of_parts = vertices[cells[:, 0]], cut.parts.cells @ self._strides
        parts = cut.parts.chosen(np.isin(of_parts, lowest))
        whole = cells[~np.isin(lowest, of_parts)][:, self.box_triangulation]
        new = joined(_corners_of(simplices) for simplices in (parts, cut.walls))
        numbers, first = len(points) + np.arange(len(new.cells)), parts.corners[..., 0].size
        self.cells: Indices = np.r_[whole.ravel(), numbers[:first]].reshape(-1, grid.axes + 1)
        self._run, self._walls = run, numbers[first:].reshape(-1, grid.axes)
        self.bounds = grid.bounds
        self.points: Array = np.r_[points, grid.corners(new)[:, 0], self.bounds]
        self._supports, self._weights = self._barycentric(grid, new)

    def boundary(self) -> tuple[Indices, Array, dict[str, Flags]]:
        """Return the walls' facets, their normals into the fluids, and flags for each wall."""
        (grid, cut), axes = cut_cells_of(self._run), self.shape.dimension
        names = [*grid.names]
        facets = [self._walls]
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
        met = phases[self._supports].reshape(len(self._supports), -1)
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

    @property
    def box_points(self) -> int:
        """The count of the snapshot's own points."""
        return self._keys.size

    def _barycentric(self, grid: CutGrid, new: Simplices) -> tuple[Indices, Array]:
        """Return the corners of Kuhn's simplex around each new point, and their weights."""
        places = new.corners[:, 0]
        order = np.argsort(-places, axis=1, kind="stable")
        corners = np.pad(np.cumsum(1 << order, axis=1), [(0, 0), (1, 0)])
        falling = np.pad(
            np.take_along_axis(places, order, axis=1),
            [(0, 0), (1, 1)],
            constant_values=[(0, 0), (1, 0)],
        )
        keys, elements = np.unique(grid.element_keys(new.cells, new.pieces), return_inverse=True)
        vertices = (grid.cells_at(keys)[:, None] + lattice(2, grid.axes)) @ self._strides
        points = np.searchsorted(self._keys, MOST_COPIES * vertices + grid.corner_copies(keys))
        return points[elements[:, None], corners], -np.diff(falling)


def _corners_of(simplices: Simplices) -> Simplices:
    """Return each corner as a simplex of one point."""
    _, corners, axes = simplices.corners.shape
    return Simplices(
        simplices.cells.repeat(corners, axis=0),
        simplices.corners.reshape(-1, 1, axes),
        simplices.pieces.repeat(corners),
    )
