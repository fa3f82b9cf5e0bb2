"""Solids that `settle` moves until the fluids balance their loads."""

import json

import pytest
import solids
from common import assert_refused, call, write_case

import fe_nlac

pytestmark = pytest.mark.filterwarnings("ignore:The interface is pinned to the cells")
AFLOAT = solids.floating(130, -0.3, 12)
# A plane disk of radius 1 on a flat interface, with no gravity.
DISK = fe_nlac.Case(
    model={"tension": 1.0, "constraint": "none"},
    domain={"size": [6, 5], "origin": [-3, -2.5], "spacing": 0.1, "periodic": ["x"]},
    solids={"disk": {"inside": "hypot(x, y) < 1", "free": ["x", "y"]}},
    boundary={"disk": {"contact_angle": 60}},
    initial={"expression": "y < 0"},
)


def depth(result):
    """Below the free level, at which the pressure is 0."""
    table = fe_nlac.shape(result, times=["last"])
    return table["ball.shift_y"][0] - table["pressure"][0]


def test_a_sphere_floats_at_the_depth_of_theory(tmp_path):
    result = fe_nlac.settle(AFLOAT, tmp_path, quiet=True)
    table = fe_nlac.shape(result, times=["last"])
    assert depth(result) == pytest.approx(-0.3, abs=0.01)
    assert table["ball.force_y"][0] == pytest.approx(-AFLOAT.solids["ball"].load[1], rel=2e-3)
    # The bath keeps the volume of the start, in which half of the sphere was under water.
    assert table["volume"][0] == pytest.approx(3.14159 * (16 * 2.5 - 2 / 3), rel=1e-3)
    assert result.info["stable"] is True
    assert result.info["bodies"]["stiffnesses"][0] > 0
    assert not (tmp_path / "trials").exists()


def test_it_floats_between_two_phases_too(tmp_path):
    phases = {"air": {}, "water": {"expression": "y < 0", "density": 1.0}}
    case = AFLOAT.updated({"phases": phases, "initial": {}, "model.density": None})
    table = fe_nlac.shape(fe_nlac.settle(case, tmp_path, quiet=True), times=["last"])
    assert table["ball.shift_y"][1] - table["pressure"][1] == pytest.approx(-0.3, abs=0.02)


def test_a_neutral_axis_is_left_alone(tmp_path):
    case = DISK.updated({"model.constraint": "lagrange"})
    table = fe_nlac.shape(
        result := fe_nlac.settle(
            case.updated({"model.gravity": [0, -1], "model.density": 0.01}), tmp_path, quiet=True
        )
    )
    assert table["disk.shift_y"][-1] - table["ymax"][-1] == pytest.approx(-0.5, abs=0.04)
    assert (abs(table["disk.shift_x"][-1]) < 0.01, result.info["bodies"]["saddles"]) == (True, 0)


def test_a_balance_that_its_motion_makes_unstable_is_left(tmp_path):
    """Midway between two wetted walls, a floating disk is drawn to either."""
    case = DISK.updated(
        {
            "model": {"tension": 1.0, "gravity": [0, -1], "density": 1.0, "constraint": "none"},
            "domain.periodic": [],
            "boundary.all.contact_angle": 30,
            "boundary.disk.contact_angle": 30,
            "solids.disk.free": ["x"],
        }
    )
    with pytest.raises(fe_nlac.RunError, match=r"solids\.disk reaches the side xm"):
        fe_nlac.settle(case, tmp_path, quiet=True)


@pytest.mark.parametrize(("load", "fate"), [(-14, "sinks"), (6, "is pulled off")])
def test_a_body_that_the_interface_cannot_hold_is_reported(tmp_path, load, fate):
    changes = {"solids.ball.load": [0, load], "domain.size": [4, 8], "domain.origin": [0, -4.5]}
    case = AFLOAT.updated(changes | {"domain.spacing": 0.125})
    done = call("settle", write_case(tmp_path / "a.toml", case), "--quiet", cwd=tmp_path)
    assert_refused(done, f"solids.ball {fate}", status=1)
    record = json.loads((tmp_path / "runs/a/run.json").read_text())
    assert (record["status"], record["stable"]) == ("failed", None)


def test_a_stopped_search_resumes_on_other_ranks(tmp_path):
    whole = fe_nlac.settle(AFLOAT, tmp_path / "whole", quiet=True)
    case = write_case(tmp_path / "a.toml", AFLOAT)
    with pytest.raises(fe_nlac.StoppedError):
        fe_nlac.settle(AFLOAT, tmp_path / "part", wall_time=1e-3, quiet=True)
    assert_refused(call("settle", case, "--out", tmp_path / "part"), "--resume")
    done = call("settle", case, "--out", tmp_path / "part", "--resume", ranks=2)
    assert done.returncode == 0, done.stderr
    again = fe_nlac.settle(AFLOAT, tmp_path / "part", resume=True, quiet=True)
    assert (again.info["ranks"], depth(again)) == (2, pytest.approx(depth(whole), abs=1e-5))
    with pytest.raises(fe_nlac.InputError, match="cannot be resumed"):
        fe_nlac.settle(AFLOAT.updated({"model.tension": 2}), tmp_path / "part", resume=True)


def test_a_sweep_of_the_load_starts_from_the_last_place(tmp_path):
    load = AFLOAT.solids["ball"].load[1]
    table = fe_nlac.sweep(AFLOAT, "solids.ball.load[1]", [0.8 * load, load], tmp_path, quiet=True)
    assert table["ball.shift_y"][1] - table["pressure"][1] == pytest.approx(-0.3, abs=0.01)
    assert table["volume"][1] == pytest.approx(table["volume"][0], rel=1e-9)
