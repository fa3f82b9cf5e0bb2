"""A sweep's figures against its values, and its shapes."""

import json
from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fe_nlac.results.sweeps import Sweep
from fe_nlac.runtime.compiled import Array, Flags
from fe_nlac.viz import datasets
from fe_nlac.viz.painter import panel_size
from fe_nlac.viz.panels import grid_of, phase_colours, phase_keys, varying_in_any
from fe_nlac.viz.style import COLOUR_MAP, LINE_COLOURS, OUTLINE_COLOUR, NotebookFigure, literal_text

_DIRECTIONS = {True: ("rising", LINE_COLOURS[0], ">"), False: ("falling", LINE_COLOURS[1], "<")}
_MOST_NAMED = 8
_CAPILLARY_CURVE = "wetting saturation", "capillary pressure"
_OF_TRAPPING = "trapped_inner", "trapped_outer", "area", "solid.wetted"
_OF_ALL = "energy", "eigenvalue"  # These are the same in the row of each phase.


def sweep_curves(sweep: Sweep) -> Figure:
    """A panel for each figure that varies. The way up and the way down have their own colours.

    Under trapping, it is the curve of capillary pressure, with only the fluids' shares and areas.
    """
    (x, label, is_counted), done = _abscissa(sweep), np.flatnonzero(sweep.done)
    hidden = "time", "stable", "saddles", sweep.key.removeprefix("model.")
    shown = [{n: v for n, v in own.items() if n not in hidden} for own in sweep.figures.values()]
    names, is_one_field = varying_in_any(shown), list(sweep.figures) == [""]
    curves: list[tuple[str | None, str]] = [(None, name) for name in names]
    if is_one_field and "saturation" in names and np.ptp(sweep.figures[""]["pressure"][done]):
        curves.insert(0, _CAPILLARY_CURVE)
        shown[0] |= zip(_CAPILLARY_CURVE, _capillary_curve(sweep), strict=True)
    if is_trapped := curves[:1] == [_CAPILLARY_CURVE] and "trapped_inner" in shown[0]:
        curves = [curve for curve in curves if curve[0] or curve[1] in _OF_TRAPPING]
    (figure, panels), ways = grid_of(len(curves), is_trapped), _ways(x[done])
    colours = phase_colours(list(sweep.figures))
    for axes, (abscissa, name) in zip(panels, curves, strict=True):
        # Two phases can share a curve. The later is drawn wider, and beneath.
        for place, (phase, own) in reversed(
            list(enumerate(zip(sweep.figures, shown, strict=True)))
        ):
            wider = min(place, 2) * (name not in _OF_ALL)
            across, title = own[abscissa] if abscissa else x, abscissa or label
            points = np.column_stack([across[done], own[name][done]])
            for way, (_, colour, marker) in _DIRECTIONS.items():
                colour = colour if is_one_field else "0.3" if name in _OF_ALL else colours[phase]
                lines = np.stack([points[:-1], points[1:]], axis=1)[ways[1:] == way]
                axes.add_collection(
                    LineCollection(list(lines), colors=colour, linewidths=1.0 + 1.3 * wider)
                )
                axes.plot(
                    *points[ways == way].T, ls="", marker=marker, ms=3.5 + 2 * wider, color=colour
                )
        for failed in across[~sweep.done]:
            axes.plot(failed, 0, "kx", transform=axes.get_xaxis_transform(), clip_on=False)
        axes.set(xlabel=literal_text(title), ylabel=literal_text(name))
        if abscissa:
            axes.set_xlim(0, 1)
            axes.set_title(f"the {'inner' if _inner_wets(sweep) else 'outer'} fluid wets", size=10)
        elif is_trapped:
            axes.locator_params(axis="x", nbins=3)
        if is_counted and across is x and len(x) <= _MOST_NAMED:
            axes.set_xticks(
                x, [literal_text(text[-20:]) for text in sweep.values], rotation=30, ha="right"
            )
    keys = phase_keys(colours)
    for way, (text, colour, marker) in _DIRECTIONS.items() if np.ptp(1 * ways) else ():
        if is_trapped and sweep.key == "model.pressure":
            text += ": imbibition" if way == _inner_wets(sweep) else ": drainage"
        keys[text] = Line2D([], [], c=colour if is_one_field else "0.3", marker=marker)
    if not sweep.done.all():
        keys["failed"] = Line2D([], [], c="k", ls="", marker="x")
    if keys:
        figure.legend(keys.values(), keys, loc="outside upper center", ncols=6, frameon=False)
    return figure


