"""The step's form, bound to its coefficients and split into blocks."""

from collections.abc import Callable, Hashable, Mapping
from types import SimpleNamespace

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_arguments

from fe_nlac.discrete.linear_system import FormData, Site, Values
from fe_nlac.errors import InputError
from fe_nlac.fem.form_compiler import compiled
from fe_nlac.fem.forms import one_field
from fe_nlac.fem.forms.validation import require_region
from fe_nlac.fem.space.lagrange import LagrangeSpace, fill
from fe_nlac.fem.space.mesh_boundary import MeshBoundary
from fe_nlac.fem.space.nodal_boundary import NodalBoundary
from fe_nlac.runtime.compiled import Coefficient

UserForm = Callable[[fem.Function], ufl.Form]
"""The user's own energy, of a field."""


class BoundForm:
    """A form whose coefficients get new values in each step."""

    def __init__(self, space: LagrangeSpace, walls: MeshBoundary | NodalBoundary | None) -> None:
        self._space, self._walls = space, walls
        self._coefficients: dict[Hashable, fem.Constant | fem.Function] = {}
        self.reals = fem.functionspace(space.mesh, basix.ufl.real_element(space.mesh.basix_cell()))

    def split(self, residual: ufl.Form, fields: int) -> None:
        """Split a residual into `lhs[i][j]` and `rhs[i]`.

        The first `fields` blocks are fields, and the others are real unknowns.
        """
        for integral in residual.integrals():  # Users may have edited the form.
            if integral.subdomain_data() is None:
                require_region(integral, self._space, "The step's form")
            if not any(u.number() == 0 for u in extract_arguments(integral.integrand())):
                raise InputError(
                    "The step's form has a term with no test function. Multiply it by v."
                )
        try:
            lhs, rhs = ufl.system(residual)
        except ValueError as error:
            raise InputError(
                f"The step's form must be linear in its unknowns, and UFL says: {error} Take the "
                "nonlinear factors from the past fields, k.levels."
            ) from None
        self.lhs, self.fields = ufl.extract_blocks(lhs), fields
        self.tests = [next(filter(None, row)).arguments()[0] for row in self.lhs]
        sides = {side.arguments()[0]: side for side in ufl.extract_blocks(rhs) if side}
        self.rhs = [sides.get(test, ufl.ZeroBaseForm((test,))) for test in self.tests]

    def linear(self, block: ufl.Form | None) -> ufl.Form | None:
        """Turn a block with at most one field argument into a linear form on the Lagrange space.

        A field's argument becomes the test function, and a real space's becomes 1. The basis
        functions add up to 1 too, so a block with no field is the sum of its vector.
        """
        if not isinstance(block, ufl.Form):
            return None
        first, *others = sorted(block.arguments(), key=lambda u: u.part() >= self.fields)
        test = ufl.TestFunction(self._space.functions)
        return ufl.replace(block, {first: test} | dict.fromkeys(others, 1.0))

    def compiled(self, form: ufl.Form | list[ufl.Form]) -> fem.Form:
        return compiled(form, self._space.ranks, self._walls.entity_maps if self._walls else None)

    def _bound(self, owner: Hashable, values: Values, site: Site = "bulk") -> SimpleNamespace:
        bound = SimpleNamespace()
        for name, value in values.items():
            made: object
            if isinstance(value, str):
                made = value
            elif isinstance(value, Mapping):
                made = {at: self._filled((owner, name, at), v, at) for at, v in value.items()}
            else:
                made = self._filled((owner, name), value, site)
            setattr(bound, name, made)
        return bound

    def _filled(self, key: Hashable, value: Coefficient, site: Site) -> fem.Constant | fem.Function:
        made = self._coefficients
        if isinstance(value, np.ndarray):
            points = self._walls if site == "walls" and self._walls else self._space
            if key not in made:
                made[key] = fem.Function(points.point_functions)
            points.fill_points(made[key], value)
        else:
            if key not in made:
                made[key] = fem.Constant(self._space.mesh, 0.0)
            made[key].value = value
        return made[key]


class FieldBlocks(BoundForm):
    """The bound form of one field's step."""

    def __init__(
        self,
        space: LagrangeSpace,
        walls: MeshBoundary | NodalBoundary | None,
        gamma1: float,
        given: FormData,
        own: UserForm | None,
    ) -> None:
        super().__init__(space, walls)
        self._fields = [fem.Function(space.functions) for _ in given.levels]
        self._own = [own(phi) if own else 0 for phi in self._fields]
        self._fixed = {"gamma1": gamma1, "measure": space.measure}
        self.split(one_field.step(*self.set(given), space.functions, self.reals), 1)

    def set(self, given: FormData) -> tuple[one_field.StepCoefficients, dict[str, SimpleNamespace]]:
        """Give the coefficients their values. The first call makes them."""
        space, levels = self._space, []
        for n, (phi, numbers, terms) in enumerate(given.levels):
            fill(self._fields[n], phi)
            bound = [
                (name, site, self._bound((n, name), values, site))
                for name, (site, values) in terms.items()
            ]
            own = {"phi": self._fields[n], "terms": bound, "own": self._own[n]}
            levels.append(one_field.TimeLevel(**own, **vars(self._bound(n, numbers))))
        regions: dict[Site, ufl.Measure] = {"bulk": space.dx}
        if self._walls:
            regions["walls"] = self._walls.layer
        flow = vars(self._bound("flow", {**given.step, **self._fixed}))
        known = one_field.StepCoefficients(space.dx, space.gradient_dx, regions, levels, **flow)
        return known, {name: self._bound(name, values) for name, values in given.parts.items()}
