"""The phases of a case that has several, and what such a case may ask for."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple, Protocol

import numpy as np

from fe_nlac.case import support
from fe_nlac.case.formulas import PartialCase, mobility_formula, time_dependent_keys
from fe_nlac.case.interface import InterfaceSections, is_sharp, to_diffuse
from fe_nlac.case.sections import (
    Boundary,
    Initial,
    Phase,
    Scheme,
    Solver,
    Time,
    is_assembled,
)
from fe_nlac.errors import InputError
from fe_nlac.expressions.parser import nearest
from fe_nlac.physics.moelans import LEAST_SHARE
from fe_nlac.runtime.compiled import Array, Flags, Indices

# The UFL form has each phase at every node, and a block for each pair of phases.
MOST_FOR_FORMS = 6
A_VOID = (
    "A void that keeps its shape is no phase: give the image as domain.image too, and the other "
    "labels as domain.pores."
)


class PhaseSections(PartialCase, InterfaceSections, Protocol):
    """A case, as far as its phases concern it."""

    phases: dict[str, Phase] | None
    tensions: dict[str, dict[str, float]] | None
    boundary: dict[str, Boundary]
    initial: Initial
    scheme: Scheme
    solver: Solver
    time: Time | None


class PhaseTable(NamedTuple):
    """The phases, which are numbered from 0 in the case's order."""

    names: list[str]
    """The phases' names. Cells have their numbers as names."""
    filling: int | None
    tensions: Array
    """The tensions by pair, with the greatest on the diagonal. Cells have one entry for all."""
    held: Flags

    def key(self, phase: int) -> str:
        """Return what a message calls a phase."""
        return f"{'cell ' if self.filling is None else 'phases.'}{self.names[phase]}"


def has_phases(case: PhaseSections) -> bool:
    """Tell whether a case has a field for each phase, in place of the one φ."""
    return case.phases is not None or case.initial.cells is not None


def phases_key(case: PhaseSections) -> str:
    return "initial.cells" if case.phases is None else "phases"


def refuse_phases(case: PhaseSections, what: str, cure: str) -> None:
    if has_phases(case):
        raise InputError(f"{what} does not work with {phases_key(case)}. {cure}")


def phase_table(case: PhaseSections) -> PhaseTable:
    is_held, cells = case.model.constraint != "none", case.initial.cells
    if (phases := case.phases) is None:
        assert cells is not None
        names = [str(n) for n in range(cells if isinstance(cells, int) else len(cells))]
        return PhaseTable(
            names, None, np.array([[case.model.tension]]), np.full(len(names), is_held)
        )
    names, tensions = list(phases), _tensions(case)
    held = [is_held and phase.has_a_start and phase.volume != "free" for phase in phases.values()]
    filling = next(n for n, phase in enumerate(phases.values()) if not phase.has_a_start)
    return PhaseTable(names, filling, tensions, np.array(held))


def greatest_tension(case: PartialCase) -> float:
    """Return the greatest tension, whose interface has the width `model.width`."""
    if getattr(case, "tensions", None) and getattr(case, "phases", None):
        return float(_tensions(case).max())  # type: ignore[arg-type]
    return case.model.tension


def mistakes(case: PhaseSections) -> Iterator[str]:
    yield from _unknown_names(case)
    if has_phases(case):
        for key, cure in _unsupported(case):
            yield f"{key} does not work with {phases_key(case)}. {cure}"
    if case.phases is not None:
        yield from _of_the_starts(case.phases, case.initial)
        yield from _of_the_densities(case.phases, bool(case.model.gravity))
        yield from _of_the_tensions(case)


def _tensions(case: PhaseSections) -> Array:
    """Return the tensions as a `PhaseTable` has them."""
    places = {name: place for place, name in enumerate(case.phases or ())}
    tensions = np.full((len(places), len(places)), case.model.tension)
    for a, row in (case.tensions or {}).items():
        for b in row.keys() & places.keys() if a in places else ():
            tensions[places[a], places[b]] = tensions[places[b], places[a]] = row[b]
    np.fill_diagonal(tensions, 0.0)
    np.fill_diagonal(tensions, tensions.max(initial=0.0) or case.model.tension)
    return tensions


def distinct_phases(case: PhaseSections) -> Indices:
    """Return the phases that have tensions or angles of their own, and three of the others."""
    given, names = case.tensions or {}, list(case.phases or ())
    own = {*given, *(name for row in given.values() for name in row)}
    for wall in case.boundary.values():
        own |= set(wall.contact_angle) if isinstance(wall.contact_angle, Mapping) else set()
    own |= {name for name, phase in (case.phases or {}).items() if not phase.has_a_start}
    own |= set([name for name in names if name not in own][:3])
    return np.flatnonzero([name in own for name in names])


def tightest_triangle(case: PhaseSections, tensions: Array) -> tuple[float, int, int, int]:
    """Return the greatest ratio of a pair's tension to the sum of theirs with a third; and those.

    At 1, the third spreads between them.
    """
    some, found = distinct_phases(case), (0.0, 0, 0, 0)
    among = tensions[np.ix_(some, some)]
    np.fill_diagonal(among, np.nan)
    for third, row in enumerate(among if some.size > 2 else ()):
        ratios = among / (row[:, None] + row)
        a, b = divmod(int(np.nanargmax(ratios)), some.size)
        if ratios[a, b] > found[0]:
            found = float(ratios[a, b]), int(some[a]), int(some[b]), int(some[third])
    return found


