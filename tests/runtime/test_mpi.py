"""Real `mpirun` jobs: ghost cells, and errors that end every rank."""

import pytest
from common import (
    FEATURES,
    QUADRATURES,
    assert_refused,
    call,
    job,
    lopsided,
    simulate,
    write_case,
)

import fe_nlac


def test_a_users_mesh_with_ghost_cells(tmp_path):
    energies = [
        simulate(lopsided("eq", "lagrange", q, **FEATURES["angles"]))[1]["energy"][-1]
        for q in QUADRATURES
    ]
    assert [*map(float, job("own_mesh", tmp_path, 2).split())] == pytest.approx(energies, rel=1e-9)


def test_an_observer_that_fails_on_one_rank_ends_all(tmp_path):
    assert job("observer_fails", tmp_path, 2).count("only here") == 2
    result = fe_nlac.load(tmp_path)
    assert result.status == "failed"
    assert result.diagnostics["step"][-1] == 3


@pytest.mark.parametrize(
    ("setting", "phrase"),
    [
        ("initial.expression=1 / hypot(x, y - 0.9)", "initial.expression is not finite"),
        ("solver.petsc.pc_type=ilu", "solver.petsc"),
        ("solver.petsc.ksp_view=:absent/view.txt", "solver.petsc"),
    ],
)
def test_bad_input_is_reported_once(tmp_path, setting, phrase):
    case = write_case(tmp_path / "case.toml")
    assert_refused(call("run", case, "--set", setting, ranks=2, cwd=tmp_path), phrase)
    assert not (tmp_path / "runs").exists()


def test_a_failed_solve_keeps_what_was_written(tmp_path):
    case = write_case(tmp_path / "case.toml", lopsided(solver__petsc={"ksp_max_it": 1}))
    assert_refused(call("run", case, ranks=2, cwd=tmp_path), "did not converge", status=1)
    result = fe_nlac.load(tmp_path / "runs/case")
    assert (result.status, result.times) == ("failed", [0])
    assert "did not converge" in result.info["reason"]


def test_messages_appear_once(tmp_path):
    case = write_case(tmp_path / "case.toml", lopsided(domain__cells=[6, 4]))
    done = call("run", case, ranks=2, cwd=tmp_path)
    assert done.returncode == 0
    assert [done.stderr.count(word) for word in ("cells per width", "100%", "Finished")] == [1] * 3
    assert_refused(call("run", case, ranks=2, cwd=tmp_path), "--overwrite")
