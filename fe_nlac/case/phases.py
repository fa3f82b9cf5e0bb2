"""The phases of a case that has several, and what such a case may ask for."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple, Protocol

import numpy as np

from fe_nlac.case import pairs, support
from fe_nlac.case.formulas import PartialCase, mobility_formula, time_dependent_keys
from fe_nlac.case.sections import (
    Boundary,
    Initial,
    Phase,
    Scheme,
    Solver,
    has_a_volume,
    is_a_label_map,
    is_assembled,
)
from fe_nlac.errors import InputError
from fe_nlac.physics.pair_values import PairValues
from fe_nlac.runtime.compiled import Flags, Indices

# The UFL form has each phase at every node, and a block for each pair of phases.
_MOST_FOR_FORMS = 6
A_VOID = (
    "A void or a particle that keeps its shape is no phase: give the image as domain.image too, "
    "and the other labels as domain.pores. `fe-nlac new polycrystal` shows how such voids pin "
    "grains."
)


class PhaseSections(PartialCase, pairs.PairSections, Protocol):
    """The sections of a case that the phases' rules read."""

    boundary: dict[str, Boundary]
    scheme: Scheme
    solver: Solver


class PhaseTable(NamedTuple):
    """The phases, which are numbered from 0 in the case's order."""

    names: list[str]
    """The phases' names. Cells have their numbers or their labels as names."""
    filling: int | None
    tensions: PairValues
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


def filling_phase(case: PhaseSections) -> int | None:
    """Return the number of the phase that has no start. Cells have none."""
    return next((n for n, p in enumerate((case.phases or {}).values()) if not p.has_a_start), None)


def phase_table(case: PhaseSections, labels: list[str] | None = None) -> PhaseTable:
    """Return the table of phases. A label map's names are not in the case, so give its `labels`."""
    names = labels if is_a_label_map(case.initial) else _names(case)
    assert names is not None
    held = np.full(len(names), case.model.constraint != "none")
    if case.phases is not None:
        held &= [phase.has_a_start and phase.volume != "free" for phase in case.phases.values()]
    return PhaseTable(names, filling_phase(case), pairs.tensions_of(case, names), held)


def mistakes(case: PhaseSections) -> Iterator[str]:
    yield from _unknown_names(case)
    if has_phases(case):
        for key, cure in _unsupported(case):
            yield f"{key} does not work with {phases_key(case)}. {cure}"
        try:
            require_few_phases(case, len(_names(case)))
        except InputError as error:
            yield str(error)
    if case.phases is not None:
        yield from _of_the_starts(case.phases, case.initial)
        yield from _of_the_densities(case.phases, bool(case.model.gravity))
    if isinstance(case.model.volume, tuple) and not has_phases(case):
        yield "model.volume is a list, which only initial.cells can take. Give one number."


def distinct_phases(case: PhaseSections) -> Indices:
    """Return the named phases that have tensions or angles of their own, and three others."""
    names = list(case.phases or ())
    own = {name for pair in pairs.given_pairs(case, "tension") for name in pair[:2]}
    for wall in case.boundary.values():
        own |= set(wall.contact_angle) if isinstance(wall.contact_angle, Mapping) else set()
    own |= {name for name, phase in (case.phases or {}).items() if not phase.has_a_start}
    own |= set([name for name in names if name not in own][:3])
    return np.flatnonzero([name in own for name in names])


def _names(case: PhaseSections) -> list[str]:
    """Return the names that the case itself gives."""
    if case.phases is not None:
        return list(case.phases)
    cells = () if is_a_label_map(case.initial) else case.initial.cells or ()
    return [str(n) for n in range(cells if isinstance(cells, int) else len(cells))]


def _unknown_names(case: PhaseSections) -> Iterator[str]:
    phases = case.phases or {}
    if not is_a_label_map(case.initial):
        yield from pairs.unknown_names(case, _names(case))
    for wall, table in case.boundary.items():
        for name in table.contact_angle if isinstance(table.contact_angle, Mapping) else ():
            key = f"boundary.{wall}.contact_angle.{name}"
            if name not in phases:
                yield pairs.unknown_name(key, name, phases)
            elif not phases[name].has_a_start:
                yield (
                    f"{key} is the angle of the filling phase, against which the others' are "
                    "measured. Give the angle inside each other phase, which is 180° less this one."
                )


def require_few_phases(case: PhaseSections, count: int) -> None:
    """Refuse more phases than a solver of the UFL form can take."""
    if is_assembled(case.solver) and case.time and count > _MOST_FOR_FORMS:
        cure = f"It takes {_MOST_FOR_FORMS} phases at most. Remove it."
        refuse_phases(case, f'solver.kind = "{case.solver.kind}"', cure)


def _unsupported(case: PhaseSections) -> Iterator[tuple[str, str]]:
    yield from support.unsupported(
        case, support.CELLS if case.phases is None else support.NAMED_PHASES
    )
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
    elif has_a_volume(phases[filling[0]]):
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
