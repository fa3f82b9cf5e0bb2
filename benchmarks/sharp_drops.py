"""The sharp interface against theory: `python benchmarks/sharp_drops.py [PART ...]`.

A drop has the volume and the tension 1, and its mesh is given by the cells in the radius of its
hemisphere. In 3D a quarter of it lies between two mirror planes.
"""

import itertools
import math
import sys
import tempfile
import warnings
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np
import young_laplace

import fe_nlac

RADIUS = (1.5 / math.pi) ** (1 / 3)
ANGLES = 45.0, 70.0, 135.0
WEIGHTS = 0.0, 2.0


def settled(case: fe_nlac.Case) -> dict[str, Any]:
    """The last row of `shape`, with the record of the run."""
    with tempfile.TemporaryDirectory() as folder:
        result = fe_nlac.settle(case, folder, quiet=True)
        table = fe_nlac.shape(result, times=["last"])
        return {name: column[0] for name, column in table.columns.items()} | result.info


def sessile(
    degrees: float, weight: float, cells: float, dimension: int, shift: float | None = None
) -> fe_nlac.Case:
    """In dimension 2 it has an axis. With a `shift` it is whole, and so many cells off a node."""
    exact, side = young_laplace.sessile(degrees, weight), RADIUS / cells
    reach = max(exact.base, 0.72 * (degrees > 90) * (1 + weight / 20), RADIUS)
    tail = 2 * side / math.tan(math.radians(min(degrees, 90)))  # On the wall, φ falls slowly.
    across, up = (
        2 * math.ceil(x / side / 2 + 3) for x in (reach + tail, max(exact.height, RADIUS))
    )
    floor, whole = "xyz"[dimension - 1] + "min", shift is not None
    counts = np.array([across * (1 + whole)] * (dimension - 1) + [up])
    centre = [side * (across + shift * k) if whole else 0.0 for k in (1, 0.6)][: dimension - 1]
    return fe_nlac.Case(
        model={
            "tension": 1.0,
            "volume": 0.25 if dimension == 3 and not whole else 1.0,
            **({"gravity": [0] * (dimension - 1) + [-1], "density": weight} if weight else {}),
        },
        domain={"size": (side * counts).tolist(), "spacing": side, "axisymmetric": dimension == 2},
        boundary={floor: {"contact_angle": degrees}},
        initial={"drops": [{"center": [*centre, 0.0], "radius": RADIUS}]},
    )


def errors(
    degrees: float, weight: float, cells: float, dimension: int, shift: float | None = None
) -> dict[str, float]:
    """In percent, but for the angle's, which is in degrees."""
    row = settled(sessile(degrees, weight, cells, dimension, shift))
    exact, up = young_laplace.sessile(degrees, weight), "xyz"[dimension - 1]
    base = math.sqrt(row[f"{up}min.wetted"] / row["volume"] / math.pi)
    return {
        "pressure": 100 * (row["pressure"] / exact.pressure - 1),
        "height": 100 * (row[f"{up}max"] / exact.height - 1),
        "base": 100 * (base / exact.base - 1),
        "area": 100 * (row["area"] / row["volume"] / exact.area - 1),
        "angle": row[f"{up}min.angle"] - degrees,
    }


