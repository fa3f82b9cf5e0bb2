"""The command line's arguments, and how errors and warnings reach the user."""

import argparse
import functools
import gc
import io
import os
import sys
import time
import warnings
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

from fe_nlac.errors import CaseWarning, InputError
from fe_nlac.runtime import launcher
from fe_nlac.version import __version__

_MODULES = dict.fromkeys(["new", "schema", "check", "run", "settle"], "cases")
_MODULES |= dict.fromkeys(["compare", "converge", "sweep", "limit", "drops", "shape"], "analyses")
_MODULES |= {"export": "analyses", "doctor": "doctor"}
_ON_EVERY_RANK = "new", "check", "run", "settle", "sweep", "limit", "converge"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")

    def _print_message(self, message: str, file: Any = None) -> None:
        if launcher.rank() == 0:
            super()._print_message(message, file)


def _time(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text.lower()


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="fe-nlac",
        description="Volume-conserving Allen-Cahn phase fields. "
        "Begin with `fe-nlac new four_drops`.",
        epilog="Exit status: 0 finished, 2 bad input, 3 stopped and resumable, otherwise failed.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"fe-nlac {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    new = command("new", "write a bundled case, commented, into this folder")
    new.add_argument("name", metavar="NAME", nargs="?", help="leave it out to list the cases")

    check = command("check", "validate a case, and print its interface width, size and memory")
    run = command("run", "run a case; put `mpirun -n N` in front to use N ranks")
    settle = command("settle", "find a case's equilibrium, and test whether it is stable")
    sweep = command("sweep", "settle or run a case for each value of one key, into a table")
    limit = command("limit", "follow an equilibrium along one key, and find where it jumps")
    converge = command("converge", "refine a case, and print its errors and observed orders")
    for reader in check, run, settle, sweep, limit, converge:
        reader.add_argument("case", metavar="CASE", type=Path, help="a TOML case file")
        reader.add_argument(
            "--set",
            metavar="KEY=VALUE",
            action="append",
            default=[],
            help="change a key, as in --set time.end=0.5; may be repeated",
        )
    sweep.add_argument(
        "--over",
        metavar="'KEY=[V1, V2, ...]'",
        required=True,
        action="append",
        help="as in --over 'model.volume=[1, 2, 3]'",
    )
    limit.add_argument(
        "--over",
        metavar="'KEY=[FROM, TO]'",
        required=True,
        action="append",
        help="as in --over 'definitions.gap=[0.1, 1.0]'",
    )
    for job, ending in (run, ""), (settle, ""), (sweep, "_sweep"), (limit, "_limit"):
        job.add_argument(
            "--out", metavar="DIR", type=Path, help=f"default: runs/<the case's name>{ending}"
        )
        job.add_argument(
            "--wall-time",
            metavar="TIME",
            help="then write a checkpoint and stop: seconds, or as in 45m, 12h or 23:50:00",
        )
    converge.add_argument(
        "--in",
        dest="refine",
        choices=["time", "space", "width"],
        required=True,
        help="what is halved",
    )
    converge.add_argument(
        "--levels", metavar="N", type=int, help="the count of runs; default: 4, or 3 in width"
    )
    converge.add_argument(
        "--out",
        metavar="DIR",
        type=Path,
        help="default: runs/<the case's name>_time, _space or _width",
    )
    for writer in run, settle, sweep, limit, converge:
        writer.add_argument(
            "--resume", action="store_true", help="go on from the checkpoint there, if there is one"
        )
        writer.add_argument("--overwrite", action="store_true", help="replace results there")
        writer.add_argument("--quiet", action="store_true", help="show no progress")

    compare = command("compare", "print the norms of the difference between two results")
    for name in "a", "b":
        compare.add_argument(name, metavar=name.upper(), type=Path, help="a result folder")
    compare.add_argument("--csv", metavar="FILE", type=Path, help="also write the table there")

    plot = command("plot", "draw snapshots and curves, of one result or several")
    plot.add_argument("folders", metavar="DIR", type=Path, nargs="+", help="a result folder")
    plot.add_argument(
        "--out",
        metavar="DIR",
        type=Path,
        help="default: the result's folder; for several, this one",
    )
    plot.add_argument("--format", choices=["png", "pdf", "svg"], default="png")
    plot.add_argument(
        "--times", metavar="T", type=_time, nargs="+", help="default: up to six of those held"
    )

    movie = command("movie", "write an MP4 or a GIF, with one frame a snapshot")
    view = command("view", "open a window with a time slider")
    drops = command("drops", "print each drop's volume, centre, area and pressure, as CSV")
    shape = command(
        "shape", "print area, pressure, extent, and each wall's angle, force and torque, as CSV"
    )
    export = command("export", "write the interface, a profile or labels for another program")
    export.add_argument(
        "--out",
        metavar="FILE",
        type=Path,
        required=True,
        help=".stl, .ply, .obj or .vtp for a surface; .csv for a profile or contact lines; "
        ".tif for labels",
    )
    export.add_argument("--time", metavar="T", type=_time, default="last", help="default: last")
    export.add_argument(
        "--closed", action="store_true", help="add the wetted walls, so that it is watertight"
    )
    export.add_argument(
        "--revolve",
        metavar="DEGREES",
        type=float,
        nargs="?",
        const=360.0,
        help="turn an axisymmetric profile by this angle; default: 360",
    )
    export.add_argument(
        "--phase",
        dest="phases",
        metavar="NAME",
        nargs="+",
        action="extend",
        default=[],
        help="default: all but the filling phase",
    )
    for drawing in plot, movie, export:
        drawing.add_argument(
            "--slice",
            dest="slice_at",
            metavar="AXIS[=X]",
            help="a plane through a domain in 3D, such as z or z=0.5",
        )
    for drawing in plot, movie, view, export:
        drawing.add_argument(
            "--mirror",
            metavar="SIDE",
            nargs="+",
            action="extend",
            default=[],
            help="reflect a half or a quarter in its planes of symmetry, such as xmin ymin",
        )
        drawing.add_argument(
            "--unit", help="m, cm, mm, um or nm; the case is taken to be in metres"
        )
    for table in drops, shape:
        table.add_argument("--times", metavar="T", type=_time, nargs="+", help="default: all")
    for reader in movie, view, drops, shape, export:
        reader.add_argument("folder", metavar="DIR", type=Path, help="a result folder")
    movie.add_argument(
        "--out", metavar="FILE", type=Path, help="a .mp4 or .gif file; default: DIR/movie.mp4"
    )
    movie.add_argument("--fps", type=float, help="frames a second; default: to last about 6 s")
    command("schema", "print the JSON Schema of a case file, for an editor")
    command("doctor", "test what is installed, and say how to mend what does not work")
    return parser


def program() -> int:
    """Run `main` as the whole of a process."""
    # The libraries make half a million objects that live to the end. Python would search them
    # for garbage many times as they load, and again as it exits.
    gc.set_threshold(300_000)
    launcher.limit_threads()
    status = main()
    gc.freeze()
    return status


def main(argv: list[str] | None = None) -> int:
    # Tables have such signs as ‖ and Δ, which not every terminal's encoding does.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        arguments = _parser().parse_args(argv)
        with warnings.catch_warnings():
            warnings.simplefilter("always", CaseWarning)
            from fe_nlac.runtime.parallel import print_once

            say_once = functools.cache(print_once)
            warnings.showwarning = lambda message, *_, **__: say_once(f"warning: {message}")
            _dispatch(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # As after `| head`. Python would complain again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (Exception, KeyboardInterrupt) as error:
        return _report(error)
    return 0


def _report(error: BaseException) -> int:
    """Report an error once, whichever ranks have failed, and return the exit status."""
    from fe_nlac.runtime import failures, parallel

    ranks = parallel.world()
    failures.share_or_abort(ranks, error)
    if parallel.is_root_process() if ranks.size == 1 else not parallel.is_reported_elsewhere(error):
        with suppress(OSError):
            print(failures.message(error), file=sys.stderr, flush=True)
    elif ranks.size == 1:
        # A launcher may kill a job as soon as one process fails, and without MPI none waits.
        time.sleep(2)
    return failures.exit_status(error)


def _dispatch(arguments: argparse.Namespace) -> None:
    # Imported late, so that --help answers at once.
    from fe_nlac.runtime.parallel import is_root_process, world

    name = arguments.command
    module = f"fe_nlac.cli.{_MODULES.get(name, 'pictures')}"
    if name in _ON_EVERY_RANK:
        getattr(import_module(module), name)(arguments)
        return
    with world().collective_errors():
        if is_root_process():
            getattr(import_module(module), name)(arguments)
