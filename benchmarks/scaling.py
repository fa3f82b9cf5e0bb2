"""How `fem` scales: with ranks, with size, in memory, and against the memory's speed."""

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
from fe_nlac.fem.krylov import Krylov
from fe_nlac.fem.stiffness import Stiffness
from fe_nlac.runtime.compiled import kernel
from fe_nlac.runtime.parallel import Ranks

SIZES = {"810²": ((256, 256), (810, 810)), "96³": ((44, 44, 44), (96, 96, 96))}
RUN = {"time.tolerance": 1e-3, "time.end": 0.4, "output.times": [0.08]}
FIXED = {"time.step": 2e-3, "time.end": 0.04, "output.times": []}
# An iteration reads or writes an array 24 times: 3 for K, 5 for the border, 3 for Jacobi, and 13
# for CG's two products and three updates. A triad counts 3. Neither counts a cache line's refill.
BYTES_PER_UNKNOWN = 24 * 8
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
    iterations: float
    iteration_seconds: float
    other_seconds: float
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
def watched(calls: Counter, seconds: Counter, owner: type, name: str) -> Iterator[None]:
    method = getattr(owner, name)

    def counted(*arguments: Any) -> Any:
        began, answer = time.perf_counter(), method(*arguments)
        calls[owner] += 1
        seconds[owner] += time.perf_counter() - began
        return answer

    with mock.patch.object(owner, name, counted):
        yield


def work(changes: dict[str, Any]) -> Work:
    calls, seconds = Counter(), Counter()
    with fe_nlac.Simulation(fe_nlac.read_case(FILE, changes)) as simulation:
        for _ in range(6):
            simulation.step()
        began, iterations = time.perf_counter(), []
        with (
            watched(calls, seconds, Krylov, "solve"),
            watched(calls, seconds, Stiffness, "multiply"),
            watched(calls, seconds, Ranks, "_reduce"),
        ):
            while not simulation.finished:
                iterations.append(simulation.step().iterations)
        rest, steps = time.perf_counter() - began - seconds[Krylov], len(iterations)
        mean, unknowns = statistics.mean(iterations), simulation.phi.x.array.size
    # PETSc's CG has two reductions an iteration and one more. `run` adds four for its observers.
    counts = calls[Stiffness] / steps, calls[Ranks] / steps + 2 * mean + 1 + 4
    return Work(unknowns, mean, seconds[Krylov] / sum(iterations), rest / steps, *counts)


@kernel
def triad(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> None:
    for i in range(a.size):
        a[i] = b[i] + 3.0 * c[i]


def triad_speed(size: int) -> float:
    arrays, times = np.ones((3, size)), []
    for _ in range(30):
        began = time.perf_counter()
        triad(*arrays)
        times.append(time.perf_counter() - began)
    return arrays.nbytes / statistics.median(times)


def iterations() -> None:
    print("\nAn iteration, ms  a tenth   ours  ratio  iterations  GB/s  triad  as large  share")
    for name, sizes in SIZES.items():
        rounds = [[work(box(*cells) | FIXED) for cells in sizes] for _ in range(3)]
        small, large = (Work(*row) for row in np.median(rounds, axis=0))
        speed = BYTES_PER_UNKNOWN * large.unknowns / large.iteration_seconds
        # From memory, and on as many bytes as the solver's eight arrays have.
        plain, alike = triad_speed(30_000_000), triad_speed(int(large.unknowns * 8 / 3))
        print(
            f"{name:<17}{small.iteration_seconds * 1e3:8.2f}{large.iteration_seconds * 1e3:7.2f}"
            f"{large.iteration_seconds / small.iteration_seconds:7.1f}"
            f"{small.iterations:6.0f},{large.iterations:5.0f}{speed / 1e9:6.1f}{plain / 1e9:7.1f}"
            f"{alike / 1e9:10.1f}{speed / plain:7.0%}",
            flush=True,
        )


def prediction(side: int = 100, ranks: int = 1000) -> None:
    """For a cube of side³ unknowns on each rank, with the cells per width of the 256² case."""
    resolved = {"domain.size": [96 / 256] * 3, "time.end": 0.08, "output.times": []}
    step = work(box(96, 96, 96) | RUN | resolved)
    computing = (step.other_seconds + step.iterations * step.iteration_seconds) / step.unknowns
    computing *= side**3
    halos = step.products * 6 * (LATENCY + 8 * side**2 / BANDWIDTH)
    reductions = step.reductions * 2 * math.log2(ranks) * LATENCY
    print(
        f"\nAn adaptive step at 96³: {step.iterations:.1f} iterations of "
        f"{step.iteration_seconds * 1e3:.1f} ms, {step.other_seconds * 1e3:.0f} ms besides, "
        f"{step.products:.1f} halo exchanges, {step.reductions:.0f} reductions.\n"
        f"Predicted for {ranks * side**3:.0e} unknowns on {ranks} ranks: {computing * 1e3:.0f} ms "
        f"of work, {halos * 1e3:.1f} ms of halos and {reductions * 1e3:.1f} ms of reductions, "
        f"an efficiency of {computing / (computing + halos + reductions):.0%}."
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", fe_nlac.CaseWarning)
    parts = {part.__name__: part for part in (two_ranks, memory, iterations, prediction)}
    for asked in sys.argv[1:] or parts:
        parts[asked]()
