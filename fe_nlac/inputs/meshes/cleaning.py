"""From a file's contents to one kind of sound cell, with its walls and their groups."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import spatial

from fe_nlac.errors import InputError
from fe_nlac.geometry.cell_shapes import SHAPES, Shape, digits
from fe_nlac.geometry.cells import Cells
from fe_nlac.geometry.extent import point_text
from fe_nlac.geometry.graphs import component_labels
from fe_nlac.geometry.refinement import child_keys, keys, split
from fe_nlac.inputs.meshes import seams
from fe_nlac.inputs.meshes.groups import Groups, resolved, snapped
from fe_nlac.inputs.meshes.raw import Block, RawMesh, dimension_of
from fe_nlac.runtime.compiled import Array, Indices

_SHAPE_NAMES = {"line": "interval", "quad": "quadrilateral", "tetra": "tetrahedron"}
# A quadrilateral's two halves, by either diagonal, as far as it has the nodes.
_HALVES = np.array([digits("012458 023867"), digits("013487 123568")])


@dataclass(frozen=True)
class CleanMesh:
    """A mesh of one kind of sound cell, with its walls and their groups."""

    cells: Cells
    walls: Indices
    """The corners of each facet that only one cell has."""
    groups: Groups
    warnings: tuple[str, ...] = ()
    """Warnings, which follow the file's name."""


def cleaned(raw: RawMesh) -> CleanMesh:
    """Clean a file's contents, or raise InputError with a cause that follows the file's name."""
    blocks = [block for block in raw.blocks if len(block.cells)]
    dimension = max((dimension_of(kind) for kind, _ in blocks), default=0)
    if dimension == 0:
        raise InputError("holds no cells. It is cut off, or was saved before it was meshed.")
    blocks = [block for block in blocks if dimension_of(block.kind) == dimension]
    if any(cells.min() < 0 or cells.max() >= len(raw.points) for _, cells in blocks):
        raise InputError(
            "has cells whose nodes it does not hold. Export it again; or if it holds only the tags "
            "of another mesh, give it as domain.facets."
        )
    points = np.pad(np.array(raw.points, float), [(0, 0), (0, 3 - raw.points.shape[1])])
    uses = np.bincount(np.concatenate([cells.ravel() for _, cells in blocks]))
    used = np.flatnonzero(uses)
    if not np.isfinite(points[used]).all():
        raise InputError("has a node whose position is not finite. Export it again.")
    same = np.arange(len(points))
    if raw.loose or uses.max() == 1:
        # Each cell has nodes of its own, as in a file made from STL or from a discontinuous field.
        same = _merged(points, used, blocks)
        blocks = [Block(kind, same[cells]) for kind, cells in blocks]
        used = np.unique(same[used])
    if raw.loose:  # Their writers leave triangles that have shrunk to an edge.
        blocks = [
            Block(k, c[(c != np.roll(c, 1, axis=1)).all(1)] if k == "triangle" else c)
            for k, c in blocks
        ]
    cells = _of_one_kind(points, blocks)

    # Gmsh 2.2 repeats a cell for each group that it is in.
    _, first = np.unique(keys(cells.nodes[:, : len(cells.shape.corners)]), return_index=True)
    nodes = cells.nodes[np.sort(first)]
    sides = nodes[:, digits(cells.shape.facets)]
    walls, owners = _walls(sides)
    groups = resolved(raw, snapped(points, used)[same] if raw.groups else same, sides, walls)
    used, nodes = np.unique(nodes, return_inverse=True)
    cells = Cells(cells.shape, cells.places, _flattened(cells.points[used], dimension), nodes)
    _require_sound(cells)
    walls = np.searchsorted(used, walls)
    return CleanMesh(cells, walls, groups, tuple(seams.conformity_warnings(cells, walls, owners)))


