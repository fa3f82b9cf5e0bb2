"""The choice of the backend that discretises a case."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Optional

from fe_nlac.case.schema import Case
from fe_nlac.discrete.discretisation import Discretisation
from fe_nlac.energy.terms import Term
from fe_nlac.inputs.completion import completed_by_images
from fe_nlac.runtime.parallel import world

if TYPE_CHECKING:
    from dolfinx.fem import Function
    from dolfinx.mesh import Mesh
    from ufl import Form

UserMesh = Optional["Mesh"]
UserEnergy = Callable[["Function"], "Form"] | None


def completed(case: Case) -> Case:
    """Return the case with the keys that it leaves to its images. Idempotent and collective."""
    if not isinstance(case, Case):
        return case
    with world().collective_errors():
        case, warnings = completed_by_images(case)
    world().warn(warnings)
    return case


def discretise(
    case: Case, mesh: UserMesh = None, energy: UserEnergy = None, as_affine: bool = False
) -> tuple[Discretisation, list[Term]]:
    """Return the case's discretisation, and the user's energy as a term on it. Collective."""
    if case.space.backend == "fd":
        from fe_nlac.fd.discretisation import FiniteDifferences

        return FiniteDifferences(case), []
    from fe_nlac.fem.discretisation import FiniteElements

    space = FiniteElements(completed(case) if mesh is None else case, mesh, as_affine)
    return space, [] if energy is None else [space.user_term(energy)]
