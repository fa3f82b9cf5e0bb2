"""Interfaces beside sharp-interface theory: contact angles, shrinking, ripening and nucleation.

Symmetry planes are walls at 90°, so a drop is centred on one wherever it can be.
"""

import math
from typing import Any

import numpy as np
from scipy import interpolate, spatial

import fe_nlac
from fe_nlac.running.time_driver import TimeDriver

BACKENDS = "fem", "fd"


def case_of(backend: str, width: float, size: list[float], per_width: float, **more: Any) -> Any:
    """With Mγ₁ = 1 and M ≠ 1. A step is `pace` over Mγ₂, the time in which a profile relaxes."""
    return fe_nlac.Case(
        model={
            "gamma1": 0.5,
            "gamma2": 0.25 / width**2,
            "mobility": 2.0,
            "constraint": more.pop("constraint", "lagrange"),
            "volume_measure": more.pop("measure", "phi"),
        },
        domain={"size": size, "cells": [round(side * per_width / width) for side in size]},
        space={"backend": backend},
        time={"end": more.pop("end"), "step": more.pop("pace") * 2 * width**2},
        **more,
    )


def settled_drop(
    backend: str, angle: float, width: float, method: str = "sav", pace: float = 0.05
) -> tuple[float, float, float]:
    """The angle at which a circle through φ = ½ meets the wall, and φ's extremes over the run."""
    case = case_of(
        *(backend, width, [0.7, 0.6], 2),
        end=0.4,
        pace=pace,
        scheme={"method": method},
        boundary={"ymin": {"contact_angle": angle}},
        initial={"drops": [{"center": [0, 0], "radius": 0.3}]},
    )
    rows: list[fe_nlac.Diagnostics] = []
    with TimeDriver.start(case) as loop:
        loop.attach(lambda: rows.append(loop.diagnostics))
        loop.run()
    points, phi = loop.space.nodes()[:, :2], loop.stepper.values()
    pairs = spatial.KDTree(points).query_pairs(0.6 * width, output_type="ndarray")
    pairs = pairs[np.prod(phi[pairs] - 0.5, axis=1) < 0]
    share = (0.5 - phi[pairs[:, :1]]) / np.diff(phi[pairs])
    x, y = ((1 - share) * points[pairs[:, 0]] + share * points[pairs[:, 1]]).T
    x, y = x[y > 2 * width], y[y > 2 * width]
    slope, intercept = np.polyfit(y, x * x + y * y, 1)
    centre = slope / 2
    found = math.degrees(math.acos(-centre / math.sqrt(intercept + centre**2)))
    return found, min(row.phi_min for row in rows), max(row.phi_max for row in rows)


def shrinking_rate(backend: str, dimension: int, width: float, per_width: float = 2) -> float:
    """−dR²/dt of a free ball over theory's 2(dimension − 1)Mγ₁, from φ = ½ on a diagonal."""
    theory = 2 * (dimension - 1)
    drop = {"drops": [{"center": [0] * dimension, "radius": 0.35}]}
    timing = {"end": 0.05 / theory, "pace": 0.02, "constraint": "none"}
    case = case_of(backend, width, [0.5] * dimension, per_width, initial=drop, **timing)
    case = case.updated({"output.every": case.time.end / 10})
    times, squares = [], []
    with TimeDriver.start(case) as loop:
        points = loop.space.nodes()[:, :dimension]
        ray = np.flatnonzero(np.ptp(points, axis=1) < 1e-9)
        ray = ray[np.argsort(points[ray, 0])]
        while not loop.finished:
            loop.step()
            if loop.at_snapshot:
                level = loop.stepper.values()[ray] - 0.5
                profile = interpolate.CubicSpline(np.linalg.norm(points[ray], axis=1), level)
                times.append(loop.diagnostics.time)
                squares.append(profile.roots(extrapolate=False)[0] ** 2)
    return -np.polyfit(times, squares, 1)[0] / theory


def vanishing_time(backend: str, width: float, measure: str = "phi") -> float:
    """Mγ₁t at which φ falls below ½ at the centre of the smaller of two circles."""
    drops = [{"center": [0.25, 0], "radius": 0.1}, {"center": [0.68, 0], "radius": 0.15}]
    timing = {"end": 0.02, "pace": 0.04, "measure": measure}
    case = case_of(backend, width, [1, 0.5], 2, initial={"drops": drops}, **timing)
    with TimeDriver.start(case) as loop:
        centre = np.linalg.norm(loop.space.nodes() - (0.25, 0, 0), axis=1).argmin()
        while loop.stepper.values()[centre] > 0.5:
            loop.step()
        return loop.diagnostics.time


def nucleus(backend: str, radius: float, cells: int, step: float) -> tuple[float, float]:
    """PFHub's benchmark 8a: the volume at the start, and at t = 200."""
    case = fe_nlac.Case(
        model={
            "gamma1": 1.0,
            "gamma2": 1.0,
            "constraint": "none",
            "potential": "phi^2 * (1 - phi)^2 - sqrt(2) / 30 * phi^3 * (10 - 15*phi + 6*phi^2)",
        },
        domain={"size": [100, 100], "cells": [cells, cells], "periodic": ["x", "y"]},
        initial={"expression": f"(1 - tanh((hypot(x - 50, y - 50) - {radius}) / sqrt(2))) / 2"},
        space={"backend": backend},
        time={"end": 200, "step": step},
    )
    with fe_nlac.Simulation(case) as simulation:
        return simulation.diagnostics.volume, simulation.run().volume


def main() -> None:
    for backend in BACKENDS:
        for method, angle in ((m, a) for m in ("sav", "eq") for a in (45, 90, 135)):
            found, low, high = settled_drop(backend, angle, 0.01, method, pace=0.1)
            print(f"{backend}, {method}, {angle}°: {found:.2f}°, φ from {low:.4f} to {high:.4f}")
        for dimension, width in (2, 0.005), (3, 0.0125):
            rate = shrinking_rate(backend, dimension, width)
            print(f"{backend}, a free ball in {dimension}D, w = {width}: {rate:.4f} of the rate")
        for radius in 4.95, 5.05:
            start, end = nucleus(backend, radius, 400, 0.05)
            print(f"{backend}, 8a, r = {radius}: the volume goes from {start:.4g} to {end:.4g}")
        for width in (0.008, 0.004, 0.002)[: 3 if backend == "fd" else 2]:
            for measure in "phi", "phase":
                time = vanishing_time(backend, width, measure)
                print(f"{backend}, {measure}, two circles, w = {width}: {time:.5f}", flush=True)


if __name__ == "__main__":
    main()
