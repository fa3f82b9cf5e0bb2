"""From a case to a scheme on its discretisation, at the start or at a checkpoint."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Optional, TypeVar

import numpy as np

from fe_nlac.case.memory import require_memory
from fe_nlac.case.phases import has_phases, refuse_phases
from fe_nlac.case.schema import Case, is_axisymmetric
from fe_nlac.case.sections import needs_fem
from fe_nlac.errors import CaseWarning, InputError
from fe_nlac.results.checkpoint import Checkpoint
from fe_nlac.running.forecast import Forecast, forecast
from fe_nlac.running.shaping import Start
from fe_nlac.runtime.compiled import Array
from fe_nlac.runtime.failures import guarded, report_uncaught_once
from fe_nlac.runtime.parallel import Ranks, job_size, require_joined, world
from fe_nlac.scheme.auxiliaries import AUXILIARIES
from fe_nlac.scheme.corners import Corners
from fe_nlac.scheme.discretisation import Discretisation
from fe_nlac.scheme.one_field import OneField
from fe_nlac.scheme.phases.evolution import Fields, Phases
from fe_nlac.scheme.terms import Term
from fe_nlac.stepping.state import RunState

if TYPE_CHECKING:
    from dolfinx.fem import Function
    from dolfinx.mesh import Mesh
    from ufl import Form

OwnMesh = Optional["Mesh"]
OwnEnergy = Callable[["Function"], "Form"] | None
E = TypeVar("E", bound=OneField)
P = TypeVar("P", bound=Phases)
Kind = Callable[[Discretisation, Array, list[Term]], E]


def started(case: Case, mesh: OwnMesh, energy: OwnEnergy, kind: Kind[E]) -> tuple[E, Forecast]:
    with _starting(case, mesh, energy) as (space, own):
        start = Start(space)
        evolution = kind(space, start.phi, own)
        if start.is_abrupt and not own and (coarser := _coarser(case) if mesh is None else None):
            return evolution, _forecast_of(coarser, kind)
        return evolution, forecast(evolution, start.drops())


def phases_started(case: Case, mesh: OwnMesh, kind: Callable[[Fields], P]) -> P:
    from fe_nlac.running.phase_start import start_of

    with _starting(case, mesh, None) as (space, _):
        return kind(start_of(space))


@contextmanager
def _starting(
    case: Case, mesh: OwnMesh, energy: OwnEnergy
) -> Iterator[tuple[Discretisation, list[Term]]]:
    require_runnable(case, mesh, energy)
    if mesh is not None:
        case = case.updated({"domain": None})
    with guarded(Ranks(getattr(mesh, "comm", world().comm))):
        yield discretised(case, mesh, energy)


def _coarser(case: Case) -> Case | None:
    """A forecast gives an abrupt start a profile, which is slow on a very fine box."""
    if not (case.domain and case.domain.size and case.domain.cells):
        return None
    sides, cells = np.array(case.domain.size), np.array(case.domain.cells)
    fewer = np.minimum(cells, np.ceil(2 * sides / case.model.width).clip(3)).astype(int)
    if fewer.prod() > cells.prod() / 4:
        return None
    return case.updated({"domain.cells": fewer.tolist(), "solver": {}})


def _forecast_of(case: Case, kind: Kind[OneField]) -> Forecast:
    try:
        with warnings.catch_warnings(action="ignore", category=CaseWarning):
            evolution, found = started(case, None, None, kind)
    except InputError:  # Only at the nodes of this mesh, which is not the user's.
        return Forecast()
    evolution.space.close()
    return found


@contextmanager
def resumed(case: Case, checkpoint: Checkpoint) -> Iterator[tuple[Discretisation, RunState]]:
    """The block may make collective calls."""
    require_runnable(case)
    with guarded(world()):
        space = discretised(case, as_affine=checkpoint.as_affine)[0]
        if space.angles:
            _keep_the_wall_energy(space, checkpoint.wall_energy)
        yield space, checkpoint.state_on(space)


def _keep_the_wall_energy(space: Discretisation, revision: int) -> None:
    """A run goes on with the energy that it began with, and says so where that differs."""
    assert space.angles is not None
    differs = revision < space.angles.revision and has_phases(space.case)
    if revision < space.angles.revision and not differs:
        with space.ranks.together():
            cosines = space.angles.cosines(0.0)
        flattened = Corners(space).flattened([cosines, -cosines])
        differs = space.ranks.any(bool(np.any(flattened != space.angles.porous)))
    space.angles.revision = revision
    with space.ranks.together():
        if differs and space.ranks.rank == 0:
            warnings.warn(
                "This run was begun by a version whose walls let liquid grow in sharp corners, and "
                "gave several phases wrong angles near 0° and 180°. It goes on with those walls, "
                "so that it stays one run. For the right ones, start anew, with initial.result.",
                CaseWarning,
                stacklevel=2,
            )


def require_runnable(case: Case, mesh: OwnMesh = None, energy: OwnEnergy = None) -> None:
    """Refuse what this job cannot run, before anything is built."""
    if not isinstance(case, Case):
        raise InputError(f"Expected a Case, not {case!r}. Read a file with fe_nlac.read_case.")
    if case.space.backend == "fd":
        if energy is not None:
            raise needs_fem("An energy in UFL", "has no forms")
        if mesh is not None:
            raise needs_fem("A mesh", "runs on boxes alone")
        if job_size() > 1:
            raise InputError(
                'space.backend = "fd" runs in one process, with threads, but several ranks were '
                'started. "fem" is the distributed backend: choose it, or leave out mpirun.'
            )
    if energy is not None:
        refuse_phases(case, "An energy in UFL", "It is a form of the one field φ.")
    if energy is not None and AUXILIARIES[case.scheme.method].needs_densities:
        raise InputError(
            f'An energy in UFL does not work with scheme.method = "{case.scheme.method}", which '
            'needs a density at each point. Set scheme.method = "sav".'
        )
    if mesh is not None and is_axisymmetric(case):
        raise InputError(
            "domain.axisymmetric does not work with a mesh that is given to Simulation, which "
            "replaces the whole domain. Save the mesh, and give it as domain.mesh."
        )
    require_joined()
    report_uncaught_once()
    if mesh is None:
        if case.domain is None:
            raise InputError("The case has no domain. Give it one, or give Simulation a mesh.")
        ranks = world()
        with ranks.together():
            require_memory(case, ranks.size)


def discretised(
    case: Case, mesh: OwnMesh = None, energy: OwnEnergy = None, as_affine: bool = False
) -> tuple[Discretisation, list[Term]]:
    if case.space.backend == "fd":
        from fe_nlac.fd.discretisation import Differences

        return Differences(case), []
    from fe_nlac.fem.discretisation import Elements

    space = Elements(case, mesh, as_affine)
    return space, [] if energy is None else [space.own_term(energy)]
