"""Forces and torques by virtual work, beside the Young–Laplace equation and beside statics."""

import importlib.util

import forces
import numpy as np
import pytest
from common import need

import fe_nlac


def last_row(case, folder):
    table = fe_nlac.shape(fe_nlac.settle(case, folder, quiet=True), times=["last"])
    return {name: column[0] for name, column in table.columns.items()}


def test_pads_near_180_degrees(tmp_path):
    found = forces.limits(forces.pads(171.5, 16 / 15, 8 / 150), tmp_path)
    for name in "ymin.force_y", "ymin.angle":
        limit, bar, exact = found[name]
        assert abs(limit - exact) < min(bar, 0.02 * abs(exact))
        assert bar < 0.04 * abs(exact)


@pytest.mark.parametrize("reach", [3.0, 9.0])
def test_the_lift_on_a_sphere_in_a_bath_of_any_width(tmp_path, reach):
    need(importlib.util.find_spec("gmsh"), "gmsh")
    case, exact = forces.bath(tmp_path, 120, reach, 0.03)
    lift = last_row(case, tmp_path / "out")["ball.force_y"]
    assert lift == pytest.approx(exact["ball.force_y"], rel=0.005)


@pytest.mark.filterwarnings("ignore:boundary.* is not resolved")
def test_a_bridge_between_spheres_keeps_all_its_liquid(tmp_path):
    """The spheres meet the domain's rim in corners that are sharp for 20°."""
    need(importlib.util.find_spec("gmsh"), "gmsh")
    case, exact = forces.spheres(tmp_path, 20, 0.1)
    row = last_row(case, tmp_path / "out")
    assert row["drops"] == 1
    pulls = row["bottom.force_y"], -row["top.force_y"]
    assert pulls == pytest.approx([exact["bottom.force_y"]] * 2, rel=0.005)


@pytest.mark.parametrize("origin", [0.0, -7.0])
def test_a_pad_on_a_slope_bears_the_weight_and_its_moment(tmp_path, origin):
    case = fe_nlac.Case(
        definitions={"u": f"x - {origin}"},
        model={"tension": 1, "width": 0.02, "volume": 0.2, "gravity": [0.6, -0.8], "density": 1.5},
        domain={"size": [1.2, 0.6], "cells": [90, 45], "origin": [origin, origin]},
        boundary={"ymin": {"value": "0.5 + 0.5 * tanh((0.3 - abs(u - 0.5)) / (2 * width))"}},
        initial={"drops": [{"center": [origin + 0.5, origin], "radius": 0.33}]},
    )
    row, drop = last_row(case, tmp_path), fe_nlac.drops(tmp_path, times=["last"])
    weight = 0.2 * 1.5 * np.array([0.6, -0.8, 0])
    assert [row[f"ymin.force_{x}"] for x in "xyz"] == pytest.approx(weight, abs=1e-3 * 0.3)
    about = np.array([origin, origin, 0])
    torque = [row[f"ymin.torque_{x}"] for x in "xyz"] - np.cross(about, weight)
    centre = np.array([drop[x][0] for x in "xyz"])
    assert torque == pytest.approx(np.cross(centre - about, weight), abs=1.5e-3)


def test_a_bridge_in_3d_pulls_along_its_axis(tmp_path):
    """A quarter of a cylinder, whose axis is at x = 2, between plates that pin it."""
    pad = {"value": "0.5 + 0.5 * tanh((1 - hypot(x - 2, y)) / (2 * width))"}
    case = fe_nlac.Case(
        model={"tension": 1.0, "width": 0.06},
        domain={"size": [1.4, 1.4, 1], "cells": [26, 26, 19], "origin": [2, 0, 0]},
        boundary={"zmin": pad, "zmax": pad},
        initial={"expression": pad["value"]},
    )
    row = last_row(case.updated({"domain.cell": "hexahedron"}), tmp_path)
    assert (row["zmin.force_z"], -row["zmax.force_z"]) == pytest.approx([np.pi / 4] * 2, rel=0.03)
    # The rim's pull has the moment ∫x ds = 1 about the axis, and the pressure's push ⅓.
    assert row["zmin.torque_x"] == pytest.approx(2 / 3, rel=0.03)
    assert row["zmin.torque_y"] == pytest.approx(-2 / 3 - np.pi / 2, rel=0.03)


def test_a_line_that_is_pinned_beyond_a_pad_pulls_on_the_pad(tmp_path):
    need(importlib.util.find_spec("gmsh"), "gmsh")
    geometry = """
        Point(1) = {0, 0, 0}; Point(2) = {0.5, 0, 0}; Point(3) = {0.9, 0, 0};
        Point(4) = {0.9, 0.9, 0}; Point(5) = {0, 0.9, 0};
        For k In {1:5}
            Line(k) = {k, k % 5 + 1};
        EndFor
        Curve Loop(1) = {1:5}; Plane Surface(1) = {1}; Physical Surface("air") = {1};
        Physical Curve("pad") = {1}; Physical Curve("mask") = {2}; Mesh.MeshSizeMax = 0.014;
    """
    case = fe_nlac.Case(
        model={"tension": 1, "width": 0.02, "volume": 0.25, "gravity": [0, -1], "density": 1},
        domain={"mesh": forces.meshed(tmp_path / "pad.msh", geometry), "axisymmetric": True},
        boundary={"mask": {"value": 0}, "pad": {"value": 1}},
        initial={"drops": [{"center": [0, 0], "radius": 0.5}]},
    )
    row = last_row(case, tmp_path / "out")
    assert row["pad.force_y"] + row["mask.force_y"] == pytest.approx(-0.25, abs=0.03)
    assert abs(row["mask.force_y"]) < 0.05 * 2 * np.pi * 0.5
