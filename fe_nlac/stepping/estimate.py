"""How much a step adds to the snapshots' errors. docs/steps.md gives the reasoning.

The constants were fitted to merging, vanishing, ripening, wetting and separating phases, so that
the worst snapshot's error is near the tolerance. benchmarks/tolerances.py measures that.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from fe_nlac.runtime.compiled import Array, kernel
from fe_nlac.scheme.stepper import Stepper
from fe_nlac.stepping.spinodal import Spinodal

# The error across a profile, over the change in d from one step to the next.
_DISTORTION = 6.7
# The lag of an extrapolated slope, over Mγ₂Δt times the relative change in speed.
_INERTIA = 2.0
# What an error in the speed is multiplied by, over the way that φ has ahead of it.
_SLOWING, _HASTENING = 0.5, 3.0
_LEAST_REACH, _MOST_REACH = 0.01, 4.0
# A change below this is not measured relatively, and one below the second is round-off.
_FAINT, _NOTHING = 1e-9, 1e-13


@dataclass(frozen=True)
class Path:
    """The last fields, and the steps between them, latest first."""

    fields: tuple[Array, ...]
    lengths: tuple[float, ...] = ()
    trend: float | None = None
    """The rate at which the logarithm of φ's speed grows, averaged over a few steps."""


class Estimate(NamedTuple):
    error: float
    """Over the tolerance. It goes as Δt²."""
    rings: bool
    trend: float


class Estimator:
    def __init__(self, stepper: Stepper, tolerance: float) -> None:
        self._stepper, self._tolerance, self._shares = stepper, tolerance, stepper.space.shares()
        self._unit, self._spinodal = stepper.flow.relaxation_time, Spinodal(stepper)

    def of(self, path: Path, time: float) -> Estimate:
        """For the latest of a path's two or three steps, which ends at `time`."""
        dt, before, *_ = path.lengths
        factors = 1.0, dt / before, dt / path.lengths[-1]
        sums = _differences(factors, (*path.fields, path.fields[-1])[:4], self._shares)
        *squares, overlap = self._stepper.ranks.sum(sums).tolist()
        size, earlier, bend, last_bend = map(math.sqrt, squares)
        rings = len(path.lengths) > 2 and overlap < -0.3 * bend * last_bend and size > _NOTHING

        stretch = 2 * dt / (dt + before)
        growth = stretch * math.log((size + _FAINT) / (earlier + _FAINT))
        trend = growth / dt if path.trend is None else 0.75 * path.trend + 0.25 * growth / dt
        of_speed = (stretch * bend / (size + _FAINT)) ** 2
        of_speed += _INERTIA * dt / self._unit * abs(growth)
        errors = [_DISTORTION * stretch * bend, self._spinodal.error(dt)]
        errors.append(_DISTORTION * self._stepper.flow.source_defect(time - dt, dt))
        if size > _NOTHING:
            errors.append(of_speed * self._reach(size / dt, trend, time))
        return Estimate(max(errors) / self._tolerance, rings, trend)

    def _reach(self, speed: float, trend: float, time: float) -> float:
        """The error in a snapshot that a relative error of 1 in the speed may come to."""
        span = self._stepper.case.time.end
        way = speed * (math.expm1(min(trend * span, 200)) / trend if trend else span)
        # Motion that slows less than t^-0.3 does may end in a collapse, which magnifies a delay.
        hastening = min(1.0, max(0.0, 1 + trend * time / 0.3))
        reach = min(way * _SLOWING * (_HASTENING / _SLOWING) ** hastening, _MOST_REACH)
        if trend > 0:  # The nearer the collapse, the less delay can build up before it.
            reach = min(reach, 0.3 + 0.03 / (trend * self._unit))
        return float(max(reach, _LEAST_REACH * min(1.0, way / self._tolerance)))


@kernel
def _differences(
    factors: tuple[float, ...], fields: tuple[Array, ...], weights: Array
) -> tuple[float, ...]:
    """Mean squares of the last two changes and of their differences, and those two's product."""
    (k0, k1, k2), (f0, f1, f2, f3) = factors, fields
    size = earlier = bend = last_bend = overlap = 0.0
    for i in range(f0.size):
        d0, d1, d2 = k0 * (f0[i] - f1[i]), k1 * (f1[i] - f2[i]), k2 * (f2[i] - f3[i])
        size += weights[i] * d0 * d0
        earlier += weights[i] * d1 * d1
        bend += weights[i] * (d0 - d1) ** 2
        last_bend += weights[i] * (d1 - d2) ** 2
        overlap += weights[i] * (d0 - d1) * (d1 - d2)
    return size, earlier, bend, last_bend, overlap
