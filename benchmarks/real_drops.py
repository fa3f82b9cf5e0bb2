"""Drops under gravity and on walls, beside sharp-interface theory, as `fe-nlac shape` reports them.

The tension is 1 throughout, and there are two cells per width.
"""

import math
import tempfile
from typing import Any
from unittest import mock

import young_laplace

import fe_nlac


def at_rest(width: float, size: list[float], **tables: Any) -> dict[str, float]:
    """The last row of `shape`, and the count of steps. With this mobility, Mγ₁ is 1."""
    cells = [round(side * tables.get("per_width", 2) / width) for side in size]
    case = fe_nlac.Case(
        model={"tension": 1.0, "width": width, "mobility": 1 / (6 * width), **tables["model"]},
        domain={"size": size, "cells": cells, **tables.get("domain", {})},
        boundary=tables["boundary"],
        initial=tables["initial"],
        space=tables.get("space", {}),
        time={"end": 100.0, "tolerance": 1e-3, "steady": 1e-5},
    )
    with tempfile.TemporaryDirectory() as folder:
        result = fe_nlac.run(case, folder, quiet=True)
        assert result.times[-1] < case.time.end, "It has not settled."
        table = fe_nlac.shape(result, times=["last"]).columns
        # With a virtual displacement that ends near the wall, as it does on a drop that moves.
        with mock.patch("fe_nlac.analysis.shape._has_a_balance", return_value=False):
            local = fe_nlac.shape(result, times=["last"]).columns
    table |= {f"local {name}": column for name, column in local.items()}
    return {name: column[0] for name, column in table.items()} | {"steps": result.info["steps"]}


def sessile(angle: float, weight: float, width: float = 0.02) -> dict[str, float]:
    """The errors of a drop of volume 1: relative ones, but for the angle's and the force's."""
    row = at_rest(
        width,
        [1.4, 1.2],
        model={"volume": 1.0, "gravity": [0, -1.0], "density": weight},
        domain={"axisymmetric": True},
        boundary={"ymin": {"contact_angle": angle}},
        initial={"drops": [{"center": [0, 0], "radius": 0.8}]},
    )
    exact = young_laplace.sessile(angle, weight)
    return {
        "pressure": row["pressure"] / exact.pressure - 1,
        "height": row["ymax"] / exact.height - 1,
        "base": math.sqrt(row["ymin.wetted"] / math.pi) / exact.base - 1,
        "area": row["area"] / exact.area - 1,
        "angle": row["ymin.angle"] - angle,
        "force": (-row["ymin.force_y"] - weight) / (weight or 1),
        "local force": (-row["local ymin.force_y"] - weight) / (weight or 1),
        "steps": row["steps"],
    }


def bridge(angle: float, gap: float = 0.6, width: float = 0.02) -> dict[str, float]:
    """The relative errors of a bridge of volume 1 between two plates."""
    plate = {"contact_angle": angle}
    row = at_rest(
        width,
        [1.2, gap],
        model={"volume": 1.0},
        domain={"axisymmetric": True},
        boundary={"ymin": plate, "ymax": plate},
        initial={"expression": "x < 0.7"},
    )
    pressure, force = young_laplace.bridge(angle, gap, 1.0)
    return {
        "pressure": row["pressure"] / pressure - 1,
        "force": row["ymin.force_y"] / force - 1,
        "opposite": -row["ymax.force_y"] / force - 1,
        "angle": row["ymin.angle"] - angle,
        "steps": row["steps"],
    }


def capillary(angle: float, width: float = 0.02) -> dict[str, float]:
    """A tube of radius 0.5 that stands in a bath, whose level is y = 0."""
    row = at_rest(
        width,
        [0.5, 2.0],
        model={"constraint": "none", "gravity": [0, -1.0], "density": 3.0},
        domain={"axisymmetric": True},
        boundary={"xmax": {"contact_angle": angle}},
        initial={"expression": "y < 0.5"},
    )
    jurin = 2 * math.cos(math.radians(angle)) / (3.0 * 0.5)
    return {
        "rise": row["volume"] / (math.pi * 0.5**2) / jurin - 1,
        "force": -row["xmax.force_y"] / (3.0 * row["volume"]) - 1,
        "angle": row["xmax.angle"] - angle,
        "steps": row["steps"],
    }


def show(title: str, errors: dict[str, float]) -> None:
    formats = {"angle": "{:+.2f}°", "steps": "{}"}
    shown = (f"{name} {formats.get(name, '{:+.2%}').format(e)}" for name, e in errors.items())
    print(f"{title}: {', '.join(shown)}", flush=True)


def main() -> None:
    for angle in 45, 90, 135:
        for weight in 0, 0.5, 1, 2, 4:
            show(f"a drop at {angle}°, weight {weight}", sessile(angle, weight))
    for angle in 30, 60, 90, 110:
        show(f"a bridge at {angle}°", bridge(angle))
    for angle in 30, 60:
        show(f"a capillary at {angle}°", capillary(angle))


if __name__ == "__main__":
    main()
