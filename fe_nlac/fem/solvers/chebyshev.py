"""Chebyshev's polynomial in D⁻¹A as PETSc's preconditioner, where D is A's diagonal.

Each of its products is one pass in single precision, with no sum over the ranks. Its degree is
what should take the residual to the tolerance. So a solve is mostly one iteration of CG, which
measures and mends what is left in double precision.
"""

import math

import numpy as np
from petsc4py import PETSc

from fe_nlac.fem.operators.float32_spmv import Float32s, OffDiagonal
from fe_nlac.fem.operators.sparse_block import SparseBlock
from fe_nlac.fem.space.lagrange import LagrangeSpace
from fe_nlac.runtime.compiled import Array, Coefficient, at, kernel

_MOST_DEGREE = 32
# The greatest reduction of a residual that single precision achieves in one application.
_MOST_GAIN = 2e5
# A safety factor on the reduction, since the residual's norm only estimates what will be left.
_MARGIN = 1.3
# The entry, over the tolerance, below which a load is flushed to 0. Subnormal numbers are slow.
_TINY = 1e-12


class ChebyshevPreconditioner:
    """The context of a PETSc shell preconditioner, for nodal quadrature. Collective."""

    def __init__(self, space: LagrangeSpace, matrix: SparseBlock) -> None:
        self._matrix, self._ranks, self._fixed = matrix, space.ranks, space.dirichlet
        self._off_diagonal = OffDiagonal(matrix.stiffness, space.ranks)
        self._inverse, self._load, *self._iterates = np.zeros((4, space.size), np.float32)
        self._rtol = self._atol = self._expected = 0.0
        self._degree = 0
        self.residual: PETSc.Vec | None = None
        """The last residual that `apply` was given."""

    def matrix_changed(self, trace: float, low: float | None = None) -> None:
        """Estimate the spectrum of D⁻¹A again. Eigenvalues below `low` are left to CG.

        With f as K's share of each diagonal entry, the eigenvalues lie near 1 ± f.
        """
        stiff, shift = self._matrix.parts()
        self._root, self._over = math.sqrt(trace), self._off_diagonal.unit * stiff[0]
        unit, radii = self._off_diagonal.unit, self._off_diagonal.gershgorin_radius
        most, *sums = _invert_diagonal(unit, stiff, shift, radii, self._inverse)
        if self._fixed is not None:
            self._inverse[self._fixed] = 0.0
        first, second = self._ranks.sum(sums).tolist()
        # Only the upper end must be a bound. A few tiny cells should not set the lower one.
        low = 1 - second / first if low is None else min(low, 0.9)
        high = 1 + float(self._ranks.max(most))
        self._centre, self._radius = (high + low) / 2, max((high - low) / 2, 1e-9)
        self._rate = max(math.acosh(max(1.0, self._centre / self._radius)), 1e-6)
        """The logarithm of the factor by which each degree reduces a residual."""

    def set_tolerances(self, rtol: float, atol: float, small: float) -> None:
        """Set the next solve's tolerances, in the natural norm. `small` is their scale, above 0."""
        self._rtol, self._atol, self._expected = rtol, atol, math.inf
        self._scale = (min(small, atol) if atol > 1e-12 * small else small) / self._root

    def degree(self, gain: float) -> int:
        """Return the degree that divides a residual by so much."""
        degree = math.ceil(math.acosh(min(gain, _MOST_GAIN)) / self._rate) - 1
        return min(max(degree, 0), _MOST_DEGREE)

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        """Apply the polynomial, or only D⁻¹ once the residual is small enough to end the solve."""
        self.residual, scale = residual, self._scale
        norm = self._loaded(residual.array_r, scale)
        self._rtol, self._atol = 0.0, max(self._atol, self._rtol * norm, 1e-16 * norm)
        if norm <= self._atol:
            self._degree = 0
        elif norm < self._expected:
            self._degree = self.degree(_MARGIN * norm / self._atol)
            gain = math.cosh((self._degree + 1) * self._rate)
            self._expected = (
                0.0 if self._degree == _MOST_DEGREE else min(norm / 30, 30 * norm / gain)
            )
        else:  # CG has work to do, and needs the same preconditioner each time.
            self._expected = 0.0
        _to_float64(scale, self._iterate(self._degree), correction.array_w)

    def solve(self, rhs: Array, size: float, gain: float) -> Array:
        """Return A⁻¹ rhs to about one part in `gain`. `size` is the result's rough magnitude."""
        _load(rhs, 1 / (size * self._over), self._inverse, self._load)
        return _to_float64(size, self._iterate(self.degree(gain)), np.empty_like(rhs))

    def _loaded(self, residual: Array, scale: float) -> float:
        """Put D⁻¹r over `scale` into the load, and return √(rᵀD⁻¹r)."""
        own = _load(residual, 1 / (scale * self._over), self._inverse, self._load)
        return math.sqrt(scale * self._ranks.sum(own))

    def _iterate(self, degree: int) -> Float32s:
        """Return nearly A⁻¹r from D⁻¹r in the load, by the three-term recurrence."""
        if not degree:
            return self._load
        centre, radius, (now, before) = self._centre, self._radius, self._iterates
        np.multiply(self._load, np.float32(1 / centre), out=now)
        before[:], ratio = 0, radius / centre
        for _ in range(degree):
            last, ratio = ratio, 1 / (2 * centre / radius - ratio)
            inertia, push = last * ratio, 2 * ratio / radius
            factors = 1 + inertia - push, -inertia, push
            self._off_diagonal.sweep(factors, self._load, self._inverse, now, before)
            now, before = before, now
        return now


Part = tuple[float, Array]


@kernel
def _load(residual: Array, factor: float, inverse: Float32s, out: Float32s) -> float:
    whole = 0.0
    for i in range(out.size):
        value = factor * inverse[i] * residual[i]
        out[i], whole = value if abs(value) > _TINY else 0.0, whole + value * residual[i]
    return whole


@kernel
def _invert_diagonal(
    unit: float, stiff: Part, shift: Part, radii: Coefficient, out: Float32s
) -> tuple[float, float, float]:
    """Put unit γ₁/2 D⁻¹ into `out`. Return the greatest radius times f, and Σf and Σf²."""
    (half, diagonal), (factor, array), most = stiff, shift, 0
    first = second = 0.0
    for i in range(out.size):
        inverse = half / (half * diagonal[i] + factor * array[i])
        out[i], share = unit * inverse, diagonal[i] * inverse
        first, second = first + share, second + share * share
        # A maximum of floats would not vectorise.
        most = max(most, int(np.int32(share * at(radii, i) * 2**20)))
    return (most + 1) / 2**20, first, second


@kernel
def _to_float64(scale: float, values: Float32s, out: Array) -> Array:
    for i in range(out.size):
        out[i] = scale * values[i]
    return out
