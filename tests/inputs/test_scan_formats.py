"""A scan in each format: its voxels, their size, reading only a crop, and what is refused."""

import tracemalloc

import nrrd
import numpy as np
import pytest
import pyvista
import tifffile
from common import ROOT, assert_refused, call, write_case
from PIL import Image
from scipy import ndimage
from vtkmodules.vtkIOImage import vtkMetaImageWriter

import fe_nlac
from fe_nlac.case.value_types import Raw
from fe_nlac.geometry.slabs import whole
from fe_nlac.inputs.hdf5 import import_h5py
from fe_nlac.inputs.images import formats

pytestmark = pytest.mark.filterwarnings("ignore::fe_nlac.CaseWarning", "ignore:.*utcnow")
h5py = import_h5py()
SCANS = ROOT.parent / "shared/scans"
# By page, row and column. It has water 0, rock 1 and oil 2.
_NOISE = ndimage.gaussian_filter(np.random.default_rng(3).normal(size=(12, 14, 17)), 2)
LABELS = np.where(_NOISE > 0.02, 1, 2 * (np.arange(17) < 8)).astype(np.uint8)
BY_AXES = np.flip(LABELS, 1).T
CASE = fe_nlac.Case(
    model={"tension": 1.0},
    domain={"image": "a.npy", "pores": [0, 2]},
    space={"interface": "sharp"},
    boundary={"solid": {"contact_angle": 120}},
    initial={"image": "a.npy", "label": 2},
    time={"end": 0.02, "step": 0.01},
)


def slices(path, names=None, labels=LABELS):
    path.mkdir()
    for number, page in zip(names or range(len(labels)), labels, strict=False):
        Image.fromarray(page).save(path / f"slice {number}.{path.name}")


def grid(values, on_cells=True, **options):
    found = pyvista.ImageData(dimensions=np.add(values.shape, on_cells), **options)
    (found.cell_data if on_cells else found.point_data)["phase"] = values.ravel("F")
    return found


def metaimage(path, is_compressed=False, **options):
    writer = vtkMetaImageWriter()
    writer.SetInputData(grid(LABELS.T.astype(np.int16), False, **options))
    writer.SetFileName(str(path))
    writer.SetCompression(is_compressed)
    writer.Write()


def hdf5(path, **attributes):
    with h5py.File(path, "w") as file:
        file["grey"] = _NOISE
        file.create_dataset("scan/labels", data=LABELS, compression="gzip").attrs.update(attributes)


def in_nrrd(path, **header):
    nrrd.write(str(path), LABELS.astype(">u2"), header, index_order="C")


RAW = {"shape": [17, 14, 12], "type": "uint16", "endian": "big", "offset": 5}
WRITERS = {
    "a.npy": (lambda path: np.save(path, LABELS), {}),
    "fortran.npy": (lambda path: np.save(path, np.asfortranarray(LABELS)), {}),
    "a.npz": (lambda path: np.savez_compressed(path, im=LABELS, note="a", voxel=[1, 1]), {}),
    "a.tif": (lambda path: tifffile.imwrite(path, LABELS, compression="zlib"), {}),
    "a.raw": (lambda path: LABELS.tofile(path), {"raw": {"shape": [17, 14, 12]}}),
    "a.vox": (lambda p: p.write_bytes(b"scan\n" + LABELS.astype(">u2").tobytes()), {"raw": RAW}),
    "a.mhd": (metaimage, {}),
    "packed.mhd": (lambda path: metaimage(path, True), {}),
    "a.mha": (metaimage, {}),
    "a.nrrd": (in_nrrd, {}),
    "a.nhdr": (lambda path: in_nrrd(path, encoding="raw"), {}),
    "text.nrrd": (lambda path: in_nrrd(path, encoding="ascii"), {}),
    "bzip.nrrd": (lambda path: in_nrrd(path, encoding="bzip2"), {}),
    "a.h5": (hdf5, {"array": "/scan/labels"}),
    "a.vti": (lambda path: grid(BY_AXES).save(path), {}),
    "points.vti": (lambda path: grid(BY_AXES, False).save(path), {}),
    "a.vtk": (lambda path: grid(BY_AXES).save(path), {}),
    "a.vtr": (lambda path: grid(BY_AXES).cast_to_rectilinear_grid().save(path), {}),
    "png": (slices, {}),
    "tif": (lambda path: slices(path, range(5, 17)), {}),
}


def saved(folder, name):
    write, keys = WRITERS[name]
    write(folder / name)
    changes = {f"domain.{key}": value for key, value in keys.items()}
    return CASE.updated({"domain.image": folder / name, "initial.image": folder / name} | changes)


