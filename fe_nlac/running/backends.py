"""The choice of the backend that discretises a case."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Optional

from fe_nlac.case.schema import Case
from fe_nlac.discrete.discretisation import Discretisation
from fe_nlac.energy.terms import Term
from fe_nlac.runtime.parallel import world

if TYPE_CHECKING:
    from dolfinx.fem import Function
    from dolfinx.mesh import Mesh
    from ufl import Form

UserMesh = Optional["Mesh"]
UserEnergy = Callable[["Function"], "Form"] | None


def with_voxel(case: Case) -> Case:
    """Return a sharp case of a scan with its file's voxel, if it gives none. Collective."""
    if not (isinstance(case, Case) and case.domain and case.domain.image):
        return case
    from fe_nlac.inputs.images.scans import with_voxel_of_the_file

    with world().collective_errors():
        case, warnings = with_voxel_of_the_file(case)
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

    space = FiniteElements(with_voxel(case), mesh, as_affine)
    return space, [] if energy is None else [space.user_term(energy)]
