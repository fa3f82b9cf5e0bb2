"""A sweep's columns against its values."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fe_nlac.physics.units import Unit
from fe_nlac.results.sweeps import Sweep
from fe_nlac.runtime.compiled import Array
from fe_nlac.viz.panels import grid_of, phase_colours, phase_keys, varying_in_any
from fe_nlac.viz.quantities import unit_of
from fe_nlac.viz.style import literal_text
from fe_nlac.viz.sweep_values import DIRECTIONS, abscissa_of, ways_of

_MOST_NAMED = 8
_CAPILLARY_CURVE = "wetting saturation", "capillary pressure"
_OF_TRAPPING = "trapped_inner", "trapped_outer", "area", "solid.wetted"
_OF_ALL = "energy", "eigenvalue"  # These are the same in the row of each phase.


def sweep_curves(sweep: Sweep, length: Unit) -> Figure:
    """A panel for each figure that varies. The way up and the way down have their own colours.

    Under trapping, it is the curve of capillary pressure, with only the fluids' shares and areas.
    """
    (x, label, is_counted), done = abscissa_of(sweep, length), np.flatnonzero(sweep.done)
    first = sweep.result(done[0])
    hidden = "time", "stable", "saddles", sweep.key.removeprefix("model.")
    shown = [{n: v for n, v in own.items() if n not in hidden} for own in sweep.figures.values()]
    names, is_one_field = varying_in_any(shown), list(sweep.figures) == [""]
    curves: list[tuple[str | None, str]] = [(None, name) for name in names]
    if is_one_field and "saturation" in names and np.ptp(sweep.figures[""]["pressure"][done]):
        curves.insert(0, _CAPILLARY_CURVE)
        shown[0] |= zip(_CAPILLARY_CURVE, _capillary_curve(sweep), strict=True)
    if is_trapped := curves[:1] == [_CAPILLARY_CURVE] and "trapped_inner" in shown[0]:
        curves = [curve for curve in curves if curve[0] or curve[1] in _OF_TRAPPING]
    (figure, panels), ways = grid_of(len(curves), is_trapped), ways_of(x[done])
    colours = phase_colours(list(sweep.figures))
    for axes, (abscissa, name) in zip(panels, curves, strict=True):
        unit = unit_of(name, first, length)
        # Two phases can share a curve. The later is drawn wider, and beneath.
        for place, (phase, own) in reversed(
            list(enumerate(zip(sweep.figures, shown, strict=True)))
        ):
            wider = min(place, 2) * (name not in _OF_ALL)
            across, title = own[abscissa] if abscissa else x, abscissa or label
            points = np.column_stack([across[done], unit.factor * own[name][done]])
            for way, (_, colour, marker) in DIRECTIONS.items():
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
        axes.set(xlabel=literal_text(title), ylabel=literal_text(unit.label(name)))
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
    for way, (text, colour, marker) in DIRECTIONS.items() if np.ptp(1 * ways) else ():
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
