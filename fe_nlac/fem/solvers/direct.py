"""The solver `direct`: the whole block system, assembled and factorised at each step."""

import numpy as np
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc

from fe_nlac.case.schema import Case
from fe_nlac.errors import InputError
from fe_nlac.fem.forms.blocks import BoundForm
from fe_nlac.fem.solvers.krylov import Krylov
from fe_nlac.fem.space.lagrange import LagrangeSpace, assemble_owned, fill
from fe_nlac.runtime.compiled import Array

# The packages that pivot, as the multiplier's zero diagonal requires, and whether each is parallel.
_FACTORISERS = {"mumps": True, "superlu_dist": True, "superlu": False}


def factorisation(case: Case, ranks: int) -> dict[str, str]:
    """Return PETSc's options for a factorisation, by the first package that this PETSc has."""
    options = {"ksp_type": "preonly", "pc_type": "lu"}
    for package, is_parallel in _FACTORISERS.items():
        if (is_parallel or ranks == 1) and has_package(package):
            return options | {"pc_factor_mat_solver_type": package}
    if {"pc_type", "pc_factor_mat_solver_type"} & {key.lstrip("-") for key in case.solver.petsc}:
        return options
    raise InputError(
        'solver.kind = "direct" needs a PETSc with MUMPS or SuperLU_DIST, and this one has '
        "neither. Leave solver.kind out, or get one: with Spack, petsc+mumps."
    )


def has_package(name: str) -> bool:
    return bool(PETSc.Sys.hasExternalPackage(name))


def _held_still(space: LagrangeSpace, functions: fem.FunctionSpace) -> list[fem.DirichletBC]:
    """Return the Dirichlet condition d = 0. DOLFINx wants the ghosts listed too."""
    if space.dirichlet is None:
        return []
    fill(
        marks := fem.Function(functions),
        np.isin(np.arange(space.size), space.dirichlet).astype(float),
    )
    nodes = np.flatnonzero(marks.x.array).astype(np.int32)
    return [fem.dirichletbc(PETSc.ScalarType(0), nodes, functions)]


def _corners(space: LagrangeSpace, blocks: BoundForm) -> dict[int, float]:
    """Return the diagonal blocks of the real unknowns, where they have one, as numbers.

    Assembly would add them up cell by cell, and lose three digits that the energy law needs.
    """
    corners = {}
    for i, row in enumerate(blocks.lhs[blocks.fields :], start=blocks.fields):
        if row[i] is not None:
            shares = assemble_owned(blocks.compiled(blocks.linear(row[i])))
            corners[i] = float(space.ranks.sum(shares.sum()))
    return corners


class DirectSolver:
    """Solves a form's whole block system by a sparse factorisation."""

    def __init__(self, space: LagrangeSpace, blocks: BoundForm, case: Case) -> None:
        assert case.solver.rtol is not None
        self._space, self._rtol, self._fields = space, case.solver.rtol, blocks.fields
        self._krylov = Krylov(
            space.mesh.comm, factorisation(case, space.ranks.size), case.solver.petsc
        )
        self._krylov.set_tolerances(rtol=self._rtol)
        self._lhs, self._rhs = blocks.compiled(blocks.lhs), blocks.compiled(blocks.rhs)
        self._unknowns = [fem.Function(test.ufl_function_space()) for test in blocks.tests]
        self._conditions = _held_still(space, blocks.tests[0].ufl_function_space())
        self._matrix = petsc.create_matrix(self._lhs)
        self._b = petsc.create_vector([u.function_space for u in self._unknowns], kind="mpi")
        self._x, self._residual, self._correction = (self._b.duplicate() for _ in range(3))
        self._krylov.ksp.setOperators(self._matrix)
        rows = self._b.getOwnershipRange()[0] + np.array(self._b.getAttr("_blocks")[0])
        corners = _corners(space, blocks).items()
        self._corners = [(rows[i], value) for i, value in corners if rows[i + 1] > rows[i]]

    def solve(self) -> tuple[list[Array], Array, int]:
        """Solve with the present coefficients. Return the fields, the reals and the iterations."""
        self._matrix.zeroEntries()
        petsc.assemble_matrix(self._matrix, self._lhs, bcs=self._conditions)
        self._matrix.assemble(PETSc.Mat.AssemblyType.FLUSH)
        for row, corner in self._corners:
            self._matrix.setValue(row, row, corner)
        self._matrix.assemble()
        with self._b.localForm() as local:
            local.zeroEntries()
        petsc.assemble_vector(self._b, self._rhs)
        self._b.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        if self._space.dirichlet is not None:
            self._b.array_w[self._space.dirichlet] = 0.0

        iterations = self._krylov.solve(self._b, self._x)
        # One round of refinement wins back the digits that pivoting loses at very long steps.
        self._compute_residual()
        self._krylov.solve(self._residual, self._correction)
        self._x.axpy(1.0, self._correction)
        self._require_solved()
        petsc.assign(self._x, self._unknowns)
        space, found = self._space, [unknown.x for unknown in self._unknowns]
        fields = [field.array[: space.size].copy() for field in found[: self._fields]]
        reals = [real.array[: real.index_map.size_local].sum() for real in found[self._fields :]]
        return fields, space.ranks.sum(reals), iterations

    def close(self) -> None:
        self._krylov.close()
        for owned in self._matrix, self._b, self._x, self._residual, self._correction:
            owned.destroy()

    def _compute_residual(self) -> None:
        self._matrix.mult(self._x, self._residual)
        self._residual.aypx(-1.0, self._b)

    def _require_solved(self) -> None:
        """Check the residual, since `preonly` reports success whatever its preconditioner did."""
        self._compute_residual()
        # Only the fields' rows: the others have other units.
        rows = self._fields * self._space.size
        left, given = self._space.ranks.max(
            [abs(v.array_r[:rows]).max(initial=0.0) for v in (self._residual, self._b)]
        )
        if left > max(1e-5, 10 * self._rtol) * given + 1e-290:
            raise self._krylov.failure(f"its relative residual is {left / given:.1e}")
