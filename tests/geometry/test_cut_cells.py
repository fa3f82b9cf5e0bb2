"""Cut cells against the volumes and areas of geometry."""

import math

import numpy as np
import pytest
import pyvista
from hypothesis import given, settings
from hypothesis import strategies as st

import fe_nlac
from fe_nlac.geometry.solid_measures import solid_measures
from fe_nlac.inputs.solids import cut_grid

TURNED = "abs(0.8 * x + 0.6 * y - 0.03), abs(0.6 * x - 0.8 * y + 0.02)"


def measures(solid, axes=3, cells=20, **domain):
    """Of a solid in the box from −1 to 1."""
    box = {"size": [2] * axes, "origin": [-1] * axes, "cells": [cells] * axes} | domain
    case = fe_nlac.Case(
        model={"tension": 1.0},
        domain=box,
        solids={"body": {"inside": solid} if isinstance(solid, str) else solid},
        initial={"expression": "x < 0"},
    )
    return tuple(x[0] for x in solid_measures(cut_grid(case), case.domain.axisymmetric))


@pytest.mark.parametrize(
    ("inside", "axes", "volume", "area", "error"),
    [
        ("hypot(x - 0.013, y, z) < 0.7", 3, 4 / 3 * math.pi * 0.343, 4 * math.pi * 0.49, 0.004),
        ("hypot(x, y) < 0.3", 2, math.pi * 0.09, 0.6 * math.pi, 0.006),
        ("max(abs(x), abs(y), abs(z)) < 0.5", 3, 1.0, 6.0, 1e-9),
        ("max(abs(x), abs(y), abs(z)) <= 0.5", 3, 1.0, 6.0, 1e-9),
        ("max(abs(x), abs(y)) < 0.43 and z < 0", 3, 0.86**2, 0.86**2 + 4 * 0.86, 0.004),
        # Two corners reach a fifth of a cell past an edge, between the points that are tested.
        (f"max({TURNED}) < 0.5", 2, 1.0, 4.0, 0.012),
        (f"max({TURNED}, abs(z)) < 0.53", 3, 1.06**3, 6 * 1.06**2, 0.01),
        ("abs(x - 0.1) < 0.37", 1, 0.74, 2.0, 1e-6),
    ],
)
def test_a_solid_has_its_volume_and_its_sharp_edges(inside, axes, volume, area, error):
    assert measures(inside, axes) == pytest.approx((volume, area), rel=error)


def test_about_an_axis_a_disk_is_a_ball():
    found = measures("hypot(x, y) < 0.7", 2, 40, origin=[0, -1], axisymmetric=True)
    assert found == pytest.approx((4 / 3 * math.pi * 0.343, 4 * math.pi * 0.49), rel=0.002)


@settings(max_examples=15)
@given(st.floats(-0.3, 0.3), st.floats(-0.3, 0.3), st.floats(-0.3, 0.3))
def test_a_plane_is_exact_wherever_it_lies(a, b, height):
    exact = 4 * (1 + height), 4 * math.hypot(1, a, b)
    # A vertex that is within 4·10⁻⁴ cells of a wall is taken to lie on it.
    assert measures(f"z < {height} + {a} * x + {b} * y", cells=5) == pytest.approx(exact, 2e-4)


@pytest.mark.parametrize(
    "solid",
    ["hypot(x - 0.9, y + 0.8) < 0.5", {"inside": "hypot(x, y) < 0.5", "shift": [0.9, -0.8]}],
)
def test_a_body_goes_on_across_periodic_seams(solid):
    found = measures(solid, 2, periodic=["x", "y"])
    assert found == pytest.approx(measures("hypot(x - 0.1, y) < 0.5", 2), rel=1e-6)


def test_a_slab_has_no_images_and_ends_at_the_seam():
    assert measures("x < -0.53", 2, periodic=["x"]) == pytest.approx((0.94, 4), rel=1e-6)


def box(*bounds):
    return pyvista.Box(bounds).triangulate()


@pytest.mark.parametrize("ending", ["stl", "obj", "ply"])
def test_a_file_is_the_solid_that_it_encloses(tmp_path, ending):
    """Whichever way its faces are turned."""
    surface = box(-43, 43, -50, 50, -20, 31)
    faces = surface.regular_faces.copy()
    faces[::3] = faces[::3, ::-1]
    pyvista.PolyData.from_regular_faces(surface.points, faces).save(
        file := tmp_path / f"a.{ending}"
    )
    found = measures({"file": file, "scale": 0.01, "shift": [0.1, 0, 0]}, cells=16)
    assert found == pytest.approx((0.86 * 0.51, 2 * (0.86 + 0.51 + 0.86 * 0.51)), rel=0.012)


@pytest.mark.parametrize(
    ("other", "volume", "area"),
    [((-0.2, 0.2, -0.2, 0.2, -0.2, 0.2), 0.84, 5.6), ((0.2, 0.8, -0.2, 0.2, -0.2, 0.2), 1.12, 4.6)],
    ids=["cavity", "overlap"],
)
def test_shells_of_one_file_in_their_section(tmp_path, other, volume, area):
    both = box(*[-0.5, 0.5] * 3).merge(box(*other), merge_points=False)
    both.save(file := tmp_path / "a.stl")
    assert measures({"file": file}, 2, 23) == pytest.approx((volume, area), rel=0.01)


def test_a_surface_with_a_hole_is_refused(tmp_path):
    whole = box(*[-0.5, 0.5] * 3)
    pyvista.PolyData.from_regular_faces(whole.points, whole.regular_faces[1:]).save(
        tmp_path / "a.stl"
    )
    with pytest.raises(fe_nlac.InputError, match=r"solids.body.file: .* is not closed: 3 edge"):
        measures({"file": tmp_path / "a.stl"})


def test_the_walls_normals_point_out_of_their_solids():
    case = fe_nlac.Case(
        model={"tension": 1.0},
        domain={"size": [2, 1, 1], "cells": [20, 10, 10]},
        solids={
            n: {"inside": f"hypot(x - {x}, y - 0.5, z - 0.5) < 0.4"}
            for n, x in (("a", 0.5), ("b", 1.5))
        },
        initial={"expression": "x < 1"},
    )
    cut = (grid := cut_grid(case)).cut_all()
    radii = (
        grid.corners(cut.walls).mean(axis=1)
        - np.c_[0.5 + cut.solids, np.full((cut.solids.size, 2), 0.5)]
    )
    assert (radii * cut.normals).sum(axis=1) == pytest.approx(0.4, rel=0.02)