def _capillary_curve(sweep: Sweep) -> tuple[Array, Array]:
    """Return the wetting phase's saturation, and the other phase's pressure above it."""
    own = sweep.figures[""]
    if _inner_wets(sweep):
        return own["saturation"], -own["pressure"]
    return 1 - own["saturation"], own["pressure"]


def _inner_wets(sweep: Sweep) -> bool:
    """Tell whether the inner phase's angles on the walls are mostly under 90°."""
    own = sweep.figures[""]
    angles = np.array([values for name, values in own.items() if name.endswith(".angle")])
    areas = np.array([values for name, values in own.items() if name.endswith(".wetted")])
    return bool(np.nansum(areas * np.cos(np.radians(angles))) > 0)


def directions(sweep: Sweep) -> list[str]:
    """Return what a title adds for each finished value, if they both rise and fall."""
    ways = _ways(_abscissa(sweep)[0][sweep.done])
    return [f", {_DIRECTIONS[way][0]}" * bool(np.ptp(1 * ways)) for way in ways]


def sweep_outlines(sweep: Sweep) -> Figure | None:
    """The interfaces over one another, with a panel for each way. None unless they are plane.

    Without the solid, those in the pores of an image would say little.
    """
    (x, label, is_counted), done = _abscissa(sweep), np.flatnonzero(sweep.done)
    lines, bounds = [], []
    for result in map(sweep.result, done.tolist()):
        drawn = datasets.drawable(result, result.times[-1])
        if datasets.kind(drawn) != "plane" or datasets.has_solid(drawn):
            return None
        if tiles := datasets.tiles(drawn):
            lines.append(tiles.films[..., :2])
        else:
            line = datasets.interface(drawn)
            lines.append(datasets.segments(line)[..., :2] if line.n_cells else np.empty((0, 2, 2)))
        bounds.append(drawn.bounds[:4])
    ways = _ways(x[done])
    shown = [way for way in _DIRECTIONS if way in ways]
    width, height = panel_size(drawn, 3.6)
    grid = (len(shown), 1) if width > height else (1, len(shown))
    figure = NotebookFigure(grid[1] * width + 1.8, grid[0] * (height + 0.5) + 0.3, "compressed")
    panels = figure.subplots(*grid, squeeze=False, sharex=True, sharey=True).ravel()
    colours: dict[str, Any] = {
        "cmap": colormaps[COLOUR_MAP],
        "clim": (x[done].min(), x[done].max()),
    }
    (left, _, bottom, _), (_, right, _, top) = np.min(bounds, axis=0), np.max(bounds, axis=0)
    for axes, way in zip(panels, shown, strict=True):
        held = np.flatnonzero(ways == way)
        values = np.repeat(x[done][held], [len(lines[k]) for k in held])
        segments = list(np.concatenate([lines[k] for k in held]))
        drawing = LineCollection(
            segments, array=values, linewidths=0.9, capstyle="round", **colours
        )
        axes.add_collection(drawing)
        axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal", xlabel="$x$", ylabel="$y$")
        axes.set_title(_DIRECTIONS[way][0] if len(shown) > 1 else "", fontsize="medium")
        axes.locator_params(nbins=4)
        axes.spines[:].set_color(OUTLINE_COLOUR)
        axes.label_outer()
    bar = figure.colorbar(
        drawing, ax=panels, label=literal_text(label), aspect=max(8, 6 * grid[0] * height)
    )
    if is_counted and len(x) <= _MOST_NAMED:
        bar.set_ticks(x[done].tolist(), labels=[literal_text(sweep.values[k][-20:]) for k in done])
    return figure


def _ways(x: Array) -> Flags:
    """Flag the values that were reached from below. The first goes with the second."""
    rises = np.diff(x) >= 0
    return np.append(rises[:1] if rises.size else True, rises)


def _abscissa(sweep: Sweep) -> tuple[Array, str, bool]:
    """A number for each value, its label, and whether it only counts them.

    Of lists that differ in one place, it is that entry.
    """
    with suppress(ValueError, TypeError):
        values = np.array([json.loads(text) for text in sweep.values], float)
        if values.ndim == 1:
            return values, sweep.key, False
        if values.ndim == 2 and (differing := np.flatnonzero(np.ptp(values, axis=0))).size == 1:
            return values[:, differing[0]], f"{sweep.key}[{differing[0]}]", False
    return np.arange(len(sweep.values), dtype=float), sweep.key, True
