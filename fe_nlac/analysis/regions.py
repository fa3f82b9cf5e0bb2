"""The connected regions in which a field of flat cells exceeds ½, and their moments."""

from typing import Any

import numpy as np
from scipy import sparse, spatial

from fe_nlac.analysis.fields import Field
from fe_nlac.geometry.simplices import filling
from fe_nlac.runtime.compiled import Array, Indices, kernel


def regions(field: Field) -> tuple[Array, Array, Indices]:
    """Their volumes and centres, in the order of their first points; and each point's, or −1.

    φ is taken as linear on simplices, and is cut exactly there.
    """
    simplices = filling(field.shape, field.cells.shape[1])
    cells, heights = np.ascontiguousarray(field.cells, np.int64), field.phi - 0.5
    labels = _labelled(cells, simplices, heights)
    low = field.points.min(axis=0)
    points, moments = np.ascontiguousarray(field.points - low), np.zeros((labels.max() + 1, 5))
    _add_moments(points, cells, simplices, heights, labels, moments)
    if field.axisymmetric:  # Each integral gains the factor 2πx, and the centre is on the axis.
        one, x, y, _, xy = 2 * np.pi * moments.T
        moments, low[0] = np.column_stack([x + low[0] * one, 0 * x, xy + low[0] * y, 0 * x]), 0.0
    volumes, centres, joined = _across_seams(moments[:, :4], labels, points, field.periodic)
    return volumes, centres + low, np.append(joined, -1)[labels]


@kernel
def _labelled(cells: Any, filling: Any, heights: Array) -> Any:
    """Each point's region, or −1, by union and find. A simplex joins its corners above 0."""
    parents = np.arange(heights.size)
    for cell in range(len(cells)):
        for simplex in range(len(filling)):
            root = -1
            for corner in range(filling.shape[1]):
                point = cells[cell, filling[simplex, corner]]
                if heights[point] > 0:
                    while parents[point] != point:
                        parents[point] = parents[parents[point]]
                        point = parents[point]
                    if root >= 0:
                        parents[max(root, point)] = min(root, point)
                    root = point if root < 0 else min(root, point)
    labels, count = np.full(heights.size, -1), 0
    for point in range(heights.size):
        if parents[point] != point:
            labels[point] = labels[parents[point]]
        elif heights[point] > 0:
            labels[point], count = count, count + 1
    return labels


@kernel
def _add_moments(
    points: Array, cells: Any, filling: Any, heights: Array, labels: Any, moments: Array
) -> None:
    """∫1, ∫x, ∫y, ∫z and ∫xy of each region.

    An edge that crosses 0 is cut there, which makes two simplices of one, until none crosses.
    """
    size = filling.shape[1]
    stack = np.empty((size + 1, size, 4))  # By simplex and corner: x, y, z and the height.
    for cell in range(len(cells)):
        for simplex in range(len(filling)):
            label = -1
            for corner in range(size):
                point = cells[cell, filling[simplex, corner]]
                label, stack[0, corner, 3] = max(label, labels[point]), heights[point]
                for axis in range(3):
                    stack[0, corner, axis] = points[point, axis]
            last = 0 if label >= 0 else -1
            while last >= 0:
                top = bottom = 0
                for corner in range(size):
                    top = corner if stack[last, corner, 3] > stack[last, top, 3] else top
                    bottom = corner if stack[last, corner, 3] < stack[last, bottom, 3] else bottom
                high, low = stack[last, top, 3], stack[last, bottom, 3]
                if high > 0 > low:
                    for k in range(4):
                        for corner in range(size):
                            stack[last + 1, corner, k] = stack[last, corner, k]
                        cut = high * stack[last, bottom, k] - low * stack[last, top, k]
                        cut = cut / (high - low) if k < 3 else 0.0
                        stack[last, top, k] = stack[last + 1, bottom, k] = cut
                    last += 1
                    continue
                if high > 0:
                    volume = _measure(stack[last])
                    moments[label, 0] += volume
                    x = y = xy = 0.0
                    for corner in range(size):
                        for axis in range(3):
                            moments[label, axis + 1] += volume / size * stack[last, corner, axis]
                        x, y = x + stack[last, corner, 0], y + stack[last, corner, 1]
                        xy += stack[last, corner, 0] * stack[last, corner, 1]
                    moments[label, 4] += volume * (x * y + xy) / (size * (size + 1))
                last -= 1


@kernel
def _measure(x: Array) -> float:
    """Of the simplex with these corners, in space."""
    a, b, c = x[1, 0] - x[0, 0], x[1, 1] - x[0, 1], x[1, 2] - x[0, 2]
    if len(x) == 2:
        return np.sqrt(a * a + b * b + c * c)
    d, e, f = x[2, 0] - x[0, 0], x[2, 1] - x[0, 1], x[2, 2] - x[0, 2]
    u, v, w = b * f - c * e, c * d - a * f, a * e - b * d
    if len(x) == 3:
        return np.sqrt(u * u + v * v + w * w) / 2
    return abs(u * (x[3, 0] - x[0, 0]) + v * (x[3, 1] - x[0, 1]) + w * (x[3, 2] - x[0, 2])) / 6


def _components(count: int, links: list[Any]) -> Any:
    pairs = np.hstack([np.empty((2, 0), int), *links])
    graph = sparse.coo_array((np.ones(pairs.shape[1], bool), tuple(pairs)), (count, count))
    return sparse.csgraph.connected_components(graph, directed=False)[1]


def _across_seams(
    moments: Array, labels: Any, points: Array, periodic: tuple[int, ...]
) -> tuple[Array, Array, Indices]:
    """The volumes and centres, once parts that meet at a seam are joined; and each part's."""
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
    exists = totals[:, 0] > 0
    totals, numbers = totals[exists], np.where(exists, np.cumsum(exists) - 1, -1)
    centres = totals[:, 1:] / totals[:, :1]
    for axis in periodic:
        # A centre on the seam is on the low face, whichever way round-off has moved it.
        centres[:, axis] = (centres[:, axis] + 1e-6 * sides[axis]) % sides[axis] - 1e-6 * sides[
            axis
        ]
    return totals[:, 0], centres, numbers[joined]
