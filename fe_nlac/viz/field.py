"""One snapshot on matplotlib axes: the field rendered by pyvista, under its interface as lines."""

import math
import warnings
from typing import Any

import numpy as np
import pyvista
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from fe_nlac.viz import opengl
from fe_nlac.viz.style import COLOUR_MAP, INTERFACE_COLOUR


def interface(snapshot: Any) -> Any:
    """The level set φ = ½."""
    return snapshot.contour([0.5], scalars="phi")


def sides(snapshot: Any) -> Any:
    """The width and the height of the snapshot's bounding box."""
    return np.diff(snapshot.bounds)[[0, 2]]


def panel_size(snapshot: Any, inches: float) -> tuple[float, float]:
    """A width and a height in the snapshot's proportions, within reason, and of that mean."""
    width, height = sides(snapshot)
    stretch = math.sqrt(min(max(width / height, 1 / 6), 12))
    return inches * stretch, inches / stretch


def add_field(plotter: Any, snapshot: Any, limits: tuple[float, float], **options: Any) -> None:
    """Unlit, so that the colours are exactly those of the colour bar."""
    plotter.add_mesh(
        snapshot,
        name="field",
        scalars="phi",
        cmap=COLOUR_MAP,
        clim=limits,
        lighting=False,
        reset_camera=False,
        **options,
    )


class Painter:
    """Draws snapshots in one range of colours, each `pixels` along its longer side."""

    def __init__(self, limits: tuple[float, float], pixels: int) -> None:
        self._limits, self._pixels = limits, pixels
        self.colours = ScalarMappable(Normalize(*limits), COLOUR_MAP)
        self._plotter: Any = None
        if not opengl.can_render():
            warnings.warn(
                "pyvista found no OpenGL library, so matplotlib draws the snapshots, more slowly. "
                + opengl.PACKAGES,
                RuntimeWarning,
                stacklevel=3,
            )

    def draw(self, axes: Axes, snapshot: Any) -> None:
        """Replace whatever snapshot the axes show."""
        for artist in [*axes.images, *axes.collections]:
            artist.remove()
        if opengl.can_render():
            # VTK warns that it found no X server, and then renders well without one.
            with pyvista.vtk_verbosity("error"):
                image, extent = self._rendered(snapshot)
            axes.imshow(image, extent=extent)
        else:
            triangles = snapshot.triangulate()
            x, y, _ = triangles.points.T
            corners = triangles.cell_connectivity.reshape(-1, 3)
            style: dict[str, Any] = {"norm": self.colours.norm, "cmap": COLOUR_MAP}
            mesh = Triangulation(x, y, corners)
            axes.tripcolor(mesh, triangles["phi"], shading="gouraud", rasterized=True, **style)
        line = interface(snapshot)
        if line.n_cells:
            segments = line.points[line.lines.reshape(-1, 3)[:, 1:], :2]
            # Thinner where the interface is so long, as in noise, that it would hide the field.
            length = np.linalg.norm(np.diff(segments, axis=1), axis=2).sum()
            width = 0.8 / max(1.0, length / (15 * math.sqrt(np.prod(sides(snapshot)))))
            lines = LineCollection(list(segments), colors=INTERFACE_COLOUR, linewidths=width)
            lines.set_capstyle("round")
            axes.add_collection(lines)
        axes.set(xlim=snapshot.bounds[:2], ylim=snapshot.bounds[2:4], aspect="equal")
        for axis, side in zip((axes.xaxis, axes.yaxis), sides(snapshot), strict=True):
            axis.set_major_formatter("{x:.10g}")
            axis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
            if side < max(sides(snapshot)) / 4:
                axis.set_ticks(axis.get_view_interval())

    def close(self) -> None:
        if self._plotter is not None:
            self._plotter.close()

    def _rendered(self, snapshot: Any) -> tuple[Any, tuple[float, float, float, float]]:
        """An image of exactly the snapshot's bounding box, and that box."""
        left, right, bottom, top = snapshot.bounds[:4]
        lengths = sides(snapshot)
        size = np.ceil(self._pixels * lengths / lengths.max()).astype(int).clip(8)
        # In pixels, so that neither the units nor the origin meet OpenGL's single precision.
        scaled = snapshot.copy()
        scaled.points = (snapshot.points - (left, bottom, 0)) * (*(size / lengths), 0)
        if self._plotter is None:
            self._plotter = pyvista.Plotter(off_screen=True, notebook=False)
            self._plotter.set_background("white")
            self._plotter.disable_anti_aliasing()
            self._plotter.enable_parallel_projection()
        plotter, centre = self._plotter, size / 2
        plotter.window_size = size.tolist()
        add_field(plotter, scaled, self._limits, show_scalar_bar=False)
        plotter.camera_position = [(*centre, self._pixels), (*centre, 0), (0, 1, 0)]
        plotter.camera.parallel_scale = centre[1]
        plotter.render()
        return plotter.screenshot(), (left, right, bottom, top)