def refined(mesh: CleanMesh) -> CleanMesh:
    cells, sorted_keys = split(mesh.cells, mesh.cells.degree)
    if cells.dimension == 1:
        # A wall is a point: the first node of the first child of a cell that begins there.
        ends = np.tile(mesh.walls, 2)
        found = child_keys(Cells(cells.shape, cells.shape.places(1), cells.points, ends), 1)
        return replace(mesh, cells=cells, walls=np.searchsorted(sorted_keys, found[:, 0, :1]))
    facet = SHAPES[cells.shape.facet]
    found = child_keys(Cells(facet, facet.places(1), cells.points, mesh.walls), 1)
    walls = np.searchsorted(sorted_keys, found).reshape(-1, len(facet.corners))
    return replace(mesh, cells=cells, walls=walls, groups=mesh.groups.repeated(found.shape[1]))


def _of_one_kind(points: Array, blocks: list[Block]) -> Cells:
    shaped = []
    for kind, nodes in blocks:
        shape = SHAPES.get(_SHAPE_NAMES.get(kind, kind))
        if shape and (kind, nodes.shape[1]) in (("quad", 8), ("hexahedron", 20)):
            points, nodes = _completed(shape, points, nodes)
        order = 1 if shape and nodes.shape[1] == len(shape.corners) else 2
        if shape is None or nodes.shape[1] != len(shape.places(order)):
            raise InputError(
                f"has cells of the type {kind.strip()} with {nodes.shape[1]} nodes, which cannot "
                "be run. Mesh it with triangles, quadrilaterals, tetrahedra or hexahedra, of "
                "order 1 or 2."
            )
        shaped.append((shape.name, order, nodes))
    if {name for name, _, _ in shaped} == {"triangle", "quadrilateral"}:
        shaped = [
            ("triangle", o, n if s == "triangle" else _halved(points, n)) for s, o, n in shaped
        ]
    if len(kinds := sorted({f"{name} of order {order}" for name, order, _ in shaped})) > 1:
        raise InputError(f"mixes the cell types {' and '.join(kinds)}. Mesh it with one of them.")
    shape, order = SHAPES[shaped[0][0]], shaped[0][1]
    return Cells(shape, shape.places(order), points, np.vstack([nodes for _, _, nodes in shaped]))


def _completed(shape: Shape, points: Array, nodes: Indices) -> tuple[Array, Indices]:
    """Give a serendipity cell the nodes in the middle of its faces and of itself."""
    corners = len(shape.corners)
    edges = digits(shape.middles)[: nodes.shape[1] - corners]
    for part in digits(shape.middles)[len(edges) :]:
        inner = [corners + n for n, edge in enumerate(edges) if set(edge) <= set(part)]
        share = 1 / 2 if len(part) == 4 else 1 / 4
        middles = share * points[nodes[:, inner]].sum(axis=1) - points[nodes[:, part]].sum(1) / 4
        points = np.vstack([points, middles])
        nodes = np.column_stack([nodes, np.arange(len(points) - len(nodes), len(points))])
    if shape.dimension == 3:
        # Neighbours have each added the face between them.
        faces = nodes[:, 20:26].ravel()
        found = keys(nodes[:, digits(shape.facets)]).ravel()
        _, first, same = np.unique(found, return_index=True, return_inverse=True)
        nodes[:, 20:26] = faces[first][same].reshape(-1, 6)
    return points, nodes


def _halved(points: Array, nodes: Indices) -> Indices:
    """Cut each quadrilateral in two from its widest corner, which alone may be concave."""
    edges = points[np.roll(nodes[:, :4], -1, axis=1)] - points[nodes[:, :4]]
    before = np.roll(edges, 1, axis=1)
    normal = np.cross(edges[:, 0] + edges[:, 1], edges[:, 1] + edges[:, 2])
    normal /= np.linalg.norm(normal, axis=1, keepdims=True).clip(1e-300)
    turns = np.arctan2(
        np.einsum("cnx,cx->cn", np.cross(before, edges), normal), (before * edges).sum(2)
    )
    chosen = _HALVES[turns.round(9).argmin(axis=1) % 2, :, : 3 if nodes.shape[1] == 4 else 6]
    return np.take_along_axis(nodes[:, None], chosen, axis=2).reshape(2 * len(nodes), -1)


