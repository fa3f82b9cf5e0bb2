"""The step's form, bound to a case and split into blocks."""

import math
from typing import Any

import basix.ufl
import ufl
from dolfinx import fem

from fe_nlac.case.schema import Case
from fe_nlac.fem import forms
from fe_nlac.fem.compiling import compiled
from fe_nlac.fem.points import Points
from fe_nlac.fem.space import Space, assemble_owned, fill
from fe_nlac.fem.step import Step


class Blocks:
    """`lhs[i][j]` and `rhs` in UFL. Block 0 is d, and the others are named in `reals`.

    The real unknowns' equations have no right-hand side, so `rhs` is that of block 0 alone.
    """

    def __init__(self, space: Space, case: Case, points: Points) -> None:
        def constant(value: Any) -> Any:
            return fem.Constant(space.mesh, float(value))

        def coefficient(varies: bool, functions: Any = space.point_functions) -> Any:
            return fem.Function(functions) if varies else constant(0)

        model, method, physics = case.model, case.scheme.method, points.physics
        pointwise, self._points, self._space = method == "eq", points, space
        regions = [
            forms.Region(
                space.dx, constant(model.gamma2), coefficient(pointwise), coefficient(True)
            )
        ]
        if points.walls and physics.wetting:
            on_walls = (coefficient(v, points.walls.functions) for v in (True, pointwise, True))
            regions.append(forms.Region(points.walls.ds, *on_walls))
            fill(regions[1].quadratic, model.width * physics.wetting.stiffness)
        # A wall's root and slope, over those of the layer that stands for it in `Points`.
        self._wall_factors = (math.sqrt(model.width),) * 2 if pointwise else (1.0, model.width)
        self._known = forms.Known(
            dx=space.dx,
            gradient_dx=space.gradient_dx,
            regions=regions,
            phi=fem.Function(space.functions),
            zeta=constant(0),
            dt=constant(physics.first_step),
            mobility=coefficient(physics.mobility.varies),
            source=0 if model.source is None else coefficient(True),
            gamma1=constant(model.gamma1),
            eta=constant(model.eta),
            measure=constant(space.measure),
        )
        parts = (method, model.constraint)
        self.reals = [name for name in parts if name in forms.REAL_PARTS]
        real_space = fem.functionspace(space.mesh, basix.ufl.real_element(space.mesh.basix_cell()))
        residual = forms.step(self._known, parts, space.functions, real_space)
        lhs, rhs = ufl.system(residual)
        self.lhs = ufl.extract_blocks(lhs)
        self.rhs = ufl.extract_blocks(rhs)[0]

        # The diagonal blocks of the reals, where they have one, as numbers. Assembly would add
        # them up cell by cell, and lose three digits that the energy law needs at long steps.
        self.corners = {}
        for i, row in enumerate(self.lhs[1:], start=1):
            if row[i] is not None:
                shares = at_one(row[i], test=ufl.TestFunction(space.functions))
                self.corners[i] = float(
                    space.ranks.sum(assemble_owned(self.compiled(shares)).sum())
                )

    def compiled(self, form: Any) -> Any:
        walls = self._points.walls
        return compiled(form, self._space.ranks, [walls.entity_map] if walls else None)

    def set(self, step: Step) -> None:
        known, (bulk, *walls) = self._known, self._known.regions
        fill(known.phi, step.phi)
        for name in "zeta", "dt", "mobility", "source":
            self._set(getattr(known, name), getattr(step, name))
        for name, factor in zip(("root", "slope"), self._wall_factors, strict=True):
            value = getattr(step, name)
            if walls and not isinstance(value, float):
                self._set(getattr(bulk, name), value[self._points.bulk])
                fill(getattr(walls[0], name), factor * value[self._points.wall])
            else:
                for region in known.regions:
                    self._set(getattr(region, name), value)

    def _set(self, coefficient: Any, value: Any) -> None:
        if isinstance(coefficient, fem.Function):
            self._space.fill_points(coefficient, value)
        elif value is not None:
            coefficient.value = value


def at_one(block: Any, *, test: Any = None) -> Any:
    """A block as a linear form: with 1 for its trial function, and perhaps a new test."""
    old_test, old_trial = block.arguments()
    new_test = old_test if test is None else test
    return ufl.replace(block, {old_test: new_test, old_trial: ufl.as_ufl(1.0)})
