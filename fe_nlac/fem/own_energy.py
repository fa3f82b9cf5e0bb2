"""An energy that the user writes in UFL, as one more term."""

from collections.abc import Callable

import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl import algorithms

from fe_nlac.errors import InputError
from fe_nlac.fem.compiling import compiled
from fe_nlac.fem.space import Space, assemble_owned, fill
from fe_nlac.runtime.compiled import Array
from fe_nlac.scheme.terms import Term

_EXAMPLE = "such as lambda phi: 0.1 * phi.dx(0)**2 * ufl.dx"


class OwnEnergy(Term):
    """All of it is rest, and its R′ is the form's derivative, assembled at the nodes."""

    name, site = "own", "nodes"
    fault = (
        "energy(phi) or its derivative is not finite. If it divides by |∇φ| or takes its root, add "
        "a small number there, since φ is flat in the phases. Otherwise shorten time.step."
    )

    def __init__(self, space: Space, energy: Callable[[fem.Function], ufl.Form]) -> None:
        self._ranks, self._unknowns = space.ranks, space.functions.dofmap.index_map.size_global
        self._phi = fem.Function(space.functions, name="phi")
        with space.ranks.together():
            form = _checked(energy, self._phi)
        _require_regions(form, space)
        self._pinned = _with_its_degree(form)
        slope = ufl.derivative(self._pinned, self._phi, ufl.TestFunction(space.functions))
        self._energy, self._slope = compiled(form, space.ranks), compiled(slope, space.ranks)

    def rest(self, phi: Array, where: slice) -> tuple[Array, Array]:
        fill(self._phi, phi)
        whole = self._ranks.sum(fem.assemble_scalar(self._energy))
        return np.full_like(phi, whole / self._unknowns), assemble_owned(self._slope)

    def form(self, phi: fem.Function) -> ufl.Form:
        return ufl.replace(self._pinned, {self._phi: phi})


class Nodes:
    """The unknowns as a region, each with the weight 1."""

    def __init__(self, space: Space) -> None:
        self.weights = np.ones(space.size)

    def at_points(self, nodal_values: Array) -> Array:
        return nodal_values

    def spread(self, weighted: Array) -> Array:
        return weighted


def _checked(energy: Callable[[fem.Function], ufl.Form], phi: fem.Function) -> ufl.Form:
    if not callable(energy) or isinstance(energy, ufl.Form | ufl.core.expr.Expr):
        raise InputError(f"energy must be a function of φ that returns a UFL form, {_EXAMPLE}.")
    other_mesh = InputError(
        "energy(phi) has a measure, a coefficient or a constant of another mesh. Make them all on "
        "the simulation's, which is phi.function_space.mesh."
    )
    try:
        form = energy(phi)
    except ValueError as error:
        if "domains" not in str(error):  # As UFL says where it cannot choose among meshes.
            raise
        raise other_mesh from None
    if not isinstance(form, ufl.Form):
        raise InputError(
            f"energy(phi) must return a UFL form, not a {type(form).__name__}. Multiply the "
            f"density by a measure, {_EXAMPLE}."
        )
    if rank := len(form.arguments()):
        raise InputError(
            f"energy(phi) returned a form of rank {rank}, and an energy has rank 0. Leave out the "
            "test and trial functions: its derivative is taken for you."
        )
    meshes = {*form.ufl_domains()}
    meshes.update(m for i in form.integrals() for m in ufl.domain.extract_domains(i.integrand()))
    if meshes - {phi.function_space.mesh.ufl_domain()}:
        raise other_mesh
    if phi not in form.coefficients():
        raise InputError("energy(phi) does not depend on phi. Build the form from its argument.")
    try:
        algorithms.compute_form_data(form)
    except ValueError as error:
        raise InputError(f"energy(phi) is refused by UFL: {error} Correct the form.") from None
    return form


def _require_regions(form: ufl.Form, space: Space) -> None:
    """DOLFINx takes an integral over a tag that nothing has for 0, without a word."""
    ranks, topology = space.ranks, space.mesh.topology
    for integral in form.integrals():
        data, tags = integral.subdomain_data(), np.ravel(integral.subdomain_id()).tolist()
        if isinstance(data, mesh.MeshTags):
            held = set(data.values.tolist())
        else:
            held = {tag for tag, entities in data or () if len(entities)}
        for tag in tags:
            if not ranks.any(tag in held or tag == "everywhere"):
                raise InputError(
                    f"energy(phi) integrates over the tag {tag}, which nothing has. Give its "
                    "measure the tags, as in ufl.Measure('ds', mesh, subdomain_data=tags)."
                )
        is_inner = ranks.size > 1 and integral.integral_type() == "interior_facet"
        if is_inner and not ranks.any(topology.index_map(topology.dim).num_ghosts > 0):
            raise InputError(
                "energy(phi) integrates over interior facets, which on several ranks needs ghost "
                "cells. Give Simulation a mesh that is made with GhostMode.shared_facet."
            )


def _with_its_degree(form: ufl.Form) -> ufl.Form:
    """Its derivative must take the same quadrature, or it is the slope of another energy."""
    pinned = []
    for integral in form.integrals():
        degree = algorithms.estimate_total_polynomial_degree(
            algorithms.expand_derivatives(integral.integrand())
        )
        options = {"quadrature_degree": int(np.max(degree)), **integral.metadata()}
        pinned.append(integral.reconstruct(metadata=options))
    return ufl.Form(pinned)
