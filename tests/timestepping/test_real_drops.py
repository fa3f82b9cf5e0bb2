"""The scheme's laws with each thing that real drops have, under both measures of the volume."""

import numpy as np
import pytest
from common import (
    DROP_FEATURES,
    FEATURES,
    ONLY_ON_FEM,
    PHASE,
    SCHEMES,
    SPACES,
    both_backends,
    both_methods,
    every_drop_feature,
    identity_defect,
    in_pairs,
    lopsided,
    simulate,
    values,
)

import fe_nlac
from fe_nlac.case.formulas import formula_of

# The start is a mixture on a coarse mesh, which separates under pressures that no drop has.
pytestmark = pytest.mark.filterwarnings("ignore:The pressure across")

HELD = [scheme for scheme in SCHEMES if scheme[1] != "none"]
ON_EACH_SPACE = [
    (name, space)
    for name in DROP_FEATURES
    for space in SPACES
    if space != "fd" or name not in ONLY_ON_FEM
]
MEASURES = ["phi", "phase"]


def assert_laws(case, history):
    assert identity_defect(history) < 1e-10
    spare = history["dissipation"] - history["adjustment"]
    assert spare.min() > -1e-14, "Restoring the volume has raised the modified energy."
    if case.model.constraint == "lagrange":
        asked = formula_of(case, "model.volume")
        wanted = asked({"t": history["time"]}) if asked else history["volume"][0]
        assert abs(history["volume"] / wanted - 1).max() < 1e-12


@in_pairs(method__constraint=HELD, name__space=ON_EACH_SPACE, measure=MEASURES, step=[0.02, 0.5])
@pytest.mark.sampled(44)
def test_energy_law_and_volume(method, constraint, name, space, measure, step):
    changes = {"time__step": step, "time__end": 8 * step, "model__volume_measure": measure}
    case = lopsided(method, constraint, space, **changes, **DROP_FEATURES[name])
    assert_laws(case, simulate(case)[1])


@in_pairs(method__constraint=HELD, space=SPACES, step=[3.0, 100.0])
def test_the_laws_hold_at_steps_far_too_long(method, constraint, space, step):
    case = lopsided(method, constraint, space, time__step=step, time__end=10 * step, **PHASE)
    assert_laws(case, simulate(case)[1])


@in_pairs(method__constraint=HELD, space=SPACES, measure=MEASURES)
def test_the_laws_do_not_rest_on_the_solvers_tolerance(method, constraint, space, measure):
    changes = {"solver__rtol": 0.05, "time__step": 0.1, "time__end": 1.0}
    changes |= {**every_drop_feature(space), **FEATURES["graded"]}
    case = lopsided(method, constraint, space, model__volume_measure=measure, **changes)
    assert_laws(case, simulate(case)[1])


@in_pairs(method__constraint=HELD, name=["plain", "filling", "gravity"], measure=MEASURES)
def test_the_transforms_equal_the_plain_solver(method, constraint, name, measure):
    case = lopsided(method, constraint, "fd", model__volume_measure=measure, **DROP_FEATURES[name])
    (fast, ours), (plain, theirs) = (
        simulate(case.updated({"solver.kind": kind})) for kind in ("iterative", "direct")
    )
    assert abs(fast - plain).max() < 1e-10
    assert ours["multiplier"] == pytest.approx(theirs["multiplier"], abs=1e-9)


@in_pairs(method__constraint=HELD, space=SPACES, measure=MEASURES)
@pytest.mark.sampled(6)
def test_all_at_once_equals_the_plain_solver(method, constraint, space, measure):
    changes = every_drop_feature(space) | {"model__volume_measure": measure}
    case = lopsided(method, constraint, space, output__times=[0.03], **changes)
    (fast, ours), (plain, theirs) = (
        simulate(case.updated({"solver.kind": kind})) for kind in ("iterative", "direct")
    )
    assert_laws(case, theirs)
    assert abs(values(fast) - values(plain)).max() < 1e-7
    assert ours["multiplier"] == pytest.approx(theirs["multiplier"], abs=1e-6)


@pytest.mark.parametrize("options", [{"pc_type": "lu"}, {"pc_type": "gamg"}, {"pc_type": "sor"}])
def test_a_preconditioner_leaves_a_walls_value_alone(options):
    case = lopsided(**PHASE, **DROP_FEATURES["value"])
    usual, chosen = (simulate(case.updated({"solver.petsc": o})) for o in ({}, options))
    assert abs(values(usual[0]) - values(chosen[0])).max() < 1e-7
    assert_laws(case, chosen[1])
    x, y, _ = chosen[0].function_space.tabulate_dof_coordinates().T
    held = 0.4 + 0.3 * np.cos(np.pi * x / 1.3)
    assert values(chosen[0])[y > 0.899] == pytest.approx(held[y > 0.899], abs=1e-14)


