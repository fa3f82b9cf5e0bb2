"""`Simulation(case, mesh, energy=f)`: the user's own energy, in UFL."""

import json
import math

from mpi4py import MPI

import numpy as np
import pytest
import ufl
import wulff
from common import (
    BOXES,
    EVERYTHING,
    QUADRATURES,
    assert_invariants,
    in_pairs,
    job,
    lopsided,
    simulate,
)
from dolfinx import fem, mesh
from energies import ENERGIES, mixed, on_walls

import fe_nlac


@in_pairs(
    constraint=["none", "penalty", "lagrange"],
    quadrature=QUADRATURES,
    kind=["iterative", "direct"],
    step=[0.02, 20.0],
)
def test_energy_law_and_volume(constraint, quadrature, kind, step):
    changes = {"time__step": step, "time__end": 10 * step, "solver__kind": kind}
    case = lopsided("sav", constraint, quadrature, **changes)
    assert_invariants(simulate(case, energy=mixed)[1], constraint)


@pytest.mark.filterwarnings("ignore:energy.phi. has ∇φ")
def test_with_every_feature_and_adaptive_steps():
    case = lopsided(time__end=0.5, time__step=2e-3, **EVERYTHING)
    fine, _ = simulate(case, energy=mixed)
    phi, history = simulate(case.updated({"time.tolerance": 1e-3}), energy=mixed)
    assert_invariants(history, "lagrange")
    assert np.sqrt(np.mean((phi.x.array - fine.x.array) ** 2)) < 3e-3


def test_a_potential_in_ufl_is_that_of_the_case():
    case = lopsided(space="gauss")
    phi, history = simulate(case, energy=lambda phi: 0.4 * phi**3 * ufl.dx)
    same = case.updated({"model.potential": "gamma2 * phi^2 * (1 - phi)^2 + 0.4 * phi^3"})
    expected, expected_history = simulate(same)
    assert abs(phi.x.array - expected.x.array).max() < 1e-9
    assert history["energy"] == pytest.approx(expected_history["energy"], rel=1e-9)


def test_a_gradient_term_tends_to_the_case_with_that_gamma1_at_second_order():
    misses = []
    for step in 0.01, 0.005, 0.0025:
        case = lopsided(time__step=step, model__gamma1=0.04)
        phi, _ = simulate(case, energy=lambda phi: -0.005 * ufl.grad(phi) ** 2 * ufl.dx)
        expected, _ = simulate(case.updated({"model.gamma1": 0.03}))
        misses.append(np.linalg.norm(phi.x.array - expected.x.array))
    assert -np.diff(np.log2(misses)) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("relax", [False, True])
def test_fixed_steps_that_are_too_long_for_it_get_a_warning(relax):
    changes = {"time": {"end": 0.02, "step": 1e-4}, "scheme.relax": relax}
    with pytest.warns(fe_nlac.CaseWarning, match="parted.*time.tolerance"):
        simulate(wulff.CASE.updated(changes), energy=wulff.anisotropy)


def test_the_rank_count_does_not_matter(tmp_path):
    shared = json.loads(job("own_energies", tmp_path, 3))
    for phrase in "must return a UFL form", *["needs ghost cells"] * 3:
        assert [phrase in said for said in shared["refusals"].pop(0)] == [True] * 3
    line = simulate(lopsided(**BOXES[1]), energy=on_walls)[1]
    assert shared["line"] == pytest.approx(line["energy"], abs=1e-7)
    for name, energy in ENERGIES.items():
        alone = simulate(lopsided(), energy=energy)[1]
        for kind in "iterative", "direct":
            history = {key: np.array(column) for key, column in shared[f"{name}-{kind}"].items()}
            assert_invariants(history, "lagrange")
            for key in "energy", "multiplier", "phi_min", "phi_max":
                assert history[key] == pytest.approx(alone[key], abs=1e-7)


def other():
    return mesh.create_unit_square(MPI.COMM_WORLD, 2, 2)


