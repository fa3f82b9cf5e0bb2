"""fe-nlac with one of its own kernels replaced by a library's: `substitutes.py NAME ARGUMENTS`.

The arguments are those of the command `fe-nlac`. Names may be joined by +, and `ours` replaces
nothing.
"""

import gc
import math
import pickle
import sys
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from fe_nlac.cli.main import program
from fe_nlac.runtime import launcher

gc.set_threshold(300_000)  # As `program` does before it loads any library.
launcher.limit_threads()

import numpy as np  # noqa: E402

from fe_nlac.runtime.compiled import Array, kernel  # noqa: E402


def ours() -> None:
    pass


@kernel
def _add_shift(scale: float, factor: float, diagonal: Array, x: Array, out: Array) -> None:
    for i in range(out.size):
        out[i] = scale * out[i] + factor * diagonal[i] * x[i]


@kernel
def _recur(factors: tuple, load: Array, inverse: Array, x: Array, near: Array, out: Array) -> None:
    own, kept, push = factors
    for i in range(out.size):
        out[i] = own * x[i] + kept * out[i] + push * (load[i] - inverse[i] * near[i])


def _csr(starts: Array, columns: Array, values: Array, kept: Array) -> tuple[Array, Array, Array]:
    """The arrays of a CSR matrix, with only the entries that are `kept`."""
    counts = np.append(0, np.cumsum(kept, dtype=np.int32)).astype(np.int32)
    return counts[starts], columns[kept].astype(np.int32), values[kept]


def _significant(starts: Array, values: Array, diagonal: Array) -> Array:
    return abs(values) > 1e-15 * np.repeat(diagonal, np.diff(starts))


def csr_products() -> None:
    """PETSc's AIJ product in double precision, and SciPy's CSR in the polynomial's single."""
    from fe_nlac.fem.operators import float32_spmv, stiffness
    from fe_nlac.fem.petsc_vectors import PETSc, wrapping

    # isort: split
    from scipy import sparse

    class Rows:
        def __init__(self, starts: Array, columns: Array, values: Array, diagonal: Array, _: bool):  # noqa: ANN204
            size = diagonal.size
            is_local = (columns >= 0) & (columns < size) & _significant(starts, values, diagonal)
            rows = sparse.csr_array(_csr(starts, columns, values, is_local)[::-1], (size, size))
            rows.setdiag(rows.diagonal() - rows.sum(axis=1))  # The halo adds differences.
            self.rows, csr = rows, (rows.indptr, rows.indices, rows.data)
            self._matrix = PETSc.Mat().createAIJWithArrays(size, csr, comm=PETSc.COMM_SELF)
            self._x, self._y = self._matrix.createVecs()

        def multiply(self, x: Array, scale: float, factor: float, shift: Array, out: Array) -> None:
            with wrapping((self._x, x), (self._y, out)):
                self._matrix.mult(self._x, self._y)
            _add_shift(scale, factor, shift, x, out)

    def prepare(self: Any, whole: Any, ranks: Any) -> None:
        self._stiffness, self._is_shared, self._bands = whole, ranks.size > 1, None
        self.unit = float(ranks.max(whole.diagonal.max()))
        self._runs, self._lone = (whole.local.rows / self.unit).astype(np.float32), None
        self._runs.setdiag(0)
        self._runs.eliminate_zeros()
        rows, places, values = whole.remote
        self._remote, self._border = (rows, places, values / self.unit), np.unique(rows)
        sums = self.unit * abs(self._runs).sum(axis=1) + np.bincount(
            rows, abs(values), len(whole.diagonal)
        )
        self.gershgorin_radius = float(ranks.max((sums / whole.diagonal).max()))

    def sweep(
        matrix: Any, _: None, factors: tuple, load: Array, inverse: Array, x: Array, out: Array
    ) -> None:
        _recur(factors, load, inverse, x, matrix @ x, out)

    stiffness.Stencils, float32_spmv.OffDiagonal.__init__, float32_spmv._sweep = (
        Rows,
        prepare,
        sweep,
    )


