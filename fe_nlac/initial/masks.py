"""The surface of an expression that jumps, such as `x < 1`, found within the cells."""

import itertools
from collections.abc import Callable

import numpy as np

from fe_nlac.geometry.extent import Piece
from fe_nlac.runtime.compiled import Array, Flags

# The subdivisions of a cell's side, by dimension. They give the distance of a node that is half a
# cell from the surface to a twentieth of a cell.
_PARTS = {1: 1, 2: 8, 3: 3}
_BISECTIONS = 12
_BATCH = 10_000


def surface_points(piece: Piece, test: Callable[[Array], Flags]) -> Array:
    """Return points at which `test` changes, in the cells of a box whose corners differ in it."""
    flags = test(piece.points)[piece.cells]
    corners = piece.points[piece.cells[flags.any(axis=1) & ~flags.all(axis=1)]]
    batches = (corners[first : first + _BATCH] for first in range(0, len(corners), _BATCH))
    return np.concatenate([np.empty((0, 3)), *(_within(batch, test) for batch in batches)])


def _within(corners: Array, test: Callable[[Array], Flags]) -> Array:
    dimension, low = corners.shape[1].bit_length() - 1, corners.min(axis=1)
    sides, parts = corners.max(axis=1) - low, _PARTS[dimension]
    places = np.array([*itertools.product(np.linspace(0, 1, parts + 1), repeat=dimension)])
    points = low[:, None] + np.pad(places, [(0, 0), (0, 3 - dimension)]) * sides[:, None]
    inside = test(points.reshape(-1, 3)).reshape(len(low), -1)
    found = []
    for axis in range(dimension):
        ones = np.flatnonzero(places[:, axis] < 1)
        others = ones + (parts + 1) ** (dimension - 1 - axis)
        cells, links = np.nonzero(inside[:, ones] != inside[:, others])
        x, at_first = points[cells, ones[links]], inside[cells, ones[links]]
        step = sides[cells, axis] / (2 * parts)
        x[:, axis] += step
        for _ in range(_BISECTIONS):
            x[:, axis] += np.where(test(x) == at_first, 1, -1) * (step := step / 2)
        found.append(x)
    return np.concatenate(found)
