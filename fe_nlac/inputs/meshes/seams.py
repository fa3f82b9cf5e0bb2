"""Where cells touch but are not joined, so that the mesh has walls inside it."""

from collections.abc import Iterator

import numpy as np
from scipy import spatial

from fe_nlac.errors import InputError
from fe_nlac.geometry.cells import Cells
from fe_nlac.geometry.extent import point_text
from fe_nlac.geometry.graphs import component_labels
from fe_nlac.geometry.interpolation import pull_back_to_reference
from fe_nlac.runtime.compiled import Array, Indices

# The gap within which a point touches a cell, over the cell's extent. Files round coordinates.
_TOUCHING = 1e-3
_CHUNK = 2000


def conformity_warnings(cells: Cells, walls: Indices, owners: Indices) -> list[str]:
    """Warn of walls inside a mesh, and refuse hanging nodes. `owners` is each wall's cell."""
    nodes, size = cells.nodes, len(cells.points)
    pieces = component_labels(size, nodes[:, 0].repeat(nodes.shape[1]), nodes.ravel())
    count, found = pieces.max() + 1, []
    if count > 1:
        found.append(
            f"falls into {count} pieces that share no node, so each has walls all around. If they "
            "are meant to join, fuse them: in Gmsh, by BooleanFragments."
        )
    if cells.dimension == 1 or not len(walls):
        return found
    corners = cells.points[walls]
    middles = corners.mean(axis=1)
    radii = (1 + _TOUCHING) * np.linalg.norm(corners - middles[:, None], axis=2).max(axis=1)
    rim = np.unique(walls)
    for wall, near in _within(cells.points[rim], middles, radii):
        node = rim[near]
        strange = (pieces[node] == pieces[walls[wall, 0]]) & (walls[wall] != node[:, None]).all(1)
        wall, node = wall[strange], node[strange]
        on_it, places = _on_cell(cells, owners[wall], cells.points[node])
        off_corners = abs(places[:, None] - cells.shape.places(1)).max(axis=2).min(axis=1)
        if (hanging := node[on_it & (off_corners > 2 * _TOUCHING)]).size:
            raise InputError(
                f"has hanging nodes, as at {point_text(cells.points[hanging[0]])}: such a node "
                "lies on a cell that it is no corner of, and the seam would be a wall. Make the "
                "mesh conforming, so that neighbours share whole sides."
            )
    # The side of one cell that lies on another's, with no node between their corners.
    for wall, other in _within(middles, middles, radii):
        apart = (owners[wall] != owners[other]) & (
            pieces[walls[wall, 0]] == pieces[walls[other, 0]]
        )
        wall, other = wall[apart], other[apart]
        if (slit := other[_on_cell(cells, owners[wall], middles[other])[0]]).size:
            return [
                *found,
                f"has a slit, as at {point_text(middles[slit[0]])}: cells touch there but share no "
                "side, so a wall lies between them. If they are meant to join, merge their nodes.",
            ]
    return found


def _within(points: Array, centres: Array, radii: Array) -> Iterator[tuple[Indices, Indices]]:
    """Yield, in batches, the indices of each ball and each point within it."""
    tree = spatial.KDTree(points)
    for start in range(0, len(centres), _CHUNK):
        part = slice(start, start + _CHUNK)
        lists = tree.query_ball_point(centres[part], radii[part], return_sorted=False)
        balls = np.repeat(start + np.arange(len(lists)), [len(found) for found in lists])
        yield balls, np.concatenate(lists).astype(np.int64)


def _on_cell(cells: Cells, owners: Indices, points: Array) -> tuple[np.ndarray, Array]:
    """Tell whether each point touches its cell, and return its reference coordinates there."""
    on_it, places = np.zeros(len(points), bool), np.zeros((len(points), cells.dimension))
    for start in range(0, len(points), 50 * _CHUNK):
        part = np.arange(start, min(len(points), start + 50 * _CHUNK))
        nodes = cells.points[cells.nodes[owners[part]]]
        low, high = nodes.min(axis=1), nodes.max(axis=1)
        slack = (_TOUCHING if cells.degree == 1 else 0.25) * (high - low).max(axis=1, keepdims=True)
        part = part[((points[part] >= low - slack) & (points[part] <= high + slack)).all(axis=1)]
        if part.size:
            places[part], distances, _ = pull_back_to_reference(cells, owners[part], points[part])
            tangents = cells.slopes(places[part]) @ cells.points[cells.nodes[owners[part]]]
            on_it[part] = distances <= _TOUCHING * np.linalg.svd(tangents, compute_uv=False)[:, -1]
    return on_it, places
