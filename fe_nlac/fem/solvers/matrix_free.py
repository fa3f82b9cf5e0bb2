"""PETSc's Krylov methods, for an operator and a preconditioner that act on arrays."""

import math
from collections.abc import Mapping

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from fe_nlac.discrete.discretisation import Operator, StoppingCriterion
from fe_nlac.fem.petsc_vectors import wrapping
from fe_nlac.fem.solvers.krylov import NEWTON_CURE, Krylov
from fe_nlac.runtime.compiled import Array, kernel
from fe_nlac.runtime.parallel import Ranks
from fe_nlac.runtime.vector_ops import dot, max_norm

# PETSc's radius bounds the 2-norm, and ours the maximum norm. So PETSc's is set huge. It only sends
# the step far along a direction of negative curvature, and `solve` then cuts that move back.
_STEIHAUG = {"ksp_type": "stcg", "ksp_norm_type": "natural", "ksp_cg_radius": 1e9}
_CG = {"ksp_type": "cg"}
_Reason, _Norm = PETSc.KSP.ConvergedReason, PETSc.KSP.NormType


class Shell:
    """The context of a PETSc shell matrix or preconditioner, whose product is an `Operator`."""

    def __init__(self, operator: Operator | None = None) -> None:
        self.operator = operator

    def mult(self, _: object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        assert self.operator
        self.operator(x.array_r, y.array_w)

    apply = mult

    def matrix(self, comm: MPI.Comm, size: int) -> PETSc.Mat:
        """Return a new shell matrix, with so many rows on this rank."""
        matrix = PETSc.Mat().createPython(((size, None), (size, None)), self, comm)
        matrix.setUp()
        return matrix

    def precondition(self, ksp: PETSc.KSP) -> None:
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(self)


class MatrixFreeKSP:
    """A `KrylovSolver`: CG, or in a trust region Steihaug and Toint's. Collective.

    Of the user's `options` it takes those of the KSP. A trust region keeps its own method and norm.
    """

    def __init__(
        self, comm: MPI.Comm, has_trust_region: bool, options: Mapping[str, object]
    ) -> None:
        self._comm, self._ranks = comm, Ranks(comm)
        own = {key: value for key, value in options.items() if key.lstrip("-").startswith("ksp_")}
        if has_trust_region:
            own = {key: value for key, value in own.items() if key.lstrip("-") not in _STEIHAUG}
            self._krylov = Krylov(comm, _STEIHAUG, own, NEWTON_CURE)
        else:
            self._krylov = Krylov(comm, _CG, own)
            self._krylov.iterate_from_a_guess()
        self._operator, self._preconditioner = Shell(), Shell()
        self._preconditioner.precondition(self._krylov.ksp)
        self._vectors: list[PETSc.Vec] = []

    def solve(
        self,
        operator: Operator,
        preconditioner: Operator,
        b: Array,
        x: Array,
        until: StoppingCriterion,
    ) -> int:
        ksp, goal = self._krylov.ksp, 0.0
        inside = np.zeros_like(x) if until.radius < math.inf else None

        def test(_: PETSc.KSP, iterations: int, norm: float) -> int:
            nonlocal goal
            if iterations == 0:
                rtol, atol, *_ = ksp.getTolerances()
                goal = max(rtol * (self._norm(b, preconditioner) if inside is None else norm), atol)
            elif inside is not None:
                if self._ranks.max(max_norm(x)) > until.radius:
                    return _Reason.CONVERGED_STEP_LENGTH
                inside[:] = x
            return _Reason.CONVERGED_RTOL if norm <= goal else _Reason.ITERATING

        if ksp.getNormType() == _Norm.NONE:
            raise self._krylov.failure("the options turned its test of convergence off")
        self._resize(b.size)
        self._operator.operator, self._preconditioner.operator = operator, preconditioner
        self._krylov.set_tolerances(rtol=until.rtol, atol=0.0, max_it=until.iterations)
        ksp.setConvergenceTest(test)
        try:
            with wrapping((rhs := self._vectors[0], b), (solution := self._vectors[1], x)):
                iterations = self._krylov.solve(rhs, solution, not until.must_converge)
        finally:  # They hold on to large arrays.
            self._operator.operator = self._preconditioner.operator = None
            ksp.setConvergenceTest(None)
        if inside is not None and self._ranks.max(max_norm(x)) > until.radius:
            x -= inside
            x *= -float(self._ranks.max(-_share_within(inside, x, until.radius)))
            x += inside
        return iterations

    def close(self) -> None:
        self._krylov.close()
        for vector in self._vectors:
            vector.destroy()

    def _resize(self, size: int) -> None:
        """Renew the operator and the work vectors, if the count of unknowns has changed."""
        if self._ranks.any(not self._vectors or self._vectors[0].getLocalSize() != size):
            self._krylov.ksp.reset()
            for vector in self._vectors:
                vector.destroy()
            self._krylov.ksp.setOperators(matrix := self._operator.matrix(self._comm, size))
            self._vectors = list(matrix.createVecs())
            matrix.destroy()  # The KSP has its own reference.

    def _norm(self, b: Array, preconditioner: Operator) -> float:
        """Return the norm of b in which the method measures its residuals."""
        kind, other = self._krylov.ksp.getNormType(), b
        if kind != _Norm.UNPRECONDITIONED:
            preconditioner(b, other := np.empty_like(b))
        return math.sqrt(abs(self._ranks.sum(dot(b if kind == _Norm.NATURAL else other, other))))


@kernel
def _share_within(x: Array, move: Array, radius: float) -> float:
    """Return the share of a move from x at which an entry first reaches the radius, or 1."""
    share = 1.0
    for i in range(x.size):
        gap = radius - (x[i] if move[i] > 0 else -x[i])
        if gap < share * abs(move[i]):
            share = max(gap, 0.0) / abs(move[i])
    return share
