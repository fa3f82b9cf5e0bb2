"""Several phases as pictures need them: flat faces that each have one, and the films between."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyvista
from matplotlib.colors import hsv_to_rgb, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from fe_nlac.analysis.phase_regions import PhaseMesh, PhaseRegions
from fe_nlac.analysis.planes import Mirror, plane_of
from fe_nlac.case.phases import filling_phase, phase_table
from fe_nlac.case.schema import Case
from fe_nlac.geometry.films import partition_by_phase
from fe_nlac.geometry.simplices import cut, unit_normals
from fe_nlac.results.reader import Result
from fe_nlac.runtime.compiled import Array, Indices, Integers
from fe_nlac.viz.style import FILLING_COLOUR, PHASE_COLOURS, literal_text

# A row of a legend, with its gap, is one and a half times the font's 10 points.
_ROW_INCHES, _MOST_COLUMNS = 0.22, 4


@dataclass(frozen=True)
class Tiles:
    """Faces of one phase each, by corner and axis. In a solid they are the regions' surfaces."""

    faces: Array
    colours: Array
    films: Array
    """The films as segments, or on a line, as points."""
    normals: Array | None = None
    """In a solid, the normals out of each face's region."""
    opacity: float = 1.0

    def mirrored(self, mirror: Mirror) -> "Tiles":
        """Return the tiles with their mirror images, and without those on the plane."""
        kept = ~mirror.holds(self.faces).all(axis=1)
        faces, films = (np.r_[x, mirror.image_of(x)] for x in (self.faces[kept], self.films))
        normals = self.normals
        if normals is not None:
            normals = np.r_[normals[kept], mirror.turned(normals[kept])]
        return Tiles(faces, np.tile(self.colours[kept], (2, 1)), films, normals, self.opacity)

    def scaled(self, factor: float) -> "Tiles":
        return replace(self, faces=factor * self.faces, films=factor * self.films)


def colours_of(case: Case, labels: list[str] | None = None) -> Array:
    """Return each phase's colour. The filling one is pale, and near numbers differ most."""
    names, filling, *_ = phase_table(case, labels)
    count = len(names) - (filling is not None)
    colours = np.array([to_rgb(colour) for colour in PHASE_COLOURS])[:count]
    if count > len(PHASE_COLOURS):
        hue, strength, light = (np.arange(count) * np.c_[[0.618034, 0.414214, 0.732051]]) % 1
        colours = hsv_to_rgb(np.c_[hue, 0.3 + 0.35 * strength, 0.75 + 0.22 * light])
    return colours if filling is None else np.insert(colours, filling, FILLING_COLOUR, axis=0)


def add_key(figure: Figure, cases: list[Case]) -> None:
    """Add a legend of the named phases, if they have the same colours in all the cases."""
    keys = {
        (n, *c)
        for case in cases
        if case.phases
        for n, c in zip(case.phases or (), colours_of(case), strict=False)
    }
    names = list(cases[0].phases or ())
    if not 0 < len(names) == len(keys):
        return
    patches = [Patch(facecolor=c, edgecolor="0.3", linewidth=0.5) for c in colours_of(cases[0])]
    labels = [literal_text(name[:24]) for name in names]
    rows = max(2, int((figure.get_figheight() - 0.3) / _ROW_INCHES))
    if len(names) > (room := _MOST_COLUMNS * rows):
        patches[room - 1 :] = [Patch(visible=False)]
        labels[room - 1 :] = [f"and {len(names) - room + 1} more"]
    look = {"frameon": False, "handlelength": 1.2, "columnspacing": 1.0}
    columns = math.ceil(len(labels) / rows)
    key = figure.legend(patches, labels, loc="outside right center", ncols=columns, **look)
    # The figure has an inch for a colour bar, which the key takes.
    figure.set_figwidth(
        figure.get_figwidth() + max(0, key.get_window_extent().width / figure.dpi - 1)
    )


