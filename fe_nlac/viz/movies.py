"""A movie with one frame a snapshot."""

import math
import os
import subprocess
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import imageio_ffmpeg
import numpy as np

from fe_nlac.analysis.planes import Sides
from fe_nlac.errors import InputError, RunError
from fe_nlac.results.reader import Result, Source, as_results
from fe_nlac.viz.datasets import View, drawable
from fe_nlac.viz.painter import Painter, axis_labels, panel_size, shows_colours
from fe_nlac.viz.phases import add_key
from fe_nlac.viz.style import NotebookFigure, caption, colour_limits

_ENCODERS = {
    # The plainest H.264, which browsers and slide programs play.
    ".mp4": "-c:v libx264 -pix_fmt yuv420p -crf 18 -movflags +faststart -f mp4",
    ".gif": "-vf split[a][b];[a]palettegen[p];[b][p]paletteuse=dither=none -f gif",
}
_SECONDS = 6


def movie(
    result: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    fps: float | None = None,
    slice_at: str | None = None,
    mirror: Sides = (),
    unit: str | None = None,
) -> Path:
    """Write a movie with a frame for each snapshot, and return its path.

    Args:
        result: A result, or its folder.
        out: A file that ends in `.mp4` or `.gif`. By default, `movie.mp4` in the result's folder.
        fps: Frames a second. By default, enough to last about six seconds.
        slice_at: As for `plot_snapshots`.
        mirror: As for `plot_snapshots`.
        unit: As for `plot_snapshots`.
    """
    (run,), view = as_results([result]), View.of(slice_at, mirror, unit)
    path = run.folder / "movie.mp4" if out is None else Path(out)
    if path.suffix.lower() not in _ENCODERS or path.is_dir():
        raise InputError(f"{path} is not the name of a movie. Give --out a .mp4 or a .gif file.")
    if fps is None:
        fps = min(30, math.ceil(len(run.times) / _SECONDS))
    if not 0.1 <= fps <= 100:
        raise InputError(f"--fps must be from 0.1 to 100, not {fps:g}.")
    unfinished = path.absolute().with_name(path.name + ".part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished.touch()
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror}. Choose another --out."
        ) from None
    try:
        _encode(_frames(run, view), fps, _ENCODERS[path.suffix.lower()], unfinished)
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)
    return path


def _frames(result: Result, view: View) -> Iterator[Any]:
    start = drawable(result, 0, view)
    (width, height), (across, up) = panel_size(start, 3.6), axis_labels(start)
    figure: Any = NotebookFigure(width + 1.4, height + 0.85, "compressed")
    axes = figure.subplots()
    axes.set(xlabel=across, ylabel=up)
    with closing(Painter(colour_limits([result]), pixels=1000)) as painter:
        if shows_colours(start):
            figure.colorbar(painter.colours, ax=axes, label=r"$\phi$")
        elif result.case.phases:
            add_key(figure, [result.case])
        for time in result.times:
            painter.draw(axes, drawable(result, time, view))
            axes.set_title(caption(result, time), loc="left")
            figure.canvas.draw()
            # The first frame's layout stays, so that nothing moves but the field.
            figure.set_layout_engine("none")
            frame = np.asarray(figure.canvas.buffer_rgba())
            # H.264 wants even sides.
            yield frame[: len(frame) // 2 * 2, : frame.shape[1] // 2 * 2, :3].copy()


def _encode(frames: Iterator[Any], fps: float, encoder: str, path: Path) -> None:
    first = next(frames)
    source = f"-f rawvideo -pix_fmt rgb24 -s {first.shape[1]}x{first.shape[0]} -r {fps} -i -"
    words = f"-y -loglevel error {source} {encoder}".split()
    command = [imageio_ffmpeg.get_ffmpeg_exe(), *words, str(path)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdin is not None
        with suppress(BrokenPipeError):
            process.stdin.write(first.tobytes())
            for frame in frames:
                process.stdin.write(frame.tobytes())
        complaint = process.communicate()[1].decode(errors="replace").strip()
    if process.returncode:
        raise RunError(f"ffmpeg could not write the movie: {complaint}")
