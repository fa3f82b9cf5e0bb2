"""The scheme's state on a finite-element mesh, and how a solved step advances it."""

import dataclasses
import functools
import math
import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import basix
import dolfinx
import ffcx
import numpy as np
import ufl
from petsc4py import PETSc
from threadpoolctl import ThreadpoolController

from fe_nlac.case.defaults import filled
from fe_nlac.case.schema import Case, box_measure, box_spacing, quadrature, require_drop_dimension
from fe_nlac.compiled import Array, kernel
from fe_nlac.errors import CaseWarning, RunError
from fe_nlac.fem import leftovers, meshes, places
from fe_nlac.fem.auxiliary import AUXILIARIES, Auxiliary, Slope
from fe_nlac.fem.border import BorderSolver
from fe_nlac.fem.direct import DirectSolver
from fe_nlac.fem.pieces import Pieces
from fe_nlac.fem.points import Points
from fe_nlac.fem.space import Space, fill
from fe_nlac.fem.step import Step, StepSolver
from fe_nlac.fem.stiffness import Stiffness
from fe_nlac.fem.system import System
from fe_nlac.fem.walls import named_walls
from fe_nlac.parallel import job_size
from fe_nlac.stepping.backend import (
    Diagnostics,
    Extent,
    Piece,
    Resumption,
    Start,
    require_energy,
    require_finite,
    row_of_a_state,
    starting,
)
from fe_nlac.stepping.history import History
from fe_nlac.stepping.relaxation import adjustment, relaxed_share
from fe_nlac.stepping.state import SchemeState, Site
from fe_nlac.sums import combine, dot, moments


@dataclass(frozen=True)
class State:
    """All that the next step depends on. Its arrays never change once it is built."""

    phi: Array
    at_points: Array
    k_phi: Array
    excess: Any
    """q − √C₀, or r − √C₀."""
    zeta: float
    slope: Slope
    mobility: Array | None
    """M, if it depends on φ."""
    earlier_phi: Array
    earlier_slope: Slope
    earlier_mobility: Array | None
    history: History
    diagnostics: Diagnostics
    too_stiff: float = math.inf