@in_pairs(method__constraint=HELD, name=list(DROP_FEATURES), space=["nodal", "fd"])
@pytest.mark.sampled(16)
def test_second_order_in_time(method, constraint, name, space):
    space = "gauss" if space == "fd" and name in ONLY_ON_FEM else space
    case = lopsided(method, constraint, space, solver__rtol=1e-11, **PHASE, **DROP_FEATURES[name])
    ends = [values(simulate(case.updated({"time.step": dt}))[0]) for dt in (8e-3, 4e-3, 2e-3)]
    coarse, fine = np.linalg.norm(np.diff(ends, axis=0), axis=1)
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.1)


@both_methods
@both_backends
def test_the_work_is_what_the_true_energy_gains(method, space):
    """So the work and the adjustment are not just what is left over in the modified law."""
    changes = every_drop_feature(space) | {"time__step": 5e-4}
    _, history = simulate(lopsided(method, space=space, **PHASE, **changes))
    work, spent = history["source_work"].sum(), history["dissipation"].sum()
    assert abs(work) > 0.01 * spent
    gained = history["energy"][-1] - history["energy"][0]
    assert gained == pytest.approx(work - spent, abs=1e-4 * spent)
    assert abs(history["adjustment"]).sum() < 1e-5 * spent


@both_methods
@both_backends
def test_adaptive_steps_meet_the_tolerance(method, space):
    case = lopsided(method, space=space, time__end=1.0, **PHASE, **every_drop_feature(space))
    fine = values(simulate(case.updated({"time.step": 2e-3}))[0])
    phi, history = simulate(case.updated({"time.tolerance": 1e-3}))
    assert_laws(case, history)
    assert np.sqrt(np.mean((values(phi) - fine) ** 2)) < 2e-3


def drop(space, length=1.0, tension=1.0, time=1.0, outside=0.0, **more):
    on_fem = space != "fd"
    case = fe_nlac.Case(
        definitions={"s": f"x / {length}", "now": f"t / {time}"},
        model={
            "tension": 0.7 * tension,
            "width": 0.05 * length,
            "mobility": 1.3 * length / (tension * time),
            "volume": f"{0.3 * length ** (2 + on_fem)} * (1 + now)",
            "gravity": [0, -1.1 / length],
            "density": tension / length,
            "pressure": f"{0.3 * tension / length} * s * now",
        },
        domain={"size": [0.9 * length, 0.8 * length], "cells": [20, 18], "axisymmetric": on_fem},
        boundary={"ymin": {"contact_angle": "70 + 20 * s - 50 * now"}}
        | ({"xmax": {"value": outside}} if on_fem else {}),
        initial={"expression": f"hypot(x, y) < {0.4 * length}"},
        space={"backend" if space == "fd" else "quadrature": space},
        time={"end": 0.05 * time, "step": 0.005 * time},
    )
    return case.updated({key.replace("__", "."): value for key, value in more.items()})


@both_methods
@both_backends
def test_units_do_not_matter(method, space):
    (plain, ours), (scaled, theirs) = (
        simulate(drop(space, *units, scheme__method=method))
        for units in [(1, 1, 1), (1e-6, 0.072, 1e-9)]
    )
    assert abs(values(plain) - values(scaled)).max() < 1e-7
    assert theirs["multiplier"] == pytest.approx(72e3 * ours["multiplier"], rel=1e-6)


@both_backends
@pytest.mark.parametrize("wells", [(-1.0, 1.0), (7.0, 3.0)])
@pytest.mark.parametrize("measure", MEASURES)
def test_other_wells_only_rescale_phi(space, wells, measure):
    def run(outside, inside):
        gap, unit = inside - outside, f"((phi - {outside}) / {inside - outside})"
        changes = {
            "model__wells": (outside, inside),
            "model__volume_measure": measure,
            "model__potential": f"sin(pi * {unit})^2 * (1 + {unit}^2)",
            "model__mobility": f"{gap**2} * (0.5 + {unit})",
            "model__source": f"{gap} * s",
            "initial__noise": 0.01 * abs(gap) * (gap > 0 and wells[1] > wells[0]),
        }
        phi, history = simulate(drop(space, outside=outside, **changes))
        return (values(phi) - outside) / gap, history

    (plain, ours), (other, theirs) = run(0.0, 1.0), run(*wells)
    assert abs(plain - other).max() < 1e-7
    for name in "volume", "energy", "multiplier":
        assert theirs[name] == pytest.approx(ours[name], rel=1e-6)
    assert theirs["phi_min"][0] == pytest.approx(min(wells), abs=0.1)
