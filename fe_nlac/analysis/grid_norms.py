"""The paper's discrete norms on a grid, and the transfer of a field between grids."""

import math

import numpy as np
from scipy.interpolate import make_interp_spline

from fe_nlac.fd.grid import Grid
from fe_nlac.geometry.extent import Lattice
from fe_nlac.runtime.compiled import Array


class GridNorms:
    """Discrete norms, as sums over cells and over the faces between them."""

    def __init__(self, lattice: Lattice) -> None:
        self._grid = Grid(lattice)

    def squares(self, values: Array) -> float:
        return self._grid.cell_measure * float(values @ values)

    def gradient_squares(self, values: Array) -> float:
        return self._grid.gradient_squares(values)

    def laplacian_norm(self, values: Array) -> float:
        return math.sqrt(self.squares(self._grid.laplacian(values, 1.0, np.empty_like(values))))


def nests(fine: Lattice, coarse: Lattice) -> bool:
    return all(many % few == 0 for many, few in zip(fine.cells, coarse.cells, strict=True))


def averaged(fine: Lattice, coarse: Lattice, values: Array) -> Array:
    """The mean of the fine cells in each coarse one, where they nest."""
    pairs = list(zip(fine.cells, coarse.cells, strict=True))[::-1]
    blocks = values.reshape([count for many, few in pairs for count in (few, many // few)])
    return blocks.mean(axis=tuple(range(1, blocks.ndim, 2))).ravel()


def splined(source: Lattice, target: Lattice, values: Array) -> Array:
    """Transfer a field between grids by cubic splines, whose error is far below the scheme's."""
    field = values.reshape(source.cells, order="F")
    for axis, (given, wanted) in enumerate(zip(source.axes(), target.axes(), strict=True)):
        if given.size == 1:
            field = field.repeat(wanted.size, axis)
        else:
            field = make_interp_spline(given, field, min(3, given.size - 1), axis=axis)(wanted)
    return field.ravel(order="F")
