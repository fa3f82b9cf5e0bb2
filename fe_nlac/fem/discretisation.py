"""Finite elements, as the scheme and the results see them."""

import functools
import math
import warnings
from collections.abc import Callable
from contextlib import nullcontext, suppress
from typing import TYPE_CHECKING

from mpi4py import MPI

import basix
import dolfinx
import ffcx
import numpy as np
import ufl
from dolfinx.mesh import Mesh
from petsc4py import PETSc
from threadpoolctl import ThreadpoolController

from fe_nlac.case.coefficients import physics_of
from fe_nlac.case.defaults import with_defaults
from fe_nlac.case.domain_checks import (
    require_drop_dimension,
    require_gravity_fits,
    require_half_plane,
)
from fe_nlac.case.formulas import gravity_of
from fe_nlac.case.interface import sharpness
from fe_nlac.case.schema import Case, is_axisymmetric, periodic_axes, quadrature
from fe_nlac.case.sections import is_assembled
from fe_nlac.discrete.band_backend import PhaseFormData, PhaseFormSolver
from fe_nlac.discrete.discretisation import Adjacency, Eigensolver
from fe_nlac.discrete.linear_system import LinearSystem, Site, Solution
from fe_nlac.errors import CaseWarning, RunError
from fe_nlac.fem import petsc_cleanup
from fe_nlac.fem.forms.blocks import FieldBlocks, UserForm
from fe_nlac.fem.forms.user_energy import NodalRegion, UserEnergy
from fe_nlac.fem.mesh import from_case
from fe_nlac.fem.mesh.box import Box
from fe_nlac.fem.mesh.cut_box import CutScan
from fe_nlac.fem.mesh.structured import StructuredMesh
from fe_nlac.fem.mesh.voxels import Voxels
from fe_nlac.fem.operators.halo import StarForest
from fe_nlac.fem.operators.sparse_block import SparseBlock
from fe_nlac.fem.operators.stiffness import Stiffness
from fe_nlac.fem.output import dof_coordinates
from fe_nlac.fem.output.pieces import AnyPieces, phases_at, pieces_of, values_at
from fe_nlac.fem.solvers.bordered import BorderedSolver
from fe_nlac.fem.solvers.krylov import require_indices
from fe_nlac.fem.solvers.matrix_free import MatrixFreeKSP
from fe_nlac.fem.solvers.preconditioner import AssembledPreconditioner
from fe_nlac.fem.solvers.trust_region import SteihaugSolver
from fe_nlac.fem.space import nodal_boundary
from fe_nlac.fem.space.cut_patches import cut_patches
from fe_nlac.fem.space.lagrange import LagrangeSpace, WeightedRegion, bounds_of, fill
from fe_nlac.fem.space.mesh_boundary import MeshBoundary, conditions, named_walls, nodes_on
from fe_nlac.fem.space.nodal_boundary import NodalBoundary, Patches
from fe_nlac.fem.space.voxel_patches import voxel_patches
from fe_nlac.geometry.box_sides import nodes_on_sides
from fe_nlac.geometry.extent import Extent, Piece
from fe_nlac.physics import sharp
from fe_nlac.runtime.compiled import Array, Indices, Integers
from fe_nlac.runtime.parallel import job_size
from fe_nlac.runtime.vector_ops import dot

if TYPE_CHECKING:
    from fe_nlac.fem.solvers.form_solvers import FieldSolver


