"""A study holds its folder, resumes, and reads its files once."""

import shutil

import error_bars
import numpy as np
import pytest
from common import assert_refused, call, lopsided, write_case
from equilibria_cases import corner

import fe_nlac
from fe_nlac.studies import sweeps

SHORT = lopsided(space="fd", time={"end": 0.04, "step": 0.01})


def test_a_second_study_is_refused_while_the_first_runs(tmp_path):
    file, refusals = write_case(tmp_path / "a.toml", SHORT), []

    def intrude(line):
        if line.startswith("Run 2"):
            words = "converge", file, "--in", "space", "--out", tmp_path / "out", "--overwrite"
            refusals.append(call(*words))

    table = fe_nlac.converge(SHORT, "time", tmp_path / "out", levels=3, announce=intrude)
    assert_refused(refusals[0], "Another run is writing")
    assert table["l2_order"][-1] == pytest.approx(2, abs=0.1)


def test_a_level_that_a_single_run_replaces_is_noticed(tmp_path):
    def intrude(line):
        if line.startswith("Run 2"):
            other = SHORT.updated({"time.step": 0.02})
            fe_nlac.run(other, tmp_path / "level_0", overwrite=True, quiet=True)

    with pytest.raises(fe_nlac.RunError, match=r"has replaced .*level_0"):
        fe_nlac.converge(SHORT, "time", tmp_path, levels=2, announce=intrude)


def test_a_study_resumes_but_not_with_other_steps(tmp_path):
    def interrupt(line):
        if line.startswith("Run 3"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fe_nlac.converge(SHORT, "time", tmp_path / "a", levels=3, announce=interrupt)
    written = (tmp_path / "a/level_1/run.json").stat().st_mtime_ns
    with pytest.raises(fe_nlac.InputError, match=r"another time\.step"):
        fe_nlac.converge(SHORT.updated({"time.step": 0.02}), "time", tmp_path / "a", resume=True)
    resumed = fe_nlac.converge(SHORT, "time", tmp_path / "a", levels=3, resume=True)
    assert resumed["l2"] == pytest.approx(fe_nlac.converge(SHORT, "time", tmp_path, levels=3)["l2"])
    assert (tmp_path / "a/level_1/run.json").stat().st_mtime_ns == written


def test_a_file_that_changes_during_a_sweep_is_not_read_again(tmp_path, monkeypatch):
    np.save(file := tmp_path / "pores.npy", np.ones((30, 30), np.uint8))
    shutil.copy(file, tmp_path / "original.npy")
    case = corner(domain={"image": file, "pores": 1, "voxel": 0.03}, model__width=0.04)

    def change(line):
        if line.startswith("Value 2"):
            np.save(file, np.ones((30, 40), np.uint8))

    monkeypatch.setattr(sweeps, "print_once", change)
    table = fe_nlac.sweep(case, "model.volume", [0.2, 0.22], tmp_path / "out")
    assert table["saturation"] == pytest.approx(np.array([0.2, 0.22]) / 0.81)
    with pytest.raises(fe_nlac.InputError, match="is not what the run began with"):
        fe_nlac.sweep(case, "model.volume", [0.2, 0.22, 0.24], tmp_path / "out", resume=True)
    shutil.copy(tmp_path / "original.npy", file)
    longer = fe_nlac.sweep(case, "model.volume", [0.2, 0.22, 0.24], tmp_path / "out", resume=True)
    assert longer["saturation"][-1] == pytest.approx(0.24 / 0.81)


def test_the_bars_and_the_torque_do_not_depend_on_the_origin(tmp_path):
    heavy, bars = {"model.gravity": [0, -1], "model.density": 0.5}, []
    for origin in 0.0, 1000.0:
        case = error_bars.cap(120, 0.1, origin).case.updated(heavy)
        table = fe_nlac.converge(case, "width", tmp_path / str(origin), levels=2)
        names = "ymax", "xmax", "area", "pressure", "ymin.force_x"
        x, y, z = (table[f"ymin.{name}"][0] for name in ("force_x", "force_y", "torque_z"))
        bars.append([z - origin * (y - x)] + [table[f"{name}_error"][-1] for name in names])
    assert bars[1] == pytest.approx(bars[0], rel=1e-3)
    assert list(table.columns)[-9:-6] == [f"ymin.torque_{axis}" for axis in "xyz"]
    assert list(table.columns)[-12] == "drops"


@pytest.mark.filterwarnings("ignore::fe_nlac.CaseWarning")
def test_the_table_itself_says_that_a_drop_has_left(tmp_path):
    table = fe_nlac.converge(error_bars.cap(170, 0.1).case, "width", tmp_path, levels=2)
    assert "have left boundary.ymin" in table.notes[-1]
