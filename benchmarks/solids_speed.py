"""What solids cost: a step for each unknown against a plain box, and the set-up within `settle`."""

import statistics
import time
import warnings

import solids
from timing import OUT, ROOT

import fe_nlac

STEPS, ROUNDS = 20, 5
# Each solid, and the height of its top at the box's middle.
SHAPES = {
    "a sphere": ("hypot(x - 0.5, y - 0.5, z - 0.3) < 0.25", 0.55),
    "a slope": ("0.3 * x + 0.2 * y + z < 0.55", 0.3),
    "16 pillars": ("max(abs(x % 0.25 - 0.125), abs(y % 0.25 - 0.125)) < 0.07 and z < 0.3", 0.3),
}
PLANE_SHAPES = {
    "a disk": ("hypot(x - 0.5, y - 0.3) < 0.25", 0.55),
    "20 pillars": ("abs(x % 0.05 - 0.025) < 0.013 and y < 0.4", 0.4),
}


def drop(axes: int, cells: int, inside: str | None, top: float) -> fe_nlac.Case:
    """A sharp hemisphere on the floor of a unit box, or on a solid. Steps are half of 1/Mγ₂."""
    case = fe_nlac.Case(
        model={"tension": 1.0},
        domain={"size": [1] * axes, "cells": [cells] * axes},
        solids={"body": {"inside": inside}} if inside else None,
        boundary={"body" if inside else "xyz"[axes - 1] + "min": {"contact_angle": 60}},
        initial={"drops": [{"center": [0.5] * (axes - 1) + [top], "radius": 0.3}]},
    )
    step = 0.5 / case.model.gamma2
    return case.updated({"time": {"step": step, "end": 1000 * step}})


def step_costs(axes: int, cells: int, shapes: dict[str, tuple[str, float]]) -> None:
    """The runs take turns, so that a busy machine slows all alike."""
    runs = {
        name: fe_nlac.Simulation(drop(axes, cells, *x))
        for name, x in ({"box": (None, 0.0)} | shapes).items()
    }
    seconds: dict[str, list[float]] = {name: [] for name in runs}
    for _ in range(ROUNDS + 1):
        for name, run in runs.items():
            began = time.perf_counter()
            for _ in range(STEPS):
                run.step()
            seconds[name].append(time.perf_counter() - began)
    each = {
        name: statistics.median(seconds[name][1:]) / STEPS / run.phi.x.array.size
        for name, run in runs.items()
    }
    ratios = ", ".join(f"{name} {each[name] / each['box']:.2f}" for name in shapes)
    print(
        f"{cells}^{axes}: a box takes {1e9 * each['box']:.0f} ns a step for each unknown; {ratios}",
        flush=True,
    )
    for run in runs.values():
        run.close()


def set_up(name: str, case: fe_nlac.Case) -> None:
    infos = [
        fe_nlac.settle(case, OUT / "solids/one", overwrite=True, quiet=True).info for _ in range(3)
    ]
    first, whole = (
        statistics.median(i["timings"][key] for i in infos) for key in ("setup", "total")
    )
    print(
        f"{name}, {infos[0]['unknowns']} unknowns:",
        f"set-up {first:.2f} s of {whole:.2f}, {first / whole:.0%}",
        flush=True,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", fe_nlac.CaseWarning)
    step_costs(2, 500, PLANE_SHAPES)
    step_costs(3, 80, SHAPES)
    for demo in "spheres", "fibre", "pillars":
        set_up(demo, fe_nlac.read_case(ROOT / f"demos/{demo}.toml"))
    ball = drop(3, 64, *SHAPES["a sphere"])
    set_up("a drop on a sphere", ball)
    file = {"file": solids.sphere_file(), "scale": 0.25, "shift": [0.5, 0.5, 0.3]}
    set_up("the same from STL", ball.updated({"solids.body": file}))
