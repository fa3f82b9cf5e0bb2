"""What all pictures share: their names, colours and captions, and the kind of figure."""

import io
import os
import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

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


class NotebookFigure(Figure):
    """A figure that needs no pyplot and no display, and that a notebook shows by itself."""

    def __init__(self, width: float, height: float, layout: str = "constrained") -> None:
        super().__init__(figsize=(width, height), dpi=DPI, layout=layout)  # type: ignore[arg-type]
        FigureCanvasAgg(self)

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=DPI / 2)
        return picture.getvalue()


def names(results: Sequence[Result], width: int) -> list[str]:
    """Return as much of each folder's path as tells it from the others, in lines of `width`
    letters.
    """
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
    return f"t = {time:.6g}" if result.case.time else f"step {time:g}"
