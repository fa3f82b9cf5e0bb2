"""The bordered system for any quadrature rule, assembled from the blocks of the step's form."""

from typing import Any

import ufl
from dolfinx import fem
from dolfinx.fem import petsc

from fe_nlac.case.schema import Case
from fe_nlac.fem.blocks import Blocks
from fe_nlac.fem.border import Bordered
from fe_nlac.fem.space import Space, assemble_owned
from fe_nlac.fem.step import Step


class AssembledSystem:
    def __init__(self, space: Space, case: Case) -> None:
        self._blocks = blocks = Blocks(space, case)
        self._pointwise = case.scheme.method == "eq"
        self._dt = 0.0
        self._field = fem.form(blocks.lhs[0][0])
        self._row_sums = fem.form(_at_one(blocks.lhs[0][0], 1))
        self._rhs = fem.form(blocks.rhs)
        self.matrix = petsc.create_matrix(self._field)

        # An unknown with the row cᵀd + corner × unknown = 0 leaves κ = −1/corner. The
        # multiplier has no corner, and the solver holds its constraint by projection.
        self._updates = []
        for i, row in enumerate(blocks.lhs[1:], start=1):
            if row[i] is not None:
                corner = space.ranks.sum(fem.assemble_scalar(fem.form(_at_one(row[i], 0, 1))))
                self._updates.append((-1 / float(corner), fem.form(_at_one(blocks.lhs[0][i], 1))))

    def assemble(self, step: Step) -> Bordered:
        self._blocks.set(step)
        row_sums = None
        if self._pointwise or step.dt != self._dt:
            self._dt = step.dt
            self.matrix.zeroEntries()
            petsc.assemble_matrix(self.matrix, self._field)
            self.matrix.assemble()
            row_sums = assemble_owned(self._row_sums)
        updates = [(kappa, assemble_owned(column)) for kappa, column in self._updates]
        return Bordered(assemble_owned(self._rhs), updates, row_sums)

    def close(self) -> None:
        self.matrix.destroy()


def _at_one(block: Any, *numbers: int) -> Any:
    """A block with 1 in place of its test function (0), its trial function (1), or both."""
    arguments = block.arguments()
    return ufl.replace(block, {arguments[number]: ufl.as_ufl(1.0) for number in numbers})
