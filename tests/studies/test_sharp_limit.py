"""`converge --in width` finds the sharp interface's figures, within its error bars."""

import csv

import evolver
import numpy as np
import pytest
import young_laplace
from common import ROOT, call, write_case
from equilibria_cases import TOO_WIDE, corner

import fe_nlac


def assert_near(table, name, exact, share):
    limit, bar = table[name][-1], table[f"{name}_error"][-1]
    assert limit == pytest.approx(exact, rel=share)
    assert abs(limit - exact) < bar < 0.01 * abs(exact)


def test_a_heavy_drop(tmp_path):
    case = corner(
        model={"tension": 1.0, "width": 0.05, "volume": 1.0, "gravity": [0, -1.0], "density": 2.0},
        domain={"size": [1.5, 1.2], "cells": [40, 32], "axisymmetric": True},
    )
    table, exact = fe_nlac.converge(case, "width", tmp_path), young_laplace.sessile(65, 2.0)
    assert table["width"].tolist() == [0.05, 0.025, 0.0125, 0]
    for name, value in {
        "pressure": exact.pressure,
        "area": exact.area,
        "ymax": exact.height,
    }.items():
        assert_near(table, name, value, 1.5e-3)


def test_a_bridge(tmp_path):
    plate = {"contact_angle": 60}
    case = corner(
        model={"tension": 1.0, "width": 0.04, "volume": 1.0},
        domain={"size": [1.5, 0.6], "cells": [56, 24], "axisymmetric": True},
        boundary={"ymin": plate, "ymax": plate},
        initial__expression="x < 0.7",
    )
    table = fe_nlac.converge(case, "width", tmp_path)
    pressure, force = young_laplace.bridge(60, 0.6, 1.0)
    for name, value in {"pressure": pressure, "ymin.force_y": force, "ymax.angle": 60}.items():
        assert_near(table, name, value, 5e-3)


def test_the_square_pad_is_surface_evolvers(tmp_path):
    table = fe_nlac.converge(evolver.case_of("pad"), "width", tmp_path)
    for name, value in {"pressure": 3.32987, "area": 1.42367, "zmax": 0.36185}.items():
        assert evolver.FIGURES[name] * table[name][-1] == pytest.approx(value, rel=2e-3)


@pytest.mark.parametrize("mobility", [1.0, "1 # a comment", "0.04 / width"])
def test_a_run_keeps_its_speed(tmp_path, mobility):
    """A free circle's area falls at the rate 2πMγ₁."""
    case = corner(
        model={"gamma1": 0.2, "gamma2": 62.5, "constraint": "none", "mobility": mobility},
        domain={"size": [0.9, 0.9], "cells": [30, 30]},
        boundary={},
        space__backend="fd",
        time={"end": 0.3, "step": 2e-3},
    )
    table = fe_nlac.converge(case, "width", tmp_path)
    assert_near(table, "xmax", np.sqrt(0.55**2 - 2 * 0.2 * 0.3), 2e-3)


def test_figures_that_wander_are_not_extrapolated(tmp_path):
    """On this mesh a drop comes to rest at another place at each width."""
    changes = {"domain.refine": 1, "model.width": 0.04, "model.volume": 0.2, "time": False}
    table = fe_nlac.converge(
        fe_nlac.read_case(ROOT / "demos/disk.toml", changes), "width", tmp_path
    )
    (*levels, limit), bar = table["rim.angle"], table["rim.angle_error"][-1]
    assert np.prod(np.diff(levels)) < 0
    assert abs(limit - 45) < np.ptp(levels) <= bar


def test_runs_that_part_ways_are_said_to(tmp_path):
    with pytest.warns(fe_nlac.CaseWarning, match="one state"):
        fe_nlac.converge(TOO_WIDE, "width", tmp_path, levels=2)


def test_the_command(tmp_path):
    file = write_case(tmp_path / "drop.toml", corner())
    done = call("converge", file, "--in", "width", "--levels", 2, cwd=tmp_path, ranks=2)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("ymin.angle ") == 1
    with (tmp_path / "runs/drop_width/convergence.csv").open() as table:
        *_, limit = csv.DictReader(table)
    assert abs(float(limit["ymin.angle"]) - 65) < float(limit["ymin.angle_error"]) < 1
    assert (tmp_path / "runs/drop_width/convergence.png").exists()


@pytest.mark.parametrize("key", ["source", "potential"])
def test_what_has_no_limit_is_refused(tmp_path, key):
    case = corner(model={"gamma1": 0.1, "gamma2": 30.0, key: 1.0}, time={"end": 1, "step": 0.1})
    with pytest.raises(fe_nlac.InputError, match=f"model.{key} does not work"):
        fe_nlac.converge(case, "width", tmp_path)
