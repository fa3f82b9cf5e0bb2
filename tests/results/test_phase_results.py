"""The results of several phases: on any rank count, resumed, measured and drawn."""

import csv
import io
import shutil

import numpy as np
import pytest
import pyvista
from common import call, identity_defect, job, lopsided, need
from mixtures import CASES, FOAM, PAIR, last_rows, on
from rank_cases import PHASE_RANK_COUNTS

import fe_nlac
from fe_nlac.geometry.films import partition_by_phase
from fe_nlac.viz import opengl
from fe_nlac.viz.phases import colours_of


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """Each job also takes the relay three steps further."""
    home = tmp_path_factory.mktemp("phases")
    for ranks in 1, 3, 2:
        job("phases", home / str(ranks), ranks)
    return home


def assert_alike(one, other):
    assert one.times == other.times
    for name in "dt", "energy", "modified_energy", "multiplier", "phi_min":
        assert other.diagnostics[name] == pytest.approx(one.diagnostics[name], abs=1e-7)
    ends = one.snapshot("last"), other.snapshot("last")
    assert abs(ends[0]["phi"] - ends[1]["phi"]).max() < 1e-7
    assert (ends[0]["phase"] == ends[1]["phase"]).all()


@pytest.mark.parametrize("name", [*CASES, "settled"])
def test_the_rank_count_does_not_matter(home, name):
    alone, *shared = (
        fe_nlac.load(home / str(n) / name) for n in PHASE_RANK_COUNTS.get(name, "123")
    )
    for other in shared:
        assert_alike(alone, other)
        assert name == "settled" or identity_defect(other.diagnostics) < 1e-11


@pytest.mark.parametrize("ranks", [*map(str, PHASE_RANK_COUNTS["assembled"])])
def test_assembled_equals_direct(home, ranks):
    ours, plain = fe_nlac.load(home / ranks / "assembled"), fe_nlac.load(home / "1/direct")
    assert abs(ours.snapshot(0.012)["phi"] - plain.snapshot(0.012)["phi"]).max() < 1e-8
    for name in "volume", "energy", "modified_energy", "multiplier":
        assert ours.diagnostics[name][:4] == pytest.approx(plain.diagnostics[name], abs=1e-8)


@pytest.mark.filterwarnings("ignore::fe_nlac.CaseWarning")
@pytest.mark.parametrize("name", CASES)
def test_a_run_resumes_on_any_rank_count(home, name):
    resumed = fe_nlac.run(CASES[name], home / "relay" / name, resume=True, quiet=True)
    assert name == "direct" or resumed.info["resumed"]
    assert_alike(fe_nlac.load(home / "1" / name), resumed)


@pytest.mark.filterwarnings("ignore:At rest, phases.wax has left")
def test_settle_resumes_and_another_case_does_not(home, tmp_path):
    with pytest.raises(fe_nlac.StoppedError):
        fe_nlac.settle(PAIR, tmp_path, wall_time=1e-3, quiet=True)
    with pytest.raises(fe_nlac.InputError, match=r"tensions.oil.wax was 0.8, and is now 0.9"):
        fe_nlac.settle(PAIR.updated({"tensions.oil.wax": 0.9}), tmp_path, resume=True)
    with pytest.raises(fe_nlac.InputError, match="in order"):
        fe_nlac.settle(
            PAIR.updated({"phases": dict(reversed(PAIR.phases.items()))}), tmp_path, resume=True
        )
    assert_alike(
        fe_nlac.load(home / "1/settled"), fe_nlac.settle(PAIR, tmp_path, resume=True, quiet=True)
    )


@pytest.mark.parametrize("name", CASES)
def test_the_regions_fill_the_domain(home, name):
    result = fe_nlac.load(home / str(PHASE_RANK_COUNTS[name][-1]) / name)
    rows, snapshot = last_rows(result), result.snapshot("last")
    # The cells of these meshes are curved, and the regions' flat.
    slack = 0.01 if name in ("sphere", "holes") else 1e-9
    slack += 1e-4 / 18 * (name == "cut")  # One of 18 layers of cells keeps 10⁻⁴ of its solid part.
    slack += 1e-4 / 18 * (name == "map")  # Its cut cells have less solid than that layer.
    assert rows["volume"].sum() == pytest.approx(result.info["measure"], rel=slack)
    assert rows["neighbours"].sum() % 2 == 0
    assert (snapshot["phase"] == snapshot["phases"][:, 0]).all()
    assert (np.diff(snapshot["eta"]) <= 1e-6).all()