class FiniteElements:
    """The finite-element `BandDiscretisation`, on the case's domain or on a given mesh."""

    def __init__(self, case: Case, mesh: Mesh | None = None, as_affine: bool = False) -> None:
        if mesh is None and case.domain and case.domain.cells:
            require_indices(math.prod(case.space.degree * n + 1 for n in case.domain.cells))
        self._built = built = from_case.of_case(case) if mesh is None else from_case.given(mesh)
        _require_fit(case, built.domain)
        shape = built.domain.basix_cell().name
        rule, r = quadrature(case, shape), sharpness(case)
        mixing = sharp.stencil(r).mixing if r else 0.0
        self.space = space = LagrangeSpace(
            built.domain, case.space.degree, rule, as_affine, is_axisymmetric(case), mixing
        )
        self.image = built.domain if isinstance(built.domain, Voxels | CutScan) else None
        if as_affine and rule == "nodal" and not space.structured:
            as_affine = _warn_if_bent(space)
        self._sizes: Array | None = None
        if space.structured:
            sizes = space.structured.measure, space.structured.spacing
        else:
            self._sizes = space.sizes()
            sizes = space.measure, float(space.ranks.max(self._sizes.max(initial=0.0)))
        self.extent = Extent(
            shape, *sizes, space.bounds(), built.companions, as_affine, built.warnings
        )
        self.case = case = with_defaults(case, self.extent.measure, shape)
        self.ranks, self.measure = space.ranks, space.measure
        self.unknowns = space.unknowns
        require_indices(self.unknowns)

        self._closers: list[Callable[[], None]] = []
        self._free = functools.partial(_free, built.domain, self._closers)
        petsc_cleanup.watch(self, self.ranks, self._free)
        self.regions: dict[Site, WeightedRegion] = {"bulk": space}
        self.physics = physics_of(case)
        walls: MeshBoundary | NodalBoundary | None
        walls, self.dirichlet = None, None
        if case.boundary and self._patches:
            walls, self.dirichlet = nodal_boundary.conditions(
                space, self._patches, case, self.physics
            )
        elif case.boundary:
            walls, self.dirichlet = conditions(self._with_walls(), built.groups, case, self.physics)
        self.walls, self.angles = walls, walls.angles if walls else None
        space.dirichlet = self.dirichlet.nodes if self.dirichlet else None
        if walls:
            self.regions["walls"] = walls
            self._closers.append(walls.close)
        self._stiffness = Stiffness(space)
        self._closers.append(self._stiffness.close)
        self._own: UserForm | None = None
        self._blas = _threaded_blas()

    def user_term(self, energy: UserForm) -> UserEnergy:
        """Return the user's own energy as a term of the scheme's."""
        term = UserEnergy(self.space, energy, self.physics.wells)
        if self.walls:
            term.warn_beside_walls()
        self.regions["nodes"], self._own = NodalRegion(self.space), term.form
        return term

    def nodes(self) -> Array:
        return self.space.nodes()

    def points(self) -> Array:
        return self.space.points()

    def mass_fractions(self) -> Array:
        space = self.space  # On quadratic simplices, some masses are 0 or less.
        sizes = space.gauss.to_nodes(space.weights, 2) if space.gauss else space.masses
        return sizes / self.ranks.sum(sizes.sum())

    def spacing_at(self, phi: Array) -> float:
        if self._sizes is None:
            return self.extent.spacing
        fill(function := dolfinx.fem.Function(self.space.functions), phi)
        by_cell = function.x.array[self.space.functions.dofmap.list[: self.space.cells]]
        crossed = (by_cell.min(axis=1) < 0.6) & (by_cell.max(axis=1) > 0.4)
        sizes, dimension = self._sizes[crossed], self.space.mesh.topology.dim
        volume, area = self.ranks.sum(
            [(sizes**power).sum() for power in (dimension, dimension - 1)]
        )
        largest = float(self.ranks.max(sizes.max(initial=0.0))) or self.extent.spacing
        return float(volume / area) if largest * area < 2 * volume else largest

    def dirichlet_integral(self, phi: Array) -> tuple[float, Array]:
        k_phi = self._stiffness.times(phi)
        return dot(phi, k_phi), k_phi

    def stiffness_times(self, x: Array, factor: float) -> Array:
        return self._stiffness.times(x, factor)

    def adjacency(self) -> Adjacency:
        return self._kept_adjacency if self.image else self._stiffness.adjacency()

    @functools.cached_property
    def _kept_adjacency(self) -> Adjacency:
        """A scan's adjacency, cached since several checks use it and it is slow to build."""
        return self._stiffness.adjacency()

    def weighted_adjacency(self) -> Adjacency:
        return self._stiffness.adjacency(weighted=True)

    def phase_form_solver(self, data: PhaseFormData) -> PhaseFormSolver:
        from fe_nlac.fem.solvers.form_solvers import PhaseSolver

        solver = PhaseSolver(self.space, self.walls, self.case, data)
        self._closers.append(solver.close)
        return solver

    def prepare(self, system: LinearSystem) -> None:
        self._solver: FieldSolver | BorderedSolver
        if is_assembled(self.case.solver):
            self._solver = self._form_solver(system)
        else:
            matrix = SparseBlock(self.space, self.regions, self._stiffness, self.physics.gamma1)
            self._solver = BorderedSolver(self.space, self.regions, matrix, self.case)
        self._closers.append(self._solver.close)
        if self.case.solver.petsc:
            # PETSc reads nested options only when it solves. A trial refuses bad ones now, before
            # a result is replaced. A failure to converge is left for the run to report.
            with suppress(RunError):
                self.solve(system)

    def solve(self, system: LinearSystem) -> Solution:
        if not (isinstance(self._solver, BorderedSolver) or self._solver.fits(system)):
            self._solver.close()
            self._closers.remove(self._solver.close)
            self._solver = self._form_solver(system)
            self._closers.append(self._solver.close)
        # BLAS threads gain nothing on these short vectors, and fight the other ranks for cores.
        with self._blas.limit(limits=1) if len(self._blas) else nullcontext():
            return self._solver.solve(system)

    def trust_region_solver(self) -> SteihaugSolver:
        solver = SteihaugSolver(self.space, self.regions, self._stiffness, self.case, self.physics)
        self._closers.append(solver.close)
        return solver

    def eigensolver(self) -> Eigensolver:
        from fe_nlac.fem.solvers.eigensolver import least_eigenpair

        return functools.partial(least_eigenpair, self.space.comm)

    def krylov_solver(self, has_trust_region: bool, with_options: bool) -> MatrixFreeKSP:
        options = self.case.solver.petsc if with_options else {}
        self._closers.append(
            (ksp := MatrixFreeKSP(self.space.comm, has_trust_region, options)).close
        )
        return ksp

    def sparse_preconditioner(self) -> AssembledPreconditioner | None:
        if chosen := AssembledPreconditioner.chosen_by(self.case, self.space.comm):
            self._closers.append(chosen.close)
        return chosen

    def halo(self) -> StarForest:
        self._closers.append((forest := StarForest(self.space.comm)).close)
        return forest

    def dof_coordinates(self, site: Site) -> Array:
        space, walls = self.space, self.walls
        if site == "bulk" and space.gauss:
            return space.points()
        if site == "walls" and not walls:
            return np.empty((0, 3))
        nodes = dof_coordinates.of_nodes(space)
        return (
            dof_coordinates.of_walls(walls, nodes, space.seams)
            if site == "walls" and walls
            else nodes
        )

    def field(self, phi: Array) -> dolfinx.fem.Function:
        fill(self._function, self.physics.wells.from_unit(phi))
        return self._function

    def new_field(self, values: Array, name: str) -> dolfinx.fem.Function:
        fill(function := dolfinx.fem.Function(self.space.functions, name=name), values)
        return function

    def boundaries(self) -> list[str]:
        if self._patches:
            return list(self._patches.named)
        return list(named_walls(self._with_walls(), self._built.groups)[1])

    def wall_nodes(self) -> dict[str, Indices]:
        if found := self._patches:
            return {name: found.nodes_of(held) for name, held in found.named.items()}
        if self.space.structured:  # A box has no need of its facets for this.
            axisymmetric, periodic = is_axisymmetric(self.case), periodic_axes(self.case)
            return nodes_on_sides(self.nodes(), self.extent.bounds, axisymmetric, periodic)
        facets, named = named_walls(self.space, self._built.groups)
        return {name: nodes_on(self.space, facets[held]) for name, held in named.items()}

    def piece(self) -> Piece:
        return self._pieces.piece()

    def piece_values(self, phi: Array) -> Array:
        return values_at(self._pieces, phi)

    def piece_phases(self, phases: Integers, fields: Array) -> tuple[Integers, Array]:
        return phases_at(self._pieces, phases, fields)

    def versions(self) -> dict[str, str]:
        return {
            **{module.__name__: module.__version__ for module in (dolfinx, basix, ffcx, ufl)},
            "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
            "mpi": " ".join(MPI.Get_library_version().splitlines()[0].split()).strip("\0"),
        }

    def close(self) -> None:
        petsc_cleanup.forget(self)
        self._free()

    def _form_solver(self, system: LinearSystem) -> "FieldSolver":
        from fe_nlac.fem.solvers.form_solvers import FieldSolver

        blocks = FieldBlocks(
            self.space, self.walls, self.physics.gamma1, system.form_data(), self._own
        )
        return FieldSolver(self.space, self.regions, blocks, self.case, system.multiplier_count)

    def _with_walls(self) -> LagrangeSpace:
        """Return a space to find the walls on. Of a box that is its shell, whose facets are few."""
        space, box, rule = self.space, self._built.domain, self.case.space.quadrature
        # On a line the nodes are facets, and DOLFINx fails on a rank that has some but no cell.
        is_plain = not is_assembled(self.case.solver) and self.extent.shape != "interval"
        if isinstance(box, Box) and space.lattice and rule and is_plain:
            return LagrangeSpace(box.boundary_layer(), space.degree, rule)
        return space

    @functools.cached_property
    def _patches(self) -> Patches | None:
        """The walls, if they are lumped to the nodes. Collective."""
        if self.space.cut_box:
            return cut_patches(self.space.cut_box, self.ranks)
        return voxel_patches(self.image, self.ranks) if isinstance(self.image, Voxels) else None

    @functools.cached_property
    def _pieces(self) -> AnyPieces:
        return pieces_of(self.space)

    @functools.cached_property
    def _function(self) -> dolfinx.fem.Function:
        return dolfinx.fem.Function(self.space.functions, name="phi")


