"""Grain boundaries with their own tensions and mobilities, against exact answers."""

import math
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from pores import centres, saved

import fe_nlac

QUIETLY = {"quiet": True, "overwrite": True}


def case_of(labels: np.ndarray, folder: Path, changes: dict) -> fe_nlac.Case:
    folder.mkdir(parents=True, exist_ok=True)
    tables = {"model": {"tension": 1.0, "interface_mobility": 1.0, "constraint": "none"}}
    tables["initial"] = {"image": saved(labels, folder / "map.npy"), "cells": "labels"}
    return fe_nlac.Case(**tables).updated(changes)


def volumes(result: fe_nlac.Result, label: int) -> np.ndarray:
    table = fe_nlac.shape(result)
    return table["volume"][table["phase"] == label]


def round_grain(folder: Path, tension: float, mobility: float, width: float | None = 1.0) -> float:
    """Its loss of area over 2πμσ, less 1. The greatest tension and the other mobilities are 1."""
    radius = 40
    side, end = round(1.7 * radius), 0.12 * radius**2 / (mobility * tension)
    labels = np.hypot(*centres(side, side)) < radius
    changes = {"model.width": width, "tensions.0.1": tension, "mobilities.0.1": mobility}
    changes |= {"time": {"end": end, "tolerance": 1e-3}, "output.times": [end / 3]}
    # The third grain keeps the default pairs in use.
    result = fe_nlac.run(
        case_of(_with_a_corner(labels), folder, changes), folder / "run", **QUIETLY
    )
    rate = -4 * np.diff(volumes(result, 1))[-1] / (2 * end / 3)
    return rate / (2 * math.pi * mobility * tension) - 1


def _with_a_corner(labels: np.ndarray) -> np.ndarray:
    labels = labels.astype(int)
    labels[-6:, -6:] = 2
    return labels


def junction(folder: Path, above: float, between: float, width: int = 60) -> float:
    """The speed of a junction over the travelling wave's, 2μσ asin(σ′/2σ) / W, less 1.

    One grain, with the tension σ, grows down into two of width W, with σ′ between them.
    """
    exact = 2 * above * math.asin(between / (2 * above)) / width
    x, y = centres(width, 2 * width)
    labels = np.where(y > 1.55 * width, 0, 1 + (x > width / 2))
    tensions = {"0": {"1": above, "2": above}, "1": {"2": between}}
    end = 0.7 * width / exact
    changes = {"model.width": 1.0, "model.tension": max(above, between), "tensions": tensions}
    changes |= {"time": {"end": end, "tolerance": 1e-3}, "output.times": [end / 2]}
    result = fe_nlac.run(case_of(labels, folder, changes), folder / "run", **QUIETLY)
    return np.diff(volumes(result, 0))[-1] / width / (end / 2) / exact - 1


def zener(folder: Path, radius: int = 10) -> float:
    """The greatest pull of a boundary on a sphere over πrσ, less 1, as it is drawn off it."""
    far, heights = 6 * radius, radius * np.arange(0.8, 1.95, 0.1)
    ball, plate = 2 / 3 * math.pi * radius**3, math.pi * far**2
    case = fe_nlac.Case(
        model={"tension": 1.0},
        domain={"size": [far, far], "origin": [0, -2 * radius], "spacing": 1, "axisymmetric": True},
        solids={"ball": {"inside": f"hypot(x, y) < {radius}"}},
        initial={"cells": [[0, -2 * radius], [0, 2 * radius]]},
    )
    lists = [
        [plate * (2 * radius + h) - 2 * ball, plate * (4 * radius - h)]
        for h in [radius / 3, *heights]
    ]
    table = fe_nlac.sweep(case, "model.volume", lists, folder / "sweep", **QUIETLY)
    pulls = table["ball.force_y"].reshape(-1, 2).sum(axis=1)
    return np.nanmax(pulls) / (math.pi * radius) - 1


def main(home: Path, parts: list[str]) -> None:
    warnings.simplefilter("ignore", fe_nlac.CaseWarning)
    for tension in (0.4, 0.7, 1.0) * ("round" in parts):
        errors = (f"{round_grain(home, tension, mobility):+7.1%}" for mobility in (0.01, 0.1, 1))
        print(f"round grain of tension {tension}, mobilities 0.01, 0.1, 1:", *errors, flush=True)
    for mobility in (0.01, 0.1, 1) * ("round" in parts):
        print(f"sharp, of mobility {mobility}: {round_grain(home, 1, mobility, None):+.1%}")
    for pair in [(1, 1), (1, 0.6), (0.8, 1), (0.65, 1)] * ("junction" in parts):
        errors = (f"{junction(home, *pair, width):+7.1%}" for width in (60, 120))
        print(f"junction with the tensions {pair}, widths 60, 120:", *errors, flush=True)
    for radius in (6, 10, 20) * ("zener" in parts):
        print(f"Zener's pull on a radius of {radius} cells: {zener(home, radius):+.1%}", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name), sys.argv[1:] or ["round", "junction", "zener"])
