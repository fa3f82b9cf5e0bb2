"""A run that is stopped, killed or extended equals the unbroken one."""

import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from common import (
    ROOT,
    assert_refused,
    call,
    command,
    job,
    lopsided,
    on_mesh,
    write_case,
)
from rank_cases import RESUMED, slit_case
from resuming import CASE, assert_equal, contents, run, stopped

import fe_nlac


@pytest.mark.parametrize("changes", [{}, {"solver__kind": "direct"}])
@pytest.mark.parametrize("space", ["fd", "nodal"])
def test_the_other_solvers_resume(tmp_path, space, changes):
    case = lopsided(space=space, **changes)
    resumed = run(case, stopped(case, tmp_path / "a", 4), resume=True)
    assert_equal(resumed, run(case, tmp_path / "b"), tolerance=1e-12)


@pytest.fixture(scope="module")
def relayed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("relay")
    for ranks in 3, 2:
        job("relay", folder, ranks)
    return folder


@pytest.mark.filterwarnings("ignore::fe_nlac.errors.CaseWarning")
@pytest.mark.parametrize("name", [*RESUMED, "slit"])
def test_three_ranks_hand_over_to_two_and_to_one(relayed, tmp_path, name):
    case = RESUMED.get(name) or slit_case(relayed)
    resumed = run(case, relayed / name, resume=True)
    assert [job["ranks"] for job in resumed.info["resumed"]] == [2, 1]
    assert_equal(resumed, run(case, tmp_path))


@pytest.mark.parametrize("space", ["fd", "nodal"])
def test_a_finished_run_is_extended(tmp_path, space):
    case = lopsided(space=space, output__every=0.1)
    run(case, tmp_path / "a")
    before = contents(tmp_path / "a")
    assert run(case, tmp_path / "a", resume=True).status == "finished"
    assert contents(tmp_path / "a") == before
    longer = case.updated({"time.end": 0.5})
    extended = run(longer, tmp_path / "a", resume=True)
    assert_equal(extended, run(longer, tmp_path / "b"), tolerance=1e-12)
    assert extended.case.time.end == 0.5
    assert extended.info["resumed"][0]["changes"] == {"time.end": [0.2, 0.5]}


@pytest.mark.parametrize("changes", [{"time.end": 0.333}, {"time.end": 0.3, "time.step": 0.007}])
def test_steps_that_no_longer_divide_the_span_add_up(tmp_path, changes):
    run(lopsided(), tmp_path)
    longer = lopsided().updated(changes)
    stopped(longer, tmp_path, 13, resume=True)
    result = run(longer, tmp_path, resume=True)
    assert result.times == [0, 0.2, longer.time.end]
    assert np.diff(result.diagnostics["time"]) == pytest.approx(result.diagnostics["dt"][1:])
    assert np.ptp(result.diagnostics["dt"][11:]) < 1e-15


def test_a_stopped_run_can_end_where_it_stands(folder):
    reached = fe_nlac.load(folder).times[-1]
    result = run(CASE.updated({"time.end": reached, "output.times": [0.05]}), folder, resume=True)
    assert (result.status, result.times) == ("finished", [0, 0.05, reached])


def test_a_steady_run_stays_so_until_the_threshold_changes(tmp_path):
    case = lopsided(space="fd", time={"end": 500, "tolerance": 1e-2, "steady": 1e-3})
    settled = run(case, tmp_path).info["time"]
    assert run(case.updated({"time.end": 900}), tmp_path, resume=True).info["time"] == settled
    assert run(case.updated({"time.steady": 1e-6}), tmp_path, resume=True).info["time"] > settled


@pytest.mark.parametrize(
    ("changes", "phrase"),
    [
        ({"model.gamma2": 2.0}, "case: model.gamma2 was 2.5, and is now 2.0. To"),
        ({"domain.cells": [20, 14]}, "domain.cells was [18, 14], and is now [20, 14]"),
        ({"domain.mesh": ROOT / "meshes/disk.msh"}, "domain.mesh was not set"),
        ({"boundary.xmin.contact_angle": 50}, "boundary.xmin.contact_angle was not set"),
        ({"definitions.u": "x"}, "definitions.u"),
        ({"scheme.method": "sav"}, "scheme.method"),
        ({"space.backend": "fd"}, "space.backend"),
        ({"initial.seed": 4}, "initial.seed"),
        ({"time.tolerance": 1e-3}, "time.tolerance"),
    ],
)
def test_a_changed_problem_is_refused_by_name(folder, changes, phrase):
    before = contents(folder)
    with pytest.raises(fe_nlac.InputError, match=r"initial\.result") as caught:
        run(CASE.updated(changes), folder, resume=True)
    assert phrase in str(caught.value)
    assert contents(folder) == before


