"""Folders that the release 87a9880 wrote on two ranks open, and resume. Never write them again."""

import shutil

import pytest
from common import FIXTURES, identity_defect

import fe_nlac

pytestmark = pytest.mark.filterwarnings("ignore:This run was begun by a version whose walls")


def copy_of(name, tmp_path):
    return shutil.copytree(FIXTURES / f"87a9880_{name}", tmp_path / "old")


@pytest.mark.parametrize("name", ["phases", "cells", "drops"])
@pytest.mark.filterwarnings("ignore:.*not a finished run")
def test_a_stopped_run_resumes_as_the_unbroken_one(tmp_path, name):
    old = fe_nlac.load(copy_of(name, tmp_path))
    assert (old.status, old.diagnostics["step"][-1]) == ("stopped", 6)
    assert fe_nlac.shape(old)["drops"][-1] == (2 if name == "drops" else 1)
    resumed = fe_nlac.run(old.case, old.folder, resume=True, quiet=True)
    unbroken = fe_nlac.run(old.case, tmp_path / "new", quiet=True)
    assert resumed.diagnostics["time"] == pytest.approx(unbroken.diagnostics["time"], rel=1e-12)
    assert identity_defect(resumed.diagnostics) < 1e-10
    ours, theirs = (fe_nlac.drops(result, times=["last"]) for result in (resumed, unbroken))
    for column in "volume", "area", "pressure":
        assert ours[column] == pytest.approx(theirs[column], rel=1e-6)


@pytest.mark.parametrize("name", ["equilibrium", "foam"])
def test_a_stopped_minimisation_reaches_the_same_equilibrium(tmp_path, name):
    old = fe_nlac.load(copy_of(name, tmp_path))
    assert (old.status, old.diagnostics["step"][-1]) == ("stopped", 1)
    resumed = fe_nlac.settle(old.case, old.folder, resume=True, quiet=True)
    unbroken = fe_nlac.settle(old.case, tmp_path / "new", quiet=True)
    assert (resumed.info["stable"], resumed.info["resumed"][0]["step"]) == (True, 1)
    assert resumed.diagnostics["energy"][-1] == pytest.approx(
        unbroken.diagnostics["energy"][-1], rel=1e-9
    )


def test_a_sweep_is_drawn_and_goes_on_with_more_values(tmp_path):
    folder, values = copy_of("sweep", tmp_path), [0.1, 0.12, 0.14]
    assert fe_nlac.plot_curves(folder).axes[0].get_xlabel() == "model.volume"
    case = fe_nlac.load(folder / "value_000").case
    resumed = fe_nlac.sweep(case, "model.volume", values, folder, resume=True, quiet=True)
    unbroken = fe_nlac.sweep(case, "model.volume", values, tmp_path / "new", quiet=True)
    assert resumed["pressure"] == pytest.approx(unbroken["pressure"], rel=1e-5)
    assert fe_nlac.load(folder / "value_001").info["resumed"] == []
    assert fe_nlac.load(folder / "value_002").info["started_from"] == "value_001"
