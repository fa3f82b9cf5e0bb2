"""The root finder, on functions that are smooth, flat at their ends, or broken."""

import math

import pytest

from fe_nlac.runtime.root_finding import root


@pytest.mark.parametrize(
    ("function", "most_calls"),
    [
        (lambda x: x - 0.3, 4),
        (lambda x: math.expm1(0.3 - x), 12),
        (lambda x: math.tanh(200 * (x - 0.3)), 20),
        (lambda x: (x - 0.3) ** 9, 60),
        (lambda x: math.copysign(1, x - 0.3), 50),
    ],
)
def test_a_root_is_found_in_few_calls(function, most_calls):
    calls = []
    ends = [(x, function(x)) for x in (-4.0, 5.0)]
    found = root(lambda x: calls.append(x) or function(x), *ends, 1e-12)
    assert abs(found - 0.3) <= 1e-12
    assert len(calls) <= most_calls
