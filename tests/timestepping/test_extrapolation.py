"""The weights by which a step takes its slope from past times."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fe_nlac.timestepping.extrapolation import LINEAR, SlopeExtrapolation

length = st.floats(0.1, 10)


def test_equal_steps_have_the_known_weights():
    assert LINEAR.weights(2, (2, 2)) == (1.5, -0.5, 0)
    assert SlopeExtrapolation(quadratic=1).weights(2, (2, 2)) == (2, -1.5, 0.5)
    assert SlopeExtrapolation(linear=0).weights(2, (2, 2)) == LINEAR.weights(2, ()) == (1, 0, 0)


@settings(derandomize=True, max_examples=40)
@given(length, length, length, st.floats(0, 0.5))
def test_a_parabola_is_taken_as_the_implicit_step_would_take_it(dt, last, earlier, damping):
    slope, share = np.polynomial.Polynomial([0.3, -1.1, 0.7]), 0.5 / (1 - damping)
    weights = SlopeExtrapolation(quadratic=1, damping=damping).weights(dt, (last, earlier))
    found = np.dot(weights, slope(np.array([0, -last, -last - earlier])))
    assert found == pytest.approx((1 - share) * slope(0) + share * slope(dt), abs=1e-8)
