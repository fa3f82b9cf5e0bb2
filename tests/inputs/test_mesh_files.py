"""Mesh files in every format, as people save them, and those that cannot be run."""

import math
import shutil

from mpi4py import MPI

import meshio
import numpy as np
import pytest
import pyvista
from common import ROOT, assert_invariants, assert_refused, call, on_mesh, simulate, write_case
from dolfinx import io, mesh
from meshing import BLOCKS, POINTS, TAGS, measured, saved

import fe_nlac
from fe_nlac.running.time_driver import TimeDriver

pytestmark = pytest.mark.filterwarnings("ignore:The interface has only")

MEDIT = """\
MeshVersionFormatted 1
# A right triangle, whose long side bulges by a parabola of area 1/3.
Dimension
2
Vertices 6
0 0 0  1 0 0  0 1 0  0.5 0 0  0.75 0.75 0  0 0.5 0
EdgesP2 1
1 2 4 5
TrianglesP2 1
1 2 3 4 5 6 1
"""


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("text.msh", {"binary": False}),
        ("binary.msh", {"binary": True}),
        ("a b é.vtu", {}),
        ("heavy.xdmf", {}),
        ("light.xdmf", {"data_format": "XML"}),
        ("text.mesh", {}),
        ("binary.meshb", {}),
        ("binary.vtk", {}),
        ("text.vtk", {"binary": False}),
        ("old.vtk", {"file_format": "vtk42"}),
    ],
)
@pytest.mark.parametrize("refine", [0, 2])
def test_each_format_keeps_its_cells_and_groups(tmp_path, name, options, refine):
    first = 1 if "xdmf" in name or "mesh" in name else 0
    path = saved(tmp_path / name, POINTS, BLOCKS[first:], TAGS[first:], **options)
    changes = {"domain__refine": refine, "domain__scale": 3.0}
    assert measured(path, 7, **changes) == pytest.approx((18, 6))
    assert measured(path, "8", **changes) == pytest.approx((18, 3))
    assert measured(path, "all", **changes) == pytest.approx((18, 18))


def test_names_and_sides(tmp_path):
    path = saved(tmp_path / "a.msh", tags=TAGS)
    assert measured(path, "Floor") == measured(path, "ymin") == pytest.approx((2, 2))
    with pytest.raises(fe_nlac.InputError, match=r"Did you mean floor.*7, 8, floor, xmin.*all"):
        measured(path, "flor")


def test_cells_with_nodes_of_their_own_are_joined(tmp_path):
    corners = np.pad(POINTS[[0, 1, 5, 0, 5, 4]], [(0, 0), (0, 1)])
    meshio.write_points_cells(tmp_path / "a.vtu", corners, [("triangle", [[0, 1, 2], [3, 4, 5]])])
    assert measured(tmp_path / "a.vtu", "all") == pytest.approx((1, 4))


def test_pieces_that_share_no_node_get_a_warning(tmp_path):
    corners = np.pad(POINTS[[0, 1, 5, 4, 1, 2, 6]], [(0, 0), (0, 1)])
    cells = [("triangle", [[0, 1, 2], [0, 2, 3], [4, 5, 6]])]
    meshio.write_points_cells(tmp_path / "a.vtu", corners, cells)
    with pytest.warns(fe_nlac.CaseWarning, match="falls into 2 pieces"):
        fe_nlac.Simulation(on_mesh(tmp_path / "a.vtu"))


def test_a_curved_medit_cell(tmp_path):
    (path := tmp_path / "a.mesh").write_text(MEDIT)
    assert measured(path, 5, domain__refine=1) == pytest.approx((5 / 6, 1))


def test_the_xdmf_of_dolfinx_with_its_facet_tags(tmp_path):
    box = mesh.create_box(
        MPI.COMM_SELF, [(0, 0, 0), (1, 2, 3)], (2, 2, 2), mesh.CellType.hexahedron
    )
    facets = mesh.locate_entities_boundary(box, 2, lambda x: x[0] < 1e-9)
    with io.XDMFFile(box.comm, tmp_path / "box.xdmf", "w") as file:
        file.write_mesh(box)
        file.write_meshtags(mesh.meshtags(box, 2, facets, 4), box.geometry)
    assert measured(tmp_path / "box.xdmf", 4, domain__refine=1) == pytest.approx((6, 6))


