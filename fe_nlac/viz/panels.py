"""A panel for each column of `shape` that has something to show."""

import itertools
import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fe_nlac.runtime.compiled import Array
from fe_nlac.viz.style import LINE_COLOURS, NotebookFigure, literal_text

# Of the largest figure of its kind. One that varies less gets no panel.
_FLAT = 1e-4
# An angle is not measured more finely.
_DEGREES = 0.3


def varying_in_any(tables: list[dict[str, Array]]) -> list[str]:
    """Return the names of the columns that vary in any phase's table, or else the pressure's."""
    found = {name for columns in tables for name in _varying(columns)} or {"pressure", "area"}
    return [name for name in tables[0] if name in found]


def phase_colours(phases: list[str]) -> dict[str, str]:
    return dict(zip(phases, itertools.cycle(LINE_COLOURS), strict=False))


def phase_keys(colours: dict[str, str]) -> dict[str, Line2D]:
    """Return a legend's entries for the phases, unless they are more than there are colours."""
    is_clear = len(colours) <= len(LINE_COLOURS)
    return {
        literal_text(name): Line2D([], [], c=c) for name, c in colours.items() if name and is_clear
    }


def _varying(columns: Mapping[str, Array]) -> list[str]:
    def kind(name: str) -> str:
        if name[:-1].endswith((".force_", ".torque_", ".shift_")):
            return name[:-2].rpartition(".")[2]
        return "extent" if name[1:] in ("min", "max") else name

    found = {name: values[np.isfinite(values)] for name, values in columns.items()}
    sizes: dict[str, float] = {}
    for name, values in found.items():
        sizes[kind(name)] = max(sizes.get(kind(name), 0.0), abs(values).max(initial=0.0))
    least = {n: _DEGREES if ".angle" in n[-10:] else _FLAT * sizes[kind(n)] for n in found}
    return [name for name, values in found.items() if values.size and np.ptp(values) > least[name]]


def grid_of(count: int, first_is_large: bool = False) -> tuple[Figure, list[Axes]]:
    """Return a figure and its panels. A large first one has all others in two rows beside it."""
    across = 2 + count // 2 if first_is_large else min(count, 3 if count in (5, 6, 9) else 4)
    down = 2 if first_is_large else math.ceil(count / across)
    figure = NotebookFigure(0.4 + 2.9 * across, 0.4 + 2.3 * down)
    grid = figure.add_gridspec(down, across)
    places = [grid[k] for k in range(count)]
    if first_is_large:
        places = [grid[:, :2], *(grid[k % 2, 2 + k // 2] for k in range(count - 1))]
    panels = [*map(figure.add_subplot, places)]
    for axes in panels:
        axes.ticklabel_format(scilimits=(-2, 4), useMathText=True, useOffset=False)
        axes.grid(alpha=0.25, linewidth=0.5)
    return figure, panels
