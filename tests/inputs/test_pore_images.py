"""A segmented image as the domain: its voxels' places, its crop, and what is refused."""

import numpy as np
import pores
import pytest
import tifffile
from common import ROOT, SPONGE, assert_refused, call, write_case
from PIL import Image
from scipy import ndimage

import fe_nlac
from fe_nlac.inputs.images.scans import load_scan

pytestmark = pytest.mark.filterwarnings("ignore:.* of the pore space is narrower")
ELECTRODE = ROOT.parent / "shared/public/taufactor_electrode.tiff"


@pytest.fixture
def labelled(tmp_path):
    """Solid 7 around the pores, which have water 0 and oil 3. They reach only the top."""
    labels = np.full((60, 40), 7)
    labels[20:56, 6:], labels[20:34, 6:22] = 0, 3
    return fe_nlac.Case(
        model={"tension": 1.0, "width": 3.0},
        domain={"image": pores.saved(labels, tmp_path / "a.npy"), "pores": [0, 3], "voxel": 2.0},
        initial={"image": tmp_path / "a.npy", "label": 3},
        time={"end": 0.01, "step": 0.01},
    )


@pytest.mark.parametrize(
    "changes", [{}, {"domain.refine": 1}, {"domain.crop": [[10, 50], [3, 40]]}], ids=str
)
def test_the_start_lies_on_the_same_voxels(labelled, tmp_path, changes):
    result = fe_nlac.run(labelled.updated(changes), tmp_path / "run", quiet=True)
    drop = fe_nlac.drops(result, times=[0])
    assert [drop["x"][0], drop["y"][0]] == pytest.approx([54, 28], abs=0.6)
    assert result.diagnostics["volume"][0] == pytest.approx(4 * 14 * 16, rel=2e-3)
    assert result.info["measure"] == 4 * (30 if "domain.crop" in changes else 36) * 34


def test_a_result_has_its_own_copy_of_the_image(labelled, tmp_path):
    case = labelled.updated({"boundary.solid.contact_angle": 80, "boundary.ymax": {}})
    fe_nlac.run(case, tmp_path / "run", quiet=True)
    (tmp_path / "a.npy").unlink()
    (tmp_path / "run").rename(moved := tmp_path / "moved")
    assert fe_nlac.shape(moved)["solid.wetted"][0] == pytest.approx(2 * (14 + 16), rel=0.06)
    longer = fe_nlac.load(moved).case.updated({"time.end": 0.02})
    assert fe_nlac.run(longer, moved, resume=True, quiet=True).info["steps"] == 2


def test_each_format_gives_the_same_voxels(labelled, tmp_path):
    stored = np.load(tmp_path / "a.npy")
    Image.fromarray(stored).save(tmp_path / "a.png")
    tifffile.imwrite(tmp_path / "a.tif", stored.astype(np.float32)[None])
    for name in "a.png", "a.tif":
        scan = load_scan(labelled.updated({"domain.image": tmp_path / name}))
        assert np.array_equal(scan.open, load_scan(labelled).open)


def test_grains_that_each_have_a_label_are_segmented(labelled, tmp_path):
    seeds = np.random.default_rng(0).random((80, 80)) < 0.01
    grains = ndimage.label(seeds)[0][*ndimage.distance_transform_edt(~seeds, None, False, True)]
    np.save(tmp_path / "a.npy", grains * (grains % 4 > 0))
    assert load_scan(labelled.updated({"domain.pores": 0})).open.sum() == (grains % 4 == 0).sum()


GREYS = {
    "noisy": np.random.default_rng(0).integers(0, 256, (20, 20, 20)).astype(np.uint8),
    "blurred": ndimage.gaussian_filter(np.pad(np.full((20, 20), 255, np.uint8), 30), 3),
    "ramp": np.tile(np.arange(100, dtype=np.uint8).repeat(6), (30, 1)),
    "fractions": np.random.default_rng(0).random((30, 30)),
}


@pytest.mark.parametrize("name", GREYS)
def test_a_grey_image_is_refused(labelled, tmp_path, name):
    np.save(tmp_path / "a.npy", GREYS[name])
    with pytest.raises(fe_nlac.InputError, match=r"never segmented.*threshold"):
        fe_nlac.Simulation(labelled.updated({"domain.pores": 0}))


