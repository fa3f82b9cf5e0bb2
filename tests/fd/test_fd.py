"""The grid backend: its solvers, its folder, and what it does without or refuses."""

import os

from mpi4py import MPI

import numpy as np
import pytest
import pyvista
from common import BOXES, SCHEMES, assert_refused, call, in_pairs, lopsided, simulate, write_case
from dolfinx import mesh

import fe_nlac
from fe_nlac.fd import grid, pcg_solver

WITHOUT_FENICSX = (
    "import sys; sys.modules.update(dolfinx=None, mpi4py=None, petsc4py=None);"
    "import fe_nlac.__main__"
)


@in_pairs(method__constraint=SCHEMES, dimension=BOXES, step=[0.02, 0.5])
def test_the_transforms_equal_a_sparse_solve(method, constraint, dimension, step):
    changes = {"time__step": step, "time__end": 12 * step, "output__times": [3.4 * step]}
    case = lopsided(method, constraint, "fd", **changes, **BOXES[dimension])
    phi, history = simulate(case)
    plain, plain_history = simulate(case.updated({"solver.kind": "direct"}))
    assert abs(phi - plain).max() < 1e-10
    for name in "multiplier", "dissipation", "modified_energy":
        assert history[name] == pytest.approx(plain_history[name], abs=1e-10)


@pytest.mark.parametrize("constraint", ["none", "penalty", "lagrange"])
def test_a_poor_preconditioner_still_converges(constraint):
    """With C₀ near its limit and a long step, ḡ² varies by far more than the rest of the matrix."""
    start = {"initial__expression": "0.7 + 0.75 * cos(u) * cos(v / 2)", "scheme__c0": 4.25}
    case = lopsided("eq", constraint, "fd", time__step=50, time__end=150, **start)
    phi, history = simulate(case)
    assert history["iterations"].max() > 10
    assert abs(phi - simulate(case.updated({"solver.kind": "direct"}))[0]).max() < 1e-10


def test_an_unconverged_solve_is_an_error(monkeypatch):
    monkeypatch.setattr(pcg_solver, "_MOST_ITERATIONS", 2)
    with pytest.raises(fe_nlac.RunError, match=r"Step 1.*did not converge"):
        simulate(lopsided("eq", space="fd", time__step=0.2))


@pytest.mark.parametrize(("method", "constraint"), SCHEMES)
def test_an_axis_of_one_cell_changes_nothing(method, constraint):
    line = lopsided(method, constraint, "fd", definitions__v=0, **BOXES[1])
    solid = line.updated({"domain.size": [1.3, 1, 1], "domain.cells": [23, 1, 1]})
    with pytest.warns(fe_nlac.CaseWarning):
        assert simulate(solid)[0][:, 0, 0] == pytest.approx(simulate(line)[0], abs=1e-14)


@pytest.mark.parametrize("constraint", ["penalty", "lagrange"])
def test_reported_values_are_the_sums_of_the_field(constraint):
    case = lopsided("eq", constraint, "fd", **BOXES[3])
    (phi, history), model = simulate(case), case.model
    sides = np.divide(case.domain.size, case.domain.cells)
    jumps = sum(((np.diff(phi, axis=axis) / h) ** 2).sum() for axis, h in enumerate(sides))
    energy = model.gamma1 / 2 * jumps + model.gamma2 * (phi**2 * (1 - phi) ** 2).sum()
    volume = sides.prod() * phi.sum()
    energy = sides.prod() * energy + model.eta / 2 * (volume - history["volume"][0]) ** 2
    assert (history["energy"][-1], history["volume"][-1]) == pytest.approx((energy, volume), 1e-13)
    assert (history["phi_min"][-1], history["phi_max"][-1]) == (phi.min(), phi.max())