def energies(case, folder):
    return fe_nlac.run(case, folder / "run", quiet=True).diagnostics["energy"]


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain")
    return energies(saved(folder, "a.npy"), folder)


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_same_voxels_and_the_same_run(tmp_path, name, expected):
    case = saved(tmp_path, name)
    image = formats.opened(tmp_path / name, None, "domain", case.domain.raw, case.domain.array)
    for crop in whole(image.shape), np.s_[3:9, 2:5, 7:11], np.s_[16:17, 0:1, 0:1]:
        assert np.array_equal(image.read(crop).numbers, BY_AXES[crop])
    assert np.array_equal(energies(case, tmp_path), expected)


@pytest.mark.parametrize("name", ["a.mhd", "a.nhdr", "png", "a.h5", "a.vox"])
def test_a_result_outlives_its_scan(tmp_path, name):
    (source := tmp_path / "source").mkdir()
    case = saved(source, name).updated({"domain.crop": [[2, 15], [1, 13], [3, 12]]})
    before = fe_nlac.shape(fe_nlac.run(case, tmp_path / "run", quiet=True))["saturation"]
    longer = fe_nlac.run(
        case.updated({"time.end": 0.03}), tmp_path / "run", resume=True, quiet=True
    )
    source.rename(tmp_path / "gone")
    assert fe_nlac.shape(tmp_path / "run")["saturation"][0] == before[0]
    again = fe_nlac.run(fe_nlac.load(tmp_path / "run").case, tmp_path / "again", quiet=True)
    assert again.diagnostics["energy"] == pytest.approx(longer.diagnostics["energy"], rel=1e-7)


MICRONS = {"space directions": np.diag([2.0, 2, 3]), "space units": ["um"] * 3, "space": "RAS"}
SIZED = {
    "a.nrrd": lambda path: in_nrrd(path, **MICRONS),
    "b.nrrd": lambda path: in_nrrd(path, spacings=[0.002, 0.002, 0.003], units=["mm"] * 3),
    "a.h5": lambda path: hdf5(path, element_size_um=[3, 2, 2]),
    "a.tif": lambda path: tifffile.imwrite(
        path, LABELS, imagej=True, resolution=(0.5, 0.5), metadata={"unit": "um", "spacing": 3}
    ),
    "a.mhd": lambda path: metaimage(path, spacing=(2e-6, 2e-6, 3e-6)),
    "a.vti": lambda path: grid(BY_AXES, spacing=(2e-6, 2e-6, 3e-6)).save(path),
}


@pytest.mark.parametrize("name", SIZED)
def test_a_sharp_case_takes_the_voxel_from_the_file(tmp_path, name):
    SIZED[name](path := tmp_path / name)
    array = {"domain.array": "scan/labels"} if name == "a.h5" else {}
    case = CASE.updated({"domain.image": path, "initial.image": path, "time": None} | array)
    said = call("check", write_case(tmp_path / "a.toml", case)).stderr
    assert ("with no unit" in said) == (path.suffix in (".mhd", ".vti"))
    assert "distorts" not in said
    brief = case.updated({"time": {"end": 1e-20, "step": 1e-20}})
    result = fe_nlac.run(brief, tmp_path / "run", quiet=True)
    assert result.case.domain.voxel == pytest.approx((2e-6, 2e-6, 3e-6))
    assert result.info["measure"] == pytest.approx(12e-18 * (LABELS != 1).sum(), rel=0.01, abs=0)


@pytest.mark.parametrize("name", ["a.raw", "a.npy", "a.h5", "a.tif"])
def test_only_the_crop_of_a_huge_scan_is_read(tmp_path, name):
    """The files are sparse: they state 8 GB, and hold only the crop."""
    path, shape, place = tmp_path / name, (2000, 2000, 2000), np.s_[900:912, 1586:1600, 70:87]
    if name == "a.h5":
        with h5py.File(path, "w") as file:
            file.create_dataset("a", shape, "u1", chunks=(16, 64, 64))[place] = LABELS
    else:
        mapped = {
            "a.raw": lambda: np.memmap(path, "u1", "w+", shape=shape),
            "a.npy": lambda: np.lib.format.open_memmap(path, "w+", "u1", shape),
            "a.tif": lambda: tifffile.memmap(path, shape=shape, dtype="u1"),
        }
        mapped[name]()[place] = LABELS
    changes = {"domain.image": path, "domain.crop": [[70, 87], [400, 414], [900, 912]]}
    changes |= {"domain.raw": {"shape": shape}} if name == "a.raw" else {}
    small = energies(saved(tmp_path, "fortran.npy"), tmp_path)
    tracemalloc.start()
    found = energies(CASE.updated(changes | {"initial.image": path}), tmp_path / "huge")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    path.unlink()
    assert found == pytest.approx(small, rel=1e-9)
    assert peak < 50e6
    assert sum(file.stat().st_size for file in (tmp_path / "huge").rglob("*")) < 2e6


