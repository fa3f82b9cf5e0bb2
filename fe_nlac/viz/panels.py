"""A panel for each column of `shape` that has something to show."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fe_nlac.runtime.compiled import Array
from fe_nlac.viz.style import NotebookFigure

# Of the largest figure of its kind. One that varies less gets no panel.
_FLAT = 1e-4
# An angle is not measured more finely.
_DEGREES = 0.3


def varying(columns: Mapping[str, Array]) -> list[str]:
    """Their names; or if none does, the pressure's."""

    def kind(name: str) -> str:
        if name[:-1].endswith((".force_", ".torque_")):
            return name[:-2].rpartition(".")[2]
        return "extent" if name[1:] in ("min", "max") else name

    found = {name: values[np.isfinite(values)] for name, values in columns.items()}
    sizes: dict[str, float] = {}
    for name, values in found.items():
        sizes[kind(name)] = max(sizes.get(kind(name), 0.0), abs(values).max(initial=0.0))
    least = {n: _DEGREES if n.endswith(".angle") else _FLAT * sizes[kind(n)] for n in found}
    names = [name for name, values in found.items() if values.size and np.ptp(values) > least[name]]
    return names or [name for name in ("pressure", "area") if name in columns]


def grid_of(count: int) -> tuple[Figure, list[Axes]]:
    across = min(count, 3 if count in (5, 6, 9) else 4)
    down = math.ceil(count / across)
    figure = NotebookFigure(0.4 + 2.9 * across, 0.4 + 2.3 * down)
    panels = [figure.add_subplot(down, across, 1 + k) for k in range(count)]
    for axes in panels:
        axes.ticklabel_format(scilimits=(-2, 4), useMathText=True, useOffset=False)
        axes.grid(alpha=0.25, linewidth=0.5)
    return figure, panels
