"""`settle` ends where a run does, whatever the ranks and the units, and tells a saddle."""

import warnings

import numpy as np
import pytest
import young_laplace
from common import ROOT, call, simulate, write_case
from equilibria import cylinder
from equilibria_cases import LOW_CEILING, TOO_WIDE, corner, last, settled

import fe_nlac
from fe_nlac.running import grid_sequencing
from fe_nlac.running.grid_sequencing import SequencingParameters

PAD = "0.5 + 0.5 * tanh((0.6 - x) / (2 * width))"
QUADRILATERALS = {"domain__cell": "quadrilateral", "domain__cells": [15, 12]}
FEATURES = {
    "plain": {},
    "phi": {"model__volume_measure": "phi", "domain__axisymmetric": True},
    "penalty": {"model__constraint": "penalty", "model__volume": 0.25, "scheme__method": "eq"},
    "gravity": {"model__gravity": [0, -2.0], "model__density": 1.5, "model__mobility": "1 + x"},
    "pressure": {"model__pressure": "-2 * x * y", "domain__axisymmetric": True},
    "stripes": {"boundary__ymin__contact_angle": "80 + 25 * sin(7 * x)"},
    "value": {"boundary": {"ymin": {"value": PAD}}},
    "wells": {"model__wells": [1.0, -2.0], "initial__noise": 0.1},
    "potential": {"model__potential": "phi^2 * (1 - phi)^2 * (1 + phi^2)"},
    "gauss": {"space__degree": 2, "domain__cells": [22, 18], "boundary__xmin__contact_angle": 100},
    "degree 4": {"space__degree": 4, **QUADRILATERALS},
    "bath": {
        "model__constraint": "none",
        "model__gravity": [0, -1.0],
        "model__density": 8.0,
        "model__pressure": 3.0,
        "boundary": {"xmin": {"contact_angle": 50}},
        "initial__expression": "y < 0.3",
    },
    "periodic": {
        "domain__periodic": ["x"],
        "model__pressure": "0.5 * cos(2 * pi * x / 1.1)",
        "initial__drops": [{"center": [0.1, 0], "radius": 0.3}],
    },
    "3D": {
        "model__width": 0.045,
        "domain__size": [0.9, 0.8, 0.9],
        "domain__cells": [22, 19, 22],
        "initial__drops": [{"center": [0, 0, 0], "radius": 0.55}],
    },
    "mesh": {
        "domain__mesh": ROOT / "meshes/grooves.msh",
        "domain__refine": 1,
        "boundary": {},
        "initial__drops": [{"center": [0, 1], "radius": 0.55}],
    },
}


@pytest.mark.parametrize("name", FEATURES)
@pytest.mark.sampled(8)
def test_it_ends_where_a_long_run_does(tmp_path, name):
    case = corner(**FEATURES[name], time={"end": 200.0, "tolerance": 1e-3, "steady": 1e-11})
    result, rows = settled(case, tmp_path), simulate(case)[1]
    assert rows["time"][-1] < 200
    end = last(result)
    assert end["energy"] == pytest.approx(rows["energy"][-1], rel=1e-8)
    assert end["multiplier"] == pytest.approx(rows["multiplier"][-1], rel=1e-4)
    assert end["volume"] == pytest.approx(rows["volume"][-1], rel=1e-5)
    assert (result.info["stable"], result.info["saddles"], result.case.time) == (True, [], None)
    assert result.info["residual"] <= 1e-6
    assert np.diff(result.diagnostics["energy"]).max() < 1e-12
    assert result.times == [0, end["time"]]
    if case.model.constraint == "lagrange":
        assert np.ptp(result.diagnostics["volume"]) < 1e-13


@pytest.mark.parametrize(
    "solver", [{"kind": "direct"}, {"petsc": {"pc_type": "gamg", "ksp_type": "gmres"}}]
)
@pytest.mark.parametrize("name", ["value", "gauss"])
def test_other_preconditioners_find_the_same(tmp_path, solver, name):
    ours, theirs = (
        last(settled(corner(**FEATURES[name], solver=chosen), tmp_path, overwrite=True))
        for chosen in ({}, solver)
    )
    assert theirs["energy"] == pytest.approx(ours["energy"], rel=1e-11)
    assert theirs["multiplier"] == pytest.approx(ours["multiplier"], rel=1e-6)


