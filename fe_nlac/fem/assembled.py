"""The bordered system for any quadrature rule, assembled from the blocks of the step's form."""

from typing import Any

from dolfinx.fem import petsc

from fe_nlac.case.schema import Case
from fe_nlac.fem.blocks import Blocks, at_one
from fe_nlac.fem.border import Bordered
from fe_nlac.fem.points import Points
from fe_nlac.fem.space import Space, assemble_owned
from fe_nlac.fem.step import Step


class AssembledSystem:
    def __init__(self, space: Space, case: Case, points: Points) -> None:
        self._blocks = blocks = Blocks(space, case, points)
        self._field = blocks.compiled(blocks.lhs[0][0])
        self._row_sums = blocks.compiled(at_one(blocks.lhs[0][0]))
        self._rhs = blocks.compiled(blocks.rhs)
        self._matrix = petsc.create_matrix(self._field)

        # An unknown with the row cᵀd + corner × unknown = 0 leaves κ = −1/corner. The
        # multiplier has no corner, and the solver holds its constraint by projection.
        self._updates = [
            (-1 / corner, blocks.compiled(at_one(blocks.lhs[0][i])))
            for i, corner in blocks.corners.items()
        ]

    def assemble(self, step: Step, changed: bool) -> Bordered:
        self._blocks.set(step)
        row_sums = None
        if changed:
            self._matrix.zeroEntries()
            petsc.assemble_matrix(self._matrix, self._field)
            self._matrix.assemble()
            row_sums = assemble_owned(self._row_sums)
        updates = [(kappa, assemble_owned(column)) for kappa, column in self._updates]
        return Bordered(assemble_owned(self._rhs), updates, row_sums)

    def multiply(self, x: Any, y: Any) -> None:
        self._matrix.mult(x, y)

    def diagonal(self, out: Any) -> None:
        self._matrix.getDiagonal(out)

    def matrix(self) -> Any:
        return self._matrix

    def close(self) -> None:
        self._matrix.destroy()
