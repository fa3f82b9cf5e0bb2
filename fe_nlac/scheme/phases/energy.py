"""The energy of several phases, and its derivatives. Its twin is in `fem/phase_forms.py`.

    F = ∫ κ/2 Σ|∇ηᵢ|² + m [Σ(ηᵢ⁴/4 − ηᵢ²/2) + Σ γᵢⱼηᵢ²ηⱼ² + ¼] + Σ uᵢhᵢ,    hᵢ = ηᵢ² / Σηⱼ²

The loads uᵢ are gravity's and the walls', to which `walls.py` adds. A step splits off βΣηᵢ², and
the rest is R.
"""

import functools
import math

import numpy as np

from fe_nlac.case.phases import roster
from fe_nlac.model.phases import by_pair, coupling, tail
from fe_nlac.runtime.compiled import Array, Coefficient, Indices, Integers, at, kernel
from fe_nlac.runtime.sums import BLOCK, dot, total
from fe_nlac.scheme.phases.band import Band
from fe_nlac.scheme.phases.core import Core
from fe_nlac.scheme.phases.walls import Walls
from fe_nlac.scheme.phases.web import Web


class Mixture:
    """The coefficients, at the nodes. Densities come with the nodes' weights. All is collective."""

    def __init__(self, web: Web) -> None:
        space, case, physics = web.space, web.space.case, web.space.physics
        self.web, self.roster = web, roster(case)
        self.count = len(self.roster.names)
        self.kappa, self.m = physics.gamma1 / 2, physics.gamma2 / 2
        self.couplings = by_pair(coupling, self.roster.tensions)
        """γ, as the roster has the tensions."""
        self.tails = np.resize([tail(row.min()) for row in self.couplings], self.count)
        """In widths, each phase's longest."""
        self.faint = 4 * min(math.sqrt(case.solver.rtol or 1.0), 1e-3)
        """A band ends where a field is well below this, and so leaves out `rtol` of the energy."""
        self.quadratic = self.m * web.masses
        """β."""

        self.densities = np.zeros(self.count)
        self.heights: Array | None = None
        """−g·x."""
        if case.phases and (gravity := case.model.gravity):
            self.densities = np.array([phase.density or 0.0 for phase in case.phases.values()])
            self.densities -= self.densities[self.roster.filling]
            self.heights = -space.nodes()[:, : len(gravity)] @ np.array(gravity)
        self.pulls = self._pulls()
        """σ cos θ / w against the filling phase, by phase and point of the walls."""
        self.walls = None if self.pulls is None else Walls(space, self.roster, self.pulls)
        if self.walls:
            self.quadratic = self.quadratic + self.walls.quadratic

    def called(self, phase: int) -> str:
        """In a message."""
        return f"{'cell ' if self.roster.filling is None else 'phases.'}{self.roster.names[phase]}"

    def _pulls(self) -> Array | None:
        space, (names, filling, tensions, _) = self.web.space, self.roster
        if space.angles is None or filling is None:
            return None
        with space.ranks.together():
            cosines = np.array([space.angles.cosines(0.0, name) for name in names])
        cosines[filling] = 0.0
        return tensions[:, filling, None] * cosines / space.physics.width

    def loads(self, band: Band) -> Coefficient:
        """u at each entry."""
        if self.heights is None and self.pulls is None:
            return 0.0
        loads = np.zeros(band.size)
        if self.heights is not None:
            loads += self.densities[band.phases] * np.repeat(
                self.web.masses * self.heights, band.counts
            )
        if walls := self.walls:
            entries, counts = band.entries_of(walls.nodes), band.counts[walls.nodes]
            places = np.repeat(np.arange(counts.size), counts)
            loads[entries] -= walls.pulls[band.phases[entries], places]
        return loads