def test_a_voxel_grid_and_a_line(tmp_path):
    pyvista.ImageData(dimensions=(3, 4, 2)).cast_to_unstructured_grid().save(tmp_path / "a.vtu")
    assert measured(tmp_path / "a.vtu", "zmax") == pytest.approx((6, 6))
    line = [("vertex", np.array([[2]])), ("line", np.array([[0, 1], [2, 1]]))]
    path = saved(tmp_path / "a.msh", POINTS, line, [np.array([5]), np.array([1, 1])])
    assert measured(path, 5, domain__refine=3) == pytest.approx((2, 1))


GRAINS = np.array([0.09, 0.12, 0.08, 0.13, 0.09, 0.08, 0.08, 0.11, 0.11, 0.12, 0.10, 0.08])


@pytest.mark.parametrize(
    ("name", "wall", "expected"),
    [
        ("disk", "rim", (math.pi / 4, math.pi)),
        ("porous", "grains", (1.5 - math.pi * GRAINS @ GRAINS, 2 * math.pi * GRAINS.sum())),
        ("grooves", "floor", (1.27, 2.9)),
        ("throat", "wall", (0.128 * math.pi, math.pi * (0.16 + 1.2 * 0.4**0.5))),
        ("sphere", None, (math.pi, 0)),
    ],
)
def test_our_own_meshes(name, wall, expected):
    path = ROOT / f"meshes/{name}.msh"
    coarse = measured(path, wall)
    assert coarse == pytest.approx(expected, rel=3e-4, abs=1e-12)
    # The cells are the same curves, but the rule is not exact for a length or a curved area.
    assert measured(path, wall, domain__refine=1) == pytest.approx(coarse, rel=1e-5, abs=1e-12)
    walls = {wall: {"contact_angle": 50}} if wall else {}
    for method, degree in ("eq", 1), ("sav", 2):
        case = on_mesh(path, method, boundary=walls, space__degree=degree)
        assert_invariants(simulate(case)[1], "lagrange")


def test_a_circle_on_a_sphere_shrinks_by_its_geodesic_curvature():
    """With Mγ₁ = 1, the height of its plane over the centre grows as exp(t / R²)."""
    case = fe_nlac.Case(
        model={"gamma1": 1, "gamma2": 0.5 / 0.025**2, "constraint": "none"},
        domain={"mesh": ROOT / "meshes/sphere.msh", "refine": 3},
        initial={"expression": "(1 + tanh(0.5 * (asin(2 * z * 0.9999) - asin(0.3)) / 0.05)) / 2"},
        time={"end": 0.08, "step": 1e-4},
    )
    heights = 0.5 - simulate(case)[1]["volume"] / math.pi
    assert heights[-1] / heights[0] == pytest.approx(math.exp(0.08 / 0.25), rel=0.005)


def broken(folder, fault):
    path, solid = folder / "a.msh", np.array([*np.eye(3), *np.eye(3) + 1, [0, 0, 0]])
    match fault:
        case "empty":
            path.touch()
        case "text":
            path.write_text("Point(1) = {0, 0, 0};")
        case "script":
            return ROOT / "meshes/disk.geo"
        case "points":
            saved(path, blocks=BLOCKS[:1])
        case "outline":
            saved(path, blocks=BLOCKS[:2])
        case "flat":
            saved(path, blocks=[*BLOCKS, ("triangle", np.array([[0, 1, 2]]))])
        case "folded":
            dart = np.array([[0, 0], [2, 0], [0.5, 0.5], [0, 2]])
            saved(path, dart, [("quad", np.array([range(4)]))])
        case "wedge":
            saved(path, solid, [("wedge", np.array([range(6)]))])
        case "nan":
            saved(path, np.where(POINTS == 2, np.nan, POINTS))
        case "lone":
            path = saved(folder / "a.xdmf", blocks=BLOCKS[2:3])
            (folder / "a.h5").unlink()
    return path


@pytest.mark.parametrize(
    ("fault", "phrase"),
    [
        ("missing", "No such file"),
        ("empty", "it is empty"),
        ("text", r"no section \$MeshFormat"),
        ("script", "must first be meshed"),
        ("points", "holds no cells"),
        ("outline", "Physical Surface"),
        ("flat", r"zero size, near \(1, 0, 0\)"),
        ("folded", "folded"),
        ("wedge", "type wedge"),
        ("nan", "not finite"),
        ("lone", "a.h5 is missing"),
    ],
)
def test_a_mesh_that_cannot_run(tmp_path, fault, phrase):
    with pytest.raises(fe_nlac.InputError, match=f"domain.mesh.*{phrase}"):
        measured(broken(tmp_path, fault))


