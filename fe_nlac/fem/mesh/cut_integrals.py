"""The integrals over cut elements and their walls, which is all that is kept of their simplices."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from fe_nlac.fem.mesh import cut_weights
from fe_nlac.geometry.box_sides import side_name
from fe_nlac.geometry.cut_cells import CutCells, CutGrid, Simplices
from fe_nlac.geometry.marching_simplices import lattice
from fe_nlac.runtime.compiled import Array, Coefficient, Indices


class WallIntegrals(NamedTuple):
    """The integrals over one wall in some elements, with the basis function v of each corner."""

    name: str
    keys: Indices
    areas: Array
    """∫v, by element and corner."""
    moments: Array
    """∫vx, by axis, where x runs from 0 to 1 across the cell."""
    depths: Array | None
    """∫v times the corner's depth behind a solid's wall, in cells. A side of the box has none."""

    @classmethod
    def of(cls, name: str, keys: Indices, weights: Array, normals: list[Array] | None) -> Self:
        """Sum a wall's weights. A solid's `normals` are those times each component."""
        axes, integrals = round(np.log(weights.shape[1]) / np.log(3)), cut_weights.corner_integrals
        places, depths = lattice(3, axes).T / 2, None
        if normals is not None:
            along = zip(normals, places, lattice(2, axes).T, strict=True)
            depths = np.sum([integrals(n * x) - at * integrals(n) for n, x, at in along], axis=0)
        moments = np.array([integrals(weights * x) for x in places])
        return cls(name, keys, integrals(weights), moments, depths)


class CutIntegrals(NamedTuple):
    """The cut elements of some planes."""

    keys: Indices
    weights: Array
    walls: list[WallIntegrals]
    """The solids' walls, and the parts of the box's sides, in several lots each."""
    cuts: list[CutCells]
    """The simplices too, unless the grid has copies and so needs no test for thin solids."""

    @classmethod
    def of(cls, grid: CutGrid, planes: range, axisymmetric: bool) -> Self:
        each, walls, cuts = [], list[WallIntegrals](), list[CutCells]()
        for cut in grid.cut_in_batches(planes):
            each.append(_weights(grid, cut.parts, axisymmetric))
            walls += _walls(grid, cut, axisymmetric)
            cuts += [] if grid.has_copies else [cut]
        keys, weights = map(np.concatenate, zip(*each, strict=True))
        return cls(keys, weights, walls, cuts)


def sides_of(grid: CutGrid, axisymmetric: bool) -> Iterator[tuple[str, int, int]]:
    """Yield the name, the axis and the end of each side of the box that is a wall."""
    for axis, end in np.ndindex(grid.axes, 2):
        is_the_axis = axisymmetric and (axis, end) == (0, 0) and not grid.low[0] > 0
        if not (axis in grid.periodic or is_the_axis):
            yield side_name(axis, end), axis, end


def _walls(grid: CutGrid, cut: CutCells, axisymmetric: bool) -> Iterator[WallIntegrals]:
    for number in np.unique(cut.solids):
        facets, normals = cut.walls.chosen(own := cut.solids == number), cut.normals[own]
        along = [_weights(grid, facets, axisymmetric, x)[1] for x in normals.T[: grid.axes]]
        yield WallIntegrals.of(grid.names[number], *_weights(grid, facets, axisymmetric), along)
    for name, axis, end in sides_of(grid, axisymmetric):
        outer = cut.parts.chosen(cut.parts.cells[:, axis] == end * (grid.counts[axis] - 1))
        yield WallIntegrals.of(
            name, *_weights(grid, outer.facets_on(axis, end), axisymmetric), None
        )


def _weights(
    grid: CutGrid, simplices: Simplices, axisymmetric: bool, density: Coefficient = 1.0
) -> tuple[Indices, Array]:
    """Return the elements that hold some simplices, and the weights of those in each."""
    keys = grid.element_keys(simplices.cells, simplices.pieces)
    keys, groups = np.unique(keys, return_inverse=True)
    return keys, cut_weights.of_simplices(grid, simplices, groups, axisymmetric, density)
