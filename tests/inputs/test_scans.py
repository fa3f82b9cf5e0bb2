"""Masks, labelled scans and TIFF stacks, as microscopes, Fiji and scripts save them."""

import numpy as np
import pytest
import tifffile
from common import ROOT, lopsided, phase_in
from PIL import Image, ImageOps

import fe_nlac

pytestmark = pytest.mark.filterwarnings("ignore:The interface has only")

SAMPLES = ROOT / "tests/fixtures/images"
LABELS = np.random.default_rng(5).integers(0, 3, (9, 20, 24), np.uint8)
STACK, MASK = (LABELS == 2).astype(np.uint8), (LABELS[0] == 2).astype(np.uint8)


def share(name, cells=(48, 48), space="fd", **initial):
    """Of a unit box with a cell for each pixel, what is φ = 1."""
    box = {"domain": {"size": [1] * len(cells), "cells": cells}}
    case = lopsided(space=space, initial={"image": SAMPLES / name, **initial}, **box)
    with fe_nlac.Simulation(case) as simulation:
        return round(simulation.diagnostics.volume, 6)


def seen(path, dimension=2, labels=None):
    """By page, row and column, with the warning."""
    phi, doubt = phase_in(path, dimension, labels)
    return pytest.approx(np.flip(phi.T, -2)), doubt


@pytest.mark.parametrize("name", ["mask01.tif", "palette.png", "boolean.tif", "float64.tif"])
def test_masks(name):
    assert share(name) == 0.310764


@pytest.mark.parametrize(("name", "held"), [("012", [0, 1, 2]), ("_0_85_170", [0, 85, 170])])
def test_labels(name, held):
    name = f"labels{name}.tif"
    assert share(name, label=held[2]) == share(name, space="nodal", label=held[2]) == 0.310764
    assert share(name, label=held[:2]) == 0.689236
    with pytest.warns(fe_nlac.CaseWarning, match=rf"{str(held)[1:-1]}.*initial\.label"):
        share(name)
    with pytest.raises(fe_nlac.InputError, match=rf"initial\.label.*7. It holds {str(held)[1:-1]}"):
        share(name, label=[0, 7])


@pytest.mark.parametrize("bits", [8, 16])
def test_white_is_zero(bits):
    with pytest.warns(fe_nlac.CaseWarning, match="WhiteIsZero"):
        assert share(f"white_is_zero_{bits}.tif") == 0.689236
    assert share(f"white_is_zero_{bits}.tif", label=2**bits - 1) == 0.310764


def test_the_stacks_of_imagej():
    assert share("one_directory.tif", (16, 16, 16)) == 0.222656
    with pytest.raises(fe_nlac.InputError, match="16 slices and 2 channels"):
        share("two_channels.tif", (16, 16, 16))


def test_a_label_belongs_to_its_image():
    case = lopsided(initial={"image": SAMPLES / "labels012.tif", "label": 2})
    assert case.updated({"initial.expression": 0.5}).initial.label is None
    assert case.updated({"initial.image": "other.tif"}).initial.label == (2,)
    with pytest.raises(fe_nlac.InputError, match=r"initial\.label chooses pixels"):
        lopsided(initial__label=2)


def paletted(colours, indices=MASK):
    image = Image.fromarray(indices).convert("P")
    image.putpalette(colours)
    return image


@pytest.mark.parametrize("suffix", ["png", "tif", "bmp", "gif"])
@pytest.mark.parametrize(
    "image",
    [
        Image.fromarray(MASK),
        Image.fromarray(MASK).convert("RGB"),
        Image.fromarray(MASK.astype(bool)),
        paletted([0, 0, 0, 128, 0, 0]),
        paletted([1, 1, 1, 0, 0, 0], 1 - MASK),
    ],
)
def test_zeros_and_ones_are_a_mask_in_any_format(tmp_path, image, suffix):
    image.save(path := tmp_path / f"a.{suffix}")
    assert seen(path) == (MASK, "")


