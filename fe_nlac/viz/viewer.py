"""An interactive scene with a time slider."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pyvista

from fe_nlac.analysis.planes import Sides
from fe_nlac.errors import InputError
from fe_nlac.results.reader import Source, as_results
from fe_nlac.viz import datasets, opengl, pores, scene_3d, style
from fe_nlac.viz.painter import add_field
from fe_nlac.viz.phases import Tiles, coloured, polydata
from fe_nlac.viz.style import caption, colour_limits

_BAR = {"title": "phi\n", "vertical": True, "position_x": 0.88, "position_y": 0.25}
_BAR |= {"height": 0.6, "width": 0.05, "fmt": "%.2f", "color": "black"}


def view(result: Source, *, mirror: Sides = (), unit: str | None = None) -> Any:
    """Return a `pyvista.Plotter` whose slider and arrow keys step through the snapshots.

    Call its `show()` to open the window. `mirror` and `unit` are those of `plot_snapshots`.
    """
    (run,), look = as_results([result]), datasets.View.of(None, mirror, unit)
    if not opengl.can_render():
        raise InputError(
            f"pyvista found no OpenGL library. {opengl.PACKAGES} `fe-nlac plot` works without one."
        )
    times = run.times
    read = functools.lru_cache(maxsize=8)(lambda time: datasets.drawable(run, time, look))
    with pyvista.vtk_verbosity("error"):
        plotter = pyvista.Plotter(title=f"fe-nlac: {run.folder.name}")
    plotter.set_background("white")
    stage = _Stage(plotter, read(0), colour_limits([run]))
    shown = -1

    def show(position: float) -> None:
        nonlocal shown
        index = min(max(round(position), 0), len(times) - 1)
        if index != shown:
            shown = index
            stage.show(read(times[index]))
            plotter.add_text(caption(run, times[index]), name="time", font_size=14, color="black")

    show(0)
    stage.furnish()
    if len(times) > 1:
        _add_slider(plotter, len(times), show, lambda: shown)
    return plotter


class _Stage:
    """The actors of one snapshot. A solid shows its interface, and φ on a plane that can move."""

    def __init__(self, plotter: Any, start: Any, limits: tuple[float, float]) -> None:
        self._plotter, self._shape, self._limits = plotter, start, limits
        self._kind = datasets.kind(start)
        self._cut = {"normal": (0, 1, 0), "origin": start.center}
        # A curve is drawn half as high as it is long.
        self._height = max(datasets.sides(start)) / 2 / (limits[1] - limits[0])

    def show(self, shape: Any) -> None:
        self._shape, quiet = shape, {"reset_camera": False, "render": False}
        self._plotter.remove_actor("interface", render=False)
        line = {"color": style.INTERFACE_COLOUR, "line_width": 2, "lighting": False}
        if self._kind == "curve":
            order = np.argsort(x := shape.points[:, np.argmax(datasets.sides(shape))])
            points = np.column_stack([x, self._height * shape["phi"], 0 * x])[order]
            line["color"] = style.CURVE_COLOUR
            self._plotter.add_mesh(pyvista.lines_from_points(points), name="field", **line, **quiet)
            return
        if tiles := datasets.tiles(shape):
            self._show_tiles(tiles)
            return
        self._show_field()
        if (level := datasets.interface(shape)).n_cells:
            skin = {"color": style.SOLID_COLOUR, "smooth_shading": True, "opacity": 0.75}
            look = skin if self._kind == "solid" else line
            self._plotter.add_mesh(level, name="interface", **look, **quiet)

    def furnish(self) -> None:
        """Add what does not change with time, and aim the camera."""
        plotter, bounds = self._plotter, np.array(self._shape.bounds)
        axes: dict[str, Any] = {f"{x}title": self._shape.unit.label(x) for x in "xyz"}
        axes["show_zaxis"] = self._kind in ("surface", "solid")
        plotter.enable_parallel_projection()
        if self._kind == "curve":
            along = bounds.reshape(3, 2)[np.argmax(datasets.sides(self._shape))]
            axes |= {"ytitle": "phi", "axes_ranges": [*along, *self._limits, 0, 0]}
            bounds = np.array([*along, *np.multiply(self._limits, self._height), 0, 0])
        if self._kind == "solid":
            if (edges := datasets.outline(datasets.skin(self._shape))).n_cells:
                plotter.add_mesh(edges, name="outline", color=style.OUTLINE_COLOUR)
            if (solids := datasets.solids_of(self._shape)) is not None:
                plotter.add_mesh(solids, name="solid", color=style.GRAIN_COLOUR, opacity=0.6)
            elif datasets.has_solid(self._shape) and (grains := pores.grains(self._shape)).n_cells:
                look = {"color": style.GRAIN_COLOUR, "opacity": pores.opacity(self._shape, grains)}
                plotter.add_mesh(grains, name="solid", smooth_shading=True, **look)
            handle = {"color": "black", "factor": 1.0, "outline_translation": False}
            if datasets.tiles(self._shape) is None:
                plotter.add_plane_widget(self._move_cut, bounds=bounds, **self._cut, **handle)
        if axes["show_zaxis"]:
            plotter.view_vector(scene_3d.VIEW[2], (0, 0, 1))
        else:
            plotter.enable_2d_style()
            plotter.view_xy(bounds=bounds)
        ticks = {f"n_{axis}labels": 3 for axis in "xyz"}
        text = {"fmt": "%.3g", "color": "black", "font_size": 18, "use_3d_text": False}
        text["location"] = "outer" if axes["show_zaxis"] else "closest"
        plotter.show_bounds(bounds=bounds, **axes, **ticks, **text)
        # Room for the slider below, and for the colour bar beside a wide box.
        plotter.camera.zoom(0.85)
        plotter.camera.SetWindowCenter(0.03, -0.12)

    def _show_tiles(self, tiles: Tiles) -> None:
        """Show the phases.

        In a solid, a film's two faces are each drawn a little into their own region.
        """
        faces, look = tiles.faces, {"reset_camera": False, "render": False}
        if tiles.normals is not None:
            faces = faces - 1e-3 * self._shape.length * tiles.normals[:, None]
        self._plotter.remove_actor("field", render=False)
        if len(faces):
            paint = {"scalars": "colour", "rgb": True, "opacity": tiles.opacity}
            lit = self._kind != "plane"
            self._plotter.add_mesh(
                coloured(faces, tiles.colours), name="field", lighting=lit, **paint, **look
            )
        if len(tiles.films):
            line = {"color": style.FILM_COLOUR, "line_width": 2, "lighting": False}
            self._plotter.add_mesh(polydata(tiles.films), name="interface", **line, **look)

    def _move_cut(self, normal: Any, origin: Any) -> None:
        self._cut = {"normal": normal, "origin": origin}
        self._show_field()

    def _show_field(self) -> None:
        part = self._shape.slice(**self._cut) if self._kind == "solid" else self._shape
        if part.n_cells and pores.OPEN in part.point_data:
            part = part.clip_scalar(scalars=pores.OPEN, invert=False, value=0.5)
        if part.n_cells:
            add_field(self._plotter, part, self._limits, scalar_bar_args=dict(_BAR), render=False)
        else:
            self._plotter.remove_actor("field", render=False)


def _add_slider(
    plotter: Any, count: int, show: Callable[[float], None], shown: Callable[[], int]
) -> None:
    slider = plotter.add_slider_widget(
        show,
        (0, count - 1),
        value=0,
        title="time",
        pointa=(0.15, 0.08),
        pointb=(0.85, 0.08),
        color="black",
        interaction_event="always",
    ).GetRepresentation()
    slider.ShowSliderLabelOff()

    def move(steps: int) -> None:
        show(shown() + steps)
        slider.SetValue(shown())
        plotter.render()

    plotter.add_key_event("Right", lambda: move(1))
    plotter.add_key_event("Left", lambda: move(-1))