def test_phi_follows_the_run_and_cannot_change_it():
    case = lopsided(space="fd")
    with fe_nlac.Simulation(case) as simulation:
        phi = simulation.phi
        phi[:] = 7
        simulation.run()
    assert phi.shape == (18, 14)
    assert np.array_equal(phi, simulate(case)[0])


@pytest.mark.parametrize("dimension", BOXES)
def test_a_snapshot_has_phi_on_the_cells_of_the_box(tmp_path, dimension):
    start = {"initial__expression": "(x + 3 * y + 5 * z) / 19", "domain__origin": [-1, 2, 0.3]}
    start["domain__origin"] = start["domain__origin"][:dimension]
    case = lopsided(space="fd", **start, **BOXES[dimension])
    result = fe_nlac.run(case, tmp_path, quiet=True)
    first = result.snapshot(0)
    assert first.cell_data["phi"] == pytest.approx(first.cell_centers().points @ [1, 3, 5] / 19)
    assert np.diff(first.bounds)[::2][:dimension] == pytest.approx(case.domain.size)
    reader = pyvista.get_reader(tmp_path / "snapshots.pvd")
    reader.set_active_time_value(0.2)
    assert np.array_equal(reader.read()[0]["phi"], simulate(result.case)[0].ravel(order="F"))


def test_overwriting_and_damage(tmp_path):
    fe_nlac.run(lopsided(space="fd", output__every=0.05), tmp_path, quiet=True)
    path = tmp_path / "snapshots/000002.vti"
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(fe_nlac.InputError, match="damaged"):
        fe_nlac.load(tmp_path).snapshot(0.1)
    fe_nlac.run(lopsided(), tmp_path, overwrite=True, quiet=True)
    assert not list(tmp_path.glob("snapshots/*.vti"))


def test_it_takes_the_case_that_a_finite_element_run_wrote(tmp_path):
    written = fe_nlac.run(lopsided(), tmp_path, quiet=True).case
    phi = simulate(written.updated({"space.backend": "fd"}))[0]
    assert np.array_equal(phi, simulate(lopsided(space="fd"))[0])


def test_what_needs_finite_elements_is_refused_by_name():
    with pytest.raises(fe_nlac.InputError, match=r'solver\.petsc does not work with .* "fd"'):
        lopsided(space="fd", solver__petsc={"pc_type": "gamg"})
    with pytest.raises(fe_nlac.InputError, match=r'A mesh does not work with .* "fd"'):
        fe_nlac.Simulation(lopsided(space="fd"), mesh.create_unit_square(MPI.COMM_SELF, 2, 2))


def test_threads_follow_the_allowed_cores_and_change_nothing(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 4, 5}, raising=False)
    assert grid.usable_cores() == 3
    case = lopsided(space="fd", domain__cells=[600, 500], time__end=0.04)
    shared = simulate(case)[0]
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert grid.usable_cores() == 1
    assert abs(shared - simulate(case)[0]).max() < 1e-14


def test_it_needs_neither_dolfinx_nor_mpi(tmp_path):
    case = write_case(tmp_path / "a.toml", lopsided(space="fd"))
    for words in (
        ["check", case],
        ["converge", case, "--in", "space", "--levels", "2", "--out", "."],
        ["compare", "level_0", "level_1"],
        ["plot", "level_0"],
    ):
        done = call("-c", WITHOUT_FENICSX, *words, program="python", cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    assert (tmp_path / "level_0/snapshots.png").exists()


@pytest.mark.parametrize("start", [["-m", "fe_nlac"], ["-c", WITHOUT_FENICSX]])
def test_several_ranks_are_told_of_fem_once_and_one_rank_runs(tmp_path, start):
    words = *start, "run", write_case(tmp_path / "a.toml", lopsided(space="fd"))
    done = call(*words, ranks=2, program="python", cwd=tmp_path)
    assert_refused(done, '"fem" is the distributed backend')
    assert not (tmp_path / "runs").exists()
    assert call(*words, ranks=1, program="python", cwd=tmp_path).returncode == 0
