"""An energy that the user writes in UFL, as one more term."""

import warnings
from collections.abc import Callable

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives, extract_type

from fe_nlac.energy.terms import Term
from fe_nlac.errors import CaseWarning
from fe_nlac.fem.form_compiler import compiled
from fe_nlac.fem.forms.one_field import times_real
from fe_nlac.fem.forms.validation import checked
from fe_nlac.fem.quadrature import circumference
from fe_nlac.fem.space.lagrange import LagrangeSpace, assemble_owned, fill
from fe_nlac.physics.wells import Wells
from fe_nlac.runtime.compiled import Array


class UserEnergy(Term):
    """The user's form as a term with β = 0, whose R′ is its derivative, assembled at the nodes."""

    name, site = "own", "nodes"
    failure = (
        "energy(phi) or its derivative is not finite. It must be defined where ∇φ is 0, and a "
        "little beyond the wells: add a small number under a root, a logarithm or a fraction's "
        "bar. Check its coefficients too, and if φ has strayed far, shorten time.step."
    )

    def __init__(
        self, space: LagrangeSpace, energy: Callable[[fem.Function], ufl.Form], wells: Wells
    ) -> None:
        self._ranks, self._unknowns = space.ranks, space.functions.dofmap.index_map.size_global
        self._phi = fem.Function(space.functions, name="phi")
        self._wells, form = wells, checked(energy, self._phi, space)
        if space.axisymmetric:
            form = times_real(circumference(space.mesh), form)
        self._form = form
        slope = ufl.derivative(form, self._phi, ufl.TestFunction(space.functions))
        self._energy, self._slope = compiled(form, space.ranks), compiled(slope, space.ranks)

    def warn_beside_walls(self) -> None:
        """Warn if the form changes the tension, by which the walls' energy was set."""
        gradients = extract_type(expand_derivatives(self._form), ufl.classes.Grad)
        with self._ranks.collective_errors():
            if self._ranks.rank == 0 and any(g.ufl_operands[0] == self._phi for g in gradients):
                warnings.warn(
                    "energy(phi) has ∇φ, and so changes the interface's tension, but a "
                    "contact_angle is set by the case's alone. Drops will meet the wall at another "
                    "angle. Set cos(contact_angle) to the cosine that you want, times the true "
                    "tension over the case's.",
                    CaseWarning,
                    stacklevel=2,
                )

    def nonlinear(self, phi: Array, where: slice) -> tuple[Array, Array]:
        fill(self._phi, self._wells.from_unit(phi))
        whole = self._ranks.sum(fem.assemble_scalar(self._energy))
        slope = self._wells.gap * assemble_owned(self._slope)
        return np.full_like(phi, whole / self._unknowns), slope

    def form(self, phi: fem.Function) -> ufl.Form:
        return ufl.replace(self._form, {self._phi: self._wells.from_unit(phi)})


class NodalRegion:
    """The unknowns as a region, each with the weight 1."""

    def __init__(self, space: LagrangeSpace) -> None:
        self.weights = np.ones(space.size)

    def at_points(self, nodal_values: Array) -> Array:
        return nodal_values

    def to_nodes(self, weighted: Array) -> Array:
        return weighted
