"""The potential, split into a quadratic and a nonlinear part: f = γ₂φ² + R."""

import numpy as np
from numpy.polynomial import Polynomial

from fe_nlac.expressions.differentiation import Dual, parts
from fe_nlac.expressions.parser import Formula
from fe_nlac.runtime.compiled import Array, kernel

_PHI = Polynomial([0.0, 1.0])
_WELL = _PHI**2 * (1 - _PHI) ** 2


class DoubleWell:
    """f = γ₂ φ²(1 − φ)²."""

    def __init__(self, gamma2: float) -> None:
        self._gamma2 = gamma2
        nonlinear = gamma2 * (_WELL - _PHI**2)
        self._value = tuple(map(float, nonlinear.coef[::-1]))
        self._derivative = tuple(map(float, nonlinear.deriv().coef[::-1]))

    def nonlinear(self, phi: Array) -> tuple[Array, Array]:
        """Return R and R′ at each value of φ."""
        value, derivative = np.empty_like(phi), np.empty_like(phi)
        _evaluate(self._value, self._derivative, phi, value, derivative)
        return value, derivative


class UserPotential:
    """A potential f as the user wrote it. Its derivative is exact."""

    def __init__(self, formula: Formula, gamma2: float) -> None:
        self._formula, self._gamma2 = formula, gamma2

    def nonlinear(self, phi: Array) -> tuple[Array, Array]:
        value, slope = parts(self._formula({"phi": Dual(phi, 1.0)}))
        return value - self._gamma2 * phi * phi, slope - 2 * self._gamma2 * phi


@kernel
def _horner(coefficients: tuple[float, ...], x: float) -> float:
    total = coefficients[0]
    for k in range(1, len(coefficients)):
        total = total * x + coefficients[k]
    return total


@kernel
def _evaluate(
    first: tuple[float, ...], second: tuple[float, ...], x: Array, out1: Array, out2: Array
) -> None:
    for i in range(x.size):
        out1[i], out2[i] = _horner(first, x[i]), _horner(second, x[i])
