"""Periodic boxes: a drop does not notice where the seams are."""

import numpy as np
import pytest
from common import job, lopsided, simulate
from rank_cases import RINGS, ring

import fe_nlac

pytestmark = pytest.mark.filterwarnings("ignore:The interface has only")


def assert_same_energies(one, other):
    for name in "energy", "modified_energy", "volume", "phi_max":
        assert one[name] == pytest.approx(other[name], rel=1e-7)


@pytest.fixture(scope="module")
def corners(tmp_path_factory):
    folder = tmp_path_factory.mktemp("corners")
    job("corner_drops", folder, 3)
    return folder


@pytest.mark.parametrize("name", RINGS)
def test_a_drop_across_the_corner_on_one_and_three_ranks(corners, tmp_path, name):
    middle = simulate(ring(name, corner=False))[1]
    alone, shared = fe_nlac.run(ring(name), tmp_path, quiet=True), fe_nlac.load(corners / name)
    assert_same_energies(alone.diagnostics, middle)
    assert_same_energies(shared.diagnostics, middle)

    # A snapshot shows the whole box, with each seam on both its faces.
    one, many, box = alone.snapshot(0.2), shared.snapshot(0.2), alone.case.domain
    degree = alone.case.space.degree
    assert one.n_points == np.prod(np.multiply(box.cells, degree) + 1)
    assert alone.info["unknowns"] == np.prod(np.multiply(box.cells, degree))
    assert many.points == pytest.approx(one.points, abs=1e-14)
    assert many["phi"] == pytest.approx(one["phi"], abs=1e-7)
    assert one["phi"][0] == pytest.approx(one["phi"][-1], abs=1e-14)


@pytest.mark.parametrize("name", ["interval-4", "triangle-1", "hexahedron-1"])
@pytest.mark.parametrize("method", ["eq", "sav"])
def test_a_drop_across_the_corner_of_the_grid(name, method):
    changes = {"space": {"backend": "fd"}, "scheme.method": method}
    assert_same_energies(*(simulate(ring(name, at).updated(changes))[1] for at in (True, False)))


@pytest.mark.parametrize("axes", ["x", "y", "z", "xy", "xz", "yz", "xyz"])
@pytest.mark.parametrize("cells", [[6, 5, 4], [5, 2, 1], [1, 4, 7]])
@pytest.mark.parametrize("method", ["eq", "sav"])
def test_the_transforms_equal_a_sparse_solve(axes, cells, method):
    box = {"size": [1.3, 0.9, 0.5], "cells": cells, "periodic": list(axes)}
    case = lopsided(method, space="fd", domain=box, initial__noise=0.2, model__gamma1=0.3)
    plain = case.updated({"solver.kind": "direct"})
    assert abs(simulate(case)[0] - simulate(plain)[0]).max() < 1e-10


@pytest.mark.parametrize("space", ["nodal", "fd"])
def test_the_norms_of_converge_reach_across_the_seam(tmp_path, space):
    start = {"initial__expression": "0.4 + 0.2 * sin(2 * u) + 0.1 * cos(v)", "model__gamma1": 0.1}
    case = lopsided(space=space, domain__periodic=["x"], domain__cell="quadrilateral", **start)
    study = fe_nlac.converge(case, "space", tmp_path, levels=3)
    assert [study["l2_order"][-1], study["laplacian_order"][-1]] == pytest.approx([2, 2], abs=0.1)
