"""Users' expressions. Python's parser builds the tree; only what is listed here is evaluated."""

import ast
import difflib
import functools
import graphlib
import keyword
import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fe_nlac.errors import InputError
from fe_nlac.expressions.blockwise import in_blocks
from fe_nlac.expressions.differentiation import Dual
from fe_nlac.expressions.intervals import Interval, as_interval

MAX_LENGTH = 100_000
MAX_DEPTH = 250

CONSTANTS = {"pi": math.pi}
VARIABLES = ("x", "y", "z", "t", "phi")


def _chain(operation: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: functools.reduce(operation, values)


def _power(base: Any, exponent: Any) -> Any:
    """Raise to a power; to a small whole one by multiplying, which is many times faster."""
    if isinstance(exponent, np.float64) and exponent in (2, 3, 4, 5, 6):
        return functools.reduce(np.multiply, [base] * int(exponent))
    return np.power(base, exponent)


_ELEMENTARY = "sqrt cbrt exp expm1 log log1p log2 log10 sin cos tan sinh cosh tanh floor ceil sign"
_INVERTED = ("sin", "cos", "tan", "sinh", "cosh", "tanh")

# Each function, with its count of arguments. None means two or more.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (getattr(np, name), 1) for name in _ELEMENTARY.split()},
    **{arc + name: (getattr(np, "arc" + name), 1) for name in _INVERTED for arc in ("a", "arc")},
    "abs": (np.abs, 1),
    "atan2": (np.arctan2, 2),
    "arctan2": (np.arctan2, 2),
    "where": (np.where, 3),
    "min": (_chain(np.minimum), None),
    "max": (_chain(np.maximum), None),
    "hypot": (_chain(np.hypot), None),
}

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: _power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Not: np.logical_not,
    ast.And: _chain(np.logical_and),
    ast.Or: _chain(np.logical_or),
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}

Evaluator = Callable[[Mapping[str, Any]], Any]


def nearest(word: str, known: Iterable[str], likeness: float = 0.6) -> str | None:
    """The known word that `word` most likely misspells."""
    matches = difflib.get_close_matches(word.lower(), list(known), n=1, cutoff=likeness)
    return matches[0] if matches else None


class Expression:
    """One parsed expression. `key` names it in messages."""

    def __init__(self, key: str, source: str | float) -> None:
        self.key = key
        self.names: set[str] = set()
        self._mentions = 0
        # Comments go first, or one would swallow the lines that are joined after it.
        text = " ".join(re.sub("#.*", "", str(source)).split())
        # Replaced in the text, because Python would give ^ a lower precedence than +.
        text = text.replace("^", "**")
        if len(text) > MAX_LENGTH:
            raise self._error(f"is longer than {MAX_LENGTH} characters. Shorten it.")
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(text, mode="eval").body
        except (SyntaxError, ValueError) as error:
            reason = error.msg if isinstance(error, SyntaxError) else error
            raise self._error(
                f"does not parse: {_brief(text)} ({reason}). "
                "Write it as in 0.5 * (1 + tanh((x - 0.3) / 0.02)), with every * and bracket."
            ) from None
        except (RecursionError, MemoryError):
            raise self._too_deep() from None
        self._evaluate = self._build(tree, 0)

    def __call__(self, values: Mapping[str, Any]) -> Any:
        # `where` evaluates both branches, so only the final value need be finite.
        with np.errstate(all="ignore"):
            return self._evaluate(values)

    def _build(self, node: ast.expr, depth: int) -> Evaluator:
        if depth > MAX_DEPTH:
            raise self._too_deep()
        match node:
            case ast.Constant(int() | float() as number) if not isinstance(number, bool):
                value = np.float64(number if abs(number) < 2**1023 else math.inf)
                return lambda _: value
            case ast.Name(name):
                self.names.add(name)
                self._mentions += 1
                return lambda values: values[name]
        (function, operands), mentions = self._operation(node), self._mentions
        parts = [self._build(operand, depth + 1) for operand in operands]

        def evaluate(values: Mapping[str, Any]) -> Any:
            return _real(function(*[part(values) for part in parts]))

        if function is _power and self._mentions == mentions:
            with np.errstate(all="ignore", over="raise"):
                try:
                    power = evaluate({})
                except FloatingPointError:
                    raise self._error(
                        f"is not finite: {_brief(ast.unparse(node))} overflows. Numbers end near "
                        "1e308."
                    ) from None
            return lambda _: power
        return evaluate

    def _operation(self, node: ast.expr) -> tuple[Callable[..., Any], list[ast.expr]]:
        match node:
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)], [left, right]
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)], [operand]
            case ast.BoolOp(op, operands):
                return _OPERATORS[type(op)], operands
            case ast.Compare(left, ops, rest) if all(type(op) in _OPERATORS for op in ops):
                tests = [_OPERATORS[type(op)] for op in ops]
                return functools.partial(_compare, tests), [left, *rest]
            case ast.Call(ast.Name(name), arguments, []):
                return self._function(name, len(arguments)), arguments
        try:
            shown = _brief(ast.unparse(node))
        except (RecursionError, ValueError):
            raise self._too_deep() from None
        raise self._error(
            f"may not contain {shown}. Use numbers (with a decimal point), + - * / % ^, "
            "comparisons, and, or, not, and functions such as tanh(x) or where(x < 1, 0, 1)."
        )

    def _function(self, name: str, given: int) -> Callable[..., Any]:
        if name not in FUNCTIONS:
            guess = nearest(name, FUNCTIONS)
            cure = f"Did you mean {guess}?" if guess else f"Use one of: {', '.join(FUNCTIONS)}."
            raise self._error(f"calls the unknown function {name}. {cure}")
        function, count = FUNCTIONS[name]
        if given != count and (count is not None or given < 2):
            raise self._error(
                f"calls {name} with {given} argument(s). Give it {count or 'at least 2'}."
            )
        return function

    def _too_deep(self) -> InputError:
        return self._error(
            f"nests more than {MAX_DEPTH} operations. Move parts of it to [definitions]."
        )

    def _error(self, complaint: str) -> InputError:
        return InputError(f"{self.key} {complaint}")


