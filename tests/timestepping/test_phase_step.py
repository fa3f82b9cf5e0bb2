"""The step of several phases: its laws, its order, and its form in UFL."""

import numpy as np
import pytest
from common import identity_defect, simulate
from mixtures import FOAM, GRAINS, PAIR, last_rows

import fe_nlac
from fe_nlac.results.phase_records import phase_records_at
from fe_nlac.running.time_driver import TimeDriver


def shares(case):
    return simulate(case)[0].x.array


@pytest.mark.parametrize(
    "case",
    [
        PAIR,
        PAIR.updated({"time": {"end": 30.0, "step": 3.0}, "solver.rtol": 1e-3}),
        FOAM.updated({"scheme.relax": True}),
        GRAINS,
    ],
)
def test_the_energy_law_and_each_volume_hold(tmp_path, case):
    result = fe_nlac.run(case.updated({"output.every": case.time.end / 5}), tmp_path, quiet=True)
    rows = result.diagnostics
    assert identity_defect(rows) < 1e-11
    assert np.all(np.diff(rows["modified_energy"]) <= 1e-13)
    volumes = np.array([phase_records_at(result, time).volumes for time in result.times])
    drift = abs(volumes / volumes[0] - 1).max()
    assert drift > 0.1 if case is GRAINS else drift < 1e-11


def test_free_phases_need_no_adjustment_to_keep_the_law():
    rows = simulate(FOAM.updated({"model.constraint": "none", "solver.rtol": 1e-2}))[1]
    assert abs(np.diff(rows["modified_energy"]) + rows["dissipation"][1:]).max() < 1e-12
    assert np.all(rows["dissipation"][1:] > 0)


@pytest.mark.parametrize("case", [PAIR, FOAM.updated({"time.end": 0.02})])
def test_it_is_of_second_order_in_time(case):
    step = case.time.step / 4
    ends = [shares(case.updated({"time.step": step / 2**k})) for k in range(3)]
    errors = np.linalg.norm(np.diff(ends, axis=0), axis=1)
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3, 1e-4])
def test_adaptive_steps_meet_their_tolerance(tolerance):
    exact = shares(GRAINS.updated({"time": {"end": 0.06, "step": 1e-4}}))
    found = shares(GRAINS.updated({"time.tolerance": tolerance}))
    assert tolerance / 100 < np.sqrt(np.mean((found - exact) ** 2)) < tolerance


@pytest.mark.parametrize(
    ("case", "slack"),
    [
        (PAIR.updated({"time": {"end": 0.012, "tolerance": 1e-2}}), 1e-9),
        (
            PAIR.updated(
                {"time.end": 0.012, "domain.axisymmetric": True, "model.gravity": [0, -1]}
            ),
            1e-9,
        ),
        # These cells have insides. There the fast path has a field of 1, and the form one that is
        # off by sav's error in r, which is 1e-6.
        (
            FOAM.updated(
                {"initial.cells": FOAM.initial.cells[:3], "time.end": 0.006, "domain.periodic": []}
            ),
            1e-7,
        ),
    ],
)
@pytest.mark.sampled(2)
def test_the_fast_path_is_the_form(case, slack):
    ends = []
    for kind in "iterative", "direct":
        with TimeDriver.start(case.updated({"solver": {"kind": kind, "rtol": 1e-13}})) as loop:
            row = loop.run()
            ends.append([*loop.stepper.indicator(), *loop.stepper.pressures(), row.modified_energy])
    assert ends[0] == pytest.approx(ends[1], abs=slack)


def test_the_band_leaves_out_little_and_does_not_grow_with_the_count():
    ends = [
        shares(GRAINS.updated({"time": FOAM.time, "solver.rtol": rtol})) for rtol in (1e-8, 1e-14)
    ]
    assert abs(ends[0] - ends[1]).max() < 1e-5
    box = {"size": [4.0, 4.0], "cells": [200, 200]}
    with TimeDriver.start(GRAINS.updated({"domain": box, "initial.cells": 40})) as loop:
        assert loop.stepper.values().size < 2.5 * loop.space.unknowns


