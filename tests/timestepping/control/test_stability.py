"""States at rest, slow instabilities, and the test that tells them apart."""

import warnings

import numpy as np
import pytest
import ufl
from common import SPACES, both_backends, both_methods, in_pairs, lopsided, simulate, values

import fe_nlac
from fe_nlac.running.time_driver import TimeDriver
from fe_nlac.timestepping.control.growth_rate import growth_rate

MODEL = {"gamma1": 0.12, "gamma2": 150.0}
ON_A_WALL = fe_nlac.Case(
    model=MODEL,
    domain={"size": [1.0, 0.6], "cells": [50, 30]},
    initial={"drops": [{"center": [0.5, 0.0], "radius": 0.25}]},
    boundary={"ymin": {"contact_angle": 60}},
    space={"backend": "fd"},
    time={"end": 1000.0, "tolerance": 1e-3},
)


def two_drops(other=0.29, end=2.0):
    """Their lower halves."""
    drops = [{"center": [0.5, 0.5], "radius": 0.3}, {"center": [1.5, 0.5], "radius": other}]
    return fe_nlac.Case(
        model=MODEL,
        domain={"size": [2.0, 0.5], "cells": [100, 25]},
        initial={"drops": drops},
        space={"backend": "fd"},
        time={"end": end, "tolerance": 1e-3},
        output={"every": 0.25},
    )


def bridge(radius, wave, **changes):
    """A cylinder between plates a unit apart, which is stable while its radius is above 1/π."""
    surface = f"{radius} * (1 + {wave} * cos(pi * y)) - x"
    case = fe_nlac.Case(
        model={"tension": 1.0, "width": 0.025},
        domain={"size": [0.6, 1.0], "cells": [30, 50], "axisymmetric": True},
        initial={"expression": f"0.5 + 0.5 * tanh(({surface}) / 0.05)"},
        time={"end": 60.0, "tolerance": 1e-2, "steady": 1e-4},
    )
    return case.updated({key.replace("__", "."): value for key, value in changes.items()})


def worst_error(result, case, folder, step=2.5e-4):
    fine = case.updated({"time.tolerance": False, "time.step": step})
    gaps = fe_nlac.compare(result, fe_nlac.run(fine, folder, quiet=True))
    return gaps["l2"].max() / np.prod(case.domain.size) ** 0.5


@in_pairs(
    method=["eq", "sav"], measure=["phi", "phase"], constraint=["penalty", "lagrange"], fem=[0, 1]
)
def test_at_rest_the_step_grows_and_stays_long(method, measure, constraint, fem):
    changes = {"scheme.method": method, "model.volume_measure": measure}
    changes |= {"space.backend": "fem", "domain.cell": "quadrilateral"} if fem else {}
    _, history = simulate(ON_A_WALL.updated(changes | {"model.constraint": constraint}))
    late = history["time"] > 10
    assert history["step"][-1] < 400 and late.sum() < 30
    assert np.all(np.diff(history["dt"][late]) > -0.3 * history["dt"][late][1:])
    assert np.ptp(history["multiplier"][late]) < 1e-5


def test_a_rest_ends_if_the_run_is_extended_beyond_what_it_allowed_for(tmp_path):
    """The drop creeps to the nearer wall, too slowly to matter in the first run."""
    case = fe_nlac.Case(
        model={"tension": 1.0, "width": 0.016},
        domain={"size": [0.6], "cells": [75]},
        initial={"drops": [{"center": [0.264], "radius": 0.1}]},
        space={"backend": "fd"},
        time={"end": 2.0, "tolerance": 1e-3},
    )
    first = fe_nlac.run(case, tmp_path / "a", quiet=True)
    assert first.diagnostics["dt"][-1] > 0.1
    rested, longer = first.snapshot("last")["phi"], case.updated({"time.end": 3e4})
    extended = fe_nlac.run(longer, tmp_path / "a", resume=True, quiet=True).snapshot("last")["phi"]
    at_once = values(simulate(longer)[0])
    assert np.std(extended - at_once) < 2e-3 < 0.5 * np.std(extended - rested)


@pytest.mark.parametrize(("other", "end"), [(0.29, 2.0), (0.299, 3.75)])
@pytest.mark.sampled(1)
def test_the_tolerance_holds_through_a_slow_instability(other, end, tmp_path):
    case = two_drops(other, end)
    result = fe_nlac.run(case, tmp_path / "run", quiet=True)
    assert fe_nlac.drops(result, times=["last"])["volume"].min() < 0.06
    assert worst_error(result, case, tmp_path / "fine") < 2e-3


def test_the_tolerance_holds_in_a_run_that_is_extended(tmp_path):
    fe_nlac.run(two_drops(end=0.5), tmp_path / "run", quiet=True)
    result = fe_nlac.run(two_drops(), tmp_path / "run", resume=True, quiet=True)
    assert worst_error(result, two_drops(), tmp_path / "fine") < 2e-3


@in_pairs(space=SPACES, constraint=["none", "penalty", "lagrange"])
def test_a_mixture_grows_at_the_rate_of_its_longest_wave(space, constraint):
    with TimeDriver.start(lopsided("sav", constraint, space, initial__expression=0.5)) as loop:
        wave = 0 if constraint == "none" else 0.03 * (np.pi / 1.3) ** 2
        # The search ends soon after it has found one, so the rate is a low estimate.
        assert 0.8 < growth_rate(loop.stepper) / (0.7 * (2.5 - wave)) < 1.001


