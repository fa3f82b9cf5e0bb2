"""The mesh that a case describes, or that its user brought."""

from dataclasses import dataclass, field

from mpi4py import MPI

import basix.ufl
import numpy as np
from dolfinx import mesh
from dolfinx.mesh import Mesh

from fe_nlac.case.domain import cell_sides, cube_side, is_uneven
from fe_nlac.case.interface import sharpness
from fe_nlac.case.schema import Case, has_cut_cells
from fe_nlac.errors import InputError
from fe_nlac.fem.mesh.box import Box
from fe_nlac.fem.mesh.cut_box import CutBox, CutScan
from fe_nlac.fem.mesh.solid_checks import (
    require_open_and_solid,
    require_open_drops,
    require_resolved,
)
from fe_nlac.fem.mesh.structured import StructuredMesh
from fe_nlac.fem.mesh.voxels import Voxels
from fe_nlac.geometry.refinement import Keys, keys
from fe_nlac.geometry.scan_grid import ScanGrid
from fe_nlac.inputs.solids import cut_grid
from fe_nlac.runtime.parallel import Ranks
from fe_nlac.runtime.reuse import reused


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
    if case.solids or is_uneven(case.domain):
        return _with_solids(case)
    return CaseMesh(Box(MPI.COMM_WORLD, case.domain, case.space.degree))


def given(own: object) -> CaseMesh:
    if not isinstance(own, mesh.Mesh):
        raise InputError(f"mesh must be a dolfinx.mesh.Mesh, not a {type(own).__name__}.")
    if own.geometry.x.dtype != np.float64:
        raise InputError("The mesh is in single precision. Build it with dtype=numpy.float64.")
    if own.basix_cell().name in ("prism", "pyramid"):
        raise InputError("Prisms and pyramids cannot be run. Use tetrahedra or hexahedra.")
    return CaseMesh(own)


def _with_solids(case: Case) -> CaseMesh:
    assert case.domain is not None
    with (ranks := Ranks(MPI.COMM_WORLD)).collective_errors():
        grid = cut_grid(case)
    require_open_and_solid(grid, ranks)
    require_open_drops(case, grid)
    box = CutBox(MPI.COMM_WORLD, case, grid, np.array(cell_sides(case.domain)))
    return CaseMesh(box, warnings=require_resolved(grid, box.nodes, ranks))


def _from_image(case: Case) -> CaseMesh:
    """Check the image on rank 0, and let each rank read its own slab."""
    from fe_nlac.inputs.images.scans import load_scan, require_sound

    assert case.domain is not None
    with (ranks := Ranks(comm := MPI.COMM_WORLD)).collective_errors():
        scan = load_scan(case)
        if comm.rank == 0:
            require_sound(case, scan, comm.size)
    if not has_cut_cells(case):
        return CaseMesh(Voxels(comm, scan, case.domain.refine or 0))
    side, planes = cube_side(case.domain), ranks.share_of(scan.counts[-1])
    return CaseMesh(
        reused(
            "cut scan",
            lambda: (scan.fingerprint(planes), side, sharpness(case)),
            lambda: CutScan(comm, case, ScanGrid(scan, side), np.full(scan.counts.size, side)),
            ranks,
        )
    )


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
