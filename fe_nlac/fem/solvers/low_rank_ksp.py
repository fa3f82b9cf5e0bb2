"""PETSc's solve of (A + Σ κ u vᵀ) y = b, with its tolerance and its switch to multigrid."""

import math
import operator
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from fe_nlac.case.schema import Case
from fe_nlac.discrete.initial_guess import FEW_ITERATIONS, ROUND_OFF
from fe_nlac.discrete.jacobian import DisjointJacobian
from fe_nlac.discrete.linear_system import LinearSystem, SolverCache
from fe_nlac.fem.operators.sparse_block import SparseBlock
from fe_nlac.fem.petsc_vectors import wrapping
from fe_nlac.fem.solvers import multigrid
from fe_nlac.fem.solvers.chebyshev import ChebyshevPreconditioner
from fe_nlac.fem.solvers.krylov import CG, Krylov
from fe_nlac.fem.space.lagrange import LagrangeSpace
from fe_nlac.runtime.compiled import Array
from fe_nlac.runtime.parallel import Ranks
from fe_nlac.runtime.vector_ops import add_combination, dots

# The power of the matrix's scale that each kind of residual norm carries.
_NORM_POWERS = {PETSc.KSP.NormType.NATURAL: 0.5, PETSc.KSP.NormType.UNPRECONDITIONED: 1.0}

# The options that rule out the polynomial, as the user's solver may need a fixed preconditioner.
_OWN_METHOD = "pc_", "ksp_type", "ksp_norm_type"
# What a degree of the polynomial costs, in iterations with Jacobi's preconditioner.
_PER_DEGREE = 0.15
# The accuracy of z ≈ A⁻¹m, as one part in so many, with which the polynomial can ignore the
# constraint.
_DIRECTION_GAIN = 300.0

Terms = list[tuple[float, Array, Array]]
"""The κ, u and v of each rank-one term."""


class Projection(NamedTuple):
    """The constraints of several drops, which turn the operator Ā into QᵀĀQ + Σ βₖ mₖmₖᵀ.

    Q is the Jacobian's projection, with z ≈ A⁻¹m, and βₖ = zₖᵀA z/sₖ². That operator is definite,
    and near enough to A for A's preconditioners. Q is applied in each product, since the A zₖ
    overlap, and so cannot be folded into a few columns as one constraint's are.
    """

    jacobian: DisjointJacobian
    stiffness: Array
    """βₖ sₖ²."""
    scratch: Array


