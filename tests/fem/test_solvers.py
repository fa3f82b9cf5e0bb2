"""Each faster path against the plain one, PETSc's options, and solves that fail."""

from mpi4py import MPI

import numpy as np
import pytest
from common import (
    QUADRATURES,
    ROOT,
    SCHEMES,
    SPACES,
    identity_defect,
    in_pairs,
    lopsided,
    simulate,
    values,
)
from dolfinx import mesh
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import fe_nlac
from fe_nlac.fem.operators.stencils import Stencils
from fe_nlac.fem.operators.stiffness import Stiffness
from fe_nlac.fem.space.lagrange import LagrangeSpace


def distance(case, other):
    return abs(values(simulate(case)[0]) - values(simulate(other)[0])).max()


@in_pairs(
    method__constraint=SCHEMES,
    quadrature=QUADRATURES,
    cell=["triangle", "quadrilateral"],
    step=[0.02, 0.5],
)
def test_iterative_equals_direct(method, constraint, quadrature, cell, step):
    changes = {"time__step": step, "time__end": 12 * step, "output__times": [3.4 * step]}
    case = lopsided(method, constraint, quadrature, domain__cell=cell, **changes)
    phi, history = simulate(case)
    plain, plain_history = simulate(case.updated({"solver.kind": "direct"}))
    assert abs(phi.x.array - plain.x.array).max() < 1e-7
    assert history["multiplier"] == pytest.approx(plain_history["multiplier"], abs=1e-7)


def test_the_tolerance_allows_for_a_fine_mesh():
    case = lopsided(domain__cells=[150, 120], time__step=0.2, time__end=1)
    assert distance(case, case.updated({"solver.kind": "direct"})) < 1e-7


@in_pairs(method__constraint=SCHEMES, space=SPACES, kind=["iterative", "direct"])
def test_units_do_not_matter(method, constraint, space, kind):
    def case(length, density, time):
        return fe_nlac.Case(
            model={
                "gamma1": 0.03 * density * length**2,
                "gamma2": 2.5 * density,
                "mobility": 0.7 / (density * time),
                "constraint": constraint,
            },
            domain={"size": [1.3 * length, 0.9 * length], "cells": [18, 14]},
            initial={
                "drops": [{"center": [0.4 * length, 0.3 * length], "radius": 0.3 * length}],
                "noise": 0.05,
            },
            scheme={"method": method},
            space={"backend" if space == "fd" else "quadrature": space},
            solver={"kind": kind},
            time={"end": 0.2 * time, "step": 0.02 * time},
        )

    assert distance(case(1, 1, 1), case(1e-6, 1e7, 1e-9)) < 1e-7


@pytest.mark.parametrize(("method", "constraint"), SCHEMES)
def test_units_do_not_matter_to_assembled(method, constraint):
    test_units_do_not_matter(method, constraint, "nodal", "assembled")


@pytest.mark.parametrize("quadrature", QUADRATURES)
@pytest.mark.parametrize("method", ["eq", "sav"])
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("iterative", {"pc_type": "gamg"}),
        ("iterative", {"pc_type": "none"}),
        ("iterative", {"-ksp_type": "gmres", "pc_type": "sor"}),
        ("iterative", {"ksp_type": "minres"}),
        ("iterative", {"ksp_norm_type": "unpreconditioned", "ksp_cg_single_reduction": True}),
        ("iterative", {"ksp_type": "preonly", "pc_type": "lu"}),
        ("direct", {"mat_mumps_icntl_14": 50}),
        ("direct", {"ksp_type": "gmres"}),
        ("assembled", {"ksp_type": "bcgs", "pc_type": "gamg"}),
        ("assembled", {"ksp_type": "preonly", "pc_type": "lu"}),
        ("assembled", {"ksp_rtol": 1e-3}),
    ],
)
def test_petsc_options_give_the_same_answer(kind, options, method, quadrature):
    case = lopsided(method, "lagrange", quadrature, output__times=[0.05])
    assert distance(case, case.updated({"solver.kind": kind, "solver.petsc": options})) < 1e-7


def test_petsc_options_take_effect_and_stay_with_their_run():
    def iterations(**options):
        return simulate(lopsided(time__step=0.2, solver__petsc=options))[1]["iterations"][-1]

    plain, jacobi = iterations(), iterations(pc_type="jacobi")
    assert iterations(pc_type="lu") <= 2 < iterations(pc_type="jacobi", ksp_rtol=1e-3) < jacobi
    assert iterations(ksp_rtol=1e-3) < plain == iterations() < jacobi


