"""How much a step adds to the snapshots' errors. docs/steps.md gives the reasoning.

A step misses the flow by the gap between its slope and the mean of the true ones at its ends, and
by the trapezoidal rule's error. Both are known multiples of φ's second and third differences.
What becomes of that error later can only be judged: benchmarks/tolerances.py measures how well.
"""

import math
from typing import NamedTuple

from fe_nlac.case.schema import is_axisymmetric
from fe_nlac.scheme.evolution import Stepping
from fe_nlac.scheme.slopes import Rule
from fe_nlac.stepping.motion import NOTHING, Motion
from fe_nlac.stepping.spinodal import Spinodal
from fe_nlac.stepping.state import ControlState

# In relaxation times. So long does a profile remember that it was distorted.
_MEMORY = 2.0
# The steps over which a source's errors add up.
_OF_SOURCE = 6.7
_MOST_REACH = 6.0
# With a greater error in its speed, a motion that dies down would begin to swing.
_MOST_IN_SPEED = 0.2
# φ's speed while a drop vanishes, in a cube of one width and a relaxation time, by dimension.
_COLLAPSE = {1: 1.2, 2: 1.2, 3: 4.8}


class Defect(NamedTuple):
    """The multiples of φ's second and third difference by which a step errs."""

    of_second: float
    of_third: float

    @classmethod
    def of(cls, rule: Rule, length: float) -> "Defect":
        """For a step of that many relaxation times."""
        lag = 1.5 * length  # Half of MΔt|R″|, since R″ is −3γ₂ on the interface.
        off_centre = rule.damping / (2 - 2 * rule.damping)
        return cls((1 - rule.bend) * lag + off_centre, 1 / 12 + lag)

    def in_speed(self, growth: float, turn: float) -> float:
        """The relative error of a motion's speed."""
        return self.of_second * abs(growth) + self.of_third * turn**2

    def in_growth(self, folds: float) -> float:
        """The same, for a disturbance that grows by so many e-folds in a step."""
        return self.in_speed(folds, folds)


class Estimator:
    """Its errors are over the tolerance."""

    def __init__(self, stepper: Stepping, tolerance: float) -> None:
        self._flow, self._tolerance, self._end = stepper.flow, tolerance, stepper.time.end
        self._unit, self.spinodal = stepper.flow.relaxation_time, Spinodal(stepper)
        space, (low, high) = stepper.space, stepper.space.extent.bounds
        dimension = int((high > low).sum()) + is_axisymmetric(stepper.case)
        share = space.physics.layer**dimension / space.measure
        self.collapse = _COLLAPSE[dimension] * math.sqrt(share) / self._unit
        """φ's speed while one drop vanishes in this domain."""

    def error(self, moved: Motion, rule: Rule, dt: float, time: float, past: ControlState) -> float:
        """Of a step that ends at `time`."""
        defect = Defect.of(rule, dt / self._unit)
        steps = _MEMORY * min(self._unit, time) / dt
        passing = max(
            steps * (defect.of_second * moved.second + defect.of_third * moved.third),
            _OF_SOURCE * self._flow.source_defect(time - dt, dt),
            self.spinodal.error(lambda rate: defect.in_growth(rate * dt)),
        )
        return max(passing / self._tolerance, self.delay(moved, rule, dt, past))

    def delay(self, moved: Motion, rule: Rule, dt: float, past: ControlState) -> float:
        """The part of `error` by which a motion is late for good."""
        if moved.size <= NOTHING:
            return 0.0
        defect, speed = Defect.of(rule, dt / self._unit), moved.size / dt
        greatest = speed if past.growth == 0 else max(speed, self.collapse)
        trend = past.trend or 0.0
        if self._flow.driven and past.growth != 0:  # Its trend is the drive's, and may hide that.
            trend = past.growth or 0.0
        reach = self._reach(speed, greatest, trend)
        error = defect.in_speed(moved.growth, moved.turn)
        error *= max(reach / self._tolerance, 1 / _MOST_IN_SPEED)
        if rate := past.growth:
            hidden = defect.in_growth(rate * dt) * self._reach(speed, greatest, rate)
            return max(error, hidden / self._tolerance)
        return error

    def _reach(self, speed: float, greatest: float, trend: float) -> float:
        """The error in a snapshot that a relative error of 1 in the speed may come to.

        That is the time for which the motion lasts, times the greatest speed that may follow.
        """
        folds = 1 + math.log(greatest / speed) if trend > 0 else 1.0
        lasting = self._end / max(1.0, abs(trend) * self._end / folds)
        return min(lasting * greatest, _MOST_REACH)