def test_an_end_that_is_passed_is_refused(folder):
    with pytest.raises(fe_nlac.InputError, match=r"past time\.end = 0\.06"):
        run(CASE.updated({"time.end": 0.06}), folder, resume=True)


def test_an_edit_of_the_folders_own_case_is_noticed(folder):
    path = folder / "case.toml"
    path.write_text(path.read_text().replace("gamma1 = 0.03", "gamma1 = 0.04"))
    assert_refused(call("run", path, "--resume"), "model.gamma1 was 0.03")


def test_a_mesh_is_known_by_its_contents_and_may_be_gone(tmp_path):
    mesh = Path(shutil.copy(ROOT / "meshes/disk.msh", tmp_path))
    case = on_mesh(mesh, model__gamma1=0.04)
    out = stopped(case, tmp_path / "a", 3).rename(tmp_path / "b")
    shutil.copy(ROOT / "meshes/porous.msh", mesh)
    with pytest.raises(fe_nlac.InputError, match=r"domain\.mesh.* is not what the run began"):
        run(case, out, resume=True)
    mesh.unlink()
    stopped(case, out, 5, resume=True)
    assert call("run", out.rename(tmp_path / "c"), "--resume").returncode == 0
    unbroken = run(fe_nlac.load(tmp_path / "c").case, tmp_path / "d")
    assert_equal(fe_nlac.load(tmp_path / "c"), unbroken)


def test_a_run_that_began_from_a_result_resumes(folder, tmp_path):
    case = lopsided(initial__result=folder)
    stopped(case, tmp_path / "a", 3)
    with pytest.raises(fe_nlac.InputError, match="nowhere, is not what the run began with"):
        run(lopsided(initial__result="nowhere"), tmp_path / "a", resume=True)
    assert_equal(run(case, tmp_path / "a", resume=True), run(case, tmp_path / "b"))


def test_the_solver_follows_a_tolerance_that_is_changed(tmp_path):
    first = run(lopsided(time__tolerance=0.1), tmp_path)
    shutil.rmtree(tmp_path / "snapshots")
    tighter = first.case.updated({"time.tolerance": 1e-4, "time.end": 0.3})
    assert run(tighter, tmp_path, resume=True).case.solver.rtol == pytest.approx(1e-6)


def test_a_chain_of_jobs_with_a_wall_time_reaches_the_end(tmp_path):
    jobs = 0
    while (
        not (tmp_path / "a/run.json").exists() or fe_nlac.load(tmp_path / "a").status == "stopped"
    ):
        jobs += 1
        try:
            run(CASE, tmp_path / "a", resume=True, wall_time=1e-6)
        except fe_nlac.StoppedError as error:
            assert "wall time" in str(error)
    assert_equal(fe_nlac.load(tmp_path / "a"), run(CASE, tmp_path / "b"), tolerance=0)
    assert jobs == fe_nlac.load(tmp_path / "a").info["steps"]


@pytest.mark.parametrize(("number", "ranks"), [(signal.SIGUSR1, 2), (signal.SIGTERM, None)])
def test_a_signal_leaves_a_checkpoint_of_the_last_step(tmp_path, number, ranks):
    case, out = write_case(tmp_path / "a.toml", lopsided(time__end=1e4)), tmp_path / "out"
    with subprocess.Popen(command("run", case, "--out", out, ranks=ranks), stderr=-1) as process:
        while process.poll() is None and not (out / "snapshots.pvd").exists():
            time.sleep(0.01)
        process.send_signal(number)
        assert process.communicate(timeout=60)[1].count(b"go on with --resume") == 1
    assert process.returncode == 3
    reached = fe_nlac.load(out).info["steps"]
    done = call("run", case, "--out", out, "--resume", "--wall-time", "0.001")
    assert done.returncode == 3
    assert f"Resuming from step {reached}," in done.stderr


def test_rows_can_be_read_while_the_run_goes_on(tmp_path):
    def read(simulation):
        live = fe_nlac.load(tmp_path)
        assert (live.status, live.diagnostics["time"][-1]) == ("running", simulation.time)

    assert run(CASE, tmp_path, observers=[read]).status == "finished"
