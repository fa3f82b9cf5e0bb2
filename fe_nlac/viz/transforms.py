"""Reflecting a dataset in a plane of symmetry, and scaling it to a unit."""

from typing import Any

import numpy as np
import pyvista

from fe_nlac.analysis.planes import Mirror


def mirrored(part: Any, mirror: Mirror) -> Any:
    """Return a dataset joined to its mirror image. Faces that lie on the plane are dropped."""
    if not part.n_cells:
        return part
    if isinstance(part, pyvista.ImageData | pyvista.RectilinearGrid):
        whole = _mirrored_grid(part, mirror)
    else:
        whole = _mirrored_cells(part, mirror)
    whole.field_data.update(part.field_data)
    return whole


def scaled(part: Any, factor: float) -> Any:
    """Return a dataset whose coordinates are multiplied by a factor."""
    if factor == 1 or not part.n_points:
        return part
    part = part.copy()
    if isinstance(part, pyvista.ImageData):
        part.origin, part.spacing = (np.multiply(x, factor) for x in (part.origin, part.spacing))
    elif isinstance(part, pyvista.RectilinearGrid):
        part.x, part.y, part.z = (factor * x for x in (part.x, part.y, part.z))
    else:
        part.points = factor * part.points
    return part


def _mirrored_cells(part: Any, mirror: Mirror) -> Any:
    is_a_surface = isinstance(part, pyvista.PolyData)
    cells = part.regular_faces if is_a_surface else part.cell_connectivity.reshape(part.n_cells, -1)
    is_new = ~mirror.holds(part.points)
    kept = is_new[cells].any(axis=1)
    images = np.where(is_new, part.n_points + np.cumsum(is_new) - 1, np.arange(part.n_points))
    cells = np.r_[cells[kept], images[cells[kept, ::-1]]]
    points = np.r_[part.points, mirror.image_of(part.points[is_new])]
    if is_a_surface:
        whole = pyvista.PolyData.from_regular_faces(points, cells)
    else:
        whole = pyvista.UnstructuredGrid({part.celltypes[0]: cells}, points)
    for name, values in part.point_data.items():
        whole.point_data[name] = np.r_[values, values[is_new]]
    if "normal" in part.cell_data:
        normals = part.cell_data["normal"][kept]
        whole.cell_data.set_array(np.r_[normals, mirror.turned(normals)], "normal")
    return whole


def _mirrored_grid(grid: Any, mirror: Mirror) -> Any:
    low, high = np.reshape(grid.bounds, (3, 2))[mirror.axis]
    is_low, count = mirror.position < (low + high) / 2, grid.dimensions[mirror.axis]
    layers = np.pad(np.arange(count), (count - 1, 0) if is_low else (0, count - 1), "reflect")
    if isinstance(grid, pyvista.ImageData):
        counts, origin = list(grid.dimensions), list(grid.origin)
        counts[mirror.axis], origin[mirror.axis] = layers.size, low - is_low * (high - low)
        whole = pyvista.ImageData(dimensions=counts, spacing=grid.spacing, origin=origin)
    else:
        lines = [grid.x, grid.y, grid.z]
        own = lines[mirror.axis]
        images = 2 * mirror.position - (own[1:] if is_low else own[:-1])
        lines[mirror.axis] = np.sort(np.r_[own, images])
        whole = pyvista.RectilinearGrid(*lines)
    for name, values in grid.point_data.items():
        by_axis = np.reshape(values, grid.dimensions[::-1])
        whole.point_data[name] = by_axis.take(layers, 2 - mirror.axis).ravel()
    return whole
