"""The snapshot times, and fixed steps that land exactly on them."""

import bisect
import math
from decimal import Decimal

from fe_nlac.case.sections import Output, Time

# Relative differences below this are round-off, and not what the user meant.
_SLACK = 1e-9


def snapshot_times(time: Time, output: Output) -> list[float]:
    """Return the times of the snapshots, from 0 to the end, without near duplicates."""
    asked = sorted(output.times or ())
    if output.every is not None:
        # In decimal, so that three times 0.1 is 0.3.
        every = Decimal(repr(output.every))
        asked = [float(k * every) for k in range(1, math.ceil(time.end / output.every))]
    times = [0.0]
    for moment in asked:
        gap = max(_SLACK * min(time.step or moment, time.end), 1e-13 * moment)
        if times[-1] + gap < moment < time.end - gap:
            times.append(moment)
    return [*times, time.end]


def same_time(one: float, other: float) -> bool:
    """Tell whether two times differ only by round-off, which would leave a sliver of a step."""
    return math.isclose(one, other, rel_tol=1e-13)


class Schedule:
    """The times at which a step must end. A run that is resumed has reached `since`."""

    def __init__(self, time: Time, output: Output, since: float = 0.0) -> None:
        *stops, end = snapshot_times(time, output)
        self.stops = [*(since if same_time(stop, since) else stop for stop in stops), end]

    def is_stop(self, time: float) -> bool:
        return self.stops[bisect.bisect_left(self.stops, time)] == time

    def next_stop(self, time: float) -> float:
        return self.stops[bisect.bisect_right(self.stops, time)]


class FixedSchedule(Schedule):
    """Divides each span between snapshots into equal steps, no longer than the case's step.

    Equal steps leave no sliver before a snapshot. Times are computed from the span's start,
    never added up.
    """

    def __init__(self, time: Time, output: Output, since: float = 0.0) -> None:
        assert time.step is not None
        super().__init__(time, output, since)
        self._step, self._ends = time.step, list(self.stops)
        if since < time.end:
            dt, reached = self.after(since)
            # With another step or end than before, what is left of the span is divided anew.
            if not same_time(since + dt, reached) and not self.is_stop(since):
                bisect.insort(self._ends, since)

    @property
    def steps(self) -> int:
        return sum(self._count(b - a) for a, b in zip(self.stops, self.stops[1:], strict=False))

    def after(self, time: float) -> tuple[float, float]:
        """Return the length of the step that starts at `time`, and the time at which it ends."""
        index = bisect.bisect_right(self._ends, time)
        start, stop = self._ends[index - 1 : index + 1]
        count = self._count(stop - start)
        dt = (stop - start) / count
        taken = round((time - start) / dt) + 1
        reached = stop if taken == count else start + taken * dt
        return (self._step if math.isclose(dt, self._step, rel_tol=1e-12) else dt), reached

    def _count(self, span: float) -> int:
        return max(1, math.ceil(span / self._step * (1 - 1e-13) - _SLACK))
