"""Solids, free bodies, friction and limits, against theory and Surface Evolver.

Each function prints its errors. Names as arguments choose some of them.
"""

import math
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pyvista
import young_laplace
from scipy.optimize import brentq
from timing import OUT

import fe_nlac

sys.path.append(str(Path(__file__).parent / "peers"))
from with_evolver import chip_area

HOME = OUT / "solids"
FRESH: dict[str, Any] = {"overwrite": True, "quiet": True}
TILTS = 0, 5, 13, 27, 45


def at_rest(case: fe_nlac.Case, folder: Path = HOME / "one") -> dict[str, float]:
    table = fe_nlac.shape(result := fe_nlac.settle(case, folder, **FRESH), times=["last"])
    trials = result.info.get("bodies", {}).get("trials", 1)
    return {name: column[-1] for name, column in table.columns.items()} | {"trials": trials}


def percents(errors: Iterable[float]) -> str:
    return " ".join(f"{error:+.2%}" for error in errors)


def against(found: fe_nlac.Limit, exact: float) -> str:
    return f"{found.value / exact - 1:+.2%}, in {found.table['folder'].size} equilibria"


def on_a_slope(axes: int, tilt: float, degrees: float, offset: float = 0.3) -> fe_nlac.Case:
    """A hemisphere of 12 cells on a flat solid, whose slope lies along no axis in 3D."""
    up, down = math.cos(math.radians(tilt)), math.sin(math.radians(tilt))
    normal = np.array([-down, up] if axes == 2 else [-0.8 * down, up, -0.6 * down])
    half = 30 if axes == 2 else 25 if degrees < 60 else 21
    return fe_nlac.Case(
        model={"tension": 1.0},
        domain={"size": [2 * half] * axes, "origin": [-half] * axes, "spacing": 1.0},
        solids={
            "plate": {"inside": " + ".join(map("{} * {}".format, normal, "xyz")) + f" < {offset}"}
        },
        boundary={"plate": {"contact_angle": degrees}},
        initial={"drops": [{"center": (offset * normal).tolist(), "radius": 12.0}]},
    )


def cap_angle(axes: int, row: dict[str, float]) -> float:
    """The angle of the cap that has a row's free and wetted areas, which needs no fit."""
    ratio = row["area"] / row["plate.wetted"]
    if axes == 3:
        return math.degrees(math.acos(2 / ratio - 1))
    return math.degrees(brentq(lambda angle: angle / math.sin(angle) - ratio, 0.01, 3.1))


def slopes() -> None:
    for axes, degrees in ((axes, degrees) for axes in (2, 3) for degrees in (45, 70, 135)):
        offsets = (0.0, 0.3, 0.55, 0.8) if axes == 2 else (0.3,)
        rows = [at_rest(on_a_slope(axes, tilt, degrees, x)) for tilt in TILTS for x in offsets]
        fitted = max(abs(row["plate.angle"] - degrees) for row in rows)
        of_caps = max(abs(cap_angle(axes, row) - degrees) for row in rows)
        print(f"{axes}D, {degrees}°: shape errs by {fitted:.2f}°, and the cap by {of_caps:.2f}°")


def spheres(
    degrees: float, volume: float, gap: float, side: float, file: Path | None = None
) -> fe_nlac.Case:
    """A bridge between spheres of radius 1, about their axis."""
    shape = {"file": file} if file else {"inside": "hypot(x, y, z) < 1"}
    size = np.cbrt(volume)
    return fe_nlac.Case(
        definitions={"gap": gap},
        model={"tension": 1.0, "volume": volume},
        domain={
            "size": [1.7 * size, 3 * size],
            "origin": [0, -1.5 * size],
            "spacing": side,
            "axisymmetric": True,
        },
        solids={
            "upper": shape | {"shift": [0, "1 + gap / 2"]},
            "lower": shape | {"shift": [0, "-1 - gap / 2"]},
        },
        boundary={"upper": {"contact_angle": degrees}, "lower": {"contact_angle": degrees}},
        initial={"expression": f"x < {0.7 * size}"},
    )


def sphere_file() -> Path:
    HOME.mkdir(parents=True, exist_ok=True)
    sphere = pyvista.Sphere(
        radius=1.0, theta_resolution=120, phi_resolution=120, direction=(1, 2, 3)
    )
    sphere.save(file := HOME / "sphere.stl")
    return file


