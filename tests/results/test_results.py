"""The result folder: what it holds, who can read it, and what it survives."""

import json
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import pyvista
from common import FIXTURES, LOPSIDED, call, command, lopsided, simulate, write_case

import fe_nlac
from fe_nlac import version

CASE = lopsided(output__times=[0.033, 0.15])


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return fe_nlac.run(CASE, tmp_path_factory.mktemp("finished"), quiet=True)


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished.folder, tmp_path / "moved é & more")


def test_the_record(finished):
    record = json.loads((finished.folder / "run.json").read_text())
    assert (record["format_version"], record["status"], record["ranks"]) == (1, "finished", 1)
    assert record["versions"]["dolfinx"].startswith("0.11")
    build = record["versions"]["fe-nlac"], record["versions"]["commit"]
    assert build == (fe_nlac.__version__, version.commit())
    assert record["timings"]["total"] > record["timings"]["steps"] > 0


def test_diagnostics_keep_every_digit(finished):
    header = (finished.folder / "diagnostics.csv").read_text().splitlines()[0]
    assert header == (
        "step,time,dt,volume,energy,modified_energy,dissipation,multiplier,phi_min,phi_max,iterations"
    )
    history = simulate(CASE)[1]
    for name in header.split(","):
        assert np.array_equal(finished.diagnostics[name], history[name])


@pytest.mark.parametrize(
    ("cell", "dimension"),
    [("interval", 1), ("triangle", 2), ("quadrilateral", 2), ("tetrahedron", 3), ("hexahedron", 3)],
)
@pytest.mark.parametrize("degree", [2, 3, 4])
def test_vtk_reads_the_polynomials_of_any_degree(tmp_path, cell, dimension, degree):
    box = {"size": [1.0] * dimension, "cells": [1] * dimension, "cell": cell}
    start = {"initial__expression": f"((x + 2 * y - z) / 3)^{degree}", "model__gamma1": 9}
    case = lopsided(space=None, domain=box, space__degree=degree, time__end=1e-3, **start)
    folder = fe_nlac.run(case, tmp_path, quiet=True).folder
    grid = pyvista.read(folder / "snapshots/000000.pvtu")
    for index in range(grid.n_cells):
        element = grid.GetCell(index)
        weights = np.empty(element.GetNumberOfPoints())
        element.InterpolateFunctions((0.21, 0.17, 0.33), weights)
        nodes = grid.cell_connectivity.reshape(grid.n_cells, -1)[index]
        expected = (weights @ grid.points[nodes] @ (1, 2, -1) / 3) ** degree
        assert weights @ grid["phi"][nodes] == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_a_snapshot_is_the_field_on_the_mesh(tmp_path, cell):
    case = lopsided(
        domain__cell=cell, domain__origin=[-1, 2], initial__expression="(x + 3 * y) / 9"
    )
    result = fe_nlac.run(case, tmp_path, quiet=True)
    start = result.snapshot(0)
    assert np.array_equal(start["phi"], (start.points[:, 0] + 3 * start.points[:, 1]) / 9)
    assert start.n_points == 19 * 15
    integrals = start.integrate_data()
    assert integrals["Area"] == pytest.approx(1.17)
    assert integrals["phi"] == pytest.approx(result.diagnostics["volume"][0])
    assert sorted(result.snapshot(0.2)["phi"]) == sorted(simulate(case)[0].x.array)


def test_vtk_opens_the_series_by_itself(finished):
    reader = pyvista.get_reader(finished.folder / "snapshots.pvd")
    assert reader.time_values == finished.times == [0, 0.033, 0.15, 0.2]
    reader.set_active_time_value(0.15)
    assert sorted(reader.read()[0]["phi"]) == sorted(finished.snapshot(0.15)["phi"])


def test_the_written_case_runs_again_to_the_same_numbers(finished, tmp_path):
    again = fe_nlac.run(fe_nlac.read_case(finished.folder / "case.toml"), tmp_path, quiet=True)
    assert again.case == finished.case
    assert again.case.scheme.c0 == pytest.approx(292.5)
    assert np.array_equal(again.snapshot(0.2)["phi"], finished.snapshot(0.2)["phi"])


def test_load_needs_neither_dolfinx_nor_mpi(folder):
    script = (
        "import sys; sys.modules.update(dolfinx=None, mpi4py=None, petsc4py=None); import fe_nlac;"
        "r = fe_nlac.load(sys.argv[1]); print(r.snapshot(0.15).n_points, r.case.time.end)"
    )
    assert call("-c", script, folder, program="python").stdout.split() == ["285", "0.2"]


def test_a_result_is_not_overwritten_unasked(folder):
    before = (folder / "run.json").read_bytes()
    with pytest.raises(fe_nlac.InputError, match="--overwrite"):
        fe_nlac.run(LOPSIDED, folder)
    with pytest.raises(fe_nlac.InputError, match="not finite"):
        fe_nlac.run(lopsided(initial__expression="1 / x"), folder, overwrite=True)
    assert (folder / "run.json").read_bytes() == before
    assert fe_nlac.load(folder).snapshot(0.15).n_points == 285


def test_overwriting_removes_only_the_runs_files(folder):
    mine = [folder / "notes.txt", folder / "snapshots/mine.vtu"]
    for path in mine:
        path.write_text("keep")
    assert fe_nlac.run(LOPSIDED, folder, overwrite=True, quiet=True).times == [0, 0.2]
    assert [path.read_text() for path in mine] == ["keep", "keep"]
    assert not list(folder.glob("snapshots/000002*"))


