"""Sums and linear combinations of one rank's arrays, each in a single pass.

Long sums go block by block. One running total would lose a digit for each tenfold of length,
and the volume is to hold to 1e-12 on any mesh. A loop whose `out` is also one of its
inputs is not vectorised, which is why some have a form that adds in place.
"""

import numpy as np

from fe_nlac.runtime.compiled import Array, Coefficient, Indices, Integers, at, cut, kernel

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
def dot(a: Coefficient, b: Array) -> float:
    whole = 0.0
    for start in range(0, b.size, BLOCK):
        x, y, part = cut(a, slice(start, start + BLOCK)), b[start : start + BLOCK], 0.0
        for i in range(y.size):
            part += at(x, i) * y[i]
        whole += part
    return whole


@kernel
def weighted_dot(weights: Coefficient, x: Array, y: Array) -> float:
    whole = 0.0
    for i in range(x.size):
        whole += at(weights, i) * x[i] * y[i]
    return whole


@kernel
def dots(a: Array, others: tuple[Array, ...]) -> Array:
    wholes = np.zeros(len(others))
    for start in range(0, a.size, BLOCK):
        for k in range(len(others)):
            wholes[k] += dot(a[start : start + BLOCK], others[k][start : start + BLOCK])
    return wholes


@kernel
def moments(weights: Coefficient, a: Array) -> tuple[float, float]:
    """Return Σ w a and Σ w a²."""
    first = second = 0.0
    for start in range(0, a.size, BLOCK):
        w, x = cut(weights, slice(start, start + BLOCK)), a[start : start + BLOCK]
        linear = square = 0.0
        for i in range(x.size):
            linear += at(w, i) * x[i]
            square += at(w, i) * x[i] * x[i]
        first, second = first + linear, second + square
    return first, second


def extremes(a: Array) -> tuple[float, float]:
    """Return the least and the greatest entry, by NumPy's loops, which are the fastest."""
    return (float(a.min()), float(a.max())) if a.size else (np.inf, -np.inf)


@kernel
def combine(factors: tuple[float, ...], arrays: tuple[Array, ...], out: Array) -> Array:
    """Put Σ factor × array into `out`."""
    for i in range(out.size):
        value = 0.0
        for k in range(len(arrays)):
            value += factors[k] * arrays[k][i]
        out[i] = value
    return out


@kernel
def add_multiple(factor: float, a: Coefficient, out: Array) -> None:
    for i in range(out.size):
        out[i] += factor * at(a, i)


@kernel
def add_combination(factors: tuple[float, ...], arrays: tuple[Array, ...], out: Array) -> None:
    for i in range(out.size):
        value = 0.0
        for k in range(len(arrays)):
            value += factors[k] * arrays[k][i]
        out[i] += value


@kernel
def add_to_each(factors: tuple[float, ...], a: Array, outs: tuple[Array, ...]) -> None:
    for start in range(0, a.size, BLOCK):
        for k in range(len(outs)):
            add_multiple(factors[k], a[start : start + BLOCK], outs[k][start : start + BLOCK])


@kernel
def add_product(a: Coefficient, b: Array, out: Array) -> None:
    for i in range(out.size):
        out[i] += at(a, i) * b[i]


@kernel
def plus_product(a: Array, b: Array, c: Array, out: Array) -> Array:
    """Put a + b c into `out`."""
    for i in range(out.size):
        out[i] = a[i] + b[i] * c[i]
    return out


def spans(firsts: Integers, ends: Integers) -> Indices:
    """Concatenate the ranges from each first number up to its end."""
    counts = ends.astype(np.int64) - firsts
    return np.repeat(firsts + counts - np.cumsum(counts), counts) + np.arange(counts.sum())


def max_norm(x: Array) -> float:
    """Return the greatest magnitude of this rank's entries."""
    low, high = extremes(x)
    return max(-low, high)
