"""Cells from the labels of an image, and a list of their volumes."""

import numpy as np
import pores
import pytest
from boundaries import case_of
from common import ROOT, assert_refused, call, write_case
from mixtures import FOAM, last_rows

import fe_nlac

SHARED = ROOT.parent / "shared"
with_shared = pytest.mark.skipif(not SHARED.exists(), reason="the shared files are absent")
BRIEFLY = {"time": {"end": 0.01, "step": 0.01}}


def blocks():
    """By x and y. The label 300 has two pieces."""
    labels = np.full((48, 30), 7)
    labels[12:30, :14], labels[12:30, 14:], labels[30:] = 41, 5, 300
    labels[:12, :9] = 300
    return labels


def start(labels, folder, changes=()):
    case = case_of(labels, folder, BRIEFLY | dict(changes))
    result = fe_nlac.run(case, folder / "run", quiet=True)
    table = fe_nlac.shape(result, times=[0])
    return result, dict(zip(table["phase"].tolist(), table["volume"], strict=True))


def counts(labels, scale=1.0):
    return {label: scale * (labels == label).sum() for label in np.unique(labels).tolist()}


@pytest.mark.parametrize(
    ("changes", "scale"),
    [
        ({}, 1),
        ({"model.constraint": "lagrange"}, 1),
        ({"model.width": 0.5, "domain.spacing": 0.5}, 1),
        ({"domain": {"voxel": [2, 3], "origin": [-9, 4]}}, 6),
        ({"domain": {"size": [4.8, 3], "spacing": 0.2}, "time.step": 1e-3}, 0.01),
    ],
    ids=str,
)
def test_each_label_is_a_cell_with_its_name_and_its_volume(tmp_path, changes, scale):
    result, volumes = start(blocks(), tmp_path, changes)
    assert volumes == pytest.approx(counts(blocks(), scale), rel=0.02)
    assert result.info["phases"] == ["5", "7", "41", "300"]
    assert sorted(fe_nlac.drops(result, times=[0])["phase"]) == [5, 7, 41, 300, 300]


def test_a_crop_has_only_its_own_cells(tmp_path):
    volumes = start(blocks(), tmp_path, {"domain.crop": [[14, 48], [2, 30]]})[1]
    assert volumes == pytest.approx(counts(blocks()[14:, 2:]), rel=0.02)


def test_a_stack_has_its_cells_too(tmp_path):
    labels = np.repeat(blocks()[::2, ::2, None], 8, axis=2)
    labels[18:, :, 4:] = 0
    assert start(labels, tmp_path)[1] == pytest.approx(counts(labels), rel=0.03)


@pytest.mark.parametrize("constraint", ["none", "lagrange"])
def test_unindexed_pixels_and_tiny_cells_go_to_their_neighbours(tmp_path, constraint):
    labels = blocks()
    labels[36:42, 10:16], labels[16:20, 3:7], labels[20, 22], labels[5, 20] = -2, 0, 900, 901
    changes = {"initial.ignore": 0, "model.constraint": constraint}
    with pytest.warns(fe_nlac.CaseWarning, match=r"Unindexed.*2\.50%.*2 cell.*900, 901") as said:
        result, volumes = start(labels, tmp_path, changes)
    assert len(said) == 1
    assert volumes == pytest.approx(counts(blocks()) | {900: 0, 901: 0}, rel=0.02)
    longer = case_of(labels, tmp_path, changes | {"time": {"end": 0.02, "step": 0.01}})
    (tmp_path / "map.npy").unlink()
    assert fe_nlac.run(longer, result.folder, resume=True, quiet=True).info["steps"] == 2


@pytest.mark.parametrize("void", [{"solids.void.label": 0}, {"domain.pores": [5, 7, 41, 300]}])
def test_a_void_is_no_cell_and_keeps_its_size(tmp_path, void):
    labels = np.where(np.hypot(*(pores.centres(48, 30).T - [30, 14]).T) < 4.5, 0, blocks())
    changes = {"domain.image": tmp_path / "map.npy", "time": {"end": 20, "tolerance": 1e-2}}
    result, volumes = start(labels, tmp_path, changes | void)
    assert list(volumes) == [5, 7, 41, 300]
    assert last_rows(result)["volume"].sum() == pytest.approx((labels > 0).sum(), rel=2e-3)


