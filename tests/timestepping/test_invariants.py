"""The energy law and the volume, at every step."""

import itertools

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from common import (
    BOXES,
    EVERYTHING,
    PHASE,
    QUADRATURES,
    SCHEMES,
    SEVERAL,
    SPACES,
    assert_invariants,
    both_backends,
    every_drop_feature,
    every_scheme,
    in_pairs,
    lopsided,
    simulate,
    values,
)
from dolfinx import fem, mesh
from mixtures import DRIVEN

import fe_nlac
from fe_nlac.running.time_driver import TimeDriver
from fe_nlac.timestepping.extrapolation import SlopeExtrapolation

both_rules = pytest.mark.parametrize("quadrature", QUADRATURES)


@in_pairs(
    method__constraint=SCHEMES,
    space__cell=[*itertools.product(QUADRATURES, ["triangle", "quadrilateral"]), ("fd", None)],
    kind=["iterative", "direct"],
    step=[0.02, 20.0],
)
def test_energy_law_and_volume(method, constraint, space, cell, kind, step):
    changes = {"time__step": step, "time__end": 20 * step, "domain__cell": cell}
    _, history = simulate(lopsided(method, constraint, space, solver__kind=kind, **changes))
    assert_invariants(history, constraint)


@in_pairs(method__constraint=SCHEMES, space=["nodal", "fd"], dimension=[1, 3], step=[0.02, 20.0])
def test_boxes_in_other_dimensions(method, constraint, space, dimension, step):
    changes = {"time__step": step, "time__end": 10 * step, **BOXES[dimension]}
    assert_invariants(simulate(lopsided(method, constraint, space, **changes))[1], constraint)


@every_scheme
@both_backends
def test_invariants_do_not_rest_on_the_tolerance(method, constraint, space):
    case = lopsided(method, constraint, space, solver__rtol=0.05, time__step=0.2, time__end=2)
    assert_invariants(simulate(case)[1], constraint)


@every_scheme
@both_backends
def test_invariants_with_uneven_steps(method, constraint, space):
    _, history = simulate(lopsided(method, constraint, space, output__times=[0.013, 0.0131, 0.11]))
    assert len(set(history["dt"][1:])) == 4
    assert_invariants(history, constraint)


@pytest.mark.parametrize("method", ["eq", "sav"])
@both_backends
def test_a_huge_c0_costs_no_digits(method, space):
    _, history = simulate(lopsided(method, space=space, scheme__c0=1e14))
    assert_invariants(history, "lagrange")
    assert history["modified_energy"][0] == pytest.approx(history["energy"][0], rel=1e-14)


@pytest.mark.parametrize(("method", "space"), [("sav", "nodal"), ("sav", "fd"), ("eq", "fd")])
def test_volume_holds_through_a_long_steady_state(method, space):
    _, history = simulate(lopsided(method, space=space, time__step=0.05, time__end=400))
    assert abs(history["volume"] / history["volume"][0] - 1).max() < 1e-14
    assert np.diff(history["modified_energy"]).max() < 1e-14


@pytest.mark.parametrize("constraint", ["penalty", "lagrange"])
def test_reported_values_are_the_integrals_of_the_field(constraint):
    case = lopsided("eq", constraint, "gauss")
    phi, history = simulate(case)
    model = case.model
    density = model.gamma1 / 2 * ufl.grad(phi) ** 2 + model.gamma2 * phi**2 * (1 - phi) ** 2
    energy, volume = (fem.assemble_scalar(fem.form(f * ufl.dx)) for f in (density, phi))
    energy += model.eta / 2 * (volume - history["volume"][0]) ** 2
    assert history["energy"][-1] == pytest.approx(energy, rel=1e-12)
    assert history["volume"][-1] == pytest.approx(volume, rel=1e-13)
    assert history["phi_min"][-1] == phi.x.array.min()
    assert history["phi_max"][-1] == phi.x.array.max()


@in_pairs(
    space__kind=[*itertools.product(SPACES, ["iterative", "direct"])],
    method=["eq", "sav"],
    level=[0.0, 0.3, 1.0],
)
def test_a_uniform_field_rests_with_its_potential_as_multiplier(method, space, kind, level):
    case = lopsided(method, "lagrange", space, initial__expression=level, solver__kind=kind)
    phi, history = simulate(case)
    assert values(phi) == pytest.approx(level, abs=1e-13)
    force = 2 * case.model.gamma2 * level * (1 - level) * (1 - 2 * level)
    assert history["multiplier"][1:] == pytest.approx(force, abs=1e-12)


