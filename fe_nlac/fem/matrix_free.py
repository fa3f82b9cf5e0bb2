"""PETSc's conjugate gradients, for an operator and a preconditioner that act on arrays."""

import math
from collections.abc import Mapping

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from fe_nlac.fem.krylov import Krylov, wrapping
from fe_nlac.runtime.compiled import Array, kernel
from fe_nlac.runtime.parallel import Ranks
from fe_nlac.runtime.sums import extremes
from fe_nlac.scheme.discretisation import Operator, Stopping

# PETSc bounds a step's 2-norm, and we its greatest entry. So its bound only has it go far along a
# direction of negative curvature, and that last move is then cut.
STEIHAUG = {"ksp_type": "stcg", "ksp_norm_type": "natural", "ksp_cg_radius": 1e9}
_PLAIN = {"ksp_type": "cg", "ksp_norm_type": "natural", "ksp_initial_guess_nonzero": True}
_Reason = PETSc.KSP.ConvergedReason


class Shell:
    """The context of a PETSc shell matrix or preconditioner, whose product is an `Operator`."""

    def __init__(self, operator: Operator | None = None) -> None:
        self.operator = operator

    def mult(self, _: object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        assert self.operator
        self.operator(x.array_r, y.array_w)

    apply = mult

    def matrix(self, comm: MPI.Comm, size: int) -> PETSc.Mat:
        """A new shell matrix, with so many rows on this rank."""
        matrix = PETSc.Mat().createPython(((size, None), (size, None)), self, comm)
        matrix.setUp()
        return matrix

    def precondition(self, ksp: PETSc.KSP) -> None:
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(self)


class MatrixFreeCG:
    """`ConjugateGradients` by PETSc, with Steihaug and Toint's rule if it has a trust region.

    It keeps PETSc's work vectors while the count of unknowns stays. Collective.
    """

    def __init__(
        self, comm: MPI.Comm, has_trust_region: bool, options: Mapping[str, object], cure: str
    ) -> None:
        self._comm, self._ranks = comm, Ranks(comm)
        self._krylov = Krylov(comm, STEIHAUG if has_trust_region else _PLAIN, options, cure)
        self._operator, self._preconditioner = Shell(), Shell()
        self._preconditioner.precondition(self._krylov.ksp)
        self._owned: list[PETSc.Mat | PETSc.Vec] = []

    def solve(
        self, operator: Operator, preconditioner: Operator, b: Array, x: Array, until: Stopping
    ) -> tuple[int, bool]:
        ksp, goal = self._krylov.ksp, 0.0
        inside = np.zeros_like(x) if until.radius < math.inf else None

        def test(_: PETSc.KSP, iterations: int, norm: float) -> int:
            nonlocal goal
            if iterations == 0:
                rtol, atol, *_ = ksp.getTolerances()
                goal = max(rtol * norm, atol)
            elif inside is not None:
                if self._greatest(x) > until.radius:
                    return _Reason.CONVERGED_STEP_LENGTH
                inside[:] = x
            return _Reason.CONVERGED_RTOL if norm <= goal else _Reason.ITERATING

        if self._ranks.any(not self._owned or self._owned[1].getLocalSize() != b.size):
            self._free()
            matrix = self._operator.matrix(self._comm, b.size)
            self._owned = [matrix, *matrix.createVecs()]
            ksp.setOperators(matrix)
        self._operator.operator, self._preconditioner.operator = operator, preconditioner
        self._krylov.set_tolerances(rtol=until.rtol, atol=until.atol, max_it=until.iterations)
        ksp.setConvergenceTest(test)
        try:
            with wrapping((rhs := self._owned[1], b), (solution := self._owned[2], x)):
                iterations = self._krylov.solve(rhs, solution, may_stop_short=True)
        finally:  # They hold on to large arrays.
            self._operator.operator = self._preconditioner.operator = None
            ksp.setConvergenceTest(None)
        if inside is not None and self._greatest(x) > until.radius:
            x -= inside
            x *= -float(self._ranks.max(-_share_within(inside, x, until.radius)))
            x += inside
        return iterations, ksp.getConvergedReason() > 0

    def close(self) -> None:
        self._free()
        self._krylov.close()

    def _free(self) -> None:
        if self._owned:
            self._krylov.ksp.reset()
        while self._owned:
            self._owned.pop().destroy()

    def _greatest(self, x: Array) -> float:
        low, high = extremes(x)
        return float(self._ranks.max(max(-low, high)))


@kernel
def _share_within(x: Array, move: Array, radius: float) -> float:
    """The share of a move from x at which an entry first reaches the radius, or 1."""
    share = 1.0
    for i in range(x.size):
        gap = radius - (x[i] if move[i] > 0 else -x[i])
        if gap < share * abs(move[i]):
            share = max(gap, 0.0) / abs(move[i])
    return share
