"""The solver `assembled`: DOLFINx assembles the form, and PETSc's KSP solves it.

With the fields d and the unknowns c of the real spaces, a step's blocks read

    A d + B c = f
    C d + D c = g.

A is sparse. The columns of B and the rows of C are dense, and a matrix would keep each such row on
one rank. But a real space's one basis function is 1. With 1 in its place, a row or a column is a
linear form, whose vector is distributed as the fields are. So KSP solves with A alone:

    Z = A⁻¹B,    S = D − C Z,    x = A⁻¹f,    c = S⁻¹(g − C x),    d = x − Z c.

The Schur complement S has a row for each real unknown, and every rank factorises it. The
constraints then hold to round-off at any tolerance. Near an equilibrium x and Z c nearly cancel,
so iterative refinement repeats the last three steps on the residual.
"""

import functools
import math

import numpy as np
import ufl
from dolfinx.fem import petsc

from fe_nlac.case.schema import Case
from fe_nlac.fem.forms.blocks import BoundForm
from fe_nlac.fem.petsc_vectors import wrapping
from fe_nlac.fem.solvers.krylov import Krylov
from fe_nlac.fem.solvers.multigrid import GAMG
from fe_nlac.fem.space.lagrange import LagrangeSpace, assemble_owned
from fe_nlac.runtime.compiled import Array

# The condition number from which GAMG, with its set-up, is no slower than Jacobi's preconditioner.
# It was measured on the four drops at 256² and 40³, with `sav` and `eq`, by raising γ₁.
_MULTIGRID_FROM = 100.0
# Relative to the terms of a residual, the size of its round-off.
_ROUND_OFF = 100 * np.finfo(float).eps
_MOST_REFINEMENTS = 20


class Dependencies:
    """The values of some forms' coefficients and constants, as they were last assembled."""

    def __init__(self, forms: list[ufl.Form], space: LagrangeSpace) -> None:
        self._ranks = space.ranks
        self._arrays = [f.x.array for form in forms for f in form.coefficients()]
        self._arrays += [c.value for form in forms for c in form.constants()]
        self._copies: list[Array] | None = None

    def have_changed(self) -> bool:
        """Tell whether any value differs from what it was at the last call, on any rank."""
        same = self._copies is not None and all(map(np.array_equal, self._arrays, self._copies))
        if not same:
            self._copies = [array.copy() for array in self._arrays]
        return self._ranks.any(not same)


class LinearForm:
    """A block as a vector over the owned nodes, assembled again only when it has changed."""

    def __init__(self, form: ufl.Form | None, blocks: BoundForm, space: LagrangeSpace) -> None:
        self._values, self._form = np.zeros(space.size), form and blocks.compiled(form)
        self._dependencies = Dependencies([form] if form else [], space)

    def values(self) -> Array:
        if self._form and self._dependencies.have_changed():
            self._values = assemble_owned(self._form)
        return self._values