@both_backends
def test_a_stiff_penalty_tends_to_the_multiplier(space):
    exact = simulate(lopsided(space=space, time__step=1e-3))[1]
    penalised = simulate(lopsided("sav", "penalty", space, time__step=1e-3, model__eta=2e3))[1]
    assert penalised["multiplier"][-1] == pytest.approx(exact["multiplier"][-1], rel=5e-3)


@every_scheme
@both_rules
def test_a_users_irregular_mesh(method, constraint, quadrature):
    square = mesh.create_unit_square(MPI.COMM_WORLD, 12, 11)
    x = square.geometry.x[:, :2]
    x += 0.02 * np.random.default_rng(1).uniform(-1, 1, x.shape)
    x[:] = 1.2 * x + 0.3 * x**2
    case = lopsided(method, constraint, quadrature, model__gamma1=0.2)
    phi, history = simulate(case, square)
    plain, _ = simulate(case.updated({"solver.kind": "direct"}), square)
    assert_invariants(history, constraint)
    assert abs(phi.x.array - plain.x.array).max() < 1e-7


@both_rules
@pytest.mark.parametrize("cell", ["interval", "tetrahedron", "hexahedron"])
def test_a_users_mesh_in_other_dimensions(cell, quadrature):
    if cell == "interval":
        own = mesh.create_unit_interval(MPI.COMM_WORLD, 30)
    else:
        own = mesh.create_unit_cube(MPI.COMM_WORLD, 5, 6, 4, mesh.CellType[cell])
    case = lopsided("eq", "lagrange", quadrature, model__gamma1=0.3)
    assert_invariants(simulate(case, own)[1], "lagrange")


@pytest.mark.parametrize("backend", ["fem", "fd"])
def test_a_free_circle_shrinks_at_the_rate_of_theory(backend):
    case = fe_nlac.Case(
        model=fe_nlac.Model(gamma1=0.02, gamma2=50, mobility=1.5, constraint="none"),
        domain=fe_nlac.Domain(size=(0.5, 0.5), cells=(100, 100)),
        initial=fe_nlac.Initial(drops=[fe_nlac.Drop(center=(0, 0), radius=0.35)]),
        space=fe_nlac.Space(backend=backend),
        time=fe_nlac.Time(end=0.4, step=4e-4),
    )
    history = simulate(case)[1]
    rate = np.polyfit(history["time"], 4 * history["volume"] / np.pi, 1)[0]
    assert rate == pytest.approx(-2 * 1.5 * 0.02, rel=0.01)
    assert history["energy"][0] == pytest.approx(case.model.tension * np.pi * 0.35 / 2, rel=0.005)


@pytest.mark.parametrize(
    "case",
    [
        *(lopsided(*scheme, "gauss", **EVERYTHING) for scheme in SCHEMES),
        *(lopsided(*scheme, "fd") for scheme in SCHEMES),
        *(lopsided("eq", c, **PHASE, **every_drop_feature("fem")) for c in ("penalty", "lagrange")),
        SEVERAL,
        DRIVEN,
    ],
)
@pytest.mark.filterwarnings("ignore:1 drop.* too small")
@pytest.mark.sampled(8)
def test_a_damped_step_loses_what_its_adjustment_says(case):
    """The adjustment comes from the step's quadratic form, and not from the energies."""
    with TimeDriver.start(case) as driver:
        stepper, dt = driver.stepper, case.time.step
        for damping in 0.0, 0.5, 0.2:
            before = stepper.diagnostics
            plain = stepper.attempt(dt, before.time + dt)
            row = stepper.attempt(dt, before.time + dt, SlopeExtrapolation(damping=damping))
            fall = row.dissipation - row.source_work - row.adjustment
            assert before.modified_energy - row.modified_energy == pytest.approx(
                fall, abs=1e-11 * abs(before.energy)
            )
            assert not damping or row.adjustment < plain.adjustment - 1e-3 * row.dissipation
            stepper.accept()
