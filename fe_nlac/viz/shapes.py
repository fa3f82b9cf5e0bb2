"""A snapshot as pictures need it: flat cells, with φ on their points."""

from typing import Any, Literal

import numpy as np
import pyvista

from fe_nlac.results.pieces import dimension, lattice_of

Kind = Literal["curve", "plane", "surface", "solid"]


def drawable(snapshot: Any) -> Any:
    """A grid's values are joined from centre to centre, and carried on flat to the walls."""
    lattice = lattice_of(snapshot)
    if lattice is None:
        return snapshot
    ends = zip(*lattice.bounds(), lattice.axes(), strict=False)
    grid = pyvista.RectilinearGrid(*(np.r_[low, inner, high] for low, high, inner in ends))
    values = snapshot["phi"].reshape(lattice.cells[::-1])
    grid.point_data["phi"] = np.pad(values, 1, "edge").ravel()
    return grid


def kind(shape: Any) -> Kind:
    if dimension(shape) == 2:
        return "surface" if sides(shape)[2] > 1e-9 * max(sides(shape)) else "plane"
    return "curve" if dimension(shape) == 1 else "solid"


def sides(shape: Any) -> Any:
    """Of the bounding box."""
    return np.diff(shape.bounds)[::2]


def interface(shape: Any) -> Any:
    """The level set φ = ½."""
    return shape.contour([0.5], scalars="phi")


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
    return walls.extract_feature_edges(40, manifold_edges=False, non_manifold_edges=False)
