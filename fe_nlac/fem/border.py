"""The iterative solver: the real unknowns eliminated, and one Krylov solve a step.

A real unknown with an equation of its own (ρ, z) leaves a term κ c cᵀ beside the sparse block
A, where c is its column of the border. So the step reads

    Ā d = b + L m,    Ā = A + Σ κ c cᵀ,    m = (∫v),

and `lagrange` alone has L, with mᵀd = 0. Then d = Q y, where Q = I − 1 mᵀ/|Ω| subtracts the
mean, and with a = A 1

    [A + Σ κ (Qᵀc)(Qᵀc)ᵀ − (Qᵀa mᵀ + m aᵀQ)/|Ω|] y = Qᵀb.

This operator is QᵀĀQ plus a positive multiple of m mᵀ, so it is definite, and CG needs no
projection inside its iteration. Where a is a multiple of m, as for sav, the last term vanishes.
"""

import math
import operator
from typing import Any

import numpy as np
from petsc4py import PETSc

from fe_nlac.case.schema import Case
from fe_nlac.compiled import Array, kernel
from fe_nlac.fem import multigrid
from fe_nlac.fem.krylov import CG, Krylov, wrapping
from fe_nlac.fem.space import Space
from fe_nlac.fem.step import Solution, Step
from fe_nlac.fem.system import System
from fe_nlac.parallel import Ranks
from fe_nlac.stepping.history import ROUND_OFF, energy_scale
from fe_nlac.sums import add_multiple, dot, dots, total

# CG's own residual is free, but strays from the true one as the iterations add up.
_FEW_ITERATIONS = 8

# The power of the matrix's scale that each kind of residual norm carries.
_NORM_POWERS = {PETSc.KSP.NormType.NATURAL: 0.5, PETSc.KSP.NormType.UNPRECONDITIONED: 1.0}


class _Operator:
    """A + Σ κ u vᵀ, as the context of a PETSc shell matrix."""

    def __init__(self, system: System, ranks: Ranks) -> None:
        self._system, self._ranks = system, ranks
        self.terms: list[tuple[float, Array, Array]] = []

    def mult(self, _: Any, x: Any, y: Any) -> None:
        self._system.multiply(x, y)
        if self.terms:
            values, out = x.array_r, y.array_w
            products = self._ranks.sum([dot(v, values) for _, _, v in self.terms])
            for (kappa, u, _), product in zip(self.terms, products, strict=True):
                add_multiple(kappa * product, u, out)

    multTranspose = mult

    def getDiagonal(self, _: Any, out: Any) -> None:
        """That of A alone, which is all that Jacobi's preconditioner needs."""
        self._system.diagonal(out)


