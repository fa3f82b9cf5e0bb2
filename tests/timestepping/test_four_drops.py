"""The paper's experiment at full size, through the merger. `make validate` runs it to t = 8."""

import drops
import four_drops
import newton
import pytest
from common import ROOT, SCHEMES, call, simulate

import fe_nlac


@pytest.mark.parametrize("constraint", four_drops.CONSTRAINTS)
@pytest.mark.sampled(1)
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
    baseline = newton.Newton(32, side=1.0)
    square = baseline.phi.function_space.mesh
    baseline.phi.x.array[:] = start = fe_nlac.Simulation(case, square).phi.x.array
    for _ in range(20):
        baseline.step()
    ours = simulate(case, square)[0].x.array
    assert abs(ours - baseline.phi.x.array).max() < 2e-3 * abs(ours - start).max()


@pytest.mark.filterwarnings("ignore::fe_nlac.errors.CaseWarning")
@pytest.mark.parametrize(("method", "constraint"), SCHEMES)
def test_a_quarter_of_the_square_gives_the_whole_run(tmp_path, method, constraint):
    changes = {"scheme.method": method, "model.constraint": constraint, "solver.rtol": 1e-12}
    changes |= {"domain.cells": [40, 40], "domain.cell": "quadrilateral", "time.end": 5e-3}
    case = drops.CASE.updated(changes)
    whole = fe_nlac.run(case, tmp_path / "whole", quiet=True)
    part = fe_nlac.run(drops.quarter(case), tmp_path / "part", quiet=True)
    corner = whole.snapshot(5e-3)["phi"].reshape(41, 41)[:21, :21]
    assert abs(corner.ravel() - part.snapshot(5e-3)["phi"]).max() < 1e-10
    for name, curve in drops.curves(whole).items():
        assert drops.curves(part)[name] == pytest.approx(curve, rel=1e-10)


def test_the_quick_report_on_the_paper(tmp_path):
    done = call(ROOT / "demos/paper", "--quick", "--out", tmp_path, program="python")
    assert done.returncode == 0, done.stdout + done.stderr
    report = (tmp_path / "report.md").read_text("utf-8")
    assert report.count("| passed |") == 6
    assert "| 0.1, 0.05 | 7.278e-07 | 7.28e-07 |" in report
    assert all((tmp_path / f"figure_5.{n}.png").stat().st_size > 10_000 for n in (1, 2, 3))
    # What a separate solver measured for Table 5.5, with the mean of four cells.
    rows = (tmp_path / "table_5.5/fd/convergence.csv").read_text().splitlines()[1:]
    errors = [float(row.split(",")[2]) for row in rows]
    assert errors == pytest.approx([0.0372, 0.00954, 0.00241, 6.04e-4, 1.51e-4], rel=1e-3)
