"""Sweeps: their table and pictures, their failures, and the limits that they find."""

import csv

import numpy as np
import pytest
import young_laplace
from common import assert_refused, call, write_case
from equilibria import largest_pendant, pendant
from equilibria_cases import CORNER, corner, last, settled

import fe_nlac


def swept(case, key, values, folder, **options):
    return fe_nlac.sweep(case, key, values, folder, quiet=True, **options)


def rows_of(folder):
    with (folder / "sweep.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("key", "values", "follows"),
    [
        ("model.volume", np.array([0.2, 0.3]), True),
        ("boundary.ymin.contact_angle", [65, "100 - 10 * x"], True),
        ("model.width", [0.03, 0.04], True),
        ("domain.cells", [[44, 36], [50, 41]], True),
        ("space.degree", [1, 2], True),
        ("definitions.r", [0.4, 0.5], False),
    ],
)
def test_each_value_ends_as_it_would_alone(tmp_path, key, values, follows):
    case = corner(definitions__r=0.55, initial__expression="hypot(x, y) < r")
    table = swept(case, key, values, tmp_path / "sweep")
    alone = settled(case.updated({key: values[1]}), tmp_path / "alone")
    row = fe_nlac.shape(alone).columns
    ours = "energy", "stable", "eigenvalue", "saddles", "folder", "error"
    assert list(table.columns) == [key, *[*row][:-6], *ours, *[*row][-6:]]
    for name in "volume", "area", "pressure", "ymin.wetted", "ymin.force_y":
        assert table[name][1] == pytest.approx(row[name][-1], rel=1e-5, abs=1e-9)
    assert table["energy"][1] == pytest.approx(last(alone)["energy"], rel=1e-10)
    origin = fe_nlac.load(tmp_path / "sweep/value_001").info["started_from"]
    assert origin == ("value_000" if follows else None)
    assert len(fe_nlac.plot_curves(tmp_path / "sweep").axes) > 1


def test_a_larger_box_leaves_a_drop_as_it_is(tmp_path):
    """At this pressure, a drop of twice the height would flood the box."""
    case = corner(
        model={"tension": 1.0, "width": 0.03, "constraint": "none", "pressure": 1.8},
        domain__cells=[44, 90],
        boundary={"ymax": {"value": "0.5 + 0.5 * tanh((0.5 - x) / (2 * width))"}},
        initial__expression=0,
    )
    table = swept(case, "domain.size[1]", [0.9, 2.2, 0.9], tmp_path)
    assert table["volume"] == pytest.approx([table["volume"][0]] * 3, rel=0.03)
    assert table["volume"][0] < 0.2


def test_keys_reach_into_lists_and_quoted_names(tmp_path):
    table = swept(CORNER, "initial.drops[0].radius", [0.3, 0.45], tmp_path / "radii")
    assert table["volume"] == pytest.approx(np.pi / 4 * np.array([0.3, 0.45]) ** 2, rel=0.02)
    case = corner(boundary={"wall 1.a": {}}).updated({'boundary."wall 1.a".contact_angle': 30})
    assert case.boundary["wall 1.a"].contact_angle == 30
    table = swept(CORNER, 'Boundary."ymin".contact_angle', [90], tmp_path / "angles")
    assert table["ymin.angle"] == pytest.approx(table["boundary.ymin.contact_angle"], abs=0.5)
    with pytest.warns(fe_nlac.CaseWarning, match="does not change an equilibrium"):
        swept(CORNER, "model.mobility", [2], tmp_path / "mobilities")


@pytest.mark.filterwarnings("ignore:At rest, a drop has reached")
def test_a_mended_value_renews_those_after_it(tmp_path):
    volumes, hasty = [0.24, 0.5, 0.25], corner(solver__max_steps=14)
    assert [*map(bool, swept(hasty, "model.volume", volumes, tmp_path)["error"])] == [0, 1, 0]
    with pytest.raises(fe_nlac.InputError, match="has fewer"):
        swept(CORNER, "model.volume", volumes[:2], tmp_path, resume=True)
    with pytest.raises(fe_nlac.InputError, match="holds a sweep"):
        settled(CORNER, tmp_path, overwrite=True)
    assert not any(swept(CORNER, "model.volume", volumes, tmp_path, resume=True)["error"])
    assert fe_nlac.load(tmp_path / "value_002").info["started_from"] == "value_001"


def test_a_case_with_a_time_is_run(tmp_path):
    case = corner(time={"end": 0.02, "step": 0.002}, space__backend="fd")
    table = swept(case, "Time.End", [0.01, 0.02], tmp_path / "sweep")
    alone = fe_nlac.run(case, tmp_path / "alone", quiet=True)
    assert table["time"].tolist() == table["time.end"].tolist() == [0.01, 0.02]
    assert table["energy"][1] == last(alone)["energy"]
    assert "stable" not in table.columns


