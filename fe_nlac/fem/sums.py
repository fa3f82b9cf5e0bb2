"""Sums over one rank's arrays, each in a single pass.

Long sums go block by block. One running total would lose a digit for each tenfold of length,
and the volume is to hold to 1e-12 on any mesh.
"""

import numpy as np

from fe_nlac.compiled import Array, kernel

_BLOCK = 1024


@kernel
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for start in range(0, a.size, _BLOCK):
        x, y = a[start : start + _BLOCK], b[start : start + _BLOCK]
        part = 0.0
        for i in range(x.size):
            part += x[i] * y[i]
        total += part
    return total


@kernel
def weighted_dot(weights: Array, a: Array, b: Array) -> float:
    total = 0.0
    for start in range(0, a.size, _BLOCK):
        stop = start + _BLOCK
        w, x, y = weights[start:stop], a[start:stop], b[start:stop]
        part = 0.0
        for i in range(x.size):
            part += w[i] * x[i] * y[i]
        total += part
    return total


@kernel
def combine(factors: tuple[float, ...], arrays: tuple[Array, ...], out: Array) -> Array:
    """out = Σ factor × array. `out` is none of the arrays."""
    for start in range(0, out.size, _BLOCK):
        block = out[start : start + _BLOCK]
        for k in range(len(arrays)):
            factor, x = factors[k], arrays[k][start : start + _BLOCK]
            if k == 0:
                for i in range(block.size):
                    block[i] = factor * x[i]
            else:
                for i in range(block.size):
                    block[i] += factor * x[i]
    return out


def combination(factors: tuple[float, ...], arrays: tuple[Array, ...]) -> Array:
    return combine(factors, arrays, np.empty_like(arrays[0]))
