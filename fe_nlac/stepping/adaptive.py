"""Steps chosen so that the snapshots meet `time.tolerance`."""

import math

from fe_nlac.errors import RunError, StrayedError
from fe_nlac.scheme.stepper import Stepper
from fe_nlac.stepping.estimate import Estimate, Estimator, Path
from fe_nlac.stepping.schedule import Schedule
from fe_nlac.stepping.state import ControlState

# Errors add up over many steps, so one that is somewhat too large is not worth a retry.
_AIM, _REJECTED = 0.8, 2.5
_MOST_GROWTH, _MOST_SHRINKING = 1.5, 0.2
# Steps come from a ladder with this many rungs to a doubling, so round-off rarely changes them.
_RUNGS = 16
_MOST_TRIES = 60
_SHORTEST = 1e-11  # Of the time so far.
# No estimate sees a pulse in time that falls within one step.
_LEAST_STEPS_IF_DRIVEN = 100


class AdaptiveSteps:
    def __init__(self, stepper: Stepper, saved: ControlState | None = None) -> None:
        time, flow = stepper.case.time, stepper.flow
        assert time.tolerance is not None
        self.schedule = Schedule(time, stepper.case.output, stepper.diagnostics.time)
        self._stepper, self._estimator = stepper, Estimator(stepper, time.tolerance)
        self._longest = time.end / (_LEAST_STEPS_IF_DRIVEN if flow.driven else 1)
        first = time.step or flow.relaxation_time * math.sqrt(time.tolerance)
        saved = saved or ControlState(0, first, 0.0, None, (stepper.values(),), ())
        self.rejected, self._wanted, self._damping = saved.rejected, saved.wanted, saved.damping
        self._path = Path(saved.fields, saved.lengths, saved.trend)

    def state(self) -> ControlState:
        past = self._path.trend, self._path.fields, self._path.lengths
        return ControlState(self.rejected, self._wanted, self._damping, *past)

    def advance(self) -> None:
        """Take one step. Nothing changes until an attempt is accepted."""
        time, wanted = self._stepper.diagnostics.time, self._wanted
        for tries in range(_MOST_TRIES):
            dt, reached = _fitted(min(wanted, self._longest), time, self.schedule.next_stop(time))
            try:
                path, (error, rings, trend) = self._tried(dt, reached)
                cause = (
                    "φ changes too abruptly for time.tolerance. Look for a value that grows "
                    "without bound in model.source or model.potential, or raise the tolerance."
                )
            except StrayedError as strayed:
                error, cause = math.inf, str(strayed)
            if error <= _REJECTED:
                self._stepper.accept()
                self.rejected += tries
                self._path = Path(path.fields[:3], path.lengths[:2], trend)
                # Gently, since the fields' differences also answer to a change of step.
                self._wanted = self._rung(dt * min((_AIM / (error + 1e-9)) ** 0.3, _MOST_GROWTH))
                self._damping = 0.5 if rings and not self._damping else 0.0
                return
            wanted = self._rung(dt * max(math.sqrt(_AIM / error), _MOST_SHRINKING))
            if wanted < _SHORTEST * time:
                break
        raise RunError(f"the step has collapsed to {dt:.3g}: {cause}")

    def _tried(self, dt: float, reached: float) -> tuple[Path, Estimate]:
        stepper, past, halfway = self._stepper, self._path, None
        if not past.lengths:
            # The first step has no past to be compared with, but it has its own first half.
            stepper.attempt(dt / 2, dt / 2)
            halfway = stepper.values(attempted=True)
        stepper.attempt(dt, reached, self._damping)
        new = stepper.values(attempted=True)
        path = Path((new, *past.fields), (dt, *past.lengths), past.trend)
        judged = path if halfway is None else Path((new, halfway, *past.fields), (dt / 2,) * 2)
        estimate = self._estimator.of(judged, reached)
        return path, estimate if halfway is None else estimate._replace(error=4 * estimate.error)

    def _rung(self, dt: float) -> float:
        unit = self._stepper.flow.relaxation_time
        return unit * math.exp2(round(_RUNGS * math.log2(dt / unit)) / _RUNGS)


def _fitted(wanted: float, time: float, stop: float) -> tuple[float, float]:
    """A step and its end. The last few before a stop are equal, which leaves no sliver."""
    count = math.ceil((stop - time) / wanted - 1e-6)
    if count <= 1:
        return stop - time, stop
    dt = wanted if count > 8 else (stop - time) / count
    return dt, time + dt