def _merged(points: Array, used: Indices, blocks: list[Block]) -> Indices:
    """Return, for each point, the first at its position, to the digits of single precision."""
    edges = [np.linalg.norm(points[c[:, 0]] - points[c[:, 1]], axis=1) for _, c in blocks]
    near = min(1e-6 * np.ptp(points[used], axis=0).max(), 1e-3 * np.median(np.concatenate(edges)))
    spots, first, spot = np.unique(points[used], axis=0, return_index=True, return_inverse=True)
    pairs = spatial.KDTree(spots).query_pairs(near, output_type="ndarray")
    cluster = component_labels(len(spots), *pairs.T)
    same = np.arange(len(points))
    same[used] = used[first[np.unique(cluster, return_index=True)[1]]][cluster[spot]]
    return same


def _walls(sides: Indices) -> tuple[Indices, Indices]:
    """Return the cells' sides that only one cell has, and that cell."""
    facets = sides.reshape(-1, sides.shape[2])
    _, first, counts = np.unique(keys(facets), return_index=True, return_counts=True)
    if counts.max() > 2:
        raise InputError(
            "has a facet that more than two cells share. In a mesh of surfaces or lines, that is "
            "a branch; Gmsh saves only those if the inside has no physical group. Mend the mesh."
        )
    return facets[first[counts == 1]], first[counts == 1] // sides.shape[1]


def _flattened(points: Array, dimension: int) -> Array:
    """Return the points without their last coordinates, where those do not vary."""
    sides = np.ptp(points, axis=0)
    if dimension == 1:
        direction = (
            points[np.argmax(points[:, sides.argmax()])]
            - points[np.argmin(points[:, sides.argmax()])]
        )
        if abs(np.cross(points - points[0], direction)).max() > 1e-6 * sides.max() ** 2:
            raise InputError(
                "holds only lines, which are not one straight line. If it has physical groups, "
                "Gmsh saves only their cells: add a Physical Surface or Volume for the inside."
            )
    kept = max(dimension, *(np.flatnonzero(sides > 1e-9 * sides.max()) + 1), 1)
    return np.pad(points[:, :kept], [(0, 0), (0, 3 - kept)])


def _require_sound(cells: Cells) -> None:
    """Refuse a cell whose Jacobian vanishes at a node, or changes its sign."""
    slopes = cells.slopes(np.vstack([cells.places.mean(axis=0), cells.places]))
    if cells.simplex and cells.degree == 1:
        slopes = slopes[:1]
    for start in range(0, len(cells.nodes), 20_000):
        corners = cells.points[cells.nodes[start : start + 20_000]]
        edges = corners - corners[:, :1]
        size = abs(edges).max(axis=(1, 2)).clip(1e-300)
        tangents = slopes @ (edges / size[:, None, None])[:, None]
        spans = tangents[:, :, 0]
        if cells.dimension > 1:
            spans = np.cross(spans, tangents[:, :, 1])
        if cells.dimension > 2:
            spans = (spans * tangents[:, :, 2]).sum(axis=2, keepdims=True)
        middle = np.linalg.norm(spans[:, 0], axis=1)
        least = (spans * spans[:, :1]).sum(axis=2).min(axis=1)
        for bad, fault in (
            (middle < 1e-12, "has a cell of zero size"),
            (least <= 1e-12 * middle**2, "has a cell that is collapsed or folded at a node"),
        ):
            if bad.any():
                place = point_text(corners[bad.argmax()].mean(axis=0))
                raise InputError(f"{fault}, near {place}. Mend or remake the mesh there.")
