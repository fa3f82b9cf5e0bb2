"""`limit`, against the values at which theory has a branch end."""

import json
import math

import pytest
import solids
import young_laplace
from common import assert_refused, call, write_case

import fe_nlac

# A plane meniscus in a slit that narrows and widens again. It bursts through at the throat.
THROAT = fe_nlac.Case(
    model={"tension": 1.0, "constraint": "none"},
    domain={"size": [4, 1], "origin": [-2, 0], "spacing": 0.04},
    solids={"grain": {"inside": "hypot(x, y - 1.5) < 1"}},
    boundary={"grain": {"contact_angle": 150}, "xmin": {"value": 1}, "xmax": {"value": 0}},
    initial={"expression": "x < -0.5"},
)


def assert_found(found, exact, ends, error):
    assert found.value == pytest.approx(exact, rel=error)
    assert found.low < found.value < found.high < found.low + 0.002 * abs(ends[1] - ends[0])
    assert found.table["folder"].size <= 15


@pytest.mark.filterwarnings("ignore:The interface is pinned to the cells")
@pytest.mark.slow
def test_a_bridge_between_spheres_breaks_at_its_greatest_gap(tmp_path):
    gap, neck = young_laplace.rupture_of_spheres(50, 0.03)
    ends = 0.3 * gap, 1.4 * gap
    case = solids.spheres(50, 0.03, ends[0], neck / 12)
    found = fe_nlac.limit(case, "definitions.gap", ends, tmp_path, quiet=True)
    assert_found(found, gap, ends, 0.02)
    assert found.reason.startswith("The interface jumps")
    assert fe_nlac.load(tmp_path / found.last).case.definitions["gap"] == found.low


def test_a_plane_drop_slides_at_the_difference_of_the_cosines(tmp_path):
    """No count of drops changes there. The range runs downward."""
    case = solids.sticking(100, 70).updated({"model.density": -1.0})
    found = fe_nlac.limit(case, "definitions.share", (0, -1.5), tmp_path, quiet=True)
    assert_found(found, -1, (0, -1.5), 0.03)


def test_the_command_finds_an_entry_pressure_and_resumes(tmp_path):
    words = "limit", write_case(tmp_path / "a.toml", THROAT), "--over", "model.pressure=[0.8, 2.5]"
    assert call(*words, "--wall-time", "0.001", cwd=tmp_path).returncode == 3
    done = call(*words, "--resume", cwd=tmp_path, ranks=2)
    assert done.returncode == 0, done.stderr
    record = json.loads((tmp_path / "runs/a_limit/limit.json").read_text())
    # The greatest of −cos(θ − α) / (1.5 − cos α), over the angle α of the line on the grain.
    exact = max(
        -math.cos(math.radians(150 + a / 10)) / (1.5 - math.cos(math.radians(a / 10)))
        for a in range(900)
    )
    assert (record["key"], record["value"]) == ("model.pressure", pytest.approx(exact, rel=0.01))
    assert f"ends at model.pressure = {record['value']:.6g}" in done.stdout
    assert call("plot", "runs/a_limit", cwd=tmp_path).returncode == 0


def test_a_branch_with_a_kink_and_no_jump_has_no_limit(tmp_path):
    case = solids.sticking(100, 70).updated({"domain.size": [4.4, 2.2], "domain.origin": [-2.2, 0]})
    found = fe_nlac.limit(case, "model.volume", (1, 3), tmp_path, quiet=True)
    assert json.loads((tmp_path / "limit.json").read_text())["value"] is found.value is None
    assert found.table["model.volume"][-1] == 3


@pytest.mark.parametrize(
    ("over", "phrase"),
    [
        ("model.pressure=[1, 2, 3]", "two different numbers"),
        ("model.pressure=[1, 1]", "two different numbers"),
        ('model.pressure=["x", 1]', "two different numbers"),
        ("initial.noise=[0, 0.1]", "only sets the start"),
        ("model.tension=[-1, 1]", "must be greater than 0"),
    ],
)
def test_bad_ranges_are_refused(tmp_path, over, phrase):
    assert_refused(
        call("limit", write_case(tmp_path / "a.toml", THROAT), "--over", over, cwd=tmp_path), phrase
    )
    assert not (tmp_path / "runs").exists()
