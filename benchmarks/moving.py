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
VARIANTS = "jax", "jax-single"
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


def same_mesh(file: Path, tolerances: tuple[float, ...]) -> None:
    """With the case's own tolerance, and with the loosest that we found to be accurate enough."""
    judges = in_time(file, FD), in_time(file, FEM)
    runs = [
        partial(run_ours, file, backend | {"time.tolerance": tolerance}, judge, ranks)
        for tolerance in tolerances
        for backend, judge, ranks in zip((FD, FEM), judges, (1, 2), strict=True)
    ]
    runs += [partial(run_py_pde, fe_nlac.read_case(file), judges[0], v) for v in VARIANTS]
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


def best_mesh(allowed: float, degree: int, cells: int, tolerance: float, peers: int) -> None:
    """With the cheapest settings that we found, where `peers` are py-pde's cells."""
    changes = {"domain.cell": "quadrilateral", "space.degree": degree}
    changes |= {"domain.cells": [cells] * 2, "time.tolerance": tolerance}
    case = fe_nlac.read_case(PLANE, {"domain.cells": [peers] * 2})
    own = [partial(run_ours, PLANE, changes, in_all, 2)]
    theirs = [partial(run_py_pde, case, in_all, variant) for variant in VARIANTS]
    if peers < 1000:
        show_ratios(by_turns(own + theirs, ROUNDS), allowed)
    else:  # Once is enough for runs of minutes.
        show_ratios(by_turns(own, ROUNDS) + [shown(run()) for run in theirs], allowed)


def vanishing(fields: np.ndarray, points: np.ndarray) -> float:
    """2% if the smaller circle is there at the first snapshot and gone at the last, else 100%."""
    before, after = fields[:, np.linalg.norm(points[:, :2] - (0.25, 0), axis=1).argmin()]
    return 0.02 if before > 0.5 > after else 1.0


def two_circles() -> None:
    runs = [partial(run_ours, CIRCLES, backend, vanishing) for backend in (FD, FEM)]
    case = fe_nlac.read_case(CIRCLES)
    runs += [partial(run_py_pde, case, vanishing, variant) for variant in VARIANTS]
    show_ratios(by_turns(runs, 5), 0.02)


RACES = {
    "plane": partial(same_mesh, PLANE, (1e-3, 1.8e-3)),
    "cube": partial(same_mesh, CUBE, (1e-3, 4e-3)),
    "3e-3": partial(best_mesh, 3e-3, 4, 88, 4e-3, 730),
    "1e-3": partial(best_mesh, 1e-3, 2, 208, 1.2e-3, 1260),
    "circles": two_circles,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", fe_nlac.CaseWarning)
    for name in sys.argv[1:] or RACES:
        print(f"\n{name}", flush=True)
        RACES[name]()
