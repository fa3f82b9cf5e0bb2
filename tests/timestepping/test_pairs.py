"""A tension and a mobility for each pair of phases."""

import boundaries
import numpy as np
import pytest
from common import ROOT, identity_defect, simulate
from mixtures import FOAM, UNEVEN

import fe_nlac
from fe_nlac.physics.moelans import by_pair, coupling
from fe_nlac.physics.pair_values import PairValues
from fe_nlac.running.time_driver import TimeDriver

FAULTS = ROOT.parent / "shared/faults/phases"
with_the_faults = pytest.mark.skipif(not FAULTS.exists(), reason="the shared faults are absent")


def test_sparse_values_are_those_of_the_whole_matrix():
    rng = np.random.default_rng(0)
    pairs, whole = np.argwhere(np.triu(rng.random((9, 9)) < 0.4, 1)), np.full((9, 9), 0.5)
    whole[*pairs.T] = whole[*pairs.T[::-1]] = listed = rng.random(len(pairs))
    values, every = PairValues.of(9, 0.5, pairs[:, ::-1], listed), np.arange(9)
    assert np.array_equal(values[every[:, None], every], whole)
    assert np.array_equal(values.least_by_phase(), whole.min(axis=1))
    nodes = [[0, 3], [1, 2, 5, 8], [*range(9)]]
    found = values.at_nodes(np.uint32([0, 2, 6, 15]), np.concatenate(nodes).astype(np.uint32))
    assert np.array_equal(found, np.concatenate([whole[np.ix_(n, n)].ravel() for n in nodes]))


def test_many_tensions_have_the_couplings_that_each_has_alone():
    pairs, shares = np.c_[np.zeros(40), 1 + np.arange(40)], np.linspace(0.25, 0.99, 40)
    found = by_pair(coupling, PairValues.of(41, 1.0, pairs, shares), 1.0)
    assert found.values[3::12] == pytest.approx([*map(coupling, shares[3::12])], rel=1e-5)


@pytest.mark.parametrize(("tension", "mobility"), [(0.4, 1), (1, 0.01), (0.7, 0.1)])
def test_a_round_grain_loses_area_by_its_mobility_and_tension(tmp_path, tension, mobility):
    assert abs(boundaries.round_grain(tmp_path, tension, mobility)) < 0.03


def test_a_slow_sharp_boundary_does_too(tmp_path):
    assert abs(boundaries.round_grain(tmp_path, 1, 0.01, width=None)) < 0.03


def test_a_junction_moves_as_the_travelling_wave(tmp_path):
    assert abs(boundaries.junction(tmp_path, 0.8, 1, 48)) < 0.04


def test_a_particle_holds_a_boundary_with_zeners_force(tmp_path):
    assert abs(boundaries.zener(tmp_path, 6)) < 0.05


@pytest.mark.parametrize("constraint", ["none", "lagrange"])
def test_the_energy_law_holds(constraint):
    changes = {"model.constraint": constraint, "time.step": 0.01}
    assert identity_defect(simulate(UNEVEN.updated(changes))[1]) < 1e-10


def last_field(case):
    with TimeDriver.start(case) as loop:
        loop.run()
        return loop.stepper.indicator()


def test_the_order_in_time_is_two():
    case = UNEVEN.updated({"time.end": 0.008, "solver.rtol": 1e-12})
    ends = [last_field(case.updated({"time.step": 0.008 / n})) for n in (16, 32, 64)]
    coarse, fine = np.linalg.norm(np.diff(ends, axis=0), axis=1)
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.15)


def test_the_narrow_band_agrees_with_the_form():
    changes = {"initial.cells": FOAM.initial.cells[2:5], "tensions": {0: {1: 0.9}}}
    changes |= {"mobilities": {0: {2: 0.005}}, "domain.cells": [33, 23], "model.width": 0.04}
    changes |= {"domain.periodic": []}
    case = UNEVEN.updated(changes | {"time.end": 0.006, "solver.rtol": 1e-13})
    one, other = (last_field(case.updated({"solver.kind": k})) for k in ("iterative", "direct"))
    assert one == pytest.approx(other, abs=1e-7)


def test_the_units_do_not_matter():
    def scaled(rows, factor):
        return {a: {b: factor * value for b, value in row.items()} for a, row in rows.items()}

    case, length = UNEVEN.updated({"time.end": 0.02}), 1e-5
    changes = {"model.tension": 1.2 * 0.4, "tensions": scaled(case.tensions, 0.4)}
    changes |= {"model.interface_mobility": 0.5e-12, "mobilities": scaled(case.mobilities, 1e-12)}
    changes |= {"domain.size": [1.3 * length, 0.9 * length], "model.width": 0.02 * length}
    changes |= {"initial.cells": length * np.array(case.initial.cells)}
    changes |= {"time": {"end": 0.02 * 250, "step": 0.002 * 250}}
    assert last_field(case.updated(changes)) == pytest.approx(last_field(case), abs=1e-6)


@with_the_faults
@pytest.mark.parametrize(
    ("changes", "losses"), [({}, [119.6, 125.7]), ({"model.interface_mobility": 1}, [37.7, 125.7])]
)
def test_a_weak_boundary_is_slower_only_under_an_interface_mobility(tmp_path, changes, losses):
    case = fe_nlac.read_case(FAULTS / "weak_boundary.toml", changes)
    table = fe_nlac.drops(fe_nlac.run(case, tmp_path, quiet=True))
    found = [-np.diff(table["volume"][table["phase"] == name])[0] for name in "ab"]
    assert found == pytest.approx(losses, rel=0.03)


@with_the_faults
def test_a_twin_rests_since_its_outer_phases_never_meet(tmp_path):
    result = fe_nlac.run(fe_nlac.read_case(FAULTS / "twin.toml"), tmp_path, quiet=True)
    assert fe_nlac.shape(result)["volume"][-3:] == pytest.approx([1000] * 3, rel=1e-3)


def test_the_triangle_rule_warns_once_three_such_phases_meet(tmp_path):
    """The band of grain 3 parts 1 from 2 until it has shrunk."""
    labels = np.zeros((60, 40), int)
    labels[:24, :20], labels[36:, :20], labels[24:36, :20] = 1, 2, 3
    changes = {"model.width": 1.0, "tensions": {0: {1: 0.48, 2: 0.48}}}
    case = boundaries.case_of(labels, tmp_path, changes | {"time": {"end": 2, "step": 0.25}})
    simulate(case)
    with pytest.warns(fe_nlac.CaseWarning, match="1, 2 and 0 meet.* t = .*triangle") as said:
        simulate(case.updated({"time.end": 150}))
    assert len(said) == 1
