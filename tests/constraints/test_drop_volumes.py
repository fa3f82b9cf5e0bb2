"""A volume for each drop: while they keep apart, and as they merge, split and vanish."""

import numpy as np
import pores
import pytest
from common import (
    ROOT,
    SEVERAL,
    SPACES,
    SPONGE,
    both_backends,
    identity_defect,
    in_pairs,
    simulate,
    values,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, sparse

import fe_nlac
from fe_nlac.dofs.connected_components import ComponentLabeller
from fe_nlac.running.backends import discretise

MODEL = {"tension": 1.0, "width": 1.0, "constraint": "drops"}
PLANE = SEVERAL.updated({"domain.axisymmetric": False})
pytestmark = pytest.mark.filterwarnings("ignore:1 drop.* too small")


def balls(*drops):
    return {"drops": [{"center": centre, "radius": radius} for *centre, radius in drops]}


def at(table, time, name):
    return table[name][table["time"] == time]


def fifty():
    rng, drops = np.random.default_rng(0), []
    while len(drops) < 50:
        centre, radius = rng.uniform(0, 280, 2), rng.uniform(5, 13)
        gaps = (np.hypot(*(centre - d[:2] + 140) % 280 - 140) - radius - d[2] for d in drops)
        if min(gaps, default=99) > 12:
            drops.append([*centre, radius])
    domain = {"size": [280, 280], "cells": [360, 360], "periodic": ["x", "y"]}
    return fe_nlac.Case(model=MODEL, domain=domain, initial=balls(*drops))


@pytest.mark.parametrize("way", ["fem", "fd", "settle"])
def test_fifty_drops_keep_their_volumes_and_have_their_own_pressures(tmp_path, way):
    if way == "settle":
        result = fe_nlac.settle(fifty(), tmp_path, quiet=True)
        assert result.info["stable"]
    else:
        case = fifty().updated({"time": {"end": 20, "tolerance": 1e-3}, "space.backend": way})
        result = fe_nlac.run(case, tmp_path, quiet=True)
    table, (start, end) = fe_nlac.drops(result), result.times
    assert (result.info["drops"], result.info["joined"]) == (50, 0)
    assert at(table, end, "held") == pytest.approx(at(table, start, "held"), rel=1e-12)
    radii = np.array([drop.radius for drop in result.case.initial.drops])
    assert at(table, end, "radius") == pytest.approx(np.sort(radii)[::-1], rel=0.01)
    assert at(table, end, "pressure") == pytest.approx(1 / at(table, end, "radius"), rel=0.01)


@pytest.mark.parametrize("method", ["sav", "eq"])
@pytest.mark.parametrize("tolerance", [None, 1e-3])
def test_volumes_add_and_divide(tmp_path, method, tolerance):
    case = SEVERAL.updated({"scheme.method": method, "time.tolerance": tolerance})
    with pytest.warns(fe_nlac.CaseWarning, match=r"1 drop.* at the start to be too small"):
        result = fe_nlac.run(case, tmp_path, quiet=True)
    rows, table = result.diagnostics, fe_nlac.drops(result)
    assert np.ptp(rows["volume"]) < 1e-13 * rows["volume"][0]
    assert np.diff(rows["modified_energy"]).max() < 0
    assert identity_defect(rows) < 1e-12
    dumbbell, one, other, tiny = at(table, 0, "held")
    larger, merged, lesser = at(table, 0.2, "held")
    assert (np.isnan(tiny), result.info["joined"]) == (True, 1)
    assert [merged, larger + lesser] == pytest.approx([one + other, dumbbell], rel=1e-12)
    # ∫h(φ) counts a ball's radius as 1.29 w²/R more than it is.
    radii, balls = at(table, 0.2, "radius"), np.cbrt(at(table, 0.2, "held") * 3 / 4 / np.pi)
    assert radii + 1.29 / radii == pytest.approx(balls, rel=0.01)


@in_pairs(method=["sav", "eq"], space=["nodal", "fd"], volume=[None, "420 + 90 * t"])
def test_the_solvers_agree(method, space, volume):
    changes = {"scheme.method": method, "model.volume": volume, "time.end": 0.06}
    case = PLANE.updated(changes | ({"space.backend": "fd"} if space == "fd" else {}))
    (one, rows), (other, twin) = (
        simulate(case.updated({"solver.kind": kind})) for kind in ("iterative", "direct")
    )
    assert abs(values(one) - values(other)).max() < 1e-7
    assert rows["multiplier"] == pytest.approx(twin["multiplier"], abs=1e-7)
    assert max(map(identity_defect, (rows, twin))) < 1e-12


@pytest.mark.parametrize("space", SPACES)
def test_the_order_in_time_is_two(space):
    key = "space.backend" if space == "fd" else "space.quadrature"
    start = "0.5 + 0.5 * tanh(max(7 - hypot(x, y / 1.4), 5 - hypot(x / 1.3, y - 40)) / 2)"
    case = PLANE.updated({key: space, "initial.expression": start, "domain.cells": [16, 120]})
    ends = [
        values(simulate(case.updated({"time": {"end": 0.04, "step": 0.04 / n}}))[0])
        for n in (16, 32, 64)
    ]
    coarse, fine = abs(np.diff(ends, axis=0)).max(axis=1)
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.2)


