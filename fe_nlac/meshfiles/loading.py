"""The mesh of a case that names a file."""

import warnings

import numpy as np
from scipy import sparse

from fe_nlac.case.memory import require_memory_for
from fe_nlac.case.schema import Case
from fe_nlac.errors import CaseWarning, InputError
from fe_nlac.meshfiles import formats
from fe_nlac.meshfiles.cleaning import CleanMesh, cleaned, refined


def load_mesh(case: Case, ranks: int) -> tuple[CleanMesh, list[str]]:
    """Read, cleaned, scaled and refined; and the other files that it was read from."""
    domain = case.domain
    assert domain is not None and domain.mesh is not None
    raw = formats.read(domain.mesh)
    try:
        mesh = cleaned(raw)
    except InputError as error:
        raise InputError(f"domain.mesh: {domain.mesh} {error}") from None
    _warn_of_pieces(mesh)
    cells, times = mesh.cells, domain.refine or 0
    cells.points *= domain.scale or 1.0
    if not 1e-50 < abs(cells.points).max() < 1e50:
        raise InputError("domain.scale puts the mesh out of range. Use other units.")
    growth = (2**times * case.space.degree / cells.degree) ** cells.dimension
    require_memory_for(case, len(cells.points) * growth, cells.shape.name, ranks)
    for _ in range(times):
        mesh = refined(mesh)
    return mesh, raw.companions


def _warn_of_pieces(mesh: CleanMesh) -> None:
    nodes, size = mesh.cells.nodes, len(mesh.cells.points)
    pairs = nodes[:, 0].repeat(nodes.shape[1]), nodes.ravel()
    links = sparse.coo_array((np.ones(nodes.size, bool), pairs), (size, size))
    if (count := sparse.csgraph.connected_components(links, directed=False)[0]) > 1:
        warnings.warn(
            f"domain.mesh falls into {count} pieces that share no node, so each has walls all "
            "around. If they are meant to join, fuse them: in Gmsh, by BooleanFragments.",
            CaseWarning,
            stacklevel=2,
        )
