"""`shape`, on surfaces whose geometry is known, and on drops at rest beside theory."""

import csv
import io

import interfaces
import numpy as np
import pytest
import real_drops
from common import FIXTURES, ROOT, call

import fe_nlac


def placed(folder, domain, center, radius, walls, width=0.02, **more):
    """The first row of `shape` for a ball, whose walls are all at 90° in the case."""
    case = fe_nlac.Case(
        model={"tension": 0.7, "width": width, **more.pop("model", {})},
        domain=domain,
        boundary={name: {} for name in walls},
        initial={"drops": [{"center": center, "radius": radius}]},
        time={"end": 1e-7, "step": 1e-7},
        **more,
    )
    table = fe_nlac.shape(fe_nlac.run(case, folder, quiet=True), times=[0])
    return {name: column[0] for name, column in table.columns.items()}


@pytest.mark.parametrize("degrees", [25, 70, 140])
@pytest.mark.parametrize(
    ("box", "more"),
    [
        ({}, {}),
        ({"periodic": ["x"], "origin": [0.35, 0]}, {}),
        ({"cells": [48, 32], "cell": "quadrilateral"}, {"space": {"degree": 3}}),
        ({}, {"space": {"backend": "fd"}, "model": {"wells": [1, -1]}}),
    ],
)
def test_an_arc_on_a_floor(tmp_path, degrees, box, more):
    angle, radius = np.radians(degrees), 0.45 if degrees > 30 else 1.0
    domain = {"size": [1.5, 1.0], "cells": [96, 64], "origin": [-0.75, 0]} | box
    center = [1.1 if "periodic" in box else 0, -radius * np.cos(angle)]
    row = placed(tmp_path, domain, center, radius, ["ymin", "YMAX"], **more)
    # On the grid, a wall has the φ of the cell beside it.
    slack = 0.05 if more.get("space") == {"backend": "fd"} else 0.002
    assert row["ymin.angle"] == pytest.approx(degrees, abs=0.25)
    assert row["ymin.wetted"] == pytest.approx(2 * radius * np.sin(angle), rel=slack)
    assert row["area"] == pytest.approx(2 * radius * angle, rel=slack)
    assert (row["ymin"], row["ymax"]) == pytest.approx((0, radius + center[1]), abs=3e-4)
    assert (row["YMAX.wetted"], row["YMAX.force_y"]) == (0, 0)
    assert np.isnan(row["YMAX.angle"])


@pytest.mark.parametrize("cell", ["tetrahedron", "hexahedron", "axis"])
def test_a_cap_in_space(tmp_path, cell):
    domain = {"size": [1.0, 0.4, 1.0], "cells": [34, 14, 34], "origin": [-0.5, 0, -0.5]}
    domain, center = domain | {"cell": cell}, [0, -0.25, 0]
    if cell == "axis":
        domain, center = {"size": [0.5, 0.4], "cells": [34, 28], "axisymmetric": True}, center[:2]
    row = placed(tmp_path, domain, center, 0.5, ["ymin"], width=0.03)
    assert row["ymin.angle"] == pytest.approx(60, abs=0.3)
    assert row["ymin.wetted"] == pytest.approx(np.pi * 0.1875, rel=0.005)
    assert row["area"] == pytest.approx(np.pi / 4, rel=0.005)
    drop = {name: column[0] for name, column in fe_nlac.drops(tmp_path).columns.items()}
    assert drop["volume"] == pytest.approx(5 * np.pi / 192, rel=0.01)
    assert drop["radius"] == pytest.approx(np.cbrt(5 / 256), rel=0.005)
    assert (drop["x"], drop["y"], drop["z"]) == pytest.approx((0, 0.0875, 0), abs=5e-4)
    assert (drop["area"], drop["pressure"]) == pytest.approx((row["area"], row["pressure"]))


