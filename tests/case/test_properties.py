"""What holds for any case, any text of a case file, and any expression."""

import contextlib
import warnings

import numpy as np
import pytest
from common import LOPSIDED, identity_defect, simulate
from hypothesis import event, given, settings
from hypothesis import strategies as st

import fe_nlac
from fe_nlac.case.files import to_toml
from fe_nlac.expressions.parser import Definitions

one_of = st.sampled_from
scales = st.floats(-3, 3).map(lambda power: 10**power)


@st.composite
def tables(draw):
    """Small, in any units, and now and then with a value or a mixture that cannot be run."""
    dimension, length, energy, pace = draw(st.integers(1, 3)), *(draw(scales) for _ in range(3))
    backend = draw(one_of(["fem", "fd"]))
    changes = {
        "definitions": {"s": f"x / {length}"},
        "model.gamma1": draw(st.floats(0.01, 1)) * energy * length**2,
        "model.gamma2": energy,
        "model.mobility": draw(one_of(["{}", "{} * (1 + s)", "{} * phi"])).format(pace / energy),
        "model.constraint": draw(one_of(["none", "penalty", "lagrange"])),
        "model.eta": None,
        "domain.size": [length * draw(st.floats(0.5, 2)) for _ in range(dimension)],
        "domain.cells": [draw(st.integers(1, 5)) for _ in range(dimension)],
        "initial.expression": draw(one_of(["0.4 + 0.3 * sin(5 * s)", "s < 0.4", "0.7", "s / 2"])),
        "initial.noise": draw(one_of([0, 0.1])),
        "scheme.method": draw(one_of(["sav", "eq"])),
        "space.backend": backend,
        "time": {"end": (end := draw(st.floats(0.01, 5)) / pace), "step": end / 4},
    }
    options = {
        "domain.periodic": one_of([["x"], ["y"]]),
        "boundary.all.contact_angle": st.floats(0, 180),
        "scheme.relax": st.booleans(),
        "time.tolerance": st.just(1e-2),
        "output.times": st.lists(st.floats(0, 1).map(lambda share: share * end), max_size=2),
    }
    spoilers = one_of([0, -1, 1e300, 1e-300, float("nan"), "x", "1 / 0", [], True, {}])
    changes |= draw(st.fixed_dictionaries({}, optional=options))
    if draw(st.integers(0, 3)) == 3:
        changes[draw(one_of([key for key in changes if key != "time"]))] = draw(spoilers)
    return changes


@settings(max_examples=120)
@given(tables())
def test_a_case_keeps_its_invariants_or_is_refused(changes):
    with warnings.catch_warnings(action="ignore", category=fe_nlac.CaseWarning):
        try:
            case = LOPSIDED.updated(changes)
            history = simulate(case)[1]
        except (fe_nlac.InputError, fe_nlac.RunError) as error:
            event(f"{type(error).__name__}: {str(error)[:30]}")
            assert len(str(error).split()) > 5
            return
    measure, energy = np.prod(case.domain.size), history["modified_energy"]
    # The energy can be 0, or cross it.
    raised = abs(energy).max() + 1e-3 * case.model.gamma2 * measure
    assert identity_defect(history | {"modified_energy": energy + 2 * raised}) < 1e-10
    assert np.diff(energy).max() <= 1e-10 * raised
    if case.model.constraint == "lagrange":
        assert np.ptp(history["volume"]) < 1e-12 * measure


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("texts") / "case.toml"


words = st.text(st.characters(codec="utf-8"), max_size=12)


@given(tables(), words, words)
def test_a_written_case_reads_back_equal(path, changes, name, comment):
    remark = "".join(comment.splitlines())
    texts = {"boundary": {name: {"contact_angle": 70}}, "model.source": f"0 # {remark}\r\n + t"}
    with contextlib.suppress(fe_nlac.InputError):
        path.unlink(missing_ok=True)
        case = LOPSIDED.updated(changes | texts)
        path.write_bytes(to_toml(case).encode())
    assert not path.exists() or fe_nlac.read_case(path) == case


@settings(max_examples=300)
@given(st.lists(st.tuples(st.integers(0, 600), st.integers(0, 9), st.binary(max_size=3) | one_of(
    [text.encode() for text in ["\n", "“", ",", '"', "'", "[", "]", "{", "=", "\\", ".", "#"]]
)), min_size=1, max_size=4))  # fmt: skip
def test_any_edit_of_a_file_is_read_or_refused(path, edits):
    content = bytearray(to_toml(LOPSIDED).encode())
    for start, length, new in edits:
        content[start % len(content) : start % len(content) + length] = new
    path.write_bytes(content)
    try:
        assert isinstance(fe_nlac.read_case(path), fe_nlac.Case)
    except fe_nlac.InputError as error:
        assert str(path) in str(error)


X = np.linspace(-2, 3, 11)
BINARY = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "<": np.less}
UNARY = {name: getattr(np, name) for name in ["sin", "tanh", "exp", "abs", "sqrt", "floor"]}


def compound(parts):
    """Pairs of a text, and of NumPy's value for it."""

    def quietly(function, *values):
        with np.errstate(all="ignore"):
            return np.asarray(function(*values), float)

    def infix(sign, a, b):
        return f"({a[0]} {sign} {b[0]})", quietly(BINARY[sign], a[1], b[1])

    def prefix(name, a):
        return f"{name}({a[0]})", quietly(UNARY[name], a[1])

    def unbracketed(a, b, c):
        value = quietly(lambda u, v, w: -(u * u) + v * w - u / v / w, a[1], b[1], c[1])
        return f"(-{a[0]}^2 + {b[0]} * {c[0]} - {a[0]} / {b[0]} / {c[0]})", value

    def choice(a, b, c):
        return f"where({a[0]}, {b[0]}, min({b[0]}, {c[0]}))", np.where(
            a[1], b[1], np.minimum(b[1], c[1])
        )

    return (
        st.builds(infix, one_of(list(BINARY)), parts, parts)
        | st.builds(prefix, one_of(list(UNARY)), parts)
        | st.builds(unbracketed, parts, parts, parts)
        | st.builds(choice, parts, parts, parts)
    )


leaves = one_of([("x", X), ("pi", np.pi)]) | st.floats(0, 9).map(lambda v: (repr(v), np.float64(v)))


@settings(max_examples=300)
@given(st.recursive(leaves, compound, max_leaves=8))
def test_the_parser_agrees_with_numpy(pair):
    text, expected = pair
    try:
        value = Definitions({}).formula("key", text, ["x"])({"x": X})
    except fe_nlac.InputError as error:
        assert "overflows" in str(error)
    else:
        np.testing.assert_allclose(value, expected, rtol=1e-14)
