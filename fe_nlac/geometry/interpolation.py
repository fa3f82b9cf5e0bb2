"""A mesh's field at any points. VTK's own probe is too coarse to measure convergence with."""

from typing import Any

import numpy as np
from scipy import sparse, spatial

from fe_nlac.geometry.cells import Cells
from fe_nlac.runtime.compiled import Array

_CHUNK = 20_000
_CANDIDATES = 1, 8, 40, 200
_NEWTON_STEPS = 8


def interpolation(cells: Cells, points: Array) -> tuple[Any, Any]:
    """Return the interpolation matrix from the nodes to `points`, and flags for those missed.

    A point outside, as by a curved wall, takes the value at the edge of the nearest cell. It is
    missed only if it lies farther out than half that cell's size.
    """
    corners = cells.points[cells.nodes[:, : len(cells.shape.corners)]]
    # Distances are taken in units of a typical cell, so that slender cells are found as soon.
    unit = np.ptp(corners, axis=1).mean(axis=0)
    unit = np.maximum(unit, 1e-6 * unit.max())
    tree = spatial.KDTree(corners.mean(axis=1) / unit, balanced_tree=False)
    blocks, missed = [], []
    for start in range(0, len(points), _CHUNK):
        part = points[start : start + _CHUNK]
        owners, places, distances = _located(cells, tree, unit, part)
        nodes = cells.nodes[owners]
        rows = cells.basis(places).ravel(), nodes.ravel(), np.arange(len(part) + 1) * nodes.shape[1]
        blocks.append(sparse.csr_array(rows, shape=(len(part), len(cells.points))))
        missed.append(distances > np.ptp(cells.points[nodes], axis=1).max(axis=1) / 2)
    if not blocks:
        return sparse.csr_array((0, len(cells.points))), np.empty(0, bool)
    return sparse.vstack(blocks, format="csr"), np.concatenate(missed)


def _located(cells: Cells, tree: Any, unit: Array, points: Array) -> tuple[Any, Array, Array]:
    """Return each point's cell, its reference coordinates there, and its distance from it."""
    owners, places = np.zeros(len(points), int), np.zeros((len(points), cells.dimension))
    distances, lost = np.full(len(points), np.inf), np.arange(len(points))
    tried = 0
    for count in sorted({min(count, tree.n) for count in _CANDIDATES}):
        _, nearest = tree.query(points[lost] / unit, list(range(tried + 1, count + 1)))
        tried = count
        for column in range(nearest.shape[1]):
            candidates = nearest[:, column]
            place, distance, found = pull_back_to_reference(cells, candidates, points[lost])
            better = distance < distances[lost]
            owners[lost[better]], places[lost[better]] = candidates[better], place[better]
            distances[lost[better]] = distance[better]
            lost, nearest = lost[~found], nearest[~found]
            if not lost.size:
                return owners, places, distances
    return owners, places, distances


def pull_back_to_reference(cells: Cells, owners: Any, points: Array) -> tuple[Array, Array, Any]:
    """Return each point's reference coordinates, its distance from its cell, and if it is inside.

    By Gauss–Newton, which on a surface in space finds the foot of the perpendicular.
    """
    nodes = cells.points[cells.nodes[owners]] - points[:, None]
    size = abs(nodes - nodes[:, :1]).max(axis=(1, 2))
    nodes /= size[:, None, None]
    free = places = np.tile(cells.places.mean(axis=0), (len(points), 1))
    for _ in range(1 if cells.simplex and cells.degree == 1 else _NEWTON_STEPS):
        tangents = cells.slopes(places) @ nodes
        miss = np.einsum("pn,pnx->px", cells.basis(places), nodes)
        step = np.linalg.solve(tangents @ tangents.mT, tangents @ miss[..., None])[..., 0]
        free, before = places - step, places
        places = cells.clipped(free)
        if abs(places - before).max() < 1e-13:
            break
    distance = np.linalg.norm(np.einsum("pn,pnx->px", cells.basis(places), nodes), axis=1)
    return places, distance * size, (abs(free - places).max(axis=1) < 1e-9) & (distance < 0.2)
