"""A PETSc preconditioner that the case chooses, set up on an assembled sparse matrix."""

from typing import Self

from mpi4py import MPI

from petsc4py import PETSc

from fe_nlac.case.schema import Case
from fe_nlac.case.sections import is_assembled
from fe_nlac.fem.petsc_vectors import wrapping
from fe_nlac.fem.solvers.krylov import NEWTON_CURE, Krylov
from fe_nlac.fem.solvers.multigrid import GAMG
from fe_nlac.runtime.compiled import Array, Integers


class AssembledPreconditioner:
    """A `SparsePreconditioner`, with the options of `solver.petsc` that are not the KSP's."""

    def __init__(self, comm: MPI.Comm, krylov: Krylov) -> None:
        self._comm, self._krylov = comm, krylov
        self._vectors: list[PETSc.Vec] = []

    @classmethod
    def chosen_by(cls, case: Case, comm: MPI.Comm) -> Self | None:
        """Return the one that `solver.petsc` or `solver.kind` asks for, if either does."""
        options = {
            k: v for k, v in case.solver.petsc.items() if not k.lstrip("-").startswith("ksp_")
        }
        if not (options or is_assembled(case.solver)):
            return None
        defaults: dict[str, object] = {"ksp_type": "preonly", "pc_type": "jacobi"}
        if case.solver.kind == "direct":
            from fe_nlac.fem.solvers.direct import factorisation

            defaults |= factorisation(case, comm.size)
        elif case.solver.kind == "assembled":
            defaults |= GAMG
        return cls(comm, Krylov(comm, defaults, options, NEWTON_CURE))

    def set_matrix(self, matrix: PETSc.Mat) -> None:
        self._free()
        self._krylov.ksp.setOperators(matrix)
        self._vectors = list(matrix.createVecs())

    def set_rows(self, starts: Integers, columns: Integers, values: Array) -> None:
        sizes, rows = (starts.size - 1, None), (a.astype(PETSc.IntType) for a in (starts, columns))
        matrix = PETSc.Mat().createAIJ((sizes, sizes), csr=(*rows, values), comm=self._comm)
        self.set_matrix(matrix)
        matrix.destroy()  # The KSP has its own reference.

    def apply(self, residual: Array, out: Array) -> None:
        # PETSc has locked a residual that it passes, and would refuse to wrap that array.
        with wrapping(*zip(self._vectors, (residual.copy(), out), strict=True)):
            self._krylov.solve(*self._vectors)

    def close(self) -> None:
        self._free()
        self._krylov.close()

    def _free(self) -> None:
        if self._vectors:
            self._krylov.ksp.reset()
        while self._vectors:
            self._vectors.pop().destroy()
