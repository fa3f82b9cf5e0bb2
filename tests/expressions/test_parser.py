import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fe_nlac import InputError
from fe_nlac.expressions.parser import Definitions

X = np.linspace(-1.5, 2.0, 15)


def evaluate(text, **definitions):
    return Definitions(definitions).formula("key", text, "xyz")({"x": X, "y": 0.5, "z": 0.0})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + x^2 * 3", 1 + X**2 * 3),
        ("-2^2 + 2**-1 + 2^3^2 + 7 % 4", -4 + 0.5 + 512 + 3),
        ("(x > 0) - (x < 0)", np.sign(X)),
        ("0 < x <= 1", (X > 0) & (X <= 1)),
        ("x < 0 or not y > 0 and x == 2", X < 0),
        ("where(x > 0, sqrt(x), 0)", np.sqrt(X.clip(0))),
        ("max(x, y, 0) + min(x, 1)", X.clip(0.5) + X.clip(None, 1)),
        ("hypot(x, y, 2)", np.sqrt(X**2 + 4.25)),
        ("atan2(y, x) + arctan(x) / pi", np.arctan2(0.5, X) + np.arctan(X) / np.pi),
        ("  abs(x)\n  + 1e-3", abs(X) + 1e-3),
        ("0.2  # the background\n + x", 0.2 + X),
        ("x * 2**3**2", 512 * X),
    ],
)
def test_values(text, expected):
    assert evaluate(text) == pytest.approx(np.asarray(expected, float))


def test_definitions_use_one_another_in_any_order():
    assert evaluate("c", c="a * b", a="b + x", b=-2.0, later="t") == pytest.approx(4 - 2 * X)


def test_a_name_may_be_the_micro_sign():
    assert evaluate("2 * \u00b5", **{"\u00b5": 0.25}) == 0.5


def test_a_definition_is_evaluated_once():
    doubling = {f"a{k + 1}": f"a{k} + a{k}" for k in range(100)}
    assert evaluate("a100", a0=1.0, **doubling) == 2.0**100


@pytest.mark.parametrize(
    ("text", "definitions", "phrase"),
    [
        ("2x", {}, "key does not parse"),
        ("tanh(x", {}, "key does not parse"),
        ("", {}, "key does not parse"),
        ("0,5", {}, "decimal point"),
        ("sqr(x)", {}, "Did you mean sqrt"),
        ("raduis", {"radius": 1.0}, "Did you mean radius"),
        ("sin", {}, "It is a function"),
        ("where(x, 1)", {}, "Give it 3"),
        ("max(x)", {}, "at least 2"),
        ("phi", {}, "only on x, y, z"),
        ("a", {"a": "t"}, "definitions.a uses t"),
        ("1", {"a": "b", "b": "a"}, "depends on itself"),
        ("1", {"pi": 3.0}, "definitions.pi is a reserved name"),
        ("1", {"my-name": 3.0}, "is not a name"),
        ("x.real", {}, "may not contain"),
        ("open('file')", {}, "unknown function"),
        pytest.param("+".join("x" * 5000), {}, "nests more than", id="deep"),
    ],
)
def test_mistakes_are_named(text, definitions, phrase):
    with pytest.raises(InputError, match=phrase):
        evaluate(text, **definitions)


@given(st.text("x1e.+-*/^()<=, ") | st.text())
def test_any_text_gives_numbers_or_our_own_error(text):
    try:
        value = evaluate(text)
    except InputError as error:
        assert str(error).startswith("key ")
    else:
        assert np.asarray(value).dtype == np.float64
