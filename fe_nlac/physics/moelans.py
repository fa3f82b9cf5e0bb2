"""Moelans's model of several phases: the coupling γ that gives an interface its tension.

In units of the greatest tension σ and the width w, the energy of two fields a and b is
∫ 3/2 (a′² + b′²) + 3/2 [(a⁴ + b⁴)/4 − (a² + b²)/2 + γa²b² + ¼]. At γ = 3/2 it is 1.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from fe_nlac.physics.interface import profile
from fe_nlac.physics.pair_values import PairValues
from fe_nlac.runtime.root_finding import root

SHARPEST = 1.5
"""The γ of the greatest tension."""
LEAST_SHARE = 0.25
"""The least tension over the greatest. Its interface is 5.8 widths wide, and below it diverges."""

WALL_EPSILON = 0.1
"""The ε of the walls' energy. It leaves a line tension of order ε², and a curvature of 1/ε²."""

_POINTS, _TAILS = 800, 16.0
# A γ takes about 50 ms to find. This degree gives it to 10⁻⁶ over all tensions.
_MOST_EXACT, _DEGREE = 16, 10


def decay_length(coupling: float) -> float:
    """Return the length, in widths, over which a field falls by the factor e in another phase."""
    return math.sqrt(2 / (2 * coupling - 1))


def by_pair(
    function: Callable[[float], float], tensions: PairValues, greatest: float
) -> PairValues:
    """Apply a function to each tension over the greatest. Among many, it is interpolated."""

    def of_all(values: NDArray) -> NDArray:
        shares, places = np.unique(values / greatest, return_inverse=True)
        each: Callable[[NDArray], NDArray] = np.vectorize(function)
        if shares.size > _MOST_EXACT:
            each = np.polynomial.Chebyshev.interpolate(each, _DEGREE, shares[[0, -1]])
        return each(shares)[places]

    return tensions.mapped(of_all)


def skew(share: float) -> float:
    """Return the skew of the wall's cubic that keeps an interface of that tension flat.

    That needs the cubic's slope to follow a′. Here a′ is taken as a (1 − a)(1 + qa) / decay length,
    which is exact at γ = 3/2 and as γ nears ½, with the q that gives the tension.
    """
    q = 2 * (share * decay_length(coupling(share)) - 1)
    return 3 * q / (2 + q)


@functools.cache
def coupling(share: float) -> float:
    """Return the γ whose interface has that share of the greatest tension."""
    if share > 1 - 1e-12:
        return SHARPEST
    # Most of the grid's error is the same at any γ.
    wanted = share * _flat_energy(SHARPEST)

    def excess(gamma: float) -> float:
        return _flat_energy(gamma) - wanted

    return root(excess, (0.52, excess(0.52)), (SHARPEST, excess(SHARPEST)), 1e-12)


def _flat_energy(gamma: float) -> float:
    """Return a flat interface's energy, by Newton's method on a grid. b is a's mirror image."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    s, h = np.linspace(
        -_TAILS * decay_length(gamma), _TAILS * decay_length(gamma), _POINTS, retstep=True
    )
    slope = sparse.diags_array([-1 / h, 1 / h], offsets=[0, 1], shape=(s.size - 1, s.size))
    stiffness, mirror = 2 * slope.T @ slope, sparse.eye_array(s.size, format="csr")[::-1]
    a = profile(s, decay_length(gamma))
    a /= np.hypot(a, a[::-1]) ** (SHARPEST - gamma)
    for _ in range(12):
        b = a[::-1]
        force = stiffness @ a + a * (a**2 - 1 + 2 * gamma * b**2)
        own, other = 3 * a**2 - 1 + 2 * gamma * b**2, 4 * gamma * a * b
        hessian = stiffness + sparse.diags_array(own) + sparse.diags_array(other) @ mirror
        a = a - (change := spsolve(hessian.tocsc(), force))
        if abs(change).max() < 1e-9:
            break
    density = a**4 / 2 - a**2 + gamma * (a * a[::-1]) ** 2 + 0.25
    return float(1.5 * h * (a @ stiffness @ a + density.sum()))
