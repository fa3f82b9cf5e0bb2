"""Interval arithmetic through NumPy's functions: bounds on an expression over boxes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

_RISING = {
    np.add,
    np.minimum,
    np.maximum,
    np.positive,
    np.sqrt,
    np.cbrt,
    np.exp,
    np.tanh,
    np.arctan,
}


@dataclass(frozen=True)
class Interval:
    """Lower and upper bounds. NaN is an unknown bound, as after a function with no rule."""

    low: Any
    high: Any

    def __array_ufunc__(self, function: Any, _: str, *operands: Any) -> "Interval":
        each = [as_interval(operand) for operand in operands]
        if function in (np.abs, np.hypot):
            each = [_magnitude(one) for one in each]
        if function in _RISING or function in (np.abs, np.hypot):
            return Interval(function(*(x.low for x in each)), function(*(x.high for x in each)))
        if function in (np.logical_and, np.logical_or, np.logical_not):
            lows, highs = zip(*map(_truth, each), strict=True)
            return Interval(*np.sort([1.0 * function(*lows), 1.0 * function(*highs)], axis=0))
        a, b = each[0], each[-1]
        if function is np.negative:
            return Interval(-a.high, -a.low)
        if function is np.subtract:
            return Interval(a.low - b.high, a.high - b.low)
        if function in (np.less, np.less_equal, np.greater, np.greater_equal):
            a, b = (a, b) if function in (np.less, np.less_equal) else (b, a)
            is_known = ~np.isnan(a.low + a.high + b.low + b.high)
            return Interval(
                1.0 * (is_known & (a.high < b.low)), 1.0 - (is_known & (a.low > b.high))
            )
        if function is np.multiply and operands[0] is operands[1]:
            a = b = _magnitude(a)
        if function in (np.multiply, np.divide):
            ends = [function(x, y) for x in (a.low, a.high) for y in (b.low, b.high)]
            has_a_pole = (function is np.divide) & (b.low * b.high <= 0)
            ends = [np.where(has_a_pole, np.nan, end) for end in ends]
            return Interval(np.min(ends, axis=0), np.max(ends, axis=0))
        return Interval(np.nan, np.nan)

    def __array_function__(self, function: Any, _: Any, operands: Any, __: Any) -> Any:
        if function is not np.where:
            return NotImplemented
        test, a, b = map(as_interval, operands)
        surely, possibly = _truth(test)
        low = np.where(surely, a.low, np.where(possibly, np.minimum(a.low, b.low), b.low))
        high = np.where(surely, a.high, np.where(possibly, np.maximum(a.high, b.high), b.high))
        return Interval(low, high)


def as_interval(value: Any) -> Interval:
    return value if isinstance(value, Interval) else Interval(value, value)


def _magnitude(x: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(x.low, -x.high), 0.0), np.maximum(-x.low, x.high))


def _truth(x: Interval) -> tuple[Any, Any]:
    """Tell whether a condition is surely true, and whether it is possibly true."""
    return np.multiply(x.low, x.high) > 0, ~(np.equal(x.low, 0) & np.equal(x.high, 0))
