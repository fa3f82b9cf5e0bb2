"""The distributions of the cells' sizes and of their sides, at the start and at the end."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from fe_nlac.analysis.drops import drops
from fe_nlac.results.reader import Result

# Of the mean radius. The bins are centred on its multiples, so that equal cells share one.
_BIN = 0.25
_STYLES: dict[str, Any] = {"start": {"ls": ":", "lw": 1.2}, "end": {"ls": "-", "lw": 1.6}}


def draw_distributions(sizes: Axes, sides: Axes, *, runs: Sequence[Result], colours: Any) -> None:
    """Draw the share of cells by radius over the mean, and by count of neighbours."""
    for run, colour in zip(runs, colours, strict=False):
        for time, style in zip((run.times[0], run.times[-1]), _STYLES.values(), strict=True):
            table = drops(run, times=[time])
            bins = np.rint(table["radius"] / table["radius"].mean() / _BIN).astype(int)
            for axes, values, step in (sizes, bins, _BIN), (sides, table["neighbours"], 1):
                shares = np.bincount(values) / values.size
                axes.stairs(
                    shares, step * (np.arange(shares.size + 1) - 0.5), color=colour, **style
                )
    sizes.set(xlabel="radius over the mean", ylabel="share of cells", xlim=0)
    sides.set(xlabel="count of sides, or of neighbours", ylabel="share of cells")
    sides.xaxis.set_major_locator(MaxNLocator(integer=True))
    keys = [Line2D([], [], c="0.3", **style) for style in _STYLES.values()]
    for axes in sizes, sides:
        axes.legend(keys, _STYLES, frameon=False)
        axes.grid(alpha=0.25, linewidth=0.5)