class BorderSolver:
    def __init__(self, space: Space, case: Case, system: System) -> None:
        assert case.solver.rtol is not None
        self._space, self._system, self._rtol = space, system, case.solver.rtol
        self._holds_volume = case.model.constraint == "lagrange"
        self._pointwise, self._gamma2 = case.scheme.method == "eq", case.model.gamma2
        self._inertia: tuple[float, object] = 0.0, None
        comm = space.mesh.comm
        self._krylov = Krylov(comm, {**CG, "pc_type": "jacobi"}, case.solver.petsc)
        ksp = self._krylov.ksp
        if ksp.getType() == "preonly":
            # A factorisation of A leaves out the border. CG adds it in a few iterations.
            ksp.setType("cg")
        if ksp.getType() == "cg" and "ksp_norm_type" not in self._krylov.chosen:
            ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        ksp.setInitialGuessNonzero(True)
        self._multigrid: multigrid.Multigrid | None = None
        self._may_switch = not self._krylov.chosen
        if self._may_switch:
            ksp.setTolerances(max_it=multigrid.WORTH)

        self._operator = _Operator(system, space.ranks)
        sizes = (space.size, space.functions.dofmap.index_map.size_global)
        self._shell = PETSc.Mat().createPython((sizes, sizes), self._operator, comm)
        self._shell.setUp()
        self._b, self._y, self._r = (self._shell.createVecLeft() for _ in range(3))

    def solve(self, step: Step) -> Solution:
        changed = self._pointwise or not step.has_inertia_of(self._inertia)
        space, system = self._space, self._system.assemble(step, changed)
        if system.row_sums is not None:
            self._inertia = 0.0, None
            self._matrix_changed(system.row_sums, step)
            self._inertia = step.dt, step.mobility
        self._operator.terms = [(kappa, c, c) for kappa, c in system.updates]
        if not self._holds_volume:
            y, residual, iterations = self._iterate(step, system.rhs)
            work, defect = space.ranks.sum(dots(y, (system.rhs, residual))).tolist()
            y *= energy_scale(work, work - defect)
            return Solution(y, 0.0, iterations, self._too_stiff)

        columns = [c for _, c in system.updates]
        rhs_sum, *column_sums = self._project(system.rhs, *columns)
        # Summing all rows gives L |Ω| = 1ᵀ(Ā d − b), and 1ᵀĀ is these factors times the columns.
        factors = [kappa * s for (kappa, _), s in zip(system.updates, column_sums, strict=True)]
        if self._a is not None:
            factors, columns = [*factors, 1.0], [*columns, self._a]
            pairs = (self._a, space.masses), (space.masses, self._a)
            self._operator.terms += [(-1 / space.measure, u, v) for u, v in pairs]
        y, residual, iterations = self._iterate(step, system.rhs)
        sums = dots(y, (system.rhs, residual, space.masses, *columns))
        work, defect, volume, *products = space.ranks.sum(sums).tolist()
        mean = volume / space.measure
        scale = energy_scale(work, work - defect - self._a_sum * mean * mean)
        _shift_and_scale(y, mean, scale)
        pull = sum(map(operator.mul, factors, products))
        if self._ease is None:
            return Solution(
                y, (scale * pull - rhs_sum) / space.measure, iterations, self._too_stiff
            )
        # That sum magnifies the error of d where M̄ is tiny. Weighting the rows by M̄ does not.
        left, weight = space.ranks.sum(dots(self._ease, (residual, space.masses))).tolist()
        unweighted = (pull - rhs_sum - self._a_sum * mean) / space.measure
        return Solution(y, unweighted - left / weight, iterations, self._too_stiff)

    def close(self) -> None:
        self._krylov.close()
        if self._multigrid:
            self._multigrid.krylov.close()
        for owned in self._shell, self._b, self._y, self._r:
            owned.destroy()
        self._system.close()

    def _iterate(self, step: Step, rhs: Array) -> tuple[Array, Array, int]:
        """y, its residual, and the count of iterations."""
        y, ksp = step.history.guess(step.dt, np.empty_like(rhs)), self._krylov.ksp
        residual, iterations, self._too_stiff = np.empty_like(y), 0, step.too_stiff
        with wrapping((self._b, rhs), (self._y, y), (self._r, residual)):
            if self._condition < self._too_stiff:
                self._krylov.set_tolerances(**self._tolerances(step, self._rtol))
                iterations = self._krylov.solve(self._b, self._y, self._may_switch)
                if ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.CONVERGED_ITS:
                    raise self._krylov.failure("the options turned its test of convergence off")
                if self._krylov.ran_out:
                    self._too_stiff = self._condition / 2
            if by_multigrid := self._condition >= self._too_stiff:
                iterations += self._solve_by_multigrid(step)
            if iterations <= _FEW_ITERATIONS and not by_multigrid:
                ksp.buildResidual(self._r)
            else:
                self._shell.mult(self._y, self._r)
                self._r.aypx(-1.0, self._b)
        return y, residual, iterations

    def _solve_by_multigrid(self, step: Step) -> int:
        if self._multigrid is None:
            self._multigrid = multigrid.Multigrid(self._space.mesh.comm, self._shell, self._system)
        tolerances = self._tolerances(step, min(self._rtol, multigrid.LOOSEST))
        self._multigrid.krylov.set_tolerances(**tolerances)
        return self._multigrid.solve(self._b, self._y)

    def _tolerances(self, step: Step, rtol: float) -> dict[str, float]:
        # With no earlier change to measure by, the guess is zero and its residual is b.
        expected, margin = step.history.expected_size(step.dt), self._condition**-0.5
        return {
            "rtol": 0.0 if expected else rtol * margin,
            "atol": max(rtol * expected, ROUND_OFF) * margin * self._residual_unit,
        }

    def _project(self, *arrays: Array) -> list[float]:
        """Apply Qᵀ to each array, in place, and return the sums that they had."""
        sums = self._space.ranks.sum([total(array) for array in arrays]).tolist()
        for array, had in zip(arrays, sums, strict=True):
            add_multiple(-had / self._space.measure, self._space.masses, array)
        return sums

    def _matrix_changed(self, row_sums: Array, step: Step) -> None:
        self._system.diagonal(self._r)
        uneven = isinstance(step.mobility, np.ndarray)
        self._ease = self._space.masses / row_sums if uneven else None
        (self._a_sum,) = self._project(row_sums)
        trace, unevenness = self._space.ranks.sum([total(self._r.array_r), total(abs(row_sums))])
        if not (self._a_sum > 0 and math.isfinite(trace)):
            raise self._krylov.failure("its matrix is not finite and positive")
        self._a = row_sums if unevenness > 1e-13 * self._a_sum else None

        ksp = self._krylov.ksp
        reads_entries = any(key.startswith("pc_") for key in self._krylov.chosen)
        self._shell.stateIncrease()
        ksp.setOperators(self._shell, self._system.matrix() if reads_entries else self._shell)

        # The stiffness adds to the diagonal but not to the row sums, so their ratio estimates
        # the condition number. Its root is how far a residual can understate the error.
        self._condition = max(1.0, float(trace / self._a_sum))
        nodes, power = self._r.getSize(), _NORM_POWERS.get(ksp.getNormType(), 0.0)
        self._residual_unit = math.sqrt(nodes) * (trace / nodes) ** power
        if isinstance(step.mobility, np.ndarray):
            # An error is cheapest where the mobility is greatest, and the mean can hide that.
            least = 1 / (self._space.ranks.max(step.mobility.max(initial=0.0)) * step.dt)
            share = (least + self._gamma2) * self._space.measure / self._a_sum
            self._residual_unit *= min(1.0, float(share)) ** max(power, 0.5)


@kernel
def _shift_and_scale(values: Array, shift: float, scale: float) -> None:
    for i in range(values.size):
        values[i] = scale * (values[i] - shift)
