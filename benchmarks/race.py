"""The four drops to t = 8, with every snapshot within 1e-3: fe-nlac beside its peers.

An error is the worst snapshot's root mean square, against short steps on the same discretisation
in space. docs/performance.md has the method.
"""

import sys
from functools import cache, partial
from pathlib import Path
from typing import Any

import contest
import numpy as np
from contest import PEERS, SAVED, SCRIPTS, Entry, by_turns, show_ratios, shown, snapshots, worst
from timing import FILE, OUT, cost, launched

import fe_nlac
from fe_nlac.viz.style import LINE_COLOURS, NotebookFigure

ALLOWED, ROUNDS = 1e-3, 5
FIRST, PART, END = 0.08, 0.4, 8.0
# A wall is a mirror, so the quarter between the start's two mirror lines is the same run.
QUARTER = {"domain.size": [0.5, 0.5], "domain.cells": [128, 128], "scheme.c0": 2500}


@cache
def reference(space: str) -> np.ndarray:
    changes = {
        "fem": {},
        "quarter": {**QUARTER, "space.backend": "fd"},
        "gauss": {**QUARTER, "space.quadrature": "gauss", "time.tolerance": 1e-5},
    }
    if space == "fd":
        part = reference("quarter").reshape(-1, 128, 128)
        return np.pad(part, [(0, 0), (0, 128), (0, 128)], "symmetric").reshape(len(part), -1)
    folder = OUT / f"reference_{space}"
    fe_nlac.run(fe_nlac.read_case(FILE, changes[space]), folder, overwrite=True, quiet=True)
    return snapshots(folder)[0]


def error(fields: np.ndarray, space: str) -> float:
    return worst(fields - reference(space)[: len(fields)])


def run_ours(backend: str, tolerance: float, ranks: int = 1) -> Entry:
    changes = {"space.backend": backend, "time.tolerance": tolerance}
    return contest.run_ours(FILE, changes, lambda fields, _: error(fields, backend), ranks)


def run_py_pde(variant: str) -> Entry:
    return contest.run_py_pde(fe_nlac.read_case(FILE), lambda f, _: error(f, "fd"), variant)


def extrapolated(name: str, script: list[Any], space: str, count: int) -> Entry:
    """A slow peer at its longest step, which is sought on the quarter, from FIRST / `count` down.

    The whole square is timed up to t = PART. The quarter tells how the rest compares with that.
    """

    def run(end: float, *more: Any, ranks: int = 1) -> Any:
        cost(launched([*script, FIRST / count, SAVED, "--end", end, *more], ranks))
        return dict(np.load(SAVED))

    for end in PART, END:
        while (
            missed := error((quarter := run(end, "--cells", 128))["snapshots"], space)
        ) > ALLOWED:
            print(f"  {name}: Δt = {FIRST / count:.3g} misses by {missed:.2e}", flush=True)
            count += 1
    part = min(run(PART, ranks=n)["seconds"].mean() for n in ((1, 2) if space == "gauss" else (1,)))
    each = quarter["seconds"]
    seconds = part * each.sum() / each[: round(PART / FIRST) * count - 1].mean()
    setting = f"Δt = {FIRST / count:.3g}, {part * 1e3:.0f} ms a step at first"
    return shown(Entry(name, setting, seconds, missed))


def draw(entries: list[Entry], path: Path) -> None:
    figure = NotebookFigure(7.2, 4.0)
    axes = figure.subplots()
    axes.set(xscale="log", yscale="log", xlabel="seconds", ylabel="error of the worst snapshot")
    axes.axhline(ALLOWED, color="0.4", lw=0.9, ls="--")
    families: dict[str, list[str]] = {}
    for name in dict.fromkeys(entry.name for entry in entries):
        families.setdefault(name.partition(",")[0], []).append(name)
    for names, colour in zip(families.values(), LINE_COLOURS, strict=False):
        for name, marker in zip(names, "os^D", strict=False):
            own = sorted((e for e in entries if e.name == name), key=lambda e: e.error)
            points = [e.seconds for e in own], [e.error for e in own]
            axes.plot(*points, marker=marker, color=colour, label=name, ls="-" if own[1:] else "")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.25, linewidth=0.5)
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(path, dpi=130)


def main() -> None:
    for space in "fem", "fd", "gauss":
        reference(space)
    headline = [partial(run_ours, b, 1e-3, n) for b, n in (("fd", 1), ("fem", 1), ("fem", 2))]
    entries = by_turns([*headline, partial(run_py_pde, "jax")], ROUNDS)
    others = [partial(run_ours, backend, t) for backend in ("fd", "fem") for t in (1e-2, 1e-4)]
    others += [partial(run_py_pde, name) for name in ("jax-single", "numba", "numba-threads")]
    entries += by_turns(others, 1)
    fipy, newton = [PEERS, SCRIPTS / "with_fipy.py"], [sys.executable, SCRIPTS / "newton.py"]
    entries.append(extrapolated("FiPy, Euler", [*fipy, "euler"], "quarter", 27))
    entries.append(extrapolated("FiPy, midpoint", [*fipy, "midpoint"], "quarter", 19))
    entries.append(extrapolated("Newton", [*newton, "mumps"], "gauss", 26))
    show_ratios([e for e in entries if e in entries[:3] or "fe-nlac" not in e.name], ALLOWED)
    draw(entries, OUT / "race.png")


if __name__ == "__main__":
    main()
