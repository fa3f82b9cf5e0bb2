"""The mesh of a case that names a file."""

import warnings
from collections.abc import Iterator

from fe_nlac.case.memory import require_memory_for
from fe_nlac.case.schema import Case
from fe_nlac.errors import CaseWarning, InputError
from fe_nlac.inputs.meshes import formats
from fe_nlac.inputs.meshes.cleaning import CleanMesh, cleaned, refined
from fe_nlac.inputs.meshes.groups import with_facets
from fe_nlac.inputs.meshes.raw import RawMesh


def load_mesh(case: Case, ranks: int) -> tuple[CleanMesh, dict[str, list[str]]]:
    """Return the mesh, cleaned, scaled and refined, and by key the other files that it needs."""
    domain = case.domain
    assert domain is not None and domain.mesh is not None
    raw = formats.read(domain.mesh, "domain.mesh")
    companions = {"domain.mesh": raw.companions}
    if domain.facets:
        facets = formats.read(domain.facets, "domain.facets")
        raw = with_facets(raw, facets, "domain.facets")
        companions["domain.facets"] = facets.companions
    try:
        mesh = cleaned(raw)
    except InputError as error:
        raise InputError(f"domain.mesh: {domain.mesh} {error}") from None
    if domain.facets and not any(sort.endswith("domain.facets") for sort in mesh.groups.sorts):
        raise InputError(
            f"domain.facets: {domain.facets} tags no wall of {domain.mesh.name}. It must hold the "
            "facets of that very mesh, in the same units, each with a whole number or a group."
        )
    for message in _mesh_warnings(case, raw, mesh):
        warnings.warn(message, CaseWarning, stacklevel=2)
    cells, times = mesh.cells, domain.refine or 0
    cells.points *= domain.scale or 1.0
    if not 1e-50 < abs(cells.points).max() < 1e50:
        raise InputError("domain.scale puts the mesh out of range. Use other units.")
    growth = (2**times * case.space.degree / cells.degree) ** cells.dimension
    require_memory_for(case, len(cells.points) * growth, cells.shape.name, ranks)
    for _ in range(times):
        mesh = refined(mesh)
    return mesh, companions


def _mesh_warnings(case: Case, raw: RawMesh, mesh: CleanMesh) -> Iterator[str]:
    """Yield the warnings about the mesh, and about those of its groups that the case uses."""
    yield from (f"domain.mesh {message}" for message in (*raw.warnings, *mesh.warnings))
    for used in case.boundary:
        for name, way in raw.unread.items():
            if name.lower() == used.lower():
                raise InputError(
                    f"boundary.{used} is {way}, which is not read. Give it as tagged facets, or as "
                    "a set of nodes or of elements' sides."
                )
        for name, remark in mesh.groups.remarks.items():
            if name == used or (used not in mesh.groups.held and name.lower() == used.lower()):
                yield f"boundary.{used} {remark}"
