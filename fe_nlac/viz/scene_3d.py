"""A solid or a curved surface, seen from above one corner, as shaded triangles and lines."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyvista
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from fe_nlac.viz import datasets, pores
from fe_nlac.viz.phases import Tiles, coloured, polydata
from fe_nlac.viz.style import (
    FILM_COLOUR,
    GRAIN_COLOUR,
    INTERFACE_COLOUR,
    OUTLINE_COLOUR,
    SOLID_COLOUR,
    number_text,
)

_TURN, _RISE = math.radians(-58), math.radians(24)
_TOWARD = np.array([math.cos(_TURN), math.sin(_TURN), math.tan(_RISE)]) * math.cos(_RISE)
_RIGHT = np.array([-math.sin(_TURN), math.cos(_TURN), 0.0])
# Rows: to the right, upward, and toward the viewer.
VIEW = np.array([_RIGHT, np.cross(_TOWARD, _RIGHT), _TOWARD])
_LIGHT = np.array([-0.35, 0.5, 0.8]) / math.hypot(0.35, 0.5, 0.8)
_MARGIN = 0.09
_SOLIDS_OPACITY = 0.8  # A drop behind a solid still shows.


@dataclass(frozen=True)
class Scene:
    """Triangles and lines in the viewer's coordinates, where the bounding box's diagonal is 1."""

    faces: list[Any]
    """Triangles, with the array "colour" on their points."""
    lines: list[tuple[Any, str]]
    veils: list[tuple[Any, float]]
    """Translucent triangles, each set with its opacity."""


def frame(shape: Any) -> tuple[float, float, float, float]:
    """Left, right, bottom and top of what the viewer sees, with room for the labels."""
    corners = _seen(shape, list(itertools.product(*np.reshape(shape.bounds, (3, 2)))))
    if (tiles := datasets.tiles(shape)) and datasets.kind(shape) == "solid":
        corners = np.r_[corners, _seen(shape, tiles.faces[:, 0])]  # Whole cells pass the seams.
    low, high = corners.min(axis=0), corners.max(axis=0)
    return low[0] - _MARGIN, high[0] + _MARGIN / 2, low[1] - _MARGIN, high[1] + _MARGIN / 4


def scene(shape: Any, colours: ScalarMappable) -> Scene:
    def moved(part: Any, nearer: float = 0.0) -> Any:
        part = part.copy()
        part.points = _seen(shape, part.points) + np.array([0, 0, nearer])
        return part

    walls, tiles = moved(datasets.skin(shape)), datasets.tiles(shape)
    lines, veils = [(datasets.outline(walls), OUTLINE_COLOUR)], []
    if datasets.kind(shape) == "surface" and tiles:
        lines.append((moved(polydata(tiles.films), 0.004), FILM_COLOUR))
        faces = [_tiled(shape, tiles)]
    elif datasets.kind(shape) == "surface":
        lines.append((moved(datasets.interface(shape), 0.004), INTERFACE_COLOUR))
        faces = [_shaded(walls, colours.to_rgba(walls["phi"])[:, :3], 0.6)]
    else:
        # The far walls give depth. They go behind everything, so that none hides the interface.
        walls = walls.compute_normals(auto_orient_normals=True, split_vertices=True)
        far = walls.remove_cells(walls.cell_data["Normals"][:, 2] >= 0)
        faces = [_shaded(far.translate((0, 0, -1.1)), (0.98, 0.98, 0.98), 0.82)]
        if tiles and tiles.opacity == 1:
            faces.append(_tiled(shape, tiles))
        elif tiles:
            veils += [(_tiled(shape, tiles), tiles.opacity)] if len(tiles.faces) else []
        elif (level := datasets.interface(shape)).n_cells:
            faces.append(_shaded(moved(level.triangulate()), SOLID_COLOUR, 0.35))
        if (solids := datasets.solids_of(shape)) is not None:
            veils.append((_front_of(shape, solids), _SOLIDS_OPACITY))
        elif datasets.has_solid(shape) and (grains := pores.grains(shape)).n_cells:
            # A little behind, so that the wall under a drop does not flicker through it.
            veils.append(
                (_shaded(moved(grains, -0.002), GRAIN_COLOUR, 0.25), pores.opacity(shape, grains))
            )
    return Scene(faces, [(line, colour) for line, colour in lines if line.n_cells], veils)


def label(axes: Axes, shape: Any) -> None:
    """Write each coordinate's range along an edge of the bounding box."""
    ranges = np.reshape(shape.bounds, (3, 2))
    tiles, beyond = datasets.tiles(shape), 0.0
    if tiles and len(tiles.faces):  # Whole cells pass the seams.
        x = tiles.faces[:, 0]
        beyond = 0.6 * abs(x - x.clip(*ranges.T)).max() / math.hypot(*datasets.sides(shape))
    for axis, corner in enumerate([(0, 0, 0), (1, 0, 0), (0, 0, 0)]):
        middle = ranges[range(3), corner]
        middle[axis] = ranges[axis].mean()
        angle = math.atan2(VIEW[1, axis], VIEW[0, axis] + 1e-12)
        outward = np.array([math.sin(angle), -math.cos(angle)]) * (-1 if axis == 2 else 1)
        low, high = (number_text(end, 4) for end in ranges[axis])
        text = f"{low} ≤ ${'xyz'[axis]}$ ≤ {high} {shape.unit.symbol}".rstrip()
        x, y = _seen(shape, middle)[:2] + (0.04 + beyond) * outward
        style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": "x-small"}
        axes.text(x, y, text, rotation=math.degrees(angle), **style)


