"""The auxiliary variable, whose square stands for the nonlinear energy: eq's q and sav's r.

Each is stored as its excess over √C₀. Its energy, q² − C₀, is then a product with no
cancellation, however large C₀ is.
"""

import math
from typing import Any, Protocol

import numpy as np

from fe_nlac.compiled import Array, kernel
from fe_nlac.fem.space import Space
from fe_nlac.fem.sums import weighted_dot


class Auxiliary(Protocol):
    """`rest` and `derivative` are R and R′ at the quadrature points, and `total` is ∫R."""

    def excess(self, rest: Array, total: float) -> Any:
        """The value that φ defines."""

    def slope(self, rest: Array, derivative: Array, total: float) -> Array:
        """The slope that φ defines. It takes over the array `derivative`."""

    def advanced(self, excess: Any, slope: Array, change: Array) -> Any:
        """The value after a step that changes φ by `change`."""

    def energy(self, excess: Any) -> float: ...


class Eq:
    """q = √(R + C₀) at each quadrature point, with slope g = R′/2q."""

    def __init__(self, space: Space, c0: float) -> None:
        self._space, self._c0 = space, c0

    def excess(self, rest: Array, total: float) -> Array:
        return _excess(rest, self._c0)

    def slope(self, rest: Array, derivative: Array, total: float) -> Array:
        _divide_by_root(derivative, rest, self._c0)
        return derivative

    def advanced(self, excess: Array, slope: Array, change: Array) -> Array:
        advanced = slope * change
        advanced += excess
        return advanced

    def energy(self, excess: Array) -> float:
        local = weighted_dot(self._space.weights, excess, excess + 2 * math.sqrt(self._c0))
        return float(self._space.ranks.sum(local))


class Sav:
    """r = √(∫R + C₀), with slope s = R′/2r."""

    def __init__(self, space: Space, c0: float) -> None:
        self._space, self._c0 = space, c0

    def excess(self, rest: Array, total: float) -> float:
        return float(_excess(total, self._c0))

    def slope(self, rest: Array, derivative: Array, total: float) -> Array:
        derivative *= 0.5 / math.sqrt(total + self._c0)
        return derivative

    def advanced(self, excess: float, slope: Array, change: Array) -> float:
        rho = self._space.ranks.sum(weighted_dot(self._space.weights, slope, change))
        return excess + float(rho)

    def energy(self, excess: float) -> float:
        return excess * (excess + 2 * math.sqrt(self._c0))


AUXILIARIES: dict[str, type[Eq | Sav]] = {"eq": Eq, "sav": Sav}


def _excess(rest: Any, c0: float) -> Any:
    return rest / (np.sqrt(rest + c0) + math.sqrt(c0))


@kernel
def _divide_by_root(derivative: Array, rest: Array, c0: float) -> None:
    for i in range(rest.size):
        derivative[i] /= 2 * math.sqrt(rest[i] + c0)