def petsc_matrix() -> None:
    """PETSc's parallel AIJ matrix, with its own halo. It needs a preconditioner of PETSc's."""
    from fe_nlac.fem.operators import float32_spmv, stiffness
    from fe_nlac.fem.petsc_vectors import PETSc, wrapping

    def rows(self: Any) -> tuple[Array, ...]:
        starts, columns, values, diagonal = found = usual(self)
        if not hasattr(self, "matrix"):
            space, rows = self._space, np.repeat(np.arange(diagonal.size), np.diff(starts))
            kept = _significant(starts, values, diagonal) & (columns != rows)
            firsts, others, entries = _csr(starts, columns + space.first, values, kept)
            own, sizes = np.arange(space.size + 1, dtype=np.int32), (space.size, None)
            others = np.insert(others, firsts[:-1], own[:-1] + space.first)
            csr = firsts + own, others, np.insert(entries, firsts[:-1], diagonal)
            self.matrix = PETSc.Mat().createAIJ((sizes, sizes), csr=csr, comm=space.comm)
            self.y = self.matrix.createVecLeft()
            sums = np.add.reduceat(abs(entries), firsts[:-1])
            self.gershgorin_radius = float(space.ranks.max((sums / diagonal).max()))
        return found

    def multiply(self: Any, x: Any, scale: float, shift: tuple[float, Array], out: Array) -> None:
        with wrapping((self.y, out)):
            self.matrix.mult(x, self.y)
        _add_shift(scale, *shift, x.array_r, out)

    def prepare(self: Any, whole: Any, ranks: Any) -> None:
        self.unit, self.gershgorin_radius = (
            float(ranks.max(whole.diagonal.max())),
            whole.gershgorin_radius,
        )

    usual, stiffness.Stencils = stiffness.Stiffness._rows, lambda *_: None
    stiffness.Stiffness._rows, stiffness.Stiffness.multiply = rows, multiply
    float32_spmv.OffDiagonal.__init__ = prepare


def petsc_jacobi() -> None:
    sys.argv.append("--set=solver.petsc.ksp_type=cg")


def petsc_chebyshev() -> None:
    """PETSc's Chebyshev iteration on our product, with the bounds and the degree that ours has."""
    from fe_nlac.fem.petsc_vectors import PETSc, wrapping
    from fe_nlac.fem.solvers import chebyshev

    usual = chebyshev.ChebyshevPreconditioner.matrix_changed

    def matrix_changed(self: Any, *arguments: Any) -> None:
        usual(self, *arguments)
        if not hasattr(self, "ksp"):
            space = self._matrix._space
            sizes = (space.size, space.unknowns)
            self.shell = PETSc.Mat().createPython(
                (sizes, sizes),
                SimpleNamespace(
                    mult=lambda _, x, y: self._matrix.multiply(x, y),
                    getDiagonal=lambda _, out: self._matrix.diagonal(out),
                ),
                space.comm,
            )
            self.shell.setUp()
            self.ksp, self.vectors = PETSc.KSP().create(space.comm), self.shell.createVecs()
            self.ksp.setType("chebyshev")
            self.ksp.getPC().setType("jacobi")
            self.ksp.setNormType(PETSc.KSP.NormType.NONE)
            self.ksp.setOperators(self.shell)
        self.shell.stateIncrease()
        bounds = f"{self._centre - self._radius},{self._centre + self._radius}"
        PETSc.Options()["ksp_chebyshev_eigenvalues"] = bounds
        self.ksp.setFromOptions()

    def solve(self: Any, rhs: Array, degree: int, out: Array) -> Array:
        self.ksp.setTolerances(max_it=degree + 1)
        with wrapping((self.vectors[0], rhs), (self.vectors[1], out)):
            self.ksp.solve(*self.vectors)
        return out

    def iterate(self: Any, degree: int) -> Callable[[Array], Array]:
        return lambda out: solve(self, self.given, degree, out)

    usual_loaded = chebyshev.ChebyshevPreconditioner._loaded

    def loaded(self: Any, residual: Array, scale: float) -> float:
        self.given = residual
        return usual_loaded(self, residual, scale)

    own = chebyshev.ChebyshevPreconditioner
    own.matrix_changed, own._loaded, own._iterate = matrix_changed, loaded, iterate
    own.solve = lambda self, rhs, _, gain: solve(self, rhs, self.degree(gain), np.empty_like(rhs))
    chebyshev._to_float64 = lambda _, solve, out: solve(out)


