"""Steps chosen so that the snapshots meet `time.tolerance`."""

import math
from dataclasses import replace

import numpy as np

from fe_nlac.errors import RunError, StrayedError
from fe_nlac.scheme.evolution import Stepping
from fe_nlac.scheme.slopes import PAPER, Rule
from fe_nlac.scheme.terms import potential_of
from fe_nlac.stepping.estimate import Estimator
from fe_nlac.stepping.motion import Motion, motion
from fe_nlac.stepping.resting import Resting
from fe_nlac.stepping.schedule import Schedule
from fe_nlac.stepping.state import ControlState

# Errors add up over many steps, so one that is somewhat too large is not worth a retry.
_AIM, _REJECTED = 0.8, 2.5
_MOST_GROWTH, _MOST_SHRINKING = 1.5, 0.2
# Steps come from a ladder with this many rungs to a doubling, so round-off rarely changes them.
_RUNGS = 16
_MOST_TRIES = 60
_FADING = 0.9
_SHORTEST = 1e-11  # Of the time so far.
# No estimate sees a pulse in time that falls within one step.
_LEAST_STEPS_IF_DRIVEN = 100
# Backward Euler with the last slope, which damps every wave at any step.
_AT_REST = Rule(line=0.0, damping=0.5)
# In relaxation times, the longest step at which the whole parabola is stable for the double well.
_PARABOLIC = 1.4
# What a wall's R″ adds to that along the contact line, for each unit of |cos θ|.
_OF_WALLS = 2.0
_TOO_ABRUPT = (
    "φ changes too abruptly for time.tolerance. Look for a value that grows without bound in "
    "model.source or model.potential, or raise the tolerance."
)


class AdaptiveSteps:
    def __init__(self, stepper: Stepping, saved: ControlState | None = None) -> None:
        time, flow = stepper.time, stepper.flow
        assert time.tolerance is not None
        self.schedule = Schedule(time, stepper.case.output, stepper.diagnostics.time)
        self._stepper, self._estimator = stepper, Estimator(stepper, time.tolerance)
        self._resting = Resting(stepper, self._estimator, time.tolerance)
        self._longest = time.end / (_LEAST_STEPS_IF_DRIVEN if flow.driven else 1)
        self._unit = flow.relaxation_time
        self._parabolic = _PARABOLIC * self._unit / _concavity(stepper)
        self._state = saved or ControlState(0, time.step or self._unit * math.sqrt(time.tolerance))

    @property
    def rejected(self) -> int:
        return self._state.rejected

    def state(self) -> ControlState:
        return self._state

    def advance(self) -> None:
        """Take one step. Nothing changes until an attempt is accepted."""
        time, state = self._stepper.diagnostics.time, self._state
        for _ in range(_MOST_TRIES):
            stop = self.schedule.next_stop(time)
            dt, reached = _fitted(min(state.wanted, self._longest), time, stop)
            try:
                (error, moved, trend), cause = self._tried(state, dt, reached), _TOO_ABRUPT
            except StrayedError as strayed:
                error, cause = math.inf, str(strayed)
            if error <= _REJECTED:
                self._stepper.accept()
                self._state = self._after(replace(state, trend=trend), dt, error, moved)
                return
            wanted = self._rung(dt * max((_AIM / error) ** 0.4, _MOST_SHRINKING))
            state = replace(state, rejected=state.rejected + 1, wanted=wanted, rests=False)
            if wanted < _SHORTEST * time:
                break
        raise RunError(f"the step has collapsed to {dt:.3g}: {cause}")

    def _tried(self, state: ControlState, dt: float, reached: float) -> tuple[float, Motion, float]:
        """The error over the tolerance, the motion, and its trend."""
        stepper, (fields, lengths) = self._stepper, self._stepper.past()
        if is_first := not lengths:
            # It has no past to be compared with, but it has its own first half.
            stepper.attempt(dt / 2, dt / 2)
            fields, lengths = (stepper.values(attempted=True), *fields), (dt / 2,)
        rule = self._rule(dt, state.damping) if len(lengths) > 1 else PAPER
        rule = _AT_REST if state.rests else rule
        stepper.attempt(dt, reached, rule)
        fields, dt = (stepper.values(attempted=True), *fields), dt / 2 if is_first else dt
        moved = motion(fields, (dt, *lengths), stepper.shares(), stepper.ranks)
        trend = moved.growth / dt
        trend = trend if state.trend is None else 0.75 * state.trend + 0.25 * trend
        if state.rests:
            return 0.0 if self._resting.goes_on(state, moved, dt) else math.inf, moved, trend
        error = self._estimator.error(moved, rule, dt, reached, replace(state, trend=trend))
        return 4 * error if is_first else error, moved, trend

    def _after(self, state: ControlState, dt: float, error: float, moved: Motion) -> ControlState:
        # At long steps the shape swings a little. A step that followed each swing would pump it.
        error = max(error, _FADING * state.peak) if dt > 2 * self._unit else error
        # Gently, since the fields' differences also answer to a change of step.
        wanted = self._rung(dt * min((_AIM / (error + 1e-9)) ** 0.2, _MOST_GROWTH))
        while wanted > dt and not state.rests:  # The delay leaps where the rule changes.
            foreseen = moved.stretched(wanted / dt), self._rule(wanted), wanted
            if self._estimator.delay(*foreseen, state) <= 1:
                break
            wanted = self._rung(wanted * math.exp2(-1 / _RUNGS))
        peak = 0.0 if state.rests else min(error, 1.0) * (wanted / dt) ** 2
        damping = 0.5 if moved.rings and not state.damping else 0.0
        return self._resting.after(replace(state, wanted=wanted, damping=damping, peak=peak), moved)

    def _rule(self, dt: float, damping: float = 0.0) -> Rule:
        """As much of the parabola as is stable.

        Long steps are damped, or short waves would grow wherever R″ is positive.
        """
        bend = min(1.0, self._parabolic / dt) ** 0.7
        return Rule(bend=bend, damping=max(damping, 0.25 - 0.5 * self._unit / dt))

    def _rung(self, dt: float) -> float:
        return self._unit * math.exp2(round(_RUNGS * math.log2(dt / self._unit)) / _RUNGS)


def _concavity(stepper: Stepping) -> float:
    """The greatest −R″, which is what a step extrapolates, over that of the double well."""
    if stepper.is_stiff:
        return math.inf
    physics, phi = stepper.space.physics, np.linspace(0.3, 0.7, 9)
    with np.errstate(all="ignore"):
        bends = np.diff(potential_of(physics).rest(phi)[1]) / np.diff(phi)
    bulk = max(1.0, float(np.nan_to_num(-bends.min(), posinf=0.0)) / (3 * physics.gamma2))
    return bulk + _OF_WALLS * stepper.wetting()


def _fitted(wanted: float, time: float, stop: float) -> tuple[float, float]:
    """A step and its end. The last few before a stop are equal, which leaves no sliver."""
    count = math.ceil((stop - time) / wanted - 1e-6)
    if count <= 1:
        return stop - time, stop
    dt = wanted if count > 8 else (stop - time) / count
    return dt, time + dt