def test_a_double_bubble_comes_to_rest_on_a_mesh_that_would_turn_it():
    drops = [{"drops": [{"center": [x, 0.6], "radius": 0.33}]} for x in (0.75, 1.25)]
    case = fe_nlac.Case(
        model={"tension": 1.0, "width": 0.025},
        domain={"size": [2.0, 1.2], "cells": [80, 48]},
        phases={"a": drops[0], "air": {}, "b": drops[1]},
        time={"end": 200.0, "tolerance": 1e-2, "steady": 1e-5},
    )
    with fe_nlac.Simulation(case) as simulation:
        assert simulation.run().time < 100
        assert simulation.diagnostics.step < 500
        x = simulation.phase.function_space.tabulate_dof_coordinates()[:, 0]
        assert [set(simulation.phase.x.array[half]) for half in (x < 0.9, x > 1.1)] == [
            {0, 1},
            {1, 2},
        ]


@pytest.mark.parametrize("time", [{"end": 5.0, "tolerance": 1e-2}, False])
def test_free_drops_may_all_vanish(tmp_path, time):
    case = PAIR.updated({"model.constraint": "none", "model.gravity": [0, 0], "time": time})
    if time:
        result = fe_nlac.run(case, tmp_path, quiet=True)
    else:
        with pytest.warns(fe_nlac.CaseWarning, match="no interface"):
            result = fe_nlac.settle(case, tmp_path, quiet=True)
    assert last_rows(result)["phase"].tolist() == ["air"]
    assert result.diagnostics["energy"][-1] == pytest.approx(0, abs=1e-6)


def test_a_node_with_very_many_links_is_like_any_other():
    from mpi4py import MPI

    import basix.ufl
    from dolfinx import mesh

    count, rings = 90, 60
    turns, radii = np.arange(count) * 2 * np.pi / count, np.arange(1, rings + 1)[:, None] / rings
    points = np.r_[
        [[0, 0]], np.c_[(radii * np.cos(turns)).ravel(), (radii * np.sin(turns)).ravel()]
    ]
    one = 1 + np.arange(count * rings).reshape(rings, count)
    other = np.roll(one, -1, axis=1)
    fan = np.c_[0 * one[0], one[0], other[0]]
    halves = (one[:-1], one[1:], other[1:]), (one[:-1], other[1:], other[:-1])
    cells = np.vstack([fan, *(np.stack(half, axis=2).reshape(-1, 3) for half in halves)])
    element = basix.ufl.element("P", "triangle", 1, shape=(2,))
    disk = mesh.create_mesh(MPI.COMM_WORLD, cells, element, points)
    with TimeDriver.start(FOAM.updated({"initial.cells": 3, "model.width": 0.08}), disk) as loop:
        core, eta = loop.stepper.problem.layout.active, loop.stepper.values()
        assert core.graph.stencils.overflow[0].size > 80
        nodes, field = core.band.nodes(), np.zeros(loop.space.unknowns)
        field[nodes[core.band.phases == 0]] = core.on_band(eta)[core.band.phases == 0]
        expected = loop.space.stiffness_times(field, 1.0)[core.of_band(nodes)[core.phases == 0]]
        found = core.stiffness.times(eta, 1.0, interior=1.0)[core.phases == 0]
        assert found == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("case", [PAIR, GRAINS.updated({"initial.cells": 9})])
def test_the_units_do_not_matter(tmp_path, case):
    length, tension, time = 2e-6, 0.07, 1e3
    changes = {
        "model.tension": tension * case.model.tension,
        "model.width": length * case.model.width,
        "model.mobility": 0.8 * length / (tension * time),
        "domain.size": [length * side for side in case.domain.size],
        "time.end": time * case.time.end,
    }
    if case is PAIR:
        changes |= {
            "time.step": time * case.time.step,
            "model.gravity": [g * tension / length**2 for g in case.model.gravity],
            "boundary.ymin.contact_angle.wax": f"100 + 10 * x / {length}",
            "phases.oil.drops": [
                {"center": [0.41 * length, 0.13 * length], "radius": 0.33 * length}
            ],
            "phases.oil.volume": 0.27 * length**2,
            "phases.wax.expression": f"hypot(x / {length} - 0.86, 0.8 * y / {length}) < 0.3",
            "tensions.oil": {"wax": 0.8 * tension, "air": 1.1 * tension},
        }
    one, other = (
        last_rows(fe_nlac.run(case.updated(own), tmp_path / str(k), quiet=True))
        for k, own in enumerate([{"model.mobility": 0.8}, changes])
    )
    for name, unit in {"volume": length**2, "area": length, "pressure": tension / length}.items():
        assert other[name] / unit == pytest.approx(one[name], rel=1e-6)
