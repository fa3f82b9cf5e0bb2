"""What all pictures share: their inputs, colours and captions, and the kind of figure."""

import io
import os
import textwrap
import warnings
from collections.abc import Sequence

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from fe_nlac.errors import InputError
from fe_nlac.results.reader import Result, load

Source = Result | str | os.PathLike[str]

COLOUR_MAP = "viridis"
INTERFACE_COLOUR = "white"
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


def opened(sources: Sequence[Source]) -> list[Result]:
    if not sources or not all(isinstance(s, Result | str | os.PathLike) for s in sources):
        raise InputError("Give one or more results or their folders, each as its own argument.")
    results = [source if isinstance(source, Result) else load(source) for source in sources]
    for result in results:
        if not result.times:
            raise InputError(
                f"{result.folder} holds no snapshot: its run is {result.status}, "
                "and wrote none. Wait for it, or run it again."
            )
        if result.status != "finished":
            message = f"{result.folder} is not a finished run: it is marked {result.status}."
            warnings.warn(message, RuntimeWarning, stacklevel=3)
    return results


def names(results: Sequence[Result], width: int) -> list[str]:
    """As much of each folder's path as tells it from the others, in lines of `width` letters."""
    folders = [result.folder.resolve() for result in results]
    shared = os.path.commonpath([folder.parent for folder in folders])
    texts = [textwrap.fill(folder.relative_to(shared).as_posix(), width) for folder in folders]
    return [text.replace("$", r"\$") for text in texts]


def colour_limits(results: Sequence[Result]) -> tuple[float, float]:
    """0 and 1, unless a snapshot strays so far beyond them that clipping would mislead."""
    low, high = 0.0, 1.0
    for result in results:
        columns = result.diagnostics
        shown = np.isin(columns["time"], result.times)
        low = min(low, columns["phi_min"][shown].min(initial=0.0))
        high = max(high, columns["phi_max"][shown].max(initial=1.0))
    return (low if low < -0.05 else 0.0), (high if high > 1.05 else 1.0)


def caption(time: float) -> str:
    return f"t = {time:.6g}"
