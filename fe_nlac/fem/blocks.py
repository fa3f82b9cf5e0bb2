"""The step's form, bound to a case and split into blocks."""

from typing import Any

import basix.ufl
import ufl
from dolfinx import fem

from fe_nlac.case.schema import Case
from fe_nlac.fem import forms
from fe_nlac.fem.space import Space, assemble_owned, fill
from fe_nlac.fem.step import Step


class Blocks:
    """`lhs[i][j]` and `rhs` in UFL. Block 0 is d, and the others are named in `reals`.

    The real unknowns' equations have no right-hand side, so `rhs` is that of block 0 alone.
    """

    def __init__(self, space: Space, case: Case) -> None:
        def constant(value: Any) -> Any:
            return fem.Constant(space.mesh, float(value))

        model, method = case.model, case.scheme.method
        self._known = forms.Known(
            phi=fem.Function(space.functions),
            root=fem.Function(space.point_functions) if method == "eq" else constant(0),
            slope=fem.Function(space.point_functions),
            zeta=constant(0),
            dt=constant(case.time.step),
            mobility=constant(model.mobility),
            gamma1=constant(model.gamma1),
            gamma2=constant(model.gamma2),
            eta=constant(model.eta),
            measure=constant(space.measure),
        )
        parts = (method, model.constraint)
        self.reals = [name for name in parts if name in forms.REAL_PARTS]
        real_space = fem.functionspace(space.mesh, basix.ufl.real_element(space.mesh.basix_cell()))
        residual = forms.step(self._known, parts, space.functions, real_space, space.dx)
        lhs, rhs = ufl.system(residual)
        self.lhs = ufl.extract_blocks(lhs)
        self.rhs = ufl.extract_blocks(rhs)[0]

        # The diagonal blocks of the reals, where they have one, as numbers. Assembly would add
        # them up cell by cell, and lose three digits that the energy law needs at long steps.
        self.corners = {}
        for i, row in enumerate(self.lhs[1:], start=1):
            if row[i] is not None:
                shares = at_one(row[i], test=ufl.TestFunction(space.functions))
                self.corners[i] = float(space.ranks.sum(assemble_owned(fem.form(shares)).sum()))

    def set(self, step: Step) -> None:
        for name in "phi", "root", "slope", "zeta", "dt":
            coefficient, value = getattr(self._known, name), getattr(step, name)
            if isinstance(coefficient, fem.Function):
                fill(coefficient, value)
            else:
                coefficient.value = value


def at_one(block: Any, *, test: Any = None) -> Any:
    """A block as a linear form: with 1 for its trial function, and perhaps a new test."""
    old_test, old_trial = block.arguments()
    new_test = old_test if test is None else test
    return ufl.replace(block, {old_test: new_test, old_trial: ufl.as_ufl(1.0)})
