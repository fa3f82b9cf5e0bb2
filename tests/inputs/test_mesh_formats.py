"""What each format can hold: it is read whole, or refused by its name."""

import gzip
import math
import re
import shlex
import shutil

from mpi4py import MPI

import numpy as np
import pytest
import pyvista
from common import call, need, on_mesh
from dolfinx import io, mesh
from meshing import BLOCKS, POINTS, SAMPLES, measured, saved

import fe_nlac

pytestmark = pytest.mark.filterwarnings("ignore:The interface has only")


@pytest.mark.parametrize(
    ("name", "wall", "expected"),
    [
        ("numeric_names.msh", "top", (1, 1)),
        ("flat_dims.xdmf", "all", (1, 4)),
        ("upper.xdmf", "all", (1, 4)),
        ("tags_zero.xdmf", 0, (1, 1)),
        ("tags_zero.xdmf", 5, (1, 1)),
        # Written by MEDCoupling, Salome's library: a box of 1 × 2 × 3, with cells of order 2.
        *((f"{cells}.med", "floor", (6, 2)) for cells in ("hexahedra", "tetrahedra")),
        ("hexahedra.med", "côtés", (6, 8)),
        ("tetrahedra.med", "back", (6, 3)),
        # Written by Netgen: the same box, and the unit disk in cells of order 2.
        ("box.vol", "floor", (6, 2)),
        ("box.vol", "sides", (6, 12)),
        ("disk.vol", "rim", (math.pi, 2 * math.pi)),
    ],
)
def test_samples(name, wall, expected):
    assert measured(SAMPLES / name, wall) == pytest.approx(
        expected, rel=1e-3 * ("disk" in name) + 1e-9
    )


def test_netgen_zipped(tmp_path):
    (path := tmp_path / "a.vol.gz").write_bytes(gzip.compress((SAMPLES / "box.vol").read_bytes()))
    assert measured(path, "floor") == pytest.approx((6, 2))


def test_a_name_that_is_another_groups_number():
    path = SAMPLES / "numeric_names.msh"
    with pytest.warns(fe_nlac.CaseWarning, match=r'"2 \(number\)"'):
        assert measured(path, 2) == pytest.approx((1, 1))
    assert measured(path, "2 (number)") == pytest.approx((1, 1))


def test_ties_and_partitions_are_never_silent():
    with pytest.warns(fe_nlac.CaseWarning, match=r"\$Periodic, which is not applied"):
        measured(SAMPLES / "periodic.msh")
    with pytest.raises(fe_nlac.InputError, match="one file of a split partition"):
        measured(SAMPLES / "one_partition.msh")


GMSH = """
import gmsh, sys
gmsh.initialize(); gmsh.option.setNumber("General.Terminal", 0)
gmsh.model.occ.addRectangle(0, 0, 0, 2, 1); gmsh.model.occ.synchronize()
gmsh.model.addPhysicalGroup(1, [1], name="floor"); gmsh.model.addPhysicalGroup(2, [1])
gmsh.model.mesh.generate(2); gmsh.model.mesh.partition(2)
for version in 2.2, 4.1:
    for binary in 0, 1:
        for split in 0, 1:
            for name, value in dict(
                MshFileVersion=version, Binary=binary, PartitionSplitMeshFiles=split
            ).items():
                gmsh.option.setNumber("Mesh." + name, value)
            gmsh.write(f"{'split' if split else 'whole'}{version}-{binary}.msh")
"""


@pytest.mark.filterwarnings("error:.*split")
def test_the_partitions_of_gmsh(tmp_path):
    need(call("-c", GMSH, program="python", cwd=tmp_path).returncode == 0, "Gmsh")
    whole, split = (list(tmp_path.glob(f"{kind}*.msh")) for kind in ("whole", "split"))
    assert (len(whole), len(split)) == (4, 8)
    for path in whole:
        assert measured(path, "floor") == pytest.approx((2, 2)), path
    for path in split:
        with pytest.raises((fe_nlac.InputError, fe_nlac.CaseWarning), match="one file of a split"):
            measured(path)


def test_a_piece_of_a_pvtu_is_refused_and_the_whole_converts(tmp_path):
    for index, block in enumerate(BLOCKS[2:]):
        saved(tmp_path / f"a{index}.vtu", blocks=[block])
    (tmp_path / "a.pvtu").write_text(
        '<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid><PPoints>'
        '<PDataArray type="Float64" NumberOfComponents="3"/></PPoints>'
        '<Piece Source="a0.vtu"/><Piece Source="a1.vtu"/></PUnstructuredGrid></VTKFile>'
    )
    with pytest.raises(fe_nlac.InputError, match="one file of a split partition"):
        measured(tmp_path / "a0.vtu")
    assert measured(converted(tmp_path / "a.pvtu"), "all") == pytest.approx((2, 6))


def converted(path):
    """By the command that the refusal names."""
    with pytest.raises(fe_nlac.InputError, match="not in a known format") as refusal:
        measured(path)
    program, *words = shlex.split(str(refusal.value).partition("Convert it: ")[2])
    assert call(*words, program=program, cwd=path.parent).returncode == 0
    return path.with_name("mesh.vtu")


def test_another_format_converts_as_told(tmp_path):
    assert measured(converted(saved(tmp_path / "a b.off", blocks=BLOCKS[2:3])))[0] == pytest.approx(
        1
    )


@pytest.mark.parametrize(
    ("name", "binary"),
    [
        ("a.stl", True),
        ("a.STL", False),
        ("a.ply", True),
        ("a.ply", False),
        ("a.obj", False),
        ("a.vtk", True),
    ],
)
def test_a_closed_surface(tmp_path, name, binary):
    ball = pyvista.Icosphere(nsub=1)
    ball.save(tmp_path / name.lower(), binary=binary)
    path = (tmp_path / name.lower()).rename(tmp_path / name)
    assert measured(path)[0] == pytest.approx(ball.area, rel=1e-5)
    with pytest.raises(fe_nlac.InputError, match=r"boundary\.floor"):
        measured(path, "floor")


