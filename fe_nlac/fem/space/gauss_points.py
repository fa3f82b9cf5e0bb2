"""Interpolation between the nodes and the points of a Gauss rule.

B is the matrix of the basis functions' values at the points. It is applied cell by cell.
"""

import numpy as np
from dolfinx import fem, la

from fe_nlac.runtime.compiled import Array, Integers, kernel

# Cells are taken so many at a time, and the innermost loops run across them. That vectorises for
# any element. A batch's values lie together, point by point.
_BATCH = 128


class GaussPoints:
    """The matrix B, from its `basis` on the reference cell, for so many owned `cells`."""

    def __init__(self, functions: fem.FunctionSpace, cells: int, basis: Array) -> None:
        self._nodes, self._basis = functions.dofmap.list[:cells], np.ascontiguousarray(basis)
        self._given, self._sums = (fem.Function(functions).x for _ in range(2))
        self._owned = functions.dofmap.index_map.size_local

    def numbers(self) -> Integers:
        """Return the index of each point of each cell in an array of values."""
        cells, points = len(self._nodes), len(self._basis)
        cell = np.arange(cells)[:, None]
        first = cell - cell % _BATCH
        return first * points + np.arange(points) * np.minimum(_BATCH, cells - first) + cell - first

    def values(self, x: Array) -> Array:
        """Return B x."""
        out = np.empty(len(self._nodes) * len(self._basis))
        _values(self._basis, self._nodes, self._ghosted(x), out)
        return out

    def to_nodes(self, values: Array, power: int = 1) -> Array:
        """Return Bᵀ values. With B's entries squared, that is the diagonal of Bᵀ diag(values) B."""
        _spread(self._basis**power, self._nodes, values, self._zeroed())
        return self._collected().copy()

    def weighted(self, values: Array, x: Array) -> Array:
        """Return Bᵀ diag(values) B x, in an array that the next call uses again."""
        _weighted(self._basis, self._nodes, values, self._ghosted(x), self._zeroed())
        return self._collected()

    def _ghosted(self, x: Array) -> Array:
        self._given.array[: self._owned] = x
        self._given.scatter_forward()
        return self._given.array

    def _zeroed(self) -> Array:
        self._sums.array[:] = 0.0
        return self._sums.array

    def _collected(self) -> Array:
        self._sums.scatter_reverse(la.InsertMode.add)
        return self._sums.array[: self._owned]


@kernel
def _gather(nodes: Integers, field: Array, local: Array) -> None:
    for cell in range(nodes.shape[0]):
        for node in range(nodes.shape[1]):
            local[node, cell] = field[np.uint64(nodes[cell, node])]


@kernel
def _scatter(nodes: Integers, local: Array, out: Array) -> None:
    for cell in range(nodes.shape[0]):
        for node in range(nodes.shape[1]):
            out[np.uint64(nodes[cell, node])] += local[node, cell]


@kernel
def _product(matrix: Array, rows: Array, out: Array, count: int) -> None:
    """Put matrix × rows into the first `count` columns of `out`. Three terms a pass save stores."""
    terms = matrix.shape[1]
    for i in range(matrix.shape[0]):
        for cell in range(count):
            out[i, cell] = 0.0
        for k in range(0, terms - 2, 3):
            a, b, c = matrix[i, k], matrix[i, k + 1], matrix[i, k + 2]
            x, y, z, total = rows[k], rows[k + 1], rows[k + 2], out[i]
            for cell in range(count):
                total[cell] += a * x[cell] + b * y[cell] + c * z[cell]
        for k in range(terms - terms % 3, terms):
            a, x, total = matrix[i, k], rows[k], out[i]
            for cell in range(count):
                total[cell] += a * x[cell]


@kernel
def _batch(values: Array, first: int, points: int, count: int) -> Array:
    return values[first * points : (first + count) * points].reshape(points, count)


@kernel
def _values(basis: Array, nodes: Integers, field: Array, out: Array) -> None:
    local = np.empty((basis.shape[1], _BATCH))
    for first in range(0, len(nodes), _BATCH):
        some = nodes[first : first + _BATCH]
        _gather(some, field, local)
        _product(basis, local, _batch(out, first, len(basis), len(some)), len(some))


@kernel
def _spread(basis: Array, nodes: Integers, values: Array, out: Array) -> None:
    local, transposed = np.empty((basis.shape[1], _BATCH)), basis.T.copy()
    for first in range(0, len(nodes), _BATCH):
        some = nodes[first : first + _BATCH]
        _product(transposed, _batch(values, first, len(basis), len(some)), local, len(some))
        _scatter(some, local, out)


@kernel
def _weighted(basis: Array, nodes: Integers, values: Array, field: Array, out: Array) -> None:
    local, transposed = np.empty((basis.shape[1], _BATCH)), basis.T.copy()
    at_points = np.empty((len(basis), _BATCH))
    for first in range(0, len(nodes), _BATCH):
        some = nodes[first : first + _BATCH]
        factors = _batch(values, first, len(basis), len(some))
        _gather(some, field, local)
        _product(basis, local, at_points, len(some))
        for point in range(len(basis)):
            row, factor = at_points[point], factors[point]
            for cell in range(len(some)):
                row[cell] *= factor[cell]
        _product(transposed, at_points, local, len(some))
        _scatter(some, local, out)
