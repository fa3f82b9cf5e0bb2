"""Energy, volume drift, step size, and the drops' count and mean radius, over time."""

import math
from pathlib import Path
from typing import Any, cast

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from fe_nlac.analysis.drops import radii_at
from fe_nlac.case.model import holds_the_total
from fe_nlac.case.phases import has_phases
from fe_nlac.physics.units import length_unit
from fe_nlac.results.phase_records import table_of
from fe_nlac.results.reader import Result, Source, as_results, chosen_times
from fe_nlac.results.sweeps import Sweep, is_a_sweep
from fe_nlac.viz.distributions import draw_distributions
from fe_nlac.viz.quantities import unit_of
from fe_nlac.viz.style import COLOUR_MAP, LINE_COLOURS, NotebookFigure, names
from fe_nlac.viz.sweep_curves import sweep_curves

_ROUND_OFF = 1e-16
_MOST_COUNTED = 50
_MODIFIED = "modified energy"


def plot_curves(*results: Source, unit: str | None = None) -> Figure:
    """Draw the energy, the volume's drift, the steps, and the drops' count and size, over time.

    Cells add the distributions of their sizes and sides.

    Args:
        results: Results or their folders, whose curves are overlaid. Or the folder of one sweep,
            whose columns are drawn against its values.
        unit: The unit of lengths, such as "mm" or "um". The case is taken to be in SI, so other
            axes are labelled with Pa, N or J.

    Returns:
        A matplotlib figure.
    """
    length = length_unit(unit)
    if len(results) == 1 and is_a_sweep(results[0]):
        return sweep_curves(Sweep(cast("Path", results[0])), length)
    runs = as_results(results)
    of_energy, of_volume = (unit_of(name, runs[0], length) for name in ("energy", "volume"))
    labels = names(runs, 100)
    across = min(5, max(1, 105 // (max(map(len, [*labels, _MODIFIED])) + 8)))
    are_cells = all(run.case.initial.cells for run in runs)
    figure = NotebookFigure(9.0, 5.3 + 2.6 * are_cells + 0.22 * math.ceil((len(runs) + 1) / across))
    colours: Any = LINE_COLOURS
    if len(runs) > len(LINE_COLOURS):
        colours = colormaps[COLOUR_MAP](np.linspace(0, 0.95, len(runs)))
    mosaic = figure.subplot_mosaic("aabbcc;dddeee" + ";fffggg" * are_cells)
    energy, drift, step, count, radius, *below = mosaic.values()
    for axes in drift, step, count, radius:
        axes.sharex(energy)
    if below:
        draw_distributions(*below, runs=runs, colours=colours)
    handles, has_time = [], any(run.case.time for run in runs)
    any_held = any(map(_is_held, runs))
    for index, run in enumerate(runs):
        columns = run.diagnostics
        time, volume = columns["time"], columns["volume"] * of_volume.factor
        colour = colours[index]
        # Earlier curves are wider, so that they show beneath later ones that coincide.
        width = 1.2 + 1.6 * (len(runs) - 1 - index) / max(2, len(runs) - 1)
        handles += energy.plot(time, columns["energy"], c=colour, lw=width)
        energy.plot(time, columns["modified_energy"], c=colour, lw=0.9, ls="--")
        relative = abs(volume - volume[0]) / (abs(volume[0]) or 1.0)
        # One field with no constraint shows what the others' constraints are worth.
        if _is_held(run) or (any_held and not has_phases(run.case)):
            drift.plot(time[1:], relative[1:].clip(_ROUND_OFF), c=colour, lw=1.2)
        elif not has_phases(run.case):
            drift.plot(time, volume, c=colour, lw=width)
        lengths = columns["dt" if has_time else "iterations"]
        lengths = np.append(lengths[1:2], lengths[1:])
        step.plot(time[: lengths.size], lengths, c=colour, lw=width, drawstyle="steps-pre")
        times, counts, radii = _drop_statistics(run)
        for axes, values in (count, counts), (radius, np.multiply(radii, length.factor)):
            axes.plot(times, values, c=colour, lw=width, marker="o", ms=1.5 + 1.5 * width)

    energy.set(ylabel=of_energy.label("energy"))
    if any_held:
        drift.set(ylabel=r"volume drift  $|V - V_0|\,/\,V_0$", yscale="log")
        drift.set_ylim(_ROUND_OFF / 3, max(1e-12, drift.get_ylim()[1]))
    elif drift.lines:
        drift.set(ylabel=of_volume.label("volume"))
    else:
        drift.text(0.5, 0.5, "no volume is held", ha="center", transform=drift.transAxes)
        drift.set_axis_off()
    step.set(ylabel=r"step size  $\Delta t$" if has_time else "iterations")
    low, high = step.dataLim.intervaly
    if high > 10 * low > 0:
        step.set_yscale("log")
    else:
        step.set_ylim(0, 1.25 * (high if high > 0 else _end(runs[0])))
        step.ticklabel_format(axis="y", scilimits=(-2, 3), useMathText=True)
    count.set(ylabel="count of cells" if are_cells else "count of drops")
    if count.dataLim.ymax > 30 * max(1, count.dataLim.ymin):
        count.set_yscale("symlog", linthresh=1, linscale=0.3)
    else:
        count.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    most = max(1, count.dataLim.ymax)
    count.set_ylim(-min(0.04 * most, 0.3), 1.15 * most)
    greatest = np.nan_to_num(radius.dataLim.ymax, posinf=0, neginf=0)
    radius.set(ylabel=length.label("mean radius"), ylim=(0, 1.15 * greatest or 1))
    for axes in energy, drift, step, count, radius:
        axes.set_xlabel("time  $t$" if has_time else "step of settle")
        axes.tick_params(labelbottom=True)
        axes.xaxis.label.set_visible(True)
        axes.grid(alpha=0.25, linewidth=0.5)
        for axis in axes.xaxis, axes.yaxis:
            if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
                formatter.set_useMathText(True)
    end = max(run.diagnostics["time"].max(initial=0) or _end(run) for run in runs)
    step.set_xlim(-0.02 * end, 1.02 * end)
    if has_time:  # An equilibrium has only the one energy.
        handles.append(Line2D([], [], c="0.3", lw=0.9, ls="--"))
        labels.append(_MODIFIED)
    figure.legend(handles, labels, loc="outside upper center", ncols=across, frameon=False)
    return figure


def _is_held(run: Result) -> bool:
    if has_phases(run.case):
        return bool(table_of(run).held.any())
    return holds_the_total(run.case.model)


def _end(run: Result) -> float:
    return run.case.time.end if run.case.time else 1.0


def _drop_statistics(run: Result) -> tuple[list[float], list[int], list[float]]:
    """The times of some snapshots, spread over all, with their drops' count and mean radius."""
    times = chosen_times(run, None, _MOST_COUNTED)
    radii = [radii_at(run, time) for time in times]
    return times, [r.size for r in radii], [r.mean() if r.size else math.nan for r in radii]
