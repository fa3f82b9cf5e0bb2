"""Interfaces that keep moving: fe-nlac beside py-pde. docs/performance.md has the method.

Name some of the races as arguments, to run only those.
"""

import sys
import warnings
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import spectral
from contest import Judge, by_turns, run_ours, run_py_pde, show_ratios, shown, snapshots, worst
from timing import OUT

import fe_nlac

CASES = Path(__file__).with_name("cases")
PLANE, CUBE, CIRCLES = (CASES / f"{n}.toml" for n in ("coarsening", "coarsening_3d", "two_circles"))
ROUNDS = 3
FD, FEM = {"space.backend": "fd"}, {"space.backend": "fem"}


def in_time(file: Path, changes: dict[str, Any]) -> Judge:
    """Against a hundredth of the tolerance, on the same discretisation in space."""
    case = fe_nlac.read_case(file, changes | {"time.tolerance": 1e-5})
    fine, places = snapshots(fe_nlac.run(case, OUT / "fine", overwrite=True, quiet=True).folder)

    def judge(fields: np.ndarray, points: np.ndarray) -> float:
        # Ranks store their points in an order of their own, and those that they share twice.
        known, keys = (np.rint(x * 30) @ 1e4 ** np.arange(x.shape[1]) for x in (places, points))
        order = np.argsort(known)
        return worst(fields - fine[:, order[np.searchsorted(known, keys, sorter=order)]])

    return judge


def same_mesh(file: Path, shorter: float) -> None:
    case, on_the_grid = fe_nlac.read_case(file), in_time(file, FD)
    runs = [partial(run_ours, file, FD, on_the_grid)]
    runs += [partial(run_ours, file, FEM, in_time(file, FEM), 2)]
    runs += [partial(run_py_pde, case, on_the_grid, v, shorter) for v in ("jax", "jax-single")]
    show_ratios(by_turns(runs, ROUNDS), 2e-3)


@cache
def exact_modes() -> list[np.ndarray]:
    case = fe_nlac.read_case(PLANE)
    fine, coarse = (spectral.modes_at_snapshots(case, *each) for each in ((512, 0.25), (432, 0.5)))
    points = np.dstack(np.mgrid[:321, :321]).reshape(-1, 2).astype(float)
    gaps = [[spectral.evaluated(m, (320, 320), points) for m in each] for each in (fine, coarse)]
    print(f"The spectral solution differs from a coarser one by {worst(np.subtract(*gaps)):.1e}")
    return fine


def in_all(fields: np.ndarray, points: np.ndarray) -> float:
    return worst(fields - [spectral.evaluated(m, (320, 320), points) for m in exact_modes()])


def best_mesh(allowed: float, own: tuple[int, float], peers: int, rounds: int) -> None:
    """`own` are our cells and tolerance, and `peers` py-pde's cells: the cheapest that we found."""
    changes = {"domain.cell": "quadrilateral", "space.degree": 4}
    changes |= {"domain.cells": [own[0]] * 2, "time.tolerance": own[1]}
    case = fe_nlac.read_case(PLANE, {"domain.cells": [peers] * 2})
    runs = [partial(run_ours, PLANE, changes, in_all, 2)]
    theirs = [partial(run_py_pde, case, in_all, variant) for variant in ("jax", "jax-single")]
    if rounds > 1:
        return show_ratios(by_turns(runs + theirs, rounds), allowed)
    return show_ratios(by_turns(runs, ROUNDS) + [shown(run()) for run in theirs], allowed)


def vanishing(fields: np.ndarray, points: np.ndarray) -> float:
    """2% if the smaller circle is there at the first snapshot and gone at the last, else 100%."""
    before, after = fields[:, np.linalg.norm(points[:, :2] - (0.25, 0), axis=1).argmin()]
    return 0.02 if before > 0.5 > after else 1.0


def two_circles() -> None:
    runs = [partial(run_ours, CIRCLES, backend, vanishing) for backend in (FD, FEM)]
    case = fe_nlac.read_case(CIRCLES)
    runs += [partial(run_py_pde, case, vanishing, variant) for variant in ("jax", "jax-single")]
    show_ratios(by_turns(runs, 5), 0.02)


RACES = {
    "plane": partial(same_mesh, PLANE, 1),
    "cube": partial(same_mesh, CUBE, 1),
    "3e-3": partial(best_mesh, 3e-3, (88, 3e-3), 730, ROUNDS),
    "1e-3": partial(best_mesh, 1e-3, (104, 5e-4), 1280, 1),
    "circles": two_circles,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", fe_nlac.CaseWarning)
    for name in sys.argv[1:] or RACES:
        print(f"\n{name}", flush=True)
        RACES[name]()
