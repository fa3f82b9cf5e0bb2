"""Steps chosen by `time.tolerance`, relaxation, and steady states."""

import warnings

import numpy as np
import pytest
import tolerances
from common import (
    EVERYTHING,
    SPACES,
    both_backends,
    both_methods,
    call,
    in_pairs,
    lopsided,
    simulate,
    values,
    write_case,
)
from tolerances import BASE, CASES

import fe_nlac
from fe_nlac.running.time_driver import TimeDriver

ADAPTIVE = {"time": {"end": 6.0, "tolerance": 1e-3}, "output__times": [0.37, 2.0]}


def gaps(history):
    scale = np.maximum(abs(history["energy"]), abs(history["energy"][0]) / 5)
    return abs(history["modified_energy"] - history["energy"]) / scale


def defect(history):
    """Of the energy law, once what relaxation and damping did is taken out."""
    energy = history["modified_energy"]
    owed = history["source_work"] - history["dissipation"] + history["adjustment"]
    return abs(np.diff(energy) - owed[1:]).max() / abs(energy).max()


@pytest.mark.parametrize(("backend", "method"), [("fem", "sav"), ("fd", "eq")])
@pytest.mark.parametrize("name", ["merging", "vanishing", "wetting"])
@pytest.mark.sampled(3)
def test_each_snapshot_is_within_two_tolerances(name, backend, method):
    case = BASE.updated(CASES[name] | {"space.backend": backend, "scheme.method": method})
    ratios, steps = np.transpose(tolerances.worst_errors(case))
    assert ratios.max() < 2
    # Nor are steps wasted, and the error falls nearly as their cube.
    assert steps[0] < 100 and steps[2] < 2.5 * steps[1]


@in_pairs(method=["eq", "sav"], constraint=["none", "penalty", "lagrange"], space=SPACES)
def test_the_invariants_hold_at_every_step(method, constraint, space):
    _, history = simulate(lopsided(method, constraint, space, **ADAPTIVE))
    assert np.diff(history["modified_energy"]).max() <= 1e-14
    assert defect(history) < 1e-12
    assert gaps(history).max() < 1e-3
    if constraint == "lagrange":
        assert np.ptp(history["volume"]) < 1e-13
    assert {0.37, 2.0, 6.0} <= set(history["time"])
    for stop in np.searchsorted(history["time"], [0.37, 2.0, 6.0]):
        assert history["dt"][stop] > 0.49 * history["dt"][stop - 1]


@both_methods
@pytest.mark.parametrize("space", SPACES)
@pytest.mark.sampled(3)
def test_all_features_at_once(method, space):
    case = lopsided(method, space=space, time__end=1, time__step=1e-3, **EVERYTHING)
    phi, history = simulate(case.updated({"time.tolerance": 1e-3}))
    assert np.sqrt(np.mean((values(phi) - values(simulate(case)[0])) ** 2)) < 3e-3
    assert defect(history) < 1e-11
    assert np.ptp(history["volume"]) < 1e-13


@both_backends
@pytest.mark.parametrize("name", ["merging", "vanishing", "wetting"])
@pytest.mark.parametrize("tolerance", [1e-2, 1e-3])
def test_the_two_energies_stay_together(space, name, tolerance):
    changes = {"space.backend": "fd" if space == "fd" else "fem", "time.tolerance": tolerance}
    assert gaps(simulate(BASE.updated(CASES[name] | changes))[1]).max() < 1e-3


@both_methods
@both_backends
def test_without_relaxation_the_identity_holds_as_it_is(method, space):
    _, history = simulate(lopsided(method, space=space, scheme__relax=False, **ADAPTIVE))
    undamped = history["adjustment"][1:] == 0
    assert undamped.mean() > 0.8
    left = np.diff(history["modified_energy"]) + history["dissipation"][1:]
    assert abs(left[undamped]).max() < 1e-14
    assert left.max() < 1e-14


@both_methods
@both_backends
def test_fixed_steps_warn_once_of_a_gap_unless_relaxation_closes_it(method, space):
    case = lopsided(method, space=space, time__step=0.3, time__end=6)
    with pytest.warns(fe_nlac.CaseWarning, match="parted.*time.tolerance") as caught:
        _, plain = simulate(case)
    assert len(caught) == 1
    with warnings.catch_warnings(action="error"):
        _, relaxed = simulate(case.updated({"scheme.relax": True}))
        simulate(lopsided(method, space=space))
    assert gaps(relaxed)[-1] < 1e-3 < 1e-2 < gaps(plain)[-1]
    assert np.diff(relaxed["modified_energy"]).max() <= 1e-14
    assert defect(relaxed) < 1e-12


@both_methods
@both_backends
def test_the_steps_do_not_depend_on_the_units(method, space):
    def run(length, density, time):
        model = {"gamma1": 0.03 * density * length**2, "gamma2": 2.5 * density}
        changes = {
            "model": model | {"mobility": 0.7 / (density * time)},
            "domain__size": [1.3 * length, 0.9 * length],
            "initial": {
                "drops": [{"center": [0.4 * length, 0.2 * length], "radius": 0.3 * length}]
            },
            "boundary": {"ymin": {"contact_angle": 70}, "xmin": {}},
            "time": {"end": 900 * time, "tolerance": 1e-3, "steady": 1e-4},
        }
        return simulate(lopsided(method, space=space, **changes))

    (phi, plain), (twin, scaled) = run(1, 1, 1), run(1e-6, 1e7, 1e-9)
    assert plain["time"][-1] < 900
    assert scaled["dt"] == pytest.approx(1e-9 * plain["dt"], rel=1e-9, abs=0)
    assert abs(values(phi) - values(twin)).max() < 1e-7


