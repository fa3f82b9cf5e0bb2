"""Values that carry their derivative through NumPy's functions: forward differentiation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

# For each argument, the derivative by it, from the result f and the arguments. Functions that are
# not listed, such as comparisons and floor, are constant wherever they have a derivative.
_RULES: dict[Any, tuple[Callable[..., Any], ...]] = {
    np.add: (lambda *_: 1.0, lambda *_: 1.0),
    np.subtract: (lambda *_: 1.0, lambda *_: -1.0),
    np.multiply: (lambda f, x, y: y, lambda f, x, y: x),
    np.divide: (lambda f, x, y: 1 / y, lambda f, x, y: -f / y),
    np.mod: (lambda *_: 1.0, lambda f, x, y: -np.floor(x / y)),
    np.power: (lambda f, x, y: y * x ** (y - (y != 0)), lambda f, x, y: f * np.log(x)),
    np.minimum: (lambda f, x, y: x <= y, lambda f, x, y: x > y),
    np.maximum: (lambda f, x, y: x >= y, lambda f, x, y: x < y),
    np.hypot: (lambda f, x, y: x / f, lambda f, x, y: y / f),
    np.arctan2: (lambda f, x, y: y / (x * x + y * y), lambda f, x, y: -x / (x * x + y * y)),
    np.positive: (lambda *_: 1.0,),
    np.negative: (lambda *_: -1.0,),
    np.abs: (lambda f, x: np.sign(x),),
    np.sqrt: (lambda f, x: 0.5 / f,),
    np.cbrt: (lambda f, x: 1 / (3 * f * f),),
    np.exp: (lambda f, x: f,),
    np.expm1: (lambda f, x: f + 1,),
    np.log: (lambda f, x: 1 / x,),
    np.log1p: (lambda f, x: 1 / (1 + x),),
    np.log2: (lambda f, x: 1 / (x * np.log(2)),),
    np.log10: (lambda f, x: 1 / (x * np.log(10)),),
    np.sin: (lambda f, x: np.cos(x),),
    np.cos: (lambda f, x: -np.sin(x),),
    np.tan: (lambda f, x: 1 + f * f,),
    np.sinh: (lambda f, x: np.cosh(x),),
    np.cosh: (lambda f, x: np.sinh(x),),
    np.tanh: (lambda f, x: 1 - f * f,),
    np.arcsin: (lambda f, x: 1 / np.sqrt(1 - x * x),),
    np.arccos: (lambda f, x: -1 / np.sqrt(1 - x * x),),
    np.arctan: (lambda f, x: 1 / (1 + x * x),),
    np.arcsinh: (lambda f, x: 1 / np.sqrt(x * x + 1),),
    np.arccosh: (lambda f, x: 1 / np.sqrt(x * x - 1),),
    np.arctanh: (lambda f, x: 1 / (1 - x * x),),
}


@dataclass(frozen=True)
class Dual:
    """A dual number: an array of values with their derivatives."""

    value: Any
    slope: Any

    def __array_ufunc__(self, function: Any, _: str, *operands: Any) -> Any:
        values = [parts(operand)[0] for operand in operands]
        result = function(*values)
        if function not in _RULES:
            return result
        terms = [
            rule(result, *values) * operand.slope
            for rule, operand in zip(_RULES[function], operands, strict=True)
            if isinstance(operand, Dual)
        ]
        return Dual(result, sum(terms[1:], terms[0]))

    def __array_function__(self, function: Any, _: Any, operands: Any, __: Any) -> Any:
        if function is not np.where:
            return NotImplemented
        (test, _), first, second = map(parts, operands)
        return Dual(*(np.where(test, *pair) for pair in zip(first, second, strict=True)))


def parts(operand: Any) -> tuple[Any, Any]:
    """The value and the derivative, which is 0 for a plain number."""
    return (operand.value, operand.slope) if isinstance(operand, Dual) else (operand, 0.0)