def test_a_drop_that_becomes_too_small_joins_its_nearest_neighbour(tmp_path):
    case = PLANE.updated({"initial": balls((0, 15, 8), (0, 60, 6), (0, 85, 2.3))})
    with pytest.warns(fe_nlac.CaseWarning, match=r"1 drop.*, at t = .* too small"):
        table = fe_nlac.drops(fe_nlac.run(case, tmp_path, quiet=True))
    far, near, small = at(table, 0, "held")
    assert at(table, 0.2, "held") == pytest.approx([far, near + small], rel=1e-12)


def test_a_moving_drop_takes_its_territory_along(tmp_path):
    pushed = {"model.pressure": "where(y < 80, 0.01 * y, 0.8) - 0.5", "time.end": 6}
    case = PLANE.updated(
        {"initial": balls((0, 14, 7), (0, 105, 5)), "time.tolerance": 1e-2} | pushed
    )
    with pytest.warns(fe_nlac.CaseWarning, match="pressure across"):
        table = fe_nlac.drops(fe_nlac.run(case, tmp_path, quiet=True))
    assert at(table, 6, "y")[0] > 60
    assert at(table, 6, "volume") == pytest.approx(at(table, 0, "volume"), rel=0.02)


def test_a_growing_volume_goes_to_the_drop_on_the_reservoir(tmp_path):
    start = "0.5 + 0.5 * tanh(max(10 - y, 6 - hypot(x, y - 70)) / 2)"
    changes = {
        "initial.expression": start,
        "boundary.ymin.value": 1,
        "model.volume": "222 + 400 * t",
    }
    table = fe_nlac.drops(fe_nlac.run(PLANE.updated(changes), tmp_path, quiet=True))
    assert at(table, 0.2, "held") - at(table, 0, "held") == pytest.approx([80, 0], abs=1e-9)


def test_a_start_is_grown_only_on_its_reservoir(tmp_path):
    changes = {"initial.expression": "y < 10 or hypot(x, y - 70) < 6", "boundary.ymin.value": 1}
    case = PLANE.updated(changes | {"time": None})
    held = [
        fe_nlac.drops(fe_nlac.settle(one, tmp_path, quiet=True, overwrite=True))["held"][-2:]
        for one in (case, case.updated({"model.volume": 500}))
    ]
    assert held[1][1] == pytest.approx(held[0][1], rel=0.02)
    assert sum(held[1]) == pytest.approx(500)
    with pytest.raises(fe_nlac.InputError, match="touch no reservoir hold"):
        fe_nlac.Simulation(PLANE.updated(changes | {"model.volume": 40}))
    table = fe_nlac.sweep(case, "model.volume", [200, 70], tmp_path / "sweep", quiet=True)
    assert "too little for the drops on the reservoir" in table["error"][1]


