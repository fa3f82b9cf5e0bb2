"""Plane caps from 15° to 170°: the error of their area, and whether a warning foretells it.

Each is half a cap of radius 1, beside a mirror plane. Its depth, 1 − |cos θ|, is given in widths.
"""

import itertools
import math
import sys
import tempfile
import warnings
from typing import Any

import fe_nlac

KINDS = "one field", "phases", "fd"
_MOST_CELLS = 150_000


def cap(degrees: float, width: float, per_width: float, kind: str = "one field") -> fe_nlac.Case:
    angle = math.radians(degrees)
    volume = (angle - math.sin(angle) * math.cos(angle)) / 2
    size = [1.25 * math.sin(min(angle, math.pi / 2)), 1.1 * (1 - math.cos(angle))]
    cells = [math.ceil((side / width + 10) * per_width) for side in size]
    drops = [{"center": [0, -math.cos(angle)], "radius": 1}]
    tables: dict[str, Any] = {
        "model": {"tension": 1.0, "width": width},
        "domain": {"size": [count * width / per_width for count in cells], "cells": cells},
        "boundary": {"ymin": {"contact_angle": degrees}},
    }
    if kind == "phases":
        return fe_nlac.Case(
            phases={"air": {}, "drop": {"drops": drops, "volume": volume}}, **tables
        )
    if kind == "fd":  # It has no `settle`.
        tables |= {
            "space": {"backend": "fd"},
            "time": {"end": 20, "tolerance": 1e-3, "steady": 1e-5},
        }
        tables["model"]["mobility"] = 1 / (6 * width)
    tables["model"]["volume"] = volume
    return fe_nlac.Case(initial={"drops": drops}, **tables)


def area_error(case: fe_nlac.Case) -> tuple[float, list[str]]:
    """With the warnings."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", fe_nlac.CaseWarning)
        result = (fe_nlac.run if case.time else fe_nlac.settle)(case, folder, quiet=True)
        area = fe_nlac.drops(result, times=["last"])["area"].max(initial=0.0)
    exact = math.radians(case.boundary["ymin"].contact_angle)
    return area / exact - 1, [str(warning.message) for warning in said]


def main() -> None:
    angles = 15, 20, 30, 45, 60, 75, 90, 105, 120, 135, 150, 160, 170
    for kind in sys.argv[1:] or KINDS:
        silent, warned, needless = [], 0, 0
        for angle, depth, per_width in itertools.product(
            angles, (1.1, 1.7, 3, 5, 7.5, 12), (1.1, 2, 3)
        ):
            case = cap(angle, (1 - abs(math.cos(math.radians(angle)))) / depth, per_width, kind)
            if math.prod(case.domain.cells) > _MOST_CELLS / (10 if kind == "fd" else 1):
                continue
            try:
                error, said = area_error(case)
            except (fe_nlac.InputError, fe_nlac.RunError):  # Too small a drop is refused.
                continue
            warned, needless = warned + bool(said), needless + (bool(said) and abs(error) < 0.01)
            silent += [] if said else [(abs(error), angle, depth, per_width)]
        print(f"{kind}: {warned} warned, of which {needless} within 1%; {len(silent)} silent.")
        for error, angle, depth, per_width in sorted(silent)[:-6:-1]:
            print(f"  {error:.2%} at {angle}°, {depth} widths deep, {per_width} cells per width")


if __name__ == "__main__":
    main()