@pytest.mark.parametrize("measure", ["phi", "phase"])
@pytest.mark.parametrize(
    "elements",
    [
        {},
        {"domain__cell": "quadrilateral", "space__degree": 4, "domain__cells": [12, 9]},
        {"domain": {"size": [1.3, 0.9, 0.3], "cells": [18, 14, 4]}},
        {"domain": {"mesh": ROOT / "meshes/disk.msh"}},
        {"boundary__xmin__value": 1, "boundary__ymin__contact_angle": 60},
    ],
)
def test_the_polynomial_does_the_work_of_many_iterations(elements, measure):
    time = {"end": 3, "tolerance": 1e-3}
    case = lopsided(time=time, model__volume_measure=measure, model__gamma1=0.1, **elements)
    phi, history = simulate(case)
    other, plain = simulate(case.updated({"solver.petsc": {"pc_type": "jacobi"}}))
    assert history["iterations"].mean() < 0.5 * plain["iterations"].mean()
    assert abs(values(phi) - values(other)).max() < 1e-4


def test_a_misspelt_petsc_option_gets_a_warning():
    with pytest.warns(fe_nlac.CaseWarning, match="pc_tpye"):
        simulate(lopsided(solver__petsc={"pc_tpye": "lu"}))


@pytest.mark.parametrize("kind", ["iterative", "direct", "assembled"])
@pytest.mark.parametrize(
    "options",
    [
        {"pc_type": "magic"},
        {"pc_type": "asm", "sub_pc_type": "magic"},
        {"pc_type": "lu", "pc_factor_mat_solver_type": "magic"},
    ],
)
def test_an_unknown_petsc_choice_is_bad_input(kind, options):
    with pytest.raises(fe_nlac.InputError, match=r"solver\.petsc.*magic"):
        fe_nlac.Simulation(lopsided(solver__kind=kind, solver__petsc=options))


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("iterative", {"ksp_max_it": 1}),
        ("iterative", {"ksp_max_it": 1, "ksp_convergence_test": "skip"}),
        ("direct", {"pc_type": "jacobi"}),
        ("assembled", {"ksp_max_it": 1}),
        ("assembled", {"ksp_type": "preonly", "pc_type": "none"}),
    ],
)
def test_an_unconverged_solve_is_an_error_and_leaves_the_state(kind, options):
    with fe_nlac.Simulation(lopsided(solver__kind=kind, solver__petsc=options)) as simulation:
        before = simulation.diagnostics, simulation.phi.x.array.tolist()
        with pytest.raises(fe_nlac.RunError, match=r"Step 1.*did not converge.*solver\.petsc"):
            simulation.step()
        assert (simulation.diagnostics, simulation.phi.x.array.tolist()) == before


@pytest.mark.parametrize("quadrature", QUADRATURES)
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_packed_stiffness_equals_the_assembled_one(cell, quadrature):
    box = mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (1.3, 0.9)], (47, 31), mesh.CellType[cell])
    stiffness = Stiffness(LagrangeSpace(box, 1, quadrature))
    plain = sparse.csr_array(stiffness.assembled().getValuesCSR()[::-1])
    x = np.random.default_rng(0).normal(size=plain.shape[0])
    assert stiffness.times(x) == pytest.approx(plain @ x, abs=1e-12)
    assert not stiffness.times(np.full_like(x, 0.37)).any()


@settings(max_examples=25)
@given(
    st.sampled_from([1, 9, 3000, 70_000]),
    st.sets(st.integers(1, 60) | st.just(40_000), max_size=5),
    st.sampled_from([0.0, 0.01, 1.0]),
    st.booleans(),
)
def test_stencils_multiply_any_matrix_with_zero_row_sums(size, bands, irregular, are_voxels):
    random, matrix = np.random.default_rng(0), sparse.csr_array((size, size))
    for band in (band for band in bands if band < size):
        weights = np.where(random.random(size - band) < irregular, random.random(size - band), 0.5)
        weights = np.round(4 * weights) / 4 if are_voxels else weights
        matrix = matrix - sparse.diags_array([weights, weights], offsets=[band, -band])
    matrix = sparse.csr_array(matrix - sparse.diags_array(matrix.sum(axis=1)))
    x, shift, out = random.normal(size=(3, size))
    packed = Stencils(matrix.indptr, matrix.indices, matrix.data, matrix.diagonal(), are_voxels)
    packed.multiply(x, 0.3, 1.7, shift, out)
    assert abs(out - 0.3 * (matrix @ x) - 1.7 * shift * x).max() < 1e-13


@pytest.mark.parametrize(
    ("method", "constraint", "quadrature"),
    [("sav", "lagrange", "nodal"), ("eq", "lagrange", "gauss"), ("eq", "penalty", "nodal")],
)
def test_iterations_stay_bounded_on_a_graded_mesh(method, constraint, quadrature):
    def graded(cells):
        square = mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (1, 1)], (cells, cells))
        square.geometry.x[:, :2] = square.geometry.x[:, :2] ** 3 * (1.3, 0.9)
        return square

    case = lopsided(method, constraint, quadrature, time__step=0.1, time__end=0.5)
    phi, coarse = simulate(case, graded(60))
    plain, _ = simulate(case.updated({"solver.kind": "direct"}), graded(60))
    assert abs(phi.x.array - plain.x.array).max() < 1e-7
    fine = simulate(case, graded(150))[1]
    assert max(coarse["iterations"][2:].max(), fine["iterations"][2:].max()) < 30
    assert identity_defect(fine) < 1e-10
