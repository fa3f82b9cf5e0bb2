"""The sharp interface beside the diffuse one and py-pde: `sharp_speed.py [drop ripening]`.

Each solver has the coarsest mesh that we found to meet the error, against the sharp answer. Times
are medians of whole processes, taken by turns.
"""

import math
import sys
from functools import partial
from pathlib import Path

import numpy as np
import young_laplace
from contest import PEERS, SAVED, SCRIPTS, Entry, by_turns, show_ratios, snapshots
from scipy.integrate import solve_ivp
from scipy.spatial import KDTree
from sharp_drops import RADIUS
from timing import OUT, cost, ours

import fe_nlac
from fe_nlac.case.files import to_toml
from fe_nlac.physics import sharp

ANGLE, WEIGHT, ROUNDS = 55.0, 2.0, 3


def drop_case(widths: float, degree: int = 0, nodes: float = 0.5) -> fe_nlac.Case:
    """Half a ball whose radius has so many widths, with so many nodes in each. Degree 0 is sharp.

    It spreads to within twelve widths of the sides.
    """
    exact, width = young_laplace.sessile(ANGLE, WEIGHT), RADIUS / widths
    side = max(degree, 1) * width / nodes
    reach = exact.base + 12 * width, RADIUS + 8 * width
    across, up = (math.ceil(x / side) for x in reach)
    counts = np.array([2 * across] * 2 + [up + up % 2 * (degree < 2)])
    return fe_nlac.Case(
        model={"tension": 1.0, "volume": 1.0, "width": width if degree else None}
        | {"gravity": [0, 0, -1], "density": WEIGHT},
        domain={"size": (side * counts).tolist(), "spacing": side, "cell": "hexahedron"},
        boundary={"zmin": {"contact_angle": ANGLE}},
        initial={"drops": [{"center": [side * across] * 2 + [0], "radius": RADIUS}]},
        space={"degree": max(degree, 1)},
    )


def drop_error(folder: Path) -> float:
    """The worst of the pressure, the height and the radius of the base."""
    row, exact = fe_nlac.shape(folder, times=["last"]), young_laplace.sessile(ANGLE, WEIGHT)
    found = row["pressure"], row["zmax"], np.sqrt(row["zmin.wetted"] / math.pi)
    return float(abs(np.ravel(found) / (exact.pressure, exact.height, exact.base) - 1).max())


def timed(case: fe_nlac.Case) -> tuple[float, dict]:
    OUT.mkdir(parents=True, exist_ok=True)
    (file := OUT / "sharp.toml").write_text(to_toml(case), "utf-8")
    seconds = cost(ours(OUT / "sharp", {}, 1, file, "run" if case.time else "settle")).seconds
    return seconds, fe_nlac.load(OUT / "sharp").info


def run_drop(widths: float, degree: int = 0, nodes: float = 0.5) -> Entry:
    seconds, info = timed(drop_case(widths, degree, nodes))
    name = f"diffuse, degree {degree}" if degree else "sharp"
    setting = f"R = {widths} w, {nodes} nodes/w, {info['unknowns']} unknowns"
    return Entry(name, setting, seconds, drop_error(OUT / "sharp"))


def drop() -> None:
    """The last at 0.5% meets the error only by chance: its neighbours err by up to 1.3%."""
    for settings in ([(28,), (26, 2, 1.33), (24, 4, 1.0)], [(44,), (36, 3, 1.2)]):
        entries = by_turns([partial(run_drop, *each) for each in settings], ROUNDS)
        print("  times faster:", *(f"{e.seconds / entries[0].seconds:.1f}" for e in entries[1:]))


# Twenty spheres in the unit cube, with the tension and the interface's mobility 1.
_RANDOM = np.random.default_rng(0)
CENTRES = (_RANDOM.permutation(np.argwhere(np.ones((3, 3, 3))))[:20] + 0.5) / 3
CENTRES += _RANDOM.uniform(-0.005, 0.005, CENTRES.shape)
RADII, END = _RANDOM.uniform(0.08, 0.11, 20), 0.003


