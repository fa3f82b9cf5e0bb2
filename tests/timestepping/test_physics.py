"""Walls, mobilities, potentials, sources and periodic axes, under every scheme and solver."""

import numpy as np
import pytest
from common import (
    BOXES,
    EVERYTHING,
    FEATURES,
    SCHEMES,
    SPACES,
    assert_invariants,
    both_backends,
    both_methods,
    in_pairs,
    lopsided,
    simulate,
    values,
)

import fe_nlac


@in_pairs(method__constraint=SCHEMES, space=["nodal", "fd"], feature=FEATURES, step=[0.02, 0.4])
@pytest.mark.sampled(18)
def test_energy_law_and_volume(method, constraint, space, feature, step):
    changes = {"time__step": step, "time__end": 10 * step, **FEATURES[feature]}
    assert_invariants(simulate(lopsided(method, constraint, space, **changes))[1], constraint)


@pytest.mark.parametrize(("method", "constraint"), SCHEMES)
@pytest.mark.parametrize("space", SPACES)
@pytest.mark.sampled(9)
def test_all_at_once_equals_the_plain_solver(method, constraint, space):
    case = lopsided(method, constraint, space, output__times=[0.03], **EVERYTHING)
    (phi, history), (plain, expected) = map(
        simulate, (case, case.updated({"solver.kind": "direct"}))
    )
    assert_invariants(history, constraint)
    assert_invariants(expected, constraint)
    assert abs(values(phi) - values(plain)).max() < (1e-10 if space == "fd" else 1e-7)
    assert history["multiplier"] == pytest.approx(expected["multiplier"], abs=1e-7)


@both_methods
@pytest.mark.parametrize(
    ("dimension", "space", "cell", "degree"),
    [
        (1, "fd", None, 1),
        (1, "nodal", "interval", 4),
        (2, "gauss", "triangle", 3),
        (2, "nodal", "quadrilateral", 4),
        (3, "fd", None, 1),
        (3, "nodal", "tetrahedron", 1),
        (3, "gauss", "tetrahedron", 2),
        (3, "nodal", "hexahedron", 2),
    ],
)
def test_all_at_once_in_any_dimension_and_degree(method, dimension, space, cell, degree):
    changes = EVERYTHING | BOXES[dimension] | {"domain__cell": cell, "space__degree": degree}
    changes["domain__periodic"] = [[], ["x"], ["x", "z"]][dimension - 1]
    changes["boundary"] = {"all": {"contact_angle": 125}}
    assert_invariants(simulate(lopsided(method, "lagrange", space, **changes))[1], "lagrange")


@both_methods
@both_backends
def test_a_degenerate_mobility_at_its_floor(method, space):
    drop = {"drops": [{"center": [0.3, 0.2], "radius": 0.25}]}
    changes = {"model__gamma1": 0.003, "domain__cells": [60, 44], "model__mobility": "phi*(1-phi)"}
    case = lopsided(method, "lagrange", space, initial=drop, time__end=1.0, **changes)
    (phi, history), (plain, expected) = map(
        simulate, (case, case.updated({"solver.kind": "direct"}))
    )
    assert_invariants(history, "lagrange")
    assert abs(values(phi) - values(plain)).max() < 1e-7
    assert history["multiplier"] == pytest.approx(expected["multiplier"], abs=1e-7)
    assert history["iterations"].max() < 30


@both_backends
def test_the_multiplier_is_the_mobility_weighted_mean(space):
    changes = {"domain__cells": [200, 3], "time__step": 1e-7, "time__end": 1e-7}
    start = {"initial__expression": "0.4 + 0.3 * cos(u)", "model__mobility": "(1 + x) * phi"}
    multiplier = simulate(lopsided(space=space, model__gamma1=0.5, **changes, **start))[1][
        "multiplier"
    ]
    x = (np.arange(5000) + 0.5) * 1.3 / 5000
    phi = 0.4 + 0.3 * np.cos(np.pi * x / 1.3)
    mu = 0.5 * (np.pi / 1.3) ** 2 * (phi - 0.4) + 5 * phi * (1 - phi) * (1 - 2 * phi)
    assert multiplier[1] == pytest.approx(np.average(mu, weights=(1 + x) * phi), rel=2e-4)


@both_methods
@both_backends
def test_second_order_in_time_with_everything(method, space):
    cases = (lopsided(method, space=space, time__step=0.005 / 2**k, **EVERYTHING) for k in range(3))
    coarse, middle, fine = (values(simulate(case)[0]) for case in cases)
    order = np.log2(np.linalg.norm(coarse - middle) / np.linalg.norm(middle - fine))
    assert order == pytest.approx(2, abs=0.1)


@both_methods
@both_backends
def test_the_double_well_written_out_is_the_double_well(method, space):
    case = lopsided(method, space=space, **FEATURES["angles"])
    own = case.updated({"model.potential": "gamma2 * phi^2 * (1 - phi)^2"})
    assert abs(values(simulate(case)[0]) - values(simulate(own)[0])).max() < 1e-9


