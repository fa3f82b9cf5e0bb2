"""PETSc's algebraic multigrid, for the solves on which Jacobi's preconditioner is too slow."""

from mpi4py import MPI

from petsc4py import PETSc

from fe_nlac.fem.operators.sparse_block import SparseBlock
from fe_nlac.fem.solvers.krylov import CG, Krylov

# A solve with multigrid costs about as much as this many iterations with Jacobi's.
WORTH = 300

# Its coarse levels depend on the partition. A tight tolerance keeps that out of the results.
LOOSEST = 1e-8

# Weak links are left out of the aggregates, which stretched cells need.
GAMG = {"pc_type": "gamg", "pc_gamg_threshold": 0.02}


class Multigrid:
    """CG with GAMG, whose hierarchy is reused until the iterations have grown by half."""

    def __init__(self, comm: MPI.Comm, operator: PETSc.Mat, matrix: SparseBlock) -> None:
        self.krylov, self._operator, self._matrix = Krylov(comm, CG | GAMG, {}), operator, matrix
        self.krylov.ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        self.krylov.ksp.setInitialGuessNonzero(True)
        self._when_new: int | None = None
        self._stale = True

    def solve(self, rhs: PETSc.Vec, solution: PETSc.Vec) -> int:
        ksp = self.krylov.ksp
        ksp.getPC().setReusePreconditioner(not self._stale)
        if self._stale:
            ksp.setOperators(self._operator, self._matrix.stored())
        iterations = self.krylov.solve(rhs, solution)
        if self._stale or self._when_new is None:
            self._when_new = iterations
        self._stale = iterations > 1.5 * self._when_new + 3
        return iterations
