"""How often the bars of `converge --in width` hold the truth, in two sets of twenty studies."""

import math
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import caps
import forces
import numpy as np
import young_laplace
from forces import Study

import fe_nlac


def cap(degrees: float, width: float, origin: float = 0.0) -> Study:
    angle, case = math.radians(degrees), caps.cap(degrees, width, 1.5)
    drops = [{"center": [origin, origin - math.cos(angle)], "radius": 1}]
    exact = {"area": angle, "pressure": 1.0, "ymax": origin + 1 - math.cos(angle)}
    exact |= {"ymin.wetted": math.sin(angle), "ymin.angle": degrees}
    return Study(case.updated({"domain.origin": [origin, origin], "initial.drops": drops}), exact)


def sessile(degrees: float, weight: float, width: float) -> Study:
    drop = young_laplace.sessile(degrees, weight)
    size = [max(drop.base, 0.8) + 0.5, max(drop.height, 0.6) + 0.5]
    case = fe_nlac.Case(
        model={"tension": 1, "width": width, "volume": 1, "gravity": [0, -1], "density": weight},
        domain={
            "size": size,
            "cells": [round(1.5 * s / width) for s in size],
            "axisymmetric": True,
        },
        boundary={"ymin": {"contact_angle": degrees}},
        initial={"expression": f"hypot(x / {max(drop.base, 0.7)}, y / {drop.height}) < 1"},
    )
    exact = {"area": drop.area, "pressure": drop.pressure, "ymax": drop.height}
    return Study(case, exact | {"ymin.wetted": math.pi * drop.base**2, "ymin.angle": degrees})


def bridge(degrees: float, gap: float, width: float) -> Study:
    pressure, force = young_laplace.bridge(degrees, gap, 1.0)
    size, plate = [1 / math.sqrt(math.pi * gap) + 0.6, gap], {"contact_angle": degrees}
    case = fe_nlac.Case(
        model={"tension": 1.0, "width": width, "volume": 1.0},
        domain={
            "size": size,
            "cells": [round(1.5 * s / width) for s in size],
            "axisymmetric": True,
        },
        boundary={"ymin": plate, "ymax": plate},
        initial={"expression": "x < 0.7"},
    )
    return Study(case, {"pressure": pressure, "ymin.force_y": force, "ymin.angle": degrees})


def tuned_on(folder: Path) -> Iterator[tuple[str, Study]]:
    """The form of the bars was chosen with these at hand."""
    for angle, width in (15, 0.006), (25, 0.015), (55, 0.05), (100, 0.08), (140, 0.05), (165, 0.02):
        yield f"a cap at {angle}°", cap(angle, width)
    yield "a cap far from the origin", cap(120, 0.06, 1000.0)
    yield "a cap that lifts off", cap(170, 0.06)
    for angle, weight, width in (30, 1, 0.04), (80, 6, 0.04), (125, 0.2, 0.04), (155, 3, 0.02):
        yield f"a drop at {angle}° of weight {weight}", sessile(angle, weight, width)
    for angle, gap, width in (20, 0.4, 0.02), (70, 0.8, 0.05), (140, 0.4, 0.02):
        yield f"a bridge at {angle}°", bridge(angle, gap, width)
    for angle, gap in (50, 0.6), (140, 0.7), (175, 0.8):
        yield f"pads at {angle}°", forces.pads(angle, gap, 0.03)
    yield "a sphere in a bath", forces.bath(folder, 75, 3.0)
    yield "two spheres", forces.spheres(folder, 40, 0.15, 0.45)


def held_out(folder: Path) -> Iterator[tuple[str, Study]]:
    widths = {18: 0.006, 38: 0.03, 68: 0.06, 112: 0.07, 150: 0.04, 170: 0.009}
    for angle, width in widths.items():
        yield f"a cap at {angle}°", cap(angle, width)
    drops = {22: (0.5, 0.025), 50: (3, 0.035), 95: (1.5, 0.05), 110: (8, 0.03), 140: (1, 0.04)}
    for angle, (weight, width) in (drops | {165: (2, 0.015)}).items():
        yield f"a drop at {angle}° of weight {weight}", sessile(angle, weight, width)
    for angle, gap in (35, 0.5), (100, 0.45), (125, 0.5):
        yield f"a bridge at {angle}°", bridge(angle, gap, 0.03)
    for angle, gap in (30, 0.5), (120, 0.9), (160, 0.6):
        yield f"pads at {angle}°", forces.pads(angle, gap, 0.025)
    yield "a sphere in a bath", forces.bath(folder, 135, 3.5, 0.035)
    yield "two spheres", forces.spheres(folder, 90, 0.25, 0.4)


def report(studies: Callable[[Path], Iterator[tuple[str, Study]]]) -> None:
    every = []
    with tempfile.TemporaryDirectory() as folder:
        for title, study in studies(Path(folder)):
            with warnings.catch_warnings(record=True) as said:
                warnings.simplefilter("always", fe_nlac.CaseWarning)
                found = forces.limits(study, Path(folder))
            misses = {n: abs(v - exact) / (bar or 1e-300) for n, (v, bar, exact) in found.items()}
            every += [(miss, bool(said)) for miss in misses.values() if not math.isnan(miss)]
            shown = ", ".join(f"{name} {miss:.2g}" for name, miss in misses.items())
            print(f"{title}{' (warned)' * bool(said)}, off by so many bars: {shown}", flush=True)
    misses, warned = np.transpose(every)
    print(f"{np.sum(misses <= 1)} of {misses.size} bars hold the exact value.")
    print(f"With no warning, the worst is off by {misses[warned == 0].max():.2f} bars.")


if __name__ == "__main__":
    report(tuned_on)
    report(held_out)
