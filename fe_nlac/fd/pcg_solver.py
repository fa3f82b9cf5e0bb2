"""Preconditioned CG on the grid, for coefficients that differ from cell to cell.

The preconditioner inverts the matrix by the transform, with a replaced by its mean. At short steps
that is nearly exact. Where a varies by more than the Laplacian adds to it, as under a degenerate
mobility, Jacobi's is better. Each residual is projected: the multiple of m that would change ∫md
goes to the multiplier L.
"""

import math

import numpy as np

from fe_nlac.discrete.initial_guess import FEW_ITERATIONS, ROUND_OFF, galerkin_scale
from fe_nlac.discrete.jacobian import DisjointJacobian
from fe_nlac.discrete.linear_system import LinearSystem, Solution
from fe_nlac.discrete.partition import ConstraintPartition
from fe_nlac.errors import RunError
from fe_nlac.fd.cell_equations import CellEquations
from fe_nlac.runtime.compiled import Array, Coefficient, kernel
from fe_nlac.runtime.parallel import Ranks
from fe_nlac.runtime.vector_ops import add_multiple, add_product, combine, dot, dots, total

_MOST_ITERATIONS = 5000


class PCGSolver:
    def __init__(self, cells: CellEquations, gamma1: float, rtol: float) -> None:
        self._cells, self._grid = cells, cells.grid
        self._gamma1, self._rtol = gamma1, rtol
        self._jacobian: DisjointJacobian | None = None
        self._rhs, self._residual, self._image = np.empty((3, cells.grid.size))
        self._a: Coefficient = 0.0
        self._updates: list[tuple[float, Coefficient]] = []

    def solve(self, system: LinearSystem) -> Solution:
        history, rhs = system.cache.history, self._rhs
        self._assemble(system)
        growth = np.atleast_1d(system.growth) / self._grid.cell_measure
        d = history.guess(system.dt, np.empty_like(rhs))
        if self._jacobian:
            self._jacobian.project(d, growth)
        if not (expected := history.expected_size(system.dt)):
            self._balance(free := rhs.copy())
            expected = _size(self._preconditioned(free)) + (_size(d) if growth.any() else 0.0)
        # No eigenvalue is below the least a, so the residual bounds the error of d.
        allowed = system.least_a * max(self._rtol * expected, ROUND_OFF)
        multiplier, iterations = self._iterate(d, allowed)
        if iterations > FEW_ITERATIONS:
            multiplier, again = self._iterate(d, allowed)
            iterations += again

        work, defect = dots(d, (rhs, self._residual)).tolist()
        if growth.any():
            multiplier += self._scale_beside(growth, d, work, defect)
        else:
            d *= galerkin_scale(work, work - defect)
        products = (self._grid.cell_measure * dot(c, d) for _, c in self._updates)
        named = dict(zip(system.rank_one_terms, products, strict=True))
        self._a, self._updates = 0.0, []  # The memory can serve the rest of the step.
        found = multiplier if system.partition else float(multiplier[0])
        return Solution(d, named, found, iterations, system.cache)

    def _scale_beside(self, growth: Array, d: Array, work: float, defect: float) -> Array:
        """Scale only the part of d that leaves ∫md alone. Return what that adds to L."""
        assert self._jacobian
        d -= (particular := self._jacobian.project(np.zeros_like(d), growth))
        couplings = -self._jacobian.multipliers(self._applied(d))
        work -= dot(particular, self._rhs) + float(couplings @ growth)
        d *= (scale := galerkin_scale(work, work - defect))
        d += particular
        return (scale - 1) * couplings

    def _assemble(self, system: LinearSystem) -> None:
        """Set up b, the matrix and the preconditioner."""
        grid, self._jacobi = self._grid, None
        grid.laplacian(system.phi, self._gamma1, self._rhs)
        self._a, columns = self._cells.equations(system, self._rhs)
        kappas = [update.kappa for update in system.rank_one_terms.values()]
        self._updates = list(zip(kappas, columns, strict=True))
        self._mean = total(self._a) / grid.size if isinstance(self._a, np.ndarray) else self._a
        uniform = sum(kappa * c * c for kappa, c in self._updates if isinstance(c, float))
        self._of_constant = self._mean + uniform * grid.measure
        if system.is_heterogeneous or len(system.regions) > 1:
            stencil = self._gamma1 * sum(side**-2 for side in grid.lattice.sides)
            if np.max(self._a) > 2 * (np.min(self._a) + stencil):
                self._jacobi = 1 / (self._a + stencil)
        self._jacobian = None
        if system.constraint_gradient:
            m = self._cells.folded(system.constraint_gradient)
            is_uniform = isinstance(m, float) and self._jacobi is None  # It is an eigenvector then.
            z = np.ones(grid.size) if is_uniform else self._preconditioned(np.zeros(grid.size) + m)
            self._jacobian = DisjointJacobian(
                system.partition or ConstraintPartition(Ranks()), m, z
            )

    def _iterate(self, d: Array, allowed: float) -> tuple[Array, int]:
        """Improve d in place. Return L, and the count of iterations."""
        residual = np.subtract(self._rhs, self._applied(d), out=self._residual)
        jacobian, last, direction = self._jacobian, 0.0, residual
        multiplier = np.zeros(jacobian.gram.size if jacobian else 1)
        for iteration in range(_MOST_ITERATIONS):
            multiplier += self._balance(residual)
            left = _size(residual)
            if left <= allowed < math.inf:
                return multiplier, iteration
            correction = self._preconditioned(residual)
            if jacobian and multiplier.size > 1:  # Each drop's z is cut off at its border.
                jacobian.project(correction)
            product = dot(residual, correction)
            if not product > 0:
                break
            if last:
                combine((1.0, product / last), (correction, direction), correction)
            direction, last = correction, product
            image = self._applied(direction)
            length = product / dot(direction, image)
            add_multiple(length, direction, d)
            add_multiple(-length, image, residual)
        raise RunError(
            f"the linear solve did not converge: after {iteration} iterations its residual is "
            f"{left / allowed:.1e} times the tolerance. Shorten time.step, and check the units."
        )

    def _applied(self, x: Array) -> Array:
        """Return the matrix times x, in an array that the next call uses again."""
        out = self._grid.laplacian(x, -self._gamma1 / 2, self._image)
        add_product(self._a, x, out)
        for kappa, c in self._updates:
            add_multiple(kappa * self._grid.cell_measure * dot(c, x), c, out)
        return out

    def _balance(self, residual: Array) -> Coefficient:
        """Add and return the multiples of m with which the residual's correction keeps ∫md."""
        return self._jacobian.balance(residual) if self._jacobian else 0.0

    def _preconditioned(self, residual: Array) -> Array:
        if self._jacobi is not None:
            return self._jacobi * residual
        modes = self._grid.to_modes(residual.copy())
        constant = modes[0] / self._of_constant
        _divide(self._mean, self._gamma1 / 2, self._grid.eigenvalues, modes)
        modes[0] = constant
        return self._grid.to_field(modes)


def _size(values: Array) -> float:
    """Return the root mean square."""
    return math.sqrt(dot(values, values) / values.size)


@kernel
def _divide(shift: float, factor: float, eigenvalues: Array, modes: Array) -> None:
    for i in range(modes.size):
        modes[i] /= shift + factor * eigenvalues[i]
