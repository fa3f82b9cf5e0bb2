"""The known traps of MPI, the compilers and their caches, and the doctor that looks for them."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from common import (
    ROOT,
    assert_copies_refused,
    assert_refused,
    call,
    command,
    job,
    lopsided,
    write_case,
)

import fe_nlac

# A plain box needs no form.
WITH_FORMS = lopsided(domain__axisymmetric=True)


@pytest.mark.parametrize("name", ["uncaught", "before_a_sum", "in_a_users_loop"])
def test_an_error_on_one_rank_ends_all_with_one_message(tmp_path, name):
    done = call(ROOT / "tests/support/mpi_jobs.py", name, tmp_path, ranks=2, program="python")
    assert done.returncode == 1
    assert (done.stderr.count("Traceback"), done.stderr.count("KeyError: 'only here'")) == (1, 1)
    if name != "in_a_users_loop":
        result = fe_nlac.load(tmp_path)
        assert (result.status, result.diagnostics["step"][-1]) == ("failed", 3)


def test_a_sweep_keeps_no_communicator(tmp_path):
    assert int(job("sweep", tmp_path, 2)) == 0


def test_lone_copies_are_refused_once(tmp_path):
    """Open MPI's launcher sets these, which the MPICH of the wheel does not heed."""
    told = [{"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": rank} for rank in "01"]
    assert_copies_refused(tmp_path, told, "another MPI")


def test_ranks_start_no_threads_to_compute_with(tmp_path):
    script = (
        "from fe_nlac.cli.main import program; program(); import threadpoolctl;"
        "print(max(pool['num_threads'] for pool in threadpoolctl.threadpool_info()))"
    )
    unset = {name: value for name, value in os.environ.items() if "NUM_THREADS" not in name}
    words = "-c", script, "run", write_case(tmp_path / "a.toml")
    done = call(*words, ranks=2, program="python", cwd=tmp_path, env=unset)
    assert "".join(done.stdout.split()) == "11"


def test_no_compilation_blocks_a_later_one(tmp_path):
    case, cache = write_case(tmp_path / "a.toml", WITH_FORMS), tmp_path / "cache/fenics/fe-nlac"
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    assert_refused(call("check", case, env=environment | {"CC": "false"}), "C compiler", "doctor")

    # This compiler kills the run that calls it. Then two jobs start at once.
    killer = tmp_path / "killer"
    killer.write_text("#!/bin/sh\nkill -9 $PPID\n")
    killer.chmod(0o755)
    assert call("check", case, env=environment | {"CC": str(killer)}).returncode == -9
    assert len(list(cache.glob("*.c"))) > len(list(cache.glob("*.cached")))
    jobs = [subprocess.Popen(command("check", case, ranks=n), env=environment) for n in (None, 2)]
    assert [one.wait(50) for one in jobs] == [0, 0]

    for library in cache.glob("*.so"):
        library.write_bytes(b"")
    assert call("check", case, env=environment).returncode == 0


def test_a_home_that_cannot_be_written(tmp_path):
    """Nothing can be made below a file, not even by root."""
    case = write_case(tmp_path / "a.toml", WITH_FORMS)
    kept = {name: value for name, value in os.environ.items() if not name.startswith("XDG_")}
    environment = kept | {"HOME": str(case), "TMPDIR": str(tmp_path)}
    done = call("run", case, "--quiet", ranks=2, cwd=tmp_path, env=environment)
    assert (done.returncode, done.stderr) == (0, "")
    assert list(tmp_path.glob("fe-nlac-*/forms/*.so"))


