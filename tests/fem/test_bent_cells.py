"""The nodal rule on cells that are distorted or curved."""

import shutil

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from common import FEATURES, ROOT, assert_invariants, lopsided, simulate
from dolfinx import fem, mesh

import fe_nlac
from fe_nlac.running.time_driver import TimeDriver

pytestmark = pytest.mark.filterwarnings("ignore:The interface has only")

SHAPES = {"quadrilateral": 2, "hexahedron": 3}


def lattice(shape, count, order=1):
    """The unit square or cube, whose vertices are numbered at random."""
    make = mesh.create_unit_square if SHAPES[shape] == 2 else mesh.create_unit_cube
    box = make(MPI.COMM_SELF, *[count] * SHAPES[shape], mesh.CellType[shape])
    element = basix.ufl.element("Lagrange", shape, order, shape=(SHAPES[shape],))
    nodes = fem.functionspace(box, element)
    points = nodes.tabulate_dof_coordinates()[:, : SHAPES[shape]]
    numbers = np.random.default_rng(1).permutation(len(points))
    cells = numbers[nodes.dofmap.list].astype(np.int64)
    return mesh.create_mesh(MPI.COMM_SELF, cells, element, points[np.argsort(numbers)])


def jolted(shape, count, walls_too=False):
    """Each vertex moves by its own share of a cell, so no refinement makes the cells affine."""
    box = lattice(shape, count)
    x = box.geometry.x[:, : SHAPES[shape]]
    free = walls_too | (abs(x - 0.5) < 0.5 - 1e-9)
    x += free * np.random.default_rng(2).uniform(-0.18, 0.18, x.shape) / count
    return box


def curved(shape, count):
    """A quarter of a ring between the radii 1 and 2, and in 3D of height 1 + r²/4."""
    box = lattice(shape, count, 2)
    r, angle, z = box.geometry.x.T * [[1], [np.pi / 2], [1]] + [[1], [0], [0]]
    box.geometry.x[:] = np.c_[r * np.cos(angle), r * np.sin(angle), z * (1 + r * r / 4)]
    return box


def on_own(*scheme, **changes):
    return lopsided(*scheme, domain=None, **changes)


def start(own, degree, expression, rule="nodal", **changes):
    case = on_own(space=rule, space__degree=degree, initial__expression=expression, **changes)
    with fe_nlac.Simulation(case, own) as simulation:
        return simulation.diagnostics


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.sampled(4)
def test_straight_cells_have_their_measure_and_a_linear_field_its_energy(shape, degree):
    slope = np.array([0.3, -0.2, 0.4])[: SHAPES[shape]]
    flat = {"model__potential": "0", "model__gamma1": 2.0}
    row = start(jolted(shape, 3), degree, "0.2 + 0.3 * x - 0.2 * y + 0.4 * z", **flat)
    assert row.volume == pytest.approx(0.2 + slope.sum() / 2, rel=1e-12)
    assert row.energy == pytest.approx(slope @ slope, rel=1e-11)


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.sampled(4)
def test_curved_cells_and_their_walls_have_their_measure(shape, degree):
    exact = {2: (3 * np.pi / 4, 2 + 3 * np.pi / 2), 3: (3 * np.pi / 4 + 15 * np.pi / 32, None)}
    own, wet = curved(shape, 3), {"boundary__all__contact_angle": 180}
    row = start(own, degree, 1, **wet)
    fine = {"quadrature_degree": 12}
    volume, area = (
        fem.assemble_scalar(fem.form(1 * d(own, metadata=fine))) for d in (ufl.dx, ufl.ds)
    )
    assert volume == pytest.approx(exact[SHAPES[shape]][0], rel=3e-4)
    assert row.volume == pytest.approx(volume, rel=1e-10)
    assert row.energy / lopsided().model.tension == pytest.approx(area, rel=1e-6)


