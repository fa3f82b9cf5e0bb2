"""Checks of the user's form, for mistakes that DOLFINx would accept or report obscurely."""

from collections.abc import Callable

import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl import algorithms

from fe_nlac.errors import InputError
from fe_nlac.fem.space.lagrange import LagrangeSpace

_EXAMPLE = "such as lambda phi: 0.1 * phi.dx(0)**2 * ufl.dx"
_ZERO = "For a factor that may be 0, use dolfinx.fem.Constant."
_OTHER_MESH = (
    "energy(phi) has a measure, tags, a coefficient or a constant of another mesh. Make them all "
    "on the simulation's, which is phi.function_space.mesh."
)


def checked(
    energy: Callable[[fem.Function], ufl.Form], phi: fem.Function, space: LagrangeSpace
) -> ufl.Form:
    """Return the user's form, checked and with our quadrature, which its derivative shares.

    Collective.
    """
    with space.ranks.collective_errors():
        form = _called(energy, phi)
        _require_energy(form, phi)
        _require_tags(form, space.mesh)
    for integral in form.integrals():
        require_region(integral, space, "energy(phi)")
    for coefficient in form.coefficients():
        coefficient.x.scatter_forward()
    return ufl.Form([_with_its_degree(integral) for integral in form.integrals()])


def _called(energy: Callable[[fem.Function], ufl.Form], phi: fem.Function) -> ufl.Form:
    if not callable(energy) or isinstance(energy, ufl.Form | ufl.core.expr.Expr):
        raise InputError(f"energy must be a function of φ that returns a UFL form, {_EXAMPLE}.")
    phi.evaluate = _no_number
    try:
        form = energy(phi)
    except (TypeError, ValueError) as error:
        if "domains" in str(error):  # As UFL says where it cannot choose among meshes.
            raise InputError(_OTHER_MESH) from None
        cure = "It gets φ alone, and must use UFL's functions, such as ufl.exp and ufl.conditional."
        if "integration domain" in str(error):
            cure = f"An integrand is a plain number, or has a factor of 0. {_ZERO}"
        elif "subdomain_id" in str(error):
            cure = "A measure takes the number of one of its tags, and not the name of a boundary."
        raise InputError(f"energy(phi) failed: {str(error).rstrip('.')}. {cure}") from error
    if isinstance(form, fem.Form):
        raise InputError("energy(phi) must return the UFL form itself. Leave out dolfinx.fem.form.")
    if not isinstance(form, ufl.Form):
        raise InputError(
            f"energy(phi) must return a UFL form, and returned the type {type(form).__name__}. "
            f"Multiply the density by a measure, {_EXAMPLE}."
        )
    return form


def _no_number(*_: object) -> float:
    """Refuse to turn φ into a number. Under math.exp(phi), UFL would try without end."""
    raise TypeError("φ is a field, and not a number")


def _require_energy(form: ufl.Form, phi: fem.Function) -> None:
    if rank := len(form.arguments()):
        raise InputError(
            f"energy(phi) returned a form of rank {rank}, and an energy has rank 0. Leave out the "
            "test and trial functions: its derivative is taken for you."
        )
    meshes = {*form.ufl_domains()}
    meshes.update(m for i in form.integrals() for m in ufl.domain.extract_domains(i.integrand()))
    if meshes - {phi.function_space.mesh.ufl_domain()}:
        raise InputError(_OTHER_MESH)
    if phi not in form.coefficients():
        raise InputError(f"energy(phi) does not depend on phi. Build it from its argument. {_ZERO}")
    given = *form.coefficients(), *form.constants()
    if not all(isinstance(each, fem.Function | fem.Constant) for each in given):
        raise InputError(
            "energy(phi) has a ufl.Constant or a ufl.Coefficient, which holds no value. Use "
            "dolfinx.fem.Constant or dolfinx.fem.Function."
        )
    try:
        for each in form, ufl.derivative(form, phi):
            algorithms.compute_form_data(each)
    except ValueError as error:
        raise InputError(
            f"energy(phi) is refused by UFL: {error} On interior facets, use ufl.avg or ufl.jump."
        ) from None


def _require_tags(form: ufl.Form, own: mesh.Mesh) -> None:
    for kind, held in form.subdomain_data()[own.ufl_domain()].items():
        given = list({id(tags): tags for tags in held if tags is not None}.values())
        if len(given) > 1:
            raise InputError(
                "energy(phi) has two sets of tags for one kind of measure, and DOLFINx takes one. "
                "Put both in one set, with different numbers."
            )
        wanted = own.topology.dim - {"cell": 0, "vertex": own.topology.dim}.get(kind, 1)
        for tags in (tags for tags in given if isinstance(tags, mesh.MeshTags)):
            if tags.topology is not own.topology._cpp_object:
                raise InputError(_OTHER_MESH)
            if tags.dim != wanted:
                raise InputError(
                    f"energy(phi) has tags of dimension {tags.dim} in a measure of dimension "
                    f"{wanted}. Give dx the tags of cells, and ds or dS those of facets."
                )


def require_region(integral: ufl.Integral, space: LagrangeSpace, subject: str) -> None:
    """Refuse an integral over nothing, or one that depends on the count of ranks. Collective."""
    ranks, topology, kind = space.ranks, space.mesh.topology, integral.integral_type()
    data = integral.subdomain_data()
    if isinstance(data, mesh.MeshTags):
        counts = data.indices < topology.index_map(data.dim).size_local
        if kind.endswith("facet"):
            topology.create_connectivity(data.dim, topology.dim)
            is_outer = np.isin(data.indices, mesh.exterior_facet_indices(topology))
            counts &= is_outer == (kind == "exterior_facet")
        own = set(data.values[counts].tolist())
    else:
        own = {tag for tag, entities in data or () if len(entities)}
    held = set().union(*ranks.allgather(own))
    for tag in set(np.ravel(integral.subdomain_id()).tolist()) - held - {"everywhere"}:
        cure = f"The tags there are {sorted(held)}. ds has the boundary alone, and dS the rest."
        if data is None:
            cure = "Give its measure the tags, as in ufl.Measure('ds', mesh, subdomain_data=tags)."
        place = kind.replace("_", " ")
        raise InputError(f"{subject} integrates over the tag {tag}, which no {place} has. {cure}")
    # On a line without them, DOLFINx takes the vertices at which two ranks meet for its ends.
    needs_ghosts = kind == "interior_facet" or (kind == "exterior_facet" and topology.dim == 1)
    has_ghosts = ranks.any(topology.index_map(topology.dim).num_ghosts > 0)
    if needs_ghosts and ranks.size > 1 and not has_ghosts:
        raise InputError(
            f"{subject} has dS, or ds on a line, which on several ranks needs ghost cells. Run "
            "it on one rank, or give Simulation a mesh that is made with GhostMode.shared_facet."
        )


def _with_its_degree(integral: ufl.Integral) -> ufl.Integral:
    degree = algorithms.estimate_total_polynomial_degree(
        algorithms.expand_derivatives(integral.integrand())
    )
    options = {"quadrature_degree": int(np.max(degree)), **integral.metadata()}
    return integral.reconstruct(metadata=options)