class _Operator:
    """The context of a PETSc shell matrix."""

    def __init__(self, matrix: SparseBlock, ranks: Ranks) -> None:
        self._matrix, self._ranks = matrix, ranks
        self.terms: Terms = []
        self.projection: Projection | None = None
        self.spares: list[PETSc.Vec] = []
        """Two vectors for the projection, while the solver's own are in use."""

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        if self.projection is None:
            self._plain(x, y)
            return
        jacobian, stiffness, scratch = self.projection
        shares, scratch[:] = jacobian.solve_gram(jacobian.times(x.array_r)), x.array_r
        self.on_arrays(
            self.spares, jacobian.add_transpose(-shares, scratch, True), out := y.array_w
        )
        jacobian.add_transpose(
            jacobian.solve_gram(stiffness * shares - jacobian.times(out, True)), out
        )

    def on_arrays(self, vectors: list[PETSc.Vec], x: Array, out: Array) -> None:
        """Multiply without the projection. The first two vectors are to wrap the arrays."""
        with wrapping((vectors[0], x), (vectors[1], out)):
            self._plain(*vectors[:2])

    def _plain(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._matrix.multiply(x, y)
        if self.terms:
            kappas, us, vs = zip(*self.terms, strict=True)
            products = self._ranks.sum(dots(x.array_r, vs)).tolist()
            add_combination(tuple(map(operator.mul, kappas, products)), us, y.array_w)

    multTranspose = mult

    def getDiagonal(self, _: PETSc.Mat, out: PETSc.Vec) -> None:
        """Give the diagonal of A alone, which is all that Jacobi's preconditioner needs."""
        self._matrix.diagonal(out)


class LowRankKSP:
    """A KSP for the sparse block plus rank-one terms."""

    def __init__(self, space: LagrangeSpace, matrix: SparseBlock, case: Case) -> None:
        assert case.solver.rtol is not None
        self._space, self._matrix, self._rtol = space, matrix, case.solver.rtol
        self.krylov = Krylov(space.comm, {**CG, "pc_type": "jacobi"}, case.solver.petsc)
        ksp = self.krylov.ksp
        self.krylov.iterate_from_a_guess()
        self._multigrid: multigrid.Multigrid | None = None
        self._may_switch = not self.krylov.chosen
        self._polynomial: ChebyshevPreconditioner | None = None
        if not (space.gauss or any(key.startswith(_OWN_METHOD) for key in self.krylov.chosen)):
            self._polynomial = ChebyshevPreconditioner(space, matrix)
            ksp.getPC().setType("python")
            ksp.getPC().setPythonContext(self._polynomial)

        self._operator = _Operator(matrix, space.ranks)
        sizes = (space.size, space.unknowns)
        self._shell = PETSc.Mat().createPython((sizes, sizes), self._operator, space.comm)
        self._shell.setUp()
        self.vectors = self._b, self._y, self._r = [self._shell.createVecLeft() for _ in range(3)]

    def times(self, terms: Terms, x: Array) -> Array:
        self._operator.terms = terms
        self._operator.on_arrays(self.vectors, x, out := np.empty_like(x))
        return out

    def solve(
        self,
        system: LinearSystem,
        terms: Terms,
        rhs: Array,
        y: Array,
        projection: Projection | None = None,
    ) -> tuple[Array, int, SolverCache]:
        """Improve y in place. Return its residual, the count of iterations, and the new cache.

        The next call overwrites that residual.
        """
        history, multigrid_threshold = system.cache.history, system.cache.multigrid_threshold
        self._operator.terms, ksp, iterations = terms, self.krylov.ksp, 0
        self._operator.projection, expected = projection, history.expected_size(system.dt)
        if projection and not self._operator.spares:
            self._operator.spares = [self._b.duplicate() for _ in range(2)]
        with wrapping((self._b, rhs), (self._y, y)):
            if self._condition < (multigrid_threshold or math.inf):
                self.krylov.set_tolerances(**(ours := self._tolerances(expected, self._rtol)))
                if self._polynomial:
                    rtol, atol, *_ = ksp.getTolerances()
                    self._polynomial.set_tolerances(rtol, atol, ours["atol"])
                iterations = self.krylov.solve(self._b, self._y, self._may_switch)
                if ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.CONVERGED_ITS:
                    raise self.krylov.failure("the options turned its test of convergence off")
                if ksp.getConvergedReason() < 0:
                    multigrid_threshold = self._condition / 2
            if by_multigrid := self._condition >= (multigrid_threshold or math.inf):
                iterations += self._solve_by_multigrid(expected)
            residual = self._r
            if projection:  # Its caller finds the residual with the multipliers.
                self._operator.projection = None
            elif iterations > (2 if self._polynomial else FEW_ITERATIONS) or by_multigrid:
                self._shell.mult(self._y, residual)
                residual.aypx(-1.0, self._b)
            elif self._polynomial:
                residual = self._polynomial.residual
            else:
                ksp.buildResidual(residual)
        return residual.array, iterations, SolverCache(history, multigrid_threshold)

    def matrix_changed(self, system: LinearSystem, entries: float) -> None:
        """Estimate the condition number again. `entries` is the sum of all of A's."""
        trace = self._matrix.trace()
        if not (entries > 0 and math.isfinite(trace)):
            raise self.krylov.failure("its matrix is not finite and positive")
        ksp, cost = self.krylov.ksp, 1.0
        if self._polynomial:
            self._polynomial.matrix_changed(trace)
            cost += _PER_DEGREE * self._polynomial.degree(math.inf)
        if self._may_switch:
            ksp.setTolerances(max_it=round(multigrid.WORTH / cost))
        reads_entries = any(key.startswith("pc_") for key in self.krylov.chosen)
        self._shell.stateIncrease()
        ksp.setOperators(self._shell, self._matrix.stored() if reads_entries else self._shell)

        # The stiffness adds to the diagonal but not to the row sums, so their ratio estimates
        # the condition number. Its root is how far a residual can understate the error.
        self._entries, self._condition = entries, max(1.0, trace / entries)
        nodes, power = self._r.getSize(), _NORM_POWERS.get(ksp.getNormType(), 0.0)
        self._residual_unit = math.sqrt(nodes) * (trace / nodes) ** power
        if system.is_heterogeneous:
            # An error leaves the least residual where a is least, which the mean can hide.
            share = system.least_a * self._space.measure / entries
            self._residual_unit *= min(1.0, share) ** max(power, 0.5)

    @property
    def is_mass_dominated(self) -> bool:
        """Whether K is the lesser part of A."""
        return self._condition <= 2

    def approximate_solve(self, column: Array) -> Array:
        """Return a rough multiple of A⁻¹ times a column."""
        if self._polynomial:
            size = self._space.measure / self._entries  # As for a column of the masses.
            return self._polynomial.solve(
                column, size, 1.0 if self.is_mass_dominated else _DIRECTION_GAIN
            )
        self._matrix.diagonal(self._r)
        return column / self._r.array_r

    def close(self) -> None:
        if self._polynomial and self._polynomial.residual:
            self._polynomial.residual.destroy()  # Our reference to it would keep the communicator.
        self.krylov.close()
        if self._multigrid:
            self._multigrid.krylov.close()
        for owned in self._shell, *self.vectors, *self._operator.spares:
            owned.destroy()

    def _solve_by_multigrid(self, expected: float) -> int:
        if self._multigrid is None:
            self._multigrid = multigrid.Multigrid(self._space.comm, self._shell, self._matrix)
        tolerances = self._tolerances(expected, min(self._rtol, multigrid.LOOSEST))
        self._multigrid.krylov.set_tolerances(**tolerances)
        return self._multigrid.solve(self._b, self._y)

    def _tolerances(self, expected: float, rtol: float) -> dict[str, float]:
        # With no earlier change to measure by, the guess is zero and its residual is b.
        margin = self._condition**-0.5
        return {
            "rtol": 0.0 if expected else rtol * margin,
            "atol": max(rtol * expected, ROUND_OFF) * margin * self._residual_unit,
        }
