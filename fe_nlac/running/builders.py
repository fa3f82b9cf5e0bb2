"""The one place that asks whether a case has one field or several phases, and builds its parts."""

import warnings
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from fe_nlac.case.interface import is_sharp
from fe_nlac.case.model import holds_the_total
from fe_nlac.case.overrides import joined_key
from fe_nlac.case.pairs import given_pairs
from fe_nlac.case.phases import has_phases, phase_table
from fe_nlac.case.schema import Case
from fe_nlac.discrete.discretisation import Discretisation
from fe_nlac.discrete.records import SavedState
from fe_nlac.dofs.node_graph import NodeGraph
from fe_nlac.energy.corner_stability import CornerStability
from fe_nlac.energy.terms import Term
from fe_nlac.equilibrium.interface_geometry import is_clear, translation_share
from fe_nlac.equilibrium.minimiser import Minimiser
from fe_nlac.errors import CaseWarning, InputError
from fe_nlac.initial.one_field import InitialField
from fe_nlac.initial.warm_start import warm_field
from fe_nlac.problem.composition import AnyProblem
from fe_nlac.problem.evolution import AnyEvolution
from fe_nlac.problem.one_field import FieldProblem, field_problem
from fe_nlac.running.backends import discretise
from fe_nlac.running.grid_sequencing import coarse_grid_guess
from fe_nlac.runtime.compiled import Array
from fe_nlac.validity.checks import Check
from fe_nlac.validity.forecast import Forecast, forecast
from fe_nlac.validity.one_field import field_checks


class Start(NamedTuple):
    """A problem with its initial state."""

    problem: AnyProblem
    u: Array
    volume: float | None = None
    """The volume that a warm start has yet to reach."""
    forecast: Callable[[], Forecast] = Forecast


class Builder(Protocol):
    """Composes the parts of one kind of problem. Every method is collective."""

    def start(self, space: Discretisation, user_terms: list[Term], warm: Path | None) -> Start:
        """Build the case's own start, or one from the equilibrium in the folder `warm`."""

    def restore(self, space: Discretisation, saved: SavedState) -> tuple[AnyProblem, SavedState]:
        """Build the problem of a checkpoint, and return its state in that problem's layout."""

    def checks(self, evolution: AnyEvolution, expected: Forecast) -> list[Check]:
        """Return the checks of the model's limits."""

    def coarse_grid_guess(self, minimiser: Minimiser) -> Array | None:
        """Return the equilibrium of a coarser mesh, where that is a safe shortcut."""

    def is_clear(self, minimiser: Minimiser, widths: float) -> bool:
        """Tell whether it is known that no two interfaces are within twice so many widths."""

    def translation_share(self, minimiser: Minimiser) -> float:
        """Return the share of the lowest mode that is known to be a translation."""

    def old_walls_differ(self, space: Discretisation) -> bool:
        """Tell whether the first revision of the wall energy differs from today's on this case."""

    def held_volumes(self, start: Start) -> dict[str, float]:
        """Return the held volumes that the case leaves to its start, by their keys."""

    def describe(self, evolution: AnyEvolution) -> dict[str, str]:
        """Return the lines that `fe-nlac check` adds for this kind."""


def builder_for(case: Case) -> Builder:
    return PhasesBuilder() if has_phases(case) else FieldBuilder()


class FieldBuilder:
    """The `Builder` of one field."""

    def start(self, space: Discretisation, user_terms: list[Term], warm: Path | None) -> Start:
        problem = field_problem(space, user_terms)
        volume = problem.constraint.functional
        if warm:
            wanted = volume.prescribed(0.0)
            if not wanted and holds_the_total(space.case.model):
                wanted = volume.value(InitialField(space, volume).phi)
            phi, parts = warm_field(warm, space)
            phi = problem.layout.impose_dirichlet(phi)
            problem = replace(problem, constraint=problem.constraint.continued(parts))
            return Start(problem, phi, wanted, lambda: forecast(problem, phi))
        initial = InitialField(space, volume)
        if initial.is_abrupt and not user_terms and (coarser := _coarser_box(space.case)):
            return Start(problem, initial.phi, None, lambda: _forecast_on(coarser))
        return Start(problem, initial.phi, None, lambda: forecast(problem, initial.smooth()))

    def restore(self, space: Discretisation, saved: SavedState) -> tuple[FieldProblem, SavedState]:
        return field_problem(space), saved

    def checks(self, evolution: AnyEvolution, expected: Forecast) -> list[Check]:
        # Where a wall holds φ, a rough start's pressure says little of the run's.
        return field_checks(evolution, 0.0 if evolution.space.dirichlet else expected.multiplier)

    def coarse_grid_guess(self, minimiser: Minimiser) -> Array | None:
        return coarse_grid_guess(minimiser)

    def is_clear(self, minimiser: Minimiser, widths: float) -> bool:
        return is_clear(minimiser.space, minimiser.values(), widths)

    def translation_share(self, minimiser: Minimiser) -> float:
        assert minimiser.lowest_mode is not None
        return translation_share(minimiser.space, minimiser.values(), minimiser.lowest_mode)

    def old_walls_differ(self, space: Discretisation) -> bool:
        assert space.angles is not None
        with space.ranks.collective_errors():
            cosines = space.angles.cosines(0.0)
        flattened = CornerStability(space).flattened([cosines, -cosines])
        return space.ranks.any(bool(np.any(flattened != space.angles.porous)))

    def held_volumes(self, start: Start) -> dict[str, float]:
        model = start.problem.layout.space.case.model
        if model.volume or not holds_the_total(model):
            return {}
        return {"model.volume": float(start.problem.energy.force(start.u)[0].volumes[0])}

    def describe(self, evolution: AnyEvolution) -> dict[str, str]:
        return {}