def add_scale_bar(axes: Axes, shape: Any, seen: tuple[float, float, float, float]) -> None:
    """Draw a bar of a round length in the lower left corner of the frame that is `seen`.

    The projection is parallel, so the bar holds at every depth.
    """
    diagonal, (left, right, bottom, _) = math.hypot(*datasets.sides(shape)), seen
    most = 0.22 * (right - left) * diagonal
    power = 10.0 ** math.floor(math.log10(most))
    length = max(step * power for step in (1, 2, 5) if step * power <= most * (1 + 1e-9))
    start, y = left + _MARGIN / 4, bottom + _MARGIN / 6
    axes.plot([start, start + length / diagonal], [y, y], c="k", lw=2, solid_capstyle="butt")
    text = f"{number_text(length)} {shape.unit.symbol}".rstrip()
    beside: dict[str, Any] = {"textcoords": "offset points", "va": "center", "fontsize": "x-small"}
    axes.annotate(text, (start + length / diagonal, y), (3, -0.5), **beside)


def _seen(shape: Any, points: Any) -> Any:
    return np.subtract(points, shape.center) / math.hypot(*datasets.sides(shape)) @ VIEW.T


def _tiled(shape: Any, tiles: Tiles) -> Any:
    """Return the phases' faces.

    A film has one for each of its regions, of which the front one is kept.
    """
    corners, colours = _seen(shape, tiles.faces), tiles.colours
    if tiles.normals is None:
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        normals, ambient = normals / (np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300), 0.6
    else:
        normals, ambient = tiles.normals @ VIEW.T, 0.45
        corners, colours, normals = (x[normals[:, 2] > 0] for x in (corners, colours, normals))
    return coloured(corners, colours * (ambient + (1 - ambient) * abs(normals @ _LIGHT))[:, None])


def _front_of(shape: Any, solids: Any) -> Any:
    """Return the faces of the solids that the viewer sees, from the back to the front."""
    corners, normals = _seen(shape, solids.points[solids.regular_faces]), solids["normal"] @ VIEW.T
    shown = np.flatnonzero(normals[:, 2] > 0)
    shown = shown[np.argsort(corners[shown, :, 2].sum(axis=1))]
    return coloured(
        corners[shown], np.outer(0.45 + 0.6 * abs(normals[shown] @ _LIGHT), GRAIN_COLOUR)
    )


def _shaded(triangles: Any, colour: Any, ambient: float) -> Any:
    if "Normals" not in triangles.point_data:
        triangles = triangles.compute_normals()
    else:
        triangles = triangles.compute_normals(consistent_normals=False)
    light = ambient + (1 - ambient) * abs(triangles.point_data["Normals"] @ _LIGHT)
    shaded = pyvista.PolyData(triangles.points, triangles.faces)
    shaded.point_data["colour"] = (255 * light[:, None] * colour).clip(0, 255).astype(np.uint8)
    return shaded