def tiles_of(result: Result, time: float, bounds: Array, slice_at: str | None) -> Tiles:
    mesh, palette = PhaseMesh(result, time), colours_of(result.case, result.info.get("phases"))
    if mesh.shape.dimension == 3 and slice_at is None:
        return _skins(mesh, palette)
    whole = mesh.simplices(mesh.is_plain)
    (faces, _), phases, (films, _), *_ = mesh.partition
    if slice_at is not None:
        axis, position = plane_of(bounds, slice_at)
        is_above = (mesh.points[:, axis] > position)[whole]
        whole = whole[is_above.any(axis=1) & ~is_above.all(axis=1)]
    faces = np.r_[mesh.points[whole], faces]
    phases = np.r_[mesh.phases[whole[:, 0]], phases]
    if slice_at is not None:
        order = [*(other for other in range(3) if other != axis), axis]
        (faces, own), (films, _) = (
            cut(x[..., order], x[..., axis] - position)[1] for x in (faces, films)
        )
        phases, faces[..., 2], films[..., 2] = phases[own], 0.0, 0.0
    return Tiles(faces, palette[phases], films)


def polydata(corners: Array) -> Any:
    """Return a dataset of triangles or segments that share no points."""
    count, size = corners.shape[:2]
    cells = np.c_[np.full(count, size), np.arange(count * size).reshape(count, size)].ravel()
    kind = {"faces" if size == 3 else "lines": cells}
    return pyvista.PolyData(corners.reshape(-1, 3), **kind) if count else pyvista.PolyData()


def coloured(corners: Array, colours: Array) -> Any:
    """Return a dataset of triangles, with the array "colour" on their points."""
    faces = polydata(corners)
    faces.point_data["colour"] = np.repeat((255 * colours).clip(0, 255).astype(np.uint8), 3, axis=0)
    return faces


def _skins(mesh: PhaseMesh, palette: Array) -> Tiles:
    """Return the surfaces of all regions but the filling phase's, joined across periodic seams."""
    _, _, films, sides, normals = mesh.partition
    filling, shifts = (
        filling_phase(mesh.case),
        PhaseRegions(mesh).shifts * mesh.periods,
    )
    walls, wetting, outward = _on_the_walls(mesh)
    faces = np.r_[films.corners - shifts[:, :1], films.corners - shifts[:, 1:], walls]
    phases, normals = np.r_[sides[:, 0], sides[:, 1], wetting], np.r_[normals, -normals, outward]
    # Named phases may lie within one another, so they are seen through.
    shown, opacity = phases != filling, 1.0 if filling is None else 0.6
    return Tiles(faces[shown], palette[phases[shown]], np.empty((0, 2, 3)), normals[shown], opacity)


def _wall_facets(mesh: PhaseMesh) -> tuple[Indices, Array]:
    """The triangles that belong to one cell alone and lie on no seam, and their outer normals."""
    if mesh.fitted:
        facets, inward, _ = mesh.fitted.boundary()
        return facets, -inward
    grid = pyvista.UnstructuredGrid({mesh.shape.vtk_type: mesh.cells}, mesh.points)
    skin = grid.extract_surface(algorithm="dataset_surface").triangulate()
    corners = np.asarray(skin["vtkOriginalPointIds"])[skin.regular_faces]
    x = mesh.points[corners]
    normals = unit_normals(np.cross(x[:, 1] - x[:, 0], x[:, 2] - x[:, 0]))
    inner = mesh.points[mesh.cells[skin["vtkOriginalCellIds"]]].mean(axis=1)
    normals *= np.sign(((x[:, 0] - inner) * normals).sum(axis=1, keepdims=True))
    is_wall = (abs(normals) * (mesh.periods > 0)).max(axis=1) < 0.5
    return corners[is_wall], normals[is_wall]


def _on_the_walls(mesh: PhaseMesh) -> tuple[Array, Integers, Array]:
    corners, normals = _wall_facets(mesh)
    (faces, parents), phases, *_ = partition_by_phase(mesh.points, corners, *mesh.listed)
    return faces, phases, normals[parents]
