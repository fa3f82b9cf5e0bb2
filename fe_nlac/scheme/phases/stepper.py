"""The step of several phases, on arrays. `fem/phase_forms.py` defines it. All is collective."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from fe_nlac.case.sections import assembles
from fe_nlac.errors import RunError
from fe_nlac.runtime.compiled import Array, kernel
from fe_nlac.runtime.sums import add_multiple, combine, dot, dots, weighted_dot
from fe_nlac.scheme.auxiliaries import Sav
from fe_nlac.scheme.evolution import Stepping
from fe_nlac.scheme.history import energy_scale
from fe_nlac.scheme.measuring import Shift, at_the_start, balanced, require_same_energy
from fe_nlac.scheme.phases.band import Band
from fe_nlac.scheme.phases.conjugate import ProjectedSystem
from fe_nlac.scheme.phases.core import Core
from fe_nlac.scheme.phases.energy import PhaseEnergy
from fe_nlac.scheme.phases.evolution import Fields, Phases
from fe_nlac.scheme.phases.volumes import Normals, volumes_of
from fe_nlac.scheme.phases.web import FormSolver, PhaseStep
from fe_nlac.scheme.slopes import PAPER, Rule
from fe_nlac.scheme.state import Diagnostics, SavedState

_MOST_ITERATIONS = 10_000
# Where a field is well below this, it has no share to speak of, and the steps need not follow it.
_TAIL = 0.05


@dataclass(frozen=True)
class _State:
    fields: tuple[Array, ...]
    lengths: tuple[float, ...]
    """The last η, latest first, and the steps between them."""
    quadratic: float
    pull: Array
    """The quadratic energy of the first, and its derivative."""
    auxiliary: Sav
    pressures: Array
    diagnostics: Diagnostics


class PhaseStepper(Phases, Stepping):
    def __init__(self, start: Fields, saved: SavedState | None = None) -> None:
        super().__init__(start)
        self._mobility = self.flow.mobility.extrapolated(None, None, 0.0)
        self._form_solver: FormSolver | None = None
        with np.errstate(all="ignore"), at_the_start():
            state = self._measured(start.eta, Sav(self.space), self.pressures, anew=True)
        if saved:
            require_same_energy(self.space, saved.diagnostics.energy, state.diagnostics.energy)
            state = replace(
                state,
                fields=tuple(map(self.core.of_band, saved.fields)),
                lengths=saved.lengths,
                auxiliary=state.auxiliary.restored(saved.parts),
                pressures=np.array(saved.parts["pressures"]),
                diagnostics=saved.diagnostics,
            )
        self._state, self._attempted, self.pressures = state, state, state.pressures
        if assembles(self.case.solver):
            if self.ranks.any(self.core.size < self.mixture.count * self.core.web.size):
                # The checkpoint is from `iterative`, which keeps a narrow band.
                whole = Band.whole(self.core.web, self.mixture.count)
                with np.errstate(all="ignore"):
                    state = self._moved(state, *self.core.moved_to(whole, *state.fields))
                self._state = self._attempted = state
            with suppress(RunError):  # A trial refuses bad options before the run.
                self._by_the_form(self.values(), self.flow.first_step)

    @property
    def diagnostics(self) -> Diagnostics:
        return self._state.diagnostics

    def values(self, attempted: bool = False) -> Array:
        return (self._attempted if attempted else self._state).fields[0]

    def past(self) -> tuple[tuple[Array, ...], tuple[float, ...]]:
        return self._state.fields, self._state.lengths

    def shares(self) -> Array:
        """Two fields move as the one φ would, but a share moves up to twice as fast."""
        return _faded(self.core.each(self.core.masses / self.space.measure), self.values())

    def wetting(self) -> float:
        pulls, physics = self.mixture.pulls, self.space.physics
        most = 0.0 if pulls is None else np.ptp(pulls, axis=0).max(initial=0.0)
        return float(self.ranks.max(most)) * physics.width / physics.tension

    def attempt(self, dt: float, time: float, rule: Rule = PAPER) -> Diagnostics:
        self._attempted = state = self._state
        with np.errstate(all="ignore"):
            factors = rule.weights(dt, state.lengths)[: len(state.fields)]
            extrapolated = combine(factors, state.fields, np.empty(self.core.size))
            d, rho, multipliers, iterations = self._solved(extrapolated, dt, 1 - rule.damping)
            pressures = self.volumes.pressures(multipliers)
            weights = self.core.each_or_one(self._drag())
            drag = float(self.ranks.sum(weighted_dot(weights, d, d))) / dt
            auxiliary = replace(state.auxiliary, excess=state.auxiliary.excess + rho)
            d += state.fields[0]
            new = self._restored(d, auxiliary, pressures, drag)
        before, row = state.diagnostics, new.diagnostics
        row = row._replace(step=before.step + 1, time=time, dt=dt, dissipation=drag)
        if rule.damping:  # It takes more than the law says.
            row = row._replace(adjustment=row.modified_energy - before.modified_energy + drag)
        self._attempted = replace(
            new,
            fields=(*new.fields, *state.fields)[: self.depth],
            lengths=(dt, *state.lengths)[: self.depth - 1],
            diagnostics=row._replace(iterations=iterations),
        )
        return self._attempted.diagnostics

    def accept(self) -> None:
        self._state = state = self._attempted
        if self.core.is_outgrown(self.values(), (mixture := self.mixture).faint):
            with np.errstate(all="ignore"):
                fitted = self.core.fitted(mixture.faint, mixture.tails, *state.fields)
                self._state = self._attempted = self._moved(state, *fitted)
        self.pressures = self._state.pressures

    def saved(self) -> SavedState:
        return self._saved(*self.past(), excess=self._state.auxiliary.excess)

    def _drag(self) -> Array:
        """W, at the core's nodes."""
        return self.core.masses / (2 * self.core.of_nodes(self._mobility))

    def _solved(
        self, extrapolated: Array, dt: float, share: float
    ) -> tuple[Array, float, Array, int]:
        """d, ρ, the multipliers and the count of iterations, for that share of a longer step."""
        state, slope = self._state, np.empty(self.core.size)
        rest = self.energy.rest(extrapolated, slope)[0]
        state.auxiliary.require_above(rest)
        slope *= state.auxiliary.factor(rest)
        if assembles(self.case.solver):
            d, multipliers, iterations = self._by_the_form(extrapolated, dt / share)
        else:
            d, multipliers, iterations = self._iterated(extrapolated, slope, dt / share)
        d *= share
        return d, float(self.ranks.sum(dot(slope, d))), multipliers, iterations

    def _iterated(self, extrapolated: Array, slope: Array, dt: float) -> tuple[Array, Array, int]:
        state, core, half = self._state, self.core, self.mixture.kappa / 2
        inertia = self._drag() / dt + self.energy.split
        each = core.each_or_one(inertia)

        def product(padded: Array, out: Array) -> None:
            core.stiffness.product(padded, half, each, out)
            add_multiple(float(self.ranks.sum(dot(slope, padded[: core.size]))), slope, out)

        diagonal = inertia + half * core.web.diagonal[core.nodes]
        normals = Normals(core, extrapolated, self.volumes, diagonal)
        side = combine((-1.0, -2 * state.auxiliary.root), (state.pull, slope), np.empty(core.size))
        multipliers = normals.balance(side)
        solver, rtol = ProjectedSystem(core, product, diagonal, normals), self.case.solver.rtol
        assert rtol is not None
        found = solver.solve(side, rtol, _MOST_ITERATIONS, self._guess(dt))
        if not found.converged:
            raise RunError(
                f"the linear solve did not converge in {found.iterations} iterations. Shorten "
                "time.step, or mend the mesh's smallest cells."
            )
        d, image = found.x, np.empty(core.size)
        multipliers -= solver.times(d, image)
        d *= energy_scale(*self.ranks.sum(dots(d, (side, image))).tolist())
        return d, multipliers, found.iterations

    def _guess(self, dt: float) -> Array | None:
        """The line or parabola through the past, unless this step is far longer than the last."""
        fields, lengths = self.past()
        if not lengths or dt > 4 * lengths[0]:
            return None
        now, *past = (2 * weight for weight in Rule(bend=1.0).weights(dt, lengths))
        return combine((now - 2, *past)[: len(fields)], fields, np.empty(self.core.size))

    def _by_the_form(self, extrapolated: Array, dt: float) -> tuple[Array, Array, int]:
        mixture, auxiliary = self.mixture, self._state.auxiliary
        numbers = {"dt": dt, "mobility": self._mobility, "total": self.energy.rest(extrapolated)[0]}
        numbers |= {"kappa": mixture.kappa, "m": mixture.m, "excess": auxiliary.excess}
        height = 0.0 if mixture.heights is None else mixture.heights
        numbers |= {"c0": auxiliary.c0, "height": height}
        now, later = (field.reshape(-1, mixture.count).T for field in (self.values(), extrapolated))
        walls = mixture.walls.at_points if mixture.walls else None
        bound, multipliers = self.volumes.bound, np.zeros(mixture.count)
        step = PhaseStep(now, later, numbers, mixture.couplings, mixture.densities, walls, bound)
        self._form_solver = self._form_solver or self._meshed.phase_solver(step)
        d, multipliers[bound], iterations = self._form_solver.solve(step)
        return d.T.ravel(), multipliers, iterations

    def _restored(self, eta: Array, auxiliary: Sav, pressures: Array, drag: float) -> _State:
        """A step holds each ∫hᵢ only to third order."""
        shift = None
        if self.volumes.bound.size:
            quadratic = self.energy.quadratic(eta)[0]
            eta, gained = self.volumes.restored(self.core, eta)
            shift = Shift(quadratic, float(pressures @ gained))
        return self._measured(eta, auxiliary, pressures, dissipation=drag, shift=shift)

    def _moved(self, state: _State, core: Core, fields: list[Array]) -> _State:
        """The state on another core, which has those fields. The modified energy stays."""
        eta, past = self.volumes.restored(core, fields[0])[0], fields[1:]
        self.energy, shift = PhaseEnergy(self.mixture, core), Shift(state.quadratic, 0.0)
        new = self._measured(eta, state.auxiliary, state.pressures, dissipation=0.0, shift=shift)
        return replace(
            new,
            fields=(eta, *past),
            lengths=state.lengths,
            diagnostics=state.diagnostics.remeasured(new.diagnostics),
        )

    def _measured(
        self,
        eta: Array,
        auxiliary: Sav,
        pressures: Array,
        *,
        anew: bool = False,
        dissipation: float | None = None,
        shift: Shift | None = None,
    ) -> _State:
        (quadratic, pull), (rest, low, high) = self.energy.quadratic(eta), self.energy.rest(eta)
        auxiliary.require_above(rest)

        def towards(held: Sav, share: float) -> Sav:
            return held.towards_rest(rest, share)

        auxiliary = towards(auxiliary, 1.0) if anew else auxiliary
        auxiliary, row = balanced(auxiliary, towards, (quadratic, 0.0, rest), dissipation, shift)
        volumes = volumes_of(self.core, eta)
        row = self._with_volumes(row._replace(phi_min=low, phi_max=high), volumes, pressures)
        return _State((eta,), (), quadratic, pull, auxiliary, pressures, row)


@kernel
def _faded(shares: Array, eta: Array) -> Array:
    for e in range(eta.size):
        shares[e] *= min(1.0, (eta[e] / _TAIL) ** 2)
    return shares
