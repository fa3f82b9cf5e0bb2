"""Several phases whose volumes and angles depend on the time, and PETSc's options for them."""

import numpy as np
import pytest
from common import identity_defect, simulate, values
from mixtures import DRIVEN, PAIR

import fe_nlac
from fe_nlac.results.phase_records import phase_records_at


@pytest.mark.parametrize("time", [{}, {"time.tolerance": 1e-3}])
def test_the_volumes_follow_their_expressions_and_the_work_is_counted(tmp_path, time):
    result = fe_nlac.run(DRIVEN.updated({"output.every": 0.01} | time), tmp_path, quiet=True)
    for t in result.times:
        oil, _, wax = phase_records_at(result, t).volumes
        assert [oil, wax] == pytest.approx(
            [0.27 + 0.4 * t + 0.005 * np.sin(60 * t), 0.18 - 0.3 * t], rel=1e-10
        )
    assert identity_defect(result.diagnostics) < 1e-11
    assert abs(result.diagnostics["source_work"][1:]).min() > 1e-6


def test_the_fast_path_is_the_form():
    short = DRIVEN.updated({"time.end": 0.012, "solver.rtol": 1e-13})
    (phi, rows), (theirs, their_rows) = map(
        simulate, (short, short.updated({"solver.kind": "direct"}))
    )
    assert abs(values(phi) - values(theirs)).max() < 1e-7
    for name in "multiplier", "source_work", "modified_energy":
        assert rows[name] == pytest.approx(their_rows[name], abs=1e-7)


def test_it_is_of_second_order():
    steps = [{"time.step": 0.002 / 2**k, "time.end": 0.02, "solver.rtol": 1e-12} for k in range(4)]
    ends = [values(simulate(DRIVEN.updated(changes))[0]) for changes in steps]
    errors = np.linalg.norm(np.diff(ends, axis=0), axis=1)
    assert np.log2(errors[-2] / errors[-1]) == pytest.approx(2, abs=0.15)


def test_a_drop_takes_the_angle_that_it_is_given_slowly(tmp_path):
    case = fe_nlac.Case(
        model={"tension": 1.0, "width": 0.02, "mobility": 40.0},
        domain={"size": [1.1, 0.8], "cells": [60, 44], "cell": "quadrilateral"},
        boundary={"ymin": {"contact_angle": "max(60, 110 - 100 * t)"}},
        phases={
            "drop": {
                "drops": [{"center": [0, 0.1], "radius": 0.45}],
                "volume": "0.2 + 0.05 * min(2 * t, 1)",
            },
            "air": {},
        },
        time={"end": 1.0, "tolerance": 1e-2},
    )
    table, angle = fe_nlac.shape(fe_nlac.run(case, tmp_path, quiet=True), times=[1.0]), np.pi / 3
    assert table["ymin.angle"] == pytest.approx([60, 120], abs=1)
    radius = np.sqrt(2 * 0.25 / (angle - np.sin(angle) * np.cos(angle)))
    assert table["pressure"][0] == pytest.approx(1 / radius, rel=0.01)


@pytest.mark.parametrize(
    "options",
    [
        {"ksp_type": "gmres"},
        {"ksp_type": "minres"},
        {"ksp_type": "bcgs", "pc_type": "none"},
        {"pc_type": "gamg"},
        {"ksp_type": "preonly", "pc_type": "lu"},
    ],
    ids=str,
)
def test_petsc_options_give_the_same_answer(options):
    (phi, rows), (theirs, their_rows) = map(
        simulate, (PAIR, PAIR.updated({"solver.petsc": options}))
    )
    assert abs(values(phi) - values(theirs)).max() < 1e-6
    assert identity_defect(their_rows) < 1e-11
    assert their_rows["iterations"].sum() != rows["iterations"].sum() or options == {
        "ksp_type": "minres"
    }
    assert options.get("pc_type") != "lu" or their_rows["iterations"].max() <= 6


@pytest.mark.parametrize("options", [{"ksp_max_it": 1}, {"ksp_norm_type": "none"}], ids=str)
def test_a_solve_that_does_not_converge_is_an_error(options):
    with pytest.raises(fe_nlac.RunError, match=r"did not converge.*Check solver\.petsc"):
        simulate(PAIR.updated({"solver.petsc": options}))


def test_a_misspelt_option_is_warned_of():
    with pytest.warns(fe_nlac.CaseWarning, match="did not use ksp_rtoll"):
        fe_nlac.Simulation(PAIR.updated({"solver.petsc.ksp_rtoll": 1e-3})).close()


@pytest.mark.filterwarnings("ignore:At rest, phases.wax has left")
@pytest.mark.parametrize("solver", [{"kind": "direct"}, {"petsc": {"pc_type": "gamg"}}], ids=str)
def test_settle_takes_a_preconditioner(tmp_path, solver):
    case = PAIR.updated({"model.gravity": [0, -3], "phases.oil.drops[0].center": [0.2, 0.1]})
    plain, chosen = (
        fe_nlac.settle(
            case.updated({"solver": each}), tmp_path / str(len(each)), quiet=True
        ).diagnostics
        for each in ({}, solver)
    )
    assert chosen["energy"][-1] == pytest.approx(plain["energy"][-1], rel=1e-8)
    assert chosen["iterations"].sum() < plain["iterations"].sum()
