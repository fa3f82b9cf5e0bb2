"""Tension and width, γ₁ and γ₂, other wells, and the true coefficients of a user's potential."""

import pickle

import numpy as np
import pytest
from common import simulate
from scipy import integrate, optimize

import fe_nlac
from fe_nlac.case.files import case_as_written, to_toml

FLORY = "phi * log(phi) + (1 - phi) * log(1 - phi) + 3 * phi * (1 - phi)"


def line(model, start="x < 0.45", **more):
    return fe_nlac.Case(
        model=model,
        domain={"size": [1.0], "cells": [800]},
        initial={"expression": start},
        space={"backend": "fd"},
        time={"end": 1.0, "tolerance": 1e-3},
        **more,
    )


def four(model):
    return model.gamma1, model.gamma2, model.tension, model.width


def test_either_pair_gives_all_four():
    physical, paper = fe_nlac.Model(tension=0.5, width=0.02), fe_nlac.Model(gamma1=0.06, gamma2=75)
    assert four(physical) == pytest.approx((0.06, 75, 0.5, 0.02)) == four(paper)
    assert (physical.volume_measure, paper.volume_measure) == ("phase", "phi")


def test_the_pair_that_was_given_stays_the_one(tmp_path):
    case = line({"tension": 0.5, "width": 0.02})
    assert "gamma" not in to_toml(case)
    assert case_as_written(to_toml(case), tmp_path) == case == pickle.loads(pickle.dumps(case))
    assert four(case.updated({"model.width": 0.01}).model) == pytest.approx((0.03, 150, 0.5, 0.01))
    other = case.updated({"model.gamma1": 1.0, "model.gamma2": 2.0}).model
    assert (other.width, other.volume_measure) == (0.5, "phi")
    assert fe_nlac.Case(**dict(case)) == case


def test_expressions_know_all_four():
    case = line({"tension": 0.5, "width": 0.02}, "x * width * gamma2 / tension / 3")
    with fe_nlac.Simulation(case) as simulation:
        assert simulation.diagnostics.phi_max == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    "model",
    [
        {"gamma1": 0.03, "gamma2": 37.5, "wells": [-1, 1]},
        {"gamma1": 0.03, "gamma2": 60.0, "wells": [-1, 1], "potential": "15 * (phi^2 - 1)^2"},
        {"gamma1": 0.05, "gamma2": 100.0, "potential": "9 * sin(pi * phi)^2"},
        {"tension": 0.7, "width": 0.02, "wells": [3, 1]},
        {"tension": 0.7, "width": 0.02, "potential": "sin(pi * phi)^2 * (1 + phi)"},
    ],
)
def test_a_flat_interface_has_the_tension_and_the_width_that_the_model_says(model):
    case = line(model | {"volume_measure": "phase"})
    (phi, history), model = simulate(case), case.model
    assert history["energy"][-1] == pytest.approx(model.tension, rel=1e-3)
    steepest = abs(np.diff(phi)).max() * 800 / np.ptp(model.wells)
    assert 1 / (4 * steepest) == pytest.approx(model.width, rel=3e-3)


def test_flory_and_huggins():
    def f(phi):
        return phi * np.log(phi) + (1 - phi) * np.log(1 - phi) + 3 * phi * (1 - phi)

    well = optimize.brentq(lambda p: np.log(p / (1 - p)) + 3 - 6 * p, 0.01, 0.3)
    tension = integrate.quad(lambda p: np.sqrt(2e-3 * max(0, f(p) - f(well))), well, 1 - well)[0]
    case = line({"gamma1": 1e-3, "gamma2": 0.5, "potential": FLORY}, "0.5 + 0.4 * cos(pi * x)")
    assert case.model.tension == pytest.approx(tension, rel=1e-6)
    with pytest.warns(fe_nlac.CaseWarning) as caught:
        fe_nlac.Simulation(case).close()
    wells, split = (str(warning.message) for warning in caught)
    assert f"model.wells = [{well:.5f}, {1 - well:.5f}]" in wells
    assert f"model.gamma2 = {(1 / (well * (1 - well)) - 6) / 2:.3g}" in split
    mended = case.updated({"model.wells": [0.07072, 0.92928], "model.gamma2": 4.61})
    assert mended.model.width == pytest.approx(case.model.width, rel=1e-5)
    fe_nlac.Simulation(mended).close()


@pytest.mark.parametrize(
    ("model", "phrase"),
    [
        ({"tension": 1, "width": 0.1, "gamma1": 1, "gamma2": 1}, "each pair"),
        ({"tension": 1, "gamma2": 1}, "model.tension does not go with model.gamma2"),
        ({"tension": 1}, "model.width is missing"),
        ({"gamma2": 1}, "model.gamma1 is missing"),
        ({}, "model.tension is missing.*Or give model.gamma1"),
        ({"tension": -1, "width": 0.1}, "^model.tension must be greater than 0"),
        ({"tension": 1e200, "width": 1e-200}, "out of range"),
        ({"tension": 1, "width": 0.1, "wells": [1, 1]}, "two values that differ"),
        ({"tension": 1, "width": 0.1, "wells": [1]}, "model.wells must have 2"),
        ({"tension": 1, "width": 0.1, "potential": "phi^2"}, "no two wells"),
    ],
)
def test_bad_coefficients_are_refused(model, phrase):
    with pytest.raises(fe_nlac.InputError, match=phrase):
        line(model)
