"""The cost of label maps, of a table of pairs, and of settling a foam."""

import json
import sys

import numpy as np
from scipy import spatial
from timing import OUT, cost, ours

import fe_nlac
from fe_nlac.case.files import to_toml

PIXELS_EACH, STEPS = 600, 40


def voronoi(count: int) -> np.ndarray:
    side = round((count * PIXELS_EACH) ** 0.5)
    seeds = np.random.default_rng(0).uniform(0, side, (count, 2))
    return spatial.KDTree(seeds).query(np.indices((side, side)).T + 0.5)[1].astype(np.int32)


def neighbours(labels: np.ndarray) -> np.ndarray:
    pairs = np.vstack([np.c_[x[1:].ravel(), x[:-1].ravel()] for x in (labels, labels.T)])
    return np.unique(np.sort(pairs[np.ptp(pairs, axis=1) > 0]), axis=0)


def costs(labels: np.ndarray, changes: dict) -> np.ndarray:
    """The seconds of the set-up and of a step, and the peak MB, of a process on one rank."""
    np.save(OUT / "labels.npy", labels)
    case = fe_nlac.Case(
        model={"tension": 1.0, "interface_mobility": 1.0, "constraint": "none"},
        initial={"image": OUT / "labels.npy", "cells": "labels"},
        time={"end": 0.1 * STEPS, "step": 0.1},
    )
    (file := OUT / "labels.toml").write_text(to_toml(case.updated(changes)))
    peak = cost(ours(OUT / "labels", {}, file=file)).peak_bytes
    timings = json.loads((OUT / "labels/run.json").read_text())["timings"]
    return np.array([timings["setup"], timings["steps"] / STEPS, peak / 1e6])


def growth() -> None:
    for constraint in "none", "lagrange":
        few, many = (costs(voronoi(n), {"model.constraint": constraint}) for n in (500, 5000))
        print(f"{constraint}: set-up, step, MB", few.round(3), many.round(3), (many / few).round(1))


def tables() -> None:
    """Each pair that meets has a value of its own. A fifth of the tensions are low."""
    pairs, rng = neighbours(labels := voronoi(500)), np.random.default_rng(1)
    low = np.where(rng.random(len(pairs)) < 0.2, rng.uniform(0.5, 0.9, len(pairs)), 1.0)
    columns = {"mobility": 10 ** rng.uniform(-2, 0, len(pairs)), "tension": low}
    for (name, values), changes in zip(columns.items(), [{}, {"model.width": 1.0}], strict=True):
        rows = (f"{a},{b},{value:.4f}\n" for (a, b), value in zip(pairs, values, strict=True))
        (OUT / "pairs.csv").write_text(f"a,b,{name}\n" + "".join(rows))
        plain, own = (costs(labels, changes | x) for x in ({}, {"model.pairs": OUT / "pairs.csv"}))
        print(f"a table of each {name}:", plain.round(3), own.round(3), (own / plain).round(2))


def settling() -> None:
    for seed in range(3, 6):
        case = fe_nlac.Case(
            model={"tension": 1.0},
            domain={"size": [1, 1], "cells": [256, 256], "periodic": ["x", "y"]},
            initial={"cells": 100, "seed": seed},
        )
        (file := OUT / "foam.toml").write_text(to_toml(case))
        seconds = cost(ours(OUT / "foam", {}, file=file, command="settle")).seconds
        print(f"100 cells from the seed {seed}: {seconds:.1f} s", flush=True)


if __name__ == "__main__":
    np.set_printoptions(suppress=True)
    OUT.mkdir(parents=True, exist_ok=True)
    for part in sys.argv[1:] or ["growth", "tables", "settling"]:
        {"growth": growth, "tables": tables, "settling": settling}[part]()
