"""The paper's experiment at full size, through the merger. `make validate` runs it to t = 8."""

import four_drops
import newton
import pytest
from common import simulate

import fe_nlac


@pytest.mark.parametrize("constraint", four_drops.CONSTRAINTS)
def test_against_a_separate_solver(tmp_path, constraint):
    changes = {"model.constraint": constraint, "time.end": 0.4, "output.times": [0.08]}
    result = fe_nlac.run(four_drops.CASE.updated(changes), tmp_path, quiet=True)
    rows = list(four_drops.comparisons(result))
    assert len(rows) == 4
    assert [row for row in rows if not four_drops.agrees(*row[2:])] == []


@pytest.mark.filterwarnings("ignore::fe_nlac.errors.CaseWarning")
def test_the_benchmarks_baseline_solves_the_same_problem():
    changes = {"domain.cells": [32, 32], "space.quadrature": "gauss", "time.end": 2e-3}
    case = four_drops.CASE.updated(changes)
    baseline = newton.Newton(32)
    baseline.phi.x.array[:] = start = fe_nlac.Simulation(case).phi.x.array
    for _ in range(20):
        baseline.step()
    ours = simulate(case)[0].x.array
    assert abs(ours - baseline.phi.x.array).max() < 2e-3 * abs(ours - start).max()
