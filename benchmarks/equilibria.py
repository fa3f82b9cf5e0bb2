"""Where equilibria lose their stability, beside theory. The tension is 1 throughout."""

import math
import tempfile
import warnings
from typing import Any

import numpy as np
import young_laplace

import fe_nlac


def cylinder(
    share: float, width: float = 0.05, is_round: bool = True, **domain: Any
) -> fe_nlac.Case:
    """Of radius 1, between plates at 90° that are that share of π apart. In 3D, a quarter of it."""
    size, per_width = [1.7, share * math.pi] + [1.7] * (not is_round), 2 if is_round else 1.25
    return fe_nlac.Case(
        model={"tension": 1.0, "width": width},
        domain={"size": size, "cells": [round(per_width * side / width) for side in size]}
        | {"axisymmetric": is_round, **domain},
        boundary={"ymin": {}, "ymax": {}, "xmax": {}} | ({} if is_round else {"zmax": {}}),
        initial={"expression": "0.5 + 0.5 * tanh((1 - hypot(x, z)) / (2 * width))"},
    )


def pendant(nozzle: float, width: float, per_width: float = 1.25) -> fe_nlac.Case:
    """In capillary lengths."""
    size = [nozzle + 0.6, 4.2]
    return fe_nlac.Case(
        definitions={"nozzle": nozzle},
        model={"tension": 1.0, "width": width, "gravity": [0, -1.0], "density": 1.0},
        domain={"axisymmetric": True, "origin": [0, -size[1]], "size": size}
        | {"cells": [round(per_width * side / width) for side in size]},
        boundary={"ymax": {"value": "0.5 + 0.5 * tanh((nozzle - x) / (2 * width))"}},
        initial={"drops": [{"center": [0, -0.3], "radius": nozzle}]},
    )


def largest_pendant(case: fe_nlac.Case, volumes: np.ndarray) -> float:
    """The last of the volumes that still hangs."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        table = fe_nlac.sweep(case, "model.volume", volumes, folder, quiet=True)
    hangs = (table["stable"] == 1) & (table["ymin"] > -3.2)
    assert hangs[0] and not hangs[-1]
    return volumes[hangs.argmin() - 1]


def main() -> None:
    for is_round in True, False:
        for share in 0.95, 0.98, 1.02, 1.05:
            with tempfile.TemporaryDirectory() as folder:
                info = fe_nlac.settle(cylinder(share, 0.05, is_round), folder, quiet=True).info
            found = (info["saddles"] or [info])[0]["eigenvalue"]
            print(
                f"a cylinder at {share} of its limit, {'round' if is_round else 'in 3D'}: "
                f"{len(info['saddles'])} saddles, eigenvalue {found:+.4f} for {share**-2 - 1:+.4f}",
                flush=True,
            )
    for nozzle in 0.55, 1.0:
        exact = young_laplace.largest_pendant(nozzle)
        for width in 0.02, 0.01:
            shares = np.append([0.5, 0.7, 0.85], np.arange(0.95, 1.06, 0.0025))
            found = largest_pendant(pendant(nozzle, width), exact * shares)
            print(
                f"a nozzle of {nozzle}, w = {width}: {found / exact - 1:+.2%} of {exact:.4f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
