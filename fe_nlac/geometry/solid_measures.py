"""The volume of each solid within its box, and the area of its wall."""

import numpy as np

from fe_nlac.geometry.cut_cells import CutGrid
from fe_nlac.geometry.marching_simplices import lattice
from fe_nlac.geometry.simplices import CutSimplices
from fe_nlac.geometry.solids import OPEN
from fe_nlac.runtime.compiled import Array


def solid_measures(grid: CutGrid, axisymmetric: bool) -> tuple[Array, Array]:
    """Return the volumes and the areas. A cell that two solids share goes to the later."""
    cut, count = grid.cut_all(), len(grid.names)
    parts, walls = (CutSimplices(grid.corners(x), np.empty(0, int)) for x in (cut.parts, cut.walls))
    labels = grid.labels(range(grid.counts[-1] + 1)).T
    corners = (labels[*map(slice, step, step + grid.counts)] for step in lattice(2, grid.axes))
    owners = np.max([*corners], axis=0)
    np.maximum.at(owners, tuple(cut.walls.cells.T), cut.solids)
    cells = np.argwhere(owners != OPEN)
    whole = grid.cell_sides(cells).prod(axis=1)
    whole *= 2 * np.pi * grid.points(cells, 0.5)[:, 0] if axisymmetric else 1.0
    volumes = np.bincount(owners[*cells.T], whole, count)
    volumes -= np.bincount(owners[*cut.parts.cells.T] + 1, parts.sizes(axisymmetric), count + 1)[1:]
    return volumes, np.bincount(cut.solids, walls.sizes(axisymmetric), count).astype(float)
