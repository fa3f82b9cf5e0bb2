"""Which degree and mesh bring the four drops as near the converged solution as P1 at 256² does.

Each family is refined until it is as near, at each of two tolerances, and timed as a whole process.
"""

import functools
import statistics
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from race import QUARTER
from timing import FILE, OUT, box, cost, ours

import fe_nlac
from fe_nlac.geometry.interpolation import interpolation
from fe_nlac.results.pieces import cells_of

POINTS = np.random.default_rng(0).random((200_000, 3)) * [1, 1, 0]
FAMILIES = [("quadrilateral", degree) for degree in (1, 2, 3, 4)] + [("triangle", 2)]
NODES = 96, 120, 144, 168, 192, 216, 240, 264, 288, 336


def sampled(folder: Path, points: np.ndarray) -> np.ndarray:
    """The snapshots after the start, whose jump no mesh follows."""
    result = fe_nlac.load(folder)
    matrix = interpolation(cells_of(result.snapshot(0)), points)[0]
    return np.array([matrix @ result.snapshot(time)["phi"] for time in result.times[1:]])


def elements(cell: str, degree: int, cells: int, tolerance: float) -> dict[str, Any]:
    changes = {"domain.cell": cell, "space.degree": degree, "time.tolerance": tolerance}
    return box(cells, cells) | changes


def simulated(changes: dict[str, Any], points: np.ndarray = POINTS) -> np.ndarray:
    fe_nlac.run(fe_nlac.read_case(FILE, changes), OUT / "resolution", overwrite=True, quiet=True)
    return sampled(OUT / "resolution", points)


@functools.cache
def converged(cells: int = 256) -> np.ndarray:
    changes = QUARTER | elements("quadrilateral", 4, cells // 2, 3e-5)
    return simulated(changes, np.minimum(POINTS, 1 - POINTS))


def distance(values: np.ndarray) -> float:
    return float(np.sqrt(((values - converged()) ** 2).mean(axis=1)).max())


def main() -> None:
    warnings.simplefilter("ignore", fe_nlac.CaseWarning)
    print(f"Degree 4 on 256² cells differs from 176² by {distance(converged(176)):.1e}", flush=True)
    usual = elements("triangle", 1, 256, 1e-3)
    found = [(usual, aim := distance(simulated(usual)))]
    for cell, degree in FAMILIES:
        for nodes in NODES:
            tried = elements(cell, degree, nodes // degree, 1e-3)
            missed = distance(simulated(tried))
            print(f"  {cell} of degree {degree}, {nodes // degree}²: {missed:.2e}", flush=True)
            if missed <= aim:
                found.append((tried, missed))
                looser = tried | {"time.tolerance": 3e-3}
                if (missed := distance(simulated(looser))) <= aim:
                    found.append((looser, missed))
                break
    rounds = [[cost(ours(OUT / "resolution", c)).seconds for c, _ in found] for _ in range(3)]
    for (changes, missed), *times in zip(found, *rounds, strict=True):
        (cells, _), cell, degree, tolerance = changes.values()
        print(
            f"{cell:<14}degree {degree}{cells:5}²  tolerance {tolerance:g}  "
            f"error {missed:.2e}{statistics.median(times):7.2f} s"
        )


if __name__ == "__main__":
    main()
