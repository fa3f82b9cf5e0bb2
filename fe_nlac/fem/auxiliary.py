"""The auxiliary variable, whose square stands for the nonlinear energy: eq's q and sav's r.

Each is stored as its excess over √C₀. Its energy, q² − C₀, is then a product with no
cancellation, however large C₀ is.
"""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from fe_nlac.compiled import Array, kernel
from fe_nlac.fem.points import Points
from fe_nlac.sums import moments, weighted_dot


class Slope(NamedTuple):
    """A factor times an array at the quadrature points. Multiplying out would cost a pass."""

    factor: float
    values: Array


class Auxiliary(Protocol):
    """`rest` and `derivative` are R and R′ at the quadrature points, and `total` is ∫R."""

    def excess(self, rest: Array, total: float) -> Any:
        """The value that φ defines."""

    def slope(self, rest: Array, derivative: Array, total: float) -> Slope:
        """The slope that φ defines. It takes over the array `derivative`."""

    def advanced(self, excess: Any, slope: Array, change: Array) -> Any:
        """The value after a step that changes φ by `change`."""

    def energy(self, excess: Any) -> float: ...


class Eq:
    """q = √(R + C₀) at each quadrature point, with slope g = R′/2q."""

    def __init__(self, points: Points, c0: float) -> None:
        self._points, self._c0 = points, c0

    def excess(self, rest: Array, total: float) -> Array:
        return _excess(rest, self._c0)

    def slope(self, rest: Array, derivative: Array, total: float) -> Slope:
        _divide_by_root(derivative, rest, self._c0)
        return Slope(0.5, derivative)

    def advanced(self, excess: Array, slope: Array, change: Array) -> Array:
        return _plus_product(excess, slope, change)

    def energy(self, excess: Array) -> float:
        linear, square = moments(self._points.weights, excess)
        return float(self._points.ranks.sum(square + 2 * math.sqrt(self._c0) * linear))


class Sav:
    """r = √(∫R + C₀), with slope s = R′/2r."""

    def __init__(self, points: Points, c0: float) -> None:
        self._points, self._c0 = points, c0

    def excess(self, rest: Array, total: float) -> float:
        return float(_excess(total, self._c0))

    def slope(self, rest: Array, derivative: Array, total: float) -> Slope:
        return Slope(0.5 / math.sqrt(total + self._c0), derivative)

    def advanced(self, excess: float, slope: Array, change: Array) -> float:
        rho = self._points.ranks.sum(weighted_dot(self._points.weights, slope, change))
        return excess + float(rho)

    def energy(self, excess: float) -> float:
        return excess * (excess + 2 * math.sqrt(self._c0))


AUXILIARIES: dict[str, type[Eq | Sav]] = {"eq": Eq, "sav": Sav}


@kernel
def _excess(rest: Any, c0: float) -> Any:
    return rest / (np.sqrt(rest + c0) + math.sqrt(c0))


@kernel
def _divide_by_root(derivative: Array, rest: Array, c0: float) -> None:
    for i in range(rest.size):
        derivative[i] /= math.sqrt(rest[i] + c0)


@kernel
def _plus_product(a: Array, b: Array, c: Array) -> Array:
    return a + b * c
