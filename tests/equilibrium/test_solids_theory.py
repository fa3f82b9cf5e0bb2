"""Equilibria on solids, against the Young–Laplace equation."""

import numpy as np
import pytest
import pyvista
import solids
import young_laplace

import fe_nlac

pytestmark = pytest.mark.filterwarnings("ignore:The interface is pinned to the cells")


@pytest.mark.parametrize("degrees", [45, 70, 135])
@pytest.mark.parametrize("tilt", solids.TILTS)
def test_a_drop_of_twelve_cells_has_its_angle_on_a_slope(tmp_path, tilt, degrees):
    row = solids.at_rest(solids.on_a_slope(2, tilt, degrees), tmp_path)
    assert (row["plate.angle"], solids.cap_angle(2, row)) == pytest.approx((degrees,) * 2, abs=1.5)


def test_so_it_has_in_space(tmp_path):
    row = solids.at_rest(solids.on_a_slope(3, 27, 70), tmp_path)
    angles = [row[f"plate.angle{end}"] for end in ("", "_min", "_max")]
    assert [*angles, solids.cap_angle(3, row)] == pytest.approx([70] * 4, abs=1.5)
    # A drop with no weight pulls as much as it presses.
    assert abs(row["plate.force_y"]) < 1e-3 * row["pressure"] * row["plate.wetted"]


@pytest.mark.filterwarnings("ignore:boundary.plate.contact_angle is not resolved")
@pytest.mark.parametrize("kind", ["sharp", "diffuse", "phases"])
@pytest.mark.parametrize("degrees", [15, 165])
def test_the_ends_of_the_range_of_angles(tmp_path, kind, degrees):
    angle, radius = np.radians(degrees), {15: 150, 165: 60}[degrees]
    normal = np.array([-np.sin(np.radians(5)), np.cos(np.radians(5))])
    drops = [{"center": (-radius * np.cos(angle - 0.03) * normal).tolist(), "radius": radius}]
    changes = {"domain.size": [150, {15: 30, 165: 140}[degrees]], "domain.origin": [-75, -10]}
    changes |= {"initial": {"drops": drops}, "solver.residual": 1e-4}
    if kind == "diffuse":
        changes |= {"model.width": 0.75, "domain.spacing": 0.5}
    if kind == "phases":
        changes |= {"initial": {}, "phases": {"air": {}, "water": {"drops": drops}}}
    row = solids.at_rest(solids.on_a_slope(2, 5, degrees, 0.0).updated(changes), tmp_path)
    assert row["plate.angle"] == pytest.approx(degrees, abs=2)


@pytest.mark.parametrize("from_a_file", [False, True])
def test_a_bridge_between_spheres_has_its_force(tmp_path, from_a_file):
    file = tmp_path / "sphere.stl" if from_a_file else None
    if file:
        pyvista.Sphere(radius=1, theta_resolution=90, phi_resolution=90).save(file)
    gap, force = young_laplace.bridge_of_neck(20, 0.1, 0.25)
    row = solids.at_rest(solids.spheres(20, 0.1, gap, 0.25 / 20, file), tmp_path / "bridge")
    assert (row["lower.force_y"], row["upper.force_y"]) == pytest.approx((force, -force), rel=0.01)


@pytest.mark.parametrize("axes", [2, 3])
def test_a_barrel_on_a_fibre_has_its_pressure(tmp_path, axes):
    case, pressure = solids.barrel(20, 3, 5.3, axes)
    assert solids.at_rest(case, tmp_path)["pressure"] == pytest.approx(pressure, rel=0.005)


def test_a_sweep_moves_and_resizes_a_solid_from_the_last_value(tmp_path):
    case = solids.spheres(40, 0.1, 0.1, 0.02).updated(
        {"definitions.radius": 1.0, "solids.upper.inside": "hypot(x, y - radius + 1) < radius"}
    )
    for key, values in ("gap", [0.1, 0.35]), ("radius", [1.0, 0.7]):
        table = fe_nlac.sweep(case, f"definitions.{key}", values, tmp_path / key, quiet=True)
        cold = solids.at_rest(case.updated({f"definitions.{key}": values[1]}), tmp_path / "cold")
        assert fe_nlac.load(tmp_path / key / "value_001").info["started_from"] == "value_000"
        assert table["lower.force_y"][1] == pytest.approx(cold["lower.force_y"], rel=0.01)
        assert table["lower.force_y"][1] != pytest.approx(table["lower.force_y"][0], rel=0.03)


def test_a_solid_that_the_case_gives_no_angle_still_has_its_columns(tmp_path):
    name = "a <b>.c/$d"
    case = solids.on_a_slope(2, 13, 90)
    case = case.updated({"boundary": {}, "solids": {name: case.solids["plate"].model_dump()}})
    table = fe_nlac.shape(fe_nlac.settle(case, tmp_path, quiet=True))
    assert table[f"{name}.angle"][-1] == pytest.approx(90, abs=1)
    assert table[f"{name}.wetted"][-1] == pytest.approx(24, rel=0.01)


@pytest.mark.parametrize("height", [-0.2, -0.22, -0.36])
def test_the_angle_is_measured_where_a_wall_touches_a_grid_line(tmp_path, height):
    """The contact point lies in a sliver, on a rod of six cells."""
    case = fe_nlac.Case(
        model={"tension": 1.0, "gravity": [0, -1], "density": 1.0, "volume": 9.8042},
        domain={"size": [4, 4], "origin": [0, -2.5], "cells": [48, 48]},
        solids={"rod": {"inside": "hypot(x, y) < 0.5", "shift": [0, height]}},
        boundary={"rod": {"contact_angle": 120}},
        initial={"expression": "y < 0"},
    )
    assert solids.at_rest(case, tmp_path)["rod.angle"] == pytest.approx(120, abs=3)
