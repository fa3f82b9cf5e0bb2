"""The sharp interface in time: its laws, its order, its forms in UFL, and its speed."""

import math

import foams
import numpy as np
import pytest
from common import SHARP, SHARP_SOLID, ends_of_both_solvers, identity_defect, in_pairs, simulate
from mixtures import SHARP_PAIR

import fe_nlac
from fe_nlac.physics import sharp

FEATURES = {
    "plain": {},
    "axis": {"domain.axisymmetric": True, "initial.expression": "hypot(x, y) < 0.5"},
    "periodic": {"domain.periodic": ["x"], "boundary": {"ymin": {"contact_angle": 150}}},
    "value": {"boundary": {"ymin": {"value": "0.5 + 0.5 * tanh((0.9 - x) / (2 * width))"}}},
    "moving": {"boundary.ymin.contact_angle": "70 + 30 * sin(40 * t)"},
    "wider": {"model.width": 0.04, "space.interface": "sharp"},
}
LINE = {"domain": {"size": [1.3], "spacing": 0.05}, "boundary": {}, "model.gravity": [-0.8]}


@pytest.mark.parametrize(
    ("r", "mixing", "factor"), [(1.5, 0.0875, 0.93060), (2.0, 0.0902, 0.88346)]
)
def test_the_stencil_is_that_of_a_separate_prototype(r, mixing, factor):
    assert sharp.stencil(r) == (pytest.approx(mixing, abs=5e-5), pytest.approx(factor, abs=5e-6))


def test_on_fine_cells_it_is_the_double_well():
    phi = np.linspace(0, 1, 41)
    assert abs(np.array(sharp.SharpWell(1.0, 1e-3).excess(phi))).max() < 1e-7
    assert sharp.stencil(0.1) == pytest.approx((1 / 12, 1 - 0.1**2 / 30), abs=3e-5)


@pytest.mark.parametrize("place", [0.6, 0.613, 0.625])
@pytest.mark.parametrize("axisymmetric", [False, True])
def test_a_flat_interface_rests_anywhere_with_its_tension(place, axisymmetric):
    case = fe_nlac.Case(
        model={"tension": 0.9, "constraint": "none"},
        domain={"size": [0.2, 1.3], "spacing": 0.05, "axisymmetric": axisymmetric},
        initial={"expression": f"0.5 + 0.5 * tanh(({place} - y) / (2 * width))"},
        time={"end": 0.02, "step": 0.002},
    )
    rows = simulate(case)[1]
    assert rows["energy"] == pytest.approx(0.9 * (math.pi * 0.04 if axisymmetric else 0.2), 1e-10)
    assert np.ptp(rows["volume"]) < 1e-11


@in_pairs(method=["eq", "sav"], constraint=["none", "penalty", "lagrange", "drops"], name=FEATURES)
@pytest.mark.filterwarnings("ignore::fe_nlac.CaseWarning")
def test_the_energy_law_and_the_volume_hold(method, constraint, name):
    changes = {"scheme.method": method, "model.constraint": constraint, "time.end": 0.03}
    rows = simulate(SHARP.updated(FEATURES[name] | changes))[1]
    assert identity_defect(rows) < 1e-10
    assert np.all(rows["dissipation"][1:] > 0)
    drift = abs(rows["volume"] / rows["volume"][0] - 1).max()
    assert drift < 1e-12 if constraint in ("lagrange", "drops") else drift > 1e-5


@pytest.mark.parametrize("case", [SHARP, SHARP.updated({"scheme.method": "eq"}), SHARP_PAIR])
def test_it_is_of_second_order_in_time(case):
    steps = ({"time": {"end": 0.01, "step": 1e-4 / 2**k}} for k in range(3))
    ends = [simulate(case.updated(changes))[0].x.array for changes in steps]
    errors = np.linalg.norm(np.diff(ends, axis=0), axis=1)
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.15)


def test_adaptive_steps_meet_their_tolerance():
    exact = simulate(SHARP.updated({"time": {"end": 0.1, "step": 4e-5}}))[0].x.array
    for tolerance in 1e-2, 1e-3:
        found = simulate(SHARP.updated({"time": {"end": 0.1, "tolerance": tolerance}}))[0].x.array
        assert tolerance / 100 < np.sqrt(np.mean((found - exact) ** 2)) < tolerance


@pytest.mark.parametrize(
    "case",
    [
        SHARP.updated({"scheme.method": "eq", "boundary.all.contact_angle": 35}),
        SHARP.updated(FEATURES["axis"]),
        SHARP.updated(LINE | {"initial.expression": "x < 0.42"}),
        SHARP_SOLID,
        SHARP_PAIR,
    ],
    ids=["eq with corners", "axis", "line", "solid", "phases"],
)
@pytest.mark.filterwarnings("ignore::fe_nlac.CaseWarning")
def test_the_fast_path_is_the_form(case):
    ends = ends_of_both_solvers(case, 0.006)
    assert ends[0] == pytest.approx(ends[1], abs=1e-7 if case.phases else 1e-9)


def test_the_units_and_the_origin_do_not_matter():
    length, tension, time, x0 = 3e-6, 0.07, 1e3, 2e-5
    x, y = f"((x - {x0}) / {length})", f"(y / {length})"
    other = SHARP.updated(
        {
            "model.tension": 0.9 * tension,
            "model.interface_mobility": 0.7 * length**2 / (tension * time),
            "model.density": 1.5 * tension / length**2,
            "domain": {"size": [1.3 * length, 0.9 * length], "cells": [26, 18], "origin": [x0, 0]},
            "boundary.ymin.contact_angle": f"60 + 20 * {x}",
            "initial.expression": f"hypot(0.8 * ({x} - 0.43), {y} - 0.1) < 0.41",
            "time": {"end": 0.2 * time, "step": 0.002 * time},
        }
    )
    assert simulate(other)[0].x.array == pytest.approx(simulate(SHARP)[0].x.array, abs=1e-6)


@pytest.mark.parametrize("width", [None, 0.025])
def test_a_circle_shrinks_at_its_mobility_times_its_pressure(tmp_path, width):
    case = fe_nlac.Case(
        model={"tension": 0.9, "width": width, "interface_mobility": 0.7, "constraint": "none"},
        domain={"size": [1.0, 1.0], "spacing": 0.0125 if width else 0.025},
        initial={"drops": [{"center": [0, 0], "radius": 0.8}]},
        time={"end": 0.2, "tolerance": 1e-3},
    )
    first, last = fe_nlac.drops(fe_nlac.run(case, tmp_path, quiet=True))["volume"]
    assert 4 * (first - last) / 0.2 == pytest.approx(2 * math.pi * 0.7 * 0.9, rel=0.01)


def test_a_triple_junction_moves_as_theory_says(tmp_path):
    assert foams.junction_speed(24, tmp_path) == pytest.approx(1, abs=0.035)
