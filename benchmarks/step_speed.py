"""The cost of a step of the four drops, beside the Newton baseline, on one core in one run.

The two take turns, so that both meet the machine in the same mood. Ours is the real
`fe_nlac.run` with no option set, diagnostics and files included. Between blocks of its steps,
an observer hands the field to the baseline and times that.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

sys.path.append(str(Path(__file__).with_name("peers")))

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from newton import Newton
from timing import FILE, box

import fe_nlac

CASE = fe_nlac.read_case(FILE, {"output.times": []})
QUARTIC = {"domain.cell": "quadrilateral", "space.degree": 4}


def hand_over(simulation: fe_nlac.Simulation, baseline: Newton) -> None:
    """The two meshes are alike, but number their nodes differently."""
    ours, theirs = (
        np.lexsort(np.rint(256 * phi.function_space.tabulate_dof_coordinates().T))
        for phi in (simulation.phi, baseline.phi)
    )
    baseline.phi.x.array[theirs] = simulation.phi.x.array[ours]


class Turns:
    """An observer that times the blocks of steps that end at `marks`, and the baseline's."""

    def __init__(self, baseline: Newton, marks: list[int]) -> None:
        self.baseline, self.marks = baseline, marks
        self.rows: list[tuple[int, float, float, float, float]] = []
        self.step = self.iterations = 0
        self.began = 0.0

    def __call__(self, simulation: fe_nlac.Simulation) -> None:
        step = simulation.diagnostics.step
        self.iterations += simulation.diagnostics.iterations
        if step not in self.marks and step > 0:
            return
        if step > 0:
            steps, ours = step - self.step, time.perf_counter() - self.began
            hand_over(simulation, self.baseline)
            began = time.perf_counter()
            solves = statistics.mean(self.baseline.step() for _ in range(2))
            theirs = (time.perf_counter() - began) / 2
            self.rows.append((steps, ours / steps, self.iterations / steps, theirs, solves))
        self.step, self.iterations, self.began = step, 0, time.perf_counter()


def compare(baseline: Newton, steps: int) -> None:
    marks = sorted({100, 500, *np.linspace(0, steps, 11, dtype=int)[1:].tolist()})
    turns = Turns(baseline, marks)
    with tempfile.TemporaryDirectory() as folder:
        case = CASE.updated({"time.end": steps * CASE.time.step})
        fe_nlac.run(case, folder, quiet=True, observers=[turns])
    print("to step   ours, ms  CG iterations  Newton, ms  its solves  ratio")
    for mark, (_, ours, iterations, theirs, solves) in zip(marks, turns.rows, strict=False):
        times = f"{ours * 1e3:11.2f}{iterations:15.1f}{theirs * 1e3:12.0f}{solves:12.1f}"
        print(f"{mark:7d}{times}{theirs / ours:7.0f}")
    table = np.array(turns.rows)
    ours, theirs = np.average(table[:, [1, 3]], axis=0, weights=table[:, 0])
    print(
        f"All steps: {ours * 1e3:.2f} ms against {theirs * 1e3:.0f} ms, {theirs / ours:.0f} times"
    )


def variants(baseline: Newton) -> None:
    irregular = mesh.create_unit_square(MPI.COMM_WORLD, 256, 256)
    x = irregular.geometry.x[:, :2]
    x += (x * (1 - x) > 0) * np.random.default_rng(0).uniform(-0.1, 0.1, x.shape) / 256
    print("\nOther paths, after 100 steps       ms   ratio")
    for name, changes, own, steps in [
        ("inner nodes moved at random", {}, irregular, 1000),
        ("quadrilaterals", {"domain.cell": "quadrilateral"}, None, 1000),
        ("penalty", {"model.constraint": "penalty"}, None, 1000),
        ("eq", {"scheme.method": "eq"}, None, 1000),
        ("mobility φ(1 − φ)", {"model.mobility": "4 * phi * (1 - phi)"}, None, 300),
        ("40³ cubes of tetrahedra", box(40, 40, 40), None, 500),
        ("64² quadrilaterals, degree 4", box(64, 64) | QUARTIC, None, 500),
        ("gauss", {"space.quadrature": "gauss"}, None, 100),
        ("128² triangles, degree 2", box(128, 128) | {"space.degree": 2}, None, 100),
        ("direct (after 3 steps)", {"solver.kind": "direct"}, None, 3),
    ]:
        with fe_nlac.Simulation(CASE.updated(changes), own) as simulation:
            for _ in range(100 if steps > 3 else 3):
                simulation.step()
            began = time.perf_counter()
            for _ in range(steps):
                simulation.step()
        between = time.perf_counter()
        baseline.step()
        ours, theirs = (between - began) / steps, time.perf_counter() - between
        print(f"{name:<30}{ours * 1e3:7.2f}{theirs / ours:8.1f}")


def start_up() -> float:
    """Seconds from a new process until `fe-nlac run` shows t = 0, just before its first step."""
    with tempfile.TemporaryDirectory() as folder:
        words = [sys.executable, "-m", "fe_nlac", "run", str(FILE), "--out", folder]
        began = time.perf_counter()
        with subprocess.Popen(words, stderr=subprocess.PIPE) as process:
            assert b"t = 0" in process.stderr.readline()
            waited = time.perf_counter() - began
            process.kill()
    return waited


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=80_000, help="default: the whole run")
    steps = parser.parse_args().steps
    warnings.simplefilter("ignore", fe_nlac.CaseWarning)
    baseline = Newton(256)
    with fe_nlac.Simulation(CASE) as warm:
        hand_over(warm, baseline)
        baseline.step()
        warm.step(), warm.step()
    compare(baseline, steps)
    variants(baseline)
    waits = [start_up() for _ in range(5)]
    print(f"\nStart-up: {statistics.median(waits):.2f} s ({min(waits):.2f} to {max(waits):.2f})")


if __name__ == "__main__":
    main()
