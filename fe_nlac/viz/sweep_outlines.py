"""The interfaces of a plane sweep, drawn over one another."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from fe_nlac.geometry.polylines import polylines
from fe_nlac.results.sweeps import Sweep
from fe_nlac.runtime.compiled import Array
from fe_nlac.viz import datasets
from fe_nlac.viz.painter import axis_labels, panel_size
from fe_nlac.viz.style import LINE_COLOURS, OUTLINE_COLOUR, NotebookFigure, few_ticks, literal_text
from fe_nlac.viz.sweep_values import DIRECTIONS, abscissa_of, value_texts, ways_of

# Each has its own colour and its own dashes, so that either tells it, also in grey print.
_DASHES = (), (5, 1.5), (1, 1.2), (6, 1.5, 1, 1.5), (2.5, 2.5), (4, 1.2, 1, 1.2, 1, 1.2), (10, 2)
_STYLES: list[dict[str, Any]] = [
    {"colors": colour, "linestyles": [(0, dashes)] if dashes else "solid", "linewidths": 1.4}
    for colour, dashes in zip(LINE_COLOURS, _DASHES, strict=True)
]
_UNNAMED: dict[str, Any] = {"colors": "0.75", "linewidths": 0.5, "zorder": 1}


def sweep_outlines(sweep: Sweep, view: datasets.View) -> Figure | None:
    """Draw the interfaces, with a panel for rising and for falling values. None unless in a plane.

    Without their solids, the interfaces among solids or in pores would say little.
    """
    done, lines, bounds = np.flatnonzero(sweep.done), [], []
    for result in map(sweep.result, done.tolist()):
        drawn = datasets.drawable(result, result.times[-1], view)
        if datasets.kind(drawn) != "plane" or datasets.has_solid(drawn):
            return None
        lines.append([points[:, :2] for points in polylines(_segments(drawn))])
        bounds.append(drawn.bounds[:4])
    ways = ways_of(abscissa_of(sweep, view.unit).numbers[done])
    texts = value_texts(sweep, view.unit)
    shown = [way for way in DIRECTIONS if way in ways]
    width, height = panel_size(drawn, 3.6)
    rows, columns = (len(shown), 1) if width > height else (1, len(shown))
    # The legend takes about two inches beside each panel.
    size = columns * (width + 2.1) + 0.8, rows * (max(height, 1.9) + 0.5) + 0.3
    figure = NotebookFigure(*size, "compressed")
    panels = figure.subplots(rows, columns, squeeze=False, sharex=True, sharey=True).ravel()
    (left, _, bottom, _), (_, right, _, top) = np.min(bounds, axis=0), np.max(bounds, axis=0)
    for axes, way in zip(panels, shown, strict=True):
        held = np.flatnonzero(ways == way)
        _draw(axes, [lines[k] for k in held], [texts[k] for k in done[held]], sweep.key)
        across, up = axis_labels(drawn)
        axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal", xlabel=across, ylabel=up)
        axes.set_title(DIRECTIONS[way][0] if len(shown) > 1 else "", fontsize="medium")
        few_ticks(axes.xaxis, 4 if width > 2 else 2)
        few_ticks(axes.yaxis, 4 if height > 2 else 2)
        axes.spines[:].set_color(OUTLINE_COLOUR)
        axes.label_outer()
    return figure


def _segments(drawn: Any) -> Array:
    if tiles := datasets.tiles(drawn):
        return tiles.films
    line = datasets.interface(drawn)
    return datasets.segments(line) if line.n_cells else np.empty((0, 2, 3))


def _draw(axes: Axes, outlines: list[list[Array]], texts: list[str], key: str) -> None:
    """Draw outlines with a legend. Of more than there are styles, the rest are thin and grey."""
    count = min(len(outlines), len(_STYLES))
    named = np.linspace(0, len(outlines) - 1, count).round().astype(int).tolist()
    handles = [LineCollection(outlines[k], **s) for k, s in zip(named, _STYLES, strict=False)]
    labels = [literal_text(texts[k]) for k in named]
    if others := [line for k, lines in enumerate(outlines) if k not in named for line in lines]:
        handles.append(LineCollection(others, **_UNNAMED))
        labels.append("those between")
    for handle in handles:
        axes.add_collection(handle)
    title = literal_text(key.rpartition(".")[2])
    look: dict[str, Any] = {"frameon": False, "handlelength": 3.4, "alignment": "left"}
    axes.legend(
        handles,
        labels,
        title=title,
        loc="center left",
        bbox_to_anchor=(1.01, 0.5),
        fontsize="small",
        title_fontsize="small",
        labelspacing=0.3,
        **look,
    )