def bridges() -> None:
    for file, degrees, volume in (None, 20, 0.1), (None, 50, 0.03), (sphere_file(), 20, 0.1):
        greatest, thinnest = young_laplace.rupture_of_spheres(degrees, volume)
        errors = []
        for neck in thinnest * np.array([2.4, 2.0, 1.6, 1.3]):
            gap, force = young_laplace.bridge_of_neck(degrees, volume, neck)
            errors.append(
                at_rest(spheres(degrees, volume, gap, neck / 20, file))["lower.force_y"] / force - 1
            )
        case = spheres(degrees, volume, 0.3 * greatest, thinnest / 20, file)
        found = fe_nlac.limit(
            case, "definitions.gap", [0.3 * greatest, 1.4 * greatest], HOME / "limit", **FRESH
        )
        print("STL," if file else "test,", f"{degrees}°: forces {percents(errors)}")
        print("  rupture", against(found, greatest))


def barrel(degrees: float, radius: float, cells: float, axes: int) -> tuple[fe_nlac.Case, float]:
    """Half of a drop on a fibre of radius 1, or in 3D an eighth; and its pressure."""
    pressure, volume = young_laplace.barrel(degrees, radius)
    case = fe_nlac.Case(
        model={"tension": 1.0, "volume": volume / (2 if axes == 2 else 8)},
        domain={
            "size": [1.5 * radius, 2.3 * radius, 1.5 * radius][:axes],
            "spacing": 1 / cells,
            "axisymmetric": axes == 2,
        },
        solids={"fibre": {"inside": "hypot(x, z) < 1"}},
        boundary={"fibre": {"contact_angle": degrees}},
        initial={"drops": [{"center": [0] * axes, "radius": radius}]},
    )
    return case, pressure


def fibres() -> None:
    for setting in (20, 3, 5.3, 2), (40, 4, 4.4, 2), (20, 3, 5.3, 3), (40, 4, 4.4, 3):
        case, pressure = barrel(*setting)
        print(setting, f"pressure {at_rest(case)['pressure'] / pressure - 1:+.2%}")


def pillars(degrees: float, side: float, cells: int) -> tuple[fe_nlac.Case, float]:
    """Liquid on square pillars of pitch 1, fed from above; and the pressure that impales it."""
    case = fe_nlac.Case(
        model={"tension": 1.0, "constraint": "none"},
        domain={"size": [1, 1, 1], "cells": [cells] * 3, "periodic": ["x", "y"]},
        solids={"pillar": {"inside": f"max(abs(x - 0.5), abs(y - 0.5)) < {side / 2} and z < 0.71"}},
        boundary={"pillar": {"contact_angle": degrees}, "zmax": {"value": 1}, "zmin": {"value": 0}},
        initial={"expression": "z > 0.7"},
    )
    return case, -4 * side * math.cos(math.radians(degrees)) / (1 - side**2)


def impalement() -> None:
    for setting in (120, 0.43, 24), (140, 0.5, 24), (110, 0.37, 32):
        case, pressure = pillars(*setting)
        found = fe_nlac.limit(case, "model.pressure", [0, 1.5 * pressure], HOME / "limit", **FRESH)
        print(setting, against(found, pressure))


def floating(degrees: float, height: float, cells: float) -> fe_nlac.Case:
    """A sphere of radius 1, with the weight at which it floats that high above the free level."""
    return fe_nlac.Case(
        model={"tension": 1.0, "density": 1.0, "gravity": [0, -1]},
        domain={"size": [4, 4], "origin": [0, -2.5], "spacing": 1 / cells, "axisymmetric": True},
        solids={
            "ball": {
                "inside": "hypot(x, y) < 1",
                "free": ["y"],
                "load": [0, -young_laplace.in_a_bath(degrees, 4, height)],
            }
        },
        boundary={"ball": {"contact_angle": degrees}},
        initial={"expression": "y < 0"},
    )


def spheres_afloat() -> None:
    for degrees, height in (60, -0.7), (90, -0.4), (130, 0.2), (130, -0.3):
        rows = [at_rest(floating(degrees, height, cells)) for cells in (12, 20, 30)]
        # The free level is where the pressure is 0.
        misses = (
            f"{r['ball.shift_y'] - r['pressure'] - height:+.2%} ({r['trials']})" for r in rows
        )
        print(f"{degrees}°, at {height}: of the radius, at 12, 20 and 30 cells (trials):", *misses)


