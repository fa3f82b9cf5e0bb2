"""The time stepper: one linear Crank–Nicolson step at a time, for any problem.

A step extrapolates the nonlinear terms, solves one linear system for the change d, restores the
volumes, and evaluates the new state. Its accounts obey the energy law

    modified energy after − before = source_work − dissipation + adjustment.
"""

import functools
import math
from dataclasses import replace

import numpy as np

from fe_nlac.case.schema import time_section
from fe_nlac.constraints.constraint import Constraint
from fe_nlac.discrete.linear_system import Solution, SolverCache
from fe_nlac.discrete.records import Diagnostics, SavedState
from fe_nlac.discrete.step import Extrapolation, Step, StepChange
from fe_nlac.dofs.layout import Layout
from fe_nlac.energy.auxiliary_variables import AUXILIARY_VARIABLES, AuxiliaryVariable
from fe_nlac.energy.free_energy import FreeEnergy
from fe_nlac.energy.friction import StepFriction
from fe_nlac.errors import InputError, RunError
from fe_nlac.problem.composition import AnyProblem
from fe_nlac.problem.evolution import Evolution, start_errors_as_input
from fe_nlac.runtime.compiled import Array, Coefficient, at, cut, kernel
from fe_nlac.runtime.vector_ops import BLOCK, moments
from fe_nlac.timestepping.extrapolation import LINEAR, SlopeExtrapolation
from fe_nlac.timestepping.kinetics import Kinetics
from fe_nlac.timestepping.state import Correction, State, at_time, evaluated, past_level


