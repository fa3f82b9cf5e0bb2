"""The scheme's state on the grid, and how a solved step advances it."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from fe_nlac.case.defaults import filled
from fe_nlac.case.schema import Case, box_measure, box_shape, contact_angles
from fe_nlac.compiled import Array, kernel
from fe_nlac.fd.conjugate import ConjugateSolver
from fe_nlac.fd.cosine import CosineSolver
from fe_nlac.fd.grid import Grid
from fe_nlac.fd.step import Solution, Step, StepSolver
from fe_nlac.fd.walls import named_walls, wetted
from fe_nlac.parallel import Ranks
from fe_nlac.stepping.backend import (
    Diagnostics,
    Extent,
    Lattice,
    Resumption,
    Start,
    require_energy,
    require_finite,
    row_of_a_state,
    starting,
)
from fe_nlac.stepping.history import History
from fe_nlac.stepping.physics import Physics
from fe_nlac.stepping.relaxation import adjustment, relaxed_share
from fe_nlac.stepping.state import SchemeState, Site
from fe_nlac.sums import combine, dot, total

# φ is measured in parts of this length, which stay in the cache from one pass to the next.
_PART = 2**15


@dataclass(frozen=True)
class State:
    """All that the next step depends on. Its arrays never change once it is built.

    In the excess and the slopes, the cells are followed by the faces that have a contact angle.
    """

    phi: Array
    excess: Any
    """q − √C₀, or r − √C₀, which makes q² − C₀ a product with no cancellation."""
    zeta: float
    slope: tuple[float, Array]
    """g or s, as a factor and an array."""
    mobility: Array | None
    """M, if it depends on φ."""
    earlier_phi: Array
    earlier_slope: tuple[float, Array]
    earlier_mobility: Array | None
    memory: Any
    diagnostics: Diagnostics


class FdBackend:
    """Implements `stepping.backend.Backend`, on the case's box."""

    def __init__(self, case: Case, start: Start | Resumption) -> None:
        assert case.domain is not None
        self.case = case = filled(case, box_measure(case.domain))
        box = case.domain
        assert box and box.size and box.cells and box.origin and case.scheme.c0 and case.model.eta
        sides = tuple(side / count for side, count in zip(box.size, box.cells, strict=True))
        lattice = Lattice(box.origin, sides, box.cells, box.periodic_axes)
        self._grid = grid = Grid(lattice)
        self.ranks, self.unknowns = Ranks(), grid.size
        self.extent = Extent(box_shape(box), box_measure(box), max(sides), lattice.bounds())

        self._c0, self._pointwise = case.scheme.c0, case.scheme.method == "eq"
        self._root_eta = math.sqrt(case.model.eta) if case.model.constraint == "penalty" else 0.0
        self._wall_cells, walls = wetted(lattice, contact_angles(case))
        self.physics = Physics(case, self.ranks, grid.measure, lattice.centres, walls)
        self._uniform = self.physics.plain and walls is None
        self._solver = self._make_solver()
        self._field: Array | None = None
        if isinstance(start, Resumption):
            saved = start.state_on(self)
            self._state, self._initial_volume = self._restored(saved), saved.initial_volume
        else:
            phi = start(lattice.centres(), lattice.bounds())
            with starting():
                self._state = self._measured(phi, None, 0.0)
            self._initial_volume = self._state.diagnostics.volume
        self._attempted = self._state

    @property
    def diagnostics(self) -> Diagnostics:
        return self._state.diagnostics

    def attempt(self, dt: float, time: float, damping: float = 0.0) -> Diagnostics:
        with np.errstate(all="ignore"):
            self._attempted = self._advanced(self._state, dt, time, damping)
        return self._attempted.diagnostics

    def accept(self) -> None:
        self._state = self._attempted
        if self._field is not None:
            self._field[:] = self._state.phi

    def values(self, attempted: bool = False) -> Array:
        return (self._attempted if attempted else self._state).phi

    def shares(self) -> Array:
        return np.full(self.unknowns, 1 / self.unknowns)

    def state(self) -> SchemeState:
        now, size = self._state, self.unknowns
        excess = (now.excess[:size], now.excess[size:]) if self._pointwise else now.excess
        history = now.memory if isinstance(now.memory, History) else History()
        fields = now.phi, now.earlier_phi, excess, now.zeta, history
        return SchemeState(now.diagnostics, self._initial_volume, *fields)

    def places(self, site: Site) -> None:
        return None

    def field(self) -> Array:
        if self._field is None:
            self._field = self._state.phi.copy()
        return self._field.reshape(self._grid.lattice.cells, order="F")

    def boundaries(self) -> list[str]:
        return list(named_walls(self._grid.lattice)[2])

    def piece(self) -> Lattice:
        return self._grid.lattice

    def piece_values(self) -> Array:
        return self._state.phi

    def versions(self) -> dict[str, str]:
        return {"scipy": scipy.__version__}

    def close(self) -> None:
        """The grid holds nothing that Python would not free."""

    def _make_solver(self) -> StepSolver:
        if self.case.solver.kind == "direct":
            from fe_nlac.fd.sparse import SparseSolver

            return SparseSolver(self._grid, self.case)
        return (CosineSolver if self._uniform and not self._pointwise else ConjugateSolver)(
            self._grid, self.case
        )

    def _restored(self, saved: SchemeState) -> State:
        now, earlier = (self._measured(phi, None, 0.0) for phi in (saved.phi, saved.earlier_phi))
        require_energy(now.diagnostics.energy + saved.zeta**2 / 2, saved, self)
        iterates = isinstance(self._solver, ConjugateSolver)
        return replace(
            now,
            excess=np.concatenate(saved.excess)
            if isinstance(saved.excess, tuple)
            else saved.excess,
            zeta=saved.zeta,
            earlier_phi=earlier.phi,
            earlier_slope=earlier.slope,
            earlier_mobility=earlier.mobility,
            memory=saved.history if iterates else None,
            diagnostics=saved.diagnostics,
        )

    def _advanced(self, state: State, dt: float, time: float, damping: float) -> State:
        model, physics, before = self.case.model, self.physics, state.diagnostics
        # The first step has no past, and takes the slope of φ⁰ as it is.
        whole = dt / (1 - damping)
        reach = whole / (2 * before.dt) if before.step else 0.0
        (factor, now), (earlier_factor, earlier) = state.slope, state.earlier_slope
        factors = (1 + reach) * factor, -reach * earlier_factor
        slope = combine(factors, (now, earlier), np.empty_like(now))
        mobility = physics.mobility.extrapolated(state.mobility, state.earlier_mobility, reach)
        inertia = 1 / (whole * (mobility if isinstance(mobility, float) else float(mobility.max())))
        lost = self._initial_volume - before.volume if model.constraint == "lagrange" else 0.0
        step = Step(whole, inertia, state.phi, state.excess, slope, state.zeta, lost, state.memory)
        if self._uniform:
            solved = self._solver.solve(step)
            dissipation, supplied = solved.squares * inertia, 0.0
        else:
            source = physics.source(time - (dt - whole / 2))
            solved = self._solved_unevenly(step, mobility, source)
            change, cell = solved.phi - state.phi, self._grid.cell_measure
            dissipation, supplied = physics.work(cell, change, whole, mobility, source)
        if damping:
            solved = _cut_short(state, solved, damping)
            dissipation, supplied = (1 - damping) * dissipation, (1 - damping) * supplied

        z = self._root_eta * solved.gained
        new = self._measured(solved.phi, solved.excess, state.zeta + z, dissipation)
        row = new.diagnostics._replace(
            step=before.step + 1,
            time=time,
            dt=dt,
            dissipation=dissipation,
            multiplier=solved.multiplier - self._root_eta * (state.zeta + z / 2),
            iterations=solved.iterations,
            source_work=supplied,
            adjustment=adjustment(before, new.diagnostics, supplied - dissipation, damping),
        )
        past: dict[str, Any] = {"earlier_slope": state.slope, "earlier_mobility": state.mobility}
        return replace(new, **past, earlier_phi=state.phi, memory=solved.memory, diagnostics=row)

    def _solved_unevenly(
        self, step: Step, mobility: Array | float, source: Array | None
    ) -> Solution:
        """With the mobility, the source and the walls folded into the cells' equations."""
        size, cells, wetting = self._grid.size, self._wall_cells, self.physics.wetting
        diagonal = np.zeros(size) + (1 / (mobility * step.dt) - step.inertia)
        load = np.zeros(size) if source is None else source / mobility
        step = replace(step, diagonal=diagonal, load=load)
        if wetting is None:
            return self._solver.solve(step)
        shares, slope = wetting.weights / self._grid.cell_measure, step.slope[size:]
        np.add.at(diagonal, cells, shares * wetting.stiffness)
        np.add.at(load, cells, -2 * shares * wetting.stiffness * step.phi[cells])
        if not self._pointwise:
            np.add.at(step.slope, cells, shares * slope)
            return self._solver.solve(replace(step, slope=step.slope[:size]))
        excess = step.excess[size:]
        np.add.at(diagonal, cells, shares * slope * slope)
        np.add.at(load, cells, -2 * shares * (math.sqrt(self._c0) + excess) * slope)
        solved = self._solver.solve(
            replace(step, excess=step.excess[:size], slope=step.slope[:size])
        )
        excess = excess + slope * (solved.phi[cells] - step.phi[cells])
        return solved._replace(excess=np.concatenate([solved.excess, excess]))

    def _measured(self, phi: Array, excess: Any, zeta: float, dissipation: float = 0.0) -> State:
        """A state with no past. Without `excess`, the auxiliary takes the value that φ defines."""
        model, physics = self.case.model, self.physics
        size, slope = phi.size, np.empty(phi.size + self._wall_cells.size)
        volume, squares, rest, low, high = self._survey(phi, slope)
        quadratic = model.gamma1 / 2 * self._grid.gradient_squares(phi) + model.gamma2 * squares
        wall_rest = wall_weights = slope[:0]
        if physics.wetting:
            on_walls, wall_weights = phi[self._wall_cells], physics.wetting.weights
            wall_rest, slope[size:] = physics.wetting.rest(on_walls)
            quadratic += physics.wetting.quadratic(on_walls)
            rest += dot(wall_weights, wall_rest)
        if physics.guarded:
            self._finish_slope(slope[size:], wall_rest, rest)
        quadratic += zeta * zeta / 2
        defined: Any = None
        if excess is None or self.case.scheme.relax:
            under = (
                np.append(physics.potential.rest(phi)[0], wall_rest) if self._pointwise else rest
            )
            defined = _excess(under, self._c0)
        excess = defined if excess is None else excess
        energy = quadratic + rest
        modified = unrelaxed = quadratic + self._auxiliary_energy(excess, wall_weights)
        require_finite(energy + modified)
        if self.case.scheme.relax:
            share = relaxed_share(energy - modified, dissipation)
            excess = defined if share == 1 else excess + share * (defined - excess)
            modified = (
                energy if share == 1 else quadratic + self._auxiliary_energy(excess, wall_weights)
            )
        scaled = 0.5 if self._pointwise else 0.5 / math.sqrt(rest + self._c0), slope
        mobility = physics.mobility.of(phi)
        row = row_of_a_state(volume, energy, modified, (low, high), modified - unrelaxed)
        return State(phi, excess, zeta, scaled, mobility, phi, scaled, mobility, None, row)

    def _auxiliary_energy(self, excess: Any, wall_weights: Array) -> float:
        root_c0 = math.sqrt(self._c0)
        if not self._pointwise:
            return float(excess * (excess + 2 * root_c0))
        bulk, wall = excess[: self.unknowns], excess[self.unknowns :]
        inside = self._grid.cell_measure * (dot(bulk, bulk) + 2 * root_c0 * total(bulk))
        return inside + dot(wall_weights, wall * (wall + 2 * root_c0))

    def _survey(self, phi: Array, slope: Array) -> list[float]:
        """∫φ, ∫φ², ∫R and φ's extremes. Puts R′ into `slope`, over √(R + C₀) for `eq`."""
        found = []
        for start in range(0, phi.size, _PART):
            part = phi[start : start + _PART]
            rest, derivative = self.physics.potential.rest(part, slope[start : start + part.size])
            self._finish_slope(derivative, rest, 0.0)
            found.append((total(part), dot(part, part), total(rest), part.min(), part.max()))
        *sums, lows, highs = zip(*found, strict=True)
        integrals = [self._grid.cell_measure * sum(parts) for parts in sums]
        return [*integrals, float(min(lows)), float(max(highs))]

    def _finish_slope(self, derivative: Array, rest: Array, integral: float) -> None:
        """Check the roots, with ∫R where that is known yet, and divide by those of `eq`."""
        if self.physics.guarded:
            self.physics.guard(rest, derivative, integral)
        if self._pointwise:
            _divide_by_root(derivative, rest, self._c0)


def _cut_short(state: State, solved: Solution, damping: float) -> Solution:
    return solved._replace(
        phi=solved.phi - damping * (solved.phi - state.phi),
        excess=solved.excess - damping * (solved.excess - state.excess),
        gained=(1 - damping) * solved.gained,
        # Past rates still make a first guess, but φ's modes no longer fit.
        memory=solved.memory if isinstance(solved.memory, History) else None,
    )


@kernel
def _excess(rest: Any, c0: float) -> Any:
    return rest / (np.sqrt(rest + c0) + math.sqrt(c0))


@kernel
def _divide_by_root(values: Array, rest: Array, c0: float) -> None:
    for i in range(rest.size):
        values[i] /= math.sqrt(rest[i] + c0)
