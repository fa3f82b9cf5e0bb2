"""When adaptive steps test φ's stability, and when they take it to be at rest.

A motion that dies down may hide one that grows. So its steps lengthen only once φ has been found
stable, and they lose all limits only when it cannot move far before the end.
"""

from dataclasses import replace

from fe_nlac.scheme.evolution import Stepping
from fe_nlac.stepping.estimate import Estimator
from fe_nlac.stepping.motion import FAINT, NOTHING, Motion
from fe_nlac.stepping.stability import forgets, growth_rate, slow_time
from fe_nlac.stepping.state import ControlState

# A step costs about as much as so many products with the Hessian, or with an own energy.
_PRODUCTS, _OWN_PRODUCTS = 4, 0.5
_DRIVEN_TESTS = 12
# In tolerances, the longest way that φ may have left at rest.
_STILL = 0.2


class Resting:
    """Collective."""

    def __init__(self, stepper: Stepping, estimator: Estimator, tolerance: float) -> None:
        self._stepper, self._estimator, self._tolerance = stepper, estimator, tolerance
        self._end, self._unit = stepper.time.end, stepper.flow.relaxation_time
        self._products = _OWN_PRODUCTS if stepper.is_stiff else _PRODUCTS
        # The least rate that is sought: one that would show by the end, or that of drops which
        # trade their volume, since the run may be extended.
        self._least = min(2 / self._end, 8 / slow_time(stepper))

    def after(self, state: ControlState, moved: Motion) -> ControlState:
        """With what the accepted step shows."""
        now = self._stepper.diagnostics
        if state.rests or now.time < self._stepper.flow.settling_time:
            return state
        products = self._products * (self._end - now.time) / max(now.dt, self._unit / 4)
        if self._stepper.flow.driven:  # It never rests, and may lose its stability at any time.
            if now.time < state.next_test:
                return state
            pause = self._end / _DRIVEN_TESTS
            growth = forgets(self._stepper, pause / 2, products)
            return replace(state, growth=growth, next_test=now.time + pause)
        if moved.size < NOTHING:
            is_mixing = self._estimator.spinodal.growth_rate() > 0
            return replace(state, rests=not is_mixing, tested_speed=0.0)
        speed, is_dying = moved.size / now.dt, moved.size < FAINT or (state.trend or 0.0) < 0
        is_still, was_stable = speed * self._end < _STILL * self._tolerance, state.growth == 0
        if state.growth is not None and speed > 2 * state.tested_speed:
            state = replace(state, growth=None, next_test=0.0)
        if was_stable:
            is_due = is_still or state.growth is None or (state.trend or 0.0) * now.time > 1
        else:
            is_due = is_dying and speed < self._estimator.collapse / 3
        if is_due and now.time >= state.next_test:
            least = self._least if is_dying else min(self._least, (state.trend or 0.0) / 2)
            if (growth := growth_rate(self._stepper, least, products)) is not None:
                state = replace(state, growth=growth, tested_speed=speed)
            state = replace(state, next_test=1.5 * now.time)
        if is_still and state.growth == 0:
            return replace(state, rests=True, tested_speed=speed)
        return state

    def goes_on(self, state: ControlState, moved: Motion, dt: float) -> bool:
        """Near a stable state the speed only falls. But the run may have been extended."""
        is_calm = moved.size < max(3 * state.tested_speed * dt, 100 * NOTHING)
        return is_calm and state.tested_speed * self._end < _STILL * self._tolerance