class TimeStepper(Evolution[Layout, FreeEnergy, Constraint]):
    """Advances a problem in time, from unknowns or from a checkpoint's state. Collective.

    An attempt builds a new state, and only accepting it replaces the old one.
    """

    def __init__(self, problem: AnyProblem, start: Array | SavedState) -> None:
        super().__init__(space := problem.layout.space)
        self.time, self.kinetics = time_section(self.case), Kinetics(problem.layout)
        self._depth = 2 if self.time.tolerance is None else 3
        auxiliary = AUXILIARY_VARIABLES[self.case.scheme.method](space)
        auxiliary.require_c0(problem.energy.depth)
        with start_errors_as_input():
            if isinstance(start, SavedState):
                state = self._loaded(problem, auxiliary, start)
                self.initial_volume = start.initial_volume
            else:
                problem = problem.started_at(start)
                state = evaluated(problem, self.kinetics, auxiliary, start, reset=True)
                state = replace(state, levels=state.levels * self._depth)
                self.initial_volume = state.diagnostics.volume
            self._state = self._attempted = state
            first = self._step(state, dt := self.kinetics.first_step, dt / 2, 0.0, LINEAR)
        with np.errstate(all="ignore"):
            problem.solver.prepare(state.problem, state.auxiliary, first)

    @property
    def problem(self) -> AnyProblem:
        return self._state.problem

    @property
    def diagnostics(self) -> Diagnostics:
        return self._state.diagnostics

    def values(self, attempted: bool = False) -> Array:
        """Return the unknowns of the accepted state, or of the last attempt."""
        return (self._attempted if attempted else self._state).levels[0].u

    def at_quadrature(self) -> Array:
        return self._state.levels[0].at_quadrature

    def past(self) -> tuple[tuple[Array, ...], tuple[float, ...]]:
        """Return the accepted and the earlier unknowns, and the steps between them."""
        levels, lengths = self._state.levels, self._state.lengths
        return tuple(level.u for level in levels[: len(lengths) + 1]), lengths

    def attempt(self, dt: float, time: float, rule: SlopeExtrapolation = LINEAR) -> Diagnostics:
        """Compute a step of `dt` that ends at `time`, and leave the accepted state as it is."""
        self._attempted = self._state
        try:
            with np.errstate(all="ignore"):
                self._attempted = self._advanced(self._state, dt, time, rule)
        except InputError as error:  # An expression has failed at this time.
            raise RunError(str(error)) from None
        return self._attempted.diagnostics

    def accept(self) -> None:
        """Make the last attempt the accepted state."""
        with np.errstate(all="ignore"):
            self._state = self._attempted = self._adapted(self._attempted, self._state)

    def saved(self) -> SavedState:
        state = self._state
        fields, band = state.problem.layout.saved(self.past()[0])
        parts = {**state.auxiliary.saved(), **state.problem.saved()}
        row, volume = state.diagnostics, self.initial_volume
        return SavedState(row, volume, fields, state.lengths, parts, state.cache, band)

    def _advanced(self, state: State, dt: float, time: float, rule: SlopeExtrapolation) -> State:
        before, target = state.diagnostics, self._target(state, time)
        growth = target - self._target(state, before.time)
        middle = time - (dt - rule.solved_step(dt) / 2)
        state = at_time(state, self.kinetics, middle, with_past=True)
        problem, constraint = state.problem, state.problem.constraint

        step = self._step(state, dt, middle, growth, rule)
        solve = functools.partial(problem.solver.solve_step, problem, state.auxiliary)
        if isinstance(friction := problem.friction, StepFriction):
            solution, traction = friction.solve(step, solve)
        else:
            solution = solve(step)
        if rule.damping:
            solution = _shortened(solution, state.levels[0].u, 1 - rule.damping)
        u, squares, change, cache = self._updated(state, solution, dt, growth)
        drag, work = self.kinetics.work(problem.layout, change.at_quadrature, squares, step)
        on_walls = 0.0
        if isinstance(friction, StepFriction):
            friction, on_walls = friction.after(step, change, traction)
        pressures, work = constraint.step_pressures(change), work + constraint.work(change)
        damped = _damping_loss(state, step, change, rule.damping) if rule.damping else 0.0

        held, correction = constraint.advanced(step, change), None
        if held.drifts and (volumes := held.required_volumes(target)) is not None:
            quadratic = problem.energy.quadratic(u)
            u, added, cache = held.restore_after_step(u, volumes, step, cache)
            correction = Correction(quadratic, float(pressures @ added))
        parts = (
            replace(problem, constraint=held, friction=friction),
            self.kinetics,
            state.auxiliary.advanced(step, change),
        )
        new = evaluated(*parts, u, budget=drag / dt, correction=correction)

        row = new.diagnostics._replace(
            step=before.step + 1,
            time=time,
            dt=dt,
            dissipation=drag / dt + on_walls,
            multiplier=constraint.mean_pressure(pressures, new.evaluation.volumes),
            iterations=solution.iterations,
            source_work=work + (state.diagnostics.energy - before.energy),
            adjustment=new.diagnostics.adjustment - damped,
        )
        levels, lengths = (*new.levels, *state.levels[:-1]), (dt, *state.lengths)[: self._depth - 1]
        new = replace(new, diagnostics=row, levels=levels, lengths=lengths, cache=cache)
        return at_time(new, self.kinetics, time, with_past=False)

    def _step(
        self, state: State, dt: float, middle: float, growth: Coefficient, rule: SlopeExtrapolation
    ) -> Step:
        """Extrapolate the coefficients of the step that is solved, which damping lengthens."""
        weights = rule.weights(dt, state.lengths)[: len(state.levels)]
        past, (now, earlier, *_) = Extrapolation(weights, state.levels, state.lengths), state.levels
        reach = rule.extrapolation_ratio(dt, state.lengths)
        mobility = self.kinetics.mobility.extrapolated(now.mobility, earlier.mobility, reach)
        return Step(
            dt=rule.solved_step(dt),
            now=state.evaluation,
            past=past,
            slope=state.problem.energy.slope(past, state.auxiliary),
            mobility=state.problem.layout.local_mobility(mobility, lambda: past.u),
            source=self.kinetics.source(middle),
            volume_slope=state.problem.constraint.slope(past),
            growth=growth / (1 - rule.damping),
            cache=state.cache,
        )

    def _updated(
        self, state: State, solution: Solution, dt: float, growth: Coefficient
    ) -> tuple[Array, float, StepChange, SolverCache]:
        """Return u + d, ∫d², the change as the parts need it, and the solver's new cache."""
        d, problem, layout, row = solution.d, state.problem, state.problem.layout, state.diagnostics
        change = StepChange(None, None, solution.products, solution.multiplier, growth)
        if d is None:
            assert solution.new_field
            return *solution.new_field, change, solution.cache
        shift = problem.constraint.round_off_shift(self._target(state, row.time), row.volume)
        at_quadrature, u = layout.at_points(d), np.empty_like(d)
        own = _add_change(
            state.levels[0].u, d, shift, layout.weights if at_quadrature is d else 0.0, u
        )
        squares = float(
            self.ranks.sum(own if at_quadrature is d else moments(layout.weights, at_quadrature)[1])
        )
        cache = problem.solver.remember(
            solution.cache, dt, d, math.sqrt(squares / self.space.measure)
        )
        return (
            layout.impose_dirichlet(u),
            squares,
            change._replace(d=d, at_quadrature=at_quadrature),
            cache,
        )

    def _adapted(self, state: State, before: State) -> State:
        """Return the state with its band and its drops brought up to date.

        The past moves with the correction of the volumes, so that the next steps do not take that
        for a motion.
        """
        row, target = state.diagnostics, self._target(state, state.diagnostics.time)
        unknowns = [level.u for level in state.levels]
        problem, fields = state.problem.adapted(unknowns, target, before.levels[0].u)
        if fields is None:
            return replace(state, problem=problem)
        constraint, (now, *past) = problem.constraint, fields
        volumes = constraint.required_volumes(target)
        assert volumes is not None
        u, added = constraint.restore(now.copy(), volumes)
        cost = float(constraint.pressures(row.multiplier) @ added)
        left = max(before.diagnostics.modified_energy + row.source_work - row.modified_energy, 0.0)
        correction = Correction(state.evaluation.quadratic, cost)
        new = evaluated(
            problem, self.kinetics, state.auxiliary, u, budget=left, correction=correction
        )
        levels = *new.levels, *(past_level(new, self.kinetics, old + (u - now)) for old in past)
        row = row.remeasured(new.diagnostics)
        return replace(
            new, diagnostics=row, levels=levels, lengths=state.lengths, cache=state.cache
        )

    def _loaded(
        self, problem: AnyProblem, auxiliary: AuxiliaryVariable, saved: SavedState
    ) -> State:
        row, energy, (now, *past) = saved.diagnostics, problem.energy, saved.fields[: self._depth]
        energy = energy.at(row.time) if energy.time_dependent else energy
        problem = replace(problem.loaded(saved.parts), energy=energy)
        state = evaluated(problem, self.kinetics, auxiliary, now, reset=True)
        had, has, space = row.energy, state.diagnostics.energy, self.space
        if not abs(has - had) <= 1e-9 * (abs(has) + space.physics.gamma2 * space.measure):
            raise InputError(
                f"The checkpoint's φ had the energy {had:.10g}, and here it has {has:.10g}, so the "
                "mesh or its walls have changed. Start a new run from the last snapshot, with "
                "initial.result."
            )
        levels = *state.levels, *(past_level(state, self.kinetics, u) for u in past)
        return replace(
            state,
            auxiliary=auxiliary.loaded(saved.parts),
            diagnostics=row,
            levels=(levels + levels[-1:] * 2)[: self._depth],
            lengths=saved.lengths[: self._depth - 1],
            cache=saved.cache,
        )

    def _target(self, state: State, time: float) -> Coefficient:
        return state.problem.constraint.target(time, self.initial_volume)


