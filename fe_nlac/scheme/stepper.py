"""The one state of a run, and the stages by which a step advances it. All is collective."""

import functools
import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from fe_nlac.errors import InputError, RunError
from fe_nlac.runtime.compiled import Array, Coefficient, at, cut, kernel
from fe_nlac.runtime.sums import BLOCK, combine, moments
from fe_nlac.scheme.auxiliaries import AUXILIARIES, Auxiliary
from fe_nlac.scheme.constraints import Constraint
from fe_nlac.scheme.discretisation import Discretisation
from fe_nlac.scheme.energy import Energy, energy_of, stretches
from fe_nlac.scheme.evolution import Stepping
from fe_nlac.scheme.measuring import Shift, at_the_start, measured, require_same_energy, retimed
from fe_nlac.scheme.one_field import OneField
from fe_nlac.scheme.parts import Change, Step
from fe_nlac.scheme.slopes import PAPER, Rule
from fe_nlac.scheme.state import Diagnostics, SavedState, State
from fe_nlac.scheme.system import Given, Memory, Pointwise, Solution, System
from fe_nlac.scheme.terms import Term


class Stepper(OneField, Stepping):
    """`start` is φ at the nodes, or an earlier run's state. `own` are terms beside the case's."""

    def __init__(
        self, space: Discretisation, start: Array | SavedState, own: Iterable[Term] = ()
    ) -> None:
        super().__init__(space)
        energy = energy_of(space, own)
        self.is_stiff = "nodes" in energy.quadratic
        auxiliary, constraint = AUXILIARIES[self.case.scheme.method](space), self.constraint
        auxiliary.require_room(energy)
        self._inertia: tuple[float, Coefficient, Coefficient, float] | None = None
        with np.errstate(all="ignore"):
            if isinstance(start, SavedState):
                self._state = self._restored(energy, start, auxiliary, constraint)
                self.initial_volume = start.initial_volume
            else:
                with at_the_start():
                    constraint = constraint.fitted(start, self.volume, None, None)
                    state = measured(energy, self.flow, start, (auxiliary, constraint), anew=True)
                self._state = replace(state, levels=state.levels * self.depth)
                self.initial_volume = self.diagnostics.volume
            self._attempted, first = self._state, self.flow.first_step
            self.constraint = self._state.constraint
            space.prepare(self._system(self._state, first, first / 2, 0.0, PAPER)[1])

    @property
    def diagnostics(self) -> Diagnostics:
        return self._state.diagnostics

    @property
    def energy(self) -> Energy:
        """At the accepted state's time."""
        return self._state.energy

    def in_bulk(self) -> Array:
        return self._state.levels[0].in_bulk

    def values(self, attempted: bool = False) -> Array:
        return (self._attempted if attempted else self._state).levels[0].phi

    def past(self) -> tuple[tuple[Array, ...], tuple[float, ...]]:
        levels, lengths = self._state.levels, self._state.lengths
        return tuple(level.phi for level in levels[: len(lengths) + 1]), lengths

    def shares(self) -> Coefficient:
        return self._shares

    def wetting(self) -> float:
        if (angles := self.space.angles) is None:
            return 0.0
        # The angles may change, and a resumed run must find the same.
        most = 1.0 if angles.driven else np.max(np.abs(angles.cosines(0.0)), initial=0.0)
        return float(self.ranks.max(most))

    def attempt(self, dt: float, time: float, rule: Rule = PAPER) -> Diagnostics:
        try:
            with np.errstate(all="ignore"):
                self._attempted = self._advanced(self._state, dt, time, rule)
        except InputError as error:  # An expression has failed at this time.
            raise RunError(str(error)) from None
        return self._attempted.diagnostics

    def accept(self) -> None:
        with np.errstate(all="ignore"):
            self._state = self._attempted = self._refitted(self._attempted, self._state)
        self.constraint = self._state.constraint

    def saved(self) -> SavedState:
        now = self._state
        return SavedState(
            diagnostics=now.diagnostics,
            initial_volume=self.initial_volume,
            fields=self.past()[0],
            lengths=now.lengths,
            parts={**now.auxiliary.saved(), **now.constraint.saved()},
            memory=now.memory,
        )

    @functools.cached_property
    def _shares(self) -> Coefficient:
        return self.space.shares()

    def _advanced(self, state: State, dt: float, time: float, rule: Rule) -> State:
        before, damping = state.diagnostics, rule.damping
        whole = dt / (1 - damping)
        middle, growth = time - (dt - whole / 2), self._target(time) - self._target(before.time)
        state = retimed(state, self.flow, middle, with_past=True)
        step, system = self._system(state, dt, middle, growth, rule)
        solved = self.space.solve(system)
        del system  # Its arrays can go before the next are made.
        if damping:
            solved = _cut_short(solved, state.levels[0].phi, 1 - damping)
        phi, squares, change, memory = self._moved(state, solved, dt, growth)
        drag, supplied = self.flow.work(change.in_bulk, squares, step.mobility, step.source)
        multiplier, target, shift = state.constraint.multiplier(change), self._target(time), None
        held = state.constraint.advanced(step, change)
        if self.volume.cubic and (wanted := held.volume(target)) is not None:
            quadratic = state.energy.quadratic_of(phi)
            phi, added, memory = self._with_volume(phi, wanted, held, step.volume_slope, memory)
            shift = Shift(quadratic, float(held.pressures(multiplier) @ added))
        parts = state.auxiliary.advanced(step, change), held
        supplied += state.constraint.work(change)
        new = measured(state.energy, self.flow, phi, parts, dissipation=drag / dt, shift=shift)
        row = new.diagnostics._replace(
            step=before.step + 1,
            time=time,
            dt=dt,
            dissipation=drag / dt,
            multiplier=multiplier,
            iterations=solved.iterations,
            source_work=supplied + (state.diagnostics.energy - before.energy),
        )
        if damping:  # It takes more than the law says.
            rise = row.modified_energy - before.modified_energy
            row = row._replace(adjustment=rise - (row.source_work - row.dissipation))
        levels, lengths = (new.levels[0], *state.levels[:-1]), (dt, *state.lengths)
        lengths = lengths[: self.depth - 1]
        new = replace(new, levels=levels, lengths=lengths, memory=memory, diagnostics=row)
        return retimed(new, self.flow, time, with_past=False)

    def _refitted(self, state: State, before: State) -> State:
        """With the territories of its φ, and their volumes.

        The past moves with φ, so that the next steps do not take that for a motion.
        """
        (now, *past), row = state.levels, state.diagnostics
        target = self._target(row.time)
        held = state.constraint.fitted(now.phi, self.volume, target, before.levels[0].phi)
        if held.territories.runs is state.constraint.territories.runs:
            return replace(state, constraint=held)
        wanted = held.volume(target)
        assert wanted is not None
        phi, added = self.volume.restored(now.phi, wanted, held.territories)
        cost = float(held.pressures(row.multiplier) @ added)
        shift, parts = Shift(state.energy.quadratic_of(now.phi), cost), (state.auxiliary, held)
        left = max(before.diagnostics.modified_energy + row.source_work - row.modified_energy, 0.0)
        new = measured(state.energy, self.flow, phi, parts, dissipation=left, shift=shift)
        moved = (
            measured(state.energy, self.flow, old.phi + (phi - now.phi), parts) for old in past
        )
        row = row.remeasured(new.diagnostics)
        levels = new.levels[0], *(old.levels[0] for old in moved)
        return replace(
            new, levels=levels, lengths=state.lengths, memory=state.memory, diagnostics=row
        )

    def _with_volume(
        self, phi: Array, wanted: Coefficient, held: Constraint, slope: Coefficient, memory: Memory
    ) -> tuple[Array, Array, Memory]:
        """A step holds ∫m̄d, which is the change of ∫h only to third order. It takes over φ."""
        assert isinstance(slope, np.ndarray)
        among = held.territories
        if (nudge := self.volume.nudge(phi, wanted, slope, among)) is None:
            return *self.volume.restored(phi, wanted, among), memory.moved(None, 0.0)
        (lengths, added), way = nudge, slope if among.count == 1 else None
        return among.add(lengths, slope, phi), added, memory.moved(way, float(lengths[0]))

    def _target(self, time: float) -> float:
        """V₀."""
        return (self.volume.driven and self.volume.asked(time)) or self.initial_volume

    def _system(
        self, state: State, dt: float, middle: float, growth: float, rule: Rule
    ) -> tuple[Step, System]:
        step = self._extrapolated(state, dt, middle, growth / (1 - rule.damping), rule)
        dt /= 1 - rule.damping
        regions = {
            site: Pointwise(state.at_points[site], quadratic, a=quadratic)
            for site, quadratic in state.energy.quadratic.items()
        }
        regions["bulk"].a, least = self._with_inertia(dt, step.mobility)
        if step.source is not None:
            regions["bulk"].load = step.source / step.mobility
        system = System(
            dt=dt,
            phi=state.levels[0].phi,
            k_phi=state.k_phi,
            regions=regions,
            least=least,
            uneven=self.flow.mobility.varies,
            memory=state.memory,
            given=functools.partial(self._given, state, step, dt),
        )
        state.auxiliary.join(step, system)
        state.constraint.join(step, system)
        return step, system

    def _extrapolated(
        self, state: State, dt: float, middle: float, growth: float, rule: Rule
    ) -> Step:
        levels = list(zip(rule.weights(dt, state.lengths), state.levels, strict=False))
        factors = tuple(weight * state.auxiliary.factor(level.rest) for weight, level in levels)
        slope = {site: np.empty_like(values) for site, values in state.at_points.items()}
        for site, out in slope.items():
            pieces = zip(*(level.slope[site] for level in state.levels), strict=True)
            for where, slopes in zip(stretches(site, out.size), pieces, strict=True):
                combine(factors, slopes, out[where])
        (now, earlier, *_), reach = state.levels, rule.reach(dt, state.lengths)
        mobility = self.flow.mobility.extrapolated(now.mobility, earlier.mobility, reach)
        source, volume_slope = self.flow.source(middle), self.volume.slope(levels)
        return Step(levels, slope, mobility, source, volume_slope, growth)

    def _with_inertia(self, dt: float, mobility: Coefficient) -> tuple[Coefficient, float]:
        """The bulk's a, and its least. While it is the same object, a solver keeps its matrix."""
        if not (self._inertia and self._inertia[0] == dt and self._inertia[1] is mobility):
            quadratic, most = self.energy.quadratic["bulk"], self.flow.mobility.greatest
            if isinstance(mobility, np.ndarray):
                most = float(self.ranks.max(mobility.max(initial=0.0)))
            least = self.energy.least_quadratic + 1 / (most * dt)
            self._inertia = dt, mobility, quadratic + 1 / (mobility * dt), least
        return self._inertia[2:]

    def _moved(
        self, state: State, solved: Solution, dt: float, growth: float
    ) -> tuple[Array, float, Change, Memory]:
        """The new φ, ∫d², and what the parts and the next solve need."""
        d, memory, bulk = solved.d, solved.memory, self.space.regions["bulk"]
        change = Change(None, None, solved.products, solved.multiplier, growth)
        if d is None:
            assert solved.formed
            return *solved.formed, change, memory
        in_bulk, old, row = bulk.at_points(d), state.levels[0].phi, state.diagnostics
        lost = 0.0 if self.volume.cubic else self._target(row.time) - row.volume
        phi, weights = np.empty_like(d), bulk.weights if in_bulk is d else 0.0
        own = _sum(old, d, state.constraint.shift(lost), weights, phi)
        squares = float(self.ranks.sum(own if in_bulk is d else moments(bulk.weights, in_bulk)[1]))
        if self.space.fixed:
            phi[self.space.fixed.nodes] = self.space.fixed.values
        history = memory.history.after(dt, d, math.sqrt(squares / self.space.measure), self.ranks)
        return (
            phi,
            squares,
            change._replace(d=d, in_bulk=in_bulk),
            Memory(history, memory.too_stiff),
        )

    def _restored(
        self, energy: Energy, saved: SavedState, auxiliary: Auxiliary, constraint: Constraint
    ) -> State:
        energy = energy.at(saved.diagnostics.time)
        parts = auxiliary, constraint.restored(saved.parts)
        fields = saved.fields[: self.depth]
        states = [measured(energy, self.flow, phi, parts, anew=True) for phi in fields]
        require_same_energy(self.space, saved.diagnostics.energy, states[0].diagnostics.energy)
        return replace(
            states[0],
            levels=tuple(s.levels[0] for s in states + states[-1:] * 2)[: self.depth],
            lengths=saved.lengths[: self.depth - 1],
            auxiliary=auxiliary.restored(saved.parts),
            memory=saved.memory,
            diagnostics=saved.diagnostics,
        )

    def _given(self, state: State, step: Step, dt: float) -> Given:
        source, levels = 0.0 if step.source is None else step.source, []
        for weight, level in step.levels:
            at_points = {s: self.space.regions[s].at_points(level.phi) for s in level.slope}
            terms = {t.name: (t.site, t.known(at_points[t.site])) for t in state.energy.terms}
            levels.append((level.phi, {"weight": weight, "total": level.rest}, terms))
        parts = state.auxiliary.twins() | state.constraint.twins()
        flow = {"dt": dt, "mobility": step.mobility, "source": source, "growth": step.growth}
        return Given({**flow, "volume_measure": self.case.model.volume_measure}, levels, parts)


def _cut_short(solved: Solution, phi: Array, share: float) -> Solution:
    d = solved.formed[0] - phi if solved.formed else solved.d
    assert d is not None
    products = {name: share * product for name, product in solved.products.items()}
    return solved._replace(d=share * d, products=products, formed=None)


@kernel
def _sum(phi: Array, d: Array, shift: float, weights: Coefficient, out: Array) -> float:
    """out = φ + d + shift. Returns Σ w d²."""
    whole = 0.0
    for start in range(0, out.size, BLOCK):
        where = slice(start, start + BLOCK)
        x, change, w, new, part = phi[where], d[where], cut(weights, where), out[where], 0.0
        for i in range(x.size):
            new[i] = x[i] + (change[i] + shift)
            part += at(w, i) * change[i] * change[i]
        whole += part
    return whole
