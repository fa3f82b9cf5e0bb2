"""A solid from a file: a closed surface, whose signed distance VTK gives."""

from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pyvista
from scipy import spatial
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkDoubleArray
from vtkmodules.vtkFiltersCore import vtkImplicitPolyDataDistance

from fe_nlac.errors import InputError
from fe_nlac.geometry.graphs import component_labels
from fe_nlac.inputs.meshes import formats
from fe_nlac.runtime.compiled import Array, Indices

# The distance within which corners merge, over the surface's size: the precision of binary STL.
_SAME_POINT = 2e-7
# The bins' sides, in cells. A bin that is far from the surface gives its points its centre's sign.
_BINS = 16, 4, 2, 1
# In cells, the distance beyond which only its sign matters: the longest edge of a cell is √3.
_FAR = 2.0
# The count of a shell's corners that decides whether it lies within another.
_NESTING_SAMPLES = 50


class ClosedSurface:
    """The `Shape` that a file's surface encloses. `unit` is a cell's side.

    Shells that overlap are united, and one that lies wholly within another is a cavity.
    """

    is_a_distance: ClassVar[bool] = True

    def __init__(self, path: Path, key: str, scale: float, unit: float) -> None:
        points, triangles = _triangles(path, key)
        # VTK's tolerances are absolute, so it gets lengths in cells, from the surface's corner.
        self._low, self._unit = scale * points.min(axis=0), unit
        points = (scale * points - self._low) / unit
        shells = _shells(triangles)
        self._shells = [_Shell(points, triangles[shells == n]) for n in range(shells.max() + 1)]
        self._signs = [
            (-1) ** sum(other.holds(shell) for other in self._shells if other is not shell)
            for shell in self._shells
        ]

    def level(self, points: Array) -> Array:
        x, windings = (points - self._low) / self._unit, np.zeros(len(points), int)
        outside, inside = np.full(len(points), _FAR), np.zeros(len(points))
        for shell, sign in zip(self._shells, self._signs, strict=True):
            is_near = (x > shell.bounds[0] - _FAR) & (x < shell.bounds[1] + _FAR)
            own = shell.distances(x[near := np.flatnonzero(is_near.all(axis=1))])
            windings[near] += sign * (own < 0)
            # A surface that lies within another shell is no wall, so the deepest counts.
            outside[near] = np.minimum(outside[near], abs(own))
            inside[near] = np.minimum(inside[near], own)
        return np.where(windings > 0, inside.clip(-_FAR), outside)


class _Shell:
    """One connected, closed surface."""

    def __init__(self, points: Array, triangles: Indices) -> None:
        used, corners = np.unique(triangles, return_inverse=True)
        self._points = points = points[used]
        self.bounds = np.array([points.min(axis=0), points.max(axis=0)])
        surface = pyvista.PolyData.from_regular_faces(points, corners.reshape(-1, 3))
        faces = surface.compute_normals(point_normals=False, consistent_normals=True).regular_faces
        is_inward = np.linalg.det(points[faces]).sum() < 0
        self._function: Any = vtkImplicitPolyDataDistance()
        self._function.SetInput(
            pyvista.PolyData.from_regular_faces(points, faces[:, ::-1] if is_inward else faces)
        )

    def holds(self, other: "_Shell") -> bool:
        if (other.bounds[0] <= self.bounds[0]).any() or (other.bounds[1] >= self.bounds[1]).any():
            return False
        samples = other._points[:: max(1, len(other._points) // _NESTING_SAMPLES)]
        return bool((self.distances(samples) < 0).all())

    def distances(self, points: Array) -> Array:
        """Return the signed distances. Far from the surface, only the signs may be right."""
        found, left = np.empty(len(points)), np.arange(len(points))
        for side in _BINS:
            bins = np.floor(points[left] / side).astype(np.int64)
            _, first, own = np.unique((bins + 1) @ (1, 2**20, 2**40), True, True)
            centres = (bins[first] + 0.5) * side
            if 3 * first.size < left.size:
                found[left] = self._exact(centres)[own]
                left = left[
                    abs(found[left]) < np.linalg.norm(points[left] - centres[own], axis=1) + 0.01
                ]
        found[left] = self._exact(points[left])
        return found

    def _exact(self, points: Array) -> Array:
        if not len(points):
            return np.empty(0)
        self._function.FunctionValue(
            numpy_to_vtk(np.ascontiguousarray(points)), out := vtkDoubleArray()
        )
        return vtk_to_numpy(out).copy()


def _triangles(path: Path, key: str) -> tuple[Array, Indices]:
    """Read a file's triangles, with their common corners merged. Refuse an open surface."""
    if path.suffix.lower() not in (".stl", ".obj", ".ply"):
        raise InputError(f"{key}: {path} must be a closed surface. Export it as STL, OBJ or PLY.")
    raw = formats.read(path, key)
    polygons = [c for kind, c in raw.blocks if kind in ("triangle", "quad", "polygon") and c.size]
    if not (polygons and np.isfinite(raw.points).all() and np.ptp(raw.points, axis=0).any()):
        raise InputError(f"{key}: {path} has no sound faces. Export the body again, as triangles.")
    reach = _SAME_POINT * np.ptp(raw.points, axis=0).max()
    pairs = spatial.KDTree(raw.points).query_pairs(reach, output_type="ndarray")
    same = component_labels(len(raw.points), *pairs.T)
    points = raw.points[np.unique(same, return_index=True)[1]]
    faces = np.concatenate([np.c_[np.full(len(c), c.shape[1]), same[c]].ravel() for c in polygons])
    triangles = pyvista.PolyData(points, faces).triangulate().regular_faces
    triangles = triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]
    edges, uses = np.unique(_edges(triangles), axis=0, return_counts=True)
    for faulty, cause, cure in (
        (uses % 2 == 1, "is not closed: {} edge(s) border a hole", "Fill its holes"),
        (uses > 2, "is not a manifold: {} edge(s) have over two faces", "Unite its bodies"),
    ):
        if faulty.any():
            place = ", ".join(f"{x:.4g}" for x in points[edges[faulty][0]].mean(axis=0))
            raise InputError(
                f"{key}: the surface in {path} {cause.format(faulty.sum())}, as at ({place}). "
                f"So it has no inside. {cure} in a mesh editor, or export it as one solid body."
            )
    return points, triangles


def _edges(triangles: Indices) -> Indices:
    return np.sort(np.stack([triangles, np.roll(triangles, 1, axis=1)], axis=2).reshape(-1, 2))


def _shells(triangles: Indices) -> Indices:
    """Number the triangles by the shells that their edges join them into."""
    neighbours = np.lexsort(_edges(triangles).T).reshape(-1, 2) // 3
    return component_labels(len(triangles), *neighbours.T)
