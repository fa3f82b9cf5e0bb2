"""`shape`, `sweep` and `converge --in width` with several phases, against circular arcs."""

import csv

import arcs
import numpy as np
import pytest
from common import call, write_case
from mixtures import FOAM, PAIR

import fe_nlac
from fe_nlac.studies.sharp_limit import by_quantity

TENSIONS = 0.6, 1, 0.8


def by_phase(table, name):
    return {n: column[table["phase"] == name] for n, column in table.columns.items()}


@pytest.mark.parametrize("case", [PAIR, FOAM], ids=["named", "cells"])
def test_shape_has_a_row_for_each_phase_that_agrees_with_drops(tmp_path, case):
    result = fe_nlac.run(case, tmp_path, quiet=True)
    table, drops = (measure(result, times=["last"]) for measure in (fe_nlac.shape, fe_nlac.drops))
    assert list(table["phase"]) == list(case.phases or range(6))
    assert list(table.columns)[-1] == "phase"
    assert table["volume"].sum() == pytest.approx(1.3 * 0.9, rel=1e-12)
    for row, phase in enumerate(table["phase"]):
        own = by_phase(drops, phase)
        assert table["drops"][row] == own["drop"].size
        assert table["area"][row] == pytest.approx(own["area"].sum(), rel=1e-9)
        assert table["pressure"][row] == own["pressure"][0]
    if case.phases:
        assert table["ymin.wetted"].sum() == pytest.approx(1.3, rel=1e-6)


@pytest.mark.parametrize("axisymmetric", [False, True])
def test_the_floor_bears_the_weight_of_a_compound_drop(tmp_path, axisymmetric):
    """A core within a shell, and each meets the floor. The left side is a mirror, or the axis."""
    case = fe_nlac.Case(
        model={"tension": 1.0, "width": 0.01, "gravity": [0, -1.0]},
        domain={
            "size": [1.2, 0.8],
            "cells": [84, 56],
            "cell": "quadrilateral",
            "axisymmetric": axisymmetric,
        },
        boundary={"ymin": {"contact_angle": {"core": 50, "shell": 70}}},
        phases={
            "core": {"drops": [{"center": [0, 0], "radius": 0.3}], "density": 5.0},
            "shell": {"drops": [{"center": [0, 0], "radius": 0.7}], "density": 3.0},
            "air": {"density": 1.0},
        },
        tensions={"core": {"shell": 0.7}},
        space={"degree": 1 if axisymmetric else 2},
    )
    if axisymmetric:
        case = case.updated({"domain.cells": [168, 112]})
    table = fe_nlac.shape(fe_nlac.settle(case, tmp_path, quiet=True), times=["last"])
    # The core's floor bears its own pressure, and half the pull of the line that it shares.
    inner = np.arccos((np.cos(np.radians(50)) - np.cos(np.radians(70))) / 0.7)
    base, pressure = table["xmax"][0], table["pressure"][0]
    area, line = (np.pi * base**2, 2 * np.pi * base) if axisymmetric else (base, 1.0)
    assert table["ymin.force_y"][0] == pytest.approx(
        0.35 * line * np.sin(inner) - pressure * area, rel=0.02
    )
    assert table["ymin.force_y"].sum() == pytest.approx(-table["volume"] @ [4, 2, 0], rel=0.02)
    assert table["ymin.force_y"][2] == 0
    assert table["ymin.angle"][[0, 2]] == pytest.approx([np.degrees(inner), 110], abs=1.5)


def test_a_lens_is_swept_over_its_volume(tmp_path):
    case, out = (
        write_case(tmp_path / "a.toml", arcs.case_of(TENSIONS, (1.0,), 0.025, 1.7)),
        tmp_path / "out",
    )
    done = call("sweep", case, "--over", "phases.a.volume=[0.3, 9, 0.4, 0.55]", "--out", out)
    assert done.returncode == 0
    assert "1 of 4 values failed:\n  phases.a.volume = 9:" in done.stderr
    rows = list(csv.DictReader((out / "sweep.csv").read_text().splitlines()))
    assert [row["phase"] for row in rows] == ["a", "b", "air", "", *["a", "b", "air"] * 2]
    for row in (row for row in rows if row["phase"] == "a"):
        volume = float(row["phases.a.volume"])
        assert (float(row["volume"]), row["stable"]) == (pytest.approx(volume, rel=1e-10), "1.0")
        assert float(row["pressure"]) == pytest.approx(
            arcs.lens(TENSIONS, 2 * volume).pressures[0], rel=0.01
        )
    assert fe_nlac.load(out / "value_003").info["started_from"] == "value_002"
    assert [text.get_text() for text in fe_nlac.plot_curves(out).legends[0].get_texts()][:3] == [
        "a",
        "b",
        "air",
    ]
    outlines = [lines.get_segments() for lines in fe_nlac.plot_snapshots(out).axes[0].collections]
    assert [len(films) for films in outlines] == [3, 3, 3]
    assert sum(len(film) - 1 for films in outlines for film in films) > 300


def test_a_swept_wall_stretches_a_bridge_that_keeps_its_volume(tmp_path):
    case = fe_nlac.Case(
        model={"tension": 1.0, "width": 0.02},
        domain={"size": [1.0, 0.4], "cells": [70, 36], "cell": "quadrilateral"},
        boundary={"ymin": {"contact_angle": 60}, "ymax": {"contact_angle": 60}},
        phases={"water": {"expression": "x < 0.5"}, "air": {}},
    ).updated({"phases.water.volume": 0.2})
    table = by_phase(
        fe_nlac.sweep(case, "domain.size[1]", [0.4, 0.5], tmp_path, quiet=True), "water"
    )
    assert table["volume"] == pytest.approx(0.2, rel=1e-10)
    assert table["pressure"] == pytest.approx([-1 / 0.4, -1 / 0.5], rel=0.01)


@pytest.mark.slow
def test_a_double_bubble_extrapolates_to_its_arcs(tmp_path):
    tensions, volumes = (1, 0.7, 0.5), (1.0, 0.5)
    case = arcs.case_of(tensions, volumes, 0.032, 1.6).updated({"solver.residual": 1e-4})
    table = fe_nlac.converge(case, "width", tmp_path)
    limits = table["width"] == 0
    assert list(table["phase"][limits]) == ["a", "b", "air"]
    assert table["pressure"][limits][:2] == pytest.approx(
        arcs.double_bubble(tensions, volumes).pressures, rel=0.002
    )
    assert "b: pressure" in str(by_quantity(table))
    fe_nlac.plot_convergence(table).canvas.draw()


def test_an_angle_is_fitted_to_its_own_film_beside_a_junction(tmp_path):
    """The oil's outline has a kink about ten widths from each of its contact lines."""
    case = fe_nlac.Case(
        model={"tension": 1.0, "width": 0.03},
        domain={"size": [2.0, 1.0], "cells": [96, 48]},
        boundary={"ymin": {"contact_angle": {"oil": 60}}},
        phases={
            "oil": {"drops": [{"center": [0.0, 0.0], "radius": 0.6}], "volume": 0.3},
            "gas": {"drops": [{"center": [0.85, 0.0], "radius": 0.3}]},
            "water": {},
        },
    )
    table = fe_nlac.shape(fe_nlac.settle(case, tmp_path, quiet=True), times=["last"])
    assert table["ymin.angle"][0] == pytest.approx(60, abs=2)
