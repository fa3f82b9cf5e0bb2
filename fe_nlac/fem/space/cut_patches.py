"""The walls of a box that solids cut: the solids' own, and the open parts of the box's sides."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fe_nlac.fem.mesh import cut_weights
from fe_nlac.fem.mesh.cut_box import CutBox
from fe_nlac.fem.space.nodal_boundary import Patches
from fe_nlac.geometry.cut_cells import Simplices
from fe_nlac.geometry.marching_simplices import lattice
from fe_nlac.geometry.solids import OPEN
from fe_nlac.runtime.compiled import Array, Indices
from fe_nlac.runtime.parallel import Ranks

# Of a cell's greatest. A corner with a lesser share of its wall has only round-off.
_NO_SHARE = 1e-12


class _Wall(NamedTuple):
    """One wall's weights in each cell that it passes through."""

    name: str
    cells: Indices
    weights: Array
    shift: Array | None
    """A solid's shift. A side of the box has none."""


def cut_patches(box: CutBox, ranks: Ranks) -> Patches:
    """Return a patch for each wall in each cell, and each corner of that cell. Collective.

    Its angle is evaluated at its centroid. On a solid that is taken before the shift, so that a
    pattern moves with the solid.
    """
    grid, walls, each = box.grid, [*_solids(box), *_sides(box)], []
    places = lattice(3, grid.axes) / 2
    for number, (_, cells, weights, shift) in enumerate(walls):
        areas, nodes = cut_weights.corner_integrals(weights), box.nodes.owned_corners(cells)
        held = (nodes >= 0) & (areas > _NO_SHARE * areas.max(axis=1, keepdims=True))
        moments = [cut_weights.corner_integrals(weights * x)[held] for x in places.T]
        own, corners = np.nonzero(held)
        points = grid.points(cells[own], (np.transpose(moments) / areas[held, None]).clip(0, 1))
        is_behind = np.ones(own.size, bool)
        with ranks.collective_errors():
            if shift is not None:
                vertices = grid.points(cells[own] + lattice(2, grid.axes)[corners])
                points, is_behind = points - shift, grid.solids.labels(vertices) != OPEN
        each.append((nodes[held], areas[held], points, is_behind, np.full(own.size, number)))
    nodes, areas, points, is_behind, numbers = map(np.concatenate, zip(_NONE, *each, strict=True))
    named = {wall.name: numbers == n for n, wall in enumerate(walls)} | {"all": numbers >= 0}
    exists = ranks.max([held.any() for held in named.values()])
    named = {name: named[name] for name, yes in zip(named, exists, strict=True) if yes}
    return Patches(nodes.astype(np.int64), areas, named, lambda: points, None, is_behind)


_NONE = np.empty(0, np.int64), np.empty(0), np.empty((0, 3)), np.empty(0, bool), np.empty(0, int)


def _solids(box: CutBox) -> Iterator[_Wall]:
    cut, solids = box.nodes.cut, box.grid.solids
    for number, (name, solid) in enumerate(zip(solids.names, solids.each, strict=True)):
        yield _Wall(name, *_weights(box, cut.walls.chosen(cut.solids == number)), solid.shift)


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
        yield _Wall(name, np.r_[whole, cut[0]], np.r_[weights, cut[1]], None)


def _weights(box: CutBox, facets: Simplices) -> tuple[Indices, Array]:
    """Return the cells that hold some facets, and the weights of those in each."""
    cells, groups = box.grid.distinct(facets.cells)
    return cells, cut_weights.of_simplices(box.grid, facets, groups, len(cells), box.axisymmetric)
