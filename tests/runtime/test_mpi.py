"""Real `mpirun` jobs: the same numbers on any rank count, and errors that end every rank."""

import pytest
from common import (
    FEATURES,
    QUADRATURES,
    assert_refused,
    call,
    identity_defect,
    job,
    lopsided,
    simulate,
    write_case,
)
from rank_cases import ASSEMBLED, CASES

import fe_nlac


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    made = {ranks: tmp_path_factory.mktemp(f"ranks{ranks}") for ranks in (1, 2, 3)}
    for ranks, folder in made.items():
        job("run_all", folder, ranks)
    return made


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("ranks", [2, 3])
def test_the_rank_count_does_not_matter(folders, name, ranks):
    alone, shared = (fe_nlac.load(folders[count] / name) for count in (1, ranks))
    assert shared.info["ranks"] == ranks
    one, many = alone.snapshot(0.2), shared.snapshot(0.2)
    # A node between corners is placed by any of its cells, and they differ by round-off.
    # A start that is brought to a volume also has the round-off of sums over the ranks.
    slack = 0 if one.GetCell(0).IsLinear() and not alone.case.model.volume else 1e-14
    assert abs(shared.snapshot(0)["phi"] - alone.snapshot(0)["phi"]).max() <= slack
    assert abs(one.points - many.points).max() <= slack
    assert abs(one.cell_centers().points - many.cell_centers().points).max() <= slack
    assert abs(one["phi"] - many["phi"]).max() < 1e-7
    assert shared.diagnostics["dt"] == pytest.approx(alone.diagnostics["dt"], rel=1e-12)
    for column in "volume", "energy", "multiplier", "phi_min", "phi_max":
        assert shared.diagnostics[column] == pytest.approx(alone.diagnostics[column], abs=1e-7)
    assert identity_defect(shared.diagnostics) < 1e-10


@pytest.mark.parametrize("name", ["each-drop", "each-drop-in-a-scan"])
def test_all_rank_counts_find_the_same_drops(folders, name):
    alone, *shared = (fe_nlac.drops(folder / name, times=[0.2]) for folder in folders.values())
    assert len(alone["drop"]) > 2
    for table in shared:
        for column in "held", "pressure":
            assert table[column] == pytest.approx(alone[column], rel=1e-6, nan_ok=True)


@pytest.mark.filterwarnings("ignore::fe_nlac.CaseWarning")
@pytest.mark.parametrize("name", ASSEMBLED)
def test_assembled_equals_direct_on_any_rank_count(folders, tmp_path, name):
    plain = fe_nlac.run(CASES[name].updated({"solver.kind": "direct"}), tmp_path, quiet=True)
    for folder in folders.values():
        result = fe_nlac.load(folder / name)
        assert abs(result.snapshot(0.2)["phi"] - plain.snapshot(0.2)["phi"]).max() < 1e-8
        for column in "energy", "multiplier":
            assert result.diagnostics[column] == pytest.approx(
                plain.diagnostics[column], 1e-8, 1e-8
            )
        assert result.diagnostics["volume"] == pytest.approx(plain.diagnostics["volume"], rel=1e-10)


def test_each_rank_with_cells_writes_its_own_piece(folders):
    assert len(list(folders[3].glob("multigrid/snapshots/000001_*.vtu"))) == 3
    assert len(list(folders[3].glob("one-cell-sav-nodal-iterative/snapshots/000001_*.vtu"))) == 1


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