def _unknown_names(case: PhaseSections) -> Iterator[str]:
    named = [(f"tensions.{a}", a) for a in case.tensions or ()]
    named += [(f"tensions.{a}.{b}", b) for a, row in (case.tensions or {}).items() for b in row]
    phases = case.phases or {}
    for wall, table in case.boundary.items():
        for name in table.contact_angle if isinstance(table.contact_angle, Mapping) else ():
            named.append((key := f"boundary.{wall}.contact_angle.{name}", name))
            if name in phases and not phases[name].has_a_start:
                yield (
                    f"{key} is the angle of the filling phase, against which the others' are "
                    "measured. Give the angle inside each other phase, which is 180° less this one."
                )
    for key, name in named:
        if name not in phases:
            guess = nearest(name, phases)
            yield (
                f"{key} names no phase. "
                + (f"Did you mean {guess}? " if guess else "")
                + (f"The phases are: {', '.join(phases)}." if phases else "Name them in [phases].")
            )


def _unsupported(case: PhaseSections) -> Iterator[tuple[str, str]]:
    yield from support.unsupported(
        case, support.CELLS if case.phases is None else support.NAMED_PHASES
    )
    cells = case.initial.cells or ()
    count = len(case.phases or ()) or (cells if isinstance(cells, int) else len(cells))
    if is_assembled(case.solver) and case.time and count > MOST_FOR_FORMS:
        cure = f"It takes {MOST_FOR_FORMS} phases at most. Remove it."
        yield f'solver.kind = "{case.solver.kind}"', cure
    with suppress(InputError):  # Another rule reports it.
        if case.phases is None and "model.volume" in time_dependent_keys(case):
            yield "model.volume depends on t, which", "Cells fill the domain, so give it a number."
        if "phi" in mobility_formula(case).variables:
            yield "model.mobility depends on phi, which", "Use only x, y and z in it."


def _of_the_starts(phases: Mapping[str, Phase], initial: Initial) -> Iterator[str]:
    for name in "expression", "drops", "label", "cells":
        if getattr(initial, name) is not None:
            yield f"initial.{name} does not go with phases, which have their own starts. Remove it."
    filling = [name for name, phase in phases.items() if not phase.has_a_start]
    if not filling:
        yield (
            "phases has none that fills the rest of the domain. Add one that has no start, such "
            "as an empty [phases.air], or remove the start of one."
        )
    elif len(filling) > 1:
        yield (
            f"phases.{filling[1]} has no start, nor has phases.{filling[0]}, but only one phase "
            "can fill the rest of the domain. Give the other drops, an expression or a label."
        )
    elif len(phases) == 1:
        yield "phases has only the one that fills the domain. Add another, with a start."
    elif phases[filling[0]].has_a_volume:
        yield (
            f"phases.{filling[0]}.volume cannot be held: that phase has no start, so it fills "
            "what the others leave. Remove the key." + f" {A_VOID}" * bool(initial.image)
        )
    for name, phase in phases.items():
        if sum(start is not None for start in (phase.drops, phase.expression, phase.label)) > 1:
            yield f"phases.{name} has more than one of drops, expression and label. Keep one."
        if phase.label and not (initial.image or initial.result):
            yield f"phases.{name}.label chooses pixels of initial.image. Give that too."
    if initial.image and not any(phase.label for phase in phases.values()):
        yield "initial.image is the start of no phase. Give one a label, or remove it."


def _of_the_densities(phases: Mapping[str, Phase], has_gravity: bool) -> Iterator[str]:
    for name, phase in phases.items():
        if phase.density is not None and not has_gravity:
            yield f"model.gravity is missing, without which phases.{name}.density does nothing."
            return
    if has_gravity and all(phase.density is None for phase in phases.values()):
        yield "model.gravity does nothing, since no phase has a density. Add phases.NAME.density."


def _of_the_tensions(case: PhaseSections) -> Iterator[str]:
    given, names = case.tensions or {}, list(case.phases or ())
    for a, row in given.items():
        for b, tension in row.items():
            if a == b:
                yield f"tensions.{a}.{b} is between a phase and itself. Remove it."
            elif a < b and given.get(b, {}).get(a, tension) != tension:
                yield f"tensions.{a}.{b} and tensions.{b}.{a} differ, but are one. Remove one."

    def told(*pair: int) -> str:
        a, b = (names[place] for place in pair)
        a, b = (b, a) if a in given.get(b, ()) else (a, b)
        source = "" if b in given.get(a, ()) else " (that of model.tension)"
        return f"tensions.{a}.{b} = {tensions[pair]:g}{source}"

    if not given or len(names) < 2:
        return
    tensions, pairs = _tensions(case), np.triu_indices(len(names), 1)
    least, most = (np.transpose(pairs)[pick(tensions[pairs])] for pick in (np.argmin, np.argmax))
    if tensions[*least] < tensions[*most]:
        unequal = f"{told(*least)} and {told(*most)} are unequal tensions, which do not work with"
        if is_sharp(case):
            yield f"{unequal} the sharp interface. {to_diffuse(case)}."
        if case.model.interface_mobility:
            yield f"{unequal} model.interface_mobility. Give model.mobility."
    if tensions[*least] < (lowest := LEAST_SHARE * tensions[*most]) * (1 - 1e-12):
        yield (
            f"{told(*least)} is less than {LEAST_SHARE:g} of {told(*most)}. The model cannot "
            f"resolve that ratio, since the weaker interface would be too wide. Raise it to "
            f"{lowest:g} or more."
        )
    ratio, one, other, third = tightest_triangle(case, tensions)
    if ratio >= 1 - 1e-12:
        lesser, greater = sorted([(one, third), (other, third)], key=tensions.__getitem__)
        yield (
            f"{told(one, other)} breaks the triangle inequality: it is not less than "
            f"{told(*sorted(lesser))} and {told(*sorted(greater))} together. {names[third]} would "
            "spread between the other two, as a film that is thinner than any interface. Lower it."
        )