def test_channels_on_one_reservoir_have_one_pressure(tmp_path):
    is_open = np.zeros((70, 60))
    is_open[:, 2:32] = is_open[:, 40:56] = 1
    changes = {"model.constraint": "drops", "boundary.xmin.value": 1, "model.volume": 1200}
    case = pores.case_in(is_open, tmp_path, 135, "12 - x").updated(changes)
    result = fe_nlac.settle(case, tmp_path / "run", quiet=True)
    table = fe_nlac.drops(result, times=result.times[-1:])
    assert table["pressure"] == pytest.approx([2**0.5 / 30] * 2, rel=0.01)
    assert table["held"].sum() == pytest.approx(1200)
    assert table["x"][1] < 10


@pytest.mark.filterwarnings("ignore::fe_nlac.CaseWarning")
@pytest.mark.parametrize("seed", range(4))
def test_a_mixture_parts_into_drops_that_keep_their_volumes(tmp_path, seed):
    case = fe_nlac.Case(
        model=MODEL,
        domain={"size": [60, 60], "cells": [80, 80], "periodic": ["x", "y"]},
        initial={"expression": 0.35, "noise": 0.3, "seed": seed},
        time={"end": 8, "tolerance": 1e-3},
    )
    result = fe_nlac.run(case, tmp_path, quiet=True)
    assert result.info["drops"] > 1
    assert result.info["rejected"] < 0.2 * result.info["steps"]
    assert np.ptp(result.diagnostics["volume"]) < 1e-12 * result.diagnostics["volume"][0]
    assert np.diff(result.diagnostics["modified_energy"]).max() < 1e-9
    assert identity_defect(result.diagnostics) < 1e-12


def test_a_drop_splits_only_once_its_neck_is_well_below_a_half():
    domain = {"size": [7], "cells": [7]}
    labeller = ComponentLabeller(
        discretise(PLANE.updated({"domain": domain, "space.backend": "fd"}))[0]
    )
    one, two = np.zeros(7, np.int32), np.array([0, 0, 0, 0, 1, 1, 1], np.int32)
    for neck, counts in (0.55, [1, 1]), (0.45, [1, 2]), (0.35, [2, 2]):
        phi = np.array([0, 1, 1, neck, 1, 1, 0])
        assert [
            labeller.components(phi, was, as_drops=True).peaks.size for was in (one, two)
        ] == counts


@pytest.mark.filterwarnings("ignore::fe_nlac.CaseWarning")
def test_drops_that_touch_in_a_throat_do_not_stall_the_steps(tmp_path):
    grains = ndimage.gaussian_filter(np.random.default_rng(2).normal(size=(28,) * 3), 1.5)
    case = pores.case_in(
        grains > 0, tmp_path, 120, "4 * (sin(x / 4) * sin(y / 4) * sin(z / 4) - 0.1)"
    )
    changes = {"model": MODEL, "time": {"end": 10, "tolerance": 1e-3}}
    result = fe_nlac.run(case.updated(changes), tmp_path / "run", quiet=True)
    assert result.info["steps"] < 500
    assert np.diff(result.diagnostics["modified_energy"]).max() < 0


def test_each_drop_pushes_on_a_wall_with_its_own_pressure(tmp_path):
    domain = {"size": [90, 24], "cells": [135, 36]}
    walls = {"xmin": {}, "xmax": {}}
    case = fe_nlac.Case(
        model=MODEL, domain=domain, boundary=walls, initial=balls((0, 0, 16), (90, 0, 8))
    )
    row = fe_nlac.shape(fe_nlac.settle(case, tmp_path, quiet=True))
    # A quarter of a disk pushes with p R, which is what its surface pulls with.
    assert [row["xmin.force_x"][-1], row["xmax.force_x"][-1]] == pytest.approx([0, 0], abs=0.02)


