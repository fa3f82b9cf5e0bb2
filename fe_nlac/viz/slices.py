"""A plane through a solid, across one of its axes."""

from typing import Any

import numpy as np

from fe_nlac.analysis.planes import NO_SOLID, plane_of
from fe_nlac.errors import InputError
from fe_nlac.runtime.compiled import Array


def sliced(shape: Any, bounds: Array, where: str) -> tuple[Any, Array]:
    """Return a slice of a solid, turned into the plane of x and y, with its own bounds."""
    axis, position = plane_of(bounds, where)
    if shape.GetCell(0).GetCellDimension() < 3:
        raise InputError(NO_SOLID)
    normal, others = np.eye(3)[axis], [other for other in range(3) if other != axis]
    cut = shape.slice(normal=normal, origin=normal * position, generate_triangles=True)
    if not cut.n_cells:
        raise InputError(f"--slice {where} meets no cell of the domain. Choose another position.")
    cut = cut.cast_to_unstructured_grid()
    cut.points = np.pad(cut.points[:, others], [(0, 0), (0, 1)])
    cut.field_data["axes"] = others
    return cut, np.pad(bounds[:, others], [(0, 0), (0, 1)])
