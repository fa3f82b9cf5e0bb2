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
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from petsc4py import PETSc

from fe_nlac.case.schema import Case
from fe_nlac.compiled import Array, kernel
from fe_nlac.fem.guess import extrapolate
from fe_nlac.fem.krylov import Krylov
from fe_nlac.fem.space import Space
from fe_nlac.fem.step import Solution, Step

# A root-mean-square error in d that adding it to φ would round away.
_ROUND_OFF = 1e-15

# The power of the matrix's scale that each kind of residual norm carries.
_NORM_POWERS = {PETSc.KSP.NormType.NATURAL: 0.5, PETSc.KSP.NormType.UNPRECONDITIONED: 1.0}


@dataclass(frozen=True)
class Bordered:
    """One step's system. The solver may overwrite `rhs` and the columns."""

    rhs: Array
    updates: list[tuple[float, Array]]
    """Each κ and c."""
    row_sums: Array | None
    """a, or None if A is as it was in the last step."""


class System(Protocol):
    matrix: Any
    """A."""

    def assemble(self, step: Step) -> Bordered: ...

    def close(self) -> None: ...


class _Operator:
    """A + U C Uᵀ, for a few vectors U, as the context of a PETSc shell matrix."""

    def __init__(self, sparse: Any) -> None:
        self.sparse = sparse
        self.vectors: list[Any] = []
        self.core = np.zeros((0, 0))

    def mult(self, _: Any, x: Any, y: Any) -> None:
        self.sparse.mult(x, y)
        if self.vectors:
            y.maxpy(self.core @ x.mDot(self.vectors), self.vectors)

    multTranspose = mult


class BorderSolver:
    def __init__(self, space: Space, case: Case, system: System) -> None:
        self._space, self._system, self._rtol = space, system, case.solver.rtol
        self._holds_volume = case.model.constraint == "lagrange"
        comm, matrix = space.mesh.comm, system.matrix
        self._krylov = Krylov(comm, {"ksp_type": "cg", "pc_type": "jacobi"}, case.solver.petsc)
        ksp = self._krylov.ksp
        if ksp.getType() == "preonly":
            # A factorisation of A leaves out the border. CG adds it in a few iterations.
            ksp.setType("cg")
        if ksp.getType() == "cg" and "ksp_norm_type" not in self._krylov.chosen:
            ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        ksp.setInitialGuessNonzero(True)

        self._operator = _Operator(matrix)
        self._shell = PETSc.Mat().createPython(matrix.getSizes(), self._operator, comm)
        self._shell.setUp()
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        ksp.setOperators(self._shell, matrix)
        self._vectors = [matrix.createVecLeft() for _ in range(7)]
        self._b, self._y, self._r, self._m, self._a, *self._columns = self._vectors
        self._m.array_w[:] = space.masses

    def solve(self, step: Step) -> Solution:
        system = self._system.assemble(step)
        if system.row_sums is not None:
            self._matrix_changed(system.row_sums)
        kappas = [kappa for kappa, _ in system.updates]
        columns = self._columns[: len(kappas)]
        arrays = [system.rhs, *(column for _, column in system.updates)]
        rhs_sum, *column_sums = self._load(arrays, [self._b, *columns])
        self._set_border(kappas, columns)
        extrapolate(step.history, step.dt, self._y.array_w)

        iterations = self._krylov.solve(self._b, self._y)
        if self._krylov.ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.CONVERGED_ITS:
            raise self._krylov.failure("the options turned its test of convergence off")

        # The volume needs only mᵀd = 0, and the energy law only a residual orthogonal to d.
        # One shift and one scaling give both, so that neither depends on the tolerance.
        self._krylov.ksp.buildResidual(self._r)
        if not self._holds_volume:
            yb, yr = self._y.mDot([self._b, self._r])
            return Solution(_scale(yb, yb - yr) * self._y.array_r, 0.0, iterations)
        yb, yr, ym, ya, *yc = self._y.mDot([self._b, self._r, self._m, self._a, *columns])
        mean = ym / self._space.measure
        scale = _scale(yb, yb - yr - self._a_sum * mean**2)
        d = np.empty(self._space.size)
        _shift_and_scale(self._y.array_r, mean, scale, d)
        # The sum of all rows: L |Ω| = 1ᵀ(Ā d − b).
        pull = ya + sum(map(math.prod, zip(kappas, column_sums, yc, strict=True)))
        return Solution(d, float(scale * pull - rhs_sum) / self._space.measure, iterations)

    def close(self) -> None:
        self._krylov.close()
        for owned in self._shell, *self._vectors:
            owned.destroy()
        self._system.close()

    def _load(self, arrays: list[Array], vectors: list[Any]) -> Array:
        """Copy arrays into vectors, times Qᵀ if the volume is held, and return their sums."""
        totals = np.zeros(len(arrays))
        if self._holds_volume:
            totals = self._space.ranks.sum([_sum(array) for array in arrays])
        for array, vector, total in zip(arrays, vectors, totals, strict=True):
            _subtract(array, total / self._space.measure, self._space.masses, vector.array_w)
        return totals

    def _set_border(self, kappas: list[float], columns: list[Any]) -> None:
        count = len(kappas)
        uneven = self._holds_volume and self._uneven
        self._operator.vectors = [*columns, self._a, self._m] if uneven else columns
        self._operator.core = core = np.diag([*kappas, 0.0, 0.0] if uneven else kappas)
        if uneven:
            core[count, count + 1] = core[count + 1, count] = -1 / self._space.measure

    def _matrix_changed(self, row_sums: Array) -> None:
        self._load([row_sums], [self._a])
        self._system.matrix.getDiagonal(self._r)
        self._a_sum, trace, unevenness = self._space.ranks.sum(
            [_sum(row_sums), _sum(self._r.array_r), self._a.norm(PETSc.NormType.NORM_1)]
        )
        self._uneven = unevenness > 1e-13 * self._space.ranks.size * self._a_sum
        if not 0 < self._a_sum <= 2 * trace < math.inf:
            raise self._krylov.failure("its matrix is not finite")

        # The stiffness adds to the diagonal but not to the row sums, so their ratio estimates
        # the condition number. Its root turns a relative residual into a relative error.
        inverse_condition = min(1.0, self._a_sum / trace)
        nodes = self._a.getSize()
        power = _NORM_POWERS.get(self._krylov.ksp.getNormType(), 0.0)
        self._krylov.set_tolerances(
            rtol=self._rtol * math.sqrt(inverse_condition),
            atol=_ROUND_OFF * math.sqrt(nodes * inverse_condition) * (trace / nodes) ** power,
            divtol=1e300,  # A poor first guess is no divergence.
        )


def _scale(work: float, curvature: float) -> float:
    """bᵀd / dᵀĀd, which is near 1 unless d is mere round-off."""
    return float(work / curvature) if 0 < work < 2 * curvature else 1.0


@kernel
def _sum(values: Array) -> float:
    total = 0.0
    for i in range(values.size):
        total += values[i]
    return total


@kernel
def _subtract(values: Array, factor: float, masses: Array, out: Array) -> None:
    for i in range(out.size):
        out[i] = values[i] - factor * masses[i]


@kernel
def _shift_and_scale(values: Array, shift: float, scale: float, out: Array) -> None:
    for i in range(out.size):
        out[i] = scale * (values[i] - shift)
