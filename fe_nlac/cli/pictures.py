"""The commands that draw."""

import shlex
from argparse import Namespace
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import fe_nlac
from fe_nlac.errors import InputError
from fe_nlac.results.sweeps import is_a_sweep
from fe_nlac.runtime.parallel import print_once
from fe_nlac.viz import opengl


def plot(arguments: Namespace) -> None:
    folders = arguments.folders
    is_one_sweep = len(folders) == 1 and is_a_sweep(folders[0])
    results = folders if is_one_sweep else [fe_nlac.load(folder) for folder in folders]
    out = arguments.out or (folders[0] if len(folders) == 1 else Path())
    if out.suffix.lower() in (".png", ".pdf", ".svg") and not out.is_dir():
        raise InputError(f"--out names a folder, not a file like {out}. For PDF, add --format pdf.")
    paths = [out / f"{name}.{arguments.format}" for name in ("snapshots", "curves")]
    snapshots = fe_nlac.plot_snapshots(*results, times=arguments.times, **_view(arguments))
    _save(snapshots, paths[0])
    curves = fe_nlac.plot_curves(*results, unit=arguments.unit)
    if arguments.mirror:
        curves.supxlabel("of the computed part alone, without its mirror images", size="medium")
    _save(curves, paths[1])
    print_once(f"Wrote {paths[0]} and {paths[1]}")


def _view(arguments: Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in ("slice_at", "mirror", "unit")}


def _save(figure: Figure, path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path)
    except OSError as error:
        raise InputError(
            f"Pictures cannot be written to {path.parent}: {error.strerror}. "
            "Choose a folder with --out."
        ) from None


def movie(arguments: Namespace) -> None:
    result = fe_nlac.load(arguments.folder)
    path = fe_nlac.movie(
        result,
        arguments.out or arguments.folder / "movie.mp4",
        fps=arguments.fps,
        **_view(arguments),
    )
    frames = len(result.times)
    advice = " For a smoother movie, run with a short output.every." if frames < 20 else ""
    print_once(f"Wrote {path}, with a frame for each of {frames} snapshots.{advice}")


def view(arguments: Namespace) -> None:
    result = fe_nlac.load(arguments.folder)
    if not opengl.has_display():
        raise InputError(
            "There is no display with OpenGL to open a window on. Draw to files instead: "
            f"fe-nlac plot {shlex.quote(str(arguments.folder))}"
        )
    fe_nlac.view(result, mirror=arguments.mirror, unit=arguments.unit).show()