@pytest.mark.parametrize("degree", [1, 2])
def test_a_curved_wall_of_a_mesh_file(tmp_path, degree):
    domain = {"mesh": ROOT / "meshes/disk.msh", "refine": 3 - degree}
    row = placed(tmp_path, domain, [0.3, -0.2], 0.35, ["rim"], 0.03, space={"degree": degree})
    # The triangle of the two centres and a contact point, in a disk of radius ½.
    apart = np.hypot(0.3, 0.2)
    at_the_contact = np.arccos((0.5**2 + 0.35**2 - apart**2) / (2 * 0.5 * 0.35))
    at_the_centre = np.arccos((0.5**2 + apart**2 - 0.35**2) / (2 * 0.5 * apart))
    assert row["rim.angle"] == pytest.approx(180 - np.degrees(at_the_contact), abs=0.5)
    assert row["rim.wetted"] == pytest.approx(at_the_centre, rel=0.002)


def test_a_ring_about_the_axis(tmp_path):
    domain = {"size": [1, 1], "cells": [64, 64], "origin": [0.5, 2], "axisymmetric": True}
    row = placed(tmp_path, domain, [1.0, 2.4], 0.3, [])
    assert row["area"] == pytest.approx(4 * np.pi**2 * 0.3, rel=0.001)
    assert (row["xmin"], row["xmax"]) == pytest.approx((0.7, 1.3), abs=3e-4)
    drop = fe_nlac.drops(tmp_path, times=[0])
    assert drop["volume"] == pytest.approx([2 * np.pi**2 * 0.09], rel=0.002)
    assert (drop["x"][0], drop["y"][0]) == pytest.approx((0, 2.4), abs=1e-4)


def test_a_line(tmp_path):
    model = {"constraint": "none", "pressure": 1.5}
    row = placed(tmp_path, {"size": [1], "cells": [80]}, [0], 0.3, ["xmin"], model=model)
    assert [row[name] for name in ("area", "xmax", "xmin.wetted")] == pytest.approx([1, 0.3, 1])
    assert (row["pressure"], row["xmin.force_x"]) == (1.5, -1.5)


@pytest.mark.parametrize(("angle", "weight"), [(45, 4), (90, 0), (135, 2)])
def test_a_sessile_drop_obeys_young_and_laplace(angle, weight):
    errors = real_drops.sessile(angle, weight)
    assert max(abs(errors[name]) for name in ("pressure", "height", "base", "area")) < 0.005
    assert abs(errors["angle"]) < 1
    assert abs(errors["force"]) < 0.01
    # The stress near the floor alone errs by under 1% of the pull there, which is 4 or more.
    assert abs(errors["local force"]) * (weight or 1) < 0.04


@pytest.mark.parametrize("angle", [30, 90])
def test_a_bridge_pulls_on_its_plates(angle):
    errors = real_drops.bridge(angle)
    assert max(abs(errors[name]) for name in ("pressure", "force", "opposite")) < 0.01


def test_the_floor_bears_a_light_drop_between_mirror_planes():
    row = real_drops.at_rest(
        0.04,
        [0.92, 0.92, 0.84],
        per_width=1.01,
        model={"volume": 0.1, "gravity": [0, 0, -1], "density": 0.3},
        boundary={"zmin": {"contact_angle": 70}, "xmin": {}},
        initial={"drops": [{"center": [0, 0, -0.2], "radius": 0.7}]},
    )
    assert (row["zmin.force_z"], row["xmin.force_z"]) == pytest.approx((-0.03, 0), abs=3e-4)


@pytest.mark.parametrize(("floor", "imposed"), [(300.0, 0.0), (0.0, 500.0)])
def test_a_drop_settles_alike_under_any_constant_pressure(floor, imposed):
    def settled(floor, imposed):
        return real_drops.at_rest(
            0.04,
            [1.2, 1.0],
            model={"volume": 1.0, "gravity": [0, -1], "density": 2.0, "pressure": imposed},
            domain={"axisymmetric": True, "origin": [0, floor]},
            boundary={"ymin": {"contact_angle": 70}},
            initial={"drops": [{"center": [0, floor], "radius": 0.8}]},
        )

    plain, moved = settled(0.0, 0.0), settled(floor, imposed)
    assert moved["ymax"] - floor == pytest.approx(plain["ymax"], rel=1e-3)
    assert moved["pressure"] - 2 * floor == pytest.approx(plain["pressure"], rel=1e-3)


