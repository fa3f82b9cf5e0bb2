"""The scheme's state on the grid, and how a solved step advances it."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from fe_nlac.case.schema import Case, box_measure, filled
from fe_nlac.case.start import initial_field
from fe_nlac.compiled import Array, kernel
from fe_nlac.fd.conjugate import ConjugateSolver
from fe_nlac.fd.cosine import CosineSolver
from fe_nlac.fd.grid import Grid
from fe_nlac.fd.step import Step, StepSolver
from fe_nlac.model.potential import DoubleWell
from fe_nlac.parallel import Ranks
from fe_nlac.stepping.backend import Diagnostics, Lattice, require_finite, starting
from fe_nlac.sums import combine, dot, total

# φ is measured in parts of this length, which stay in the cache from one pass to the next.
_PART = 2**15


@dataclass(frozen=True)
class State:
    """All that the next step depends on. Its arrays never change once it is built."""

    phi: Array
    excess: Any
    """q − √C₀, or r − √C₀, which makes q² − C₀ a product with no cancellation."""
    zeta: float
    slope: tuple[float, Array]
    """g or s, as a factor and an array."""
    earlier_slope: tuple[float, Array]
    memory: Any
    diagnostics: Diagnostics


class FdBackend:
    """Implements `stepping.backend.Backend`, on the case's box."""

    def __init__(self, case: Case) -> None:
        assert case.domain is not None
        self.case = case = filled(case, box_measure(case.domain))
        box = case.domain
        assert box and box.origin and case.scheme.c0 and case.model.eta
        sides = tuple(side / count for side, count in zip(box.size, box.cells, strict=True))
        self._grid = grid = Grid(Lattice(box.origin, sides, box.cells))
        self.ranks, self.unknowns, self.spacing = Ranks(), grid.size, max(sides)

        self._c0, self._pointwise = case.scheme.c0, case.scheme.method == "eq"
        self._root_eta = math.sqrt(case.model.eta) if case.model.constraint == "penalty" else 0.0
        self._potential = DoubleWell(case.model.gamma2)
        self._solver = self._make_solver()
        self._field: Array | None = None
        phi = initial_field(case, grid.lattice.centres(), grid.lattice.bounds())
        with starting():
            self._state = self._attempted = self._measured(phi, None, 0.0)
        self._initial_volume = self._state.diagnostics.volume

    @property
    def diagnostics(self) -> Diagnostics:
        return self._state.diagnostics

    def attempt(self, dt: float, time: float) -> Diagnostics:
        with np.errstate(all="ignore"):
            self._attempted = self._advanced(self._state, dt, time)
        return self._attempted.diagnostics

    def accept(self) -> None:
        self._state = self._attempted
        if self._field is not None:
            self._field[:] = self._state.phi

    def field(self) -> Array:
        if self._field is None:
            self._field = self._state.phi.copy()
        return self._field.reshape(self._grid.lattice.cells, order="F")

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
        return (ConjugateSolver if self._pointwise else CosineSolver)(self._grid, self.case)

    def _advanced(self, state: State, dt: float, time: float) -> State:
        model, before = self.case.model, state.diagnostics
        # The first step has no past, and takes the slope of φ⁰ as it is.
        reach = dt / (2 * before.dt) if before.step else 0.0
        (factor, now), (earlier_factor, earlier) = state.slope, state.earlier_slope
        factors = (1 + reach) * factor, -reach * earlier_factor
        slope = combine(factors, (now, earlier), np.empty_like(now))
        lost = self._initial_volume - before.volume if model.constraint == "lagrange" else 0.0
        solved = self._solver.solve(
            Step(dt, state.phi, state.excess, slope, state.zeta, lost, state.memory)
        )

        z = self._root_eta * solved.gained
        new = self._measured(solved.phi, solved.excess, state.zeta + z)
        row = new.diagnostics._replace(
            step=before.step + 1,
            time=time,
            dt=dt,
            dissipation=solved.squares / (model.mobility * dt),
            multiplier=solved.multiplier - self._root_eta * (state.zeta + z / 2),
            iterations=solved.iterations,
        )
        return replace(new, earlier_slope=state.slope, memory=solved.memory, diagnostics=row)

    def _measured(self, phi: Array, excess: Any, zeta: float) -> State:
        """A state with no past. Without `excess`, the auxiliary takes the value that φ defines."""
        model, cell, root_c0 = self.case.model, self._grid.cell_measure, math.sqrt(self._c0)
        slope = np.empty_like(phi)
        volume, squares, rest, low, high = self._survey(phi, slope)
        if excess is None:
            under = self._potential.rest(phi)[0] if self._pointwise else rest
            excess = under / ((under + self._c0) ** 0.5 + root_c0)
        if self._pointwise:
            auxiliary = cell * (dot(excess, excess) + 2 * root_c0 * total(excess))
        else:
            auxiliary = excess * (excess + 2 * root_c0)
        quadratic = model.gamma1 / 2 * self._grid.gradient_squares(phi) + model.gamma2 * squares
        energy, modified = (quadratic + zeta * zeta / 2 + part for part in (rest, auxiliary))
        require_finite(energy + modified)
        factor = 0.5 if self._pointwise else 0.5 / math.sqrt(rest + self._c0)
        row = Diagnostics(0, 0.0, 0.0, volume, energy, modified, 0.0, 0.0, low, high, 0)
        return State(phi, excess, zeta, (factor, slope), (factor, slope), None, row)

    def _survey(self, phi: Array, slope: Array) -> list[float]:
        """∫φ, ∫φ², ∫R and φ's extremes. Puts R′ into `slope`, over √(R + C₀) for `eq`."""
        found = []
        for start in range(0, phi.size, _PART):
            part, out = phi[start : start + _PART], slope[start : start + _PART]
            rest, _ = self._potential.rest(part, out)
            if self._pointwise:
                _divide_by_root(out, rest, self._c0)
            found.append((total(part), dot(part, part), total(rest), part.min(), part.max()))
        *sums, lows, highs = zip(*found, strict=True)
        integrals = [self._grid.cell_measure * sum(parts) for parts in sums]
        return [*integrals, float(min(lows)), float(max(highs))]


@kernel
def _divide_by_root(values: Array, rest: Array, c0: float) -> None:
    for i in range(rest.size):
        values[i] /= math.sqrt(rest[i] + c0)
