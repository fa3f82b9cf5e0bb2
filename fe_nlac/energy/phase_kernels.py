"""The densities of Moelans's energy and their derivatives, as loops over the active set.

The `couplings` are each node's matrix of γ, one after another, or one γ for all pairs.
"""

import numpy as np

from fe_nlac.physics.volume_measure import phase_weight, phase_weight_slope
from fe_nlac.runtime.compiled import Array, Coefficient, Integers, at, kernel
from fe_nlac.runtime.vector_ops import BLOCK


@kernel
def coupling_sum(
    couplings: Array, row: int, first: int, last: int, e: int, one: Array, other: Array
) -> float:
    """Return Σ γᵢⱼ oneⱼ otherⱼ, over a node's entries j other than e. Those γ start at `row`."""
    whole = 0.0
    for j in range(first, last):
        if j != e:
            whole += (
                couplings[row + int(j) - int(first) if couplings.size > 1 else 0]
                * one[j]
                * other[j]
            )
    return whole


@kernel
def nonlinear_energy(
    starts: Integers,
    couplings: Array,
    bend: float,
    m: float,
    masses: Array,
    quadratic: Array,
    loads: Coefficient,
    eta: Array,
    derivative: Array,
) -> tuple[float, float, float]:
    """Return ∫R and the indicator's extremes. R′ goes into `derivative`, unless that is empty."""
    whole, low, high, gamma, row = 0.0, np.inf, -np.inf, couplings[0], 0
    for block in range(0, masses.size, BLOCK):
        part = 0.0
        for node in range(block, min(block + BLOCK, masses.size)):
            first, last = starts[node], starts[node + 1]
            squares = greatest = load = weights = 0.0
            for e in range(first, last):
                square = eta[e] * eta[e]
                squares, greatest = squares + square, max(greatest, square)
                weight = phase_weight(eta[e], bend)
                weights, load = weights + weight, load + at(loads, e) * weight
            inverse, wells, depth = 1 / weights, 0.25, m * masses[node]
            load, indicator = load * inverse, greatest / squares if bend else greatest * inverse
            low, high = min(low, indicator), max(high, indicator)
            for e in range(first, last):
                square = eta[e] * eta[e]
                others = gamma * (squares - square)
                if couplings.size > 1:
                    others = coupling_sum(couplings, row, first, last, e, eta, eta)
                    row += int(last - first)
                wells += square * (square / 4 - 0.5 + others / 2)
                if derivative.size:
                    own = depth * (square - 1 + 2 * others) - 2 * quadratic[node]
                    excess = (at(loads, e) - load) * inverse
                    derivative[e] = eta[e] * own + phase_weight_slope(eta[e], bend) * excess
            part += depth * wells + load - quadratic[node] * squares
        whole += part
    return whole, low, high


@kernel
def hessian_coefficients(
    starts: Integers,
    couplings: Array,
    bend: float,
    depths: Array,
    eta: Array,
    loads: Array,
) -> tuple[Array, Array]:
    """Return the diagonal of the densities' Hessian, and the loads' derivative over Σg(ηⱼ)."""
    diagonal, slopes, row = np.empty_like(eta), np.empty_like(eta), 0
    for node in range(depths.size):
        first, last, total, mean = starts[node], starts[node + 1], 0.0, 0.0
        for e in range(first, last):
            weight = phase_weight(eta[e], bend)
            total, mean = total + weight, mean + loads[e] * weight
        for e in range(first, last):
            others = coupling_sum(couplings, row, first, last, e, eta, eta)
            row += int(last - first)
            excess, second = (loads[e] - mean / total) / total, 2 + 2 * bend - 6 * bend * eta[e]
            diagonal[e] = depths[node] * (3 * eta[e] ** 2 - 1 + 2 * others) + second * excess
            slopes[e] = phase_weight_slope(eta[e], bend) * excess / total
    return diagonal, slopes


@kernel
def add_hessian_product(
    starts: Integers,
    couplings: Array,
    bend: float,
    depths: Array,
    eta: Array,
    diagonal: Array,
    slopes: Array,
    x: Array,
    out: Array,
) -> None:
    """Add the product of the densities' Hessian with x to `out`."""
    gamma, row = couplings[0], 0
    for node in range(depths.size):
        first, last, along, rise, gain = starts[node], starts[node + 1], 0.0, 0.0, 0.0
        for e in range(first, last):
            along, rise = along + eta[e] * x[e], rise + slopes[e] * x[e]
            gain += phase_weight_slope(eta[e], bend) * x[e]
        for e in range(first, last):
            others = gamma * (along - eta[e] * x[e])
            if couplings.size > 1:
                others = coupling_sum(couplings, row, first, last, e, eta, x)
                row += int(last - first)
            value = diagonal[e] * x[e] + 4 * eta[e] * depths[node] * others
            out[e] += value - phase_weight_slope(eta[e], bend) * rise - slopes[e] * gain