@pytest.mark.parametrize(
    ("changes", "phrase"),
    [
        ({"domain.pores": [0, 1]}, "no pixel with the value 1. It holds 0, 3, 7"),
        ({"domain.pores": None}, "domain.pores is missing.*0, 3, 7"),
        ({"domain.crop": [[0, 9], [0, 40]]}, "no open voxel: it holds only 7"),
        ({"domain.crop": [[0, 9], [0, 41]]}, "outside the image along y.*60 × 40"),
        ({"domain.crop": [[9, 9], [0, 4]]}, r"domain.crop has \[9, 9\] along x"),
        ({"domain.crop": [[-1, 9], [0, 4]]}, "counted from 0"),
        ({"domain.crop": [[0, 9]] * 3}, "domain.crop has 3 entries"),
        ({"domain.refine": 20}, "GB of memory.*domain.crop"),
        ({"domain.voxel": 1e6}, "model.width is 3e-06 voxels"),
        ({"domain.pores": [0, 3, 7], "boundary.solid": {}}, "Every voxel is open"),
        ({"domain.voxel": 1e-200}, "out of range"),
        ({"domain.periodic": ["x"]}, "domain.periodic does not go with domain.image"),
        ({"domain.axisymmetric": True}, "domain.axisymmetric does not work with domain.image"),
        ({"domain": {"size": [1], "cells": [4], "pores": 0}}, "domain.pores is for an image"),
        ({"space.degree": 2}, "space.degree = 2 does not work with domain.image"),
        ({"space.backend": "fd"}, 'domain.image does not work with space.backend = "fd"'),
        ({"boundary.xmin.value": 1}, "No pore lies there.*solid, ymax, all"),
        ({"initial.image": SPONGE.domain.image}, "has 11 × 8 × 7 values"),
        ({"initial.image": ROOT / "demos/picture.png"}, "must lie on the same voxels"),
    ],
    ids=str,
)
def test_bad_input(labelled, changes, phrase):
    with pytest.raises(fe_nlac.InputError, match=phrase):
        fe_nlac.Simulation(labelled.updated(changes))


def test_bad_input_ends_every_rank(labelled, tmp_path):
    path = write_case(tmp_path / "case.toml", labelled.updated({"domain.pores": 1}))
    assert_refused(call("run", path, ranks=2, cwd=tmp_path), "It holds 0, 3, 7")


def test_another_image_keeps_the_other_keys_and_another_kind_drops_them(labelled):
    refined = labelled.updated({"domain.refine": 1})
    assert refined.updated({"domain.image": "b.npy"}).domain.refine == 1
    assert refined.updated({"domain.mesh": "b.msh"}).domain.model_dump(
        exclude_none=True
    ).keys() == {
        "mesh",
        "axisymmetric",
    }


def test_what_the_scan_cannot_resolve_is_said_before_the_run(labelled):
    with pytest.warns(fe_nlac.CaseWarning, match="100% of the pore space is narrower"):
        fe_nlac.Simulation(SPONGE).close()
    finer = {"model.width": 1.5, "domain.refine": 1, "boundary.solid.contact_angle": 60}
    with pytest.warns(fe_nlac.CaseWarning, match=r"only 0.75 voxels.*staircase"):
        fe_nlac.Simulation(labelled.updated(finer)).close()


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_voxels_that_are_no_cubes_get_a_warning(tmp_path, kind):
    stated = {"spacing": 1.5} if kind == "imagej" else {"PhysicalSizeZ": 1.5}
    stated |= {"axes": "ZYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5}
    stack, options = np.load(SPONGE.domain.image), {kind: True, "resolution": (2, 2)}
    tifffile.imwrite(tmp_path / "a.tif", stack, metadata=stated, **options)
    with pytest.warns(fe_nlac.CaseWarning, match="0.5 × 0.5 × 1.5"):
        fe_nlac.Simulation(SPONGE.updated({"domain.image": tmp_path / "a.tif"})).close()


def test_each_crop_of_a_sweep_has_its_own_start(labelled, tmp_path):
    case, crops = labelled.updated({"time": None}), [[[26, 60], [0, 40]], [[0, 60], [0, 40]]]
    fe_nlac.sweep(case, "domain.crop", crops, tmp_path / "sweep", quiet=True)
    assert fe_nlac.load(tmp_path / "sweep/value_001").info["started_from"] is None
    with pytest.warns(fe_nlac.CaseWarning, match="model.pressure changes nothing"):
        fe_nlac.sweep(case, "model.pressure", [0.01], tmp_path / "other", quiet=True)


def test_check_describes_the_pores(tmp_path):
    stored = np.load(SPONGE.domain.image)
    done = call("check", write_case(tmp_path / "case.toml", SPONGE))
    facts = {line[:17].strip(): line[17:] for line in done.stdout.splitlines()}
    assert float(facts["porosity"]) == pytest.approx(stored.mean(), abs=1e-5)
    assert facts["pieces"].startswith(f"{ndimage.label(stored)[1]}, ")
    assert facts["narrow"].startswith("100.0%")


@pytest.mark.skipif(not ELECTRODE.exists(), reason="needs ../shared/public")
def test_a_real_scan_has_its_porosity(labelled):
    scan = load_scan(labelled.updated({"domain": {"image": ELECTRODE, "pores": 0}}))
    assert (scan.open.shape, round(scan.open.mean(), 5)) == ((256,) * 3, 0.44992)
