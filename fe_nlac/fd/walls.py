"""A box's walls: their names, and the faces that have a contact angle. A face has its cell's φ."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fe_nlac.compiled import Array
from fe_nlac.model import wetting
from fe_nlac.stepping.backend import Lattice


def named_walls(lattice: Lattice) -> tuple[Any, Array, dict[str, Any]]:
    """For each outer face, its cell and its measure; and which faces each boundary holds."""
    cells, areas, named, count = [np.empty(0, int)], [np.empty(0)], {}, 0
    for axis, side in enumerate(lattice.sides):
        for name, end in () if axis in lattice.periodic else (("min", 0), ("max", -1)):
            ranges = [
                np.arange(n)[[end] if a == axis else ...] for a, n in enumerate(lattice.cells)
            ]
            cells.append(np.ravel_multi_index(np.ix_(*ranges), lattice.cells, order="F").ravel())
            areas.append(np.full(cells[-1].size, np.prod(lattice.sides) / side))
            named["xyz"[axis] + name] = slice(count, count := count + cells[-1].size)
    if named:
        named["all"] = slice(None)
    return np.concatenate(cells), np.concatenate(areas), named


def wetted(lattice: Lattice, angles: Mapping[str, float]) -> tuple[Any, tuple[Array, Array] | None]:
    """The cells of the faces that are not at 90°, and their cos θ and measures, if any."""
    cells, areas, named = named_walls(lattice)
    cosines = wetting.cosines(angles, named, cells.size)
    wet = cosines != 0
    return cells[wet], (cosines[wet], areas[wet]) if wet.any() else None
