"""Errors against the step or the cell size, on logarithmic axes; and a shape against the width."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fe_nlac.analysis.table import Table, split_by_phase
from fe_nlac.errors import InputError
from fe_nlac.studies.sharp_limit import ERROR
from fe_nlac.viz.panels import grid_of, phase_colours, phase_keys, varying_in_any
from fe_nlac.viz.style import LINE_COLOURS, NotebookFigure, literal_text, number_text

_SIZES = {"dt": r"step  $\Delta t$", "h": "cell size  $h$"}
_NORMS = {"l2": "$L^2$", "h1": "$H^1$", "laplacian": r"$\Vert \Delta_h e \Vert_2$"}


def plot_convergence(table: Table) -> Figure:
    """Return a matplotlib figure of a table of `converge`, with its orders or its limits."""
    if "width" in getattr(table, "columns", ()):
        return _towards_the_limit(table)
    size = next((name for name in _SIZES if name in getattr(table, "columns", ())), None)
    if size is None:
        raise InputError("plot_convergence draws the table that fe_nlac.converge returns.")
    sizes, figure = table[size], NotebookFigure(5.2, 4.2)
    axes = figure.subplots()
    axes.set(xscale="log", yscale="log", xlabel=_SIZES[size], ylabel="difference from the next run")
    for (norm, label), colour, marker in zip(_NORMS.items(), LINE_COLOURS, "os^", strict=False):
        errors, order = np.where(table[norm] > 0, table[norm], np.nan), table[f"{norm}_order"][-1]
        label += "" if np.isnan(order) else f", order {order:.2f}"
        axes.plot(sizes, errors, marker=marker, color=colour, label=label)
    if table["l2"][-1] > 0:
        guide = table["l2"][-1] / 3 * (sizes / sizes[-1]) ** 2
        axes.plot(sizes, guide, color="0.4", lw=0.9, ls="--", label="slope 2")
    else:
        axes.set_ylim(1e-17, None if table["l2"].any() else 1)
    axes.set_xlim(sizes[-1] / 1.3, sizes[0] * 1.3)
    axes.set_xticks(sizes[:: 1 + len(sizes) // 7], minor=False)
    axes.set_xticks([], minor=True)
    axes.xaxis.set_major_formatter(lambda size, _: number_text(size, 4))
    axes.grid(alpha=0.25, linewidth=0.5)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def _towards_the_limit(table: Table) -> Figure:
    by_phase = split_by_phase(table.columns)
    names = varying_in_any(
        [{n: own[n] for n in own if n + ERROR in own} for own in by_phase.values()]
    )
    (figure, panels), colours = grid_of(len(names)), phase_colours(list(by_phase))
    for axes, name in zip(panels, names, strict=False):
        for phase, own in by_phase.items():
            of_runs, of_limit = (colours[phase],) * 2 if phase else LINE_COLOURS[:2]
            axes.plot(own["width"][:-1], own[name][:-1], marker="o", ms=4, color=of_runs)
            axes.errorbar(
                0, own[name][-1], own[name + ERROR][-1], fmt="s", ms=4, capsize=3, color=of_limit
            )
        axes.set(xlabel="width  $w$", ylabel=literal_text(name))
    keys: dict[str, Any] = {
        "the runs": axes.lines[0],
        "the limit, without the mesh's error": axes.containers[0],
    }
    keys |= phase_keys(colours)
    figure.legend(keys.values(), keys, loc="outside upper center", ncols=5, frameon=False)
    return figure
