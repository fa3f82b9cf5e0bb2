"""The walls of a box that solids cut: the solids' own, and the open parts of the box's sides."""

from collections.abc import Iterator

import numpy as np

from fe_nlac.fem.mesh import cut_weights
from fe_nlac.fem.mesh.cut_box import CutBox
from fe_nlac.fem.mesh.cut_integrals import WallIntegrals, sides_of
from fe_nlac.fem.space.nodal_boundary import Patches, flags_by_wall
from fe_nlac.geometry.marching_simplices import lattice
from fe_nlac.geometry.solids import OPEN
from fe_nlac.runtime.parallel import Ranks

# A corner's area, over its cell's greatest, below which it is only round-off.
_NO_SHARE = 1e-12


def cut_patches(box: CutBox, ranks: Ranks) -> Patches:
    """Return a patch for each wall in each element, and each of its corners. Collective."""
    grid, walls = box.grid, [*box.nodes.cut.walls, *_whole_sides(box)]
    names = [*grid.names, *(name for name, *_ in sides_of(grid, box.axisymmetric))]
    with ranks.collective_errors():
        each = [_patches_of(box, wall) for wall in walls]
    none = np.empty(0, int), np.empty(0), np.empty((0, 3)), np.empty(0, bool), np.empty(0)
    nodes, areas, points, is_behind, depths = map(np.concatenate, zip(none, *each, strict=True))
    numbers = np.repeat([names.index(wall.name) for wall in walls], [own[0].size for own in each])
    named = flags_by_wall(names, numbers, ranks)
    return Patches(nodes, areas, named, lambda: points, None, is_behind, depths)


def _patches_of(box: CutBox, wall: WallIntegrals) -> tuple[np.ndarray, ...]:
    """Return the nodes, areas and centroids; whether the nodes lie behind the wall, and how far.

    A solid's centroids are those before its shift, so that a pattern of angles moves with it.
    """
    grid, nodes = box.grid, box.nodes.owned_corners(wall.keys)
    held = (nodes >= 0) & (wall.areas > _NO_SHARE * wall.areas.max(axis=1, keepdims=True))
    (own, corner), areas, nodes = np.nonzero(held), wall.areas[held], nodes[held]
    cells = grid.cells_at(wall.keys)[own]
    points = grid.points(cells, (wall.moments[:, held] / areas).T.clip(0, 1))
    if wall.depths is None:
        return nodes, areas, points, np.ones(own.size, bool), np.zeros(own.size)
    # A wall that lay δ cells nearer to a node would have left it δ/2 more mass for each area.
    depths = (wall.depths - 2 * box.nodes.moved_masses(wall.keys) / box.spacing)[held] / areas
    is_behind = grid.labels_at(cells + lattice(2, grid.axes)[corner]) != OPEN
    is_behind |= box.nodes.copies[nodes] > 0
    return nodes, areas, points - grid.shift_of(wall.name), is_behind, depths


def _whole_sides(box: CutBox) -> Iterator[WallIntegrals]:
    grid, cells = box.grid, box.nodes.whole_outer_cells()
    for name, axis, end in sides_of(grid, box.axisymmetric):
        own = cells[cells[:, axis] == end * (grid.counts[axis] - 1)]
        weights = cut_weights.of_whole_cells(grid, own, box.axisymmetric, (axis, end))
        yield WallIntegrals.of(name, grid.element_keys(own), weights, None)
