"""The polynomials on a mesh's cells, for the work that must do without DOLFINx."""

import itertools
from typing import Any

import numpy as np

from fe_nlac.geometry.cell_shapes import Shape
from fe_nlac.runtime.compiled import Array, Indices


class Cells:
    """Lagrange cells of one shape and any degree. Their nodes give both φ and their geometry."""

    def __init__(self, shape: Shape, places: Array, points: Array, nodes: Any) -> None:
        """Take the reference coordinates of a cell's nodes as `places`, with its corners first."""
        self.shape, self.places, self.points, self.nodes = shape, places, points, nodes
        self.dimension, self.simplex = shape.dimension, shape.simplex
        self.degree = len(np.unique(self.places[:, 0].round(9))) - 1

        powers = itertools.product(range(self.degree + 1), repeat=self.dimension)
        self._powers = np.array([p for p in powers if not self.simplex or sum(p) <= self.degree])
        self._coefficients = np.linalg.inv(self._monomials(self.places, self._powers))

    def basis(self, places: Array) -> Array:
        """Return the basis functions' values, by place and node."""
        return self._monomials(places, self._powers) @ self._coefficients

    def slopes(self, places: Array) -> Array:
        """Return the basis functions' derivatives, by place, direction and node."""
        along = [
            2 * (self._powers @ unit) * self._monomials(places, (self._powers - unit).clip(0))
            for unit in np.eye(self.dimension, dtype=int)
        ]
        return np.stack([derivatives @ self._coefficients for derivatives in along], axis=1)

    def clipped(self, places: Array) -> Array:
        """Return reference coordinates, moved into the reference cell if they lie outside."""
        inside = places.clip(0, 1)
        return inside / inside.sum(axis=1, keepdims=True).clip(1) if self.simplex else inside

    def between_nodes(self) -> Indices:
        """Return the corners of the flat cells that join the nodes, which must be evenly spaced."""
        if self.degree == 1:
            return np.ascontiguousarray(self.nodes, np.int64)
        steps = np.rint(self.places * self.degree).astype(int)
        numbers, axes = {tuple(step): k for k, step in enumerate(steps)}, range(self.dimension)
        origins = np.array(list(itertools.product(range(self.degree), repeat=self.dimension)))
        corners = origins[:, None] + np.array(self.shape.corners)
        if self.simplex:  # Freudenthal's triangulation, in sums of the later coordinates.
            walks = [
                np.eye(len(axes), dtype=int)[list(way)] for way in itertools.permutations(axes)
            ]
            sums = origins[:, None, None] + np.pad(np.cumsum(walks, 1), [(0, 0), (1, 0), (0, 0)])
            corners = -np.diff(sums, append=0).reshape(-1, len(axes) + 1, len(axes))
        inner = np.array([[numbers.get(tuple(c), -1) for c in cell] for cell in corners])
        return (
            self.nodes[:, inner[inner.min(axis=1) >= 0]]
            .reshape(-1, inner.shape[1])
            .astype(np.int64)
        )

    def rule(self) -> tuple[Array, Array]:
        """Return a Gauss rule for products of two fields. On a simplex it is a collapsed cube's."""
        from scipy import special

        places, weights = np.zeros((1, 0)), np.ones(1)
        for axis in range(self.dimension):
            power = axis if self.simplex else 0
            roots, shares = special.roots_sh_jacobi(self.degree + 1, power + 1, 1)
            new = np.repeat(roots, len(places))[:, None]
            old = np.tile(places, (roots.size, 1)) * (1 - new if self.simplex else 1)
            places, weights = np.hstack([old, new]), np.outer(shares, weights).ravel()
        return places, weights

    def _monomials(self, places: Array, powers: Any) -> Array:
        # About the cell's middle, where they are far better conditioned.
        values = np.ones((len(places), len(powers)))
        for x, power in zip(2 * places.T - 1, powers.T, strict=True):
            values *= np.vander(x, self.degree + 1, increasing=True)[:, power]
        return values
