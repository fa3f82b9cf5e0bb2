"""What all pictures share: their names, colours and captions, and the kind of figure."""

import io
import os
import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fe_nlac.results.reader import Result

COLOUR_MAP = "viridis"
INTERFACE_COLOUR = "white"
OUTLINE_COLOUR = "#555555"
# Okabe and Ito's colours, which colour-blind readers tell apart.
LINE_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
CURVE_COLOUR = LINE_COLOURS[0]
SOLID_COLOUR = (0.30, 0.66, 0.92)
GRAIN_COLOUR = (0.72, 0.69, 0.64)
PHASE_COLOURS = ("#56B4E9", "#E69F00", "#009E73", "#CC79A7", "#F0E442", "#0072B2", "#D55E00")
FILLING_COLOUR = (0.95, 0.95, 0.95)
FILM_COLOUR = "#222222"
DPI = 200
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class NotebookFigure(Figure):
    """A figure that needs no pyplot and no display, and that a notebook shows by itself."""

    def __init__(self, width: float, height: float, layout: str = "constrained") -> None:
        super().__init__(figsize=(width, height), dpi=DPI, layout=layout)  # type: ignore[arg-type]
        FigureCanvasAgg(self)

    def savefig(self, *args: Any, **options: Any) -> None:
        """Save it with TrueType fonts, since many publishers refuse matplotlib's Type 3."""
        with matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*args, **options)

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=DPI / 2)
        return picture.getvalue()


def names(results: Sequence[Result], width: int) -> list[str]:
    """Return the part of each folder's path that tells it from the others, wrapped to `width`."""
    folders = [result.folder.resolve() for result in results]
    shared = os.path.commonpath([folder.parent for folder in folders])
    texts = [textwrap.fill(folder.relative_to(shared).as_posix(), width) for folder in folders]
    return [literal_text(text) for text in texts]


def literal_text(text: str) -> str:
    """A user's text, so that matplotlib takes none of it for mathematics."""
    return text.replace("$", r"\$")


def colour_limits(results: Sequence[Result]) -> tuple[float, float]:
    """The wells, unless a snapshot strays so far beyond them that clipping would mislead."""
    wells = [well for result in results for well in result.case.model.wells]
    low, high = least, most = min(wells), max(wells)
    for result in results:
        columns = result.diagnostics
        shown = np.isin(columns["time"], result.times)
        least = columns["phi_min"][shown].min(initial=least)
        most = columns["phi_max"][shown].max(initial=most)
    slack = 0.05 * (high - low)
    return (least if least < low - slack else low), (most if most > high + slack else high)


def caption(result: Result, time: float) -> str:
    """Return a snapshot's title. The steps of `settle` are no times, so its states are named."""
    if result.case.time:
        return f"t = {number_text(time, 6)}"
    if result.status == "finished" and time == result.times[-1]:
        return "unstable equilibrium" if result.info.get("stable") is False else "equilibrium"
    return "not yet at rest" if time else "start"


def number_text(value: float, digits: int = 10) -> str:
    """Return a number as a journal prints it, with a true minus sign and any power of ten."""
    mantissa, _, exponent = f"{value + 0.0:.{digits}g}".partition("e")
    if exponent:
        mantissa += "×10" + str(int(exponent)).translate(_SUPERSCRIPTS)
    return mantissa.replace("-", "−")


def few_ticks(axis: Axis, count: int = 3) -> None:
    """Give an axis so few ticks that each can be written in full."""
    axis.set_major_formatter(lambda value, _: number_text(value))
    axis.set_major_locator(MaxNLocator(count, steps=[1, 2, 5, 10]))