def _shortened(solution: Solution, u: Array, share: float) -> Solution:
    """Return a share of the change that a longer step has found."""
    d = solution.new_field[0] - u if solution.new_field else solution.d
    assert d is not None
    products = {name: share * product for name, product in solution.products.items()}
    return solution._replace(d=share * d, products=products, new_field=None)


def _damping_loss(state: State, step: Step, change: StepChange, damping: float) -> float:
    """Return the energy that a damped step loses beyond its dissipation.

    Its implicit terms act at d / 2(1 − θ) in place of d / 2, so it is θ / (1 − θ) times their
    quadratic form at d.
    """
    assert change.d is not None
    parts = state.auxiliary, state.problem.constraint
    of_parts = sum(part.implicit_energy(step, change) for part in parts)
    return damping / (1 - damping) * (state.problem.energy.quadratic_form(change.d) + of_parts)


@kernel
def _add_change(u: Array, d: Array, shift: float, weights: Coefficient, out: Array) -> float:
    """Put u + d + shift into `out`, and return Σ w d²."""
    whole = 0.0
    for start in range(0, out.size, BLOCK):
        where = slice(start, start + BLOCK)
        x, change, w, new, part = u[where], d[where], cut(weights, where), out[where], 0.0
        for i in range(x.size):
            new[i] = x[i] + (change[i] + shift)
            part += at(w, i) * change[i] * change[i]
        whole += part
    return whole
