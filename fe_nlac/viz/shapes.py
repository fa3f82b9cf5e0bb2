"""A snapshot as pictures need it: flat cells, with φ on their points."""

from typing import Any, Literal

import numpy as np
import pyvista

from fe_nlac.case.schema import is_axisymmetric
from fe_nlac.results.pieces import cells_of, dimension, flattened, lattice_of, to_the_walls
from fe_nlac.results.reader import Result

Kind = Literal["curve", "plane", "surface", "solid"]

# Cells of higher degree are halved until there are about this many, and at least to their nodes.
_FINE_ENOUGH = {1: 1000, 2: 100_000, 3: 200_000}


def drawable(result: Result, time: float) -> Any:
    """A grid's values are joined from centre to centre, and carried on flat to the walls."""
    snapshot = result.snapshot(time)
    if (lattice := lattice_of(snapshot)) is None:
        shape = _flat_cells(snapshot)
    else:
        axes, values = to_the_walls(lattice, snapshot["phi"])
        shape = pyvista.RectilinearGrid(*axes)
        shape.point_data["phi"] = values.ravel(order="F")
    if is_axisymmetric(result.case):
        shape = _with_its_mirror_image(shape)
    shape.field_data["interface"] = [np.mean(result.case.model.wells)]
    return shape


def _with_its_mirror_image(half: Any) -> Any:
    corners = half.cell_connectivity.reshape(half.n_cells, -1)
    cells = np.vstack([corners, corners[:, ::-1] + half.n_points])
    points = np.vstack([half.points, half.points * (-1, 1, 1)])
    whole = pyvista.UnstructuredGrid({half.celltypes[0]: cells}, points)
    whole.point_data["phi"] = np.tile(half["phi"], 2)
    return whole


def _flat_cells(snapshot: Any) -> Any:
    """A renderer would join a cell's nodes by straight lines. This follows its polynomials."""
    cells = cells_of(snapshot)
    if cells.degree == 1:
        return snapshot
    wanted = np.log2(_FINE_ENOUGH[cells.dimension] / len(cells.nodes)) / cells.dimension
    halvings = int(np.clip(wanted, 1 if cells.degree == 2 else 2, 4))
    points, corners, phi = flattened(cells, snapshot["phi"], halvings)
    grid = pyvista.UnstructuredGrid({cells.shape.vtk_type: corners}, points)
    grid.point_data["phi"] = phi
    return grid


def kind(shape: Any) -> Kind:
    if dimension(shape) == 2:
        return "surface" if sides(shape)[2] > 1e-9 * max(sides(shape)) else "plane"
    return "curve" if dimension(shape) == 1 else "solid"


def sides(shape: Any) -> Any:
    """Of the bounding box."""
    return np.diff(shape.bounds)[::2]


def interface(shape: Any) -> Any:
    """The level set halfway between the wells."""
    return shape.contour(shape.field_data["interface"].tolist(), scalars="phi")


def segments(lines: Any) -> Any:
    """The two ends of each piece of a set of lines."""
    return lines.points[lines.lines.reshape(-1, 3)[:, 1:]]


def skin(shape: Any) -> Any:
    """A solid's walls, or a surface itself, as triangles."""
    from vtkmodules.vtkFiltersGeometry import vtkDataSetSurfaceFilter

    extractor = vtkDataSetSurfaceFilter()
    extractor.SetInputData(shape)
    extractor.Update()
    return pyvista.wrap(extractor.GetOutput()).clean(tolerance=0).triangulate()


def outline(walls: Any) -> Any:
    """The sharp edges and the rims of a skin."""
    # A mesh's cells have either orientation, and each change of it would count as an edge.
    walls = walls.compute_normals(consistent_normals=True)
    return walls.extract_feature_edges(40, manifold_edges=False, non_manifold_edges=False)
