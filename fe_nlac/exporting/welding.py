"""Welding loose facets into a conforming mesh.

The facets come from cutting simplices one by one. Where neighbours are cut differently, as at a
solid's wall or where three phases meet, a corner of one lies within an edge of another. Those
T-junctions are split. A closed surface also has any remaining cracks filled.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import spatial

from fe_nlac.exporting.bodies import Body
from fe_nlac.geometry.polylines import ROUND_OFF, clusters, facet_size, indexed
from fe_nlac.geometry.refinement import keys
from fe_nlac.runtime.compiled import Array, Flags, Indices

SHORTEST_EDGE = 2e-3
"""Edges under this share of a facet's size are collapsed, since readers would merge their ends,
and single precision would too. That changes an area by about 1e-6."""


class Mesh(NamedTuple):
    """A body whose facets share their points."""

    phase: int
    points: Array
    facets: Indices
    beyond: Indices

    def only(self, kept: Flags) -> "Mesh":
        return self._replace(facets=self.facets[kept], beyond=self.beyond[kept])

    def enclosed(self) -> float:
        """Return the volume within a closed surface, or the area within a closed plane curve."""
        x = self.points[self.facets] - self.points[:1]
        count = self.facets.shape[1]
        return float(np.linalg.det(x[..., :count]).sum() / (6 if count == 3 else 2))


def welded(body: Body, is_closed: bool) -> Mesh:
    """Return a body as a mesh with no T-junctions and no degenerate facets."""
    size = facet_size(body.corners)
    mesh = _proper(Mesh(body.phase, *indexed(body.corners), body.beyond))
    if mesh.facets.shape[1] == 3 and len(mesh.facets):
        # Round-off decides the orientation of a triangle whose corners lie in a line.
        edges = np.diff(mesh.points[mesh.facets[:, [0, 1, 2, 0]]], axis=1)
        spans = np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1)
        mesh = mesh.only(spans > 0.1 * ROUND_OFF * size * np.linalg.norm(edges, axis=2).max(axis=1))
        mesh = _without_t_junctions(mesh, 2 * ROUND_OFF * size)
        mesh = _collapsed(_filled(mesh) if is_closed else mesh, SHORTEST_EDGE * size)
    used, facets = np.unique(mesh.facets, return_inverse=True)
    return mesh._replace(points=mesh.points[used], facets=facets.reshape(mesh.facets.shape))


def half_edges(triangles: Indices) -> Indices:
    """Return the triangles' directed edges. Row 3t + k starts at corner k of triangle t."""
    return np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=2).reshape(-1, 2)


def _proper(mesh: Mesh) -> Mesh:
    """Remove the facets that repeat a corner, and pairs of facets that have the same corners."""
    mesh = mesh.only(np.diff(np.sort(mesh.facets, axis=1)).all(axis=1))
    _, which, counts = np.unique(keys(mesh.facets), return_inverse=True, return_counts=True)
    return mesh.only(counts[which] != 2)


def _unmatched(edges: Indices) -> Indices:
    """Return the half-edges that outnumber those in the opposite direction."""
    which, ways = np.unique(keys(edges), return_inverse=True)[1], np.sign(np.diff(edges)[:, 0])
    return np.flatnonzero(np.bincount(which, ways)[which] * ways > 0)


def _without_t_junctions(mesh: Mesh, slack: float) -> Mesh:
    """Split triangles at the corners of others that lie within their unmatched edges."""
    # Each pass bisects, and an edge never holds as many points as these passes allow.
    for _ in range(24):
        edges = half_edges(mesh.facets)
        if not (lone := _unmatched(edges)).size:
            break
        loose = np.unique(edges[lone])
        starts, ends = mesh.points[edges[lone].T]
        lengths = np.linalg.norm(ends - starts, axis=1)
        near = spatial.KDTree(mesh.points[loose]).query_ball_point((starts + ends) / 2, lengths / 2)
        rows = np.arange(lone.size).repeat([len(each) for each in near])
        candidates = loose[np.concatenate(near).astype(int)]
        offsets, along = mesh.points[candidates] - starts[rows], (ends - starts)[rows]
        shares = (offsets * along).sum(axis=1) / lengths[rows] ** 2
        is_within = np.linalg.norm(offsets - shares[:, None] * along, axis=1) < slack
        is_within &= (mesh.facets[lone[rows] // 3] != candidates[:, None]).all(axis=1)
        if not is_within.any():
            break
        order = np.flatnonzero(is_within)[np.argsort(abs(shares[is_within] - 0.5))]
        chosen = order[np.unique(lone[rows[order]] // 3, return_index=True)[1]]
        triangles, sides = np.divmod(lone[rows[chosen]], 3)
        facets, added = mesh.facets.copy(), mesh.facets[triangles]
        middles = candidates[chosen]
        added[np.arange(sides.size), sides] = facets[triangles, (sides + 1) % 3] = middles
        mesh = mesh._replace(
            facets=np.r_[facets, added], beyond=np.r_[mesh.beyond, mesh.beyond[triangles]]
        )
    return _proper(mesh)


def _filled(mesh: Mesh) -> Mesh:
    """Triangulate each loop of unmatched edges.

    Cells that share a face may not share its diagonal, and then leave such a crack.
    """
    edges, onward = half_edges(mesh.facets), defaultdict(list)
    lone = _unmatched(edges)
    lone = lone[np.unique(keys(edges[lone]), return_index=True)[1]]
    for (a, b), beyond in zip(edges[lone].tolist(), mesh.beyond[lone // 3].tolist(), strict=True):
        onward[b].append((a, beyond))
    added: list[tuple[int, ...]] = []
    for start in list(onward):
        path = [start]
        while onward[path[-1]]:
            point, beyond = onward[path[-1]].pop()
            if point in path:
                first = path.index(point)
                added += [(*ear, beyond) for ear in _ears(mesh.points, path[first:])]
                del path[first:]
            path.append(point)
    new = np.array(added, int).reshape(-1, 4)
    return mesh._replace(
        facets=np.r_[mesh.facets, new[:, :3]], beyond=np.r_[mesh.beyond, new[:, 3]]
    )


def _ears(points: Array, loop: list[int]) -> list[tuple[int, int, int]]:
    """Triangulate a narrow polygon, by always cutting off the ear with the shortest base."""
    ears = []
    while len(loop) > 2:
        bases = np.linalg.norm(points[np.roll(loop, 1)] - points[np.roll(loop, -1)], axis=1)
        tip = int(bases.argmin())
        ears.append((loop[tip - 1], loop[tip], loop[(tip + 1) % len(loop)]))
        del loop[tip]
    return ears


def _collapsed(mesh: Mesh, distance: float) -> Mesh:
    """Merge the points that are so near, unless an edge would then have over two triangles."""
    own, merged = np.arange(len(mesh.points)), clusters(mesh.points, distance)
    while True:
        coarse = _proper(mesh._replace(facets=merged[mesh.facets]))
        edges = half_edges(coarse.facets)
        _, which, counts = np.unique(keys(edges), return_inverse=True, return_counts=True)
        is_undone = np.isin(merged, edges[counts[which] > 2]) & (merged != own)
        if not is_undone.any():
            return coarse
        merged = np.where(is_undone, own, merged)
