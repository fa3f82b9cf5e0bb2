"""The mesh that a case describes, or that its user brought."""

from dataclasses import dataclass, field

from mpi4py import MPI

import basix.ufl
import numpy as np
from dolfinx import mesh
from dolfinx.mesh import Mesh

from fe_nlac.case.schema import Case
from fe_nlac.errors import InputError
from fe_nlac.fem.mesh.box import Box
from fe_nlac.fem.mesh.cut_box import CutBox
from fe_nlac.fem.mesh.structured import StructuredMesh
from fe_nlac.fem.mesh.voxels import Voxels
from fe_nlac.geometry.refinement import Keys, keys
from fe_nlac.runtime.parallel import Ranks


@dataclass(frozen=True)
class CaseMesh:
    """A mesh, with the named groups of its walls and the files that it came from."""

    domain: Mesh | StructuredMesh
    groups: dict[str, Keys] = field(default_factory=dict)
    """For each group of walls, the `geometry.refinement.keys` of its facets' input nodes."""
    companions: dict[str, list[str]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def of_case(case: Case) -> CaseMesh:
    assert case.domain is not None
    if case.domain.mesh:
        return _from_file(case)
    if case.domain.image:
        return _from_image(case)
    if case.solids or case.domain.is_uneven:
        return CaseMesh(box := CutBox(MPI.COMM_WORLD, case), warnings=box.warnings)
    return CaseMesh(Box(MPI.COMM_WORLD, case.domain, case.space.degree))


def given(own: object) -> CaseMesh:
    if not isinstance(own, mesh.Mesh):
        raise InputError(f"mesh must be a dolfinx.mesh.Mesh, not a {type(own).__name__}.")
    if own.geometry.x.dtype != np.float64:
        raise InputError("The mesh is in single precision. Build it with dtype=numpy.float64.")
    if own.basix_cell().name in ("prism", "pyramid"):
        raise InputError("Prisms and pyramids cannot be run. Use tetrahedra or hexahedra.")
    return CaseMesh(own)


def _from_image(case: Case) -> CaseMesh:
    """Read the image on rank 0, and give each rank a flag for each voxel of the crop."""
    from fe_nlac.inputs.images.scans import load_scan, require_fit

    assert case.domain is not None
    comm, scan = MPI.COMM_WORLD, None
    with Ranks(comm).collective_errors():
        if comm.rank == 0:
            require_fit(case, scan := load_scan(case), comm.size)
    return CaseMesh(Voxels(comm, comm.bcast(scan), case.domain.refine or 0))


def _from_file(case: Case) -> CaseMesh:
    """Read the mesh on rank 0, and let DOLFINx distribute its cells."""
    from fe_nlac.inputs.meshes.loading import load_mesh

    comm, facts = MPI.COMM_WORLD, None
    with Ranks(comm).collective_errors():
        if comm.rank == 0:
            clean, companions = load_mesh(case, comm.size)
            cells, wall_keys = clean.cells, keys(clean.walls)
            groups = {name: wall_keys[held] for name, held in clean.groups.held.items()}
            axes = 1 + int(np.flatnonzero(np.ptp(cells.points, axis=0))[-1])
            facts = cells.shape.name, cells.degree, axes, groups, companions
    shape, degree, axes, groups, others = comm.bcast(facts)
    element = basix.ufl.element("Lagrange", shape, degree, shape=(axes,))
    places = element.basix_element.points
    nodes, points = np.empty((0, len(places)), np.int64), np.empty((0, axes))
    if comm.rank == 0:
        order = abs(places[:, None] - cells.places).sum(axis=2).argmin(axis=1)
        nodes, points = cells.nodes[:, order], cells.points[:, :axes]
    return CaseMesh(mesh.create_mesh(comm, nodes, element, points), groups, others)
