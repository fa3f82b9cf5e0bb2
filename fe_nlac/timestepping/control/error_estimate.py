"""The estimate of how much a step adds to the snapshots' errors. docs/steps.md has the reasoning.

A step's local error comes from the gap between its slope and the mean of the true ones at its
ends, and from the trapezoidal rule. Both are known multiples of the second and third differences
in time. How it propagates can only be modelled: `benchmarks/tolerances.py` measures how well.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from fe_nlac.case.schema import is_axisymmetric
from fe_nlac.geometry.extent import spanned_axes
from fe_nlac.timestepping.control.spinodal import Spinodal
from fe_nlac.timestepping.control.state import ControlState
from fe_nlac.timestepping.control.time_differences import ROUND_OFF_CHANGE, TimeDifferences
from fe_nlac.timestepping.extrapolation import SlopeExtrapolation
from fe_nlac.timestepping.stepper import TimeStepper


@dataclass(frozen=True)
class ErrorModel:
    """How local errors add up. `benchmarks/constants.py` shows the effect of each."""

    profile_memory: float = 2.0
    """In relaxation times, how long a distortion of the profile lasts: three e-folds."""
    source_steps: float = 6.7
    """The steps over which a source's errors add up."""
    max_amplification: float = 6.0
    """The most by which a relative error in the speed shows in a snapshot."""
    max_speed_error: float = 0.2
    """With a greater relative error in its speed, a decaying motion would begin to oscillate."""
    collapse_speed: float = 1.2
    collapse_speed_3d: float = 4.8
    """The peak speed of φ as a drop vanishes, in a cube of one width and per relaxation time."""


MODEL = ErrorModel()


class LocalError(NamedTuple):
    """The multiples of the second and third difference in time by which a step errs."""

    of_second: float
    of_third: float

    @classmethod
    def of(cls, rule: SlopeExtrapolation, length: float) -> "LocalError":
        """Return the multiples for a step of `length` relaxation times."""
        lag = 1.5 * length  # Half of MΔt|R″|, since R″ is −3γ₂ on the interface.
        off_centre = rule.damping / (2 - 2 * rule.damping)
        return cls((1 - rule.quadratic) * lag + off_centre, 1 / 12 + lag)

    def velocity_error(self, growth: float, turn: float) -> float:
        """Return the relative error of a motion's speed."""
        return self.of_second * abs(growth) + self.of_third * turn**2

    def growth_error(self, folds: float) -> float:
        """Return the relative error in the speed of a mode that grows by `folds` e-folds a step."""
        return self.velocity_error(folds, folds)


class ErrorEstimator:
    """Estimates a step's contribution to the global error, over the tolerance."""

    def __init__(self, stepper: TimeStepper, tolerance: float) -> None:
        self._kinetics, self._tolerance, self._end = stepper.kinetics, tolerance, stepper.time.end
        self._tau, self.spinodal = stepper.kinetics.relaxation_time, Spinodal(stepper)
        space = stepper.space
        dimension = spanned_axes(space.extent.bounds).size + is_axisymmetric(stepper.case)
        peak = MODEL.collapse_speed_3d if dimension == 3 else MODEL.collapse_speed
        self.collapse_speed = (
            peak * math.sqrt(space.physics.nominal_width**dimension / space.measure) / self._tau
        )
        """The root-mean-square speed while one drop vanishes in this domain."""

    def error(
        self,
        motion: TimeDifferences,
        rule: SlopeExtrapolation,
        dt: float,
        time: float,
        past: ControlState,
    ) -> float:
        """Return the error of a step that ends at `time`: the greater of transient and `lag`."""
        local = LocalError.of(rule, dt / self._tau)
        steps = MODEL.profile_memory * min(self._tau, time) / dt
        transient = max(
            steps * (local.of_second * motion.second + local.of_third * motion.third),
            MODEL.source_steps * self._kinetics.source_error(time - dt, dt),
            self.spinodal.error(lambda rate: local.growth_error(rate * dt)),
        )
        return max(transient / self._tolerance, self.lag(motion, rule, dt, past))

    def lag(
        self, motion: TimeDifferences, rule: SlopeExtrapolation, dt: float, past: ControlState
    ) -> float:
        """Return the phase error, by which the motion stays late, over the tolerance."""
        if motion.first <= ROUND_OFF_CHANGE:
            return 0.0
        local, speed = LocalError.of(rule, dt / self._tau), motion.first / dt
        greatest = speed if past.growth == 0 else max(speed, self.collapse_speed)
        trend = past.trend or 0.0
        if self._kinetics.time_dependent and past.growth != 0:  # The forcing may hide a growth.
            trend = past.growth or 0.0
        amplification = self._amplification(speed, greatest, trend)
        error = local.velocity_error(motion.growth, motion.turn)
        error *= max(amplification / self._tolerance, 1 / MODEL.max_speed_error)
        if rate := past.growth:
            hidden = local.growth_error(rate * dt) * self._amplification(speed, greatest, rate)
            return max(error, hidden / self._tolerance)
        return error

    def _amplification(self, speed: float, greatest: float, trend: float) -> float:
        """Return the error in a snapshot that a relative error of 1 in the speed may come to.

        That is the time for which the motion lasts, times the greatest speed that may follow.
        """
        folds = 1 + math.log(greatest / speed) if trend > 0 else 1.0
        duration = self._end / max(1.0, abs(trend) * self._end / folds)
        return min(duration * greatest, MODEL.max_amplification)
