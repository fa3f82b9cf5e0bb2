"""Extreme angles are right or warned of, and so are drops that leave a wall or reach one."""

import re
import warnings

import caps
import numpy as np
import pytest
from common import call, write_case
from equilibria_cases import corner, settled
from mixtures import last_rows

import fe_nlac


def said_before(case):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", fe_nlac.CaseWarning)
        fe_nlac.Simulation(case.updated({"time": {"end": 1, "step": 1}})).close()
    return " ".join(str(warning.message) for warning in said)


@pytest.mark.parametrize(("angle", "width"), [(20, 0.003), (160, 0.03)])
def test_several_phases_take_extreme_angles(tmp_path, angle, width):
    rows = last_rows(settled(caps.cap(angle, width, 1.5, "phases"), tmp_path))
    assert rows["area"][1] == pytest.approx(np.radians(angle), rel=0.006)
    assert rows["pressure"][1] == pytest.approx(1, rel=0.01)


def test_so_does_a_weak_interface_beside_a_phase_of_another_angle(tmp_path):
    case = caps.cap(25, 0.006, 1.2, "phases").updated(
        {
            "phases.wax.drops": [{"center": [0.585, 0.16], "radius": 0.06}],
            "tensions.drop.air": 0.6,
            "boundary": {"ymin": {"contact_angle": {"drop": 25, "wax": 100}}},
        }
    )
    rows = last_rows(settled(case, tmp_path))
    assert rows["area"][rows["phase"] == "drop"] == pytest.approx(np.radians(25), rel=0.015)


@pytest.mark.parametrize(
    ("angle", "width", "kind"),
    [(15, 0.003, "one field"), (30, 0.03, "fd"), (90, 0.2, "one field"), (165, 0.05, "phases")],
)
def test_the_advice_for_an_angle_makes_it_right(angle, width, kind):
    said = said_before(caps.cap(angle, width, 1.5, kind))
    assert f"at {angle}°" in said
    width = min(width, float(re.search(r"model.width at (\S+) or less", said)[1]))
    cells = re.search(r"(\S+) or more cells per width", said)
    error, said = caps.area_error(caps.cap(angle, width, float(cells[1]) if cells else 1.5, kind))
    assert abs(error) < 0.02
    assert not said


@pytest.mark.parametrize("kind", ["one field", "phases"])
def test_a_drop_that_lifts_off_is_said_to(kind):
    error, (before, after) = caps.area_error(caps.cap(170, 0.07, 1.5, kind))
    assert error > 0.04
    assert "may lift off" in before
    assert "has left boundary.ymin" in after


def test_so_is_one_that_fills_most_of_its_box():
    tight = {"domain.size": [1.15, 2.25], "domain.cells": [70, 135]}
    case = caps.cap(172, 0.025, 1.5).updated(
        tight | {"initial.expression": "hypot(x, y - 0.99) < 1"}
    )
    assert "at 172° a drop on it may lift off" in said_before(case)


def test_a_bubble_that_rises_leaves_one_wall_and_reaches_another(tmp_path):
    case = corner(
        model={"tension": 1.0, "width": 0.02, "gravity": [0, -1], "density": 25.0},
        domain={"size": [0.5, 0.9], "cells": [30, 54]},
        boundary={"ymin": {"contact_angle": 40}},
        initial={"expression": "hypot(x, y - 0.15) > 0.25"},
        time={"end": 1.0, "tolerance": 1e-2},
    )
    done = call("run", write_case(tmp_path / "a.toml", case), "--quiet", cwd=tmp_path, ranks=2)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("has left boundary.ymin") == 1
    assert done.stderr.count("has reached the wall ymax") == 1


@pytest.mark.parametrize(
    ("walls", "limit"),
    [
        ({"ymin": {"contact_angle": 20}}, np.sin(np.radians(20)) ** 2),
        ({"ymin": {"contact_angle": 150}}, -0.25),
        ({"all": {"contact_angle": 52}}, 1 - 2 * np.cos(np.radians(52)) ** 2),
    ],
)
def test_a_pressure_at_which_a_wall_nucleates_is_warned_of(walls, limit):
    """In units of σ/w, the limit is sin²θ on a flat wall, and 1 − 2cos²θ in a right angle."""
    for share in 0.4, 1.2:
        model = {"tension": 1, "width": 0.05, "constraint": "none", "pressure": 20 * share * limit}
        domain, start = {"size": [1, 1], "cells": [80, 80]}, {"expression": int(limit < 0)}
        said = said_before(corner(model=model, domain=domain, boundary=walls, initial=start))
        assert ("nucleate" in said) == (share > 1)


def test_a_drop_that_evaporates_has_not_left(tmp_path):
    case = corner(model__constraint="none", time={"end": 3.0, "tolerance": 1e-2})
    assert fe_nlac.shape(fe_nlac.run(case, tmp_path, quiet=True))["drops"].tolist() == [1, 0]


def test_a_sweep_shows_a_rupture(tmp_path):
    pad = {"value": "0.5 + 0.5 * tanh((0.5 - x) / (2 * width))"}
    case = corner(
        model={"tension": 1.0, "width": 0.03, "volume": 0.3},
        domain={"size": [0.8, 0.5], "cells": [36, 60], "axisymmetric": True},
        boundary={"ymin": pad, "ymax": pad},
        initial={"expression": "x < 0.45"},
    )
    table = fe_nlac.sweep(case, "domain.size[1]", [0.5, 1.3], tmp_path, quiet=True)
    assert table["drops"].tolist() == [1, 2]


def channel(folder, **changes):
    """It is open at xmin alone, and has a closed pore beside its mouth."""
    pores = np.zeros((40, 50), np.uint8)
    pores[:20, :44], pores[26:38, 2:14] = 1, 1
    np.save(folder / "pores.npy", pores)
    case = fe_nlac.Case(
        model={"tension": 1.0, "width": 1.5, "constraint": "none"},
        domain={"image": folder / "pores.npy", "pores": 1},
        boundary={"all": {"contact_angle": 130}, "xmin": {"value": 1}},
        initial={"expression": "x < 8"},
    )
    return case.updated(changes)


def test_a_start_that_reaches_into_a_closed_pore_is_warned_of(tmp_path):
    assert "into 1 closed pore(s)" in said_before(channel(tmp_path))
    assert not said_before(channel(tmp_path, **{"initial.expression": "x < 8 and y > 18"}))


def test_a_dead_end_that_has_drained_is_told_to_get_an_outlet(tmp_path):
    case = channel(tmp_path, **{"domain.crop": [[0, 50], [18, 40]], "model.pressure": 0.25})
    with pytest.warns(fe_nlac.CaseWarning, match="an outlet: a wall with the value 0"):
        settled(case, tmp_path / "out")


def test_a_drop_that_no_cell_sees_is_warned_of():
    error, said = caps.area_error(caps.cap(90, 1 / 1.1, 1.1, "fd"))
    assert error == -1
    assert [text[:21] for text in said] == ["The start has no drop"]