def test_on_a_curved_mesh_of_second_degree(tmp_path):
    poles = "0.5 + 0.5 * tanh(max(z / 0.5 - 0.6, -z / 0.5 - 0.8) / (3 * width))"
    case = fe_nlac.Case(
        model=MODEL | {"width": 0.04},
        domain={"mesh": ROOT / "meshes/sphere.msh", "refine": 1},
        initial={"expression": poles},
        space={"degree": 2},
        time={"end": 0.1, "tolerance": 1e-2},
    )
    table = fe_nlac.drops(fe_nlac.run(case, tmp_path, quiet=True))
    assert at(table, 0.1, "held") == pytest.approx(at(table, 0, "held"), rel=1e-11)
    # A cap of that area on a sphere of radius ½ has this geodesic curvature.
    cosines = 1 - at(table, 0.1, "volume") / (np.pi / 2)
    assert at(table, 0.1, "pressure") == pytest.approx(
        2 * cosines / np.sqrt(1 - cosines**2), rel=0.03
    )


def test_settle_says_when_drops_have_merged(tmp_path):
    with pytest.warns(fe_nlac.CaseWarning, match="The 3 drops have merged into 2"):
        result = fe_nlac.settle(PLANE.updated({"boundary.all": {}}), tmp_path, quiet=True)
    table = fe_nlac.drops(result)
    dumbbell, one, other, _ = at(table, 0, "held")
    assert at(table, result.times[-1], "held") == pytest.approx([dumbbell, one + other], rel=1e-11)


@both_backends
def test_a_resumed_run_is_the_unbroken_one(tmp_path, space):
    case = PLANE.updated({"space.backend": "fd" if space == "fd" else "fem", "output.every": 0.02})
    whole = fe_nlac.run(case, tmp_path / "whole", quiet=True)
    fe_nlac.run(case.updated({"time.end": 0.02}), tmp_path / "parts", quiet=True)
    parts = fe_nlac.run(case, tmp_path / "parts", resume=True, quiet=True)
    assert parts.snapshot("last")["phi"] == pytest.approx(whole.snapshot("last")["phi"], abs=1e-11)
    assert parts.info["joined"] == whole.info["joined"] == 1


def test_what_is_refused():
    with pytest.raises(fe_nlac.InputError, match=r'"drops" needs model.volume_measure = "phase"'):
        PLANE.updated({"model.volume_measure": "phi"})
    many = fifty().updated({"solver.kind": "direct", "time": {"end": 1, "step": 1}})
    with pytest.raises(fe_nlac.InputError, match="beyond 8 drops, and there are 50"):
        fe_nlac.Simulation(many)


@pytest.fixture(scope="module")
def sponge():
    space = discretise(SPONGE.updated({"domain.refine": 1}))[0]
    starts, ends, *_ = space.adjacency()
    yield ComponentLabeller(space), sparse.csr_array((np.ones(ends.size), ends, starts))
    space.close()


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.floats(0.002, 0.5))
def test_the_labels_are_those_of_scipy(sponge, seed, share):
    labeller, graph = sponge
    graph.indices, graph.indptr = graph.indices.astype(np.int32), graph.indptr.astype(np.int32)
    inside = np.random.default_rng(seed).random(graph.shape[0]) < share
    count, theirs = sparse.csgraph.connected_components(graph[inside][:, inside])
    components = labeller.components(1.0 * inside, np.zeros(inside.size, np.int32))
    assert np.array_equal(components.numbers[inside], theirs)
    labels = labeller.nearest(components, np.arange(count) < 6)
    seeds = (
        np.flatnonzero(inside & (labels == k) & (components.numbers < 6))
        for k in range(min(count, 6))
    )
    distances = [sparse.csgraph.dijkstra(graph, indices=nodes, min_only=True) for nodes in seeds]
    # Of drops that are equally near, the first counts.
    assert np.array_equal(labels + 1, np.argmin([np.full(inside.size, 1e9), *distances], axis=0))
