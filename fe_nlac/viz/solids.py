"""A box with solids as pictures need it: the fluids up to the walls, and the solids' surface."""

from typing import Any

import numpy as np
import pyvista

from fe_nlac.analysis.fitted_mesh import FittedMesh, grid_of
from fe_nlac.geometry.cut_cells import CutGrid, Simplices
from fe_nlac.geometry.marching_simplices import lattice, pattern
from fe_nlac.results.pieces import cells_of
from fe_nlac.results.reader import Result
from fe_nlac.runtime.compiled import Array, Flags
from fe_nlac.viz.phases import polydata


def fitted(result: Result, snapshot: Any, sides: Flags | None = None) -> Any:
    """Return the open parts of a snapshot's cells, with its "phi".

    With flags for its points, only the cells that have flagged and other corners are kept.
    """
    cells = cells_of(snapshot)
    kept = cells.nodes
    if sides is not None:
        kept = kept[sides[kept].any(axis=1) & ~sides[kept].all(axis=1)]
    mesh = FittedMesh(result, cells.shape.name, cells.points, kept)
    grid = pyvista.UnstructuredGrid({mesh.shape.vtk_type: mesh.cells}, mesh.points)
    grid.point_data["phi"] = mesh.interpolated(np.asarray(snapshot["phi"]))
    return grid


def surface(result: Result) -> Any:
    """Return the solids' triangles in three dimensions, closed at the box's sides.

    Their outer normals are the array "normal".
    """
    cut = (grid := grid_of(result)).cut_all()
    faces, normals = [grid.corners(cut.walls)], [cut.normals]
    inverse = CutGrid(grid.low, grid.lines, (), grid.solids.complement())
    cells = inverse.cells_of(inverse.open_cells(range(grid.counts[-1])), 0)
    for axis, end in np.ndindex(3, 2):
        faces.append(
            _caps(inverse, cells[cells[:, axis] == end * (grid.counts[axis] - 1)], axis, end)
        )
        normals.append(np.tile((2 * end - 1) * np.eye(3)[axis], (len(faces[-1]), 1)))
    triangles = polydata(np.concatenate(faces))
    triangles.cell_data.set_array(np.concatenate(normals), "normal")
    return triangles


def _caps(inverse: CutGrid, cells: np.ndarray, axis: int, end: int) -> Array:
    """Return the triangles of one side that lie in the solids, which are open in `inverse`."""
    cut = inverse.cut(cells).parts
    keys = (np.ravel_multi_index(tuple(x.T), inverse.counts) for x in (cells, cut.cells))
    whole = cells[~np.isin(*keys)]
    places = lattice(3, 3)[pattern(3, 0).parts] / 2
    cells = whole.repeat(len(places), 0)
    plain = Simplices(cells, np.tile(places, (len(whole), 1, 1)), np.zeros(len(cells), np.uint8))
    return np.concatenate([inverse.corners(parts.facets_on(axis, end)) for parts in (cut, plain)])