def test_a_sweep_and_a_new_start_keep_the_labels(tmp_path):
    case = case_of(blocks()[12:], tmp_path, {"model.constraint": "lagrange"})
    table = fe_nlac.sweep(case, "model.tension", [1, 2], tmp_path / "s", quiet=True)
    assert table["phase"].tolist() == ["5", "41", "300"] * 2
    assert table["pressure"][3:] == pytest.approx(2 * table["pressure"][:3], rel=1e-3)
    again = case.updated({"initial.result": tmp_path / "s/value_000"} | BRIEFLY)
    found = fe_nlac.shape(fe_nlac.run(again, tmp_path / "run", quiet=True), times=[0])
    assert found["area"] == pytest.approx(table["area"][:3], rel=0.01)


@pytest.mark.parametrize("cells", [6, FOAM.initial.cells], ids=["count", "seeds"])
def test_a_list_of_volumes_gives_a_polydisperse_foam(tmp_path, cells):
    volumes = 1.17 * np.array([1, 2, 3, 4, 5, 5]) / 20
    case = FOAM.updated({"initial.cells": cells, "model.volume": volumes, "time": None})
    case = case.updated({"domain.spacing": 0.025, "model.width": None})
    rows = last_rows(fe_nlac.settle(case, tmp_path, quiet=True))
    assert rows["held"] == pytest.approx(volumes, rel=1e-10)
    assert rows["volume"] == pytest.approx(volumes, rel=0.02)
    assert rows["pressure"].argmax() == 0


def test_the_plot_has_the_distributions(tmp_path):
    result = start(blocks(), tmp_path)[0]
    *_, radius, sizes, sides = fe_nlac.plot_curves(result).axes
    assert (radius.get_ylabel(), sizes.get_xlabel()) == ("mean radius", "radius over the mean")
    assert sides.patches[0].get_data().values.tolist() == [0, 0, 0.4, 0.4, 0.2]
    assert sizes.patches[0].get_data().values.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("setting", "phrase"),
    [
        ("model.volume=[500, 500]", "has 2 entries, and there are 4 cells"),
        ("model.volume=[300, 300, 300, 300]", "does not fill the domain's 1440"),
        ("model.volume=[1, -1]", "a list of numbers above 0"),
        ("tensions.5.6=1", "tensions.5.6 names no phase. The phases are: 5, 7, 41, 300"),
        ("initial.ignore=[5, 7, 41]", "under two cells"),
        ("initial.ignore=6", "no pixel with the value 6"),
        ("initial.label=5", "give initial.ignore"),
        ("domain.voxel=[1, 2, 3]", "one for each axis"),
        ("domain.spacing=24", "too small for the mesh"),
    ],
)
def test_what_is_refused(tmp_path, setting, phrase):
    path = write_case(tmp_path / "a.toml", case_of(blocks(), tmp_path, BRIEFLY))
    assert_refused(call("run", path, "--set", setting, cwd=tmp_path), phrase)


@with_shared
@pytest.mark.filterwarnings("ignore::fe_nlac.CaseWarning")
@pytest.mark.parametrize(
    ("name", "array", "count"),
    [
        ("defdap_ebsd_grains.npz", None, 109),
        ("damask_20_grains.vti", "material", 20),
        ("prismspf_20_grains.vtk", "FeatureIds", 20),
    ],
)
def test_a_real_map_runs_on_a_box_of_its_own_size(tmp_path, name, array, count):
    changes = {"initial.image": SHARED / "scans" / name, "initial.array": array, "domain.voxel": 1}
    volumes = start(blocks(), tmp_path, changes)[1]
    assert np.count_nonzero([*volumes.values()]) == count
