"""Simplices in space, by simplex, corner and axis, with a field that is linear on each."""

import math
from typing import NamedTuple

import numpy as np

from fe_nlac.geometry.cell_shapes import digits
from fe_nlac.runtime.compiled import Array, Indices

# The simplices that fill a cell, by its corners in VTK's order.
_FILLINGS = {"quadrilateral": "012 023", "hexahedron": "0126 0236 0376 0746 0456 0516"}


class CutSimplices(NamedTuple):
    """Simplices that were cut from others."""

    corners: Array
    parents: Indices
    """The simplex that each was cut from."""

    def centres(self) -> Array:
        return self.corners.mean(axis=1)

    def centroids(self, axisymmetric: bool) -> Array:
        """Return the points at which a linear function has its mean."""
        if not axisymmetric:
            return self.centres()
        radii = self.corners[..., :1]
        weights = radii + radii.sum(axis=1, keepdims=True) + 1e-300
        return (weights * self.corners).sum(axis=1) / weights.sum(axis=1)

    def sizes(self, axisymmetric: bool) -> Array:
        """Return the simplices' measures, or those of their bodies of revolution.

        A point counts as 1.
        """
        edges = self.corners[:, 1:] - self.corners[:, :1]
        sizes = np.sqrt(np.linalg.det(edges @ edges.mT).clip(0)) / math.factorial(edges.shape[1])
        return 2 * np.pi * self.centres()[:, 0] * sizes if axisymmetric else sizes


def triangulation(shape: str, corners: int) -> Indices:
    """Return the simplices that a cell with so many corners is split into."""
    return np.array(digits(_FILLINGS.get(shape, "0123"[:corners])))


def gradients(corners: Array, values: Array) -> Array:
    """Return the gradient of a linear field within each simplex's own line, plane or space."""
    edges, rises = corners[:, 1:] - corners[:, :1], values[:, 1:] - values[:, :1]
    if edges.shape[1] == edges.shape[2]:  # The normal equations would lose a sliver's digits.
        return np.linalg.solve(edges, rises[..., None])[..., 0]
    return (edges.mT @ np.linalg.solve(edges @ edges.mT, rises[..., None]))[..., 0]


def unit_normals(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def cut(corners: Array, heights: Array) -> tuple[CutSimplices, CutSimplices]:
    """Cut simplices at a field's zero. Return the parts where it is positive, and the zero facets.

    An edge that crosses 0 is cut there, which makes two simplices of one, until none crosses.
    Values that follow a corner's position are carried along.
    """
    x = np.concatenate([corners, np.where(heights == 0, -1e-300, heights)[..., None]], axis=2)
    parents, done = np.arange(len(x)), []
    while True:
        top, bottom = x[..., -1].argmax(axis=1), x[..., -1].argmin(axis=1)
        high, low = x[np.arange(len(x)), top], x[np.arange(len(x)), bottom]
        crosses, inside = (
            (high[:, -1] > 0) & (low[:, -1] < 0),
            (high[:, -1] > 0) & (low[:, -1] >= 0),
        )
        done.append((x[inside], parents[inside]))
        if not crosses.any():
            break
        high, low = high[crosses], low[crosses]
        middle = high + (low - high) * high[:, -1:] / (high[:, -1:] - low[:, -1:])
        middle[:, -1] = 0.0
        x, parents = np.tile(x[crosses], (2, 1, 1)), np.tile(parents[crosses], 2)
        x[np.arange(len(x)), np.r_[top[crosses], bottom[crosses]]] = np.tile(middle, (2, 1))
    x, parents = (np.concatenate(column) for column in zip(*done, strict=True))
    borders = (x[..., -1] > 0).sum(axis=1) == 1
    order = np.argsort(x[borders, :, -1], axis=1)[:, :-1, None]
    level = np.take_along_axis(x[borders, :, :-1], order, axis=1)
    return CutSimplices(x[..., :-1], parents), CutSimplices(level, parents[borders])
