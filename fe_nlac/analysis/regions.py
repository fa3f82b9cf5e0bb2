"""The connected regions of a mesh of flat cells, and their moments."""

from typing import Any

import numpy as np
from scipy import spatial

from fe_nlac.analysis.fitted_mesh import FittedMesh
from fe_nlac.analysis.level_sets import Field
from fe_nlac.dofs.connected_components import find_root
from fe_nlac.geometry.graphs import component_labels
from fe_nlac.geometry.simplices import triangulation
from fe_nlac.runtime.compiled import Array, Flags, Indices, Integers, kernel


def regions(field: Field) -> tuple[Array, Array, Indices]:
    """Return the volumes and centres of the regions of φ > ½, and each point's region or −1.

    φ, or a sharp interface's signed distance, is taken as linear on simplices, and is cut exactly.
    """
    simplices = triangulation(field.shape, field.cells.shape[1])
    cells, heights = np.ascontiguousarray(field.cells, np.int64), field.phi - 0.5
    if field.is_sharp:
        heights = field.signed_distances(slice(None))
    labels = region_labels(
        cells, simplices, np.where(heights > 0, 0, -1).astype(np.int32), field.fitted
    )
    mesh, count = (field.points, cells, simplices), int(labels.max()) + 1
    moments = moments_of(*mesh, heights, labels, count, field.axisymmetric)
    volumes, centres, joined, _ = join_periodic(moments, labels, field.points, field.periodic)
    return volumes, centres, np.append(joined, -1)[labels]


def region_labels(
    cells: Indices, triangulation: Indices, kinds: Integers, fitted: FittedMesh | None
) -> Indices:
    """Label the connected regions of the points of each kind, except −1."""
    if fitted is None:
        return _union_find(cells, triangulation, kinds)
    # The parts of cut cells share no points, so the box's own cells join them.
    own = np.ascontiguousarray(fitted.box_cells, np.int64), fitted.box_triangulation
    return fitted.inherited(_union_find(*own, kinds[: fitted.box_points]), kinds)


def moments_of(
    points: Array,
    cells: Indices,
    triangulation: Indices,
    heights: Array | None,
    labels: Indices,
    count: int,
    axisymmetric: bool,
) -> Array:
    """Return ∫1, ∫x, ∫y and ∫z for each label of the points, where the heights are above 0."""
    moments, origin = np.zeros((count, 5)), points[:1].sum(axis=0)
    heights = np.where(labels >= 0, 1.0, -1.0) if heights is None else heights
    _add_moments(
        np.ascontiguousarray(points - origin), cells, triangulation, heights, labels, moments
    )
    one, x, y, z, xy = moments.T
    if axisymmetric:  # Each integral gains the factor 2πx, and the centre is on the axis.
        one, y, x = 2 * np.pi * (x + origin[0] * one), 2 * np.pi * (xy + origin[0] * y), 0 * x
        origin[0] = 0.0
    return np.c_[one, np.c_[x, y, z] + one[:, None] * origin]


@kernel
def _union_find(cells: Any, triangulation: Any, kinds: Integers) -> Any:
    """Label the points' regions by union–find.

    A simplex joins those of its corners that have the same kind, unless that is −1.
    """
    parents = np.arange(kinds.size)
    for cell in range(len(cells)):
        for simplex in range(len(triangulation)):
            for corner in range(1, triangulation.shape[1]):
                point = cells[cell, triangulation[simplex, corner]]
                for earlier in range(corner if kinds[point] >= 0 else 0):
                    other = cells[cell, triangulation[simplex, earlier]]
                    if kinds[other] == kinds[point]:
                        one, other = find_root(parents, point), find_root(parents, other)
                        parents[max(one, other)] = min(one, other)
                        break
    labels, count = np.full(kinds.size, -1), 0
    for point in range(kinds.size):
        if parents[point] != point:
            labels[point] = labels[parents[point]]
        elif kinds[point] >= 0:
            labels[point], count = count, count + 1
    return labels


@kernel
def _add_moments(
    points: Array, cells: Any, triangulation: Any, heights: Array, labels: Any, moments: Array
) -> None:
    """Add up ∫1, ∫x, ∫y, ∫z and ∫xy of each region.

    An edge that crosses 0 is cut there, which makes two simplices of one, until none crosses.
    """
    size = triangulation.shape[1]
    stack = np.empty((size + 1, size, 4))  # By simplex and corner: x, y, z and the height.
    for cell in range(len(cells)):
        for simplex in range(len(triangulation)):
            label = -1
            for corner in range(size):
                point = cells[cell, triangulation[simplex, corner]]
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
    """Return the measure of the simplex that has these corners in space."""
    a, b, c = x[1, 0] - x[0, 0], x[1, 1] - x[0, 1], x[1, 2] - x[0, 2]
    if len(x) == 2:
        return np.sqrt(a * a + b * b + c * c)
    d, e, f = x[2, 0] - x[0, 0], x[2, 1] - x[0, 1], x[2, 2] - x[0, 2]
    u, v, w = b * f - c * e, c * d - a * f, a * e - b * d
    if len(x) == 3:
        return np.sqrt(u * u + v * v + w * w) / 2
    return abs(u * (x[3, 0] - x[0, 0]) + v * (x[3, 1] - x[0, 1]) + w * (x[3, 2] - x[0, 2])) / 6


def join_periodic(
    moments: Array, labels: Any, points: Array, periodic: tuple[int, ...]
) -> tuple[Array, Array, Indices, Flags]:
    """Join the parts of regions that meet at a periodic seam.

    Returns their volumes and centres, each part's region, and the axes on which each has no ends.
    """
    corner, count = points.min(axis=0), len(moments)
    points, sides = points - corner, np.ptp(points, axis=0)
    neighbours: dict[int, list[tuple[int, Array]]] = {}
    links = []
    for axis in periodic:
        step, slack = np.eye(3)[axis], 1e-9 * sides[axis]
        low = np.flatnonzero(points[:, axis] < slack)
        high = np.flatnonzero((points[:, axis] > sides[axis] - slack) & (labels >= 0))
        images = low[spatial.KDTree(points[low]).query(points[high] - step * sides)[1]]
        links.append(np.unique([labels[high], labels[images]], axis=1))
        links[-1] = links[-1][:, links[-1][1] >= 0]
        for one, other in links[-1].T:
            neighbours.setdefault(one, []).append((other, step))
            neighbours.setdefault(other, []).append((one, -step))
    joined = component_labels(count, *np.hstack([np.empty((2, 0), int), *links]))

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
        low = corner[axis] - 1e-6 * sides[axis]
        centres[:, axis] = (centres[:, axis] - low) % sides[axis] + low
    return totals[:, 0], centres, numbers[joined], endless[: exists.size][exists]
