"""The four drops to t = 8, with every snapshot within 1e-3: fe-nlac beside its peers.

An error is the worst snapshot's root mean square, against short steps on the same discretisation
in space. docs/performance.md has the method.
"""

import math
import statistics
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from timing import FILE, OUT, ROOT, cost, launched, ours

import fe_nlac
from fe_nlac.viz.style import LINE_COLOURS, NotebookFigure

ALLOWED, ROUNDS = 1e-3, 5
FIRST, PART, END = 0.08, 0.4, 8.0
PEERS = ROOT / ".venv/peers/bin/python"
SCRIPTS = Path(__file__).with_name("peers")
SAVED = OUT / "peer.npz"
# A wall is a mirror, so the quarter between the start's two mirror lines is the same run.
QUARTER = {"domain.size": [0.5, 0.5], "domain.cells": [128, 128], "scheme.c0": 2500}
# Euler's method is stable up to 2 / (8γ₁/h² + 2γ₂) = 1.871e-4.
EULER_STEP = FIRST / 432


class Entry(NamedTuple):
    name: str
    setting: str
    seconds: float
    error: float


def snapshots(folder: Path) -> np.ndarray:
    result = fe_nlac.load(folder)
    return np.array([result.snapshot(time)["phi"] for time in result.times[1:]])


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
    return snapshots(folder)


def error(fields: np.ndarray, space: str) -> float:
    misses = fields - reference(space)[: len(fields)]
    return float(np.nan_to_num(np.sqrt((misses**2).mean(axis=1)).max(), nan=math.inf))


def run_ours(backend: str, tolerance: float, ranks: int = 1) -> Entry:
    changes = {"space.backend": backend, "time.tolerance": tolerance}
    seconds = cost(ours(OUT / "race", changes, ranks)).seconds
    info = fe_nlac.load(OUT / "race").info
    setting = f"tolerance {tolerance:g}, {info['steps']} steps"
    name = f"fe-nlac {backend}" + (f", {ranks} ranks" if ranks > 1 else "")
    return Entry(name, setting, seconds, error(snapshots(OUT / "race"), backend))


def run_py_pde(variant: str) -> Entry:
    seconds = cost([PEERS, SCRIPTS / "with_py_pde.py", variant, EULER_STEP, SAVED]).seconds
    missed = error(np.load(SAVED)["snapshots"], "fd")
    return Entry(f"py-pde, {variant}", f"Δt = {EULER_STEP:.3g}", seconds, missed)


def by_turns(runs: list[Callable[[], Entry]], rounds: int) -> list[Entry]:
    """Medians, after a round that warms the caches."""
    found = [[run() for run in runs] for _ in range(rounds + 1)][1:]
    entries = []
    for same in zip(*found, strict=True):
        times = [entry.seconds for entry in same]
        entries.append(shown(same[0]._replace(seconds=statistics.median(times)), times))
    return entries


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


def shown(entry: Entry, times: list[float] | None = None) -> Entry:
    spread = f"  ({min(times):.2f} to {max(times):.2f})" if times and len(times) > 1 else ""
    name, setting, seconds, missed = entry
    print(f"{name:<24}{setting:<42}{missed:9.1e}{seconds:8.2f} s{spread}", flush=True)
    return entry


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
    print("\nTimes slower than" + "".join(f"{entry.name:>22}" for entry in entries[:3]))
    for peer in (e for e in entries if not e.name.startswith("fe-nlac") and e.error <= ALLOWED):
        print(
            f"{peer.name:<22}" + "".join(f"{peer.seconds / e.seconds:17.1f}" for e in entries[:3])
        )
    draw(entries, OUT / "race.png")


if __name__ == "__main__":
    main()
