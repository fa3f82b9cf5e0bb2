"""A plane through a solid, across one of its axes."""

import re
from typing import Any

import numpy as np

from fe_nlac.errors import InputError
from fe_nlac.runtime.compiled import Array

_NO_SOLID = "--slice cuts a domain of three dimensions. Leave it out for this one."


def plane_of(bounds: Array, where: str) -> tuple[int, float]:
    """Return the axis and the position of a plane, from a text such as "z" or "z=0.5"."""
    found = re.fullmatch(r"\s*([xyz])\s*(?:=(.*))?", str(where).lower())
    try:
        position = float(found[2]) if found and found[2] is not None else None
    except ValueError:
        found = None
    if not found:
        raise InputError(f"--slice {where} is no plane. Write an axis, such as z, or as in z=0.5.")
    if not np.ptp(bounds, axis=0).all():
        raise InputError(_NO_SOLID)
    axis = "xyz".index(found[1])
    low, high = bounds[:, axis]
    position = (low + high) / 2 if position is None else position
    if not low <= position <= high:
        raise InputError(f"--slice {where} misses the domain. Choose from {low:g} to {high:g}.")
    # A plane of nodes would show the cells on both of its sides.
    return axis, position + np.copysign(1e-6 * (high - low), (low + high) / 2 - position)


def sliced(shape: Any, bounds: Array, where: str) -> tuple[Any, Array]:
    """Return a slice of a solid, turned into the plane of x and y, with its own bounds."""
    axis, position = plane_of(bounds, where)
    if shape.GetCell(0).GetCellDimension() < 3:
        raise InputError(_NO_SOLID)
    normal, others = np.eye(3)[axis], [other for other in range(3) if other != axis]
    cut = shape.slice(normal=normal, origin=normal * position, generate_triangles=True)
    if not cut.n_cells:
        raise InputError(f"--slice {where} meets no cell of the domain. Choose another position.")
    cut = cut.cast_to_unstructured_grid()
    cut.points = np.pad(cut.points[:, others], [(0, 0), (0, 1)])
    cut.field_data["axes"] = others
    return cut, np.pad(bounds[:, others], [(0, 0), (0, 1)])