def test_films_meet_in_a_sharp_junction_inside_a_cell():
    """Three fields whose logarithms are linear, and equal at one point of a square."""
    points = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], float)
    fields = np.exp((points[:, :2] - [0.7, 0.4]) @ np.array([[0, 0], [1, 0], [0, 1]]).T - 2)
    order = np.argsort(-fields, axis=1)
    found = partition_by_phase(
        points, np.array([[0, 1, 2], [0, 2, 3]]), order, np.take_along_axis(fields, order, 1)
    )
    areas = np.bincount(found.phases, found.parts.sizes(False))
    lengths = np.bincount(found.sides.sum(axis=1) - 1, found.films.sizes(False))
    assert areas == pytest.approx([0.28, 0.165, 0.555], abs=1e-5)
    assert lengths == pytest.approx([0.4, 0.7, 0.3 * np.sqrt(2)], abs=1e-5)


def test_a_snapshots_size_does_not_follow_the_count(tmp_path):
    sizes = []
    for count in 4, 60:
        case = on({"size": [1.0, 1.0], "cells": [100, 100]}, 0.012, count, time__end=1e-6)
        folder = fe_nlac.run(case, tmp_path / str(count), quiet=True).folder
        sizes.append((folder / "snapshots/000001_0.vtu").stat().st_size)
    assert sizes[1] < 1.1 * sizes[0]
    assert set(pyvista.read(folder / "snapshots/000001.pvtu")["phase"]) == set(range(60))


@pytest.mark.filterwarnings("ignore:At t = .*, a drop has reached")
def test_names_stay_text(tmp_path):
    names = ['=1+1, "a"', "$\\bad{$ <b>.ü"]
    phases = dict(zip([names[0], "air", names[1]], PAIR.phases.values(), strict=True))
    case = PAIR.updated({"phases": phases, "tensions": {names[0]: {names[1]: 0.8}}, "boundary": {}})
    result = fe_nlac.run(case, tmp_path, quiet=True)
    assert result.info["phases"] == [*result.case.phases] == [*phases]
    rows = csv.DictReader(io.StringIO(call("drops", tmp_path).stdout))
    assert {row["phase"] for row in rows} == {f"'{names[0]}", "air", names[1]}
    figure = fe_nlac.plot_snapshots(result)
    figure.canvas.draw()
    assert len(figure.legends[0].get_texts()) == 3


@pytest.mark.parametrize(
    ("name", "where"),
    [
        ("pair", None),
        ("cubic", None),
        ("line", None),
        ("solid", "z"),
        ("solid", None),
        ("sphere", None),
    ],
)
def test_pictures_give_each_phase_its_colour(home, name, where):
    need(opengl.can_render(), "OpenGL")
    result = fe_nlac.load(home / str(PHASE_RANK_COUNTS[name][-1]) / name)
    figure = fe_nlac.plot_snapshots(result, times=result.times[-1:], slice_at=where)
    figure.canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())[..., :3].reshape(-1, 3) / 255
    # Shading keeps the ratios of a colour's parts.
    hues, colours = (
        x / np.linalg.norm(x, axis=1, keepdims=True).clip(0.1)
        for x in (pixels, colours_of(result.case))
    )
    shown = ((hues @ colours.T > 0.9998).mean(axis=0) > 0.004).sum()
    assert shown >= (len(colours) if name not in ("solid", "sphere") else 2)
    if name in ("pair", "cubic"):
        films = np.array(figure.axes[0].collections[0].get_segments())
        length = np.linalg.norm(np.diff(films, axis=1), axis=2).sum()
        assert length == pytest.approx(last_rows(result)["area"].sum() / 2)


def test_curves_movies_and_the_viewer_take_phases(home, tmp_path):
    need(opengl.can_render(), "OpenGL")
    assert fe_nlac.plot_curves(home / "1/pair").axes[3].lines[0].get_ydata().tolist() == [2, 2]
    assert fe_nlac.movie(home / "1/pair", tmp_path / "a.gif").stat().st_size > 5000
    for name in "foam", "solid":
        plotter = fe_nlac.view(home / "1" / name)
        assert len(np.unique(plotter.actors["field"].mapper.dataset["colour"], axis=0)) >= 4
        plotter.close()


def test_what_measures_one_field_refuses_by_name(home, tmp_path):
    plain = fe_nlac.run(lopsided(), tmp_path / "plain", quiet=True)
    for work, phrase in [
        (lambda: fe_nlac.compare(home / "1/pair", plain), "several phases"),
        (lambda: fe_nlac.converge(FOAM, "space", tmp_path), "--in space does not work"),
        (lambda: fe_nlac.Simulation(FOAM, energy=lambda phi: phi), "UFL does not work"),
    ]:
        with pytest.raises(fe_nlac.InputError, match=phrase):
            work()
    copy = shutil.copytree(home / "1/foam", tmp_path / "copy")
    (copy / "snapshots/000001.json").unlink()
    with pytest.raises(fe_nlac.InputError, match="missing or damaged"):
        fe_nlac.drops(copy)