def gauss_matrix() -> None:
    """B as a matrix that PETSc stores and multiplies."""
    from fe_nlac.fem.petsc_vectors import PETSc, wrapping
    from fe_nlac.fem.space import lagrange

    class Points:
        def __init__(self, functions: Any, cells: int, basis: Array) -> None:
            self._shape, nodes = (cells, len(basis)), functions.dofmap.index_map
            columns = nodes.local_to_global(
                np.arange(nodes.size_local + nodes.num_ghosts, dtype=np.int32)
            )
            columns = columns.astype(np.int32)[functions.dofmap.list[:cells]]
            order, rows = np.argsort(columns), cells * len(basis)
            entries = basis.T[order].transpose(0, 2, 1).ravel()
            columns = np.repeat(np.take_along_axis(columns, order, 1), len(basis), axis=0).ravel()
            csr = np.arange(rows + 1, dtype=np.int32) * basis.shape[1], columns, entries
            sizes = (rows, None), (nodes.size_local, None)
            self._matrix = PETSc.Mat().createAIJ(sizes, csr=csr, comm=functions.mesh.comm)
            self._x, self._y = self._matrix.createVecs()
            self._squared = PETSc.Mat().createAIJ(
                sizes, csr=(*csr[:2], entries**2), comm=functions.mesh.comm
            )

        def numbers(self) -> Array:
            return np.arange(math.prod(self._shape)).reshape(self._shape)

        def values(self, x: Array) -> Array:
            with wrapping((self._x, x), (self._y, out := np.empty(self._y.local_size))):
                self._matrix.mult(self._x, self._y)
            return out

        def to_nodes(self, values: Array, power: int = 1) -> Array:
            with wrapping((self._y, values), (self._x, out := np.empty(self._x.local_size))):
                (self._matrix if power == 1 else self._squared).multTranspose(self._y, self._x)
            return out

        def weighted(self, values: Array, x: Array) -> Array:
            at_points = self.values(np.ascontiguousarray(x))
            at_points *= values
            return self.to_nodes(at_points)

    lagrange.GaussPoints = Points


def slepc_krylov_schur() -> None:
    """SLEPc's default method in place of our Lanczos test, with the same budget of products."""
    from slepc4py import SLEPc

    from fe_nlac.fem.solvers.matrix_free import Shell
    from fe_nlac.problem.stability_bounds import generic_perturbation
    from fe_nlac.timestepping.control import growth_rate

    def rate_above(stepper: Any, least: float, products: float) -> float | None:
        hessian = stepper.hessian(stepper.kinetics.nodal_mobility(stepper.indicator()))
        root, forbidden = np.sqrt(hessian.masses), 2 * abs(least)

        def times(y: Array, out: Array) -> None:
            """W⁻¹H + least, in the variables √W x, where it is symmetric."""
            x = hessian.project(y / root)
            out[:] = root * (hessian.project(hessian.scaled_times(x)) + (least - forbidden) * x)
            out += forbidden * y

        start = root * hessian.project(generic_perturbation(stepper))
        matrix = Shell(times).matrix(stepper.ranks.comm, start.size)
        solver, vector = SLEPc.EPS().create(stepper.ranks.comm), matrix.createVecLeft()
        vector.array_w[:] = start
        solver.setOperators(matrix)
        solver.setProblemType(SLEPc.EPS.ProblemType.HEP)
        solver.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
        # Ours too may miss a part of 3%. Of SLEPc's 16 vectors, a restart keeps half.
        solver.setTolerances(0.03, int(min(max(products / 8 - 1, 1), 1e5)))
        solver.setInitialSpace([vector])
        solver.solve()
        if not solver.getConverged():
            return None
        value = solver.getEigenvalue(0).real
        return 0.0 if value > 0 else least - value

    growth_rate._rate_above = rate_above


def numba_loading() -> None:
    """Numba's own loading of stored kernels, which first imports its compiler."""
    from fe_nlac.runtime import compiled

    compiled._load = lambda cache, usual, *key: usual(*key)
    compiled._Unpickler = pickle.Unpickler


if __name__ == "__main__":
    for name in sys.argv.pop(1).split("+"):
        globals()[name]()
    sys.exit(program())
