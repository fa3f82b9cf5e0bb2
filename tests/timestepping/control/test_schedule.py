import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fe_nlac import Output, Time
from fe_nlac.timestepping.control.schedule import FixedSchedule, Schedule


def walk(schedule):
    steps = [(0.0, 0.0)]
    while steps[-1][1] < schedule.stops[-1]:
        steps.append(schedule.after(steps[-1][1]))
    return np.array(steps).T


def test_a_step_that_divides_the_spans_is_kept_as_it_is():
    dts, times = walk(FixedSchedule(Time(end=8, step=1e-4), Output(times=[0.08, 0.4, 2.4, 3.2])))
    assert set(dts[1:]) == {1e-4}
    assert times[[800, 4000, 24000, 32000, 80000]].tolist() == [0.08, 0.4, 2.4, 3.2, 8]


def test_regular_snapshots_have_round_times():
    assert Schedule(Time(end=0.35, step=1), Output(every=0.1)).stops == [0, 0.1, 0.2, 0.3, 0.35]


def test_times_are_sorted_and_merged():
    times = [1, 0.3, 0.1 + 0.2, 0, 0.2, 5, 1 - 1e-16]
    assert Schedule(Time(end=1, step=0.1), Output(times=times)).stops == [0, 0.2, 0.3, 1]


@given(st.floats(1e-9, 1e9), st.floats(0.003, 3), st.lists(st.floats(0.001, 0.999), max_size=6))
def test_every_snapshot_is_hit_with_no_sliver(end, step, fractions):
    asked = [round(fraction, 3) * end for fraction in fractions]
    schedule = FixedSchedule(Time(end=end, step=step * end), Output(times=asked))
    dts, times = walk(schedule)
    assert {*asked, end} <= set(times)
    assert len(times) - 1 == schedule.steps
    assert dts[1:] == pytest.approx(np.diff(times), rel=1e-9)
    assert dts.max() <= step * end * (1 + 1e-8)
    assert dts[1:].min() >= 0.499 * min(step * end, np.diff(schedule.stops).min())
