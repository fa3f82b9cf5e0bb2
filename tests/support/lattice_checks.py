"""Our own numberings and integrals against DOLFINx's, on however many ranks there are."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy import sparse

import fe_nlac
from fe_nlac.fem.mesh.box import Box
from fe_nlac.fem.mesh.voxels import Voxels
from fe_nlac.fem.operators.stiffness import Stiffness
from fe_nlac.fem.space.lagrange import LagrangeSpace, assemble_owned, fill

AXES = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
ELEMENTS = [
    (cell, degree, rule)
    for cell in AXES
    for degree in (1, 2, 3, 4)
    for rule in ("nodal", "gauss")
    if rule == "gauss" or degree == 1 or cell not in ("triangle", "tetrahedron")
]
BOXES = [([1, 1, 1], ""), ([3, 2, 1], ""), ([3, 1, 3], "xz"), ([3, 3, 1], "y"), ([11, 1, 1], "x")]


def assert_as_assembled(cell, degree, rule):
    axes = AXES[cell]
    for counts, periodic in BOXES:
        domain = fe_nlac.Domain(
            origin=[-1, 2, 0.5][:axes],
            size=[1.3, 0.9, 2][:axes],
            cells=counts[:axes],
            periodic=[axis for axis in periodic if axis in "xyz"[:axes]],
            **({"cell": cell} if axes > 1 else {}),
        )
        box = Box(MPI.COMM_WORLD, domain, degree)
        ours, theirs = (LagrangeSpace(given, degree, rule) for given in (box, box.mesh))
        for one, other in zip(by_cell(ours, domain), by_cell(theirs, domain), strict=True):
            assert one == pytest.approx(other, abs=1e-11 * abs(other).max(initial=1e-2))
        if rule == "gauss":
            assert ours.weights == pytest.approx(theirs.weights, rel=1e-12, abs=0)


def assert_voxels_as_assembled(scan, refine):
    """Returns the count of pieces, by the links of one rank."""
    voxels = Voxels(MPI.COMM_WORLD, scan, refine)
    space = LagrangeSpace(voxels, 1, "nodal")
    counts = space.ranks.allgather(len(voxels.cells()))
    assert (sum(counts), max(counts) - min(counts) <= 1) == (
        scan.open.sum() << refine * scan.open.ndim,
        True,
    )
    assert space.masses == pytest.approx(
        assemble_owned(fem.form(ufl.TestFunction(space.functions) * space.dx))
    )
    box = fe_nlac.Domain(size=[9.0] * scan.open.ndim, cells=[1] * scan.open.ndim)
    by_cell(space, box)
    starts, ends, *_ = (stiffness := Stiffness(space)).adjacency()
    stiffness.close()
    graph = sparse.csr_array(
        (np.ones(ends.size), ends.clip(max=space.size - 1), starts), (space.size,) * 2
    )
    return sparse.csgraph.connected_components(graph)[0]


def by_cell(space, domain):
    """A field of the nodes' positions, its product with K, K's diagonal and the masses."""
    stiffness, function = Stiffness(space), fem.Function(space.functions)
    turns = 2 * np.pi * space.nodes()[:, : len(domain.size)] / domain.size
    for axis in set(range(len(domain.size))).difference(domain.periodic_axes):
        turns[:, axis] *= 0.37
    field = np.exp(np.sin(turns + 0.3) @ [1.0, 0.7, 0.4][: len(domain.size)])
    product = stiffness.times(field)

    matrix = stiffness.assembled()
    x, y = matrix.createVecs()
    x.array_w[:] = field
    matrix.mult(x, y)
    assert product == pytest.approx(y.array_r, abs=1e-12 * x.norm() * matrix.norm())
    for owned in matrix, x, y:
        owned.destroy()
    stiffness.close()

    found = []
    for values in field, product, stiffness.diagonal, space.masses:
        fill(function, values)
        found.append(function.x.array[space.functions.dofmap.list])
    return found