def test_obj_with_textures_and_nodes_counted_from_the_end(tmp_path):
    text = "mtllib a.mtl\nv 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nvt 0 0\nf 1/1 2/1 3/1 4/1\n"
    (path := tmp_path / "a.obj").write_text(text + "o b\nv 1 0 0\nv 3 0 0\nv 1 1 0\nf -3 -2 -1\n")
    assert measured(path, "all") == pytest.approx((2, 5 + 5**0.5))


def grid_of(nodes, points="0 0 1 0 1 1 0 1"):
    return (
        f'<Grid><Topology TopologyType="Triangle"><DataItem NumberType="Int">{nodes}</DataItem>'
        f'</Topology><Geometry GeometryType="XY"><DataItem>{points}</DataItem></Geometry></Grid>'
    )


@pytest.mark.parametrize(
    ("sort", "second", "expected"),
    [
        ("Spatial", grid_of("0 2 3"), 1),
        ("Temporal", grid_of("0 1 2"), 0.5),
        ("Spatial", grid_of("0 1 2", "0 0 1 1 0 1"), "collection of several meshes"),
        ("Temporal", grid_of("0 2 3"), "collection in time"),
    ],
)
def test_xdmf_collections(tmp_path, sort, second, expected):
    grids = f'<Grid GridType="Collection" CollectionType="{sort}">{grid_of("0 1 2")}{second}</Grid>'
    (path := tmp_path / "a.xdmf").write_text(f"<Xdmf><Domain>{grids}</Domain></Xdmf>")
    if isinstance(expected, str):
        with pytest.raises(fe_nlac.InputError, match=expected):
            measured(path)
    else:
        assert measured(path)[0] == pytest.approx(expected)


def test_facets_from_a_second_file_go_with_the_result(tmp_path):
    mine = shutil.copytree(SAMPLES, tmp_path / "mine")
    changes = {"domain__facets": mine / "facets.xdmf", "domain__refine": 2}
    seven, floor = (
        fe_nlac.run(
            on_mesh(mine / "domain.xdmf", boundary={name: {"contact_angle": 50}}, **changes),
            tmp_path / name,
            quiet=True,
        )
        for name in ("7", "ymin")
    )
    assert seven.diagnostics["energy"] == pytest.approx(floor.diagnostics["energy"], rel=1e-12)
    shutil.rmtree(mine)
    longer = ["--resume", "--set", "time.end=0.3", "--out", seven.folder]
    done = call("run", seven.folder / "case.toml", *longer, ranks=2)
    assert done.returncode == 0, done.stderr
    assert fe_nlac.load(seven.folder).times[-1] == 0.3


def test_facets_as_dolfinx_writes_them_with_a_field_beside(tmp_path):
    from dolfinx import fem

    box = mesh.create_box(MPI.COMM_SELF, [(0, 0, 0), (1, 2, 3)], (2, 2, 2))
    facets = mesh.locate_entities_boundary(box, 2, lambda x: x[0] < 1e-9)
    with io.XDMFFile(box.comm, tmp_path / "box.xdmf", "w") as file:
        file.write_mesh(box)
        for time in 0, 1:
            file.write_function(fem.Function(fem.functionspace(box, ("P", 1))), time)
    with io.XDMFFile(box.comm, tmp_path / "tags.xdmf", "w") as file:
        file.write_meshtags(mesh.meshtags(box, 2, facets, 4), box.geometry)
    found = measured(tmp_path / "box.xdmf", 4, domain__facets=tmp_path / "tags.xdmf")
    assert found == pytest.approx((6, 6))


def test_facets_with_nodes_of_their_own_or_of_another_mesh(tmp_path):
    path, line = saved(tmp_path / "a.vtu", blocks=BLOCKS[2:]), [("line", np.array([[0, 1]]))]
    tags = saved(tmp_path / "b.vtu", POINTS[[6, 2]], line, [np.array([3])])
    assert measured(path, 3, domain__facets=tags) == pytest.approx((2, 1))
    saved(tags, 1000 * POINTS[[6, 2]], line, [np.array([3])])
    with pytest.raises(fe_nlac.InputError, match=r"domain\.facets.*tags no wall"):
        measured(path, domain__facets=tags)


def test_hanging_nodes_are_refused_with_their_place():
    with pytest.raises(fe_nlac.InputError, match=r"hanging nodes, as at \(0\.5, "):
        measured(SAMPLES / "hanging_nodes.vtu")


@pytest.mark.parametrize("size", [1e-6, 1e3])
def test_hanging_nodes_in_a_solid(tmp_path, size):
    coarse = pyvista.ImageData(dimensions=(2, 2, 2), spacing=(2, 2, 2))
    fine = pyvista.ImageData(dimensions=(3, 3, 3), origin=(2, 0, 0))
    (coarse + fine).scale(size).save(tmp_path / "a.vtu")
    with pytest.raises(fe_nlac.InputError, match=re.escape(f"hanging nodes, as at ({2 * size:g},")):
        measured(tmp_path / "a.vtu")


def test_a_slit_gets_a_warning(tmp_path):
    points = np.vstack([POINTS, POINTS[5]])
    cells = [("quad", np.array([[0, 1, 5, 4], [1, 2, 6, 7]]))]
    with pytest.warns(fe_nlac.CaseWarning, match=r"slit, as at \(1, 0\.5"):
        assert measured(saved(tmp_path / "a.vtu", points, cells), "all") == pytest.approx((2, 8))