@pytest.mark.parametrize("space", SPACES)
def test_the_energy_of_a_wall(space):
    walls = {"all": {"contact_angle": 60}, "xmax": {"contact_angle": 135}, "ymin": {}}
    case = lopsided(space=space, initial__expression=0.7, boundary=walls)
    with fe_nlac.Simulation(case) as simulation:
        energy = simulation.diagnostics.energy
    wetted = 0.5 * (0.9 + 1.3) - 0.5**0.5 * 0.9
    expected = 2.5 * 0.21**2 * 1.17 - case.model.tension * wetted * (3 * 0.49 - 2 * 0.343)
    assert energy == pytest.approx(expected, rel=1e-12)


@both_backends
def test_a_uniform_source_adds_its_integral(space):
    # So small a mobility that φ moves by the source alone.
    changes = {"model__mobility": 1e-12, "model__source": "3 * t"}
    volume = simulate(lopsided("sav", "none", space, **changes))[1]["volume"]
    assert volume[-1] - volume[0] == pytest.approx(1.17 * 1.5 * 0.2**2, rel=1e-9)


@both_methods
@both_backends
@pytest.mark.filterwarnings("ignore::fe_nlac.CaseWarning")  # Its second well is at 3.6.
def test_a_root_that_nears_zero_stops_the_run(method, space):
    changes = {"model__potential": "phi^2 * (1 - phi)^2 - 3 * phi^3", "time__end": 50}
    with pytest.raises(fe_nlac.RunError, match=r"Step \d+.*scheme\.c0"):
        simulate(lopsided(method, "none", space, scheme__c0=20, **changes))


@both_backends
@pytest.mark.parametrize(
    ("changes", "phrase"),
    [
        ({"model__mobility": "phi - 0.2"}, "model.mobility is negative.*phi = 0"),
        ({"model__mobility": "(phi - 0.5)^2 - 0.001"}, "model.mobility is negative"),
        ({"model__mobility": "phi * (1.2 - x)"}, "model.mobility is negative.*x = 1.2?[36]"),
        ({"model__mobility": "0 * x"}, "0 everywhere"),
        ({"model__mobility": "1 / phi"}, "model.mobility is not finite"),
        ({"model__mobility": "t"}, "may depend only on x, y, z, phi"),
        ({"model__source": "phi"}, "may depend only on x, y, z, t"),
        ({"model__source": "log(x - 1)"}, "model.source is not finite"),
        ({"model__potential": "x * phi"}, "may depend only on phi"),
        ({"model__potential": "log(phi - 0.5)"}, "model.potential.*not finite"),
        ({"model__potential": "-1000"}, "scheme.c0"),
        ({"boundary__zmin__contact_angle": 60}, "known ones are: xmin, xmax, ymin, ymax, all"),
        ({"boundary": {"xmin": {}}, "domain__periodic": ["x"]}, "known ones are: ymin, ymax, all"),
        ({"boundary__all__contact_angle": 200}, "boundary.all.contact_angle must be at most 180"),
        ({"boundary__all__angle": 20}, "boundary.all.angle is not a known key"),
        ({"boundary__all__contact_angle": 10, "scheme__c0": 5.0}, "scheme.c0.*contact angles"),
        (
            {"model__potential": "(phi^2 - 1)^2", "boundary__all__contact_angle": 60},
            r"model.wells \(they are -1 and 1",
        ),
        ({"domain__periodic": ["z"]}, "domain.periodic"),
    ],
)
def test_bad_physics_is_refused(space, changes, phrase):
    with pytest.raises(fe_nlac.InputError, match=phrase):
        fe_nlac.Simulation(lopsided(space=space, **changes))


@both_methods
@both_backends
def test_units_do_not_matter(method, space):
    def case(length, density, time):
        return fe_nlac.Case(
            definitions={"s": f"y / {length}"},
            model={
                "gamma1": 0.03 * density * length**2,
                "gamma2": 2.5 * density,
                "mobility": f"(1 + s) * phi * (1 - phi) / {density * time}",
                "potential": "gamma2 * (phi^2 * (1 - phi)^2 + 0.02 * phi)",
                "source": f"0.05 * s * cos(t / {time}) / {time}",
            },
            domain={"size": [1.3 * length, 0.9 * length], "cells": [18, 14], "periodic": ["x"]},
            boundary={"ymin": {"contact_angle": 50}},
            initial={"drops": [{"center": [0.1 * length, 0.1 * length], "radius": 0.3 * length}]},
            scheme={"method": method},
            space={"backend" if space == "fd" else "quadrature": space},
            time={"end": 0.2 * time, "step": 0.02 * time},
        )

    plain, scaled = (values(simulate(case(*units))[0]) for units in [(1, 1, 1), (1e-6, 1e7, 1e-9)])
    assert abs(plain - scaled).max() < 1e-7
