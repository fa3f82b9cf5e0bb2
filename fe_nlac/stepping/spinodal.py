"""A mixture that has yet to separate. Its growing waves may be too faint to show in any measure."""

import math
from collections.abc import Callable

import numpy as np

from fe_nlac.scheme.evolution import Stepping
from fe_nlac.scheme.terms import potential_of

# A field that varies by less is uniform, and stays so. One that varies by more has phases.
_UNIFORM, _SEPARATED = 1e-13, 0.8


class Spinodal:
    def __init__(self, stepper: Stepping) -> None:
        self._stepper, self._physics = stepper, stepper.space.physics
        self._potential = potential_of(self._physics)
        side = np.ptp(stepper.space.extent.bounds, axis=0).max()
        self._least_stiffness = self._physics.gamma1 * (math.pi / side) ** 2

    def growth_rate(self) -> float:
        """Of the longest wave, if f is concave wherever the accepted φ lies, and otherwise 0."""
        (low, high), flow = self._stepper.span(), self._stepper.flow
        if not _UNIFORM <= high - low < _SEPARATED:
            return 0.0
        phi = np.linspace(low - 1e-5, high + 1e-5, 9)
        with np.errstate(all="ignore"):
            slopes = self._potential.rest(phi)[1]
            bends = np.diff(slopes) / (phi[1] - phi[0]) + 2 * self._physics.gamma2
        if not bends.max() < 0:
            return 0.0
        return max(0.0, float(-bends.min() - self._least_stiffness) * flow.mobility.greatest)

    def error(self, in_speed: Callable[[float], float]) -> float:
        """What steps leave in the pattern, if they err by `in_speed(rate)` at each e-fold."""
        if not (rate := self.growth_rate()):
            return 0.0
        stepper = self._stepper
        needed = -math.log(np.ptp(stepper.span()))
        allowed = rate * stepper.time.end
        folds, height = max(1.0, min(needed, allowed)), math.exp(min(0.0, allowed - needed))
        return 0.5 * height * folds * in_speed(rate)
