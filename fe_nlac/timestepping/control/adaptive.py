"""The adaptive step-size controller, which keeps the snapshots within `time.tolerance`."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fe_nlac.energy.terms import potential_of
from fe_nlac.errors import DivergedError, RunError
from fe_nlac.timestepping.control.error_estimate import ErrorEstimator
from fe_nlac.timestepping.control.quiescence import Quiescence
from fe_nlac.timestepping.control.schedule import Schedule
from fe_nlac.timestepping.control.state import ControlState
from fe_nlac.timestepping.control.time_differences import TimeDifferences, time_differences
from fe_nlac.timestepping.extrapolation import BACKWARD_EULER, LINEAR, SlopeExtrapolation
from fe_nlac.timestepping.stepper import TimeStepper


@dataclass(frozen=True)
class ControllerParameters:
    """An integral controller (Hairer and Wanner, II, §IV.2), with errors in tolerances.

    `benchmarks/constants.py` shows what those without a derivation do to the steps and the error.
    """

    safety: float = 0.8
    """The error that is aimed at. The usual choice is 0.8 or 0.9."""
    reject_above: float = 2.5
    """The error above which a step is retried.

    Errors add up over many steps, so one that is slightly too large is not worth a retry.
    """
    max_factor: float = 1.5
    """The most that a step grows. A three-level scheme is stable only for moderate ratios."""
    min_factor: float = 0.2
    gain: float = 0.2
    """The exponent after an accepted step.

    It is under the usual ½ for an error of order 2, since a change of step also changes the
    differences that estimate the error.
    """
    retry_gain: float = 0.4
    trend_weight: float = 0.25
    """The last step's weight in the speed's trend, which thus averages about four steps."""
    steps_per_doubling: int = 16
    """Steps are rounded to a geometric ladder, so that round-off rarely changes one."""
    parabolic_limit: float = 1.4
    """In relaxation times, the longest step at which quadratic extrapolation is used in full."""
    wall_concavity: float = 2.0
    """What a wall's R″ adds along a contact line, per |cos θ|, over the double well's."""
    min_steps_if_forced: int = 100
    """The fewest steps if the case depends on t, since no estimate sees a pulse within one step."""
    max_attempts: int = 60
    collapsed: float = 1e-11
    """The step, as a share of the time so far, that leaves the time five digits."""


CONTROLLER = ControllerParameters()
_TOO_ABRUPT = (
    "φ changes too abruptly for time.tolerance. Look for a value that grows without bound in "
    "model.source or model.potential, or raise the tolerance."
)


class AdaptiveSteps:
    """Chooses each step's length and extrapolation, and retries those that err too much."""

    def __init__(self, stepper: TimeStepper, saved: ControlState | None = None) -> None:
        time, kinetics = stepper.time, stepper.kinetics
        assert time.tolerance is not None
        self.schedule = Schedule(time, stepper.case.output, stepper.diagnostics.time)
        self._stepper, self._estimator = stepper, ErrorEstimator(stepper, time.tolerance)
        self._quiescence = Quiescence(stepper, self._estimator, time.tolerance)
        self._longest = time.end / (
            CONTROLLER.min_steps_if_forced if kinetics.time_dependent else 1
        )
        self._tau = kinetics.relaxation_time
        self._parabolic = CONTROLLER.parabolic_limit * self._tau / _concavity(stepper)
        self._state = saved or ControlState(0, time.step or self._tau * math.sqrt(time.tolerance))

    @property
    def rejected(self) -> int:
        return self._state.rejected

    def state(self) -> ControlState:
        return self._state

    def advance(self) -> None:
        """Take one step. Nothing changes until an attempt is accepted."""
        time, state, p = self._stepper.diagnostics.time, self._state, CONTROLLER
        for _ in range(p.max_attempts):
            stop = self.schedule.next_stop(time)
            dt, reached = _fitted(min(state.next_step, self._longest), time, stop)
            try:
                (error, motion, trend), cause = self._attempt(state, dt, reached), _TOO_ABRUPT
            except DivergedError as diverged:
                error, cause = math.inf, str(diverged)
            if error <= p.reject_above:
                self._stepper.accept()
                self._state = self._accepted(replace(state, trend=trend), dt, error, motion)
                return
            shorter = self._rounded(dt * max((p.safety / error) ** p.retry_gain, p.min_factor))
            state = replace(
                state, rejected=state.rejected + 1, next_step=shorter, is_quiescent=False
            )
            if shorter < p.collapsed * time:
                break
        raise RunError(f"the step has collapsed to {dt:.3g}: {cause}")

    def _attempt(
        self, state: ControlState, dt: float, reached: float
    ) -> tuple[float, TimeDifferences, float]:
        """Return the error over the tolerance, the differences in time, and the speed's trend."""
        stepper, (fields, lengths) = self._stepper, self._stepper.past()
        if is_first := not lengths:
            # It has no past to be compared with, but it has its own first half.
            stepper.attempt(dt / 2, dt / 2)
            fields, lengths = (stepper.values(attempted=True), *fields), (dt / 2,)
        rule = self._rule(dt, state.damping) if len(lengths) > 1 else LINEAR
        rule = BACKWARD_EULER if state.is_quiescent else rule
        stepper.attempt(dt, reached, rule)
        fields, dt = (stepper.values(attempted=True), *fields), dt / 2 if is_first else dt
        weights = stepper.problem.layout.error_weights(stepper.values())
        motion = time_differences(fields, (dt, *lengths), weights, stepper.ranks)
        trend = motion.growth / dt
        if state.trend is not None:
            trend = (1 - CONTROLLER.trend_weight) * state.trend + CONTROLLER.trend_weight * trend
        if state.is_quiescent:
            return 0.0 if self._quiescence.persists(state, motion, dt) else math.inf, motion, trend
        error = self._estimator.error(motion, rule, dt, reached, replace(state, trend=trend))
        return 4 * error if is_first else error, motion, trend

    def _accepted(
        self, state: ControlState, dt: float, error: float, motion: TimeDifferences
    ) -> ControlState:
        p = CONTROLLER
        step = self._rounded(dt * min((p.safety / (error + 1e-9)) ** p.gain, p.max_factor))
        while step > dt and not state.is_quiescent:  # The lag jumps where the rule changes.
            if self._estimator.lag(motion.scaled(step / dt), self._rule(step), step, state) <= 1:
                break
            step = self._rounded(step * math.exp2(-1 / p.steps_per_doubling))
        damping = 0.5 if motion.oscillates and not state.damping else 0.0
        state = replace(state, next_step=step, damping=damping)
        return self._quiescence.updated(state, motion)

    def _rule(self, dt: float, damping: float = 0.0) -> SlopeExtrapolation:
        """Return as much quadratic extrapolation as is stable.

        Long steps are damped, or short waves would grow wherever R″ is positive.
        """
        quadratic = min(1.0, self._parabolic / dt) ** 0.7
        return SlopeExtrapolation(1.0, quadratic, max(damping, 0.25 - 0.5 * self._tau / dt))

    def _rounded(self, dt: float) -> float:
        count = CONTROLLER.steps_per_doubling
        return self._tau * math.exp2(round(count * math.log2(dt / self._tau)) / count)


def _concavity(stepper: TimeStepper) -> float:
    """Return the greatest −R″, which is what a step extrapolates, over that of the double well."""
    if (energy := stepper.problem.energy).has_user_form:
        return math.inf
    physics, phi = stepper.space.physics, np.linspace(0.3, 0.7, 9)
    with np.errstate(all="ignore"):
        second = np.diff(potential_of(physics).nonlinear(phi)[1]) / np.diff(phi)
    bulk = max(1.0, float(np.nan_to_num(-second.min(), posinf=0.0)) / (3 * physics.gamma2))
    return bulk + CONTROLLER.wall_concavity * energy.greatest_cosine()


def _fitted(wanted: float, time: float, stop: float) -> tuple[float, float]:
    """Return a step and its end. The last few before a stop are equal, which leaves no sliver."""
    count = math.ceil((stop - time) / wanted - 1e-6)
    if count <= 1:
        return stop - time, stop
    dt = wanted if count > 8 else (stop - time) / count
    return dt, time + dt
