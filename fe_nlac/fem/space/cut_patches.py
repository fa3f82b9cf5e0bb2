"""The walls of a box that solids cut: the solids' own, and the open parts of the box's sides."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fe_nlac.fem.mesh import cut_weights
from fe_nlac.fem.mesh.cut_box import CutBox
from fe_nlac.fem.space.nodal_boundary import Patches, flags_by_wall
from fe_nlac.geometry.cut_cells import Simplices
from fe_nlac.geometry.marching_simplices import lattice
from fe_nlac.geometry.solids import OPEN
from fe_nlac.runtime.compiled import Array, Coefficient, Indices
from fe_nlac.runtime.parallel import Ranks

# Of a cell's greatest. A corner with a lesser share of its wall has only round-off.
_NO_SHARE = 1e-12


class _Wall(NamedTuple):
    """One wall's weights in each cell that it passes through."""

    name: str
    cells: Indices
    weights: Array
    normals: Array | None = None
    """A solid's weights times each component of its normal. A side of the box has none."""


def cut_patches(box: CutBox, ranks: Ranks) -> Patches:
    """Return a patch for each wall in each cell, and each corner of that cell. Collective."""
    walls = [*_solids(box), *_sides(box)]
    with ranks.collective_errors():
        each = [_patches_of(box, wall) for wall in walls]
    none = np.empty(0, int), np.empty(0), np.empty((0, 3)), np.empty(0, bool), np.empty(0)
    nodes, areas, points, is_behind, depths = map(np.concatenate, zip(none, *each, strict=True))
    numbers = np.repeat(np.arange(len(each)), [own[0].size for own in each])
    named = flags_by_wall([wall.name for wall in walls], numbers, ranks)
    return Patches(nodes, areas, named, lambda: points, None, is_behind, depths)


def _patches_of(box: CutBox, wall: _Wall) -> tuple[np.ndarray, ...]:
    """Return the nodes, areas and centroids; whether the nodes lie behind the wall, and how far.

    A solid's centroids are those before its shift, so that a pattern of angles moves with it.
    """
    grid, places, corners = box.grid, lattice(3, box.grid.axes) / 2, lattice(2, box.grid.axes)
    areas, nodes = cut_weights.corner_integrals(wall.weights), box.nodes.owned_corners(wall.cells)
    held = (nodes >= 0) & (areas > _NO_SHARE * areas.max(axis=1, keepdims=True))
    (own, corner), areas, nodes = np.nonzero(held), areas[held], nodes[held]

    def means(weights: Array) -> Array:
        return cut_weights.corner_integrals(weights)[held] / areas

    points = grid.points(
        wall.cells[own], np.transpose([means(wall.weights * x) for x in places.T]).clip(0, 1)
    )
    if wall.normals is None:
        return nodes, areas, points, np.ones(own.size, bool), np.zeros(own.size)
    along = zip(wall.normals, places.T, corners[corner].T, strict=True)
    depths = sum(means(normal * x) - at * means(normal) for normal, x, at in along)
    # A wall that lay δ cells nearer to a node would have left it δ/2 more mass for each area.
    depths -= 2 * box.nodes.moved_masses(wall.cells)[held] / (areas * box.spacing)
    is_behind = grid.solids.labels(grid.points(wall.cells[own] + corners[corner])) != OPEN
    shift = grid.solids.each[grid.solids.names.index(wall.name)].shift
    return nodes, areas, points - shift, is_behind, np.asarray(depths)


def _solids(box: CutBox) -> Iterator[_Wall]:
    cut = box.nodes.cut
    for number, name in enumerate(box.grid.solids.names):
        facets, normals = cut.walls.chosen(own := cut.solids == number), cut.normals[own]
        along = [_weights(box, facets, x)[1] for x in normals.T[: box.grid.axes]]
        yield _Wall(name, *_weights(box, facets), np.array(along))


def _sides(box: CutBox) -> Iterator[_Wall]:
    grid, parts, (cells, is_cut) = box.grid, box.nodes.cut.parts, box.nodes.outer_cells()
    for axis, end in np.ndindex(grid.axes, 2):
        is_the_axis = box.axisymmetric and (axis, end) == (0, 0) and not grid.low[0] > 0
        if axis in grid.periodic or is_the_axis:
            continue
        layer = end * (grid.counts[axis] - 1)
        whole = cells[(cells[:, axis] == layer) & ~is_cut]
        weights = cut_weights.of_whole_cells(grid, whole, box.axisymmetric, (axis, end))
        cut = _weights(box, parts.chosen(parts.cells[:, axis] == layer).facets_on(axis, end))
        name = "xyz"[axis] + ("min", "max")[end]
        yield _Wall(name, np.r_[whole, cut[0]], np.r_[weights, cut[1]])


def _weights(box: CutBox, facets: Simplices, density: Coefficient = 1.0) -> tuple[Indices, Array]:
    """Return the cells that hold some facets, and the weights of those in each."""
    cells, groups = box.grid.distinct(facets.cells)
    return cells, cut_weights.of_simplices(box.grid, facets, groups, box.axisymmetric, density)