@pytest.mark.parametrize(
    "suffix", ["msh", "vtu", "xdmf", "mesh", "inp", "vtk", "stl", "ply", "med", "vol"]
)
def test_a_cut_off_file_is_never_a_smaller_mesh(tmp_path, suffix):
    grid, name = pyvista.Plane(i_resolution=9, j_resolution=7).triangulate(), f"a.{suffix}"
    path = saved(tmp_path / name, grid.points.astype(float), [("triangle", grid.regular_faces)])
    assert measured(path)[0] == pytest.approx(1)
    content = path.read_bytes()
    for share in 0.1, 0.37, 0.6, 0.85, 0.93:
        cut = content[: int(share * len(content))]
        # Abaqus's format has no counts, so a cut between two elements leaves a valid file.
        path.write_bytes(cut[: cut.rindex(b",")] if name == "a.inp" else cut)
        with pytest.raises(fe_nlac.InputError, match=r"domain\.mesh"):
            measured(path)


@pytest.mark.parametrize(
    ("setting", "phrase"),
    [
        ("domain.mesh=absent.msh", "No such file"),
        ("domain.mesh=a.msh", "zero size"),
        ("domain.refine=20", "GB"),
        ("boundary.edge.contact_angle=30", "known ones are: 2, rim, all"),
        ("model.mobility=phi * (x + 0.45)", "model.mobility is negative"),
        ("initial.drops=[{center=[0, 0, 0], radius=0.1}]", "3 coordinates"),
        ("space.backend=fd", "domain.mesh does not work"),
    ],
)
@pytest.mark.parametrize(("name", "ranks"), [("run", 2), ("check", None)])
@pytest.mark.sampled(6)
def test_bad_input_ends_every_rank(tmp_path, name, ranks, setting, phrase):
    broken(tmp_path, "flat")
    case = write_case(tmp_path / "case.toml", on_mesh(ROOT / "meshes/disk.msh"))
    assert_refused(call(name, case, "--set", setting, ranks=ranks, cwd=tmp_path), phrase)
    assert not (tmp_path / "runs").exists()


def test_a_moved_result_runs_again_from_its_own_copy(tmp_path):
    (tmp_path / "mine").mkdir()
    path = saved(tmp_path / "mine/a.xdmf", blocks=BLOCKS[2:3])
    first = fe_nlac.run(on_mesh(path, domain__refine=3), tmp_path / "first", quiet=True)
    phi = first.snapshot(0.2)["phi"]
    assert set(first.info["inputs"]) == {"inputs/domain.mesh/a.xdmf", "inputs/domain.mesh/a.h5"}
    shutil.rmtree(tmp_path / "mine")
    moved = first.folder.rename(tmp_path / "moved")
    for _ in range(2):
        again = fe_nlac.run(fe_nlac.load(moved).case, moved, overwrite=True, quiet=True)
        assert np.array_equal(again.snapshot(0.2)["phi"], phi)


def test_compare_and_converge_on_a_mesh(tmp_path):
    case = on_mesh(
        ROOT / "meshes/disk.msh", initial={"expression": "0.5 + x * (3 - 4 * (x*x + y*y)) / 4"}
    )
    study = fe_nlac.converge(case, "space", tmp_path, levels=3)
    assert study["l2_order"][-1] == pytest.approx(2, abs=0.1)
    fe_nlac.run(case.updated({"space.degree": 3}), tmp_path / "cubic", quiet=True)
    gap = fe_nlac.compare(tmp_path / "level_2", tmp_path / "cubic")["l2"][-1]
    assert gap == pytest.approx(study["l2"][-1] / 3, rel=0.2)
    square = {"domain.size": [1, 1], "domain.cells": [9, 9], "domain.origin": [-0.5, -0.5]}
    for backend in "fem", "fd":
        other = fe_nlac.run(
            case.updated(square | {"space.backend": backend}), tmp_path / backend, quiet=True
        )
        with pytest.raises(fe_nlac.InputError, match=r"different domains.*does not reach"):
            fe_nlac.compare(other, tmp_path / "cubic")


def test_a_users_own_mesh_has_sides():
    own = mesh.create_unit_square(MPI.COMM_WORLD, 4, 4)
    with TimeDriver.start(on_mesh("unused.msh"), own) as loop:
        assert loop.space.boundaries() == ["xmin", "xmax", "ymin", "ymax", "all"]
