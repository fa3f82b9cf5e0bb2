"""The norms of a finite-element field, by Gauss quadrature on a snapshot's cells."""

import math
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from fe_nlac.errors import RunError
from fe_nlac.geometry.cells import Cells
from fe_nlac.geometry.position_hash import quantised
from fe_nlac.runtime.compiled import Array, kernel


class MeshNorms:
    """The norms of fields on a snapshot's cells."""

    def __init__(self, cells: Cells, periodic: tuple[int, ...] = ()) -> None:
        self._cells, self._periodic = cells, periodic
        places, self._shares = cells.rule()
        self._basis, self._slopes = cells.basis(places), cells.slopes(places)
        self._weights = np.empty((len(cells.nodes), len(places)))
        self._stiffness_times(np.zeros(len(cells.points)))

    def squares(self, values: Array) -> float:
        return float(values @ self._mass_times(values))

    def gradient_squares(self, values: Array) -> float:
        return max(0.0, float((values - values.mean()) @ self._stiffness_times(values)))

    def laplacian_norm(self, values: Array) -> float:
        """Return ‖Δ_h e‖₂, where Δ_h e is the field with ∫ Δ_h e v = −∫ ∇e·∇v for all v."""
        unknown = self._unknowns()
        load = np.bincount(unknown, self._stiffness_times(values))
        shares, shape = self._weights @ self._basis**2, (load.size, load.size)
        diagonal = np.bincount(unknown[self._cells.nodes].ravel(), shares.ravel())
        mass = LinearOperator(
            shape, lambda x: np.bincount(unknown, self._mass_times(x[unknown])), dtype=float
        )
        jacobi = LinearOperator(shape, lambda residual: residual / diagonal, dtype=float)
        # The norm's error is the square of the solve's.
        laplacian, unconverged = cg(mass, load, rtol=1e-6, M=jacobi)
        if unconverged:
            raise RunError("The solve for Δ_h e did not converge. Check the mesh's cells.")
        return math.sqrt(load @ laplacian)

    def _unknowns(self) -> Any:
        """Return a number for each point, which it shares with its periodic images."""
        points = self._cells.points
        if not self._periodic:
            return np.arange(len(points))
        bounds = np.array([points.min(axis=0), points.max(axis=0)])
        found, axes = quantised(points, bounds), list(self._periodic)
        found[:, axes] %= found[:, axes].max(axis=0)
        return np.unique(found, axis=0, return_inverse=True)[1].ravel()

    def _mass_times(self, values: Array) -> Array:
        return _mass(self._cells.nodes, self._basis, self._weights, values)

    def _stiffness_times(self, values: Array) -> Array:
        mesh = self._cells.points, self._cells.nodes
        return _stiffness(*mesh, self._slopes, self._shares, self._weights, values)


@kernel
def _mass(nodes: Any, basis: Array, weights: Array, values: Array) -> Array:
    out = np.zeros_like(values)
    for cell in range(nodes.shape[0]):
        for q in range(basis.shape[0]):
            value = 0.0
            for n in range(basis.shape[1]):
                value += basis[q, n] * values[nodes[cell, n]]
            for n in range(basis.shape[1]):
                out[nodes[cell, n]] += weights[cell, q] * value * basis[q, n]
    return out


@kernel
def _stiffness(
    points: Array, nodes: Any, slopes: Array, shares: Array, weights: Array, values: Array
) -> Array:
    """Return the stiffness matrix times `values`, and fill in the quadrature `weights`."""
    dimension, count = slopes.shape[1:]
    out, tangents, along = np.zeros_like(values), np.empty((3, 3)), np.empty((3, count))
    for cell in range(nodes.shape[0]):
        first = nodes[cell, 0]
        for q in range(shares.size):
            # Gram–Schmidt on the tangents, with the same operations on the basis's slopes,
            # gives its derivatives along orthonormal directions, also on a surface in space.
            weight = shares[q]
            for a in range(dimension):
                for n in range(count):
                    along[a, n] = slopes[q, a, n]
                for x in range(3):
                    tangents[a, x] = 0.0
                    for n in range(1, count):
                        edge = points[nodes[cell, n], x] - points[first, x]
                        tangents[a, x] += along[a, n] * edge
                for b in range(a + 1):
                    product = 0.0
                    for x in range(3):
                        product += tangents[a, x] * tangents[b, x]
                    share = product if b < a else 0.0
                    scale = 1.0 if b < a else 1 / math.sqrt(product)
                    for x in range(3):
                        tangents[a, x] = scale * (tangents[a, x] - share * tangents[b, x])
                    for n in range(count):
                        along[a, n] = scale * (along[a, n] - share * along[b, n])
                    weight /= scale
            weights[cell, q] = weight
            for a in range(dimension):
                slope = 0.0
                for n in range(1, count):
                    slope += along[a, n] * (values[nodes[cell, n]] - values[first])
                for n in range(count):
                    out[nodes[cell, n]] += weight * slope * along[a, n]
    return out