@both_methods
@pytest.mark.parametrize("space", SPACES)
def test_a_rejected_step_leaves_no_trace(method, space):
    case = lopsided(method, space=space, time={"end": 1, "tolerance": 1e-3}, **EVERYTHING)
    phi, history = simulate(case)
    with TimeDriver.start(case) as disturbed:
        disturbed.attach(lambda: disturbed.stepper.attempt(0.7, disturbed.diagnostics.time + 0.7))
        assert disturbed.run() == tuple(column[-1] for column in history.values())
    assert np.array_equal(values(disturbed.field()), values(phi))


@both_backends
def test_a_first_step_that_is_far_too_long_is_rejected(space):
    case = lopsided(space=space, time={"end": 2, "step": 1e9, "tolerance": 1e-3})
    with TimeDriver.start(case) as loop:
        assert loop.step().dt < 0.1
        assert (loop.diagnostics.step, loop.controller.rejected > 0) == (1, True)


@both_backends
def test_a_step_that_collapses_says_why(space):
    changes = {"model__source": "1e9 * (t > 0.1234) * x", "time__tolerance": 1e-6}
    with pytest.raises(fe_nlac.RunError, match=r"t = 0\.123.*collapsed.*model\.source"):
        simulate(lopsided(space=space, **changes))


@both_backends
@pytest.mark.sampled(1)
def test_a_short_pulse_of_the_source_is_not_missed(space):
    pulse = {"initial__expression": 0, "model__source": "5 * exp(-((t - 6) / 0.05)^2)"}
    case = lopsided("sav", "none", space, time={"end": 6.5, "step": 1e-3}, **pulse)
    fine, chosen = simulate(case)[0], simulate(case.updated({"time.tolerance": 1e-3}))[0]
    assert values(fine).min() > 0.1
    assert abs(values(fine) - values(chosen)).max() < 3e-3


@both_methods
@both_backends
@pytest.mark.parametrize("tolerance", [1e-2, 1e-3])
def test_long_steps_leave_no_ringing_in_a_steady_state(method, space, tolerance):
    rough = {"initial__expression": "x < 0.65", "domain__cells": [90, 12]}
    case = lopsided(method, space=space, time={"end": 300, "tolerance": tolerance}, **rough)
    settled = simulate(case.updated({"time": {"end": 6, "step": 4e-3}}))[0]
    phi, history = simulate(case)
    assert abs(values(phi) - values(settled)).max() < tolerance
    assert history["step"][-1] < 1500


@both_backends
@pytest.mark.parametrize("steps", [{"tolerance": 1e-3}, {"step": 0.02}])
def test_a_steady_run_stops_where_a_long_one_ends(space, steps):
    case = lopsided(space=space, time={"end": 1e4, "steady": 1e-6, **steps}, scheme__relax=True)
    phi, history = simulate(case)
    reached = history["time"][-1]
    assert reached < 500
    later, more = simulate(case.updated({"time.end": 2 * reached, "time.steady": False}))
    assert more["energy"][-1] == pytest.approx(history["energy"][-1], rel=1e-5)
    assert abs(values(later) - values(phi)).max() < 1e-2


@both_backends
@pytest.mark.parametrize("start", ["0.5 + 1e-7 * cos(u)", "0.25 + 1e-7 * cos(u) + cos(2 * v) / 99"])
def test_an_unstable_start_is_not_taken_for_steady(space, start):
    time = {"end": 1e4, "tolerance": 1e-3, "steady": 1e-4}
    _, history = simulate(lopsided(space=space, initial__expression=start, time=time))
    assert history["phi_max"][-1] > 0.8


@both_backends
@pytest.mark.sampled(1)
def test_a_faint_wave_that_grows_is_followed_to_the_tolerance(space):
    changes = {"initial__expression": "0.5 + 1e-11 * cos(u)", "output__every": 0.5}
    case = lopsided(space=space, time={"end": 17, "step": 2e-3}, **changes)
    assert max(ratio for ratio, _ in tolerances.worst_errors(case)) < 2


def test_steady_is_refused_with_a_source_that_may_act_later():
    with pytest.raises(fe_nlac.InputError, match=r"time\.steady.*model\.source"):
        lopsided(model__source="t > 30", time__steady=1e-4)


def test_the_command_says_that_a_run_has_settled_and_its_case_runs_again(tmp_path):
    case = lopsided(space="fd", time={"end": 1e4, "tolerance": 1e-3, "steady": 1e-4})
    done = call("run", write_case(tmp_path / "a.toml", case), "--out", tmp_path / "a")
    assert done.returncode == 0 and "reached a steady state" in done.stderr
    result = fe_nlac.load(tmp_path / "a")
    assert result.status == "finished" and "time.steady" in result.info["reason"]
    assert result.times == [0, result.diagnostics["time"][-1]]
    again = fe_nlac.run(fe_nlac.read_case(tmp_path / "a/case.toml"), tmp_path / "b", quiet=True)
    assert np.array_equal(again.diagnostics["adjustment"], result.diagnostics["adjustment"])


def test_converge_refuses_a_tolerance_by_name(tmp_path):
    with pytest.raises(fe_nlac.InputError, match=r"time\.tolerance"):
        fe_nlac.converge(lopsided(**ADAPTIVE), "time", tmp_path)
