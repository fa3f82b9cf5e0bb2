"""The connected regions in which a field of flat cells exceeds ½, and their moments."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, spatial

from fe_nlac.compiled import Array

# The simplices that fill a cell, by its corners in VTK's order.
_FILLINGS = {"quadrilateral": "012 023", "hexahedron": "0126 0236 0376 0746 0456 0516"}
_CHUNK = 500_000


class Field(NamedTuple):
    """φ at the corners of cells of one shape. A periodic seam has points on both of its faces."""

    shape: str
    points: Array
    cells: Any
    phi: Array


class Regions(NamedTuple):
    """In the order of their first points."""

    volumes: Array
    centres: Array


def regions(field: Field, periodic: tuple[int, ...]) -> Regions:
    """φ is taken as linear on simplices, and is cut exactly there."""
    inside = field.phi > 0.5
    cells = field.cells[inside[field.cells].any(axis=1)]
    words = _FILLINGS.get(field.shape, "0123"[: cells.shape[1]]).split()
    fillings = [cells[:, list(map(int, word))] for word in words]
    fillings = [corners[inside[corners].any(axis=1)] for corners in fillings]
    # Each simplex's inner corners are joined to its first inner one.
    anchors = [corners[np.arange(len(corners)), inside[corners].argmax(1)] for corners in fillings]
    links = [
        np.stack([anchor, column])[:, inside[column]]
        for corners, anchor in zip(fillings, anchors, strict=True)
        for column in corners.T
    ]
    labels = np.full(inside.size, -1)
    found, labels[inside] = np.unique(_components(inside.size, links)[inside], return_inverse=True)

    low = field.points.min(axis=0)
    points, moments = field.points - low, np.zeros((found.size, 4))
    for corners, anchor in zip(fillings, anchors, strict=True):
        for start in range(0, len(corners), _CHUNK):
            some, owners = corners[start : start + _CHUNK], labels[anchor[start : start + _CHUNK]]
            moments += _moments(points[some], field.phi[some] - 0.5, owners, found.size)
    volumes, centres = _across_seams(moments, labels, points, periodic)
    return Regions(volumes, centres + low)


def _components(count: int, links: list[Any]) -> Any:
    pairs = np.hstack([np.empty((2, 0), int), *links])
    graph = sparse.coo_array((np.ones(pairs.shape[1], bool), tuple(pairs)), (count, count))
    return sparse.csgraph.connected_components(graph, directed=False)[1]


def _moments(corners: Array, heights: Array, owners: Any, count: int) -> Array:
    """∫1, ∫x, ∫y and ∫z for each owner, over the parts of its simplices whose height is above 0.

    An edge that crosses 0 is cut there, which makes two simplices of one, until none crosses.
    """
    moments = np.zeros((count, 4))
    while len(corners):
        above, below = heights.max(axis=1) > 0, heights.min(axis=1) < 0
        whole = corners[above & ~below]
        edges = whole[:, 1:] - whole[:, :1]
        volumes = np.sqrt(abs(np.linalg.det(edges @ edges.mT))) / math.factorial(edges.shape[1])
        for column, factor in zip(moments.T, [1.0, *whole.mean(axis=1).T], strict=True):
            column += np.bincount(owners[above & ~below], volumes * factor, count)

        corners, heights, owners = (array[above & below] for array in (corners, heights, owners))
        rows = np.arange(len(corners))
        top, bottom = (rows, heights.argmax(axis=1)), (rows, heights.argmin(axis=1))
        share = heights[top] / (heights[top] - heights[bottom])
        cut = corners[top] + share[:, None] * (corners[bottom] - corners[top])
        corners, heights, owners = (np.concatenate([a, a]) for a in (corners, heights, owners))
        moved = np.arange(len(corners)), np.concatenate([top[1], bottom[1]])
        corners[moved], heights[moved] = np.concatenate([cut, cut]), 0.0
    return moments


def _across_seams(
    moments: Array, labels: Any, points: Array, periodic: tuple[int, ...]
) -> tuple[Array, Array]:
    """The volumes and centres, once the parts that meet at a seam are put side by side."""
    sides, count = points.max(axis=0), len(moments)
    neighbours: dict[int, list[tuple[int, Array]]] = {}
    links = []
    for axis in periodic:
        step, slack = np.eye(3)[axis], 1e-9 * sides[axis]
        low = np.flatnonzero(points[:, axis] < slack)
        high = np.flatnonzero((points[:, axis] > sides[axis] - slack) & (labels >= 0))
        twins = low[spatial.KDTree(points[low]).query(points[high] - step * sides)[1]]
        links.append(np.unique([labels[high], labels[twins]], axis=1))
        links[-1] = links[-1][:, links[-1][1] >= 0]
        for one, other in links[-1].T:
            neighbours.setdefault(one, []).append((other, step))
            neighbours.setdefault(other, []).append((one, -step))
    joined = _components(count, links)

    # Each part's shift, in periods. A region that meets itself again has no ends on that axis.
    shifts, endless, placed = np.zeros((count, 3)), np.zeros((count, 3), bool), set()
    for first in neighbours:
        waiting = [] if first in placed else [first]
        placed.add(first)
        while waiting:
            part = waiting.pop()
            for other, step in neighbours[part]:
                if other not in placed:
                    shifts[other] = shifts[part] + step
                    placed.add(other)
                    waiting.append(other)
                endless[joined[part]] |= shifts[other] != shifts[part] + step
    shifted = moments + np.c_[np.zeros(count), moments[:, :1] * shifts * sides * ~endless[joined]]
    totals = np.zeros((joined.max(initial=-1) + 1, 4))
    np.add.at(totals, joined, shifted)
    totals = totals[totals[:, 0] > 0]
    centres = totals[:, 1:] / totals[:, :1]
    for axis in periodic:
        # A centre on the seam is on the low face, whichever way round-off has moved it.
        centres[:, axis] = (centres[:, axis] + 1e-6 * sides[axis]) % sides[axis] - 1e-6 * sides[
            axis
        ]
    return totals[:, 0], centres
