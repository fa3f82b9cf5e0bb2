"""Regions of either fluid that are cut off from their reservoir."""

import json

import numpy as np
import pytest
import rocks
from common import (
    ROOT,
    TRAPPING,
    assert_refused,
    both_methods,
    call,
    ends_of_both_solvers,
    identity_defect,
    lopsided,
    simulate,
    write_case,
)

import fe_nlac

# The share of the dead end's pores that a meniscus in its neck sweeps in half a cell. Round-off
# grows along a burst, and so decides within one step of it when the neck is cut off.
LAST_MOVE = 3 / 1576
FAULTS = ROOT.parent / "shared/faults/pores"
pytestmark = pytest.mark.filterwarnings("ignore:The step of the pressure")
with_the_faults = pytest.mark.skipif(not FAULTS.exists(), reason="the shared faults are absent")


def regions(folder, fluid):
    return json.loads(max(folder.glob("snapshots/*.json")).read_text())[fluid]


@pytest.fixture(scope="module")
def dead_end(tmp_path_factory):
    return (folder := tmp_path_factory.mktemp("dead_end")), *rocks.dead_end(folder)


def test_a_dead_end_keeps_its_water_at_its_own_pressure(dead_end):
    folder, table, pocket = dead_end
    assert table["trapped_outer"][0] == 0
    assert table["trapped_outer"][1] == pytest.approx(pocket, rel=0.03)
    assert table["trapped_outer"][2:] == pytest.approx(table["trapped_outer"][1], rel=1e-6)
    assert not table["trapped_inner"].any()
    # Its meniscus cannot move, so the water's pressure rises with the oil's.
    low, high = (regions(folder / f"sweep/value_00{k}", "outer")[0]["pressure"] for k in (2, 3))
    assert high - low == pytest.approx(0.2, rel=0.01)


def test_with_no_constraint_the_same_dead_end_drains(tmp_path):
    assert rocks.dead_end(tmp_path, {"model.constraint": "none"})[0]["saturation"][3] > 0.95


def test_a_doublet_keeps_the_oil_of_its_wide_branch(tmp_path):
    table, branch = rocks.doublet(tmp_path)
    assert table["trapped_inner"][-1] == pytest.approx(branch, rel=0.03)
    assert table["trapped_inner"][-1] == pytest.approx(table["trapped_inner"][-2], rel=1e-6)


def test_the_plot_is_the_curve_of_capillary_pressure(dead_end):
    folder, table, _ = dead_end
    axes = fe_nlac.plot_curves(folder / "sweep").axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("wetting saturation", "capillary pressure")
    drawn = np.vstack([line.get_xydata() for line in axes.lines])
    assert drawn == pytest.approx(np.c_[1 - table["saturation"], table["model.pressure"]])


@pytest.mark.parametrize("ranks", [2, 3])
@pytest.mark.sampled(1)
def test_a_stopped_sweep_resumes_on_other_ranks(dead_end, tmp_path, ranks):
    folder, table, _ = dead_end
    case = fe_nlac.load(folder / "sweep/value_000").case
    values = table["model.pressure"].tolist()
    fe_nlac.sweep(case, "model.pressure", values[:1], tmp_path / "s", quiet=True)
    with pytest.raises(fe_nlac.StoppedError):
        fe_nlac.sweep(case, "model.pressure", values, tmp_path / "s", resume=True, wall_time=0.3)
    over = f"model.pressure={values}"
    words = "sweep", write_case(tmp_path / "a.toml", case), "--over", over, "--out", tmp_path / "s"
    assert call(*words, "--resume", ranks=ranks).returncode == 0
    found = np.genfromtxt(tmp_path / "s/sweep.csv", delimiter=",", names=True)
    for column in "saturation", "trapped_outer":
        assert found[column] == pytest.approx(table[column], abs=LAST_MOVE)


def test_the_units_and_the_origin_do_not_matter(dead_end, tmp_path):
    folder, table, _ = dead_end
    changes = {"domain.voxel": 2e-6, "domain.origin": [0.01, -0.02], "model.tension": 0.03}
    changes |= {"initial.expression": "x < 0.010008", "model.width": None}
    case = fe_nlac.load(folder / "sweep/value_000").case.updated(changes)
    found = rocks.curve(case, 15e3 * table["model.pressure"][:3], tmp_path)
    assert found["trapped_outer"] == pytest.approx(table["trapped_outer"][:3], abs=LAST_MOVE)


