"""The sparse block A = γ₁/2 K + Bᵀ diag(w a) B, with no assembly.

Under nodal quadrature B is the identity, and A is K with another diagonal. The row of a node
that a wall holds has only its diagonal, so that a solve leaves its zero alone.
"""

from collections.abc import Mapping

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from fe_nlac.discrete.linear_system import Density, Site
from fe_nlac.fem.form_compiler import compiled
from fe_nlac.fem.forms import one_field
from fe_nlac.fem.operators.stiffness import Stiffness
from fe_nlac.fem.space.lagrange import LagrangeSpace, WeightedRegion
from fe_nlac.runtime.compiled import Array, Coefficient
from fe_nlac.runtime.vector_ops import add_multiple, combine, total


class SparseBlock:
    """The sparse block A, as an operator whose reaction coefficient a can be changed."""

    def __init__(
        self,
        space: LagrangeSpace,
        regions: Mapping[Site, WeightedRegion],
        stiffness: Stiffness,
        gamma1: float,
    ) -> None:
        self._space, self._regions, self.stiffness = space, regions, stiffness
        self.gamma1, self._half = gamma1, gamma1 / 2
        self._shift = 0.0, space.weights
        """w a, as a factor and an array."""
        self._apart: list[tuple[WeightedRegion, Array]] = []
        """w a in the other regions, unless their points are nodes, and so part of `_shift`."""
        self._squares = space.gauss.to_nodes(space.weights, 2) if space.gauss else space.masses
        self._sums = space.ranks.sum([total(stiffness.diagonal), total(self._squares)])
        self._matrix: PETSc.Mat | None = None

    def set(self, a: Density) -> Array | None:
        """Set a, and return the row sums in a new array, or None if a is one number."""
        space, bulk = self._space, a["bulk"]
        others = [(self._regions[site], values) for site, values in a.items() if site != "bulk"]
        self._apart = [(at, at.weights * values) for at, values in others if _counts(values)]
        if isinstance(bulk, np.ndarray):
            self._shift = 1.0, space.weights * bulk
            row_sums = space.to_nodes(self._shift[1]).copy()
        else:
            self._shift = bulk, space.weights
            if not self._apart:
                return None
            row_sums = bulk * space.masses
        for points, weighted in self._apart:
            row_sums += points.to_nodes(weighted)
        if self._apart and space.gauss is None:
            self._shift, self._apart = (1.0, row_sums.copy()), []
        return row_sums

    def multiply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        gauss, out, (factor, array) = self._space.gauss, y.array_w, self._shift
        if gauss is None:
            self.stiffness.multiply(x, self._half, (factor, array), out)
        else:
            self.stiffness.multiply(x, self._half, (0.0, self._space.masses), out)
            add_multiple(factor, gauss.weighted(array, x.array_r), out)
        for points, weighted in self._apart:
            out += points.to_nodes(weighted * points.at_points(x.array_r.copy()))
        if (fixed := self._space.dirichlet) is not None:
            out[fixed] = self._half * self.stiffness.diagonal[fixed] * x.array_r[fixed]

    def parts(self) -> tuple[tuple[float, Array], tuple[float, Array]]:
        """Return the two terms of the diagonal, each as a factor and an array.

        They are for a preconditioner, which can do without walls whose points are no nodes.
        """
        (factor, array), gauss = self._shift, self._space.gauss
        if gauss is not None:
            array = self._squares if array is self._space.weights else gauss.to_nodes(array, 2)
        return (self._half, self.stiffness.diagonal), (factor, array)

    def trace(self) -> float:
        """Return the trace of A. Collective."""
        factor, array = self.parts()[1]
        shift = self._sums[1] if array is self._squares else self._space.ranks.sum(total(array))
        return float(self._half * self._sums[0] + factor * shift)

    def diagonal(self, out: PETSc.Vec) -> None:
        (half, diagonal), (factor, array) = self.parts()
        combine((half, factor), (diagonal, array), out.array_w)

    def stored(self) -> PETSc.Mat:
        """Return A as an assembled PETSc matrix, for the preconditioners that read entries."""
        if self._space.gauss is not None:
            self._matrix = self._assembled()
        elif self._matrix is None:
            self._matrix = self.stiffness.assembled()
            self._matrix.scale(self._half)
        diagonal, fixed = self._matrix.createVecLeft(), self._space.dirichlet
        (self._matrix.getDiagonal if self._space.gauss else self.diagonal)(diagonal)
        if fixed is not None:
            rows = self._matrix.getOwnershipRange()[0] + fixed
            self._matrix.zeroRowsColumns(rows.astype(PETSc.IntType))
        self._matrix.setDiagonal(diagonal)
        diagonal.destroy()
        return self._matrix

    def close(self) -> None:
        if self._matrix is not None:
            self._matrix.destroy()

    def _assembled(self) -> PETSc.Mat:
        from dolfinx.fem import petsc  # Slow to import, and a plain box does without.

        space, (factor, array) = self._space, self._shift
        if self._matrix is None:
            u, v = ufl.TrialFunction(space.functions), ufl.TestFunction(space.functions)
            self._reaction = fem.Function(space.point_functions)
            half = fem.Constant(space.mesh, self._half)
            self._form = compiled(
                (half * one_field.stiffness(u, v) + self._reaction * u * v) * space.dx, space.ranks
            )
            self._matrix = petsc.create_matrix(self._form)
        space.fill_points(self._reaction, factor * array / space.weights)
        self._matrix.zeroEntries()
        petsc.assemble_matrix(self._matrix, self._form)
        self._matrix.assemble()
        return self._matrix


def _counts(values: Coefficient) -> bool:
    return isinstance(values, np.ndarray) or values != 0