def test_a_value_that_fails_is_a_row_that_says_why(tmp_path):
    file = write_case(tmp_path / "drop.toml", CORNER)
    over = 'model.volume=[7, 0.2, -1, "=1+", 0.21]'
    done = call("sweep", file, "--over", over, cwd=tmp_path, ranks=2)
    assert (done.returncode, done.stderr.count("3 of 5 values failed")) == (0, 1), done.stderr
    rows = rows_of(out := tmp_path / "runs/drop_sweep")
    assert [row["model.volume"] for row in rows] == ["7", "0.2", "-1", "'=1+", "0.21"]
    assert [bool(row["pressure"]) for row in rows] == [False, True, False, False, True]
    assert ["cannot hold" in rows[0]["error"], "greater than 0" in rows[2]["error"]] == [True] * 2
    assert fe_nlac.load(out / rows[4]["folder"]).info["started_from"] == rows[1]["folder"]
    assert call("plot", out).returncode == 0
    assert sorted(path.name for path in out.glob("*.png")) == ["curves.png", "snapshots.png"]
    assert_refused(call("shape", out), "holds a sweep", "value_000")


def test_a_value_that_does_not_converge_has_no_figures(tmp_path):
    table = swept(CORNER, "solver.max_steps", [1, 100], tmp_path)
    assert "No equilibrium" in table["error"][0]
    assert np.isnan(table["pressure"]).tolist() == [True, False]
    with pytest.raises(fe_nlac.RunError, match="Every value has failed"):
        swept(CORNER, "solver.max_steps", [1], tmp_path, overwrite=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["sweep.csv", "value_000"]


@pytest.mark.parametrize(
    ("key", "values", "phrase"),
    [
        ("model.volume", [], "empty"),
        ("model.volume", 0.2, "a key and a list"),
        ("model.volum", [0.2], "Did you mean model.volume"),
        ("definitions.radius", [0.2], "would change nothing"),
        ("domain.size[2]", [0.2], "no entry of a list"),
        ("boundary.floor.contact_angle", [50, 60], "not a boundary"),
        ("model.pressure", [0, "t"], "depends on t"),
        ("model.source", [1], "model.source does not work"),
    ],
)
def test_bad_input_leaves_an_earlier_sweep_alone(tmp_path, key, values, phrase):
    (tmp_path / "sweep.csv").write_text("earlier")
    with pytest.raises(fe_nlac.InputError, match=phrase):
        swept(CORNER, key, values, tmp_path, overwrite=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize("over", ["model.volume", "model.volume=0.2", "model.volume=[0,2"])
def test_the_command_wants_a_list(tmp_path, over):
    file = write_case(tmp_path / "drop.toml", CORNER)
    assert_refused(call("sweep", file, "--over", over, cwd=tmp_path), "square brackets")


def test_a_stopped_sweep_keeps_its_values_and_goes_on(tmp_path):
    volumes, out = [0.2, 0.22, 0.24], tmp_path / "chain"
    whole = swept(CORNER, "model.volume", volumes, tmp_path / "whole")
    swept(CORNER, "model.volume", volumes[:1], out)
    first = (out / "value_000/run.json").read_bytes()
    with pytest.raises(fe_nlac.InputError, match="--resume"):
        swept(CORNER, "model.volume", volumes, out)
    with pytest.raises(fe_nlac.StoppedError):
        swept(CORNER, "model.volume", volumes, out, resume=True, wall_time=1e-6)
    assert len(rows_of(out)) == 1
    with pytest.raises(fe_nlac.InputError, match=r"model\.volume was 0\.22"):
        swept(CORNER, "model.volume", [0.2, 0.3], out, resume=True)
    chain = swept(CORNER, "model.volume", volumes, out, resume=True)
    assert chain["pressure"] == pytest.approx(whole["pressure"], rel=1e-6)
    assert (out / "value_000/run.json").read_bytes() == first


def test_shapes_in_3d_get_panels(tmp_path):
    box = {"size": [1, 1, 1], "cells": [14] * 3}
    start = [{"center": [0, 0, 0], "radius": 0.7}]
    case = corner(domain=box, model__width=0.072, initial__drops=start, boundary={})
    swept(case, "model.volume", [0.18, 0.2], tmp_path)
    titles = [axes.get_title() for axes in fe_nlac.plot_snapshots(tmp_path).axes]
    assert titles == ["volume = 0.18", "volume = 0.2"]


def test_the_largest_pendant_drop_is_that_of_young_and_laplace():
    exact, shares = young_laplace.largest_pendant(1.0), np.array([0.6, 0.9, 0.98, 1.02])
    assert largest_pendant(pendant(1.0, 0.02), exact * shares) == 0.98 * exact
