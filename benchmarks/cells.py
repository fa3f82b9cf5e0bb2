"""The cost of many cells: `python benchmarks/cells.py [counts race]`. All is on 1024² nodes."""

import math
import sys
from pathlib import Path

import numpy as np
from contest import PEERS, SAVED, SCRIPTS, Entry, shown
from timing import OUT, cost, ours

import fe_nlac
from fe_nlac.case.files import to_toml

NODES, WIDTH = 1024, 1.5
# In 1/Mγ₂, the time in which a profile relaxes.
END = 96.0
# By name, count of stages, and step. Those of evoxels are its fastest for their errors, out of
# Euler's, the spectral and the Chebyshev methods. py-pde has Euler's, at its longest stable step.
METHODS = [("RKC1", 12, 6.0), ("RKC1", 6, 1.5), ("py-pde", 0, 0.05)]


def case_file(count: int, constraint: str, nodes: int) -> Path:
    """Lengths are in cells, and Mγ₂ is 1."""
    case = fe_nlac.Case(
        model={"tension": 1.0, "width": WIDTH, "mobility": WIDTH / 3, "constraint": constraint},
        domain={"size": [nodes] * 2, "cells": [nodes] * 2, "periodic": ["x", "y"]},
        initial={"cells": count},
        time={"end": END, "tolerance": 1e-3},
    )
    OUT.mkdir(parents=True, exist_ok=True)
    (path := OUT / "cells.toml").write_text(to_toml(case), "utf-8")
    return path


def counts() -> None:
    """Forty steps of one length, as whole processes on one rank."""
    fixed = {"time.end": 40.0, "time.step": 1.0, "time.tolerance": False}
    for constraint in "lagrange", "none":
        found = []
        for count in 50, 500:
            peak = cost(
                ours(OUT / "cells", fixed, 1, case_file(count, constraint, NODES))
            ).peak_bytes
            timings = fe_nlac.load(OUT / "cells").info["timings"]
            found.append((step := timings["steps"] / 40, peak))
            print(
                f"{constraint}, {count} cells: set-up {timings['setup']:.1f} s, a step "
                f"{step:.3f} s, {peak / 1e6:.0f} MB",
                flush=True,
            )
        print("  ratios: time {:.2f}, memory {:.2f}".format(*np.divide(*found[::-1])), flush=True)


def on_the_grid(time: float | str, name: str) -> np.ndarray:
    """Of the last run, by y and x, without the points that repeat those of a seam."""
    values = np.asarray((snapshot := fe_nlac.load(OUT / "cells").snapshot(time))[name])
    side = math.isqrt(snapshot.n_points)
    return values.reshape(side, side, *values.shape[1:])[:-1, :-1]


def race(count: int = 64, nodes: int = NODES, methods: list = METHODS) -> None:
    """All have the same stencil, so the error is the steps': the rms of the greatest share."""
    file, exact = case_file(count, "none", nodes), {"time.tolerance": 4e-5}
    cost(ours(OUT / "cells", exact, 2, file))
    reference = on_the_grid("last", "phi")
    start = {name: np.moveaxis(on_the_grid(0, name), 2, 0) for name in ("phases", "eta")}
    np.savez(problem := OUT / "problem.npz", end=END, diffusivity=2 * WIDTH**2, **start)

    def error(phi: np.ndarray) -> float:
        return float(np.nan_to_num(np.sqrt(np.mean((phi - reference) ** 2)), nan=math.inf))

    for ranks, tolerance in (2, 1e-2), (2, 3e-3), (2, 1e-3), (2, 5e-4), (1, 5e-4):
        seconds = cost(ours(OUT / "cells", {"time.tolerance": tolerance}, ranks, file)).seconds
        setting = f"tolerance {tolerance:g}, {fe_nlac.load(OUT / 'cells').info['steps']} steps"
        shown(
            Entry(f"fe-nlac, {ranks} rank(s)", setting, seconds, error(on_the_grid("last", "phi")))
        )
    for method, stages, step in methods:
        spent = cost([PEERS, SCRIPTS / "dense_grains.py", method, stages, step, problem, SAVED])
        setting = f"{stages or 1} stage(s), Δt = {step:g}, {spent.peak_bytes / 1e9:.1f} GB"
        shown(Entry(method, setting, spent.seconds, error(np.load(SAVED)["phi"])))


if __name__ == "__main__":
    for part in sys.argv[1:] or ["counts", "race"]:
        {"counts": counts, "race": race}[part]()