def radius_error(width: float, fields: np.ndarray, points: np.ndarray) -> float:
    """The worst sphere's, against dR/dt = p − 2/R with the p that keeps the volume."""

    def rates(_: float, radii: np.ndarray) -> np.ndarray:
        return 2 * radii.sum() / (radii @ radii) - 2 / radii

    exact = solve_ivp(rates, (0, END), RADII, rtol=1e-10, atol=1e-12).y[:, -1]
    near = abs(fields[-1] - 0.5) < 0.3
    distances, owners = KDTree(CENTRES).query(points[near])
    radii = distances + width * np.log(fields[-1][near] / (1 - fields[-1][near]))
    means = np.bincount(owners, radii, 20) / np.bincount(owners, minlength=20).clip(1)
    return float(abs(means / exact - 1).max())


def spheres(cells: int, tolerance: float) -> fe_nlac.Case:
    pairs = zip(CENTRES.tolist(), RADII.tolist(), strict=True)
    return fe_nlac.Case(
        model={"tension": 1.0, "interface_mobility": 1.0},
        domain={"size": [1] * 3, "cells": [cells] * 3},
        initial={"drops": [{"center": centre, "radius": radius} for centre, radius in pairs]},
        time={"end": END, "tolerance": tolerance},
    )


def run_spheres(cells: int, tolerance: float) -> Entry:
    seconds, info = timed(case := spheres(cells, tolerance))
    setting = f"{cells}³, tolerance {tolerance:g}, {info['steps']} steps"
    error = radius_error(case.model.width, *snapshots(OUT / "sharp"))
    return Entry("fe-nlac", setting, seconds, error)


def run_peer(cells: int, nodes: float, variant: str) -> Entry:
    """At Euler's longest stable step. With half a node per width, it has the sharp well."""
    width, x = nodes / cells, (np.arange(cells) + 0.5) / cells
    points = np.column_stack([axis.ravel("F") for axis in np.meshgrid(x, x, x, indexing="ij")])
    distances, owners = KDTree(CENTRES).query(points)
    start = (1 + np.tanh((RADII[owners] - distances) / (2 * width))) / 2
    gammas, own, stiffest = np.array([1, 0.5 / width**2]), {}, 12.0
    if nodes == 0.5:
        mixing, factor = sharp.stencil(2.0)
        gammas = np.array([1, sharp.split(2.0) * cells**2]) / factor
        own, stiffest = {"sharp": [math.sinh(1) ** 2, mixing]}, 8 * (1 - 4 * mixing)
    step = END / math.ceil(END * (gammas[0] * stiffest * cells**2 + 2 * gammas[1]) / 1.98)
    given = {"gammas": gammas, "times": [END], "size": [1] * 3, "of_the_phase": True, **own}
    np.savez(OUT / "problem", start=start.reshape(3 * [cells], order="F"), **given)
    words = [PEERS, SCRIPTS / "with_py_pde.py", variant, step, OUT / "problem.npz", SAVED]
    seconds, setting = cost(words).seconds, f"{cells}³, {nodes} nodes/w, {END / step:.0f} steps"
    error = radius_error(width, np.load(SAVED)["snapshots"], points)
    return Entry(f"py-pde, {variant}", setting, seconds, error)


def ripening() -> None:
    """On 40³ the least sphere has just the three cells that the sharp interface needs."""
    runs = [partial(run_spheres, 40, 3e-3)]
    for variant in "jax", "jax-single":
        runs += [partial(run_peer, 80, 1.15, variant), partial(run_peer, 40, 0.5, variant)]
    show_ratios(by_turns(runs, 2 * ROUNDS - 1), 0.02)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("drop", "ripening"):
        {"drop": drop, "ripening": ripening}[name]()