class FemBackend:
    """Implements `stepping.backend.Backend`, on the case's domain or on a given mesh."""

    def __init__(self, case: Case, start: Start | Resumption, mesh: Any = None) -> None:
        self._built = built = meshes.of_case(case) if mesh is None else meshes.given(mesh)
        require_drop_dimension(case, built.mesh.geometry.dim)
        shape = built.mesh.basix_cell().name
        rule, is_box = quadrature(case, shape), bool(case.domain and case.domain.size)
        as_affine = isinstance(start, Resumption) and start.as_affine
        self._space = space = Space(
            built.mesh, case.space.degree, rule, built.seams, as_affine or is_box
        )
        if as_affine and rule == "nodal" and not is_box:
            as_affine = _warn_if_bent(space)
        if case.domain and case.domain.size:
            sizes = box_measure(case.domain), box_spacing(case.domain)
        else:
            sizes = space.measure, space.spacing()
        self.extent = Extent(shape, *sizes, space.bounds(), built.companions, as_affine)
        self.case = case = filled(case, self.extent.measure, shape)
        assert case.scheme.c0 is not None and case.model.eta is not None
        self.ranks = space.ranks
        self.unknowns = space.functions.dofmap.index_map.size_global

        self._root_c0 = math.sqrt(case.scheme.c0)
        self._root_eta = math.sqrt(case.model.eta) if case.model.constraint == "penalty" else 0.0
        parts: list[Any] = []
        self._free = functools.partial(_free, built.mesh, parts)
        leftovers.watch(self, self.ranks, self._free)
        self._points = points = Points(space, case, built.groups)
        self.physics = points.physics
        self._auxiliary: Auxiliary = AUXILIARIES[case.scheme.method](points, case.scheme.c0)
        self._stiffness = Stiffness(space)
        parts += points, self._stiffness
        self._function: Any = None
        self._blas = _threaded_blas()
        if isinstance(start, Resumption):
            saved = start.state_on(self)
            self._state, self._initial_volume = self._restored(saved), saved.initial_volume
        else:
            with self.ranks.together():
                phi = start(space.nodes(), self.extent.bounds)
            with starting():
                self._state = self._measured(phi, None, 0.0)
            self._initial_volume = self._state.diagnostics.volume
        self._attempted = self._state
        self._solver = self._make_solver()
        parts.append(self._solver)
        if case.solver.petsc:
            # PETSc reads nested options only when it solves. A trial step refuses bad ones now,
            # before a result is replaced. A failure to converge is left for the run to report.
            with suppress(RunError):
                self.attempt(self.physics.first_step, self.physics.first_step)

    @property
    def diagnostics(self) -> Diagnostics:
        return self._state.diagnostics

    def attempt(self, dt: float, time: float, damping: float = 0.0) -> Diagnostics:
        # BLAS threads gain nothing on these short vectors, and fight the other ranks for cores.
        with self._blas.limit(limits=1), np.errstate(all="ignore"):
            self._attempted = self._advanced(self._state, dt, time, damping)
        return self._attempted.diagnostics

    def accept(self) -> None:
        self._state = self._attempted
        if self._function is not None:
            fill(self._function, self._state.phi)

    def values(self, attempted: bool = False) -> Array:
        return (self._attempted if attempted else self._state).phi

    def shares(self) -> Array:
        sizes = abs(self._space.masses)  # Some are negative on quadratic tetrahedra.
        return sizes / self.ranks.sum(sizes.sum())

    def state(self) -> SchemeState:
        now, points = self._state, self._points
        excess = now.excess
        if isinstance(excess, np.ndarray):
            excess = excess[points.bulk], excess[points.wall]
        fields = now.phi, now.earlier_phi, excess, now.zeta, now.history
        too_stiff = now.too_stiff if now.too_stiff < math.inf else None
        return SchemeState(now.diagnostics, self._initial_volume, *fields, too_stiff)

    def places(self, site: Site) -> Array:
        space, walls, domain = self._space, self._points.walls, self.case.domain
        if site == "bulk" and space.gauss:
            return space.points()
        if site == "walls" and not walls:
            return np.empty((0, 3))
        nodes = places.of_nodes(space, may_coincide=not (domain and domain.size))
        return places.of_walls(walls, nodes, space.seams) if site == "walls" and walls else nodes

    def field(self) -> Any:
        if self._function is None:
            self._function = dolfinx.fem.Function(self._space.functions, name="phi")
            fill(self._function, self._state.phi)
        return self._function

    def boundaries(self) -> list[str]:
        return list(named_walls(self._space, self._built.groups)[1])

    def piece(self) -> Piece:
        return self._pieces.piece()

    def piece_values(self) -> Array:
        return self._pieces.values(self._state.phi)

    def versions(self) -> dict[str, str]:
        return {
            **{module.__name__: module.__version__ for module in (dolfinx, basix, ffcx, ufl)},
            "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
            "mpi": " ".join(MPI.Get_library_version().splitlines()[0].split()).strip("\0"),
        }

    def close(self) -> None:
        leftovers.forget(self)
        self._free()

    @functools.cached_property
    def _pieces(self) -> Pieces:
        return Pieces(self._space)

    def _make_solver(self) -> StepSolver:
        space, case, points = self._space, self.case, self._points
        if case.solver.kind == "direct":
            return DirectSolver(space, case, points)
        return BorderSolver(space, case, System(space, case, points, self._stiffness))

    def _restored(self, saved: SchemeState) -> State:
        now, earlier = (self._measured(phi, None, 0.0) for phi in (saved.phi, saved.earlier_phi))
        require_energy(now.diagnostics.energy + saved.zeta**2 / 2, saved, self)
        return dataclasses.replace(
            now,
            excess=np.concatenate(saved.excess)
            if isinstance(saved.excess, tuple)
            else saved.excess,
            zeta=saved.zeta,
            earlier_phi=earlier.phi,
            earlier_slope=earlier.slope,
            earlier_mobility=earlier.mobility,
            history=saved.history,
            diagnostics=saved.diagnostics,
            too_stiff=saved.too_stiff or math.inf,
        )

    def _advanced(self, state: State, dt: float, time: float, damping: float) -> State:
        space, points, before = self._space, self._points, state.diagnostics
        # The first step has no past, and takes the slope of φ⁰ as it is.
        whole = dt / (1 - damping)
        half_ratio = whole / (2 * before.dt) if before.step else 0.0
        now, earlier = state.slope, state.earlier_slope
        factors = (1 + half_ratio) * now.factor, -half_ratio * earlier.factor
        slope = combine(factors, (now.values, earlier.values), np.empty_like(now.values))
        root = self._root_c0 + state.excess
        physics = points.physics
        mobility = physics.mobility.extrapolated(state.mobility, state.earlier_mobility, half_ratio)
        source = physics.source(time - (dt - whole / 2))
        known = state.phi, root, slope, state.zeta, mobility, source
        step = Step(whole, *known, state.at_points, state.k_phi, state.history, state.too_stiff)
        d, multiplier, iterations, too_stiff = self._solver.solve(step)
        if damping:
            d *= 1 - damping

        change = points.values(d)
        gained, squares = self.ranks.sum(moments(space.weights, change[points.bulk])).tolist()
        dissipation, supplied = squares / (physics.mobility.greatest * dt), 0.0
        if not physics.plain:
            dissipation, supplied = physics.work(
                space.weights, change[points.bulk], dt, mobility, source
            )
        z = self._root_eta * gained
        excess = self._auxiliary.advanced(state.excess, slope, change)
        # φ + d is rounded, and more so near 1 than near 0. Giving back what the last step lost
        # keeps that from adding up over millions of steps.
        lost = self._initial_volume - before.volume
        shift = lost / space.measure if self.case.model.constraint == "lagrange" else 0.0
        phi = _moved(state.phi, d, shift, np.empty_like(d))
        new = self._measured(phi, excess, state.zeta + z, dissipation)
        return dataclasses.replace(
            new,
            too_stiff=too_stiff,
            earlier_phi=state.phi,
            earlier_slope=state.slope,
            earlier_mobility=state.mobility,
            history=state.history.after(dt, d, math.sqrt(squares / space.measure), self.ranks),
            diagnostics=new.diagnostics._replace(
                step=before.step + 1,
                time=time,
                dt=dt,
                dissipation=dissipation,
                source_work=supplied,
                multiplier=multiplier - self._root_eta * (state.zeta + z / 2),
                iterations=iterations,
                adjustment=adjustment(before, new.diagnostics, supplied - dissipation, damping),
            ),
        )

    def _measured(self, phi: Array, excess: Any, zeta: float, dissipation: float = 0.0) -> State:
        """A state with no past. Without `excess`, the auxiliary takes the value that φ defines."""
        space, points, model = self._space, self._points, self.case.model
        low, high = self.ranks.max([-phi.min(initial=np.inf), phi.max(initial=-np.inf)]).tolist()
        at_points = points.values(phi)
        sums = moments(space.weights, at_points[points.bulk])
        rest, derivative, on_walls = points.rest(at_points)
        k_phi = self._stiffness.times(phi)
        volume, squares, gradients, total, on_walls = self.ranks.sum(
            [*sums, dot(phi, k_phi), dot(points.weights, rest), on_walls]
        ).tolist()
        if points.physics.guarded:
            points.physics.guard(rest, derivative, total)
        quadratic = model.gamma1 / 2 * gradients + model.gamma2 * squares + zeta * zeta / 2
        quadratic += on_walls
        if excess is None:
            excess = self._auxiliary.excess(rest, total)
        energy, modified = quadratic + total, quadratic + self._auxiliary.energy(excess)
        require_finite(energy + modified)
        unrelaxed = modified
        if self.case.scheme.relax:
            share = relaxed_share(energy - modified, dissipation)
            defined = self._auxiliary.excess(rest, total)
            excess = defined if share == 1 else excess + share * (defined - excess)
            modified = energy if share == 1 else quadratic + self._auxiliary.energy(excess)
        slope = self._auxiliary.slope(rest, derivative, total)
        diagnostics = row_of_a_state(volume, energy, modified, (-low, high), modified - unrelaxed)
        mobility = points.physics.mobility.of(at_points[points.bulk])
        past = phi, slope, mobility, History()
        return State(phi, at_points, k_phi, excess, zeta, slope, mobility, *past, diagnostics)


def _warn_if_bent(space: Space) -> bool:
    """For a run that began before the nodal rule allowed for cells that are not affine."""
    true = Space(space.mesh, space.degree, "nodal")
    with space.ranks.together():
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


def _free(mesh: Any, parts: list[Any]) -> None:
    for part in reversed(parts):
        part.close()
    PETSc.garbage_cleanup(mesh.comm)


def _threaded_blas() -> ThreadpoolController:
    """The threaded BLAS libraries that PETSc may call, and beside other ranks, every pool."""
    if job_size() > 1:
        pools = ThreadpoolController()
        return pools.select(prefix=[p["prefix"] for p in pools.info() if p["num_threads"] > 1])
    blas = ThreadpoolController().select(user_api="blas")
    threaded = [lib["prefix"] for lib in blas.info() if lib["num_threads"] > 1]
    return blas.select(prefix=[prefix for prefix in threaded if "scipy" not in prefix])


@kernel
def _moved(phi: Array, d: Array, shift: float, out: Array) -> Array:
    for i in range(out.size):
        out[i] = phi[i] + (d[i] + shift)
    return out