class PhaseEnergy:
    """On one core. All is collective."""

    def __init__(self, mixture: Mixture, core: Core) -> None:
        self.mixture, self.core, self._ranks = mixture, core, core.ranks
        self.split = mixture.quadratic[core.nodes]
        """β."""
        self._implicit, self.loads = core.each_or_one(2 * self.split), mixture.loads(core.band)
        self.contact_lines = mixture.walls and mixture.walls.contact_lines(core)
        self._loads_beside = 0.0
        self._split_beside = total(mixture.quadratic * (core.band.counts == 1))
        if isinstance(self.loads, np.ndarray):
            self._loads_beside, self.loads = core.beside(self.loads).sum(), core.of_band(self.loads)

    def quadratic(self, eta: Array) -> tuple[float, Array]:
        """The gradient's energy and βΣη², and their derivative."""
        derivative = self.core.stiffness.times(eta, self.mixture.kappa, self._implicit, 1.0)
        entries, ties = self._ties
        twice = dot(eta, derivative) + dot(ties, 1 - eta[entries])
        return float(self._ranks.sum(twice / 2 + self._split_beside)), derivative

    def rest(self, eta: Array, derivative: Array | None = None) -> tuple[float, float, float]:
        """∫R, and the extremes of the greatest share. R′ goes into `derivative`."""
        mixture, core = self.mixture, self.core
        out, nodal = np.empty(0) if derivative is None else derivative, (core.masses, self.split)
        table = core.starts, core.phases, mixture.couplings, mixture.m
        rest, low, high = _rest(*table, *nodal, self.loads, eta, out)
        if self.contact_lines:
            rest += self.contact_lines.energy(eta, derivative)
        if core.nodes.size < core.web.size:
            low, high = min(low, 1.0), 1.0
        below, above = self._ranks.max([-low, high]).tolist()
        return float(self._ranks.sum(rest + self._loads_beside - self._split_beside)), -below, above

    @functools.cached_property
    def _ties(self) -> tuple[Indices, Array]:
        """The entries that are linked to the inside of their phase, and κ times those weights."""
        ties = self.core.stiffness.times(0.0, -self.mixture.kappa, within=1.0)
        return (entries := np.flatnonzero(ties)), ties[entries]


@kernel
def coupled(
    couplings: Array, phases: Integers, first: int, last: int, e: int, one: Array, other: Array
) -> float:
    """Σ γᵢⱼ oneⱼ otherⱼ, over the entries of a node but e."""
    whole = 0.0
    for j in range(first, last):
        if j != e:
            gamma = couplings[phases[e], phases[j]] if couplings.size > 1 else couplings[0, 0]
            whole += gamma * one[j] * other[j]
    return whole


@kernel
def _rest(
    starts: Integers,
    phases: Integers,
    couplings: Array,
    m: float,
    masses: Array,
    quadratic: Array,
    loads: Coefficient,
    eta: Array,
    derivative: Array,
) -> tuple[float, float, float]:
    whole, low, high, gamma = 0.0, np.inf, -np.inf, couplings[0, 0]
    for block in range(0, masses.size, BLOCK):
        part = 0.0
        for node in range(block, min(block + BLOCK, masses.size)):
            first, last = starts[node], starts[node + 1]
            squares = greatest = load = 0.0
            for e in range(first, last):
                square = eta[e] * eta[e]
                squares, greatest = squares + square, max(greatest, square)
                load += at(loads, e) * square
            inverse, wells, depth = 1 / squares, 0.25, m * masses[node]
            load, low, high = (
                load * inverse,
                min(low, greatest * inverse),
                max(high, greatest * inverse),
            )
            for e in range(first, last):
                square = eta[e] * eta[e]
                others = gamma * (squares - square)
                if couplings.size > 1:
                    others = coupled(couplings, phases, first, last, e, eta, eta)
                wells += square * (square / 4 - 0.5 + others / 2)
                if derivative.size:
                    shifted = (at(loads, e) - load) * inverse - quadratic[node]
                    derivative[e] = eta[e] * (depth * (square - 1 + 2 * others) + 2 * shifted)
            part += depth * wells + load - quadratic[node] * squares
        whole += part
    return whole, low, high
