"""Exported files, read back by other libraries, against geometry and against `shape`."""

import csv
import json
import math
import re
import shutil
import warnings
from collections import Counter

import meshio
import numpy as np
import pandas
import pytest
import pyvista
import tifffile
from common import ROOT, assert_refused, call
from exported import CASES, FLOOR, OIL, RADIUS, WAX, ball, started

import fe_nlac

pytestmark = pytest.mark.filterwarnings("ignore:The surface encloses|--unit takes|--mirror .max")

SURFACES = [name for name in CASES if name not in ("disk", "line")]


def triangles(path):
    """Each triangle's corners, as the file has them."""
    if path.suffix == ".vtp":
        return (data := pyvista.read(path)).points[data.regular_faces]
    with np.errstate(over="ignore"):  # meshio tries a text STL as binary first.
        mesh = meshio.read(path)
    return mesh.points[np.concatenate([block.data for block in mesh.cells])].astype(float)


def area(x):
    return np.linalg.norm(np.cross(x[:, 1] - x[:, 0], x[:, 2] - x[:, 0]), axis=1).sum() / 2


def volume(x):
    return np.linalg.det(x - x[0, 0]).sum() / 6


def assert_watertight(x):
    """Each edge is run through once in each direction, with corners known only by position."""
    faces = np.unique(x.reshape(-1, 3) + 0.0, axis=0, return_inverse=True)[1].reshape(-1, 3)
    edges = Counter(
        zip(faces.ravel().tolist(), np.roll(faces, -1, 1).ravel().tolist(), strict=True)
    )
    assert set(edges.values()) == {1}
    assert set(edges) == {(b, a) for a, b in edges if a != b}


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def points_of(rows):
    return np.array([[float(row[axis]) for axis in "xyz"] for row in rows])


@pytest.mark.parametrize("name", SURFACES)
def test_a_surface_has_the_area_of_shape_and_closes_around_its_drops(sample, tmp_path, name):
    result = sample(name)
    shape, drops = (table(result, times=[0]) for table in (fe_nlac.shape, fe_nlac.drops))
    for row, phase in enumerate(shape.get("phase", ["inner"])):
        options = {"time": 0, "phases": [phase]}
        fe_nlac.export(result, path := tmp_path / "a.stl", **options)
        assert area(triangles(path)) == pytest.approx(shape["area"][row], rel=5e-4)
        fe_nlac.export(result, path, closed=True, **options)
        assert_watertight(closed := triangles(path))
        own = drops["volume"][drops["phase"] == phase if "phase" in drops else ...]
        assert volume(closed) == pytest.approx(own.sum(), rel=2e-3)


@pytest.mark.parametrize("ending", ["stl", "ply", "obj", "vtp"])
@pytest.mark.parametrize(
    ("name", "mirror"),
    [("octant", "xmin ymin zmin"), ("far away", "xmin,ymin,zmin"), ("round", "ymin")],
)
def test_mirrors_make_a_ball_in_every_format(sample, tmp_path, name, mirror, ending):
    path, radius = tmp_path / f"ball.{ending}", 1e3 * RADIUS
    done = call("export", sample(name).folder, "--out", path, "--mirror", mirror, "--unit", "mm")
    assert done.returncode == 0, done.stderr
    assert_watertight(whole := triangles(path))
    assert area(whole) == pytest.approx(4 * math.pi * radius**2, rel=3e-3)
    assert volume(whole) == pytest.approx(4 / 3 * math.pi * radius**3, rel=5e-3)
    assert float(re.search(r"area of (\S+) mm²", done.stderr)[1]) == pytest.approx(
        area(whole), 1e-5
    )


@pytest.mark.parametrize("degrees", [1, 90, 270, 360])
def test_part_of_a_turn_is_closed_by_its_sections(sample, tmp_path, degrees):
    path = tmp_path / "wedge.ply"
    fe_nlac.export(sample("round"), path, closed=True, revolve=degrees, mirror="ymin")
    assert_watertight(wedge := triangles(path))
    assert volume(wedge) == pytest.approx(degrees / 270 * math.pi * RADIUS**3, rel=2e-3)