class PhasesBuilder:
    """The `Builder` of several phases. Its modules load only when they are needed."""

    def start(self, space: Discretisation, user_terms: list[Term], warm: Path | None) -> Start:
        from fe_nlac.initial.phases import initial_phases

        return Start(*initial_phases(NodeGraph(space), warm))

    def restore(self, space: Discretisation, saved: SavedState) -> tuple[AnyProblem, SavedState]:
        from fe_nlac.problem.phases import restored_problem

        return restored_problem(NodeGraph(space), saved)

    def checks(self, evolution: AnyEvolution, expected: Forecast) -> list[Check]:
        from fe_nlac.validity.phases import phase_checks

        return phase_checks(evolution)

    def coarse_grid_guess(self, minimiser: Minimiser) -> None:
        return None  # A wider interface would change which cells are neighbours.

    def is_clear(self, minimiser: Minimiser, widths: float) -> bool:
        return False  # Films meet at their junctions.

    def translation_share(self, minimiser: Minimiser) -> float:
        return 0.0

    def old_walls_differ(self, space: Discretisation) -> bool:
        return True

    def held_volumes(self, start: Start) -> dict[str, float]:
        case = start.problem.layout.space.case
        volumes = start.problem.energy.force(start.u)[0].volumes
        held = phase_table(case).held if case.phases else ()
        each = zip((case.phases or {}).items(), volumes.tolist(), held, strict=False)
        return {
            joined_key("phases", name, "volume"): volume
            for (name, phase), volume, is_held in each
            if is_held and phase.volume is None
        }

    def describe(self, evolution: AnyEvolution) -> dict[str, str]:
        coefficients, volumes = (
            evolution.problem.energy.coefficients,
            evolution.problem.constraint.initial,
        )
        names, filling, _, held = coefficients.table
        counts = [len(given_pairs(evolution.case, name)) for name in ("tension", "mobility")]
        text = "{} with their own tension, and {} with their own mobility".format(*counts)
        of_pairs = {"pairs": text} if any(counts) else {}
        if filling is None:
            state, volumes = "held" if held.all() else "free", volumes[volumes > 0]
            return of_pairs | {
                "cells": f"{volumes.size}, {state}, from {volumes.min():.6g} to {volumes.max():.6g}"
            }
        states = ["held" if is_held else "free" for is_held in held]
        states[filling], widths = (
            "fills the rest",
            coefficients.decay_lengths * evolution.space.physics.width,
        )
        return of_pairs | {
            f"phase {number}": f"{name}: volume {volume:.6g}, {state}, widest interface {width:.3g}"
            for number, (name, volume, state, width) in enumerate(
                zip(names, volumes, states, widths, strict=True)
            )
        }


def _coarser_box(case: Case) -> Case | None:
    """Return the case at two cells per width, if that is far coarser.

    A forecast gives an abrupt start a profile, which is slow on a very fine box.
    """
    if (
        is_sharp(case)
        or case.solids
        or not (case.domain and case.domain.size and case.domain.cells)
    ):
        return None
    sides, cells = np.array(case.domain.size), np.array(case.domain.cells)
    fewer = np.minimum(cells, np.ceil(2 * sides / case.model.width).clip(3)).astype(int)
    if fewer.prod() > cells.prod() / 4:
        return None
    return case.updated({"domain.cells": fewer.tolist(), "solver": {}})


def _forecast_on(case: Case) -> Forecast:
    try:
        with (
            warnings.catch_warnings(action="ignore", category=CaseWarning),
            closing(discretise(case)[0]) as space,
        ):
            problem = field_problem(space)
            return forecast(problem, InitialField(space, problem.constraint.functional).smooth())
    except InputError:  # It arose only at the nodes of this mesh, which is not the user's.
        return Forecast()
