"""When the adaptive controller tests stability, and when it takes a state to be quiescent.

A decaying motion may hide a growing one. So the steps lengthen only once the state has been found
stable, and they lose all limits only when it cannot move far before the end.
"""

from dataclasses import dataclass, replace

from fe_nlac.timestepping.control.error_estimate import ErrorEstimator
from fe_nlac.timestepping.control.growth_rate import growth_rate, growth_rate_if_separated
from fe_nlac.timestepping.control.state import ControlState
from fe_nlac.timestepping.control.time_differences import (
    ROUND_OFF_CHANGE,
    SMALL_CHANGE,
    TimeDifferences,
)
from fe_nlac.timestepping.stepper import TimeStepper


@dataclass(frozen=True)
class QuiescenceParameters:
    """The budget of the stability tests. `benchmarks/constants.py` shows the effect of each."""

    products_per_step: float = 4.0
    """A step's cost in products with the Hessian. No test may cost more than it saves."""
    products_per_step_with_user_form: float = 0.5
    """A step's cost in products if there is a user's form, which each product assembles twice."""
    tests_if_forced: int = 12
    """How often a run is tested if its case depends on the time."""
    retest_factor: float = 1.5
    """The times of the tests grow by this factor, so that their count is logarithmic."""
    remaining_motion: float = 0.2
    """In tolerances, how far a quiescent state may still move before the end."""


QUIESCENCE = QuiescenceParameters()


class Quiescence:
    """Keeps the controller's knowledge of stability up to date. Collective."""

    def __init__(self, stepper: TimeStepper, estimator: ErrorEstimator, tolerance: float) -> None:
        self._stepper, self._estimator, self._end = stepper, estimator, stepper.time.end
        self._still_speed = QUIESCENCE.remaining_motion * tolerance / self._end
        self._products = QUIESCENCE.products_per_step
        if stepper.problem.energy.has_user_form:
            self._products = QUIESCENCE.products_per_step_with_user_form
        # The least rate that is sought: one that would show by the end, or that of drops which
        # trade their volume, since the run may be extended.
        self._least = min(2 / self._end, 8 / stepper.kinetics.crossing_time)

    def updated(self, state: ControlState, motion: TimeDifferences) -> ControlState:
        """Return the controller's state after an accepted step, with a test if one is due."""
        now, kinetics = self._stepper.diagnostics, self._stepper.kinetics
        if state.is_quiescent or now.time < kinetics.profile_time:
            return state
        steps_left = (self._end - now.time) / max(now.dt, kinetics.relaxation_time / 4)
        products = self._products * steps_left
        if kinetics.time_dependent:  # It is never quiescent, and may become unstable at any time.
            if now.time < state.next_test:
                return state
            pause = self._end / QUIESCENCE.tests_if_forced
            growth = growth_rate_if_separated(self._stepper, pause / 2, products)
            return replace(state, growth=growth, next_test=now.time + pause)
        if motion.first < ROUND_OFF_CHANGE:
            is_separating = self._estimator.spinodal.growth_rate() > 0
            return replace(state, is_quiescent=not is_separating, tested_speed=0.0)
        speed, trend, was_stable = motion.first / now.dt, state.trend or 0.0, state.growth == 0
        is_still, is_decaying = speed < self._still_speed, motion.first < SMALL_CHANGE or trend < 0
        if state.growth is not None and speed > 2 * state.tested_speed:
            state = replace(state, growth=None, next_test=0.0)
        if was_stable:
            is_due = is_still or state.growth is None or trend * now.time > 1
        else:
            is_due = is_decaying and speed < self._estimator.collapse_speed / 3
        if is_due and now.time >= state.next_test:
            least = self._least if is_decaying else min(self._least, trend / 2)
            if (growth := growth_rate(self._stepper, least, products)) is not None:
                state = replace(state, growth=growth, tested_speed=speed)
            state = replace(state, next_test=QUIESCENCE.retest_factor * now.time)
        if is_still and state.growth == 0:
            return replace(state, is_quiescent=True, tested_speed=speed)
        return state

    def persists(self, state: ControlState, motion: TimeDifferences, dt: float) -> bool:
        """Tell whether a state is still quiescent: no faster, and with no later end."""
        is_calm = motion.first < max(3 * state.tested_speed * dt, 100 * ROUND_OFF_CHANGE)
        return is_calm and state.tested_speed < self._still_speed
