"""Two drops with no axis of symmetry, beside Surface Evolver: `apt install evolver-nox`.

Each has the tension 1 and the volume 0.2. We settle a quarter of it, between two mirror planes.
"""

import csv
import itertools
import statistics
import sys
import time
from pathlib import Path
from typing import Any

from timing import OUT, cost, ours

import fe_nlac
from fe_nlac.case.files import to_toml

sys.path.append(str(Path(__file__).parent / "peers"))
from with_evolver import evolve

FLOORS: dict[str, Any] = {
    "pad": {"value": "0.5 + 0.5 * tanh((0.5 - max(x, y)) / (2 * width))"},
    "stripes": {"contact_angle": "acos(0.5 * cos(2 * pi * x / 1.2)) * 180 / pi"},
}
DOMAINS = {
    "pad": {"size": [0.6875, 0.6875, 0.5625], "spacing": 0.0625},
    "stripes": {"size": [0.56, 0.8, 0.64], "spacing": 0.08},
}
STARTS = {
    "pad": {"expression": "z < 0.4 * (1 - 4 * x^2) * (1 - 4 * y^2) and max(x, y) < 0.5"},
    "stripes": {"drops": [{"center": [0, 0, 0], "radius": 0.45}]},
}
# How many times the quarter's each is.
FIGURES = {"pressure": 1, "area": 4, "zmax": 1}
ERROR, ROUNDS = 0.002, 3


def case_of(name: str) -> fe_nlac.Case:
    """On the coarsest of its three meshes."""
    return fe_nlac.Case(
        model={"tension": 1.0, "volume": 0.2 / 4},
        domain=DOMAINS[name],
        boundary={"zmin": FLOORS[name]},
        initial=STARTS[name],
    )


def timed(name: str, refinements: int | None = None) -> float:
    began = time.perf_counter()
    evolve(name, refinements)
    return time.perf_counter() - began


def main() -> None:
    OUT.mkdir(parents=True, exist_ok=True)
    for name in FLOORS:
        theirs = evolve(name)
        for enough in itertools.count(1):
            coarse = evolve(name, enough)
            if all(abs(coarse[k] / theirs[k] - 1) < ERROR for k in FIGURES):
                break
        (file := OUT / "evolver.toml").write_text(to_toml(case_of(name)), "utf-8")
        study = [*ours(OUT / "evolver", {}, 1, file, "converge"), "--in", "width"]
        rounds = [(cost(study).seconds, timed(name), timed(name, enough)) for _ in range(ROUNDS)]
        own, whole, least = map(statistics.median, zip(*rounds, strict=True))
        print(
            f"{name}: we take {own:.1f} s; Surface Evolver {whole:.1f} s, or {least:.2f} s to 0.2%"
        )
        with (OUT / "evolver/convergence.csv").open() as table:
            for row in csv.DictReader(table):
                gaps = [f"{k} {n * float(row[k]) / theirs[k] - 1:+.2%}" for k, n in FIGURES.items()]
                if not float(row["h"]):
                    gaps += [f"± {float(row[f'{k}_error']) / float(row[k]):.2%}" for k in FIGURES]
                print(f"  h = {row['h']}: {', '.join(gaps)}", flush=True)


if __name__ == "__main__":
    main()