def without_its_data(path):
    WRITERS[path.name][0](path)
    path.with_suffix(".raw").unlink()


def cut_off(path):
    WRITERS[path.name][0](path)
    data = path.with_suffix(".raw") if path.suffix == ".mhd" else path
    data.write_bytes(data.read_bytes()[:-40])


def two_arrays(path):
    found = grid(BY_AXES)
    found.cell_data["grey"] = _NOISE.ravel()
    found.save(path)


BAD = [
    ("a.raw", LABELS.tofile, {}, "has no header. Give its layout"),
    ("a.raw", LABELS.tofile, {"raw": {"shape": [17, 14, 13]}}, "fit [17, 14, 12] of 8-bit"),
    ("a.raw", LABELS.astype("u2").tofile, {"raw": {"shape": [17, 14, 12]}}, "12] of 16-bit"),
    ("a.mhd", without_its_data, {}, "its data, a.raw, is missing"),
    ("a.nhdr", without_its_data, {}, "its data, a.raw, is missing"),
    ("a.mhd", cut_off, {}, "5,712 bytes, but a.raw has 5,672"),
    ("a.nrrd", cut_off, {}, "is cut off"),
    ("a.npy", cut_off, {}, "is cut off"),
    ("a.vti", lambda path: path.write_text("<VTKFile"), {}, "cannot be read"),
    ("png", lambda path: slices(path, [1, 2, 3, 5, 6]), {}, "between slice 3.png and slice 5.png"),
    ("png", lambda p: slices(p, labels=[*LABELS[:3], LABELS[3, 1:]]), {}, "3.png has 17 × 13"),
    ("png", lambda path: path.mkdir(), {}, "without numbered slices"),
    ("a.npz", lambda path: np.savez(path, a=LABELS, b=_NOISE), {}, "a (17 × 14 × 12), b (17"),
    ("a.h5", hdf5, {}, "several arrays: grey (17 × 14 × 12), scan/labels"),
    ("a.h5", hdf5, {"array": "label"}, 'has no array "label". It holds grey'),
    ("a.vti", two_arrays, {}, "several arrays: phase"),
    ("a.npy", WRITERS["a.npy"][0], {"array": "a"}, "Remove domain.array"),
    ("a.npy", WRITERS["a.npy"][0], {"raw": RAW}, "Remove domain.raw"),
    ("a.npy", WRITERS["a.npy"][0], {"voxel": [1, 2]}, "Give one for each axis"),
]


@pytest.mark.parametrize(("name", "write", "keys", "phrase"), BAD)
def test_what_is_refused(tmp_path, name, write, keys, phrase):
    write(path := tmp_path / name)
    changes = {"domain": {"image": path, "pores": [0, 2], **keys}, "initial.image": path}
    assert_refused(call("run", write_case(tmp_path / "a.toml", CASE.updated(changes))), phrase)


# Each file's layout, and from its index: its shape, its count of labels, and of one label's voxels.
PUBLIC = {
    "openpnm_berea.npz": ({}, (200, 200, 200), 2, {1: 1_589_722}),
    "dpm_berea_110.raw": ({"raw": Raw(shape=(110,) * 3)}, (110, 110, 110), 2, {0: 236_764}),
    "defdap_ebsd_grains.npz": ({}, (359, 243), 110, {}),
    "plantseg_ovule.h5": ({"array": "label"}, (128, 128, 32), 51, {}),
    "damask_20_grains.vti": ({"array": "material"}, (32, 32, 32), 20, {}),
    "prismspf_20_grains.vtk": ({"array": "FeatureIds"}, (65, 65), 20, {}),
}


@pytest.mark.skipif(not SCANS.exists(), reason="the shared scans are absent")
@pytest.mark.parametrize("name", PUBLIC)
def test_the_public_scans_have_their_labels(name):
    keys, shape, count, voxels = PUBLIC[name]
    image = formats.opened(SCANS / name, None, "domain", **keys)
    numbers = image.read(whole(image.shape)).numbers
    assert (image.shape, image.values.numbers.size) == (shape, count)
    assert {label: (numbers == label).sum() for label in voxels} == voxels
    if name.endswith(".h5"):
        assert image.voxel.sides == pytest.approx((0.15e-6, 0.15e-6, 0.235e-6))
