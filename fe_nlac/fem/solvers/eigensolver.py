"""The least eigenvalue of a symmetric operator on arrays, by SLEPc's LOBPCG."""

from contextlib import ExitStack

from mpi4py import MPI

from petsc4py import PETSc

from fe_nlac.discrete.discretisation import Operator, StoppingCriterion
from fe_nlac.errors import InputError
from fe_nlac.fem.solvers.matrix_free import Shell
from fe_nlac.runtime.compiled import Array

try:
    from slepc4py import SLEPc
except ImportError as error:
    raise InputError(
        f"settle tests stability with SLEPc, and slepc4py did not load ({error}). Install the one "
        "that goes with your PETSc: with Spack, py-slepc4py."
    ) from None

# SLEPc's LOBPCG refuses fewer unknowns.
_FEWEST = 5


def least_eigenpair(
    comm: MPI.Comm, operator: Operator, preconditioner: Operator, x: Array, until: StoppingCriterion
) -> tuple[float | None, int]:
    """Return the least eigenvalue, or None if unconverged, and the count of iterations.

    x is the initial guess, and becomes the eigenvector.
    """
    with ExitStack() as stack:
        matrix, solver = Shell(operator).matrix(comm, x.size), SLEPc.EPS().create(comm)
        vector = PETSc.Vec().createWithArray(x, matrix.getSizes()[0], comm=comm)
        for owned in matrix, vector, solver:
            stack.callback(owned.destroy)
        solver.setOperators(matrix)
        solver.setProblemType(SLEPc.EPS.ProblemType.HEP)
        solver.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
        solver.setTolerances(until.rtol, until.iterations)
        if vector.getSize() < _FEWEST:
            solver.setType("lapack")
        else:
            solver.setType("lobpcg")
            solver.setLOBPCGBlockSize(1)
            solver.setInitialSpace([vector])
            transform = solver.getST()
            transform.setType("precond")
            transform.setPreconditionerMat(matrix)
            ksp = transform.getKSP()
            ksp.setType("preonly")
            Shell(preconditioner).precondition(ksp)
            for owned in transform, ksp:
                stack.callback(owned.destroy)
        solver.solve()
        value = solver.getEigenpair(0, vector).real if solver.getConverged() else None
        return value, solver.getIterationNumber()
