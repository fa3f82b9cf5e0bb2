"""The scheme's state on a finite-element mesh, and how a solved step advances it."""

import dataclasses
import math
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

from fe_nlac.case.schema import Case, box_measure, box_spacing, filled, require_drop_dimension
from fe_nlac.case.start import initial_field
from fe_nlac.compiled import Array, kernel
from fe_nlac.errors import InputError, RunError
from fe_nlac.fem import meshes
from fe_nlac.fem.assembled import AssembledSystem
from fe_nlac.fem.auxiliary import AUXILIARIES, Auxiliary, Slope
from fe_nlac.fem.border import BorderSolver
from fe_nlac.fem.direct import DirectSolver
from fe_nlac.fem.nodal import NodalSystem
from fe_nlac.fem.space import Space, fill
from fe_nlac.fem.step import Step, StepSolver
from fe_nlac.fem.stiffness import Stiffness
from fe_nlac.model.potential import DoubleWell
from fe_nlac.stepping.backend import Diagnostics, Piece, require_finite, starting
from fe_nlac.stepping.history import History
from fe_nlac.sums import combine, dot, moments


@dataclass(frozen=True)
class State:
    """All that the next step depends on. Its arrays never change once it is built."""

    phi: Array
    k_phi: Array
    excess: Any
    """q − √C₀, or r − √C₀."""
    zeta: float
    slope: Slope
    earlier_slope: Slope
    history: History
    diagnostics: Diagnostics


