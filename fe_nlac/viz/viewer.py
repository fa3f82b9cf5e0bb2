"""An interactive scene with a time slider."""

import functools
from typing import Any

import pyvista

from fe_nlac.errors import InputError
from fe_nlac.viz import opengl
from fe_nlac.viz.field import add_field, interface
from fe_nlac.viz.style import INTERFACE_COLOUR, Source, caption, colour_limits, opened


def view(result: Source) -> Any:
    """A `pyvista.Plotter` whose slider and arrow keys step through time. Call its `show()`."""
    (run,) = opened([result])
    if not opengl.can_render():
        raise InputError(
            f"pyvista found no OpenGL library. {opengl.PACKAGES} `fe-nlac plot` works without one."
        )
    times, limits = run.times, colour_limits([run])
    read = functools.lru_cache(maxsize=8)(run.snapshot)
    bar = {"title": "phi\n", "vertical": True, "position_x": 0.88, "position_y": 0.25}
    bar |= {"height": 0.6, "width": 0.05, "fmt": "%.2f", "color": "black"}
    with pyvista.vtk_verbosity("error"):
        plotter = pyvista.Plotter(title=f"fe-nlac: {run.folder.name}")
    plotter.set_background("white")
    shown = -1

    def show(position: float) -> None:
        nonlocal shown
        index = min(max(round(position), 0), len(times) - 1)
        if index == shown:
            return
        shown, snapshot = index, read(times[index])
        add_field(plotter, snapshot, limits, scalar_bar_args=dict(bar), render=False)
        plotter.remove_actor("interface", render=False)
        if (line := interface(snapshot)).n_cells:
            style = {"color": INTERFACE_COLOUR, "line_width": 2, "lighting": False}
            plotter.add_mesh(line, name="interface", reset_camera=False, render=False, **style)
        plotter.add_text(caption(times[index]), name="time", font_size=14, color="black")

    show(0)
    plotter.enable_parallel_projection()
    plotter.enable_2d_style()
    plotter.view_xy()
    plotter.show_bounds(
        bounds=read(0).bounds,
        xtitle="x",
        ytitle="y",
        show_zaxis=False,
        fmt="%.3g",
        color="black",
        font_size=18,
        n_xlabels=3,
        n_ylabels=3,
        use_3d_text=False,
    )
    # Room for the slider below, and for the colour bar beside a wide box.
    plotter.camera.zoom(0.85)
    plotter.camera.SetWindowCenter(0.03, -0.12)
    if len(times) > 1:
        slider = plotter.add_slider_widget(
            show,
            (0, len(times) - 1),
            value=0,
            title="time",
            pointa=(0.15, 0.08),
            pointb=(0.85, 0.08),
            color="black",
            interaction_event="always",
        ).GetRepresentation()
        slider.ShowSliderLabelOff()

        def move(steps: int) -> None:
            show(shown + steps)
            slider.SetValue(shown)
            plotter.render()

        plotter.add_key_event("Right", lambda: move(1))
        plotter.add_key_event("Left", lambda: move(-1))
    return plotter