@pytest.mark.parametrize("name", ["grid", "solid", "scan", "round"])
def test_the_outer_phase_fills_the_rest_of_the_domain(sample, tmp_path, name):
    result, volumes = sample(name), []
    for phase in "inner", "outer":
        fe_nlac.export(result, path := tmp_path / "a.ply", closed=True, phases=phase)
        assert_watertight(closed := triangles(path))
        volumes.append(volume(closed))
    assert sum(volumes) == pytest.approx(result.info["measure"], rel=1e-3)


def test_films_stand_once_and_bodies_each_have_their_own(sample, tmp_path):
    result, path = sample("phases"), tmp_path / "a.obj"
    shape = fe_nlac.shape(result, times=[0])
    fe_nlac.export(result, path, time=0)
    assert area(triangles(path)) == pytest.approx(shape["area"].sum() / 2, rel=1e-4)
    fe_nlac.export(result, path, time=0, closed=True)
    assert volume(triangles(path)) == pytest.approx(shape["volume"][1:].sum(), rel=0.02)


def test_a_coarse_surface_warns_of_its_volume(sample, tmp_path):
    with pytest.warns(RuntimeWarning, match=r"encloses \d+\.\d% less than the volume that is held"):
        fe_nlac.export(sample("grid"), tmp_path / "a.stl", closed=True)
    done = call("export", sample("round").folder, "--out", tmp_path / "a.stl", "--closed")
    assert (done.returncode, "warning" in done.stderr) == (0, False)


def test_names_stay_text(sample, tmp_path):
    result = sample("phases on a solid")
    for ending in "vtp", "ply", "obj", "stl":
        fe_nlac.export(result, tmp_path / f"a.{ending}", closed=True)
    data = pyvista.read(tmp_path / "a.vtp")
    texts = data.GetFieldData().GetAbstractArray("names")
    names = [texts.GetValue(k) for k in range(texts.GetNumberOfValues())]
    assert {names[k] for k in data["phase"]} == {OIL, WAX}
    assert {names[k] for k in data["beyond"]} >= {OIL, WAX, "air", FLOOR, "ymin", "zmin"}
    wetted = data.extract_cells((data["beyond"] == names.index(FLOOR)) & (data["phase"] == 0)).area
    assert wetted == pytest.approx(fe_nlac.shape(result)[f"{FLOOR}.wetted"][-3], rel=0.02)
    comment = (tmp_path / "a.ply").read_bytes().split(b"\n")[2]
    assert json.loads(comment.removeprefix(b"comment names ")) == names
    words = ['=öl_&_<b>_"$x$"', "wax,__2_end_header"]
    assert re.findall(r"(?m)^o (.*)", (tmp_path / "a.obj").read_text("utf-8")) == words
    assert re.findall(r"(?m)^solid (.*)", (tmp_path / "a.stl").read_text("utf-8")) == words
    assert {pyvista.read(path).n_cells for path in tmp_path.glob("a.*")} == {data.n_cells}

    fe_nlac.export(result, tmp_path / "a.csv")
    rows = rows_of(tmp_path / "a.csv")
    assert {row["phase"] for row in rows} == {f"'{OIL}", WAX}
    assert f"'{FLOOR}" in {row["beyond"] for row in rows}
    fe_nlac.export(result, tmp_path / "a.tif", closed=True)
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert [*json.loads(file.imagej_metadata["Info"]).values()] == [OIL, WAX, "air", "solid"]


def test_a_profile_runs_anticlockwise_in_order(sample, tmp_path):
    fe_nlac.export(sample("disk"), path := tmp_path / "a.csv", time=0)
    x, y, _ = (points_of(rows := rows_of(path)) - 0.5).T
    assert {row["curve"] for row in rows} == {"1"}
    assert np.allclose(np.hypot(x, y), 0.3, rtol=2e-3)
    turns = np.diff(np.unwrap(np.arctan2(y, x)))
    assert turns.min() > 0
    assert turns.sum() == pytest.approx(2 * math.pi)
    for ending in "vtp", "obj":
        fe_nlac.export(sample("disk"), path := tmp_path / f"a.{ending}", time=0)
        length = pyvista.read(path).compute_cell_sizes()["Length"].sum()
        assert length == pytest.approx(0.6 * math.pi, rel=2e-3)
    fe_nlac.export(sample("line"), path := tmp_path / "b.csv", time=0)
    assert points_of(rows_of(path))[:, 0] == pytest.approx([0.29, 0.71], abs=1e-3)


