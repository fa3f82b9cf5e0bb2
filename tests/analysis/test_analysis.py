"""`compare` and `converge`, against norms that are known in closed form."""

import csv

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np
import pytest
import pyvista
from common import BOXES, assert_refused, call, lopsided, write_case
from dolfinx import fem, mesh, plot

import fe_nlac
from fe_nlac.analysis.difference import Difference


def started(folder, expression, space, **changes):
    case = lopsided(space=space, initial__expression=expression, time__end=0.02, **changes)
    return fe_nlac.run(case, folder, quiet=True)


@pytest.mark.parametrize(
    ("a", "b", "phrase"),
    [
        (("fd", 60, 40), ("fd", 60, 40), "nothing was transferred"),
        (("fd", 120, 120), ("fd", 60, 40), "A's cells were averaged"),
        (("fd", 60, 40), ("fd", 77, 51), "B was interpolated by cubic splines"),
        (("nodal", 77, 51), ("fd", 60, 40), "A's elements were evaluated at the cell centres"),
        (("nodal", 60, 40), ("gauss", 60, 40), "nothing was transferred"),
        (("nodal", 60, 40), ("nodal", 77, 51), "A's elements were evaluated at the nodes"),
    ],
)
def test_the_norms_of_a_known_difference(tmp_path, a, b, phrase):
    ramp = "0.2 + 0.3 * x - 0.1 * y"
    first = started(tmp_path / "a", ramp, a[0], domain__cells=a[1:])
    second = started(tmp_path / "b", f"{ramp} + 0.1 + 0.2 * cos(u)", b[0], domain__cells=b[1:])
    table = fe_nlac.compare(first, second.folder)
    squares = 1.17 * (0.1**2 + 0.2**2 / 2)
    gradients = 1.17 * (0.2 * np.pi / 1.3) ** 2 / 2
    expected = [0, squares**0.5, (squares + gradients) ** 0.5, 0.3, 0.117]
    assert [column[0] for column in table.columns.values()][:5] == pytest.approx(expected, 5e-4)
    assert (
        table["energy_gap"][-1]
        == second.diagnostics["energy"][-1] - first.diagnostics["energy"][-1]
    )
    assert phrase in str(table)
    assert np.array_equal(fe_nlac.compare(second, first)["h1"], table["h1"])


def polynomial(cell, count, degree, function):
    """A snapshot of a function on a sheared unit box, in Lagrange cells."""
    shape, dimension = mesh.CellType[cell], mesh.cell_dim(mesh.CellType[cell])
    if dimension == 1:
        box = mesh.create_unit_interval(MPI.COMM_SELF, count)
    else:
        create = mesh.create_unit_square if dimension == 2 else mesh.create_unit_cube
        box = create(MPI.COMM_SELF, *[count] * dimension, shape)
    box.geometry.x[:, 0] += 0.3 * box.geometry.x[:, 1]
    element = basix.ufl.element("P", cell, degree, basix.LagrangeVariant.equispaced)
    grid = pyvista.UnstructuredGrid(*plot.vtk_mesh(fem.functionspace(box, element)))
    grid.point_data["phi"] = function(
        grid.points[:, 0] - 0.3 * grid.points[:, 1], *grid.points.T[1:]
    )
    return grid


@pytest.mark.parametrize(
    "cell", ["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"]
)
@pytest.mark.parametrize("p", [1, 2, 3, 4])
def test_meshes_of_other_degrees_are_compared_exactly(cell, p):
    def shared(s, y, z):
        return (s - y + 0.5 * z) ** (p - 1)

    a = polynomial(cell, 2, max(1, p - 1), shared)
    b = polynomial(cell, 3, p, lambda s, y, z: shared(s, y, z) + s**p)
    squares, gradients = 1 / (2 * p + 1), p**2 / (2 * p - 1) * (1 if cell == "interval" else 1.09)
    expected = {"l2": squares**0.5, "h1": (squares + gradients) ** 0.5, "max": 1}
    assert Difference(a, b).norms(a, b) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("space", ["nodal", "fd"])
def test_the_discrete_laplacian_of_a_cosine(tmp_path, space):
    box = {"domain__cells": [60, 40], "domain__cell": "quadrilateral"}
    a, b = (
        started(tmp_path / f"{k}", f"0.5 + {k} * cos(u) * cos(v)", space, **box).snapshot(0)
        for k in (0, 1)
    )
    exact = np.pi**2 * (1.3**-2 + 0.9**-2) * 1.17**0.5 / 2
    assert Difference(a, b).laplacian_norm(a, b) == pytest.approx(exact, rel=1e-3)


