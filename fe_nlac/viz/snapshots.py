"""A panel of snapshots."""

import math
from collections.abc import Iterable
from contextlib import closing
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fe_nlac.errors import InputError
from fe_nlac.results.reader import Result, held_time
from fe_nlac.viz.field import Painter
from fe_nlac.viz.style import NotebookFigure, Source, caption, colour_limits, names, opened

_DEFAULT_COUNT = 6
_MOST_PANELS = 100
_PANEL_INCHES = 2.1


def plot_snapshots(*results: Source, times: Iterable[float] | None = None) -> Figure:
    """φ and its interface at `times`, or at up to six of those held, under one colour bar.

    Each result is a `Result` or its folder. Several get a row each.
    """
    runs, asked = opened(results), None if times is None else list(times)
    rows = [[(run, time) for time in _chosen(run, asked)] for run in runs]
    if not 0 < sum(map(len, rows)) <= _MOST_PANELS:
        raise InputError(f"A figure has 1 to {_MOST_PANELS} panels. Choose others with --times.")
    if len(runs) == 1:
        (panels,) = rows
        columns = math.ceil(len(panels) / math.ceil(len(panels) / (3 if len(panels) < 10 else 5)))
        rows = [panels[start : start + columns] for start in range(0, len(panels), columns)]
    snapshots = [[run.snapshot(time) for run, time in row] for row in rows]

    width, height = panel_size(snapshots[0][0], _PANEL_INCHES)
    columns = max(map(len, rows))
    figure = NotebookFigure(
        columns * (width + 0.2) + 1.3, len(rows) * (height + 0.4) + 0.5, "compressed"
    )
    one_box = len({tuple(row[0].bounds) for row in snapshots}) == 1
    grid = figure.subplots(len(rows), columns, squeeze=False)
    with closing(Painter(colour_limits(runs), pixels=800)) as painter:
        for (i, j), axes in np.ndenumerate(grid):
            if j >= len(rows[i]):
                axes.set_visible(False)
                continue
            painter.draw(axes, snapshots[i][j])
            axes.set_title(caption(rows[i][j][1]), fontsize="medium")
            lowest = i + 1 == len(rows) or j >= len(rows[i + 1]) or not one_box
            axes.set(xlabel="$x$" if lowest else None, ylabel="$y$" if j == 0 else None)
            axes.tick_params(labelbottom=lowest, labelleft=j == 0, labelsize="small")
            axes.locator_params(nbins=3)
    if len(runs) > 1:
        for axes, name in zip(grid[:, 0], names(runs), strict=True):
            axes.set_ylabel(f"{name}\n$y$")
    figure.colorbar(painter.colours, ax=grid, label=r"$\phi$", aspect=12 + 8 * len(rows), pad=0.02)
    return figure


def panel_size(snapshot: Any, inches: float) -> tuple[float, float]:
    """A width and height in the snapshot's proportions, within reason, and of that mean."""
    left, right, bottom, top = snapshot.bounds[:4]
    stretch = math.sqrt(min(max((right - left) / (top - bottom), 1 / 3), 3))
    return inches * stretch, inches / stretch


def _chosen(result: Result, asked: list[float] | None) -> list[float]:
    if asked is not None:
        return [held_time(result, time) for time in asked]
    held = result.times
    spread = np.linspace(0, len(held) - 1, min(len(held), _DEFAULT_COUNT))
    return [held[round(index)] for index in spread]
