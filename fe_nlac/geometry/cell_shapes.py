"""The shapes of cell that can be run, with their nodes in VTK's order."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from fe_nlac.runtime.compiled import Array


@dataclass(frozen=True)
class Shape:
    """A shape of cell. Its texts list corners, each by its digit."""

    name: str
    corners: tuple[tuple[int, ...], ...]
    facet: str
    facets: str
    middles: str
    """The corners of which each further node of a second-order cell is the mean."""
    vtk_type: int

    @property
    def dimension(self) -> int:
        return len(self.corners[0])

    @property
    def simplex(self) -> bool:
        return len(self.corners) == self.dimension + 1

    def places(self, order: int) -> Array:
        """Return the reference coordinates of the nodes of a cell of order 1 or 2."""
        corners = np.array(self.corners, float)
        means = [corners[listed].mean(axis=0) for listed in digits(self.middles)]
        return np.vstack([corners, *means]) if order == 2 else corners

    def children(self) -> Array:
        """The corners of the cells of half the size that fill the reference cell."""
        if self.name in _CHILDREN:
            return self.places(2)[digits(_CHILDREN[self.name])]
        shifts = np.array(list(itertools.product((0, 1), repeat=self.dimension)))
        return (shifts[:, None] + self.places(1)) / 2


def digits(words: str) -> list[list[int]]:
    return [[int(digit) for digit in word] for word in words.split()]


_SQUARE = (0, 0), (1, 0), (1, 1), (0, 1)
_CUBE = tuple((*corner, z) for z in (0, 1) for corner in _SQUARE)
_CUBE_FACES = "0374 1265 0154 3267 0123 4567"
_CUBE_MIDDLES = f"01 12 23 30 45 56 67 74 04 15 26 37 {_CUBE_FACES} 01234567"
_TETRAHEDRON = (0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)

SHAPES = {
    shape.name: shape
    for shape in (
        Shape("interval", ((0,), (1,)), "point", "0 1", "01", 3),
        Shape("triangle", ((0, 0), (1, 0), (0, 1)), "interval", "01 12 20", "01 12 20", 5),
        Shape("quadrilateral", _SQUARE, "interval", "01 12 23 30", "01 12 23 30 0123", 9),
        Shape("tetrahedron", _TETRAHEDRON, "triangle", "012 013 123 023", "01 12 20 03 13 23", 10),
        Shape("hexahedron", _CUBE, "quadrilateral", _CUBE_FACES, _CUBE_MIDDLES, 12),
    )
}

# Each child's corners, among the second-order nodes. In this order (Bey's), tetrahedra keep their
# quality however often they are split.
_CHILDREN = {
    "triangle": "035 314 542 453",
    "tetrahedron": "0467 4158 6529 7893 4678 4658 6789 6589",
}


def ball_radius(volumes: Array, dimension: int) -> Array:
    """Return the radii of the intervals, discs or balls that have those volumes."""
    return (volumes / {1: 2.0, 2: math.pi, 3: 4 * math.pi / 3}[dimension]) ** (1 / dimension)