def test_a_users_own_files_are_never_replaced(tmp_path):
    case = write_case(tmp_path / "case.toml")
    with pytest.raises(fe_nlac.InputError, match=r"its own case\.toml"):
        fe_nlac.run(LOPSIDED, tmp_path, overwrite=True)
    with pytest.raises(fe_nlac.InputError, match="cannot serve as the result folder"):
        fe_nlac.run(LOPSIDED, case)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_fails_the_run_and_keeps_earlier_snapshots(tmp_path):
    def fill_disk(simulation):
        if simulation.time == 0.033:
            (tmp_path / "snapshots/000002_0.vtu.part").symlink_to("/dev/full")

    with pytest.raises(fe_nlac.RunError, match="No space left"):
        fe_nlac.run(CASE, tmp_path, quiet=True, observers=[fill_disk])
    result = fe_nlac.load(tmp_path)
    assert (result.status, result.times) == ("failed", [0, 0.033])


@pytest.mark.parametrize(
    ("number", "ranks", "status"),
    [
        (signal.SIGKILL, None, "running"),
        (signal.SIGINT, None, "stopped"),
        (signal.SIGTERM, 2, "stopped"),
    ],
)
def test_a_run_ended_while_writing_stays_readable(tmp_path, number, ranks, status):
    case = write_case(tmp_path / "a.toml", lopsided(time__end=1000, output__every=0.02))
    out = tmp_path / "out"
    words = command("run", case, "--out", out, ranks=ranks)
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not (out / "snapshots/000020.pvtu").exists():
            time.sleep(0.01)
        process.send_signal(number)
        assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode not in (0, 2)
    result = fe_nlac.load(out)
    assert result.status == status
    assert len(result.times) >= 20
    for row, moment in enumerate(result.times):
        assert result.snapshot(moment)["phi"].max() == result.diagnostics["phi_max"][row]


def test_a_run_under_nohup_outlives_its_terminal_and_keeps_its_folder(tmp_path):
    case, out = write_case(tmp_path / "a.toml", lopsided(time__end=1e5)), tmp_path / "out"
    words = ["nohup", *command("run", case, "--out", out)]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen(words, **pipes) as process:
        try:
            assert b"t = 0" in process.stderr.readline()
            process.stderr.close()
            process.send_signal(signal.SIGHUP)
            with pytest.raises(fe_nlac.InputError, match="Another run is writing"):
                fe_nlac.run(LOPSIDED, out, overwrite=True)
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(3)
        finally:
            process.terminate()
    result = fe_nlac.load(out)
    assert result.info["reason"].startswith("Stopped by SIGTERM")
    assert result.times == [0, result.diagnostics["time"][-1]]


def test_a_row_cut_short_is_left_out(folder, finished):
    with (folder / "diagnostics.csv").open("a") as file:
        file.write("12,0.22,0.0")
    assert np.array_equal(fe_nlac.load(folder).diagnostics["time"], finished.diagnostics["time"])


@pytest.mark.parametrize("kept", [0, 0.3, 0.9])
def test_a_damaged_snapshot_is_refused(folder, kept, capfd):
    path = folder / "snapshots/000001_0.vtu"
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(fe_nlac.InputError, match="damaged"):
        fe_nlac.load(folder).snapshot(0.033)
    assert capfd.readouterr().err == ""


def test_what_is_not_there_is_answered_with_what_is(folder):
    with pytest.raises(fe_nlac.InputError, match=r"Its times: 0, 0\.033, 0\.15, 0\.2\."):
        fe_nlac.load(folder).snapshot(0.1)
    with pytest.raises(fe_nlac.InputError, match=r"Results nearby: .*moved"):
        fe_nlac.load(folder.parent / "typo")


def test_a_folder_of_format_version_1_opens():
    """Written on two ranks by version 0.1.0. It is never to be written again."""
    result = fe_nlac.load(FIXTURES / "format1_fem")
    assert (result.status, result.times) == ("finished", [0, 0.05, 0.1])
    assert result.case.domain.cells == (6, 4)
    start = result.snapshot(0)
    assert start.n_points == 35
    assert np.array_equal(start["phi"], (start.points[:, 0] + start.points[:, 1] ** 2) / 3)
    for moment in result.times:
        volume = result.diagnostics["volume"][result.diagnostics["time"] == moment]
        assert result.snapshot(moment).integrate_data()["phi"] == pytest.approx(volume)


def test_a_grid_of_format_version_1_opens():
    """Written by version 0.1.0. It is never to be written again."""
    result = fe_nlac.load(FIXTURES / "format1_fd")
    assert (result.status, result.times) == ("finished", [0, 0.05, 0.1])
    x, y, _ = result.snapshot(0).cell_centers().points.T
    assert result.snapshot(0).cell_data["phi"] == pytest.approx((x + y**2) / 3, abs=1e-15)
    volume = result.snapshot(0.1).integrate_data()["phi"]
    assert volume == pytest.approx(result.diagnostics["volume"][-1])


def test_a_newer_format_is_refused_by_name(folder):
    record = json.loads((folder / "run.json").read_text())
    (folder / "run.json").write_text(json.dumps(record | {"format_version": 99}))
    with pytest.raises(fe_nlac.InputError, match="format version 99"):
        fe_nlac.load(folder)