@pytest.mark.parametrize(
    ("options", "across", "wall"),
    [
        ({}, [0, 1], "zmin"),
        ({"slice_at": "x"}, [1, 2], "outer"),
        ({"slice_at": "y=0"}, [0, 2], "outer"),
    ],
)
def test_contact_lines_and_profiles_of_a_half_ball(sample, tmp_path, options, across, wall):
    fe_nlac.export(sample("octant"), path := tmp_path / "a.csv", mirror="xmin ymin", **options)
    a, b = points_of(rows := rows_of(path))[:, across].T
    assert {(row["curve"], row["beyond"]) for row in rows} == {("1", wall)}
    assert np.allclose(np.hypot(a, b), RADIUS, rtol=5e-3)
    turns = np.diff(np.unwrap(np.arctan2(b, a)))
    assert turns.min() > 0
    assert turns.sum() == pytest.approx(math.pi if options else 2 * math.pi)


def test_a_periodic_side_has_no_contact_line(sample, tmp_path):
    fe_nlac.export(sample("periodic"), path := tmp_path / "a.csv")
    rows = rows_of(path)
    assert ({row["beyond"] for row in rows}, rows[-1]["curve"]) == ({"zmin"}, "4")


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("periodic", {}),
        ("grid", {}),
        ("hexahedra", {}),
        ("round", {}),
        ("solid", {}),
        ("scan", {"label": 1}),
        ("cells", {"cells": "labels"}),
        ("phases on a solid", {}),
    ],
)
def test_labels_read_back_as_a_start(sample, tmp_path, name, keys):
    result = sample(name)
    said = fe_nlac.export(result, path := tmp_path / "a.tif", time=0)
    assert all(f"initial.{key}" in said for key in keys)
    changes = {"initial": {"image": path, **keys}}
    if result.case.phases:
        changes["phases"] = {OIL: {"label": 0}, WAX: {"label": 1}, "air": {}}
    again = started(result.case.updated(changes), tmp_path / "again")
    cell = result.info["spacing"]
    ours, theirs = (pandas.DataFrame(fe_nlac.drops(run, times=[0])) for run in (again, result))
    # No voxel's centre need lie in a region that is smaller than a voxel.
    ours, theirs = (
        t[t["radius"] > cell].sort_values([*t.filter(["phase"]), "drop"]) for t in (ours, theirs)
    )
    assert len(theirs)
    for column, slack in ("radius", cell / 4), *((axis, cell / 3) for axis in "xyz"):
        assert ours[column].tolist() == pytest.approx(theirs[column].tolist(), abs=slack)


def test_closed_labels_leave_out_the_solid(sample, tmp_path):
    fe_nlac.export(sample("solid"), path := tmp_path / "a.tif", time=0, closed=True)
    z, y, x = (np.indices((20, 20, 20)) + 0.5) / 20
    expected = np.where(
        np.hypot(np.hypot(x - 0.1, y), z + 0.1) < 0.4, 2, x**2 + y**2 + z**2 < RADIUS**2
    )
    assert np.mean(tifffile.imread(path)[:, ::-1] != expected) < 2e-3


def test_a_scan_keeps_its_voxels_and_states_their_size(sample, tmp_path):
    result = sample("scan")
    fe_nlac.export(result, path := tmp_path / "a.tif", unit="um")
    labels = tifffile.imread(path)
    assert np.array_equal(labels == 2, tifffile.imread(result.case.domain.image))
    case = fe_nlac.Case(
        model={"tension": 1},
        domain={"image": path, "pores": [0, 1]},
        initial={"drops": ball(0.4, 0.4, 0.4)},
        time=result.case.time,
    )
    assert started(case, tmp_path / "again").case.domain.voxel == pytest.approx(0.05)
    fe_nlac.export(result, path, mirror=["xmin", "ymax"])
    assert np.array_equal(
        tifffile.imread(path), np.pad(labels, [(0, 0), (18, 0), (20, 0)], "symmetric")
    )


