"""Several phases against theory: `python benchmarks/foams.py [PART ...]`."""

import sys
import time
from pathlib import Path

import arcs
import numpy as np
from timing import OUT, ROOT

import fe_nlac

PERIMETERS = {4: 11.4638, 6: 14.7715, 12: 21.8918}
AREAS = {"kelvin": 5.30628, "weaire_phelan": 5.28834}


def settled(case: fe_nlac.Case) -> tuple[fe_nlac.Result, str]:
    began = time.perf_counter()
    result = fe_nlac.settle(case, OUT / "foams", overwrite=True, quiet=True)
    stable = "stable" if result.info["stable"] else "not stable"
    return result, f"{result.info['steps']} steps, {time.perf_counter() - began:.0f} s, {stable}"


def bubbles_and_lenses() -> None:
    """The width is a fiftieth of the root of the greater volume."""
    for tensions in (1, 1, 1), (1, 0.7, 0.5), (0.6, 1, 0.8), (0.8, 0.6, 1):
        for volumes in (1.0, 1.0), (1.0, 0.5), (1.0,):
            exact = (
                arcs.double_bubble(tensions, volumes) if volumes[1:] else arcs.lens(tensions, 1.0)
            )
            result, cost = settled(arcs.case_of(tensions, volumes, 0.02, 2.0))
            found = arcs.measured(result)
            errors = ", ".join(f"{e:+.2%}" for e in found.pressures / exact.pressures - 1)
            angle = abs(found.angles - exact.angles).max()
            print(
                f"tensions {tensions}, volumes {volumes}: {errors}; {angle:.2f}°; {cost}",
                flush=True,
            )


def rates_of_grains(result: fe_nlac.Result) -> tuple[np.ndarray, np.ndarray]:
    """The sides and dA/dt of grains that keep their sides from one snapshot to the next."""
    table, times, found = fe_nlac.drops(result, times=result.times[1:]), result.times[1:], []
    rows = zip(*(table[name] for name in ("time", "phase", "neighbours", "volume")), strict=True)
    grains = {(times.index(t), phase): (sides, area) for t, phase, sides, area in rows}
    for (index, phase), (sides, area) in grains.items():
        later_sides, later = grains.get((index + 1, phase), (0, 0.0))
        if later_sides == sides:
            found.append((sides, (later - area) / (times[index + 1] - times[index])))
    return tuple(np.transpose(found))


def grains_case(count: int, cells: int, nodes: float, seed: int) -> fe_nlac.Case:
    """With so many nodes in a width, and Mγ₁ = 1."""
    width, end = nodes / cells, 0.05 / count
    return fe_nlac.Case(
        model={"tension": 1.0, "width": width, "mobility": 1 / (6 * width), "constraint": "none"},
        domain={"size": [1, 1], "cells": [cells] * 2, "periodic": ["x", "y"]},
        initial={"cells": count, "seed": seed},
        time={"end": end, "tolerance": 1e-2},
        output={"every": end / 5},
    )


def grains() -> None:
    for seed, (count, cells) in enumerate([(64, 1024), (64, 1024), (64, 512), (16, 768)]):
        case = grains_case(count, cells, 1.5, seed)
        sides, rates = rates_of_grains(fe_nlac.run(case, OUT / "foams", overwrite=True, quiet=True))
        slope, size = (
            np.polyfit(sides - 6, rates / (np.pi / 3), 1)[0],
            count**-0.5 / case.model.width,
        )
        print(
            f"{count} grains of {size:.0f} widths: slope {slope:.4f}, from {sides.size} rates",
            flush=True,
        )


def sphere() -> None:
    for count, exact in PERIMETERS.items():
        for seed in range(2):
            changes = {"domain.scale": 2.0, "model.width": 0.05}
            changes |= {"initial.cells": count, "initial.seed": seed}
            result, cost = settled(fe_nlac.read_case(ROOT / "demos/tiling.toml", changes))
            length = fe_nlac.drops(result, times=result.times[-1:])["area"].sum() / 2
            print(
                f"{count} cells, seed {seed}: {length:.4f}, {length / exact - 1:+.3%}; {cost}",
                flush=True,
            )


def foam_area(name: str, finer: float = 1.0) -> tuple[float, str]:
    """The mean area of a demo's cells, on a mesh that is so much finer."""
    demo = fe_nlac.read_case(ROOT / f"demos/{name}.toml")
    cells = [round(finer * count) for count in demo.domain.cells]
    result, cost = settled(demo.updated({"domain.cells": cells}))
    table = fe_nlac.drops(result, times=result.times[-1:])
    return table["area"].mean(), f"pressures differ by {np.ptp(table['pressure']):.4f}; {cost}"


def foams() -> None:
    for name, exact in AREAS.items():
        for finer in 0.75, 1.0, 1.5:
            area, more = foam_area(name, finer)
            print(f"{name} × {finer}: area {area:.5f}, {area / exact - 1:+.3%}; {more}", flush=True)


def junction_speed(cells: int, folder: Path, shift: float = 0.0) -> float:
    """Of a grain that eats a row of others, so many cells wide, over the exact π/3W."""
    case = fe_nlac.Case(
        model={"tension": 1.0, "interface_mobility": 1.0, "constraint": "none"},
        domain={"size": [1.0, 2.0], "cells": [cells, 2 * cells]},
        phases={
            "left": {"expression": f"y < 1.6 and x < {0.5 + shift / cells}"},
            "right": {"expression": f"y < 1.6 and x > {0.5 + shift / cells}"},
            "above": {},
        },
        time={"end": 1.0, "tolerance": 3e-4},
        output={"times": [0.4]},
    )
    result = fe_nlac.run(case, folder, overwrite=True, quiet=True)
    table = fe_nlac.drops(result, times=[0.4, 1.0])
    return float(np.diff(table["volume"][table["phase"] == "above"])[0] / 0.6 / (np.pi / 3))


def junction() -> None:
    for cells in 12, 24, 36:
        errors = (junction_speed(cells, OUT / "foams", shift) - 1 for shift in (0.0, 0.5))
        print(f"grains of {cells} cells:", *(f"{error:+.2%}" for error in errors), flush=True)


if __name__ == "__main__":
    PARTS = {"arcs": bubbles_and_lenses} | {
        f.__name__: f for f in (grains, sphere, foams, junction)
    }
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
