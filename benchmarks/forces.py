"""Forces on pads and spheres, extrapolated in width, beside the Young–Laplace equation.

The tension is 1 throughout.
"""

import tempfile
from pathlib import Path
from typing import NamedTuple

import young_laplace

import fe_nlac


class Study(NamedTuple):
    case: fe_nlac.Case
    exact: dict[str, float]
    """By the columns of `shape`."""


def pads(angle: float, gap: float = 1.0, width: float = 0.04) -> Study:
    exact = young_laplace.pinned(angle, gap)
    pad, size = {"value": "0.5 + 0.5 * tanh((1 - x) / (2 * width))"}, [1.4 + gap / 2, gap]
    case = fe_nlac.Case(
        model={"tension": 1.0, "width": width, "volume": exact.volume},
        domain={
            "size": size,
            "cells": [round(1.5 * s / width) for s in size],
            "axisymmetric": True,
        },
        boundary={"ymin": pad, "ymax": pad},
        initial={"expression": "x < 1"},
    )
    return Study(case, {"ymin.force_y": exact.force, "ymin.angle": angle, "area": exact.area})


def meshed(file: Path, geometry: str) -> Path:
    import gmsh

    file.with_suffix(".geo").write_text(f'SetFactory("OpenCASCADE");\n{geometry}')
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.open(str(file.with_suffix(".geo")))
        gmsh.model.mesh.generate(2)
        gmsh.write(str(file))
    finally:
        gmsh.finalize()
    return file


def bath(folder: Path, angle: float, reach: float = 4.0, width: float = 0.04) -> Study:
    """A sphere of radius 1 at the free level. The cells are fine only along that."""
    geometry = f"""
        Rectangle(1) = {{0, -1.3, 0, {reach}, 2.6}}; Disk(2) = {{0, 0, 0, 1}};
        BooleanDifference(3) = {{Surface{{1}}; Delete;}}{{Surface{{2}}; Delete;}};
        Physical Surface("fluid") = {{3}};
        Physical Curve("ball") = Curve In BoundingBox{{-0.01, -1.01, -1, 1.01, 1.01, 1}};
        Field[1] = MathEval; Background Field = 1;
        Field[1].F = "{width / 1.5} + 0.4 * Max(0, Abs(y) - 0.2 - 0.4 / Max(x, 1)^2)";
        Mesh.MeshSizeExtendFromBoundary = 0; Mesh.ElementOrder = 2;
    """
    case = fe_nlac.Case(
        model={
            "tension": 1,
            "width": width,
            "constraint": "none",
            "density": 1,
            "gravity": [0, -1],
        },
        domain={"mesh": meshed(folder / "bath.msh", geometry), "axisymmetric": True},
        boundary={"ball": {"contact_angle": angle}},
        initial={"expression": "y < 0"},
    )
    return Study(case, {"ball.force_y": young_laplace.in_a_bath(angle, reach), "ball.angle": angle})


def spheres(
    folder: Path, angle: float, gap: float, rim: float = 0.5, width: float = 0.015
) -> Study:
    """Two of radius 1."""
    exact, centre = young_laplace.between_spheres(angle, gap, rim), 1 + gap / 2
    geometry = f"""
        Rectangle(1) = {{0, -1, 0, 0.8, 2}};
        Disk(2) = {{0, {centre}, 0, 1}}; Disk(3) = {{0, {-centre}, 0, 1}};
        BooleanDifference(4) = {{Surface{{1}}; Delete;}}{{Surface{{2, 3}}; Delete;}};
        Physical Surface("fluid") = {{4}};
        Physical Curve("top") = Curve In BoundingBox{{-0.1, {gap / 4}, -1, 2, 2, 1}};
        Physical Curve("bottom") = Curve In BoundingBox{{-0.1, -2, -1, 2, {-gap / 4}, 1}};
        Mesh.MeshSizeMax = {width / 1.5}; Mesh.ElementOrder = 2;
    """
    case = fe_nlac.Case(
        model={"tension": 1.0, "width": width, "volume": exact.volume},
        domain={"mesh": meshed(folder / "spheres.msh", geometry), "axisymmetric": True},
        boundary={"top": {"contact_angle": angle}, "bottom": {"contact_angle": angle}},
        initial={"expression": f"x < {rim}"},
    )
    return Study(case, {"bottom.force_y": exact.force, "bottom.angle": angle, "area": exact.area})


def limits(study: Study, folder: Path) -> dict[str, tuple[float, float, float]]:
    """For each column that is known: its limit, its bar, and the exact value."""
    table = fe_nlac.converge(study.case, "width", folder / "levels", overwrite=True)
    return {n: (table[n][-1], table[f"{n}_error"][-1], v) for n, v in study.exact.items()}


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        studies = [(pads, (angle,)) for angle in (90, 105, 130, 150, 170)]
        studies += [(bath, (folder, angle)) for angle in (50, 120, 150)]
        studies += [(spheres, (folder, *each)) for each in ((20, 0.1), (60, 0.2), (120, 0.1))]
        for build, arguments in studies:
            found = limits(build(*arguments), folder)
            shown = (
                f"{n} {v:.5g} ± {bar:.2g} ({exact:.5g})" for n, (v, bar, exact) in found.items()
            )
            numbers = [each for each in arguments if each is not folder]
            print(f"{build.__name__} {numbers}: {', '.join(shown)}", flush=True)


if __name__ == "__main__":
    main()
