"""The linear stage of spinodal decomposition, whose growing waves are too faint to measure."""

import math
from collections.abc import Callable

import numpy as np

from fe_nlac.energy.terms import potential_of
from fe_nlac.timestepping.stepper import TimeStepper

# A field that varies by less is uniform, and stays so. One that varies by more has phases.
_UNIFORM, _SEPARATED = 1e-13, 0.8


class Spinodal:
    """The growth rate of a nearly uniform mixture, from the potential alone."""

    def __init__(self, stepper: TimeStepper) -> None:
        self._stepper, self._physics = stepper, stepper.space.physics
        self._potential = potential_of(self._physics)
        side = stepper.space.extent.side
        self._least_stiffness = self._physics.gamma1 * (math.pi / side) ** 2

    def growth_rate(self) -> float:
        """Return the longest wave's rate if f is concave over the whole range of φ, else 0."""
        (low, high), kinetics = self._stepper.span(), self._stepper.kinetics
        if not _UNIFORM <= high - low < _SEPARATED:
            return 0.0
        phi = np.linspace(low - 1e-5, high + 1e-5, 9)
        with np.errstate(all="ignore"):
            slopes = self._potential.nonlinear(phi)[1]
            bends = np.diff(slopes) / (phi[1] - phi[0]) + 2 * self._physics.gamma2
        if not bends.max() < 0:
            return 0.0
        return max(0.0, float(-bends.min() - self._least_stiffness) * kinetics.greatest)

    def error(self, in_speed: Callable[[float], float]) -> float:
        """Return the error left in the pattern, if steps err by `in_speed(rate)` per e-fold."""
        if not (rate := self.growth_rate()):
            return 0.0
        stepper = self._stepper
        needed = -math.log(np.ptp(stepper.span()))
        allowed = rate * stepper.time.end
        folds, height = max(1.0, min(needed, allowed)), math.exp(min(0.0, allowed - needed))
        return 0.5 * height * folds * in_speed(rate)
