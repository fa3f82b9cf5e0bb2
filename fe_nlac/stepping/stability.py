"""Whether a small disturbance of the accepted φ would grow, by Lanczos's method."""

import math
from collections.abc import Iterator

import numpy as np

from fe_nlac.runtime.compiled import Array
from fe_nlac.runtime.sums import add_combination
from fe_nlac.scheme.evolution import Hessian, Stepping
from fe_nlac.stepping.modes import disturbance, neutral, slipping

_FEWEST = 12


def slow_time(stepper: Stepping) -> float:
    """That in which curvature moves an interface across the domain."""
    return stepper.space.extent.side**2 / _diffusivity(stepper)


def growth_rate(stepper: Stepping, least: float = 0.0, products: float = math.inf) -> float | None:
    """That of the least-damped disturbance, or 0 if none is above `least`. Collective.

    None if it would take more than so many products with the Hessian to tell.
    """
    floor = _diffusivity(stepper) * max(neutral(stepper), slipping(stepper))
    return _rate_above(stepper, max(least, floor), products)


def forgets(stepper: Stepping, time: float, products: float) -> float | None:
    """The same, but None too unless each disturbance either grows or dies within that time."""
    rate = _rate_above(stepper, -1 / time, products)
    return None if rate and rate < 1 / time else rate


def _rate_above(stepper: Stepping, least: float, products: float) -> float | None:
    curvature = stepper.curvature(stepper.flow.at_nodes(stepper.outline()))
    diagonal: list[float] = []
    beside: list[float] = []
    pivot, most, enough = math.inf, 0.0, math.inf
    for entry, next_entry in _tridiagonal(curvature, curvature.allowed(disturbance(stepper))):
        diagonal.append(entry)
        if pivot > 0:  # Of a Cholesky factorisation, which fails once an eigenvalue is below.
            pivot = entry + least - (beside[-1] ** 2 / pivot if beside else 0.0)
            most = max(most, entry + 2 * next_entry)
            # A polynomial of this degree lifts such a disturbance 27 times above all that decay.
            enough = 2 * math.sqrt(max(most, 0.0) / abs(least)) if pivot > 0 else 3 * len(diagonal)
        if len(diagonal) >= max(enough, _FEWEST):
            break
        if enough > products and pivot > 0:
            return None
        beside.append(next_entry)
    return 0.0 if pivot > 0 else -_lowest(diagonal, beside[: len(diagonal) - 1])


def _diffusivity(stepper: Stepping) -> float:
    return stepper.flow.mobility.greatest * stepper.space.physics.gamma1


def _tridiagonal(curvature: Hessian, x: Array) -> Iterator[tuple[float, float]]:
    """The operator in the Krylov space of x: each entry of its diagonal, and that beside it."""
    before, length, last = x, math.sqrt(curvature.inner(x, x)), 0.0
    while length > 0:
        x *= 1 / length
        image = curvature.times(x)
        entry = curvature.inner(x, image)
        add_combination((-entry, -last), (x, before), image)
        before, x = x, curvature.allowed(image)
        last = length = math.sqrt(curvature.inner(x, x))
        yield entry, length
        if length <= 1e-12 * abs(entry):
            return


def _lowest(diagonal: list[float], beside: list[float]) -> float:
    from scipy.linalg import eigvalsh_tridiagonal

    scale = max(map(abs, diagonal)) or 1.0
    parts = np.divide(diagonal, scale), np.divide(beside, scale)
    return scale * float(eigvalsh_tridiagonal(*parts, select="i", select_range=(0, 0))[0])