def test_a_capillary_rises_as_jurin_says():
    errors = real_drops.capillary(60)
    assert max(abs(errors["rise"]), abs(errors["force"])) < 0.01


def test_a_fixed_value_pins_an_arc():
    angle = np.radians(120)
    radius = 0.5 / np.sin(angle)
    row = real_drops.at_rest(
        0.02,
        [0.8, 1.1],
        model={"volume": radius**2 * (angle - np.sin(2 * angle) / 2) / 2},
        boundary={"ymin": {"value": "0.5 + 0.5 * tanh((0.5 - x) / (2 * width))"}},
        initial={"drops": [{"center": [0, 0.25], "radius": 0.55}]},
    )
    assert row["pressure"] == pytest.approx(1 / radius, rel=0.005)
    assert row["ymin.wetted"] == pytest.approx(0.5, abs=1e-6)
    assert row["ymin.angle"] == pytest.approx(120, abs=1)


def test_a_drop_stops_where_a_stripe_ends():
    row = real_drops.at_rest(
        0.01,
        [0.6, 0.4],
        model={"volume": 0.09},
        space={"backend": "fd"},
        boundary={"ymin": {"contact_angle": "where(x < 0.4, 30, 130)"}},
        initial={"drops": [{"center": [0, 0], "radius": 0.3}]},
    )
    assert row["ymin.wetted"] == pytest.approx(0.4, abs=0.01)
    # That of an arc through the stripe's end and the apex, which is neither of the wall's.
    assert row["ymin.angle"] == pytest.approx(2 * np.degrees(np.arctan(row["ymax"] / 0.4)), abs=2)


def test_the_smaller_of_two_circles_vanishes_on_time():
    time = interfaces.vanishing_time("fd", 0.008, measure="phase")
    assert time == pytest.approx(0.01334, rel=0.025)


def test_the_command_keeps_a_walls_name_as_text(tmp_path):
    name = "=SUM(1, 2)"
    text = (ROOT / "meshes/disk.msh").read_text().replace('"rim"', f'"{name}"')
    (tmp_path / "disk.msh").write_text(text)
    placed(tmp_path / "r", {"mesh": tmp_path / "disk.msh"}, [0.3, 0], 0.4, [name], 0.12)
    (tmp_path / "disk.msh").unlink()
    done = call("shape", tmp_path / "r", "--times", 0)
    assert (done.returncode, done.stderr) == (0, "")
    (row,) = csv.DictReader(io.StringIO(done.stdout))
    assert list(row)[:6] == ["time", "volume", "area", "pressure", "xmin", "xmax"]
    assert float(row[f"'{name}.wetted"]) > 0.5


@pytest.mark.parametrize("folder", sorted(FIXTURES.glob("*/run.json")), ids=lambda p: p.parent.name)
@pytest.mark.filterwarnings("ignore:.*not a finished run")
def test_released_folders_have_a_shape(folder):
    table, drops = fe_nlac.shape(folder.parent), fe_nlac.drops(folder.parent)
    last = drops["time"] == table["time"][-1]
    rows, result = table["time"] == table["time"][-1], fe_nlac.load(folder.parent)
    assert table["area"][rows].sum() == pytest.approx(drops["area"][last].sum())
    if result.case.model.volume_measure == "phi" or "phase" in table.columns:
        assert table["volume"][rows].sum() == pytest.approx(drops["volume"][last].sum())
    else:  # It is the held volume, and not that inside the interface.
        assert table["volume"][-1] == pytest.approx(result.diagnostics["volume"][-1])
