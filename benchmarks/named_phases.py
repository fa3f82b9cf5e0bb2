"""The set-up of many named phases, from drops and from a map of labels, as their count grows.

Each has a square of 20 × 20 cells, so the mesh grows with them. One pair has a tension of its own.
"""

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import fe_nlac

_SIDE, _REPEATS = 20, 3


def tables(across: int, up: int, start: str, folder: Path) -> dict[str, Any]:
    centres = [(i + 0.5, j + 0.5) for j in range(up) for i in range(across)]
    given: dict[str, Any] = {"tensions": {"p0": {"p1": 0.9}}, "time": {"end": 1.0, "step": 0.1}}
    if start == "labels":
        labels = np.arange(len(centres)).reshape(up, across).repeat(_SIDE, 0).repeat(_SIDE, 1)
        np.save(folder / "labels.npy", labels[::-1])
        starts = [{"label": number} for number in range(len(centres) - 1)]
        given["initial"] = {"image": folder / "labels.npy"}
    elif start == "drops":
        starts = [{"drops": [{"center": centre, "radius": 0.2}]} for centre in centres]
    else:
        starts = [{"expression": f"hypot(x - {x}, y - {y}) < 0.2"} for x, y in centres]
    return given | {
        "model": {"tension": 1.0, "width": 1 / _SIDE},
        "domain": {"size": [across, up], "cells": [_SIDE * across, _SIDE * up]},
        "phases": {f"p{number}": phase for number, phase in enumerate(starts)} | {"rest": {}},
    }


def seconds(given: dict[str, Any]) -> float:
    began = time.perf_counter()
    fe_nlac.Simulation(fe_nlac.Case(**given)).close()
    return time.perf_counter() - began


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for start in "drops", "labels", "expressions":
            found = {}
            for across, up in (10, 8), (20, 16), (40, 32):
                given = tables(across, up, start, Path(folder))
                found[across * up] = min(seconds(given) for _ in range(_REPEATS))
            print(start, ", ".join(f"{n} phases {t:.2f} s" for n, t in found.items()), flush=True)


if __name__ == "__main__":
    main()