@pytest.mark.parametrize(
    ("name", "ranks"), [("value", 3), ("mesh", 2), ("saddle", 3), ("coarser", 2), ("trapped", 3)]
)
def test_ranks_agree(tmp_path, name, ranks):
    others = {"saddle": cylinder(1.1, 0.08), "coarser": corner(domain__cells=[200, 165])}
    # A reservoir with two openings, and a drop that is cut off from it.
    flooded = {
        "boundary.ymax.value": 1,
        "initial.expression": "y > 1.03e-3 or hypot(x - 8.45e-4, y - 3.05e-4) < 1.3e-4",
    }
    slab = {"domain.crop": [[40, 120], [0, 108], [52, 53]], "boundary.all.contact_angle": 90}
    others["trapped"] = fe_nlac.read_case(ROOT / "demos/trapped.toml", flooded | slab)
    file = write_case(tmp_path / "case.toml", others.get(name) or corner(**FEATURES[name]))
    one = settled(fe_nlac.read_case(file), tmp_path / "1")
    done = call("settle", file, "--out", tmp_path / str(ranks), ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("settled on a stable state") == 1
    many = fe_nlac.load(tmp_path / str(ranks))
    assert last(many)["energy"] == pytest.approx(last(one)["energy"], rel=1e-11)
    assert last(many)["multiplier"] == pytest.approx(last(one)["multiplier"], rel=1e-6)
    assert many.info["eigenvalue"] == pytest.approx(one.info["eigenvalue"], rel=1e-3)
    assert fe_nlac.compare(one, many)["max"][-1] < 1e-5


@pytest.mark.parametrize(("length", "tension"), [(1e-7, 1e-3), (1e5, 1e12)])
def test_units_change_nothing(tmp_path, length, tension):
    def in_units(length, tension):
        return corner(
            domain={"size": [1.1 * length, 0.9 * length], "cells": [44, 36], "axisymmetric": True},
            model={"tension": tension, "width": 0.03 * length, "mobility": length}
            | {"gravity": [0, -1.0], "density": 3 * tension / length**2},
            initial__drops=[{"center": [0, 0], "radius": 0.55 * length}],
        )

    plain = settled(in_units(1, 1), tmp_path / "plain")
    other = settled(in_units(length, tension), tmp_path / "other")
    assert other.info["steps"] == plain.info["steps"]
    assert last(other)["multiplier"] * length / tension == pytest.approx(last(plain)["multiplier"])
    assert other.info["eigenvalue"] * length**2 == pytest.approx(plain.info["eigenvalue"], 1e-4)


def test_a_heavy_drop_obeys_young_and_laplace(tmp_path):
    row = fe_nlac.shape(settled(fe_nlac.read_case(ROOT / "demos/sessile.toml"), tmp_path))
    size = 1e-8 ** (1 / 3)
    exact = young_laplace.sessile(110, 997 * 9.81 * size**2 / 0.072)
    assert row["pressure"][-1] == pytest.approx(exact.pressure * 0.072 / size, rel=5e-3)
    assert row["ymax"][-1] == pytest.approx(exact.height * size, rel=5e-3)
    assert row["ymin.force_y"][-1] == pytest.approx(-997 * 9.81e-8, rel=1e-4)


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
@pytest.mark.parametrize("share", [0.95, 1.05])
def test_a_cylinder_is_stable_below_the_limit_of_rayleigh_and_plateau(tmp_path, share, cell):
    result = settled(cylinder(share, cell=cell), tmp_path)
    info, row = result.info, fe_nlac.shape(result)
    assert info["stable"]
    assert "Only axisymmetric disturbances" in info["reason"]
    assert len(info["saddles"]) == ("saddle" in info["reason"]) == (share > 1)
    wetted = sorted([row["ymin.wetted"][-1], row["ymax.wetted"][-1]])
    if share < 1:
        assert info["eigenvalue"] == pytest.approx(share**-2 - 1, abs=0.015)
        assert wetted == pytest.approx([np.pi] * 2, rel=0.02)
    else:
        assert share**-2 - 1.015 < info["saddles"][0]["eigenvalue"] < 0
        assert wetted[0] == 0


def test_a_cylinder_that_the_mesh_pins_is_warned_of(tmp_path):
    start = {"initial.expression": "0.5 + 0.5 * tanh((1.025 - x) / (2 * width))"}
    with pytest.warns(fe_nlac.CaseWarning, match="is pinned to the cells"):
        settled(cylinder(1.05 * 1.025, cells=[34, 68]).updated(start), tmp_path)


@pytest.mark.parametrize("share", [0.95, 1.05])
def test_so_is_one_in_3d(tmp_path, share):
    info = settled(cylinder(share, 0.08, is_round=False), tmp_path).info
    assert len(info["saddles"]) == (share > 1)
    assert "axisymmetric" not in info["reason"]


@pytest.mark.parametrize("cells", [50, 75])
@pytest.mark.parametrize("centre", [0.5, 0.51, 0.437])
def test_a_drop_that_is_free_to_slide_is_stable(tmp_path, centre, cells):
    case = corner(
        model__width=0.02,
        domain={"size": [1, 1], "cells": [cells] * 2, "periodic": ["x", "y"]},
        boundary={},
        initial__drops=[{"center": [centre, 0.5], "radius": 0.3}],
    )
    result = settled(case, tmp_path)
    assert (result.info["stable"], result.info["saddles"]) == (True, [])
    assert abs(result.info["eigenvalue"]) < 0.01 * 3 / 0.3**2
    assert fe_nlac.drops(result)["x"][-1] == pytest.approx(centre, abs=0.02)


def test_the_faint_pull_of_a_distant_wall_moves_no_drop(tmp_path):
    case = corner(
        model__width=0.02,
        domain={"size": [1.2, 0.6], "cells": [90, 45]},
        initial__drops=[{"center": [0.5, 0], "radius": 0.28}],
    )
    result = settled(case, tmp_path)
    assert fe_nlac.drops(result)["x"][-1] == pytest.approx(0.5, abs=0.002)
    assert (result.info["stable"], result.info["saddles"]) == (True, [])
    assert settled(case, tmp_path, resume=True).info == result.info
    tilted = case.updated({"model.gravity": [0.05, 0], "model.density": 1.0})
    with pytest.warns(fe_nlac.CaseWarning, match="reached the wall xmax, which the case does not"):
        assert fe_nlac.drops(settled(tilted, tmp_path / "tilted"))["x"][-1] > 0.9


def test_of_two_equal_drops_one_is_left(tmp_path):
    drops = [{"center": [x, 0], "radius": 0.3} for x in (0, 1.1)]
    case = corner(initial__drops=drops, boundary={}, domain__cell="quadrilateral")
    result = settled(case, tmp_path)
    (saddle,) = result.info["saddles"]
    assert saddle["eigenvalue"] == pytest.approx(-1 / 0.3**2, rel=0.1)
    assert fe_nlac.drops(result)["drop"].tolist() == [1, 2, 1]


def test_a_coarse_mesh_hides_no_saddle_in_silence(tmp_path):
    """The cells' hold on drops of 120 widths is as strong as their instability."""
    case = corner(
        model__width=0.004,
        domain={"size": [1.2, 0.6], "cells": [300, 150]},
        boundary={},
        initial__drops=[{"center": [x, 0], "radius": 0.48} for x in (0, 1.2)],
    )
    with warnings.catch_warnings(record=True, action="always") as said:
        result = settled(case, tmp_path)
    assert result.info["eigenvalue"] > -0.2 / 1.2**2
    assert fe_nlac.drops(result)["drop"][-1] == 1 or "is pinned" in str(said[0].message)


def test_a_uniform_mixture_separates(tmp_path):
    result = settled(corner(initial__expression=0.5, boundary={}), tmp_path)
    assert result.info["saddles"][0]["step"] == 0
    # One flat interface, across the box.
    assert last(result)["energy"] / 0.7 in [pytest.approx(side, rel=0.01) for side in (0.9, 1.1)]


def test_a_drop_that_nothing_holds_is_said_to_vanish(tmp_path):
    with pytest.warns(fe_nlac.CaseWarning, match="no interface"):
        result = settled(corner(model__constraint="none"), tmp_path)
    assert last(result)["phi_max"] < 1e-5


def both_ways(case, folder, monkeypatch):
    """With a start from a coarser mesh if that is safe, and with none."""
    monkeypatch.setattr(grid_sequencing, "SEQUENCING", SequencingParameters(min_unknowns=500))
    near = settled(case, folder / "near")
    monkeypatch.setattr(grid_sequencing, "SEQUENCING", SequencingParameters(min_unknowns=np.inf))
    plain = settled(case, folder / "plain")
    assert last(near)["energy"] == pytest.approx(last(plain)["energy"], rel=1e-9)
    return near.diagnostics["iterations"], plain.diagnostics["iterations"]


@pytest.mark.parametrize("name", ["plain", "value", "degree 4"])
def test_a_coarser_mesh_gives_a_near_start(tmp_path, monkeypatch, name):
    cells = {"domain__cells": [33, 27] if name == "degree 4" else [121, 99]}
    near, plain = both_ways(
        corner(**FEATURES[name] | cells, model__width=0.012), tmp_path, monkeypatch
    )
    assert near[1] == 0 < plain[1]
    assert near.size < plain.size
    assert near.sum() < plain.sum()


def test_a_wider_interface_bridges_no_gap(tmp_path, monkeypatch):
    near, _ = both_ways(LOW_CEILING, tmp_path, monkeypatch)
    assert near[1] > 0
    assert fe_nlac.shape(tmp_path / "near")["ymax.wetted"][-1] == 0
    assert fe_nlac.shape(settled(TOO_WIDE, tmp_path / "wide"))["ymax.wetted"][-1] > 0


@pytest.mark.filterwarnings("ignore::fe_nlac.CaseWarning")
@pytest.mark.parametrize("cells", [2, 3])
def test_the_fewest_unknowns(tmp_path, cells):
    """Between walls that hold 0, the volume fixes the one free node, and leaves two one mode."""
    case = fe_nlac.Case(
        model={"tension": 1.0, "width": 0.1},
        domain={"size": [1.0], "cells": [cells]},
        boundary={"all": {"value": 0}},
        initial={"expression": 0.5},
    )
    found = fe_nlac.settle(case, tmp_path, quiet=True).info
    assert (found["stable"], found["eigenvalue"] == 0) == (True, cells == 2)
