"""`settle` as a job: what it refuses, and how it fails, stops and goes on."""

import json

import pytest
from common import assert_refused, call, write_case
from equilibria_cases import CORNER, corner, last, settled
from mixtures import PAIR

import fe_nlac


@pytest.mark.parametrize(
    ("changes", "phrase"),
    [
        ({"model__source": 0.1}, "model.source does not work with settle"),
        ({"model__volume": "0.2 + t"}, "model.volume depends on t"),
        ({"model__pressure": "p", "definitions__p": "sin(t)"}, "model.pressure depends on t"),
        ({"boundary__ymin__contact_angle": "60 + t"}, "contact_angle depends on t"),
        ({"space__backend": "fd"}, 'settle does not work with space.backend = "fd"'),
        ({"solver__petsc": {"pc_type": "none such"}}, "refused by PETSc"),
        ({"model__volume": 5.0}, "the domain cannot hold"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, changes, phrase):
    with pytest.raises(fe_nlac.InputError, match=phrase):
        settled(corner(**changes), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_bad_options_write_nothing_with_phases(tmp_path):
    with pytest.raises(fe_nlac.InputError, match="refused by PETSc"):
        settled(PAIR.updated({"solver.petsc.pc_type": "none such"}), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_only_an_equilibrium_does_without_time(tmp_path):
    file = write_case(tmp_path / "case.toml", CORNER)
    assert_refused(call("run", file, cwd=tmp_path, ranks=2), "time is missing", "fe-nlac settle")
    assert "those of settle" in call("check", file).stdout
    with pytest.raises(fe_nlac.InputError, match="time is missing"):
        fe_nlac.Simulation(CORNER)
    with pytest.raises(fe_nlac.InputError, match="--in width"):
        fe_nlac.converge(CORNER, "space", tmp_path)


def test_not_converging_is_an_error_that_keeps_the_last_state(tmp_path):
    file, out = write_case(tmp_path / "case.toml", corner(solver__max_steps=2)), tmp_path / "out"
    done = call("settle", file, "--out", out, ranks=2)
    assert_refused(done, "No equilibrium was found", "solver.max_steps", "--resume", status=1)
    result = fe_nlac.load(out)
    assert (result.status, result.times, result.info["stable"]) == ("failed", [0, 2], None)
    resumed = settled(CORNER, out, resume=True)
    assert resumed.info["stable"]
    assert last(resumed)["energy"] == pytest.approx(last(settled(CORNER, tmp_path / "a"))["energy"])


def test_an_energy_with_no_minimum_is_an_error(tmp_path):
    model = {"gamma1": 0.1, "gamma2": 30.0, "potential": "-30 * phi^2", "constraint": "none"}
    with pytest.raises(fe_nlac.RunError, match="falls without end"):
        settled(corner(model=model, boundary={}), tmp_path)


def test_a_chain_of_stopped_jobs_ends_as_one_does(tmp_path):
    whole, out = settled(CORNER, tmp_path / "whole"), tmp_path / "chain"
    with pytest.raises(fe_nlac.StoppedError, match="at a residual of"):
        settled(CORNER, out, wall_time=1e-6)
    assert fe_nlac.load(out).status == "stopped"
    done = call("settle", out, "--resume", "--wall-time", "0.000001", ranks=3)
    assert (done.returncode, done.stderr.count("Resuming from step 1")) == (3, 1), done.stderr
    chain = settled(CORNER, out, resume=True)
    assert chain.times == whole.times
    assert chain.diagnostics["energy"] == pytest.approx(whole.diagnostics["energy"], rel=1e-7)
    assert len(chain.info["resumed"]) == 2


def test_a_finished_one_goes_on_only_for_a_lower_residual(tmp_path):
    rough = settled(corner(solver__residual=1e-2), tmp_path).info
    assert settled(corner(solver__residual=1e-2), tmp_path, resume=True).info == rough
    assert settled(CORNER, tmp_path, resume=True).info["residual"] <= 1e-6 < rough["residual"]
    with pytest.raises(fe_nlac.InputError, match="only `fe-nlac settle` resumes"):
        fe_nlac.run(corner(time={"end": 1, "step": 0.1}), tmp_path, resume=True)
    with pytest.raises(fe_nlac.InputError, match=r"model\.tension was"):
        settled(corner(model__tension=1.0), tmp_path, resume=True)


def test_the_result_is_an_ordinary_one(tmp_path):
    file = write_case(tmp_path / "drop.toml", corner(time={"end": 1, "step": 0.1}))
    done = call("settle", file, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "residual" in done.stderr
    out = tmp_path / "runs/drop"
    assert json.loads((out / "run.json").read_text())["stable"] is True
    assert fe_nlac.shape(out)["ymin.angle"][-1] == pytest.approx(65, abs=1)
    assert fe_nlac.plot_curves(out).axes[0].get_xlabel() == "step of settle"
    assert fe_nlac.plot_snapshots(out).axes[0].get_title() == "start"
    again = settled(corner(initial__result=out), tmp_path / "again")
    assert (again.info["steps"], fe_nlac.compare(out, again)["max"][-1] < 1e-9) == (1, True)
    run = fe_nlac.run(corner(initial__result=out, time={"end": 1, "step": 0.01}), tmp_path / "run")
    assert fe_nlac.compare(out, run)["max"][-1] < 1e-5
