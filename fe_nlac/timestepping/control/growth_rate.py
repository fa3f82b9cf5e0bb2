"""The growth rate of the accepted state's least-damped mode, by Lanczos's method."""

import math
from collections.abc import Iterator

import numpy as np

from fe_nlac.problem.hessian import ConstrainedHessian
from fe_nlac.problem.stability_bounds import (
    generic_perturbation,
    neutral_eigenvalue,
    pinning_eigenvalue,
)
from fe_nlac.runtime.compiled import Array
from fe_nlac.runtime.vector_ops import add_combination
from fe_nlac.timestepping.stepper import TimeStepper

# The fewest iterations. They reveal the top of the spectrum, which sets how many more are needed.
_MIN_ITERATIONS = 12


def growth_rate(
    stepper: TimeStepper, least: float = 0.0, products: float = math.inf
) -> float | None:
    """Return the growth rate of the least-damped mode, or 0 if none is above `least`. Collective.

    Return None if that would take more than `products` products with the Hessian.
    """
    neutral = max(neutral_eigenvalue(stepper), pinning_eigenvalue(stepper))
    return _rate_above(stepper, max(least, stepper.kinetics.diffusivity * neutral), products)


def growth_rate_if_separated(stepper: TimeStepper, time: float, products: float) -> float | None:
    """Return the growth rate, or None unless every mode grows or decays by an e-fold in `time`."""
    rate = _rate_above(stepper, -1 / time, products)
    return None if rate and rate < 1 / time else rate


def _rate_above(stepper: TimeStepper, least: float, products: float) -> float | None:
    mobility = stepper.kinetics.nodal_mobility(stepper.indicator())
    hessian = stepper.hessian(stepper.problem.layout.local_mobility(mobility, stepper.values))
    alphas: list[float] = []
    betas: list[float] = []
    pivot, most, enough = math.inf, 0.0, math.inf
    for alpha, beta in _lanczos(hessian, hessian.project(generic_perturbation(stepper))):
        alphas.append(alpha)
        if pivot > 0:  # A Cholesky pivot, which turns negative once a Ritz value is too low.
            pivot = alpha + least - (betas[-1] ** 2 / pivot if betas else 0.0)
            most = max(most, alpha + 2 * beta)
            # A Chebyshev polynomial of this degree lifts such a mode 27 times above all that decay.
            enough = 2 * math.sqrt(max(most, 0.0) / abs(least)) if pivot > 0 else 3 * len(alphas)
        if len(alphas) >= max(enough, _MIN_ITERATIONS):
            break
        if enough > products and pivot > 0:
            return None
        betas.append(beta)
    return 0.0 if pivot > 0 else -_least_ritz_value(alphas, betas[: len(alphas) - 1])


def _lanczos(hessian: ConstrainedHessian, x: Array) -> Iterator[tuple[float, float]]:
    """Yield the diagonal and off-diagonal entries of W⁻¹H in the Krylov space of x."""
    before, norm, beta = x, math.sqrt(hessian.inner(x, x)), 0.0
    while norm > 0:
        x *= 1 / norm
        product = hessian.scaled_times(x)
        alpha = hessian.inner(x, product)
        add_combination((-alpha, -beta), (x, before), product)
        before, x = x, hessian.project(product)
        beta = norm = math.sqrt(hessian.inner(x, x))
        yield alpha, beta
        if beta <= 1e-12 * abs(alpha):
            return


def _least_ritz_value(alphas: list[float], betas: list[float]) -> float:
    from scipy.linalg import eigvalsh_tridiagonal

    scale = max(map(abs, alphas)) or 1.0
    parts = np.divide(alphas, scale), np.divide(betas, scale)
    return scale * float(eigvalsh_tridiagonal(*parts, select="i", select_range=(0, 0))[0])