def test_compare_prints_and_writes_the_shared_times(tmp_path):
    fe_nlac.run(lopsided(output__every=0.04), tmp_path / "a", quiet=True)
    fe_nlac.run(lopsided(space="fd", output__every=0.06), tmp_path / "b", quiet=True)
    done = call("compare", "a", "b", "--csv", "new/gaps.csv", cwd=tmp_path)
    assert "cell centres" in done.stdout
    rows = list(csv.DictReader((tmp_path / "new/gaps.csv").read_text().splitlines()))
    assert [row["time"] for row in rows] == ["0.0", "0.12", "0.2"]
    assert done.stdout.splitlines()[-1].split()[:2] == ["0.2", f"{float(rows[-1]['l2']):.3e}"]
    assert_refused(call("compare", "a", "b", "--csv", "a/diagnostics.csv", cwd=tmp_path), "part of")


@pytest.mark.parametrize(
    ("changes", "phrase"),
    [
        ({"time__end": 0.1}, "no shared time but the start"),
        ({"domain__origin": [0, 0.001]}, "different domains"),
        ({"domain__size": [1.3, 0.8]}, r"different domains.*\[0, 0.8\]"),
        (BOXES[1], "different domains"),
    ],
)
def test_what_cannot_be_compared(tmp_path, changes, phrase):
    a = fe_nlac.run(lopsided(), tmp_path / "a", quiet=True)
    b = fe_nlac.run(lopsided(space="fd", **changes), tmp_path / "b", quiet=True)
    with pytest.raises(fe_nlac.InputError, match=phrase):
        fe_nlac.compare(a, b)


@pytest.mark.parametrize("space", ["nodal", "fd"])
def test_time_steps_halve_exactly_whatever_the_case_asks(tmp_path, space):
    case = lopsided("eq", "penalty", space, time__step=0.0077, output__times=[0.013])
    table = fe_nlac.converge(case, "time", tmp_path)
    assert table["dt"] == pytest.approx(0.2 / 26 / 2 ** np.arange(3))
    for norm in "l2", "h1", "laplacian":
        assert table[f"{norm}_order"][1:] == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(("space", "h1_order"), [("nodal", 1), ("fd", 2)])
@pytest.mark.parametrize("dimension", BOXES)
def test_orders_in_space(tmp_path, space, h1_order, dimension):
    smooth = BOXES[dimension] | {"definitions__v": "pi * y / 0.9", "time__end": 0.04}
    table = fe_nlac.converge(lopsided(space=space, **smooth), "space", tmp_path, levels=3)
    assert (table["l2_order"][1], table["h1_order"][1]) == pytest.approx((2, h1_order), abs=0.1)


def test_converge_on_two_ranks_writes_once(tmp_path):
    words = "converge", write_case(tmp_path / "a.toml"), "--in", "time", "--levels", "3"
    done = call(*words, ranks=2, cwd=tmp_path)
    assert (done.returncode, done.stdout.count("‖Δ_h e‖₂"), done.stderr.count("Run 3")) == (0, 1, 1)
    written = np.genfromtxt(tmp_path / "runs/a_time/convergence.csv", delimiter=",", names=True)
    table = fe_nlac.converge(lopsided(), "time", tmp_path / "alone", levels=3)
    assert written["l2"] == pytest.approx(table["l2"], rel=1e-6)
    assert (tmp_path / "runs/a_time/convergence.png").exists()
    (axes,) = fe_nlac.plot_convergence(table).axes
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")
    assert np.array_equal(axes.lines[0].get_xydata().T, [table["dt"], table["l2"]])
    assert_refused(call(*words, cwd=tmp_path), "--overwrite")


def test_a_case_that_does_not_move_has_no_order(tmp_path):
    case = lopsided(space="fd", initial__expression=0)
    table = fe_nlac.converge(case, "time", tmp_path, levels=3)
    assert np.isnan(table["l2_order"]).all()
    assert "round-off" in str(table)
    fe_nlac.plot_convergence(table).savefig(tmp_path / "a.png")


@pytest.mark.parametrize(
    ("words", "phrase"),
    [
        ([], "--in"),
        (["--in", "time", "--levels", "1"], "--levels must be from 2"),
        (["--in", "space", "--levels", "20"], "Ask for fewer --levels"),
    ],
)
def test_bad_input_is_refused_before_any_run(tmp_path, words, phrase):
    assert_refused(call("converge", write_case(tmp_path / "a.toml"), *words, cwd=tmp_path), phrase)
    assert not (tmp_path / "runs").exists()


def test_runs_that_settled_at_different_times_compare_their_last_states(tmp_path):
    case = lopsided(space="fd", time={"end": 1e3, "tolerance": 1e-2})
    a, b = (
        fe_nlac.run(case.updated({"time.steady": steady}), tmp_path / name, quiet=True)
        for name, steady in (("a", 1e-5), ("b", 1e-8))
    )
    assert a.times[-1] < b.times[-1] < 1e3
    table = fe_nlac.compare(a, b)
    assert table["time"].tolist() == [0, b.times[-1]]
    assert table["max"][-1] == abs(a.snapshot("last")["phi"] - b.snapshot("last")["phi"]).max()
    assert "had settled" in str(table)
