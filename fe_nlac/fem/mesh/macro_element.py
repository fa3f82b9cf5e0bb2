"""One cuboid of a structured mesh: the cells that fill it, its nodes, and its integrals.

At degree p the nodes of a macro-element form a lattice of p + 1 a side, whatever its cells. Arrays
over a lattice are indexed by z, y and x, so that x runs fastest.
"""

import itertools
from typing import Any

import basix
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from fe_nlac.fem.quadrature import QuadratureRule, lagrange_element
from fe_nlac.runtime.compiled import Array, Flags, Indices, Integers

# The cells that fill one macro-element, by its corners: 1 stands for a step in x, 2 in y and 4 in
# z. In rising order, a tetrahedron splits into copies of itself when a picture refines it.
_FILLINGS = {
    "interval": ["01"],
    "triangle": ["013", "023"],
    "quadrilateral": ["0123"],
    "tetrahedron": ["0137", "0157", "0457", "0237", "0467", "0267"],
    "hexahedron": ["01234567"],
}
_ROUND_OFF = 1e-13


class MacroElement:
    """A cuboid with the given `sides`, filled by cells of one shape and degree."""

    def __init__(self, shape: str, degree: int, sides: Array) -> None:
        self.degree, self._sides, cell = degree, sides, basix.CellType[shape]
        self.element = lagrange_element(cell, degree)
        numbers = np.array([[*map(int, corners)] for corners in _FILLINGS[shape]])
        corners = numbers[..., None] >> np.arange(sides.size) & 1
        along_axes = np.flatnonzero(basix.geometry(cell).sum(axis=1) == 1)
        self._edges = corners[:, along_axes]
        """By cell, the images of the reference cell's axes. Each cell starts at corner 0."""
        even = basix.create_element(
            basix.ElementFamily.P, cell, degree, basix.LagrangeVariant.equispaced
        )
        self.even_places: Array = even.points
        steps = np.rint(degree * self.even_places @ self._edges).astype(np.int64)
        self.shape = (degree + 1,) * sides.size
        self.nodes: Indices = steps @ (degree + 1) ** np.arange(sides.size)
        """By cell, each node's number in the macro-element's lattice."""

    def cells(self, lattice: Integers, order: Integers | slice = slice(None)) -> NDArray[np.int32]:
        """Return the entries of a lattice that spans whole macro-elements, by cell and node."""
        nodes = self.nodes[:, order]
        if not lattice.size:
            return np.empty((0, nodes.shape[1]), np.int32)
        macros = self._windows(lattice)
        found = np.empty((*macros.shape[: lattice.ndim], nodes.size), np.int32)
        where: Any = (..., *np.unravel_index(nodes.ravel(), self.shape))
        # Layer by layer, since the whole would not stay in the cache while it is turned.
        layers = zip(found, macros, strict=True) if lattice.ndim > 2 else [(found, macros)]
        for out, layer in layers:
            out[...] = layer[where]
        return found.reshape(-1, nodes.shape[1])

    def some_cells(self, lattice: Integers, kept: Flags) -> NDArray[np.int32]:
        """Return a lattice's entries by cell and node, for the flagged macro-elements alone."""
        if not lattice.size:
            return self.cells(lattice)
        macros = self._windows(lattice)[kept].reshape(-1, np.prod(self.shape))
        return np.ascontiguousarray(macros[:, self.nodes], np.int32).reshape(
            -1, self.nodes.shape[1]
        )

    def places(self) -> Array:
        """Return the nodes' coordinates from 0 to 1, by axis and then over the lattice."""
        places = np.empty((np.prod(self.shape), self._sides.size))
        places[self.nodes] = _cleaned(self.element.basix_element.points @ self._edges)
        return places.T.reshape(-1, *self.shape)

    def weights(self, rule: QuadratureRule) -> Array:
        """Return a rule's weights in any of the cells, which all have one measure."""
        return rule[1] * self._sides.prod()

    def masses(self, rule: QuadratureRule) -> Array:
        """Return ∫v for each node's basis function v."""
        in_a_cell = self.weights(rule) @ self._tabulated(rule)[0]
        return np.bincount(self.nodes.ravel(), np.tile(in_a_cell, len(self.nodes)))

    def stiffness(self, rule: QuadratureRule) -> Array:
        """Return ∫∇u·∇v for each pair of basis functions."""
        slopes, matrix = self._tabulated(rule)[1:], np.zeros((np.prod(self.shape),) * 2)
        for edges, nodes in zip(self._edges, self.nodes, strict=True):
            gradients = np.tensordot(np.linalg.inv(edges) / self._sides[:, None], slopes, 1)
            for along in gradients:
                matrix[np.ix_(nodes, nodes)] += (along.T * self.weights(rule)) @ along
        return matrix

    def summed(self, values: Array) -> Array:
        """Assemble a row for each node into a row for each kind of node in a box.

        Kind 0 is on the low wall, p on the high one, p + 1 between macro-elements, and the others
        within a macro-element. The row of a matrix becomes a lattice of 2p + 1 a side, about its
        node.
        """
        p, axes, is_matrix = self.degree, self._sides.size, values.ndim == 2
        values = values.reshape(self.shape * values.ndim)
        sums = np.zeros((p + 2,) * axes + (2 * p + 1,) * axes * is_matrix)
        roles = [*((node, node) for node in range(p + 1)), (p + 1, 0), (p + 1, p)]
        for role in itertools.product(roles, repeat=axes):
            kind, node = zip(*role, strict=True)
            around = (slice(p - n, 2 * p + 1 - n) for n in node if is_matrix)
            sums[*kind, *around] += values[node]
        return sums

    def _windows(self, lattice: Integers) -> Integers:
        """Return a view of each macro-element's own part of a lattice."""
        return sliding_window_view(lattice, self.shape)[
            (slice(None, None, self.degree),) * lattice.ndim
        ]

    def _tabulated(self, rule: QuadratureRule) -> Array:
        """Return the basis and its derivatives, by point and node."""
        return _cleaned(self.element.basix_element.tabulate(1, rule[0])[..., 0])


def _cleaned(values: Array) -> Array:
    """Make zeros and ones exact, so that a stencil has no entries of round-off."""
    is_whole = (abs(values) < _ROUND_OFF) | (abs(abs(values) - 1) < _ROUND_OFF)
    return np.where(is_whole, values.round(), values)
