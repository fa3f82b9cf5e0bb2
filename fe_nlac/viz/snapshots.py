"""A panel of snapshots."""

import math
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any, cast

import numpy as np
from matplotlib.figure import Figure

from fe_nlac.analysis.planes import Sides
from fe_nlac.errors import InputError
from fe_nlac.results.reader import Result, Source, as_results, chosen_times
from fe_nlac.results.sweeps import Sweep, is_a_sweep
from fe_nlac.viz.datasets import View, drawable
from fe_nlac.viz.painter import Painter, axis_labels, panel_size, shows_colours
from fe_nlac.viz.phases import add_key
from fe_nlac.viz.style import NotebookFigure, caption, colour_limits, literal_text, names
from fe_nlac.viz.sweep_outlines import sweep_outlines
from fe_nlac.viz.sweep_values import directions, value_texts

_DEFAULT_COUNT = 6
_MOST_PANELS = 100
_PANEL_INCHES = 2.1


def plot_snapshots(
    *results: Source,
    times: Iterable[float] | None = None,
    slice_at: str | None = None,
    mirror: Sides = (),
    unit: str | None = None,
) -> Figure:
    """Draw snapshots of φ and its interface, or of several phases and their films.

    Args:
        results: Results or their folders, which get a row each. Or the folder of one sweep, whose
            values' last shapes are drawn.
        times: The snapshots to draw. By default, up to six that are spread over the run.
        slice_at: A plane through a domain in 3D, such as "z" or "z=0.5", in the case's units.
        mirror: The sides in which to reflect a half or a quarter, such as `["xmin", "ymin"]`.
        unit: The axes' unit, such as "mm" or "um". The case is taken to be in SI.

    Returns:
        A matplotlib figure. Its `savefig` writes PNG, PDF or SVG.
    """
    view = View.of(slice_at, mirror, unit)
    if len(results) == 1 and is_a_sweep(results[0]):
        return _of_a_sweep(Sweep(cast("Path", results[0])), times, view)
    runs = as_results(results)
    asked = list(times) if isinstance(times, Iterable) else times
    chosen = [chosen_times(run, asked, _DEFAULT_COUNT) for run in runs]
    if not 0 < sum(map(len, chosen)) <= _MOST_PANELS:
        raise InputError(f"A figure has 1 to {_MOST_PANELS} panels. Choose others with --times.")
    rows = [
        [(caption(run, time), drawable(run, time, view)) for time in held]
        for run, held in zip(runs, chosen, strict=True)
    ]
    return _panels(rows, runs)


def _of_a_sweep(sweep: Sweep, times: object, view: View) -> Figure:
    if times is not None:
        raise InputError("A sweep has values, and no --times. Plot the folder of one value.")
    if outlines := sweep_outlines(sweep, view):
        return outlines
    done = np.flatnonzero(sweep.done)
    shown = done[np.linspace(0, done.size - 1, min(done.size, _DEFAULT_COUNT)).round().astype(int)]
    runs = [sweep.result(index) for index in shown]
    ways = dict(zip(done, directions(sweep), strict=True))
    texts, name = value_texts(sweep, view.unit), sweep.key.rpartition(".")[2]
    titles = [literal_text(f"{name} = {texts[k]}{ways[k]}") for k in shown]
    ends = [drawable(run, run.times[-1], view) for run in runs]
    return _panels([list(zip(titles, ends, strict=True))], runs)


def _panels(rows: list[list[tuple[str, Any]]], runs: list[Result]) -> Figure:
    """Draw rows of titles and snapshots. One row is wrapped, and several are each one run's."""
    labels = names(runs, 16) if len(rows) > 1 else []
    one_box = all(np.allclose(row[0][1].bounds, rows[0][0][1].bounds, 1e-9, 0) for row in rows)
    if len(rows) == 1:
        rows = _wrapped(rows[0], panel_size(rows[0][0][1], _PANEL_INCHES)[0])

    widths, heights = zip(*(panel_size(row[0][1], _PANEL_INCHES) for row in rows), strict=True)
    columns, margin = max(map(len, rows)), 0.09 * min(16, max(map(len, labels), default=0))
    width = columns * (max(widths) + 0.3) + 1.3 + margin
    height = sum(heights) + len(rows) * (0.4 if one_box else 0.8) + 0.5
    # The compressed layout pulls panels together, also over the titles of narrow ones.
    snug = one_box and widths[0] > 1
    figure = NotebookFigure(width, height, "compressed" if snug else "constrained")
    grid = figure.subplots(len(rows), columns, squeeze=False, height_ratios=heights)
    with closing(Painter(colour_limits(runs), pixels=800)) as painter:
        for (i, j), axes in np.ndenumerate(grid):
            if j >= len(rows[i]):
                axes.set_visible(False)
                continue
            painter.draw(axes, rows[i][j][1])
            axes.set_title(rows[i][j][0], fontsize="medium")
            lowest = i + 1 == len(rows) or j >= len(rows[i + 1]) or not one_box
            across, up = axis_labels(rows[i][j][1])
            axes.set(xlabel=across if lowest else None, ylabel=up if j == 0 else None)
            axes.tick_params(labelbottom=lowest, labelleft=j == 0, labelsize="small")
    for axes, label in zip(grid[:, 0], labels, strict=False):
        anchor = axes.yaxis.label if axes.axison else axes
        beside = {"xycoords": anchor, "textcoords": "offset points"}
        axes.annotate(label, (0, 0.5), (-6, 0), ha="right", va="center", **beside)
    if any(shows_colours(row[0][1]) for row in rows):
        # About 0.15 inches thick, whatever the figure's shape.
        aspect = max(6, (height - 0.9) / 0.15)
        figure.colorbar(painter.colours, ax=grid, label=r"$\phi$", aspect=aspect, pad=0.15 / width)
    if all(run.case.phases for run in runs):
        add_key(figure, [run.case for run in runs])
    return figure


def _wrapped(panels: list[Any], width: float) -> list[list[Any]]:
    """Panels of a given width in even rows, as on a page, or a wider one if there are many."""
    fitting = max(1, int((9 if len(panels) < 10 else 12) / (width + 0.3)))
    columns = math.ceil(len(panels) / math.ceil(len(panels) / fitting))
    return [panels[start : start + columns] for start in range(0, len(panels), columns)]