@pytest.mark.parametrize("degree", [1, 2])
def test_each_node_of_a_warped_wall_has_its_own_share(degree):
    """A linear field's first moment over the walls tells if the weights are in their places."""
    own = jolted("hexahedron", 2, walls_too=True)
    case = on_own(space__degree=degree, boundary__all__contact_angle=180)
    with TimeDriver.start(case, own) as loop:
        walls = loop.space.regions["walls"]
        x = walls.at_points(loop.space.nodes()[:, 0].copy())
    moment = ufl.SpatialCoordinate(own)[0] * ufl.ds(metadata={"quadrature_degree": 2 * degree + 2})
    assert walls.areas @ x == pytest.approx(fem.assemble_scalar(fem.form(moment)), rel=1e-12)


@pytest.mark.parametrize(
    ("shape", "degree", "counts"),
    [
        ("quadrilateral", 1, (24, 96)),
        ("quadrilateral", 2, (12, 48)),
        ("quadrilateral", 3, (8, 32)),
        ("quadrilateral", 4, (8, 32)),
        ("hexahedron", 1, (10, 30)),
        ("hexahedron", 2, (5, 15)),
        ("hexahedron", 3, (4, 10)),
    ],
)
@pytest.mark.sampled(3)
def test_the_order_holds_on_cells_that_stay_distorted(shape, degree, counts):
    """With f = φ², the steady state under this source is the product of cosines."""
    axes = SHAPES[shape]
    wave = " * ".join(f"cos(pi * {axis})" for axis in "xyz"[:axes])
    case = fe_nlac.Case(
        model={"gamma1": 0.1, "gamma2": 1, "potential": "phi^2", "constraint": "none"}
        | {"source": f"{0.05 * axes * np.pi**2 + 1} * {wave}"},
        initial={"expression": f"0.5 * {wave} * 0.999"},
        space={"degree": degree},
        solver={"rtol": 1e-10},
        time={"end": 4, "step": 0.02},
    )
    errors = []
    for count in counts:
        phi = simulate(case, own := jolted(shape, count))[0]
        exact = 0.5 * np.prod([ufl.cos(np.pi * x) for x in ufl.SpatialCoordinate(own)])
        square = (phi - exact) ** 2 * ufl.dx(metadata={"quadrature_degree": 2 * degree + 2})
        errors.append(fem.assemble_scalar(fem.form(square)) ** 0.5)
    order = np.log(errors[0] / errors[1]) / np.log(counts[1] / counts[0])
    assert order == pytest.approx(degree + 1, abs=0.15)


@pytest.mark.parametrize("method", ["eq", "sav"])
@pytest.mark.parametrize(("shape", "degree"), [("quadrilateral", 2), ("hexahedron", 1)])
@pytest.mark.sampled(2)
def test_both_solvers_keep_the_invariants(method, shape, degree):
    own, fields = curved(shape, 4), []
    for kind in "iterative", "direct":
        wet = {"boundary__all__contact_angle": 60, **FEATURES["graded"]}
        phi, history = simulate(on_own(method, solver__kind=kind, space__degree=degree, **wet), own)
        assert_invariants(history, "lagrange")
        fields.append(phi.x.array)
    assert abs(fields[0] - fields[1]).max() < 1e-7


def test_a_cell_that_is_all_but_folded_has_positive_weights():
    own = lattice("quadrilateral", 1, 2)
    x = own.geometry.x
    x[:, :2] = x[:, :2] ** 2 * 0.98 + 0.02 * x[:, :2]
    x[:, 0] *= 1 + 3 * x[:, 1]
    with TimeDriver.start(on_own(space__degree=2), own) as loop:
        masses = loop.space.regions["bulk"].weights
    assert masses.min() > 0
    assert masses.sum() == pytest.approx(start(own, 2, 1, "gauss").volume, rel=1e-12)


def test_a_released_checkpoint_on_curved_cells_goes_on_with_its_own_rule(tmp_path):
    """Stopped at step 6 by version 0.1.0, whose unbroken run ended with this energy."""
    old = fe_nlac.load(shutil.copytree(ROOT / "tests/fixtures/bent1_fem", tmp_path / "old"))
    for end in 0.2, 0.3:
        with pytest.warns(fe_nlac.CaseWarning, match="begun by a version whose nodal quadrature"):
            new = fe_nlac.run(
                old.case.updated({"time.end": end}), old.folder, resume=True, quiet=True
            )
    assert_invariants(new.diagnostics, "lagrange")
    assert new.diagnostics["energy"][10] == pytest.approx(1.306973889453852, rel=1e-9)