def watched(function: Callable[..., Any], *arguments: Any) -> tuple[Any, bool]:
    """Its result, and whether it warned of anything but the ripple in a cylinder's pressure."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fe_nlac.CaseWarning)
        warnings.filterwarnings("ignore", "Much of the interface")
        return function(*arguments), bool(caught)


def show(label: str, found: dict[str, float]) -> None:
    print(f"{label:<34}", *(f"{name} {error:+.2f}" for name, error in found.items()), flush=True)


def drops() -> None:
    for dimension, degrees, weight in itertools.product((2, 3), ANGLES, WEIGHTS):
        show(f"{dimension}D, {degrees}°, weight {weight}", errors(degrees, weight, 15, dimension))


def refinement() -> None:
    for degrees, cells in itertools.product(ANGLES, (3.2, 5, 7.5, 10, 15, 30, 60)):
        show(f"axis, {degrees}°, {cells} cells", errors(degrees, 2.0, cells, 2))


def extremes() -> None:
    for degrees, cells in itertools.product((10, 15, 20, 30, 150, 160, 170), (7.5, 15, 30, 60)):
        found, warned = watched(errors, degrees, 0.0, cells, 2)
        show(f"axis, {degrees}°, {cells} cells{', warned' * warned}", found)


def offsets() -> None:
    """The spread of each error, as the drop's start moves through a cell, and as its rim does."""
    for degrees in ANGLES:
        moved = [errors(degrees, 2.0, 15, 3, shift) for shift in (0.0, 0.25, 0.5)]
        grown = [errors(degrees, 2.0, cells, 2) for cells in np.linspace(14.5, 15.5, 9)]
        for label, rows in ("moved", moved), ("grown", grown):
            show(f"{degrees}°, {label}", {k: np.ptp([row[k] for row in rows]) for k in rows[0]})


def cylinder(share: float, dimension: int, cells: float = 15.0) -> fe_nlac.Case:
    """Between mirror planes, at that share of the length πR at which it turns unstable."""
    length, across = round(share * math.pi * cells), round(2.2 * cells)
    radius = length / (share * math.pi)
    return fe_nlac.Case(
        model={"tension": 1.0, "volume": math.pi * radius**2 * length / (dimension - 1) ** 2},
        domain={
            "size": [across] * (dimension - 1) + [length],
            "spacing": 1.0,
            "axisymmetric": dimension == 2,
        },
        initial={"expression": f"{'x' if dimension == 2 else 'hypot(x, y)'} < {radius}"},
    )


def cylinders() -> None:
    """For each radius in cells, U if it is found unstable, s if stable, and ? with a warning."""
    for dimension, share in itertools.product((2, 3), (0.9, 0.95, 1.05, 1.1)):
        verdicts = ""
        for cells in np.arange(15, 16, 0.1 * (dimension - 1)):
            row, warned = watched(settled, cylinder(share, dimension, cells))
            verdicts += "?" if warned else "U" if row["saddles"] else "s"
        print(f"{dimension}D, {share}: {verdicts}", flush=True)


def circles() -> None:
    """The eigenvalue λR² with which the cells pin a free circle, before its test is repeated."""
    for cells in 8, 15, 30, 60:
        found, box = [], {"size": [2 * cells + 14] * 2, "spacing": 1.0, "periodic": ["x", "y"]}
        for radius in cells + np.arange(0, 0.5, 0.1):
            drop = {"center": [cells + 7.2, cells + 7.1], "radius": radius}
            case = fe_nlac.Case(model={"tension": 1.0}, domain=box, initial={"drops": [drop]})
            with mock.patch("fe_nlac.running.equilibrium_driver.retest"):
                found.append(settled(case)["eigenvalue"] * radius**2)
        print(f"{cells} cells: up to {max(found):.2f}", flush=True)


def as_phases(case: fe_nlac.Case) -> fe_nlac.Case:
    phases = {"water": {"drops": case.initial.drops, "volume": case.model.volume}, "air": {}}
    return case.updated({"model.volume": None, "initial": {}, "phases": phases})


def phases() -> None:
    """The worst error of the pressure of two named phases, as the drop grows through a cell."""
    for dimension, cells in (2, 15), (2, 30), (3, 15):
        found = []
        for degrees, more in itertools.product((70, 135), np.arange(0, 1, 0.25 * (dimension - 1))):
            case = as_phases(sessile(degrees, 0.0, cells + more, dimension))
            pressure = settled(case)["pressure"]
            found.append(abs(pressure / young_laplace.sessile(degrees, 0).pressure - 1))
        print(f"{dimension}D, {cells} cells: {max(found):.2%}", flush=True)


PARTS = {
    part.__name__: part
    for part in (drops, refinement, extremes, offsets, cylinders, circles, phases)
}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        print(f"\n{name}")
        PARTS[name]()