class SchurSolver:
    """Solves a form's blocks through the Schur complement of its real unknowns. Collective."""

    def __init__(self, space: LagrangeSpace, blocks: BoundForm, case: Case) -> None:
        assert case.solver.rtol is not None
        self._space, self._ranks, self._rtol = space, space.ranks, case.solver.rtol
        n, lhs = blocks.fields, blocks.lhs

        @functools.cache  # Where the system is symmetric, a row and a column may be one form.
        def vector(form: ufl.Form | None) -> LinearForm:
            return LinearForm(form, blocks, space)

        def vectors(row: list[ufl.Form | None]) -> list[LinearForm]:
            return [vector(blocks.linear(block)) for block in row]

        sparse = [list(row[:n]) for row in lhs[:n]]
        self._a = blocks.compiled(sparse)
        self._dependencies = Dependencies([a for row in sparse for a in row if a], space)
        self._b = [vectors([row[k] for row in lhs[:n]]) for k in range(n, len(lhs))]
        self._c = [vectors(row[:n]) for row in lhs[n:]]
        self._d = [vectors(row[n:]) for row in lhs[n:]]
        self._f, self._g = vectors(blocks.rhs[:n]), vectors(blocks.rhs[n:])

        self._matrix = petsc.create_matrix(self._a)
        self._x, self._y = self._matrix.createVecs()
        self._krylov = Krylov(space.comm, GAMG, case.solver.petsc)
        self._krylov.ksp.setOperators(self._matrix)
        self._dirichlet = np.zeros(0, int) if space.dirichlet is None else space.dirichlet
        self._solved: dict[int, tuple[Array, Array]] = {}
        """Each column of B as it was last solved for with this A, and its column of Z."""

    def solve(self) -> tuple[list[Array], Array, int]:
        """Solve with the present coefficients. Return the fields, the reals and the iterations."""
        self._iterations, total = 0, self._ranks.sum
        if self._dependencies.have_changed():
            self._assemble_matrix()
        f = self._joined(self._f)
        shape = len(self._g), f.size  # B and Z are stored by columns.
        B, C = (np.reshape([*map(self._joined, side)], shape) for side in (self._b, self._c))
        D = total([[entry.values().sum() for entry in row] for row in self._d])
        g = total([entry.values().sum() for entry in self._g])
        Z = np.reshape([self._column_of_z(k, column) for k, column in enumerate(B)], shape)
        S = np.reshape(D, (len(g), len(g))) - total(C @ Z.T)

        d, c, residual, rtol = np.zeros_like(f), np.zeros_like(g), f, self._tolerance
        noise = _ROUND_OFF * self._norm(f / self._diagonal)
        for _ in range(_MOST_REFINEMENTS):
            d += self._inverse(residual, rtol)
            dc = self._schur_inverse(S, g - total(C @ d) - D @ c)
            d, c = d - dc @ Z, c + dc
            residual = f - self._times(d) - c @ B
            error, goal = self._norm(residual / self._diagonal), self._tolerance * self._norm(d)
            if error <= 10 * max(goal, noise):
                return np.split(d, len(self._f)), c, self._iterations
            rtol = max(goal, noise) / error
        raise self._krylov.failure(f"its residual stays {error / max(goal, noise):.1e} tolerances")

    def close(self) -> None:
        self._krylov.close()
        for owned in self._matrix, self._x, self._y:
            owned.destroy()

    def _assemble_matrix(self) -> None:
        """Assemble A, and choose the method and the tolerance that suit it."""
        matrix = self._matrix
        matrix.zeroEntries()
        petsc.assemble_matrix(matrix, self._a)
        matrix.assemble()
        self._diagonal = matrix.getDiagonal(self._y).array_r.copy()
        self._solved.clear()

        # The stiffness adds to the trace but not to the sum of all entries, so their ratio
        # estimates the condition number. Its root is how far a residual understates the error.
        row_sums = self._times(np.ones_like(self._diagonal))
        trace, entries = self._ranks.sum([self._diagonal.sum(), row_sums.sum()])
        condition = trace / entries if 0 < entries < trace else 1.0
        self._tolerance = max(0.1 * self._rtol / math.sqrt(condition), _ROUND_OFF / 10)

        if self._space.dirichlet is not None:  # d = 0 there.
            rows = matrix.getOwnershipRange()[0] + self._dirichlet
            matrix.zeroRowsColumns(rows.tolist(), diag=trace / matrix.getSize()[0])
        method = "cg" if self._is_symmetric() else "gmres"
        preconditioner = "gamg" if condition > _MULTIGRID_FROM else "jacobi"
        self._krylov.set_defaults({"ksp_type": method, "pc_type": preconditioner})

    def _is_symmetric(self) -> bool:
        """Tell whether A is symmetric, which an edited form, as with advection, may not be."""
        u, v = np.random.default_rng(self._ranks.rank).normal(size=(2, self._diagonal.size))
        au, av = self._times(u), self._times(v)
        skew, size = self._ranks.sum([v @ au - u @ av, (v * au) @ (v * au)])
        return bool(abs(skew) <= 1e-10 * math.sqrt(size))

    def _joined(self, blocks: list[LinearForm]) -> Array:
        """Return a vector over all the fields, with zeros at the Dirichlet nodes."""
        values = np.concatenate([block.values() for block in blocks])
        values[self._dirichlet] = 0.0
        return values

    def _column_of_z(self, k: int, column: Array) -> Array:
        if self._ranks.any(k not in self._solved or not np.array_equal(self._solved[k][0], column)):
            self._solved[k] = column, self._inverse(column, self._tolerance)
        return self._solved[k][1]

    def _inverse(self, rhs: Array, rtol: float) -> Array:
        """Return A⁻¹ rhs."""
        self._krylov.set_tolerances(rtol=rtol, atol=0.0)
        with wrapping((self._y, rhs), (self._x, solution := np.zeros_like(rhs))):
            self._iterations += self._krylov.solve(self._y, self._x)
        return solution

    def _times(self, x: Array) -> Array:
        """Return A x."""
        with wrapping((self._x, x), (self._y, product := np.empty_like(x))):
            self._matrix.mult(self._x, self._y)
        return product

    def _schur_inverse(self, schur: Array, rhs: Array) -> Array:
        """Return S⁻¹ rhs, by way of a unit diagonal, since each real unknown has its own units."""
        scales = np.sqrt(abs(schur.diagonal()))
        if not (scales > 0).all():
            raise self._krylov.failure("no change of φ moves what the constraint holds")
        return np.linalg.solve(schur / np.outer(scales, scales), rhs / scales) / scales

    def _norm(self, x: Array) -> float:
        return math.sqrt(self._ranks.sum(x @ x))
