"""Our boxes against DOLFINx's own, and their division among ranks."""

import math

from mpi4py import MPI

import numpy as np
import pytest
from common import job, lopsided
from dolfinx import mesh
from hypothesis import given
from hypothesis import strategies as st
from lattice_checks import ELEMENTS, assert_as_assembled

import fe_nlac
from fe_nlac.fem.mesh.box import Box
from fe_nlac.fem.mesh.box_nodes import blocks
from fe_nlac.fem.operators.stiffness import Stiffness
from fe_nlac.fem.space.lagrange import LagrangeSpace


def cells(made):
    corners = made.geometry.x[made.geometry.dofmaps[0]].round(12).tolist()
    return sorted(map(sorted, corners))


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_the_cells_are_those_of_dolfinx(cell):
    solid = cell.endswith("hedron")
    low, size, counts = (part[: 2 + solid] for part in ([-1, 2, 0.5], [1.3, 0.9, 2], [4, 3, 2]))
    create = mesh.create_box if solid else mesh.create_rectangle
    theirs = create(MPI.COMM_SELF, [low, np.add(low, size)], counts, mesh.CellType[cell])
    ours = Box(MPI.COMM_SELF, fe_nlac.Domain(origin=low, size=size, cells=counts, cell=cell))
    assert cells(ours.mesh) == cells(theirs)


@pytest.mark.parametrize("element", ELEMENTS, ids=str)
@pytest.mark.sampled(17)
def test_the_lattice_gives_what_dolfinx_assembles(element):
    assert_as_assembled(*element)


def test_the_lattice_on_several_ranks_of_which_some_are_empty(tmp_path):
    job("lattices", tmp_path, 4)


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
@pytest.mark.parametrize("cells", [[40, 3], [40, 2, 2]])
def test_nearly_all_rows_are_in_runs(cells, degree):
    cell = "quadrilateral" if len(cells) == 2 else "hexahedron"
    box = Box(
        MPI.COMM_SELF, fe_nlac.Domain(size=[1.0] * len(cells), cells=cells, cell=cell), degree
    )
    stiffness = Stiffness(space := LagrangeSpace(box, degree, "nodal"))
    assert stiffness.local.lone[0].size == 2 * space.size // (40 * degree + 1)
    stiffness.close()


def test_a_plain_box_runs_without_its_mesh(tmp_path, monkeypatch):
    monkeypatch.delattr(Box, "mesh")
    assert fe_nlac.run(lopsided(), tmp_path, quiet=True).status == "finished"


@given(st.lists(st.integers(1, 12), min_size=1, max_size=3), st.integers(1, 40))
def test_each_brick_has_one_rank(counts, ranks):
    owners, shares = np.zeros(counts, int), blocks(tuple(map(range, counts)), ranks)
    for block in shares:
        owners[tuple(slice(along.start, along.stop) for along in block)] += 1
    assert len(shares) == ranks and np.all(owners == 1)


@pytest.mark.parametrize("ranks", [7, 997, 1000])
def test_large_boxes_are_shared_evenly_and_compactly(ranks):
    sides = np.array([[*map(len, block)] for block in blocks((range(1000),) * 3, ranks)])
    assert sides.prod(axis=1).max() < 1.03 * 1e9 / ranks
    assert (1 / sides).sum(axis=1).max() < 1.2 * 3 * math.cbrt(ranks / 1e9)
