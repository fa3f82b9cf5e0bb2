"""The state of the time stepper, and the accounting of its energies. All is collective."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from fe_nlac.discrete.linear_system import SolverCache
from fe_nlac.discrete.records import NO_STEP, Diagnostics
from fe_nlac.discrete.step import Evaluation, TimeLevel
from fe_nlac.energy.auxiliary_variables import AuxiliaryVariable
from fe_nlac.energy.free_energy import NOT_FINITE
from fe_nlac.errors import DivergedError
from fe_nlac.problem.composition import AnyProblem
from fe_nlac.runtime.compiled import Array
from fe_nlac.timestepping.kinetics import Kinetics


@dataclass(frozen=True)
class State:
    """All that the next step depends on. Its arrays are never altered."""

    problem: AnyProblem
    """The problem, with the energy of the state's time."""
    auxiliary: AuxiliaryVariable
    evaluation: Evaluation
    diagnostics: Diagnostics
    levels: tuple[TimeLevel, ...]
    """The present and one or two earlier time levels. At the start they are all the same."""
    lengths: tuple[float, ...] = ()
    """The steps between the levels, as far as there have been any."""
    cache: SolverCache = SolverCache()  # noqa: RUF009


class Correction(NamedTuple):
    """The shift of the interfaces that restored the volumes after a step."""

    quadratic: float
    """The quadratic energy before the shift."""
    cost: float
    """The pressures times the volumes that the shift added."""


def evaluated(
    problem: AnyProblem,
    kinetics: Kinetics,
    auxiliary: AuxiliaryVariable,
    u: Array,
    *,
    reset: bool = False,
    budget: float | None = None,
    correction: Correction | None = None,
) -> State:
    """Return the state that has the unknowns u, and no past.

    With `reset`, the auxiliary variable takes the value that u defines. A step's dissipation is the
    `budget` that pays for its correction and for relaxation, so that neither makes the modified
    energy rise.
    """
    space, evaluation, paid = auxiliary.space, problem.energy.evaluate(u, auxiliary), 0.0
    auxiliary.guard(evaluation)
    if reset:
        auxiliary = auxiliary.relaxed(evaluation, 1.0)
    if correction and budget is not None:
        paid = min(correction.cost, budget)
        rise = paid - (evaluation.quadratic - correction.quadratic)
        auxiliary = auxiliary.with_added_energy({"bulk": rise / space.measure})
    quadratic = evaluation.quadratic + problem.constraint.energy()
    quadratic += problem.friction.energy() if problem.friction else 0.0
    true = quadratic + evaluation.nonlinear
    modified = unrelaxed = quadratic + auxiliary.energy()
    if not math.isfinite(true + modified):
        raise DivergedError(NOT_FINITE)
    if space.case.scheme.relax and budget is not None:
        # The modified energy is convex in the auxiliary variable, so a share of the way to its
        # definition costs at most that share of the gap.
        left = budget - paid
        share = 1.0 if true - modified <= left else left / (true - modified)
        auxiliary = auxiliary.relaxed(evaluation, share)
        modified = true if share == 1 else quadratic + auxiliary.energy()
    low, high = sorted(map(space.physics.wells.from_unit, evaluation.extremes))
    row = NO_STEP._replace(
        volume=problem.constraint.total(evaluation.volumes),
        energy=true,
        modified_energy=modified,
        phi_min=low,
        phi_max=high,
        adjustment=modified - unrelaxed + paid,
    )
    return State(problem, auxiliary, evaluation, row, (_level(kinetics, u, evaluation),))


def past_level(state: State, kinetics: Kinetics, u: Array) -> TimeLevel:
    """Return an earlier time level that has the unknowns u, under the state's energy."""
    if not (energy := state.problem.energy).stores_slopes:
        return TimeLevel(u, u, {}, math.nan, None)
    state.auxiliary.guard(evaluation := energy.evaluate(u, state.auxiliary))
    return _level(kinetics, u, evaluation)


def at_time(state: State, kinetics: Kinetics, time: float, with_past: bool) -> State:
    """Return the same unknowns under the energy of another time, with that change's work.

    A step uses the energy of its midpoint. Calling this before and after it gives second order.
    """
    earlier, row = state.problem.energy, state.diagnostics
    if not earlier.time_dependent:
        return state
    problem = replace(state.problem, energy=earlier.at(time))
    auxiliary = state.auxiliary.with_added_energy(
        problem.energy.change_since(earlier, state.evaluation)
    )
    now, past = evaluated(problem, kinetics, auxiliary, state.levels[0].u), state.levels[1:]
    if with_past:
        past = tuple(past_level(now, kinetics, level.u) for level in past)
    row = row._replace(
        energy=now.diagnostics.energy,
        modified_energy=now.diagnostics.modified_energy,
        source_work=row.source_work + now.diagnostics.energy - row.energy,
    )
    levels = *now.levels, *past
    return replace(now, diagnostics=row, levels=levels, lengths=state.lengths, cache=state.cache)


def _level(kinetics: Kinetics, u: Array, evaluation: Evaluation) -> TimeLevel:
    at_quadrature = evaluation.at_points["bulk"]
    return TimeLevel(
        u,
        at_quadrature,
        evaluation.slopes,
        evaluation.nonlinear,
        kinetics.mobility.of(at_quadrature),
    )
