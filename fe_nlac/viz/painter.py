"""One snapshot on matplotlib axes: what pyvista renders, under lines and labels."""

import functools
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pyvista
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, TriMesh
from matplotlib.colors import Normalize
from matplotlib.tri import Triangulation

from fe_nlac.viz import datasets, opengl, scene_3d
from fe_nlac.viz.phases import Tiles, coloured
from fe_nlac.viz.style import (
    COLOUR_MAP,
    CURVE_COLOUR,
    FILM_COLOUR,
    GRAIN_COLOUR,
    INTERFACE_COLOUR,
    OUTLINE_COLOUR,
    few_ticks,
    number_text,
)

Frame = tuple[float, float, float, float]


def panel_size(shape: Any, inches: float) -> tuple[float, float]:
    """A width and a height in the shape's proportions, within reason, and of that mean."""
    if datasets.kind(shape) == "curve":
        return 1.2 * inches, inches / 1.2
    flat = datasets.kind(shape) == "plane"
    width, height = np.diff(shape.bounds if flat else scene_3d.frame(shape))[[0, 2]]
    stretch, inches = math.sqrt(min(max(width / height, 1 / 6), 12)), inches * (1 if flat else 1.2)
    return inches * stretch, inches / stretch


def axis_labels(shape: Any) -> tuple[str, str]:
    names = (f"${'xyz'[axis]}$" for axis in shape.field_data.get("axes", (0, 1)))
    across, up = map(shape.unit.label, names)
    if plane := getattr(shape, "plane", None):
        position = number_text(plane[1] * shape.unit.factor, 4)
        across += f",  at ${'xyz'[plane[0]]}$ = {position} {shape.unit.symbol}".rstrip()
    return across, r"$\phi$" if datasets.kind(shape) == "curve" else up


def shows_colours(shape: Any) -> bool:
    """Tell whether a picture of the dataset shows the colours of φ."""
    return datasets.kind(shape) in ("plane", "surface") and datasets.tiles(shape) is None


def add_field(plotter: Any, shape: Any, limits: tuple[float, float], **options: Any) -> None:
    """Add φ to a plotter, unlit, so that its colours are exactly those of the colour bar."""
    style = {"cmap": COLOUR_MAP, "clim": limits, "lighting": False, "reset_camera": False}
    plotter.add_mesh(shape, name="field", scalars="phi", **style, **options)


