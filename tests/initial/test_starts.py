"""Starts from pictures, from earlier runs, and from drops on periodic boxes."""

import shutil

import numpy as np
import pytest
from common import BOXES, ROOT, lopsided, on_mesh
from PIL import Image

import fe_nlac

pytestmark = pytest.mark.filterwarnings("ignore:The interface has only")

# As a viewer shows it: bright at the top left, and grey at the bottom right.
PICTURE = np.array([[1.0, 0.0, 0.0], [0.0, 0.0, 0.4]])
BYTES = (255 * PICTURE).astype(np.uint8)


def start(cells=(3, 2), space="fd", **initial):
    sides = {"domain__size": [1.3, 0.9, 0.5][: len(cells)], "domain__cells": cells}
    with fe_nlac.Simulation(lopsided(space=space, initial=initial, **sides)) as simulation:
        return simulation.phi


def turned(path):
    exif = Image.Exif()
    exif[0x0112] = 6  # To be shown a quarter turn clockwise.
    Image.fromarray(np.rot90(BYTES)).save(path, exif=exif)


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("grey.png", Image.fromarray(BYTES).save),
        ("grey.bmp", Image.fromarray(BYTES).save),
        ("colour.png", Image.fromarray(BYTES).convert("RGB").save),
        ("palette.gif", Image.fromarray(BYTES).convert("P").save),
        ("deep.png", Image.fromarray(257 * BYTES.astype(np.uint16)).save),
        ("deep.tif", Image.fromarray(257 * BYTES.astype(np.uint16)).save),
        ("real.TIFF", Image.fromarray(PICTURE.astype(np.float32)).save),
        ("clear.png", Image.fromarray(np.dstack([0 * BYTES + 255] * 3 + [BYTES])).save),
        ("turned.png", turned),
        ("turned.tif", turned),
        ("real.npy", lambda path: np.save(path, PICTURE)),
        ("bytes.npy", lambda path: np.save(path, BYTES)),
        ("colour.npy", lambda path: np.save(path, np.dstack([BYTES] * 3))),
    ],
)
def test_a_picture_is_upright(tmp_path, name, save):
    save(tmp_path / name)
    assert start(image=tmp_path / name) == pytest.approx(np.array([[0, 1], [0, 0], [0.4, 0]]))


def test_a_picture_on_elements(tmp_path):
    Image.fromarray(BYTES).save(tmp_path / "a.png")
    phi = start((6, 4), "nodal", image=tmp_path / "a.png")
    x, y, _ = phi.function_space.tabulate_dof_coordinates().T
    assert phi.x.array[(x < 0.3) & (y > 0.6)] == pytest.approx(1)
    assert phi.x.array[(x > 1.0) & (y < 0.3)] == pytest.approx(0.4)


def test_a_stack_rises_page_by_page(tmp_path):
    first, *others = (Image.fromarray(BYTES // k) for k in (1, 3, 255))
    first.save(tmp_path / "a.tif", save_all=True, append_images=others)
    phi = start((3, 2, 3), image=tmp_path / "a.tif")
    assert phi[0, 1] == pytest.approx([1, 1 / 3, 1 / 255])
    np.save(tmp_path / "a.npy", [True, False, False])
    assert start((3,), image=tmp_path / "a.npy").tolist() == [1, 0, 0]


@pytest.mark.parametrize(
    ("content", "phrase"),
    [
        (None, "No such file"),
        (np.zeros((2, 5, 6)), "needs one picture"),
        (255 * PICTURE, r"Scale them to \[0, 1\]"),
        (PICTURE * np.nan, "holds NaN"),
        (np.array([["a"]]), "not real numbers"),
        (np.array([{}]), "cannot be read"),
    ],
)
def test_a_bad_picture(tmp_path, content, phrase):
    if content is not None:
        np.save(tmp_path / "a.npy", content)
    with pytest.raises(fe_nlac.InputError, match=f"initial.image.*{phrase}"):
        start(image=tmp_path / "a.npy")


@pytest.mark.parametrize("dimension", BOXES)
@pytest.mark.parametrize(("space", "degree"), [("fd", 1), ("nodal", 1), ("gauss", 3)])
def test_a_run_goes_on_from_its_last_snapshot(tmp_path, dimension, space, degree):
    case = lopsided(space=space, space__degree=degree, time__end=0.04, **BOXES[dimension])
    first = fe_nlac.run(case, tmp_path / "first", quiet=True)
    phi = first.snapshot(0.04)["phi"]
    second = fe_nlac.run(case.updated({"initial.result": first.folder}), tmp_path / "b", quiet=True)
    assert second.snapshot(0)["phi"] == pytest.approx(phi, abs=1e-12)
    shutil.rmtree(first.folder)
    with fe_nlac.Simulation(second.case) as again:
        assert again.diagnostics.energy == pytest.approx(second.diagnostics["energy"][0], rel=1e-13)


@pytest.mark.parametrize("space", ["fd", "nodal"])
def test_a_start_from_another_mesh_and_backend(tmp_path, space):
    still = {"initial__expression": "0.5 + 0.3 * x - 0.2 * y", "model__mobility": 1e-20}
    box = {"domain__origin": [-0.6, -0.6], "domain__size": [1.2, 1.2]}
    earlier = fe_nlac.run(lopsided(space=space, **box, **still), tmp_path / "box", quiet=True)
    disk = on_mesh(ROOT / "meshes/disk.msh", initial={"result": earlier.folder})
    snapshot = fe_nlac.run(disk, tmp_path / "disk", quiet=True).snapshot(0)
    assert snapshot["phi"] == pytest.approx(0.5 + snapshot.points @ (0.3, -0.2, 0), abs=2e-3)
    for changes, phrase in [
        (box | {"initial": {"result": tmp_path / "disk"}}, "does not reach"),
        (BOXES[3] | {"initial": {"result": tmp_path / "box"}}, "dimensions"),
        ({"initial": {"result": tmp_path}}, "not a result folder"),
    ]:
        with pytest.raises(fe_nlac.InputError, match=f"initial.result.*{phrase}"):
            fe_nlac.Simulation(lopsided(space=space, **changes))


def test_paths_start_at_the_case_file(tmp_path):
    np.save(tmp_path / "a.npy", PICTURE)
    text = (ROOT / "demos/disk.toml").read_text().replace("drops = ", 'image = "a.npy" # ')
    (tmp_path / "a.toml").write_text(text)
    assert fe_nlac.read_case(tmp_path / "a.toml").initial.image == tmp_path / "a.npy"


def test_a_start_between_minus_one_and_one_is_warned_of():
    with pytest.warns(fe_nlac.CaseWarning, match="from -1 to 1, but the phases are 0 and 1"):
        fe_nlac.Simulation(lopsided(space="fd", initial__expression="tanh(30 * (x - 0.6))"))
