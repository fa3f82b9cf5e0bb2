"""Sums and linear combinations of one rank's arrays, each in a single pass.

Long sums go block by block. One running total would lose a digit for each tenfold of length,
and the volume is to hold to 1e-12 on any mesh.
"""

import numpy as np

from fe_nlac.compiled import Array, kernel

BLOCK = 2048


@kernel
def total(a: Array) -> float:
    whole = 0.0
    for start in range(0, a.size, BLOCK):
        x, part = a[start : start + BLOCK], 0.0
        for i in range(x.size):
            part += x[i]
        whole += part
    return whole


@kernel
def dot(a: Array, b: Array) -> float:
    whole = 0.0
    for start in range(0, a.size, BLOCK):
        x, y, part = a[start : start + BLOCK], b[start : start + BLOCK], 0.0
        for i in range(x.size):
            part += x[i] * y[i]
        whole += part
    return whole


@kernel
def dots(a: Array, others: tuple[Array, ...]) -> Array:
    wholes = np.zeros(len(others))
    for start in range(0, a.size, BLOCK):
        for k in range(len(others)):
            wholes[k] += dot(a[start : start + BLOCK], others[k][start : start + BLOCK])
    return wholes


@kernel
def weighted_dot(weights: Array, a: Array, b: Array) -> float:
    whole = 0.0
    for start in range(0, a.size, BLOCK):
        stop = start + BLOCK
        w, x, y, part = weights[start:stop], a[start:stop], b[start:stop], 0.0
        for i in range(x.size):
            part += w[i] * x[i] * y[i]
        whole += part
    return whole


@kernel
def moments(weights: Array, a: Array) -> tuple[float, float]:
    """Σ w a and Σ w a²."""
    first = second = 0.0
    for start in range(0, a.size, BLOCK):
        w, x = weights[start : start + BLOCK], a[start : start + BLOCK]
        linear = square = 0.0
        for i in range(x.size):
            linear += w[i] * x[i]
            square += w[i] * x[i] * x[i]
        first, second = first + linear, second + square
    return first, second


@kernel
def combine(factors: tuple[float, ...], arrays: tuple[Array, ...], out: Array) -> Array:
    """out = Σ factor × array."""
    for i in range(out.size):
        value = 0.0
        for k in range(len(arrays)):
            value += factors[k] * arrays[k][i]
        out[i] = value
    return out


@kernel
def add_multiple(factor: float, a: Array, out: Array) -> None:
    for i in range(out.size):
        out[i] += factor * a[i]
