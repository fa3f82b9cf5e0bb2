"""From φ and the parts to a state, with its energies. All is collective."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple, TypeVar

from fe_nlac.errors import InputError, RunError, StrayedError
from fe_nlac.runtime.compiled import Array
from fe_nlac.scheme.auxiliaries import Auxiliary
from fe_nlac.scheme.constraints import Constraint
from fe_nlac.scheme.discretisation import Discretisation
from fe_nlac.scheme.energy import Energy
from fe_nlac.scheme.flow import Flow
from fe_nlac.scheme.parts import Level
from fe_nlac.scheme.state import Diagnostics, State
from fe_nlac.scheme.system import Memory
from fe_nlac.scheme.terms import Term

A = TypeVar("A", bound=Auxiliary)
NO_STEP = Diagnostics(0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0)


class Shift(NamedTuple):
    """The move by which φ got its volume back after a step."""

    quadratic: float
    """The quadratic energy before it."""
    cost: float
    """The pressure times the volume that it added."""


def measured(
    energy: Energy,
    flow: Flow,
    phi: Array,
    parts: tuple[Auxiliary, Constraint],
    *,
    anew: bool = False,
    dissipation: float | None = None,
    shift: Shift | None = None,
) -> State:
    """A state with no past. With `anew`, the auxiliary is what φ defines."""
    (auxiliary, constraint), space = parts, parts[0].space
    survey = energy.survey(phi, auxiliary.slope)
    auxiliary.guard(survey)

    def towards(held: Auxiliary, share: float) -> Auxiliary:
        return held.towards(energy, survey, share)

    energies = survey.quadratic, constraint.energy(), survey.rest
    auxiliary = towards(auxiliary, 1.0) if anew else auxiliary
    auxiliary, row = balanced(auxiliary, towards, energies, dissipation, shift)
    in_bulk = survey.at_points["bulk"]
    level = Level(phi, in_bulk, survey.slope, survey.rest, flow.mobility.of(in_bulk))
    low, high = sorted(map(space.physics.wells.from_unit, survey.extremes))
    return State(
        levels=(level,),
        lengths=(),
        energy=energy,
        at_points=survey.at_points,
        k_phi=survey.k_phi,
        auxiliary=auxiliary,
        constraint=constraint,
        memory=Memory(),
        diagnostics=row._replace(volume=survey.volume, phi_min=low, phi_max=high),
    )


def balanced(
    auxiliary: A,
    towards: Callable[[A, float], A],
    energies: tuple[float, float, float],
    dissipation: float | None,
    shift: Shift | None,
) -> tuple[A, Diagnostics]:
    """The auxiliary, and a row with the energies, from the quadratic one, a constraint's and ∫R.

    A step's `dissipation` pays for its shift and for relaxation, so that neither makes the
    modified energy rise. `towards` moves the auxiliary by a share of the way to its definition.
    """
    (quadratic, held, rest), space, paid = energies, auxiliary.space, 0.0
    if shift and dissipation is not None:
        paid = min(shift.cost, dissipation)
        rise = paid - (quadratic - shift.quadratic)
        auxiliary = auxiliary.raised({"bulk": rise / space.measure})
    quadratic += held
    true = quadratic + rest
    modified = unrelaxed = quadratic + auxiliary.energy()
    if not math.isfinite(true + modified):
        raise StrayedError(Term.fault)
    if space.case.scheme.relax and dissipation is not None:
        # The modified energy is convex in the auxiliary, so a share of the way costs at most
        # that share of the gap.
        left = dissipation - paid
        share = 1.0 if true - modified <= left else left / (true - modified)
        auxiliary = towards(auxiliary, share)
        modified = true if share == 1 else quadratic + auxiliary.energy()
    adjustment = modified - unrelaxed + paid
    return auxiliary, NO_STEP._replace(energy=true, modified_energy=modified, adjustment=adjustment)


def require_same_energy(space: Discretisation, had: float, has: float) -> None:
    """Of a checkpoint's state, there and here."""
    if not abs(has - had) <= 1e-9 * (abs(has) + space.physics.gamma2 * space.measure):
        raise InputError(
            f"The checkpoint's φ had the energy {had:.10g}, and here it has {has:.10g}, so the "
            "mesh or its walls have changed. Start a new run from the last snapshot, with "
            "initial.result."
        )


@contextmanager
def at_the_start() -> Iterator[None]:
    """The faults of measuring a start are those of the input."""
    try:
        yield
    except RunError as error:
        if str(error) != Term.fault:
            raise InputError(f"At the start: {error}") from None
        raise InputError(
            "initial: the energy of this start is not finite. φ should lie near its wells."
        ) from None


def retimed(state: State, flow: Flow, time: float, with_past: bool) -> State:
    """The same φ under the energy of another time. The work of that change joins its row.

    A step keeps the energy of its middle. With this before and after it, it is of second order.
    """
    if not state.energy.driven:
        return state
    energy, row = state.energy.at(time), state.diagnostics
    rise = energy.rise_from(state.energy, state.at_points)
    parts, count = (state.auxiliary.raised(rise), state.constraint), None if with_past else 1
    now, *past = (measured(energy, flow, level.phi, parts) for level in state.levels[:count])
    return replace(
        now,
        levels=(now.levels[0], *([old.levels[0] for old in past] or state.levels[1:])),
        lengths=state.lengths,
        memory=state.memory,
        diagnostics=row._replace(
            energy=now.diagnostics.energy,
            modified_energy=now.diagnostics.modified_energy,
            source_work=row.source_work + now.diagnostics.energy - row.energy,
        ),
    )