@both_methods
def test_a_run_has_its_energy_law_and_both_solvers_agree(method):
    case = TRAPPING.updated({"scheme.method": method})
    assert identity_defect(simulate(case)[1]) < 1e-10
    iterative, direct = ends_of_both_solvers(case, 0.03)
    assert iterative == pytest.approx(direct, abs=1e-7)


def test_a_bubble_in_a_drop_has_the_pressure_of_both_interfaces(tmp_path):
    start = "x < 4 or abs(hypot(x - 26, y - 16) - 8.5) < 3.5"
    case = TRAPPING.updated({"initial.expression": start, "model.pressure": 0.0, "time.step": 1e-3})
    fe_nlac.run(case, tmp_path, quiet=True)
    (drop,), (bubble,) = (regions(tmp_path, fluid) for fluid in ("drops", "outer"))
    inner, outer = np.sqrt(np.cumsum([bubble["volume"], drop["volume"]]) / np.pi)
    assert [inner, outer] == pytest.approx([5, 12], rel=0.03)
    assert drop["pressure"] == pytest.approx(1 / outer, rel=0.02)
    assert bubble["pressure"] == pytest.approx(1 / outer + 1 / inner, rel=0.03)


@pytest.mark.parametrize(
    ("pressures", "phrase"), [([0.05, 0.15, 0.7], "from 0.05 to 0.15"), ([0.2], "from the start")]
)
def test_a_long_step_of_the_pressure_is_warned_of(dead_end, tmp_path, pressures, phrase):
    case = fe_nlac.load(dead_end[0] / "sweep/value_000").case
    with pytest.warns(fe_nlac.CaseWarning, match=phrase):
        rocks.curve(case, pressures, tmp_path)


def test_swapped_reservoirs_are_warned_of(dead_end):
    case = fe_nlac.load(dead_end[0] / "sweep/value_000").case
    swapped = {"boundary.xmin.value": 0, "boundary.xmax.value": 1, "time": {"end": 1, "step": 1}}
    with pytest.warns(fe_nlac.CaseWarning, match="cuts the outer fluid off"):
        fe_nlac.Simulation(case.updated(swapped)).close()


def fault(name, **changes):
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    return fe_nlac.read_case(FAULTS / f"{name}.toml").updated(changes)


@with_the_faults
def test_a_start_leaves_a_closed_pore_out(tmp_path):
    with pytest.warns(fe_nlac.CaseWarning, match="closed pore"):
        table = rocks.curve(
            fault("closed_pore", model__constraint="trapped", boundary__xmax__value=0),
            [0.01],
            tmp_path,
        )
    assert table["saturation"][0] == pytest.approx(0.04, abs=0.01)
    assert table["trapped_inner"][0] == pytest.approx(0, abs=1e-3)


@with_the_faults
@pytest.mark.parametrize("constraint", ["none", "trapped"])
def test_a_case_with_no_outlet_is_told_to_give_one(tmp_path, constraint):
    with pytest.warns(fe_nlac.CaseWarning, match="outlet: a wall with the value 0"):
        rocks.curve(fault("dead_end", model__constraint=constraint), [0.15], tmp_path)


@with_the_faults
@pytest.mark.filterwarnings("ignore::fe_nlac.CaseWarning")
def test_a_doublet_of_voxels_keeps_its_oil(tmp_path):
    table = rocks.curve(fault("doublet", model__constraint="trapped"), [0.11, 0.0], tmp_path)
    assert table["saturation"][-1] == pytest.approx(0.46, abs=0.03)


def test_it_needs_a_reservoir_and_so_finite_elements(tmp_path):
    path = write_case(tmp_path / "a.toml", lopsided(space=None, model__volume_measure="phase"))
    words = "run", path, "--set=model.constraint=trapped"
    assert_refused(call(*words), '"trapped" needs a reservoir')
    assert_refused(call(*words, "--set=boundary.xmin.value=1", "--set=space.backend=fd"), "fd")
