"""Launchers, schedulers, file systems and libraries, as clusters have them."""

import errno
import fcntl
import locale
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from common import (
    ROOT,
    assert_copies_refused,
    call,
    lopsided,
    need,
    simulate,
    values,
    write_case,
)

import fe_nlac
from fe_nlac.fem import form_compiler
from fe_nlac.fem.solvers import direct
from fe_nlac.runtime import launcher, locks

SRUN = {"SLURM_PROCID": "1", "SLURM_STEP_NUM_TASKS": "11", "SLURM_STEP_TASKS_PER_NODE": "4(x2),3"}
OPEN_MPI = {"OMPI_COMM_WORLD_RANK": "0", "OMPI_COMM_WORLD_SIZE": "2"}
HYDRA = {"PMI_RANK": "2", "PMI_SIZE": "3", "MPI_LOCALNRANKS": "3"}


@pytest.mark.parametrize(
    ("told", "rank_size_neighbours"),
    [
        (SRUN, (1, 11, 4)),
        (SRUN | {"SLURM_NODEID": "2", "PMIX_RANK": "9"}, (9, 11, 3)),
        (SRUN | {"SLURM_PTY_PORT": "1"}, (0, 1, 1)),
        ({"SLURM_PROCID": "0", "SLURM_NTASKS": "64"}, (0, 1, 1)),
        (SRUN | HYDRA, (2, 3, 3)),
        (SRUN | HYDRA | OPEN_MPI | {"OMPI_COMM_WORLD_LOCAL_SIZE": "2"}, (0, 2, 2)),
    ],
)
def test_the_innermost_launcher_counts(monkeypatch, told, rank_size_neighbours):
    monkeypatch.setattr(os, "environ", told)
    found = launcher.rank(), launcher.size(), launcher.ranks_on_this_machine()
    assert found == rank_size_neighbours
    assert launcher.environment_of_no_job() == {}


def test_the_tasks_of_a_plain_srun_are_refused_once(tmp_path):
    told = [{"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": rank} for rank in "01"]
    assert_copies_refused(tmp_path, told, "srun --mpi=")


def test_an_inherited_size_does_not_refuse_an_mpirun(tmp_path):
    inherited = os.environ | SRUN | {"PMI_SIZE": "8", "PMI_RANK": "0"}
    done = call("run", write_case(tmp_path / "a.toml"), ranks=2, cwd=tmp_path, env=inherited)
    assert done.returncode == 0, done.stderr
    assert fe_nlac.load(tmp_path / "runs/a").info["ranks"] == 2


def test_the_slurm_script_requeues_itself_and_ends_at_a_cancel(tmp_path):
    write_case(tmp_path / "case.toml", lopsided(time__end=0.04))
    script = (ROOT / "docs/clusters.md").read_text("utf-8").split("```sh\n")[1].split("```")[0]
    scripts = {"job": script.replace("23:45:00", "0.001"), "long": script}
    scripts["scontrol"] = '#!/bin/sh\n[ "$*" = "requeue 7" ] && SLURM_NTASKS=1 ./job\n'
    for name, text in scripts.items():
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o755)
    path = f"{tmp_path}:{Path(sys.executable).parent}:{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "SLURM_NTASKS": "2", "SLURM_JOB_ID": "7"}
    subprocess.run(["./job"], cwd=tmp_path, env=environment, check=True, timeout=200)
    result = fe_nlac.load(out := tmp_path / "runs/case")
    assert (result.status, len(result.info["resumed"])) == ("finished", 1)

    # Slurm sends SIGTERM to every process of the job.
    write_case(tmp_path / "case.toml", lopsided(time__end=200))
    with subprocess.Popen(["./long"], cwd=tmp_path, env=environment) as job:
        while job.poll() is None and len(fe_nlac.load(out).diagnostics["step"]) < 10:
            time.sleep(0.05)
        for process in family(job.pid):
            os.kill(process, signal.SIGTERM)
        assert job.wait(60) == 3
    assert (fe_nlac.load(out).status, len(fe_nlac.load(out).info["resumed"])) == ("stopped", 2)


def family(process):
    parents = {}
    for path in Path("/proc").glob("[0-9]*/stat"):
        try:
            parents[int(path.parent.name)] = int(path.read_text().rpartition(") ")[2].split()[1])
        except OSError:
            continue
    found = [process]
    for member in found:
        found += [child for child, parent in parents.items() if parent == member]
    return found