def test_a_black_figure_on_white_stays_a_picture(tmp_path):
    paletted([255, 255, 255, 0, 0, 0]).save(path := tmp_path / "a.png")
    phi, doubt = seen(path)
    assert phi == 1 - MASK
    assert "for the reverse, 1" in doubt


def test_colours_are_labels_too(tmp_path):
    paletted([0, 0, 255, 0, 255, 0, 255, 0, 0], LABELS[0]).convert("RGB").save(tmp_path / "a.png")
    assert "0x0000FF, 0x00FF00, 0xFF0000" in seen(tmp_path / "a.png")[1]
    assert seen(tmp_path / "a.png", labels=(0xFF0000,)) == (MASK, "")


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        *((kind, {}) for kind in ("?", "i1", "u2", "i4", "u8", "i8", "f2", "f8")),
        *(("u1", {"compression": codec}) for codec in ("lzw", "zlib", "packbits", "zstd")),
        *(("u1", {"imagej": True, "metadata": {"axes": f"{axis}YX"}}) for axis in "ZC"),
        ("u2", {"byteorder": ">", "bigtiff": True, "tile": (16, 16)}),
        ("u1", {"ome": True, "metadata": {"axes": "ZYX"}}),
        ("u1", {"volumetric": True, "tile": (4, 16, 16)}),
    ],
)
def test_a_stack_in_any_type_and_layout(tmp_path, kind, options):
    tifffile.imwrite(path := tmp_path / "a.tif", STACK.astype(kind), **options)
    assert seen(path, 3) == (STACK, "")


def test_a_stack_that_was_written_page_by_page_with_a_thumbnail(tmp_path):
    with tifffile.TiffWriter(path := tmp_path / "a.tif") as file:
        for page in LABELS:
            file.write(page.astype("f4"))
        file.write(MASK[::4, ::4], subfiletype=1)
    assert seen(path, 3, (2,)) == (STACK, "")
    with pytest.raises(fe_nlac.InputError, match=r"from 0 to 2.*initial\.label"):
        seen(path, 3)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA", "CMYK"])
def test_a_tiff_looks_as_a_viewer_shows_it(tmp_path, mode, orientation):
    image = Image.fromarray(np.random.default_rng(1).integers(0, 256, (20, 24, 4), np.uint8))
    (image := image.convert(mode)).getexif()[0x0112] = orientation
    image.save(path := tmp_path / "a.tif", exif=image.getexif())
    shown = np.asarray(ImageOps.exif_transpose(image).convert("RGBA")) / 255
    assert seen(path) == (shown[..., :3] @ [0.299, 0.587, 0.114] * shown[..., 3], "")


@pytest.mark.parametrize(
    ("shape", "options", "phrase"),
    [
        ((2, 20, 24), {"imagej": True, "metadata": {"axes": "CYX"}}, "2 channels"),
        ((2, 5, 20, 24), {"imagej": True, "metadata": {"axes": "TZYX"}}, "2 times and 5 slices"),
        ((5, 20, 24, 2), {"photometric": "minisblack", "planarconfig": "contig"}, "2 channels"),
    ],
)
def test_other_axes_are_refused_by_name(tmp_path, shape, options, phrase):
    tifffile.imwrite(path := tmp_path / "a.tif", np.ones(shape, np.uint8), **options)
    with pytest.raises(fe_nlac.InputError, match=phrase):
        seen(path, 3)


@pytest.mark.parametrize(
    "options", [{}, {"imagej": True}, {"metadata": None, "compression": "zlib"}, {"ome": True}]
)
def test_a_cut_off_stack_is_never_a_shorter_one(tmp_path, capfd, options):
    tifffile.imwrite(path := tmp_path / "a.tif", LABELS, **options)
    content = path.read_bytes()
    for kept in 0.1, 0.4, 0.6, 0.7:
        path.write_bytes(content[: int(kept * len(content))])
        with pytest.raises(fe_nlac.InputError, match=r"cut off|cannot be read"):
            seen(path, 3)
    assert not capfd.readouterr().err