def _require_fit(case: Case, mesh: Mesh | StructuredMesh) -> None:
    dimension = len(basix.topology(mesh.basix_cell())) - 1
    axes = dimension if isinstance(mesh, StructuredMesh) else mesh.geometry.dim
    require_drop_dimension(case.initial, case.phases, axes)
    require_gravity_fits(gravity_of(case), case.domain, axes)
    if is_axisymmetric(case):
        low, high = bounds_of(mesh)
        require_half_plane(low, high, dimension == axes == 2)


def _warn_if_bent(space: LagrangeSpace) -> bool:
    """Warn if a resumed run's nodal rule errs on non-affine cells, and tell whether it does."""
    true = LagrangeSpace(space.mesh, space.degree, "nodal")
    with space.ranks.collective_errors():
        if true.corrected and space.ranks.rank == 0:
            warnings.warn(
                "This run was begun by a version whose nodal quadrature errs on curved or "
                f"distorted cells: it measures the domain as {space.measure:.6g}, for "
                f"{true.measure:.6g}. It goes on with that rule, so that it stays one run. For "
                "the corrected rule, start a new run, perhaps from this one by initial.result.",
                CaseWarning,
                stacklevel=2,
            )
    return true.corrected


def _free(mesh: Mesh | StructuredMesh, closers: list[Callable[[], None]]) -> None:
    for close in reversed(closers):
        close()
    PETSc.garbage_cleanup(mesh.comm)


def _threaded_blas() -> ThreadpoolController:
    """Return the threaded BLAS libraries that PETSc may call; on several ranks, every pool."""
    if job_size() > 1:
        pools = ThreadpoolController()
        return pools.select(prefix=[p["prefix"] for p in pools.info() if p["num_threads"] > 1])
    blas = ThreadpoolController().select(user_api="blas")
    threaded = [lib["prefix"] for lib in blas.info() if lib["num_threads"] > 1]
    return blas.select(prefix=[prefix for prefix in threaded if "scipy" not in prefix])