def test_compiled_loops_are_cached_by_signature(tmp_path):
    (tmp_path / "loops.py").write_text(
        "from fe_nlac.runtime.compiled import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n"
        "print(twice(2), twice(0.25), sum(twice.stats.cache_hits.values()))"
    )
    (tmp_path / "__pycache__").touch()
    homeless = {"HOME": "/dev/null", "XDG_CACHE_HOME": "/dev/null", "TMPDIR": str(tmp_path)}

    def output():
        done = call("loops.py", program="python", cwd=tmp_path, env=os.environ | homeless)
        return done.stdout.split()

    assert output() == ["4", "0.5", "0"]
    first, _ = tmp_path.glob("fe-nlac-*/numba/*/*.nbc")
    first.write_bytes(first.read_bytes()[:200])
    assert output() == ["4", "0.5", "1"]


def test_portable_kernels_are_not_compiled_for_this_processor_alone(tmp_path):
    if " avx2 " not in Path("/proc/cpuinfo").read_text():
        pytest.skip("needs a processor with AVX2")
    (tmp_path / "loops.py").write_text(
        "from fe_nlac.runtime.compiled import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n"
        "print(twice(2), *twice.targetctx.codegen().magic_tuple()[1:])"
    )
    environment = os.environ | {"FE_NLAC_PORTABLE_KERNELS": "1"}
    done = call("loops.py", program="python", cwd=tmp_path, env=environment)
    assert done.stdout.split() == ["4", "x86-64-v3"]


@pytest.mark.parametrize("backend", ["fd", "fem"])
def test_a_second_run_loads_no_library_that_it_can_do_without(tmp_path, backend):
    script = (
        "from fe_nlac.cli.main import program; import sys; assert not program();print(*sys.modules)"
    )
    start = {
        "initial__expression": "x < 0.6",
        "model__volume_measure": "phase",
        "model__volume": 0.5,
    }
    case = write_case(tmp_path / "a.toml", lopsided(space=None, space__backend=backend, **start))
    for _ in range(2):
        done = call("-c", script, "run", case, "--overwrite", program="python", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    heavy = {"numba.np.arraymath", "meshio", "slepc4py", "h5py", "pyvista", "matplotlib"}
    assert not heavy.intersection(done.stdout.split())


def test_the_doctor_passes_a_sound_machine_under_a_launcher():
    path = f"{Path(sys.executable).parent}:/usr/bin:/bin"
    done = call("doctor", ranks=2, env=os.environ | {"PATH": path})
    verdicts = {line[9:25].strip(): line[:9].strip() for line in done.stdout.splitlines()}
    if not os.environ.get("CI"):
        del verdicts["rendering"]
    assert dict.fromkeys([*verdicts, "DOLFINx", "two-rank solve"], "ok") == verdicts


def test_the_doctor_gives_the_cure():
    done = call("doctor", env=os.environ | {"CC": "false"})
    assert done.returncode == 1
    assert "FAILED   C compiler" in done.stdout
    assert "apt install gcc" in done.stdout
    assert "skipped  two-rank solve" in done.stdout


def test_a_kernel_is_compiled_again_when_one_that_it_calls_changes(tmp_path):
    head = "from fe_nlac.runtime.compiled import kernel\n"
    (tmp_path / "outer.py").write_text(
        f"{head}from inner import inner\nfrom constant import K\n"
        "@kernel\ndef outer(x):\n    return K * inner(x)\nprint(outer(1.0))"
    )
    for term, factor in (1, 1), (20, 1), (20, 300):
        (tmp_path / "inner.py").write_text(f"{head}@kernel\ndef inner(x):\n    return x + {term}")
        (tmp_path / "constant.py").write_text(f"K = {factor}")
        done = call("-c", "import outer", program="python", cwd=tmp_path)
        assert float(done.stdout) == factor * (1 + term)
    assert list(tmp_path.glob("__pycache__/outer*.nbc"))


def test_more_unknowns_than_petsc_can_number(monkeypatch):
    from petsc4py import PETSc

    monkeypatch.setenv("FE_NLAC_MEMORY_GB", "inf")
    side = int(2 ** (4 * PETSc.IntType().itemsize))
    with pytest.raises(fe_nlac.InputError, match="with-64-bit-indices"):
        fe_nlac.Simulation(lopsided(domain__cells=[side, side]))