def chip(load: float, shift: float, cells: int) -> fe_nlac.Case:
    """Half of the solder of peers/chip.fe, under a chip that is free to sink."""
    square = "max(abs(x), y) < 0.5"
    return fe_nlac.Case(
        model={"tension": 1.0, "volume": 0.15},
        domain={"size": [1.6, 0.75, 0.7], "origin": [-0.75, 0, -0.15], "spacing": 1 / cells},
        solids={
            "pad": {"inside": f"{square} and z < 0"},
            "chip": {
                "inside": f"{square} and z > 0",
                "shift": [shift, 0, 0.3],
                "free": ["z"],
                "load": [0, 0, -load / 2],
            },
        },
        boundary={
            "pad": {"contact_angle": "where(z > -1e-4, 20, 160)"},
            "chip": {"contact_angle": "where(z < 1e-4, 20, 160)"},
        },
        initial={"expression": f"max(abs(x - {shift} * z / 0.3), y) < 0.5 and 0 < z < 0.3"},
    )


def chip_by_evolver(gap: float, shift: float) -> tuple[float, float]:
    """The load that holds the chip at that height, and the force that pulls it back."""
    h = 2e-3
    return (
        (chip_area(gap - h, shift) - chip_area(gap + h, shift)) / (2 * h),
        (chip_area(gap, shift + h) - chip_area(gap, shift - h)) / (2 * h),
    )


def chips() -> None:
    """The rows are those of 20, 40 and 80 cells along the chip, and their limit."""
    for gap, shift in (0.28, 0.1), (0.31, 0.15):
        load, force = chip_by_evolver(gap, shift)
        table = fe_nlac.converge(chip(load, shift, 20), "width", HOME / "chip", overwrite=True)
        heights, forces = table["chip.shift_z"] / gap, -2 * table["chip.force_x"] / force
        print(f"load {load:.5g}, shift {shift}: height {percents(heights - 1)}")
        print(f"  force {percents(forces - 1)} of {force:.5g}")


def sticking(advancing: float, receding: float, cells: float = 12) -> fe_nlac.Case:
    """A plane drop of area 1, pulled along its wall by that share of σ (cos θᵣ − cos θₐ)."""
    most = math.cos(math.radians(receding)) - math.cos(math.radians(advancing))
    return fe_nlac.Case(
        definitions={"share": 0.0},
        model={"tension": 1.0, "volume": 1.0, "density": 1.0, "gravity": [f"share * {most}", 0]},
        domain={"size": [5, 1.6], "origin": [-1.6, 0], "spacing": 0.8 / cells},
        boundary={"ymin": {"advancing": advancing, "receding": receding}},
        initial={"drops": [{"center": [0, 0], "radius": 0.8}]},
    )


def filled_and_drained(
    advancing: float, receding: float, cells: float, folder: Path
) -> fe_nlac.Table:
    """A round drop, from a hemisphere of so many cells, up to thrice its volume."""
    case = fe_nlac.Case(
        model={"tension": 1.0},
        domain={"size": [2.2, 2.2], "spacing": 1 / cells, "axisymmetric": True},
        boundary={"ymin": {"advancing": advancing, "receding": receding}},
        initial={"drops": [{"center": [0, 0], "radius": 1.0}]},
    )
    volumes = 2 * np.pi / 3 * np.array([1, 1.1, 1.6, 2.2, 3, 2.7, 2.2, 1.2, 0.8, 0.6])
    return fe_nlac.sweep(case, "model.volume", volumes, folder, **FRESH)


def friction() -> None:
    for pair in (100, 70), (120, 60), (75, 55):
        found = fe_nlac.limit(
            sticking(*pair), "definitions.share", [0, 1.5], HOME / "limit", **FRESH
        )
        print(pair, "slides at", against(found, 1.0))
        table = filled_and_drained(*pair, 15, HOME / "sweep")
        print(
            "  angles",
            table["ymin.angle"].round(1),
            "\n  bases",
            np.sqrt(table["ymin.wetted"] / np.pi).round(3),
        )


if __name__ == "__main__":
    warnings.simplefilter("default")
    for check in slopes, bridges, fibres, impalement, spheres_afloat, chips, friction:
        if check.__name__ in (sys.argv[1:] or [check.__name__]):
            print(check.__name__, flush=True)
            check()
