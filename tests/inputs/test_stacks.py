"""Stacks that are damaged, mixed, or no stacks; and no Python object in what is said of them."""

import re
import struct

import numpy as np
import pytest
import tifffile
from common import phase_in
from PIL import Image

import fe_nlac
from fe_nlac.inputs.images import formats
from fe_nlac.inputs.meshes import formats as mesh_formats

PAGES = np.arange(8, dtype=np.uint8)[:, None, None] * np.ones((16, 16), np.uint8)
NOISE = np.random.default_rng(1).integers(0, 2, (3, 64, 64), np.uint8)
OBJECT = re.compile(r"<.*>|Error|b'|np\.|\(\d+,")


def refusal(path, read=lambda path: formats.opened(path, None, "domain").values):
    with pytest.raises(fe_nlac.InputError) as caught:
        read(path)
    said = str(caught.value).replace(str(path), "")
    assert not OBJECT.search(said), said
    return said


@pytest.mark.parametrize("packed", [0, 1, 3, 7])
def test_a_page_that_is_stored_otherwise_keeps_its_place(tmp_path, packed):
    with tifffile.TiffWriter(path := tmp_path / "a.tif") as file:
        for z, page in enumerate(PAGES):
            file.write(page, compression="lzw" if z == packed else None, metadata=None)
    assert (formats.opened(path, 3, "domain").middle() == np.arange(8)).all()


@pytest.mark.parametrize("codec", [None, "lzw", "packbits", "zlib"])
@pytest.mark.parametrize("pixels", [NOISE[0], NOISE], ids=["picture", "stack"])
def test_a_file_that_ends_in_its_pixels_is_refused(tmp_path, codec, pixels):
    tifffile.imwrite(
        path := tmp_path / "a.tif", pixels, compression=codec, photometric="minisblack"
    )
    with tifffile.TiffFile(path) as file:
        end = file.pages[-1].dataoffsets[-1] + file.pages[-1].databytecounts[-1]
    path.write_bytes(path.read_bytes()[: end - 40])
    assert "cut off" in refusal(path)


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_times_are_no_slices(tmp_path, kind):
    tifffile.imwrite(path := tmp_path / "a.tif", PAGES, metadata={"axes": "TYX"}, **{kind: True})
    assert "has 8 times" in refusal(path)


@pytest.mark.parametrize("suffix", ["gif", "png", "webp"])
def test_an_animation_is_refused(tmp_path, suffix):
    first, *others = (Image.fromarray(30 * page) for page in PAGES)
    first.save(path := tmp_path / f"a.{suffix}", save_all=True, append_images=others)
    assert "8 frames" in refusal(path)


@pytest.mark.parametrize(
    ("pixels", "options", "sides"),
    [
        (PAGES, {"imagej": True, "metadata": {"axes": "ZYX", "unit": "um"}}, [25e-8, 25e-8, 1e-6]),
        (PAGES[0], {"imagej": True, "resolution": (4, 2)}, [0.25, 0.5]),
        (PAGES[0], {"metadata": {"PhysicalSizeX": 2, "PhysicalSizeY": 3}}, [2e-6, 3e-6]),
        (
            PAGES,
            {
                "metadata": {"axes": "ZYX", "PhysicalSizeZ": 0.5}
                | {f"PhysicalSize{k}": v for x in "XY" for k, v in ((x, 500), (f"{x}Unit", "nm"))}
            },
            [5e-7] * 3,
        ),
    ],
)
def test_the_sides_of_voxels(tmp_path, pixels, options, sides):
    options = {"resolution": (4, 4), "ome": "imagej" not in options} | options
    tifffile.imwrite(path := tmp_path / "a.tif", pixels, **options)
    assert formats.opened(path, None, "domain").voxel.sides == pytest.approx(sides)


def test_many_labels_are_no_greys_but_a_blurred_disk_is(tmp_path):
    labels = np.random.default_rng(0).permutation(200).reshape(10, 20).repeat(6, 0).repeat(5, 1)
    Image.fromarray(labels.astype(np.uint8) + 1).save(path := tmp_path / "a.png")
    assert "188 more" in phase_in(path, 2, None)[1]
    for blur in 0.7, 6.0:
        disk = (0.5 + (30 - np.hypot(*np.mgrid[-50:50, -50:50])) / blur).clip(0, 1)
        Image.fromarray((255 * disk).astype(np.uint8)).save(path)
        assert not phase_in(path, 2, None)[1]


@pytest.mark.parametrize(
    "suffix", ["png", "tif", "npy", "msh", "vtu", "xdmf", "ply", "med", "mesh"]
)
def test_a_file_of_another_kind_is_refused_in_words(tmp_path, suffix):
    (path := tmp_path / f"a.{suffix}").write_bytes(
        b"II*\0" * (suffix == "tif") + b"\xff\x01 7\n" * 9
    )
    if suffix in ("png", "tif", "npy"):
        assert refusal(path)
    else:
        assert refusal(path, lambda path: mesh_formats.read(path, "key"))


@pytest.mark.parametrize("form", ["ascii", "binary_little_endian", "binary_big_endian"])
@pytest.mark.parametrize(
    ("kind", "code", "far"),
    [("short", "h", -300), ("int16", "h", -300), ("ushort", "H", 40000), ("uchar", "B", 200)],
)
def test_whole_coordinates_of_a_ply_file_keep_their_sign(tmp_path, form, kind, code, far):
    points, order = [[0, 0, 0], [far, 0, 0], [0, far, 1]], ">" if "big" in form else "<"
    head = [
        "ply",
        f"format {form} 1.0",
        "element vertex 3",
        *(f"property {kind} {x}" for x in "xyz"),
    ]
    head += ["element face 1", "property list uchar int vertex_indices", "end_header", ""]
    body = struct.pack(f"{order}9{code}B3i", *np.ravel(points), 3, 0, 1, 2)
    if form == "ascii":
        body = "".join(" ".join(map(str, row)) + "\n" for row in [*points, [3, 0, 1, 2]]).encode()
    (path := tmp_path / "a.ply").write_bytes("\n".join(head).encode() + body)
    assert mesh_formats.read(path, "key").points.tolist() == points