class Painter:
    """Draws snapshots in one range of φ, each with `pixels` along its longer side."""

    def __init__(self, limits: tuple[float, float], pixels: int) -> None:
        self._limits, self._pixels = limits, pixels
        self.colours = ScalarMappable(Normalize(*limits), COLOUR_MAP)
        self._plotter: Any = None
        self._warned = False

    def draw(self, axes: Axes, shape: Any) -> None:
        """Replace whatever snapshot the axes show."""
        for artist in [*axes.images, *axes.collections, *axes.lines, *axes.texts]:
            artist.remove()
        if datasets.kind(shape) == "curve":
            self._draw_curve(axes, shape)
        elif datasets.kind(shape) == "plane":
            self._draw_plane(axes, shape)
        else:
            self._draw_scene(axes, shape)

    def close(self) -> None:
        if self._plotter is not None:
            self._plotter.close()

    def _draw_curve(self, axes: Axes, shape: Any) -> None:
        x = shape.points[:, np.argmax(datasets.sides(shape))]
        order, (low, high) = np.argsort(x), self._limits
        margin = 0.06 * (high - low)
        axes.plot(x[order], shape["phi"][order], color=CURVE_COLOUR)
        if tiles := datasets.tiles(shape):
            ends = tiles.faces[..., np.argmax(datasets.sides(shape))]
            spans = np.c_[ends.min(axis=1), np.ptp(ends, axis=1)].tolist()
            axes.broken_barh(spans, (low, high - low), facecolors=tiles.colours, antialiased=False)
        axes.set(xlim=(x.min(), x.max()), ylim=(low - margin, high + margin))
        axes.grid(alpha=0.25, linewidth=0.5)
        few_ticks(axes.xaxis)

    def _draw_plane(self, axes: Axes, shape: Any) -> None:
        sides = datasets.sides(shape)[:2]
        ground = GRAIN_COLOUR if datasets.has_solid(shape) else "white"
        if tiles := datasets.tiles(shape):
            self._fill_tiles(axes, shape, tiles, ground)
            segments, colour = tiles.films[..., :2], FILM_COLOUR
        else:
            self._fill_field(axes, shape, ground)
            segments, colour = (
                datasets.segments(datasets.interface(shape))[..., :2],
                INTERFACE_COLOUR,
            )
        if len(segments):
            # Thinner where the interface is so long, as in noise, that it would hide the field.
            length = np.linalg.norm(np.diff(segments, axis=1), axis=2).sum()
            width = 0.8 / max(1.0, length / (15 * math.sqrt(np.prod(sides))))
            lines = LineCollection(list(segments), colors=colour, linewidths=width)
            lines.set_capstyle("round")
            axes.add_collection(lines)
        axes.set(xlim=shape.bounds[:2], ylim=shape.bounds[2:4], aspect="equal")
        for axis, side in zip((axes.xaxis, axes.yaxis), sides, strict=True):
            few_ticks(axis)
            if side < max(sides) / 4:
                axis.set_ticks(axis.get_view_interval())

    def _fill_field(self, axes: Axes, shape: Any, ground: Any) -> None:
        if self._renders():
            self._render(axes, shape.bounds[:4], lambda put: self._add_plane(put(shape)), ground)
        else:
            axes.set_facecolor(ground)
            triangles = datasets.skin(shape)
            style: dict[str, Any] = {"norm": self.colours.norm, "cmap": COLOUR_MAP}
            mesh = _triangulation(triangles.points, triangles.regular_faces)
            axes.tripcolor(mesh, triangles["phi"], shading="gouraud", rasterized=True, **style)

    def _fill_tiles(self, axes: Axes, shape: Any, tiles: Tiles, ground: Any) -> None:
        scene = scene_3d.Scene([coloured(tiles.faces, tiles.colours)], [], [])
        if self._renders():
            self._render(axes, shape.bounds[:4], functools.partial(self._add_scene, scene), ground)
        else:
            axes.set_facecolor(ground)
            _paint(axes, scene)

    def _add_plane(self, shape: Any) -> None:
        add_field(self._plotter, shape, self._limits, show_scalar_bar=False)

    def _add_scene(self, scene: scene_3d.Scene, placed: Callable[[Any], Any]) -> None:
        style = {"lighting": False, "reset_camera": False}
        for faces, opacity in [*((faces, None) for faces in scene.faces), *scene.veils]:
            self._plotter.add_mesh(
                placed(faces), scalars="colour", rgb=True, opacity=opacity, **style
            )
        for line, colour in scene.lines:
            width = self._pixels / 350
            self._plotter.add_mesh(placed(line), color=colour, line_width=width, **style)

    def _draw_scene(self, axes: Axes, shape: Any) -> None:
        scene, frame = scene_3d.scene(shape, self.colours), scene_3d.frame(shape)
        if self._renders():
            self._render(axes, frame, functools.partial(self._add_scene, scene))
        else:
            _paint(axes, scene)
        scene_3d.label(axes, shape)
        scene_3d.add_scale_bar(axes, shape, frame)
        axes.set(xlim=frame[:2], ylim=frame[2:], aspect="equal")
        axes.set_axis_off()

    def _renders(self) -> bool:
        if not (opengl.can_render() or self._warned):
            self._warned = True
            warnings.warn(
                "pyvista found no OpenGL library, so matplotlib draws the snapshots, more slowly. "
                + opengl.PACKAGES,
                RuntimeWarning,
                stacklevel=5,
            )
        return opengl.can_render()

    def _render(
        self, axes: Axes, frame: Frame, add: Callable[[Any], None], ground: Any = "white"
    ) -> None:
        """Show exactly the frame, from above. `add` is given a function that places a dataset."""
        left, right, bottom, top = frame
        lengths = np.array([right - left, top - bottom])
        size = np.ceil(self._pixels * lengths / lengths.max()).astype(int).clip(8)

        def placed(part: Any) -> Any:
            """In pixels, so that neither units nor origin meet OpenGL's single precision."""
            part = part.copy() if isinstance(part, pyvista.PolyData) else datasets.skin(part)
            scale = (*(size / lengths), self._pixels / lengths.max())
            part.points = (part.points - (left, bottom, 0)) * scale
            return part

        # VTK warns that it found no X server, and then renders well without one.
        with pyvista.vtk_verbosity("error"):
            if self._plotter is None:
                self._plotter = pyvista.Plotter(off_screen=True, notebook=False)
                self._plotter.disable_anti_aliasing()
                self._plotter.enable_parallel_projection()
            plotter, centre = self._plotter, size / 2
            plotter.clear_actors()
            plotter.set_background(ground)
            plotter.window_size = size.tolist()
            add(placed)
            plotter.camera_position = [(*centre, self._pixels), (*centre, 0), (0, 1, 0)]
            plotter.camera.parallel_scale = centre[1]
            plotter.reset_camera_clipping_range()
            plotter.render()
            axes.imshow(plotter.screenshot(), extent=frame)


def _paint(axes: Axes, scene: scene_3d.Scene) -> None:
    """Draw a scene with no depth buffer: triangles from back to front, then the outline."""
    for order, (faces, opacity) in enumerate([*((f, 1.0) for f in scene.faces), *scene.veils]):
        corners = faces.regular_faces
        corners = corners[np.argsort(faces.points[corners, 2].sum(axis=1))]
        mesh = TriMesh(_triangulation(faces.points, corners), zorder=order, rasterized=True)
        mesh.set_facecolor(np.c_[faces["colour"] / 255, np.full(faces.n_points, opacity)])
        axes.add_collection(mesh)
    for line, colour in scene.lines:
        if colour == OUTLINE_COLOUR:
            ends = list(datasets.segments(line)[..., :2])
            axes.add_collection(LineCollection(ends, colors=colour, linewidths=0.4, zorder=2))


def _triangulation(points: Any, corners: Any) -> Triangulation:
    return Triangulation(points[:, 0], points[:, 1], corners)
