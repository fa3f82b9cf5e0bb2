"""When adaptive steps test φ's stability, and when they take it to be at rest.

A motion that dies down may hide one that grows. So its steps lengthen only once φ has been found
stable, and they lose all limits only when it cannot move far before the end.
"""

from dataclasses import replace

from fe_nlac.scheme.stepper import Stepper
from fe_nlac.stepping.estimate import Estimator
from fe_nlac.stepping.motion import FAINT, NOTHING, Motion
from fe_nlac.stepping.stability import growth_rate
from fe_nlac.stepping.state import ControlState

# In relaxation times. Until then a start is finding its profile.
_SETTLING = 5
# A step costs about as much as so many products with the Hessian.
_PRODUCTS = 4
# In tolerances: the way left below which a rest begins, and that above which it ends.
_STILL, _STIRRED = 0.2, 3.0


class Resting:
    """Collective."""

    def __init__(self, stepper: Stepper, estimator: Estimator, tolerance: float) -> None:
        self._stepper, self._estimator, self._tolerance = stepper, estimator, tolerance
        self._end, self._unit = stepper.case.time.end, stepper.flow.relaxation_time

    def after(self, state: ControlState, moved: Motion) -> ControlState:
        """With what the accepted step shows."""
        now = self._stepper.diagnostics
        if state.rests or self._stepper.flow.driven or now.time < _SETTLING * self._unit:
            return state
        if moved.size < NOTHING:
            return replace(state, rests=not self._estimator.spinodal.growth_rate())
        speed, is_dying = moved.size / now.dt, moved.size < FAINT or (state.trend or 0.0) < 0
        if state.growth is not None and speed > 2 * state.tested_speed:
            state = replace(state, growth=None, next_test=0.0)
        is_still = speed * self._end < _STILL * self._tolerance
        if state.growth == 0:
            is_due = is_still or not is_dying
        else:
            is_due = is_dying and speed < self._estimator.collapse / 3
        if is_due and now.time >= state.next_test:
            products = _PRODUCTS * (self._end - now.time) / now.dt
            if (growth := growth_rate(self._stepper, 2 / self._end, products)) is not None:
                state = replace(state, growth=growth, tested_speed=speed)
            state = replace(state, next_test=1.5 * now.time)
        return replace(state, rests=is_still and state.growth == 0)

    def goes_on(self, moved: Motion, dt: float) -> bool:
        """A step at rest understates the speed, since R′ lags behind."""
        way = moved.size * (1 / dt + 3 / self._unit) * self._end
        return way < _STIRRED * self._tolerance or moved.size < 10 * NOTHING
