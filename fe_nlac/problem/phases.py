"""The problem of several phases."""

from dataclasses import replace

import numpy as np

from fe_nlac.case.formulas import formula_of
from fe_nlac.case.sections import is_assembled
from fe_nlac.constraints.phase_volumes import PhaseVolumes
from fe_nlac.discrete.records import SavedState
from fe_nlac.dofs.active_dofs import ActiveDofs
from fe_nlac.dofs.band import BAND, Band
from fe_nlac.dofs.narrow_band import NarrowBand
from fe_nlac.dofs.node_graph import NodeGraph
from fe_nlac.energy.phase_coefficients import PhaseCoefficients
from fe_nlac.energy.phases import PhaseEnergy
from fe_nlac.problem.band_solver import BandSolver, PhaseProblem
from fe_nlac.problem.composition import Problem
from fe_nlac.problem.evolution import Evolution
from fe_nlac.runtime.compiled import Array

PhaseEvolution = Evolution[NarrowBand, PhaseEnergy, PhaseVolumes]


def phase_problem(
    coefficients: PhaseCoefficients, active: ActiveDofs, volumes: Array
) -> PhaseProblem:
    """Compose the problem of a case that has several phases, which start with those volumes."""
    space, table = active.graph.space, coefficients.table
    formulas = (formula_of(space.case, f"phases.{name}.volume") for name in table.names)
    schedules = (
        {n: f for n, f in enumerate(formulas) if f and f.variables} if space.case.phases else {}
    )
    table = table._replace(held=table.held & (volumes > 0))  # A label may have no cell.
    constraint = PhaseVolumes(space, table, active, schedules, volumes, np.zeros(active.count))
    energy = PhaseEnergy(coefficients, active)
    return Problem(narrow_band(coefficients, active), energy, constraint, BandSolver(space))


def narrow_band(coefficients: PhaseCoefficients, active: ActiveDofs) -> NarrowBand:
    """Return the layout on an active set, with the cutoff that the solver's tolerance asks for."""
    space = active.graph.space
    cutoff = BAND.cutoff(space.case.solver.rtol or 1.0)
    return NarrowBand(space, active, cutoff, coefficients.decay_lengths, coefficients.mobilities)


def needs_whole_band(graph: NodeGraph) -> bool:
    """Tell whether the steps are solved from the UFL form, which has every phase at every node."""
    return graph.space.case.time is not None and is_assembled(graph.space.case.solver)


def restored_problem(graph: NodeGraph, saved: SavedState) -> tuple[PhaseProblem, SavedState]:
    """Return the problem on a checkpoint's band, and the state with its fields on that."""
    assert saved.band is not None
    coefficients, (counts, phases, watched) = PhaseCoefficients(graph.space), saved.band
    starts = np.append(0, np.cumsum(counts)).astype(np.uint32)
    active = ActiveDofs(Band(graph, starts, phases.astype(np.uint32), watched), coefficients.count)
    fields = [active.of_band(field) for field in saved.fields]
    if needs_whole_band(graph):
        active, fields = active.moved_to(Band.whole(graph, active.count), *fields)
    problem = phase_problem(coefficients, active, np.array(saved.parts["volumes"]))
    return problem, replace(saved, fields=tuple(fields))
