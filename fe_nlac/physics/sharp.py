"""The sharp phase-field method: a well for which the tanh profile solves the discrete equation.

The profile is then an equilibrium wherever it lies between the nodes, so half a cell per width is
enough (Finel and others, 2018). The *sharpness* r is a cell's side h over the width w. At r = 0
all is as for the double well.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from fe_nlac.physics.interface import depth_in_widths
from fe_nlac.runtime.compiled import Array, Coefficient, kernel
from fe_nlac.runtime.root_finding import root

MAX_SHARPNESS = 2.0
"""The greatest r. At 2.5, contact lines stick to the cells, and errors stop converging."""
UNPINNED_SHARPNESS = 1.25
"""The sharpness at which `pressure_ripple` is a hundredth of that at `MAX_SHARPNESS`."""
LEAST_RADIUS = 3.0
"""In cells, the least radius of a drop. `benchmarks/sharp_drops.py` has the errors of one."""
# The depth, in widths, beyond which a profile holds 10⁻¹⁴ of its energy.
_REACH = 16.0
# Below this r, a stencil is that of r = 0 plus its term in r², to 2·10⁻⁵.
_SMOOTH = 0.5
# Below this x, four terms of the series give x − ln(1 + x) to 10⁻¹².
_SERIES = 1e-3


class SharpStencil(NamedTuple):
    """The isotropic stiffness of one sharpness."""

    mixing: float
    """m, the off-diagonal entry of a unit cell's mass matrix along one axis.

    It is 0 under the nodal rule, and 1/6 under Gauss's.
    """
    tension_factor: float
    """The factor s in the tension s γ₁/6w."""


@functools.cache
def stencil(sharpness: float) -> SharpStencil:
    """Return the stencil whose flat interface has the same tension along (1, 1) as along (1, 0)."""
    if sharpness < _SMOOTH:
        (mixing, factor), share = stencil(_SMOOTH), (sharpness / _SMOOTH) ** 2
        return SharpStencil(1 / 12 + share * (mixing - 1 / 12), 1 + share * (factor - 1))
    x = np.arange(-math.ceil(_REACH / sharpness), _REACH / sharpness)
    phi = (1 + np.tanh(sharpness * x / 2)) / 2
    tension = _energy(phi, [0.5], sharpness)

    def excess(m: float) -> float:
        return sum(diagonal_tensions(sharpness, m)) / (2 * tension) - 1

    mixing = root(excess, (0.08, excess(0.08)), (0.1, excess(0.1)), 1e-9)
    return SharpStencil(mixing, 6 * tension / sharpness)


def split(sharpness: float) -> float:
    """Return the γ₂ that is half of f″ in the wells, in units of γ₁/h²."""
    return 2 * math.sinh(sharpness / 2) ** 2


def pressure_ripple(sharpness: float) -> float:
    """Return half of the amplitude by which a pressure's force varies, as φ crosses a cell.

    That force sums the slope of 3φ² − 2φ³ over the nodes, so this is its Fourier transform at 2π/h.
    """
    x = 2 * math.pi**2 / sharpness
    return 2 * x * (1 + (x / math.pi) ** 2) * math.exp(-x)


def cylinder_error(phi: Array, weights: Coefficient, sharpness: float) -> tuple[complex, float]:
    """Return two sums, whose ratio bounds the ripple's share of a pressure about an axis.

    Where an interface lies along the cells, its nodes' depths differ by whole cells, so that their
    phases agree. Elsewhere those cancel. The hoops' tension has a fifth of the pressure's ripple.
    """
    weights = weights * (phi * (1 - phi)).clip(0) ** 2
    turns = np.exp(2j * np.pi * depth_in_widths(phi) / sharpness)
    return 1.6 * pressure_ripple(sharpness) * complex(weights @ turns), float(abs(weights).sum())


def diagonal_tensions(sharpness: float, mixing: float) -> list[float]:
    """Return the tensions of a (1, 1) interface on a row of nodes, and between two, over γ₁/h."""
    count, weights, found = math.ceil(_REACH * 2**0.5 / sharpness), [1 - 4 * mixing, mixing], []
    well = SharpWell(gamma2 := split(sharpness), sharpness)
    for size in 2 * count + 1, 2 * count:
        phi = (1 + np.tanh(sharpness * (np.arange(size) - (size - 1) / 2) / 8**0.5)) / 2
        eye = np.eye(size)
        gaps = (eye[k:] - eye[:-k] for k in (1, 2))
        stiffness = sum(2 * w * gap.T @ gap for w, gap in zip(weights, gaps, strict=True))
        stiffness += 2 * gamma2 * eye
        for _ in range(3):  # Newton's method. The last term keeps the profile from sliding.
            less, slope, more = (well.nonlinear(phi + step)[1] for step in (-1e-6, 0.0, 1e-6))
            hessian = stiffness + np.diag((more - less) / 2e-6) + (eye + eye[::-1])
            phi = phi - np.linalg.solve(hessian, stiffness @ phi + slope)
        found.append(_energy(phi, weights, sharpness) / 2**0.5)
    return found


def _energy(phi: Array, weights: list[float], sharpness: float) -> float:
    """Return the energy of a chain of nodes, whose k-th neighbours have those weights."""
    well = SharpWell(gamma2 := split(sharpness), sharpness)
    gradient = sum(w * ((phi[k:] - phi[:-k]) ** 2).sum() for k, w in enumerate(weights, 1))
    return float(gradient + (well.nonlinear(phi)[0] + gamma2 * phi**2).sum())


class SharpWell:
    """f = γ₂ (kq − ln(1 + kq)) / 8k², where q = 4φ(1 − φ) and k = sinh²(r/2).

    Beyond the wells it is the parabola with f″ = 2γ₂.
    """

    def __init__(self, gamma2: float, sharpness: float) -> None:
        self.gamma2, self.k = gamma2, math.sinh(sharpness / 2) ** 2

    def nonlinear(self, phi: Array) -> tuple[Array, Array]:
        """Return R = f − γ₂φ² and R′ at each value of φ."""
        return self._evaluated(phi, False)

    def excess(self, phi: Array) -> tuple[Array, Array]:
        """Return f − γ₂φ²(1 − φ)² and its derivative between the wells, and 0 beyond them."""
        return self._evaluated(phi, True)

    def _evaluated(self, phi: Array, is_excess: bool) -> tuple[Array, Array]:
        value, derivative = np.empty_like(phi), np.empty_like(phi)
        _evaluate(self.gamma2, self.k, phi, is_excess, value, derivative)
        return value, derivative


@kernel
def _evaluate(
    gamma2: float, k: float, phi: Array, is_excess: bool, value: Array, derivative: Array
) -> None:
    """Evaluate the well by a series, which vectorises, and correct the interface's few points."""
    for i in range(phi.size):
        p = min(max(phi[i], 0.0), 1.0)
        q, slope, beyond = 4 * p * (1 - p), 4 - 8 * p, phi[i] - p
        x = k * q
        rest = q * q / 16 if is_excess else phi[i] * phi[i] - beyond * beyond
        value[i] = gamma2 * (q * q / 8 * _series(x) - rest)
        derivative[i] = gamma2 * (q * slope / (8 + 8 * x) - (q * slope / 8 if is_excess else 2 * p))
    for i in range(phi.size):
        x = 4 * k * phi[i] * (1 - phi[i])
        if x > _SERIES:
            value[i] += gamma2 / (8 * k * k) * (x - math.log1p(x) - x * x * _series(x))


@kernel
def _series(x: float) -> float:
    return 1 / 2 - x * (1 / 3 - x * (1 / 4 - x * (1 / 5)))
