"""Advancing and receding angles, in runs, in sweeps and at rest."""

import numpy as np
import pytest
import solids
from common import ROOT, STICKY, ends_of_both_solvers, identity_defect, in_pairs, simulate

import fe_nlac

pytestmark = pytest.mark.filterwarnings("ignore::fe_nlac.CaseWarning")
TWO_ANGLES = {"advancing": 100, "receding": 70}
WALLS = {
    "solid": {},
    "side": {"solids": None, "domain.size": [1.3, 0.9], "boundary": {"ymin": TWO_ANGLES}},
    "diffuse": {"model.width": 0.06},
    "axis": {"domain.axisymmetric": True, "model.volume": "1 + 0.3 * sin(30 * t)"},
    "mesh": {
        "solids": None,
        "model.width": 0.05,
        "model.volume": None,
        "domain": {"mesh": ROOT / "meshes/porous.msh"},
        "boundary": {"all": TWO_ANGLES},
    },
    "adaptive": {"time.tolerance": 1e-3},
}


@in_pairs(method=["eq", "sav"], constraint=["penalty", "lagrange", "drops"], name=WALLS)
def test_friction_only_dissipates_and_keeps_the_volume(method, constraint, name):
    changes = {"scheme.method": method, "model.constraint": constraint, "time.end": 0.1}
    rows = simulate(case := STICKY.updated(WALLS[name] | changes))[1]
    assert identity_defect(rows) < 1e-10
    assert np.all(rows["dissipation"][1:] > 0)
    if constraint != "penalty":
        change = 0.3 * np.sin(30 * rows["time"]) * bool(case.model.volume)
        assert rows["volume"] == pytest.approx(rows["volume"][0] * (1 + change), rel=1e-11)


def test_the_fast_path_is_the_form():
    ends = ends_of_both_solvers(STICKY, 0.08)
    assert ends[0] == pytest.approx(ends[1], abs=1e-8)


def test_equal_angles_are_one_angle():
    pair, one = {"advancing": 70, "receding": 70}, {"contact_angle": 70}
    ends = [simulate(STICKY.updated({"boundary.plate": wall}))[0].x.array for wall in (pair, one)]
    assert ends[0] == pytest.approx(ends[1], abs=1e-7)


def test_the_units_do_not_matter():
    length, tension = 2e-3, 0.07
    plain = solids.sticking(100, 70).updated(
        {"definitions.share": 1.2, "model.interface_mobility": 1}
    )
    plain = plain.updated({"time": {"end": 0.5, "step": 0.005}})
    other = {
        "model.tension": tension,
        "model.volume": length**2,
        "model.interface_mobility": length**2 / tension,
        "model.density": tension / length**2,
        "domain": {"size": [5 * length, 1.6 * length], "origin": [-1.6 * length, 0]},
        "domain.spacing": 0.8 / 12 * length,
        "initial.drops[0].radius": 0.8 * length,
    }
    assert simulate(plain.updated(other))[0].x.array == pytest.approx(
        simulate(plain)[0].x.array, abs=1e-6
    )


@pytest.mark.parametrize("share", [0.97, 1.03])
def test_in_a_run_a_drop_slides_at_the_pull_of_theory(tmp_path, share):
    changes = {"definitions.share": share, "model.interface_mobility": 1, "output.every": 50}
    case = solids.sticking(100, 70).updated(changes | {"time": {"end": 100, "tolerance": 1e-2}})
    table = fe_nlac.shape(fe_nlac.run(case, tmp_path, quiet=True))
    moved = table["xmin"][2] - table["xmin"][1]
    assert moved > 0.2 if share > 1 else abs(moved) < 1e-3


def test_a_filled_and_drained_drop_is_pinned_between_its_angles(tmp_path):
    table = solids.filled_and_drained(100, 70, 15, tmp_path)
    angles, wetted = table["ymin.angle"], table["ymin.wetted"]
    assert angles[[2, 3, 4, 7, 8, 9]] == pytest.approx([100] * 3 + [70] * 3, abs=1.5)
    assert wetted[[1, 5, 6]] == pytest.approx(wetted[[0, 4, 4]], rel=2e-3)
    assert 72 < angles[6] < angles[5] < 98


def test_a_long_step_of_the_volume_ends_at_the_receding_angle(tmp_path):
    case = fe_nlac.Case(
        model={"tension": 1},
        domain={"size": [2, 0.7], "spacing": 0.0125},
        boundary={"ymin": {"advancing": 30, "receding": 15}},
        initial={"drops": [{"center": [0, 0], "radius": 0.5}]},
    )
    table = fe_nlac.sweep(case, "model.volume", [0.5, 0.3], tmp_path, quiet=True)
    assert table["ymin.angle"] == pytest.approx([30, 15], abs=0.5)


def test_a_stopped_settle_remembers_where_its_lines_were(tmp_path):
    case = solids.sticking(100, 70).updated({"definitions.share": 0.9})
    whole = fe_nlac.settle(case, tmp_path / "whole", quiet=True)
    with pytest.raises(fe_nlac.RunError):
        fe_nlac.settle(case.updated({"solver.max_steps": 6}), tmp_path / "part", quiet=True)
    resumed = fe_nlac.settle(case, tmp_path / "part", resume=True, quiet=True)
    assert resumed.info["resumed"]
    assert resumed.snapshot("last")["phi"] == pytest.approx(whole.snapshot("last")["phi"], abs=1e-5)
    row = fe_nlac.shape(resumed, times=["last"])
    assert row["ymin.angle_max"] == pytest.approx(100, abs=1.5)
    assert np.cos(np.radians(row["ymin.angle_min"])) == pytest.approx(
        0.9 * 0.5157 - 0.1736, abs=0.03
    )
