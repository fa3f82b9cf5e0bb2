"""Two drops with no axis of symmetry, beside Surface Evolver: `apt install evolver-nox`.

Each has the tension 1 and the volume 0.2. We run a quarter of it, between two mirror planes.
"""

import sys
import time
from pathlib import Path
from typing import Any

from real_drops import at_rest

sys.path.append(str(Path(__file__).parent / "peers"))
from with_evolver import evolve

FLOORS: dict[str, Any] = {
    "pad": {"value": "0.5 + 0.5 * tanh((0.5 - max(x, y)) / (2 * width))"},
    "stripes": {"contact_angle": "acos(0.5 * cos(2 * pi * x / 1.2)) * 180 / pi"},
}
SIZES = {"pad": [0.6, 0.6, 0.46], "stripes": [0.5, 0.74, 0.54]}
STARTS = {
    "pad": {"expression": "z < 0.4 * (1 - 4 * x^2) * (1 - 4 * y^2) and max(x, y) < 0.5"},
    "stripes": {"drops": [{"center": [0, 0, 0], "radius": 0.45}]},
}


def ours(name: str, width: float) -> dict[str, float]:
    row = at_rest(
        width,
        SIZES[name],
        per_width=1.5,
        model={"volume": 0.2 / 4},
        boundary={"zmin": FLOORS[name]},
        initial=STARTS[name],
    )
    return row | {"area": 4 * row["area"]}


def main() -> None:
    for name in FLOORS:
        began = time.perf_counter()
        theirs = evolve(name)
        print(f"{name}, Surface Evolver: {theirs}, {time.perf_counter() - began:.0f} s")
        for width in 0.02, 0.01:
            began, row = time.perf_counter(), ours(name, width)
            gaps = (
                f"{key} {row[key] / theirs[key] - 1:+.2%}" for key in ("pressure", "area", "zmax")
            )
            print(
                f"  w = {width}: {', '.join(gaps)}, {time.perf_counter() - began:.0f} s", flush=True
            )


if __name__ == "__main__":
    main()