class FemBackend:
    """Implements `stepping.backend.Backend`, on the case's box or on a given mesh."""

    def __init__(self, case: Case, mesh: Any = None) -> None:
        if mesh is None:
            assert case.domain is not None
            case = filled(case, box_measure(case.domain))
            assert case.domain is not None
            mesh = meshes.box(MPI.COMM_WORLD, case.domain)
        elif not isinstance(mesh, dolfinx.mesh.Mesh):
            raise InputError(f"mesh must be a dolfinx.mesh.Mesh, not a {type(mesh).__name__}.")
        elif mesh.geometry.x.dtype != np.float64:
            raise InputError("The mesh is in single precision. Build it with dtype=numpy.float64.")
        else:
            case = case.updated({"domain": None})
            require_drop_dimension(case, mesh.geometry.dim)
        self._space = space = Space(mesh, case.space.degree, case.space.quadrature or "nodal")
        self.case = case = filled(case, space.measure) if case.domain is None else case
        assert case.scheme.c0 is not None and case.model.eta is not None
        self.ranks = space.ranks
        self.unknowns = space.functions.dofmap.index_map.size_global
        self.spacing = space.spacing() if case.domain is None else box_spacing(case.domain)

        self._root_c0 = math.sqrt(case.scheme.c0)
        self._root_eta = math.sqrt(case.model.eta) if case.model.constraint == "penalty" else 0.0
        self._potential = DoubleWell(case.model.gamma2)
        self._auxiliary: Auxiliary = AUXILIARIES[case.scheme.method](space, case.scheme.c0)
        self._stiffness = Stiffness(space)
        self._function: Any = None
        self._blas = _threaded_blas()
        self._state = self._attempted = self._start()
        self._initial_volume = self._state.diagnostics.volume
        self._solver = self._make_solver()
        if case.solver.petsc:
            # PETSc reads nested options only when it solves. A trial step refuses bad ones now,
            # before a result is replaced. A failure to converge is left for the run to report.
            with suppress(RunError):
                self.attempt(case.time.step, case.time.step)

    @property
    def diagnostics(self) -> Diagnostics:
        return self._state.diagnostics

    def attempt(self, dt: float, time: float) -> Diagnostics:
        # BLAS threads gain nothing on these short vectors, and fight the other ranks for cores.
        with self._blas.limit(limits=1), np.errstate(all="ignore"):
            self._attempted = self._advanced(self._state, dt, time)
        return self._attempted.diagnostics

    def accept(self) -> None:
        self._state = self._attempted
        if self._function is not None:
            fill(self._function, self._state.phi)

    def field(self) -> Any:
        if self._function is None:
            self._function = dolfinx.fem.Function(self._space.functions, name="phi")
            fill(self._function, self._state.phi)
        return self._function

    def piece(self) -> Piece:
        return self._space.piece()

    def piece_values(self) -> Array:
        function = dolfinx.fem.Function(self._space.functions)
        fill(function, self._state.phi)
        return function.x.array

    def versions(self) -> dict[str, str]:
        return {
            **{module.__name__: module.__version__ for module in (dolfinx, basix, ffcx, ufl)},
            "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
            "mpi": " ".join(MPI.Get_library_version().splitlines()[0].split()).strip("\0"),
        }

    def close(self) -> None:
        self._solver.close()
        self._stiffness.close()

    def _make_solver(self) -> StepSolver:
        space, case = self._space, self.case
        if case.solver.kind == "direct":
            return DirectSolver(space, case)
        if space.nodal:
            return BorderSolver(space, case, NodalSystem(space, case, self._stiffness))
        return BorderSolver(space, case, AssembledSystem(space, case))

    def _start(self) -> State:
        bounds = self._space.bounds()
        with self.ranks.together():
            phi = initial_field(self.case, self._space.nodes()[: self._space.size], bounds)
        with starting():
            return self._measured(phi, None, 0.0)

    def _advanced(self, state: State, dt: float, time: float) -> State:
        space, before = self._space, state.diagnostics
        # The first step has no past, and takes the slope of φ⁰ as it is.
        half_ratio = dt / (2 * before.dt) if before.step else 0.0
        now, earlier = state.slope, state.earlier_slope
        factors = (1 + half_ratio) * now.factor, -half_ratio * earlier.factor
        slope = combine(factors, (now.values, earlier.values), np.empty_like(now.values))
        root = self._root_c0 + state.excess
        d, multiplier, iterations = self._solver.solve(
            Step(dt, state.phi, root, slope, state.zeta, state.k_phi, state.history)
        )

        change = space.at_points(d)
        gained, squares = self.ranks.sum(moments(space.weights, change)).tolist()
        z = self._root_eta * gained
        excess = self._auxiliary.advanced(state.excess, slope, change)
        # φ + d is rounded, and more so near 1 than near 0. Giving back what the last step lost
        # keeps that from adding up over millions of steps.
        lost = self._initial_volume - before.volume
        shift = lost / space.measure if self.case.model.constraint == "lagrange" else 0.0
        phi = _moved(state.phi, d, shift, np.empty_like(d))
        new = self._measured(phi, excess, state.zeta + z)
        return dataclasses.replace(
            new,
            earlier_slope=state.slope,
            history=state.history.after(dt, d, math.sqrt(squares / space.measure), self.ranks),
            diagnostics=new.diagnostics._replace(
                step=before.step + 1,
                time=time,
                dt=dt,
                dissipation=squares / (self.case.model.mobility * dt),
                multiplier=multiplier - self._root_eta * (state.zeta + z / 2),
                iterations=iterations,
            ),
        )

    def _measured(self, phi: Array, excess: Any, zeta: float) -> State:
        """A state with no past. Without `excess`, the auxiliary takes the value that φ defines."""
        space, model = self._space, self.case.model
        low, high = self.ranks.max([-phi.min(initial=np.inf), phi.max(initial=-np.inf)]).tolist()
        at_points = space.at_points(phi)
        sums = moments(space.weights, at_points)
        rest, derivative = self._potential.rest(at_points)
        k_phi = self._stiffness.times(phi)
        volume, squares, gradients, total = self.ranks.sum(
            [*sums, dot(phi, k_phi), dot(space.weights, rest)]
        ).tolist()
        quadratic = model.gamma1 / 2 * gradients + model.gamma2 * squares + zeta * zeta / 2
        if excess is None:
            excess = self._auxiliary.excess(rest, total)
        energy, modified = quadratic + total, quadratic + self._auxiliary.energy(excess)
        require_finite(energy + modified)
        slope = self._auxiliary.slope(rest, derivative, total)
        diagnostics = Diagnostics(0, 0.0, 0.0, volume, energy, modified, 0.0, 0.0, -low, high, 0)
        return State(phi, k_phi, excess, zeta, slope, slope, History(), diagnostics)


def _threaded_blas() -> ThreadpoolController:
    """The threaded BLAS libraries that PETSc may call. NumPy's and SciPy's own are not."""
    blas = ThreadpoolController().select(user_api="blas")
    threaded = [lib["prefix"] for lib in blas.info() if lib["num_threads"] > 1]
    return blas.select(prefix=[prefix for prefix in threaded if "scipy" not in prefix])


@kernel
def _moved(phi: Array, d: Array, shift: float, out: Array) -> Array:
    for i in range(out.size):
        out[i] = phi[i] + (d[i] + shift)
    return out
