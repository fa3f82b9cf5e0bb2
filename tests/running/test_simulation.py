"""The loop as a FEniCSx user drives it."""

from mpi4py import MPI

import numpy as np
import pytest
from common import LOPSIDED, lopsided, simulate, values
from dolfinx import fem, mesh

import fe_nlac
from fe_nlac.running.time_driver import TimeDriver


def test_an_own_loop_with_a_live_function_and_observers():
    seen = []
    with fe_nlac.Simulation(lopsided(output__every=0.1)) as simulation:
        phi = simulation.phi
        simulation.attach(lambda s: seen.append(s.time) if s.at_snapshot else None)
        while not simulation.finished:
            assert simulation.step().phi_max == phi.x.array.max()
        with pytest.raises(fe_nlac.InputError, match=r"reached time\.end"):
            simulation.step()
    assert isinstance(phi, fem.Function)
    assert seen == [0, 0.1, 0.2]
    with pytest.raises(fe_nlac.InputError, match="closed"):
        simulation.step()


def test_an_own_mesh_sets_the_defaults_and_the_limit_on_c0():
    own = mesh.create_rectangle(MPI.COMM_SELF, [(0, 0), (2, 1.5)], (40, 30))
    simulation = fe_nlac.Simulation(lopsided(domain=None), own)
    assert simulation.phi.function_space.mesh is own
    assert simulation.case.scheme.c0 == pytest.approx(100 * 2.5 * 3)
    with pytest.raises(fe_nlac.InputError, match=r"scheme\.c0"):
        fe_nlac.Simulation(lopsided(scheme__c0=6), own)


@pytest.mark.parametrize(("method", "space"), [("eq", "nodal"), ("eq", "fd"), ("sav", "fd")])
def test_an_attempt_leaves_no_trace(method, space):
    with TimeDriver.start(lopsided(method, "penalty", space)) as loop:
        while not loop.finished:
            loop.stepper.attempt(0.7, 1.0)
            loop.step()
    assert np.array_equal(values(loop.field()), values(simulate(loop.case)[0]))


def test_a_thin_interface_gets_a_warning():
    with pytest.warns(fe_nlac.CaseWarning, match="0.6 cells per width"):
        fe_nlac.Simulation(lopsided(domain__cells=[10, 14]))
    with pytest.warns(fe_nlac.CaseWarning, match="0.77 cells per width"):
        fe_nlac.Simulation(LOPSIDED, mesh.create_unit_square(MPI.COMM_SELF, 10, 10))


def test_a_drop_outside_the_box_gets_a_warning():
    drops = [{"center": [1.4, 0.5], "radius": 0.2}, {"center": [1.5, 1.1], "radius": 0.25}]
    with pytest.warns(fe_nlac.CaseWarning, match=r"drops\[1\] lies outside"):
        fe_nlac.Simulation(lopsided(initial__drops=drops))


@pytest.mark.parametrize(
    ("case", "phrase"),
    [
        (lopsided(domain=None), "no domain"),
        (lopsided(initial__expression="log(x - 1)"), "is not finite"),
        (lopsided(initial__expression=1e200), "energy of this start"),
        (lopsided(domain__cells=[10**7, 10**7]), "GB"),
        (lopsided(space="fd", initial__expression=1e200), "energy of this start"),
        (lopsided(space="fd", domain__cells=[10**7, 10**7]), "GB"),
        ("case.toml", "read_case"),
    ],
)
def test_what_cannot_start(case, phrase):
    with pytest.raises(fe_nlac.InputError, match=phrase):
        fe_nlac.Simulation(case)


def test_a_nan_is_an_error_and_never_a_state(monkeypatch):
    loop = TimeDriver.start(LOPSIDED)
    solve = loop.space.solve
    monkeypatch.setattr(loop.space, "solve", lambda s: solve(s)._replace(d=s.phi * np.nan))
    with pytest.raises(fe_nlac.RunError, match="not finite"):
        loop.step()
    assert loop.diagnostics.step == 0
