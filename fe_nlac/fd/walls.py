"""A box's walls: their names, and the faces that have a contact angle. A face has its cell's φ."""

from typing import NamedTuple

import numpy as np

from fe_nlac.case.boundaries import Angles, boundary_of_facets, have_an_angle
from fe_nlac.case.schema import Case
from fe_nlac.geometry.extent import Lattice
from fe_nlac.runtime.compiled import Array, Indices


class Faces(NamedTuple):
    """The `Quadrature` on the faces that are not at 90°, as a layer of the interface's width."""

    cells: Indices
    angles: Angles
    weights: Array
    unknowns: int

    def at_points(self, nodal_values: Array) -> Array:
        return nodal_values[self.cells]

    def to_nodes(self, weighted: Array) -> Array:
        return np.asarray(np.bincount(self.cells, weighted, self.unknowns), float)


def named_walls(lattice: Lattice) -> tuple[Indices, Array, dict[str, slice]]:
    """Return each outer face's cell and measure, and which faces each boundary holds."""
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


def wetted(lattice: Lattice, case: Case, width: float) -> Faces | None:
    cells, areas, named = named_walls(lattice)
    places = boundary_of_facets(case, named, cells.size)
    if not (wet := have_an_angle(case, places)).any():
        return None

    def centres() -> Array:
        x = lattice.centres()[cells]
        for name, faces in named.items():
            if name != "all":
                axis = "xyz".index(name[0])
                x[faces, axis] = lattice.bounds()[int(name.endswith("max")), axis]
        return x[wet]

    angles = Angles(case, places[wet], centres)
    return Faces(cells[wet], angles, width * areas[wet], int(np.prod(lattice.cells)))