def _real(value: Any) -> Any:
    return value if isinstance(value, Dual | Interval) else np.asarray(value, np.float64)


def _compare(tests: list[Callable[..., Any]], *sides: Any) -> Any:
    outcomes = (test(a, b) for test, a, b in zip(tests, sides, sides[1:], strict=False))
    return functools.reduce(np.logical_and, outcomes)


def _brief(text: str) -> str:
    return repr(text if len(text) <= 80 else text[:77] + "...")


@dataclass(frozen=True)
class Formula:
    """An expression with the definitions that it needs, as a function of the variables it uses."""

    key: str
    variables: frozenset[str]
    evaluate: Evaluator
    names: frozenset[str] = frozenset()
    """The names of the definitions that it needs."""

    def __call__(self, values: Mapping[str, Any]) -> Any:
        return self.evaluate(values)

    def finite_at(self, points: NDArray[np.float64] | None, **others: float) -> NDArray[np.float64]:
        """Evaluate at points of shape (n, 3), or once for None. Refuse what is not finite."""
        values = np.zeros(1 if points is None else len(points))
        for out, places in [(values, ())] if points is None else in_blocks(values, points):
            out += self(dict(zip("xyz", places, strict=False)) | others)
        for index in np.flatnonzero(~np.isfinite(values))[:1]:
            raise InputError(
                f"{self.key} is not finite: it gives {values[index]}"
                f"{self.place(points, index, **others)}. "
                "Guard its roots, logarithms and divisions with max() or where()."
            )
        return values

    def may_exceed(self, level: float, low: NDArray, high: NDArray) -> NDArray[np.bool_]:
        """Flag the boxes with those corners, except where the value is surely finite and less."""
        bounds = as_interval(self(dict(zip("xyz", map(Interval, low.T, high.T), strict=True))))
        return np.broadcast_to(~((bounds.high <= level) & np.isfinite(bounds.low)), len(low))

    def place(self, points: NDArray[np.float64] | None, index: Any, **others: float) -> str:
        """Describe a point for a message, as " at x = 1, t = 2", with the variables that matter."""
        given = ({} if points is None else dict(zip("xyz", points[index], strict=True))) | others
        words = [f"{name} = {value:g}" for name, value in given.items() if name in self.variables]
        return f" at {', '.join(words)}" if words else ""


class Definitions:
    """Named expressions, which may use one another in any order."""

    def __init__(self, sources: Mapping[str, str | float]) -> None:
        # Python's parser does the same to the names that it meets: µ becomes μ.
        sources = {unicodedata.normalize("NFKC", name): text for name, text in sources.items()}
        for name in sources:
            taken = name in CONSTANTS or name in VARIABLES or name in FUNCTIONS
            if taken or keyword.iskeyword(name) or not name.isidentifier():
                why = "is not a name (letters, digits and _)"
                why = "is a reserved name" if name.isidentifier() else why
                raise InputError(f"definitions.{name} {why}. Rename it.")
        self._parsed = {
            name: Expression(f"definitions.{name}", source) for name, source in sources.items()
        }
        for expression in self._parsed.values():
            self._require_known(expression, VARIABLES)
        uses = {
            name: {used for used in parsed.names if used in sources}
            for name, parsed in self._parsed.items()
        }
        try:
            self._order = list(graphlib.TopologicalSorter(uses).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            raise InputError(
                f"definitions.{cycle[0]} depends on itself ({' uses '.join(cycle)}). "
                "Break the circle."
            ) from None

    def formula(self, key: str, source: str | float, variables: Collection[str]) -> Formula:
        """Parse an expression that may use those `variables` and these definitions."""
        expression = Expression(key, source)
        self._require_known(expression, variables)
        wanted, needed = set(expression.names), []
        for name in reversed(self._order):
            if name in wanted:
                self._require_known(self._parsed[name], variables, user=key)
                wanted |= self._parsed[name].names
                needed.append(name)

        def evaluate(given: Mapping[str, Any]) -> Any:
            values = {**CONSTANTS, **given}
            for name in reversed(needed):
                values[name] = self._parsed[name](values)
            return expression(values)

        return Formula(key, frozenset(wanted.intersection(variables)), evaluate, frozenset(needed))

    def _require_known(
        self, expression: Expression, variables: Collection[str], user: str | None = None
    ) -> None:
        for name in sorted(expression.names.difference(variables, CONSTANTS)):
            if name in self._parsed:
                continue
            if name in VARIABLES:
                allowed = ", ".join(variables) or "the definitions"
                cure = f"{user or expression.key} may depend only on {allowed}."
            elif name in FUNCTIONS:
                cure = f"It is a function: write {name}(...)."
            elif guess := nearest(name, [*variables, *CONSTANTS, *self._parsed]):
                cure = f"Did you mean {guess}?"
            else:
                cure = "Give it a value under [definitions]."
            raise InputError(f"{expression.key} uses {name}, which is not known there. {cure}")