@pytest.mark.parametrize(
    ("name", "words", "phrase"),
    [
        ("disk", "a.step", "End --out with .stl"),
        ("disk", "a.stl", "Export it as .csv, .obj or .vtp"),
        ("line", "a.vtp", "Export it as .csv"),
        ("line", "a.tif", "Export this one as .csv"),
        ("line", "a.csv --closed", "--closed needs"),
        ("disk", "a.csv --phase water", "either inner or outer"),
        ("disk", "a.csv --time 3", "Its times: 0, 1e-09"),
        ("disk", "a.csv --time soon", "a number or"),
        ("disk", "a.csv --unit inch", "Choose one of: m, cm, mm"),
        ("disk", "a.csv --mirror x", "Choose from: xmin, xmax, ymin, ymax"),
        ("disk", "a.csv --mirror xmin xmax", "one side of each axis"),
        ("disk", "a.csv --slice z", "--slice gives the profile"),
        ("disk", "a.obj --revolve", "domain.axisymmetric"),
        ("disk", "a.tif --phase inner", "Leave out --phase"),
        ("round", "a.stl --revolve 0", "above 0 and at most 360"),
        ("round", "a.stl --revolve nan", "above 0 and at most 360"),
        ("round", "a.stl --mirror xmin", "Choose from: ymin, ymax"),
        ("periodic", "a.stl --mirror xmin", "A periodic side is none"),
        ("octant", "a.csv --slice z=0.9", "no interface on that plane"),
        ("octant", "a.csv --mirror xmin ymin zmin", "no contact line"),
        ("cells", "a.stl --phase 7", "Choose from: 0, 1, 2, 3"),
    ],
)
def test_what_cannot_be_exported_is_refused(sample, tmp_path, name, words, phrase):
    assert_refused(
        call("export", sample(name).folder, "--out", *words.split(), cwd=tmp_path), phrase
    )
    assert not [*tmp_path.iterdir()]


def test_no_file_of_a_result_is_replaced(sample, tmp_path):
    folder = shutil.copytree(sample("scan").folder, tmp_path / "run")
    for path in folder / "diagnostics.csv", *folder.glob("inputs/*/*.tif"):
        before = path.read_bytes()
        assert_refused(call("export", folder, "--out", path), "is part of a result")
        assert path.read_bytes() == before
    assert_refused(call("export", folder, "--out", folder / "run.json/a.stl"), "cannot be written")


def test_it_needs_no_dolfinx_and_writes_once_under_mpirun(sample, tmp_path):
    script = (
        "import sys; sys.modules.update(dolfinx=None, petsc4py=None, ufl=None); import fe_nlac\n"
        "for ending in 'stl', 'csv', 'tif': fe_nlac.export(sys.argv[1], f'a.{ending}')"
    )
    folder = sample("solid").folder
    done = call("-c", script, folder, program="python", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    done = call("export", folder, "--out", "b.stl", ranks=2, cwd=tmp_path)
    assert (done.returncode, done.stderr.count("Wrote")) == (0, 1), done.stderr
    assert (tmp_path / "a.stl").read_bytes() == (tmp_path / "b.stl").read_bytes()


def test_every_released_result_exports(tmp_path):
    folders = [path.parent for path in ROOT.glob("tests/fixtures/**/run.json")]
    assert len(folders) > 10
    with warnings.catch_warnings(action="ignore"):  # Some are stopped runs.
        for folder in folders:
            shape = fe_nlac.shape(folder, times=[0])
            fe_nlac.export(folder, path := tmp_path / "a.vtp", time=0)
            sizes = pyvista.read(path).compute_cell_sizes()
            films = shape["area"].sum() / (2 if "phase" in shape else 1)
            assert sizes["Area"].sum() + sizes["Length"].sum() == pytest.approx(films, rel=2e-3)
