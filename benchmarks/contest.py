"""A case run by fe-nlac or by py-pde as a whole process, and such runs timed by turns."""

import math
import statistics
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from timing import OUT, ROOT, cost, ours

import fe_nlac

PEERS = ROOT / ".venv/peers/bin/python"
SCRIPTS = Path(__file__).with_name("peers")
SAVED = OUT / "peer.npz"

Judge = Callable[[np.ndarray, np.ndarray], float]
"""The error, from the snapshots after the start and from the points that they are at."""


class Entry(NamedTuple):
    name: str
    setting: str
    seconds: float
    error: float


def snapshots(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    result = fe_nlac.load(folder)
    fields = [result.snapshot(time) for time in result.times[1:]]
    places = fields[0].cell_centers() if "phi" in fields[0].cell_data else fields[0]
    return np.array([field["phi"] for field in fields]), np.array(places.points)


def worst(misses: np.ndarray) -> float:
    """The worst snapshot's root mean square."""
    return float(np.nan_to_num(np.sqrt((misses**2).mean(axis=1)).max(), nan=math.inf))


def run_ours(file: Path, changes: Mapping[str, Any], judge: Judge, ranks: int = 1) -> Entry:
    seconds = cost(ours(OUT / "race", changes, ranks, file)).seconds
    result = fe_nlac.load(OUT / "race")
    case, cells = result.case, "×".join(map(str, result.case.domain.cells))
    degree = f", degree {case.space.degree}" * (case.space.degree > 1)
    setting = f"{cells}{degree}, tolerance {case.time.tolerance:g}, {result.info['steps']} steps"
    name = f"fe-nlac {case.space.backend}" + (f", {ranks} ranks" if ranks > 1 else "")
    return Entry(name, setting, seconds, judge(*snapshots(OUT / "race")))


def stable_step(case: fe_nlac.Case) -> float:
    """The longest of Euler's method that lands on each snapshot."""
    pairs = zip(case.domain.cells, case.domain.size, strict=True)
    stiffness = 4 * sum((cells / side) ** 2 for cells, side in pairs)
    limit = 2 / (case.model.gamma1 * stiffness + 2 * case.model.gamma2)
    first = case.output.times[0]
    return first / math.ceil(first / (0.99 * limit))


def run_py_pde(case: fe_nlac.Case, judge: Judge, variant: str) -> Entry:
    """On the case's cells, with M = 1, at its longest stable step."""
    with fe_nlac.Simulation(case.updated({"space": {"backend": "fd"}})) as simulation:
        start, model, size = simulation.phi, case.model, case.domain.size
    times, step = sorted({*case.output.times, case.time.end}), stable_step(case)
    numbers = {"gammas": [model.gamma1, model.gamma2], "times": times, "size": size}
    OUT.mkdir(parents=True, exist_ok=True)
    np.savez(OUT / "problem", start=start, of_the_phase=model.volume_measure == "phase", **numbers)
    words = [PEERS, SCRIPTS / "with_py_pde.py", variant, step, OUT / "problem.npz", SAVED]
    seconds = cost(words).seconds
    axes = [(np.arange(n) + 0.5) * side / n for n, side in zip(start.shape, size, strict=True)]
    points = np.column_stack([x.ravel("F") for x in np.meshgrid(*axes, indexing="ij")])
    setting = "×".join(map(str, start.shape)) + f", Δt = {step:.3g}"
    return Entry(f"py-pde, {variant}", setting, seconds, judge(np.load(SAVED)["snapshots"], points))


def by_turns(runs: list[Callable[[], Entry]], rounds: int) -> list[Entry]:
    """Medians, after a round that warms the caches."""
    found = [[run() for run in runs] for _ in range(rounds + 1)][1:]
    entries = []
    for same in zip(*found, strict=True):
        times = [entry.seconds for entry in same]
        entries.append(shown(same[0]._replace(seconds=statistics.median(times)), times))
    return entries


def shown(entry: Entry, times: list[float] | None = None) -> Entry:
    spread = f"  ({min(times):.2f} to {max(times):.2f})" if times and len(times) > 1 else ""
    name, setting, seconds, missed = entry
    print(f"{name:<24}{setting:<48}{missed:9.2e}{seconds:8.2f} s{spread}", flush=True)
    return entry


def show_ratios(entries: list[Entry], allowed: float) -> None:
    """How many times faster we are than each peer, among the runs that are accurate enough."""
    good = [entry for entry in entries if entry.error <= allowed]
    own = [entry for entry in good if entry.name.startswith("fe-nlac")]
    for peer in (entry for entry in good if entry not in own):
        ratios = "; ".join(f"{entry.name} {peer.seconds / entry.seconds:.1f}" for entry in own)
        print(f"  times faster than {peer.name}: {ratios}", flush=True)