@pytest.mark.parametrize(
    ("energy", "phrase"),
    [
        (lambda phi: phi * ufl.TestFunction(phi.function_space) * ufl.dx, "rank 1"),
        (lambda phi: phi**2, "must return a UFL form, and returned the type Power"),
        (lambda phi: None, "must return a UFL form"),
        ("phi^2", "must be a function of φ"),
        (lambda phi: phi**2 * ufl.dx(other()), "another mesh"),
        (lambda phi: ufl.SpatialCoordinate(other())[0] * phi * ufl.dx, "another mesh"),
        (lambda phi: fem.Constant(other(), 2.0) * phi * ufl.dx, "another mesh"),
        (lambda phi: fem.Function(fem.functionspace(other(), ("P", 1))) * phi * ufl.dx, "another"),
        (lambda phi: fem.Function(phi.function_space) * ufl.dx, "does not depend on phi"),
        (lambda phi: phi.dx(0) ** 2 * ufl.dS, "refused by UFL"),
        (lambda phi: ufl.ln(phi - 0.5) * ufl.dx, r"energy\(phi\).* is not finite"),
        (lambda phi: -1e4 * phi * ufl.dx, r"scheme\.c0"),
        (lambda phi: phi**2 * ufl.ds(3), "subdomain_data"),
        (lambda phi: phi**2 * ufl.ds("xmin"), "not the name of a boundary"),
        (lambda phi: phi**2 * ufl.dS, "ufl.avg"),
        (lambda phi: math.exp(phi) * ufl.dx, "ufl.exp"),
        (lambda phi: np.sin(phi) * ufl.dx, "ufl.exp"),
        (lambda phi, x: phi * ufl.dx, "gets φ alone"),
        (lambda phi: 0.0 * phi * ufl.dx, "fem.Constant"),
        (lambda phi: ufl.Constant(phi.function_space.mesh) * phi * ufl.dx, "holds no value"),
        (lambda phi: fem.form(phi * ufl.dx), "Leave out dolfinx.fem.form"),
    ],
)
def test_a_bad_energy_is_refused(energy, phrase):
    with pytest.raises(fe_nlac.InputError, match=phrase):
        fe_nlac.Simulation(lopsided(), energy=energy)


@pytest.mark.parametrize(
    ("case", "cure"), [(lopsided("eq"), 'method = "sav"'), (lopsided(space="fd"), '"fem"')]
)
def test_eq_and_fd_refuse_it_by_name(case, cure):
    with pytest.raises(fe_nlac.InputError, match=f"An energy in UFL does not work.*{cure}"):
        fe_nlac.Simulation(case, energy=mixed)


def test_tagged_cells_and_a_coefficient():
    box = mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (1.3, 0.9)], (18, 14))
    left = mesh.locate_entities(box, 2, lambda x: x[0] < 0.651)
    dx = ufl.Measure("dx", box, subdomain_data=mesh.meshtags(box, 2, left, 7))
    weight = fem.Function(fem.functionspace(box, ("DG", 0)))
    weight.x.array[left] = 1
    direct = lopsided(solver__kind="direct")
    tagged, _ = simulate(direct, box, energy=lambda phi: 0.3 * phi * dx(7))
    weighted, _ = simulate(lopsided(), box, energy=lambda phi: 0.3 * weight * phi * ufl.dx)
    assert abs(tagged.x.array - weighted.x.array).max() < 1e-7
    assert abs(tagged.x.array - simulate(lopsided(), box)[0].x.array).max() > 0.01
    # Beside an integral that has no tags, in either order.
    for order in 1, -1:
        parts = [lambda phi: -0.3 * phi * dx(7), lambda phi: 0.6 * weight * phi * ufl.dx][::order]
        both, _ = simulate(lopsided(), box, energy=lambda phi, p=parts: p[0](phi) + p[1](phi))
        assert abs(both.x.array - weighted.x.array).max() < 1e-7


def test_tags_that_miss_their_measure_are_refused():
    def measure(kind, own, dimension, height):
        found = mesh.locate_entities(own, dimension, lambda x: x[1] < height + 1e-9)
        if dimension == 1:
            found = mesh.locate_entities(own, 1, lambda x: np.isclose(x[1], height))
        return ufl.Measure(kind, box, subdomain_data=mesh.meshtags(own, dimension, found, 7))

    box = mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (1.3, 0.9)], (18, 14))
    for wrong, phrase in [
        (measure("dx", box, 2, 0.45)((7, 8)), r"tag 8, which no cell has.*\[7\]"),
        (measure("ds", box, 1, 0.45)(7), "no exterior facet has"),
        (measure("dS", box, 1, 0)(7), "no interior facet has"),
        (measure("dx", box, 1, 0)(7), "tags of dimension 1"),
        (measure("ds", box, 2, 0.45)(7), "tags of dimension 2"),
        (measure("ds", other(), 1, 0)(7), "another mesh"),
        (measure("ds", box, 1, 0)(7) + measure("ds", box, 1, 0.9)(7), "two sets of tags"),
    ]:
        side = ufl.avg if phrase == "no interior facet has" else ufl.as_ufl
        with pytest.raises(fe_nlac.InputError, match=phrase):
            fe_nlac.Simulation(lopsided(), box, energy=lambda phi, s=side, m=wrong: s(phi) * m)


def test_a_gradient_term_beside_a_contact_angle_gets_a_warning():
    case = lopsided(boundary__ymin__contact_angle=60)
    with pytest.warns(fe_nlac.CaseWarning, match="another angle"):
        fe_nlac.Simulation(case, energy=mixed).close()
    fe_nlac.Simulation(case, energy=lambda phi: phi * ufl.dx).close()
