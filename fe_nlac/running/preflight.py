"""The checks that refuse a case which the job cannot run, before anything is built."""

from fe_nlac.case.formulas import time_dependent_keys
from fe_nlac.case.interface import is_sharp, to_diffuse
from fe_nlac.case.memory import require_memory
from fe_nlac.case.phases import refuse_phases
from fe_nlac.case.schema import Case, has_cut_cells, is_axisymmetric
from fe_nlac.case.sections import is_a_label_map, needs_fem
from fe_nlac.case.solids import free_solids
from fe_nlac.energy.auxiliary_variables import AUXILIARY_VARIABLES
from fe_nlac.errors import InputError
from fe_nlac.running.backends import UserEnergy, UserMesh
from fe_nlac.runtime.failures import report_uncaught_once
from fe_nlac.runtime.parallel import job_size, require_joined, world


def require_runnable(case: Case, mesh: UserMesh = None, energy: UserEnergy = None) -> None:
    """Refuse a case that does not fit its backend, its ranks or the memory."""
    if not isinstance(case, Case):
        raise InputError(f"Expected a Case, not {case!r}. Read a file with fe_nlac.read_case.")
    for name in free_solids(case) if case.time else ():
        raise InputError(
            f"solids.{name}.free does not work in a run, since the model has no law for a solid's "
            "motion in time. Use `fe-nlac settle`, which finds where it rests; or remove free and "
            "load, to hold it in place."
        )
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
    if energy is not None and has_cut_cells(case):
        raise InputError(
            "An energy in UFL does not work with solids, since its measures would not see the cut "
            "cells. Give the domain as a mesh."
        )
    if energy is not None and AUXILIARY_VARIABLES[case.scheme.method].is_pointwise:
        raise InputError(
            f'An energy in UFL does not work with scheme.method = "{case.scheme.method}", which '
            'needs a density at each point. Set scheme.method = "sav".'
        )
    if mesh is not None and is_sharp(case):
        raise InputError(
            "The sharp interface does not work with a mesh that is given to Simulation, since it "
            f"needs the case's own box. {to_diffuse(case)}."
        )
    if mesh is not None and is_axisymmetric(case):
        raise InputError(
            "domain.axisymmetric does not work with a mesh that is given to Simulation, which "
            "replaces the whole domain. Save the mesh, and give it as domain.mesh."
        )
    require_joined()
    report_uncaught_once()
    if mesh is None:
        if case.domain is None and not is_a_label_map(case.initial):
            raise InputError("The case has no domain. Give it one, or give Simulation a mesh.")
        ranks = world()
        with ranks.collective_errors():
            require_memory(case, ranks.size)


def steady_case(case: Case) -> Case:
    """Return the case without its time, as `settle` takes it. Refuse one with no equilibrium."""
    if not isinstance(case, Case):
        require_runnable(case)
    if case.space.backend == "fd":
        raise needs_fem("settle", "does not use PETSc")
    if case.model.source is not None:
        raise InputError(
            "model.source does not work with settle, which seeks a minimum of the energy, and a "
            "source is no part of that. Use model.pressure in its place, or `fe-nlac run`."
        )
    for key in time_dependent_keys(case):
        raise InputError(
            f"{key} depends on t, so the case has no equilibrium for settle to find. Give it a "
            "value that stays, vary that with `fe-nlac sweep`, or use `fe-nlac run`."
        )
    return case.updated({"time": None, "output.times": None, "output.every": None})
