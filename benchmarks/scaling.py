"""How `fem` scales: with ranks, and in memory."""

import math
import statistics
import sys
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from timing import FILE, OUT, box, cost, ours

import fe_nlac
from fe_nlac.fem.operators.float32_spmv import OffDiagonal
from fe_nlac.fem.operators.stiffness import Stiffness
from fe_nlac.runtime.parallel import Ranks

SIZES = {"810²": ((256, 256), (810, 810)), "96³": ((44, 44, 44), (96, 96, 96))}
RUN = {"time.tolerance": 1e-3, "time.end": 0.4, "output.times": [0.08]}
# The prediction's network: seconds a message, and bytes a second for each rank.
LATENCY, BANDWIDTH = 2e-6, 1e9

BARE = """
import sys
from mpi4py import MPI
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
cells = list(map(int, sys.argv[1:]))
create = mesh.create_unit_cube if len(cells) == 3 else mesh.create_unit_square
V = fem.functionspace(create(MPI.COMM_WORLD, *cells), ("Lagrange", 1))
u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
petsc.assemble_matrix(fem.form(ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx)).assemble()
"""


class Work(NamedTuple):
    """Of a step, on one rank."""

    unknowns: int
    seconds: float
    products: float
    reductions: float


def two_ranks() -> None:
    print("Whole processes, s    alone  two at once  2 ranks  throughput  speed-up")
    for name, (_, cells) in SIZES.items():
        one, other, shared = (
            ours(OUT / f"scaling{k}", box(*cells) | RUN, n) for k, n in enumerate([1, 1, 2])
        )
        rounds = [[cost(one)[0], cost(one, other)[0], cost(shared)[0]] for _ in range(3)]
        alone, pair, ranks = np.median(rounds, axis=0)
        each = ", ".join(f"{p / 2 / r:.0%}" for _, p, r in rounds)
        print(
            f"{name:<18}{alone:9.1f}{pair:13.1f}{ranks:9.1f}{pair / 2 / ranks:12.0%}"
            f"{alone / ranks:10.2f}  (rounds: {each})"
        )
        for k, label in (0, "one of two"), (2, "2 ranks"):
            info = fe_nlac.load(OUT / f"scaling{k}").info
            parts = ", ".join(f"{part} {seconds:.1f}" for part, seconds in info["timings"].items())
            print(f"    {label}, {info['steps']} steps: {parts}", flush=True)


def memory() -> None:
    print("\nPeak memory, MB  a tenth   ours  DOLFINx  ours over DOLFINx  ours over a tenth")
    for name, sizes in SIZES.items():
        short = RUN | {"time.end": 0.01, "output.times": []}
        small, large = (cost(ours(OUT / "scaling0", box(*c) | short))[1] / 1e6 for c in sizes)
        bare = min(cost([sys.executable, "-c", BARE, *sizes[1]])[1] / 1e6 for _ in range(2))
        print(
            f"{name:<16}{small:8.0f}{large:7.0f}{bare:9.0f}"
            f"{large / bare:19.2f}{large / small:19.2f}"
        )


@contextmanager
def counting(calls: Counter, owner: type, name: str) -> Iterator[None]:
    method = getattr(owner, name)

    def counted(*arguments: Any) -> Any:
        calls[owner] += 1
        return method(*arguments)

    with mock.patch.object(owner, name, counted):
        yield


def work(changes: dict[str, Any]) -> Work:
    calls = Counter()
    with fe_nlac.Simulation(fe_nlac.read_case(FILE, changes)) as simulation:
        for _ in range(6):
            simulation.step()
        began, iterations = time.perf_counter(), []
        with (
            counting(calls, Stiffness, "multiply"),
            counting(calls, OffDiagonal, "sweep"),
            counting(calls, Ranks, "_reduce"),
        ):
            while not simulation.finished:
                iterations.append(simulation.step().iterations)
        seconds, steps = time.perf_counter() - began, len(iterations)
        unknowns = simulation.phi.x.array.size
    # PETSc's CG has two reductions an iteration and one more. `run` adds four for its observers.
    reductions = calls[Ranks] / steps + 2 * statistics.mean(iterations) + 1 + 4
    products = (calls[Stiffness] + calls[OffDiagonal]) / steps
    return Work(unknowns, seconds / steps, products, reductions)


def prediction(side: int = 100, ranks: int = 1000) -> None:
    """For a cube of side³ unknowns on each rank, with the cells per width of the 256² case."""
    resolved = {"domain.size": [96 / 256] * 3, "time.end": 0.08, "output.times": []}
    step = work(box(96, 96, 96) | RUN | resolved)
    computing = step.seconds / step.unknowns * side**3
    halos = step.products * 6 * (LATENCY + 8 * side**2 / BANDWIDTH)
    reductions = step.reductions * 2 * math.log2(ranks) * LATENCY
    print(
        f"\nAn adaptive step at 96³: {step.seconds / step.unknowns * 1e9:.0f} ns an unknown, "
        f"{step.products:.1f} halo exchanges, {step.reductions:.0f} reductions.\n"
        f"Predicted for {ranks * side**3:.0e} unknowns on {ranks} ranks: {computing * 1e3:.0f} ms "
        f"of work, {halos * 1e3:.1f} ms of halos and {reductions * 1e3:.1f} ms of reductions, "
        f"an efficiency of {computing / (computing + halos + reductions):.0%}."
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", fe_nlac.CaseWarning)
    parts = {part.__name__: part for part in (two_ranks, memory, prediction)}
    for asked in sys.argv[1:] or parts:
        parts[asked]()