def test_open_mpis_forewarning_gets_a_checkpoint(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(launcher, "is_open_mpi", lambda: True)
    saved = []

    def warn(simulation):
        saved.append((tmp_path / "checkpoint/state.json").exists())
        if simulation.diagnostics.step == 3:
            signal.raise_signal(signal.SIGCONT)

    assert fe_nlac.run(lopsided(), tmp_path, observers=[warn]).status == "finished"
    assert saved.index(True) == 4
    assert "kill -USR1" in capsys.readouterr().err


TWO_SIGNALS = """
import signal, sys, fe_nlac
def twice(simulation):
    for _ in range(2 * (simulation.diagnostics.step == 2)):
        signal.raise_signal(signal.SIGTERM)
try:
    fe_nlac.run(fe_nlac.read_case("a.toml"), "out", observers=[twice])
except fe_nlac.StoppedError:
    sys.exit(3)
"""


def test_a_second_signal_after_metis_still_leaves_a_checkpoint(tmp_path):
    metis = {"solver__petsc": {"mat_mumps_icntl_7": 5}, "solver__kind": "direct"}
    write_case(tmp_path / "a.toml", lopsided(**metis))
    assert call("-c", TWO_SIGNALS, program="python", cwd=tmp_path).returncode == 3


def test_direct_does_without_mumps_or_names_it(monkeypatch):
    case = lopsided(solver__kind="direct")
    expected = values(simulate(case)[0])
    monkeypatch.setattr(direct, "has_package", lambda name: name == "superlu_dist")
    assert abs(values(simulate(case)[0]) - expected).max() < 1e-12
    monkeypatch.setattr(direct, "has_package", lambda _: False)
    with pytest.raises(fe_nlac.InputError, match="needs a PETSc with MUMPS"):
        fe_nlac.Simulation(case)


def test_petscs_options_under_a_decimal_comma(tmp_path, monkeypatch):
    made = subprocess.run(
        f"localedef -i de_DE -f UTF-8 {tmp_path}/comma", shell=True, capture_output=True
    )
    need(made.returncode == 0, "the sources of the locales")
    case = lopsided(solver__petsc={"pc_type": "gamg", "pc_gamg_threshold": 0.05})
    expected = values(simulate(case)[0])
    monkeypatch.setenv("LOCPATH", str(tmp_path))
    before = locale.setlocale(locale.LC_NUMERIC)
    locale.setlocale(locale.LC_NUMERIC, "comma")
    try:
        assert abs(values(simulate(case)[0]) - expected).max() < 1e-8
        assert locale.localeconv()["decimal_point"] == ","
    finally:
        locale.setlocale(locale.LC_NUMERIC, before)


def test_set_up_names_an_older_dolfinx(tmp_path):
    import bootstrap

    (tmp_path / "dolfinx.py").write_text('__version__ = "0.9.0"')
    older = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = call("-c", bootstrap.TRY_DOLFINX, program="python", env=older)
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)
    assert f"finds 0.9.0 first, in {tmp_path}.\nIf PYTHONPATH" in done.stderr


def no_flock(*_):
    raise OSError(errno.ENOSYS, "Function not implemented")


def test_forms_are_cached_without_flock(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", no_flock)
    monkeypatch.setattr(form_compiler, "_cache", lambda: tmp_path)
    fe_nlac.Simulation(lopsided(domain__axisymmetric=True)).close()
    assert list(tmp_path.glob("*.cached"))


@pytest.mark.parametrize("flock", [no_flock, lambda *_: None])
def test_a_lock_holds_where_the_file_systems_do_not(tmp_path, monkeypatch, flock):
    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(locks, "_BEAT_SECONDS", 0.02)
    first, second = (locks.FileLock(tmp_path / "lock") for _ in range(2))
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(socket, "gethostname", lambda: "another")
        assert first.take(0)
    assert not second.take(0)
    signature = (tmp_path / "lock").read_bytes()
    first.release()
    (tmp_path / "lock").write_bytes(signature)  # As a killed job leaves it.
    monkeypatch.setattr(locks, "_SILENCE_SECONDS", 0.1)
    assert second.take(0)
    second.release()


def test_locks_that_bind_one_machine_get_a_warning(tmp_path, monkeypatch):
    mounts = tmp_path / "mounts"
    mounts.write_text(f"a / ext4 rw 0 0\nb {tmp_path.resolve()} lustre rw,localflock 0 0\n")
    monkeypatch.setattr(locks, "_MOUNTS", mounts)
    with pytest.warns(fe_nlac.CaseWarning, match="one machine alone .by its option localflock"):
        fe_nlac.run(lopsided(space="fd"), tmp_path / "out", quiet=True)
