"""What a checkpoint holds, its released format, and what harm it survives or names."""

import json
import resource
import shutil

import numpy as np
import pytest
from common import (
    EVERYTHING,
    FIXTURES,
    ROOT,
    SPACES,
    in_pairs,
    lopsided,
    on_mesh,
)
from rank_cases import RINGS, ring
from resuming import CASE, assert_equal, contents, run, stopped
from scipy.spatial import KDTree

import fe_nlac
from fe_nlac.running.time_driver import TimeDriver


@in_pairs(
    method=["eq", "sav"],
    constraint=["none", "penalty", "lagrange"],
    space=SPACES,
    tolerance=[None, 1e-3],
)
def test_the_checkpoint_holds_the_whole_state(tmp_path, method, constraint, space, tolerance):
    changes = {"time__tolerance": tolerance, "output__times": [0.05], **EVERYTHING}
    case = lopsided(method, constraint, space, **changes)
    for step in 0, 1, 7:
        stopped(case, tmp_path / "a", step, resume=True)
    assert_equal(run(case, tmp_path / "a", resume=True), run(case, tmp_path / "b"), tolerance=0)


@pytest.mark.filterwarnings("ignore::fe_nlac.errors.CaseWarning")
@pytest.mark.parametrize("name", [name for name in RINGS if RINGS[name] > 1 and name[-1] == "1"])
@pytest.mark.parametrize("rule", ["nodal", "gauss"])
def test_no_two_values_share_a_place(name, rule):
    walls = {"domain.periodic": list("xz"[: RINGS[name] - 1]), "boundary.all.contact_angle": 50}
    with TimeDriver.start(ring(name).updated(walls | {"space.quadrature": rule})) as loop:
        for site in "nodes", "bulk", "walls":
            places = loop.space.dof_coordinates(site)
            assert not KDTree(places).query_pairs(1e-5)


def test_without_a_checkpoint_only_the_same_case_starts_again(folder, tmp_path):
    shutil.rmtree(folder / "checkpoint")
    with pytest.raises(fe_nlac.InputError, match=r"model\.eta"):
        run(CASE.updated({"model.eta": 3}), folder, resume=True)
    assert_equal(run(CASE, folder, resume=True), run(CASE, tmp_path / "new", resume=True), 0)


@pytest.mark.parametrize("name", ["checkpoint/state.json", "checkpoint/*.npz"])
@pytest.mark.parametrize("harm", ["emptied", "cut", "changed"])
def test_a_damaged_checkpoint_is_refused(folder, name, harm):
    (path,) = folder.glob(name)
    data = bytearray(path.read_bytes())
    data[data.find(b"0.03") + 3 if path.suffix == ".json" else len(data) // 2] ^= harm == "changed"
    path.write_bytes({"emptied": b"", "cut": data[:-40], "changed": data}[harm])
    before = contents(folder)
    with pytest.raises(fe_nlac.InputError, match=r"checkpoint is damaged.*initial\.result"):
        run(CASE, folder, resume=True)
    assert contents(folder) == before


@pytest.mark.parametrize("name", ["checkpoint/*.npz", "diagnostics.csv", "snapshots.pvd"])
def test_a_folder_that_lacks_a_file_is_refused(folder, name):
    next(folder.glob(name)).unlink()
    with pytest.raises(fe_nlac.InputError, match="damaged"):
        run(CASE, folder, resume=True)


@pytest.mark.parametrize("name", ["checkpoint/state.json", "run.json"])
def test_a_newer_format_is_refused_by_name(folder, name):
    content = json.loads((folder / name).read_text())
    (folder / name).write_text(json.dumps(content | {"format_version": 7}))
    with pytest.raises(fe_nlac.InputError, match=r"format version 7.*Upgrade"):
        run(CASE, folder, resume=True)


@pytest.mark.parametrize("name", sorted(path.name for path in FIXTURES.glob("checkpoint1_*")))
def test_a_checkpoint_of_format_version_1_resumes(tmp_path, name):
    """Stopped at step 6 by version 0.1.0, `fem` on two ranks. Never write them again."""
    old = fe_nlac.load(shutil.copytree(FIXTURES / name, tmp_path / "old"))
    assert (old.status, old.diagnostics["step"][-1]) == ("stopped", 6)
    assert old.snapshot(old.times[-1])["phi"].max() == old.diagnostics["phi_max"][-1]
    resumed, unbroken = run(old.case, old.folder, resume=True), run(old.case, tmp_path / "new")
    assert (resumed.times, resumed.info["resumed"][0]["step"]) == (unbroken.times, 6)
    assert resumed.info["resumed"][0]["versions_before"]["fe-nlac"] == "0.1.0"
    gaps = fe_nlac.compare(resumed, unbroken)
    if old.case.time.tolerance:  # Its first steps were other ones. The tolerance is a mean's.
        assert gaps["l2"].max() ** 2 < old.case.time.tolerance**2 * np.prod(old.case.domain.size)
    else:
        assert gaps["max"].max() < 1e-7


@pytest.mark.parametrize("name", ["format1_fem", "format1_fd"])
def test_a_finished_run_without_a_checkpoint_is_left_alone(tmp_path, name):
    old = fe_nlac.load(shutil.copytree(FIXTURES / name, tmp_path / "old"))
    before = contents(old.folder)
    assert run(old.case, old.folder, resume=True).status == "finished"
    with pytest.raises(fe_nlac.InputError, match=r"no checkpoint.*initial\.result"):
        run(old.case.updated({"time.end": 1}), old.folder, resume=True)
    assert contents(old.folder) == before


@pytest.mark.parametrize("limit", [1500, 9000])
def test_a_full_disk_leaves_the_last_checkpoint_whole(folder, tmp_path, limit):
    """The first limit on a file's size stops the rows, and the second the checkpoint."""
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)

    def fill(simulation):
        if simulation.diagnostics.step == 6:
            resource.setrlimit(resource.RLIMIT_FSIZE, (limit, usual[1]))

    try:
        with pytest.raises(fe_nlac.RunError, match=r"cannot be written.*disk's space"):
            run(CASE, folder, resume=True, observers=[fill])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert not list(folder.rglob("*.part"))
    assert_equal(run(CASE, folder, resume=True), run(CASE, tmp_path / "b"), tolerance=0)


def test_overwriting_removes_the_checkpoint_and_no_file_of_the_user(tmp_path):
    stopped(on_mesh(ROOT / "meshes/disk.msh", model__gamma1=0.04), tmp_path, 3)
    mine = [tmp_path / "checkpoint/mine.npz", tmp_path / "inputs/domain.mesh/disk.geo"]
    for path in mine:
        path.write_text("keep")
    assert run(CASE, tmp_path, overwrite=True).info["resumed"] == []
    assert list(mine[1].parent.iterdir()) == [mine[1]]
    assert sorted(path.name for path in mine[0].parent.iterdir()) == [
        "000001_0.npz",
        "mine.npz",
        "state.json",
    ]