@pytest.mark.parametrize("measure", ["phi", "phase"])
def test_two_equal_drops_trade_at_the_rate_of_theory(measure):
    case = two_drops(0.3, 0.3).updated({"model.volume_measure": measure})
    with TimeDriver.start(case) as loop:
        loop.run()
        assert growth_rate(loop.stepper) == pytest.approx(0.12 / 0.3**2, rel=0.1)


def test_an_own_energy_counts_in_the_stability():
    case = lopsided(initial__expression=0.5)
    for strength, grows in (1.0, True), (1.3, False):
        with TimeDriver.start(
            case, energy=lambda phi, k=strength: k * (phi - 0.5) ** 2 * ufl.dx
        ) as loop:
            assert bool(growth_rate(loop.stepper)) == grows


@both_methods
@pytest.mark.parametrize("wave", [0.02, 1e-5])
@pytest.mark.sampled(2)
def test_an_unstable_bridge_collapses_before_it_is_steady(method, wave):
    _, history = simulate(bridge(0.29, wave, scheme__method=method))
    assert history["time"][-1] < 60
    assert history["energy"][-1] < 0.9 * history["energy"][0]


@pytest.mark.parametrize("steps", [{"tolerance": 1e-2}, {"step": 4e-3}])
def test_a_stable_bridge_is_steady(steps):
    _, history = simulate(bridge(0.35, 0.0, time={"end": 60.0, "steady": 1e-4, **steps}))
    assert history["time"][-1] < 1
    assert history["energy"][-1] == pytest.approx(2 * np.pi * 0.35, rel=0.01)


@both_backends
def test_a_run_that_ends_on_an_unstable_state_says_so(space):
    time = {"end": 12.0, "tolerance": 1e-3, "steady": 1e-4}
    with pytest.warns(fe_nlac.CaseWarning, match="disturbance would leave.*initial.noise"):
        _, history = simulate(lopsided(space=space, initial__expression=0.5, time=time))
    assert history["time"][-1] == 12


@pytest.mark.parametrize("end", [5.0, 200.0, 1e4])
def test_two_equal_drops_are_said_to_be_unstable_at_any_end(end):
    case = two_drops(0.3).updated(
        {"time": {"end": end, "tolerance": 1e-3, "steady": 1e-4}, "output": {}}
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        _, history = simulate(case)
    has_ripened = history["energy"][-1] < 0.8 * history["energy"][0]
    assert has_ripened != any("disturbance would leave" in str(w.message) for w in caught)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3])
@pytest.mark.sampled(1)
def test_the_tolerance_holds_for_an_unstable_drop_that_is_driven_to_and_fro(tolerance, tmp_path):
    case = fe_nlac.Case(
        model={"tension": 1, "width": 0.03, "constraint": "none", "pressure": "4 + 5*sin(60*t)"},
        domain={"size": [0.5, 0.5], "cells": [20, 20]},
        initial={"drops": [{"center": [0, 0], "radius": 0.25}]},
        space={"backend": "fd"},
        time={"end": 1.0, "tolerance": tolerance},
        output={"every": 0.1},
    )
    result = fe_nlac.run(case, tmp_path / "run", quiet=True)
    assert worst_error(result, case, tmp_path / "fine", 1e-4) < 2 * tolerance


@both_backends
def test_a_drop_that_is_free_to_slide_is_steady(space):
    changes = {"domain.periodic": ["x"], "time.steady": 1e-4, "model.volume_measure": "phase"}
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", "boundary.ymin.contact_angle is not resolved")
        _, history = simulate(
            ON_A_WALL.updated(changes | {"space.backend": "fd" if space == "fd" else "fem"})
        )
    assert history["time"][-1] < 3


@pytest.mark.parametrize("quadrature", ["nodal", "gauss"])
def test_the_pressure_has_stopped_swinging_when_a_run_is_steady(quadrature):
    changes = {
        "domain": {"size": [1.5, 0.8], "cells": [75, 40]},
        "initial.drops": [{"center": [0.75, 0.0], "radius": 0.3}],
        "model.mobility": "4 * phi * (1 - phi)",
        "space": {"quadrature": quadrature},
        "time": {"end": 10.0, "tolerance": 1e-2, "steady": 1e-4},
    }
    _, history = simulate(case := ON_A_WALL.updated(changes))
    _, later = simulate(case.updated({"time": {"end": 8.0, "tolerance": 1e-3}}))
    assert history["time"][-1] < 8
    assert history["multiplier"][-3:] == pytest.approx(later["multiplier"][-1], rel=2e-3)


def test_a_run_that_is_stopped_at_any_stage_of_its_rest_goes_on_as_it_would_have(tmp_path):
    def stop_now_and_then(simulation):
        if simulation.diagnostics.step % 37 == 0 and simulation.diagnostics.step not in stops:
            stops.append(simulation.diagnostics.step)
            raise KeyboardInterrupt

    case, stops = ON_A_WALL.updated({"output.checkpoint_seconds": 1e-9}), [0]
    phi, history = simulate(case)
    for _ in range(history["step"].size // 37):
        with pytest.raises(KeyboardInterrupt):
            fe_nlac.run(case, tmp_path, resume=True, quiet=True, observers=[stop_now_and_then])
    result = fe_nlac.run(case, tmp_path, resume=True, quiet=True)
    assert result.diagnostics["dt"] == pytest.approx(history["dt"], rel=1e-9)
    assert abs(result.snapshot("last")["phi"] - values(phi)).max() < 1e-10
