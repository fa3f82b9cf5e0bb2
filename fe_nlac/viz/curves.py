"""Energy, volume drift and step size over time."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fe_nlac.viz.style import NotebookFigure, Source, names, opened

# Okabe and Ito's colours, which colour-blind readers tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_ROUND_OFF = 1e-16


def plot_curves(*results: Source) -> Figure:
    """The diagnostics of one or more results, overlaid. Each is a `Result` or its folder."""
    runs = opened(results)
    figure = NotebookFigure(9.0, 3.1)
    energy, drift, step = figure.subplots(1, 3, sharex=True)
    handles = []
    for index, (run, name) in enumerate(zip(runs, names(runs), strict=True)):
        columns = run.diagnostics
        time, volume = columns["time"], columns["volume"]
        colour = _COLOURS[index % len(_COLOURS)]
        # Earlier curves are wider, so that they show beneath later ones that coincide.
        width = 1.2 + 1.6 * (len(runs) - 1 - index) / max(2, len(runs) - 1)
        handles += energy.plot(time, columns["energy"], c=colour, lw=width, label=name)
        energy.plot(time, columns["modified_energy"], c=colour, lw=0.9, ls="--")
        relative = abs(volume - volume[0]) / (abs(volume[0]) or 1.0)
        drift.plot(time[1:], relative[1:].clip(_ROUND_OFF), c=colour, lw=1.2)
        lengths = np.append(columns["dt"][1:2], columns["dt"][1:])
        step.plot(time[: lengths.size], lengths, c=colour, lw=width, drawstyle="steps-pre")

    energy.set(ylabel="energy")
    drift.set(ylabel=r"volume drift  $|V - V_0|\,/\,V_0$", yscale="log")
    drift.set_ylim(_ROUND_OFF / 3, max(1e-12, drift.get_ylim()[1]))
    step.set(ylabel=r"step size  $\Delta t$")
    low, high = step.dataLim.intervaly
    if high > 10 * low:
        step.set_yscale("log")
    elif high > 0:
        step.set_ylim(0, 1.25 * high)
        step.ticklabel_format(axis="y", scilimits=(-2, 3), useMathText=True)
    for axes in energy, drift, step:
        axes.set_xlabel("time  $t$")
        axes.grid(alpha=0.25, linewidth=0.5)
        axes.margins(x=0.02)
    handles.append(Line2D([], [], c="0.3", lw=0.9, ls="--", label="modified energy"))
    labels = [str(handle.get_label()) for handle in handles]
    figure.legend(handles, labels, loc="outside upper center", ncols=4, frameon=False)
    return figure
