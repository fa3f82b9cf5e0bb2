"""Bounds on an expression never rule out a box in which it exceeds a level."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fe_nlac.expressions.parser import Definitions

ONE = "-{}", "not {}", "abs({})", "sqrt({})", "tanh({})", "sin({})", "{}^2", "{}^3", "exp({})"
TWO = [f"{{}} {sign} {{}}" for sign in ("+", "-", "*", "/", "<", ">=", "==", "and", "or", "%")]
TWO += ["min({}, {})", "max({}, {})", "hypot({}, {})", "where(x < 0.3, {}, {})", "0 < {} < {}"]


def _combined(parts):
    def of(forms, count):
        each = st.tuples(st.sampled_from(forms), *[parts] * count)
        return each.map(lambda drawn: f"({drawn[0].format(*drawn[1:])})")

    return of(ONE, 1) | of(TWO, 2)


def formula(text):
    return Definitions({}).formula("key", text, "xyz")


RANDOM = np.random.default_rng(5)
LOW = RANDOM.uniform(-2, 2, (60, 3))
HIGH = LOW + RANDOM.uniform(0, 1, LOW.shape)
POINTS = LOW + (HIGH - LOW) * RANDOM.uniform(-0.3, 1.3, (40, *LOW.shape)).clip(0, 1)


@given(st.recursive(st.sampled_from(["x", "y", "z", "0", "0.7", "2"]), _combined, max_leaves=8))
def test_no_box_is_wrongly_ruled_out(text):
    values = formula(text)(dict(zip("xyz", np.moveaxis(POINTS, 2, 0), strict=True)))
    exceeds = np.broadcast_to(~(values <= 0.5), POINTS.shape[:2]).any(axis=0)
    assert formula(text).may_exceed(0.5, LOW, HIGH)[exceeds].all()


def test_only_the_boxes_that_meet_a_ball_are_kept():
    meets = np.linalg.norm(np.clip(0.5, LOW, HIGH) - 0.5, axis=1) < 1.2
    assert 0 < meets.sum() < meets.size
    for text in (
        "hypot(x - 0.5, y - 0.5, z - 0.5) < 1.2",
        "0.5 + tanh(1.44 - (x - 0.5)^2 - (y - 0.5)^2 - (z - 0.5)^2) / 2",
    ):
        assert (formula(text).may_exceed(0.5, LOW, HIGH) == meets).all()
