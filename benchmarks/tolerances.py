"""The worst snapshot's error over `time.tolerance`, against short fixed steps, on unlike cases."""

import warnings
from typing import Any

import numpy as np

import fe_nlac
from fe_nlac.running.time_driver import TimeDriver

TOLERANCES = 1e-2, 1e-3, 1e-4
BASE = fe_nlac.Case(
    model={"gamma1": 0.03, "gamma2": 25.0, "mobility": 0.7},
    domain={"size": [1.3, 0.9], "cells": [65, 45]},
    initial={"expression": 0},
    time={"end": 1.0, "step": 4e-4},
)


def drops(*circles: tuple[float, ...]) -> dict[str, Any]:
    return {"initial.drops": [{"center": c[:-1], "radius": c[-1]} for c in circles]}


def until(end: float) -> dict[str, Any]:
    return {"time.end": end, "output.times": [end * share for share in (0.03, 0.1, 0.3, 0.5, 0.75)]}


FLOOR = {"boundary.ymin.contact_angle": 50}
BOX_3D = {"domain.size": [0.9, 0.8, 0.7], "domain.cells": [38, 34, 30]}
CASES = {
    "merging": drops((0.42, 0.42, 0.24), (0.88, 0.5, 0.2)) | until(3),
    "vanishing": drops((0.6, 0.43, 0.28)) | {"model.constraint": "none"} | until(2.4),
    "wetting": drops((0.55, 0.24, 0.27)) | FLOOR | until(3),
    "ripening": drops((0.33, 0.45, 0.2), (0.93, 0.45, 0.26)) | until(5),
    "separating": {"initial.expression": 0.5, "initial.noise": 0.3} | until(1.5),
    "spinodal": {"initial.expression": 0.5, "initial.noise": 0.003} | until(1.2),
    "degenerate": drops((0.42, 0.42, 0.24), (0.88, 0.5, 0.2))
    | {"model.mobility": "3 * phi * (1 - phi)"}
    | until(3),
    "ball": drops((0.45, 0.4, 0.35, 0.28)) | BOX_3D | {"model.constraint": "none"} | until(0.8),
    "trading": drops((0.33, 0.45, 0.25), (0.97, 0.45, 0.247)) | until(18),
}
# These had no part in choosing the constants of the estimate.
DUMBBELL = "max(0.2 - hypot(abs(x - 0.5) - 0.27, y, z), min(0.1 - hypot(y, z), 0.3 - abs(x - 0.5)))"
WAVES = "sin(4*pi*x/1.3 + 1) * cos(2*pi*y/0.9) + 0.7*sin(6*pi*x/1.3) * sin(4*pi*y/0.9 + 2) + 0.2"
UNSEEN = {
    "falling": drops((0.4, 0.55, 0.2), (0.85, 0.1, 0.18))
    | {"model.volume_measure": "phase", "model.gravity": [0.3, -1.0], "model.density": 4.0}
    | {"boundary.ymin.contact_angle": 120}
    | until(6),
    "pinching": {"initial.expression": f"0.5 + 0.5 * tanh({DUMBBELL} / (2 * width))"}
    | {"domain.size": [1.05, 0.3, 0.3], "domain.cells": [49, 14, 14]}
    | {"model.volume_measure": "phase"}
    | until(1.5),
    "periodic": {"initial.expression": f"tanh(2 * ({WAVES}))", "domain.periodic": ["x", "y"]}
    | {"model.wells": [-1, 1], "model.constraint": "penalty", "model.mobility": "1 + x * (1.3 - x)"}
    | until(3),
}


def snapshots(case: fe_nlac.Case) -> tuple[np.ndarray, np.ndarray | float, int]:
    """The fields, the weights of their mean, and the count of steps."""
    kept = []
    with TimeDriver.start(case) as loop:
        loop.attach(lambda: kept.append(loop.stepper.values()) if loop.at_snapshot else None)
        steps = loop.run().step
        return np.array(kept), loop.space.mass_fractions(), steps


def worst_errors(case: fe_nlac.Case) -> list[tuple[float, int]]:
    """For each tolerance, the error over it, and the count of steps."""
    fine, shares, _ = snapshots(case)
    found = []
    for tolerance in TOLERANCES:
        fields, _, steps = snapshots(case.updated({"time.tolerance": tolerance, "time.step": None}))
        found.append(
            (np.sqrt(((fields - fine) ** 2 * shares).sum(axis=1)).max() / tolerance, steps)
        )
    return found


def main() -> None:
    warnings.filterwarnings("ignore", "The drops will")
    print(f"{'error over tolerance (steps)':<30}" + "".join(f"{t:14.0e}" for t in TOLERANCES))
    for name, changes in (CASES | UNSEEN).items():
        for backend, method in ("fem", "sav"), ("fd", "eq"):
            chosen = {"space.backend": backend, "scheme.method": method, "time.step": 2e-4}
            found = worst_errors(BASE.updated(changes | chosen))
            cells = "".join(f"{ratio:7.2f} ({steps:4})" for ratio, steps in found)
            print(f"{name:<14}{backend:<5}{method:<11}{cells}", flush=True)


if __name__ == "__main__":
    main()
