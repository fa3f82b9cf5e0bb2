"""A step's time for each unknown, and the peak memory, as the coarsening case grows.

The cells keep their size, and the pattern its scale, so that a step is the same work at each.
"""

import statistics
import time
import warnings
from typing import Any

from moving import PLANE
from timing import OUT, cost, ours

import fe_nlac
from fe_nlac.running.time_driver import TimeDriver

SIZES, ROUNDS = (256, 512, 1024, 2048), 3


def changes(backend: str, cells: int) -> dict[str, Any]:
    box = {"domain.cells": [cells] * 2, "domain.size": [cells / 1.5] * 2}
    return box | {"space.backend": backend, "time.end": 30.0, "output.times": []}


def nanoseconds(backend: str, cells: int) -> float:
    """Of the attempts after the tenth step, in one process."""
    with TimeDriver.start(fe_nlac.read_case(PLANE, changes(backend, cells))) as loop:
        while loop.step().step < 10:
            pass
        began, before = time.perf_counter(), 10 + loop.controller.rejected
        attempts = loop.run().step + loop.controller.rejected - before
        return 1e9 * (time.perf_counter() - began) / attempts / loop.space.unknowns


def main() -> None:
    warnings.simplefilter("ignore", fe_nlac.CaseWarning)
    # First, since a process inherits the peak of the one that starts it.
    peaks = {
        (backend, cells): cost(ours(OUT / "sizes", changes(backend, cells), file=PLANE)).peak_bytes
        for backend in ("fem", "fd")
        for cells in SIZES
    }
    for backend in "fem", "fd":
        rounds = [[nanoseconds(backend, cells) for cells in SIZES] for _ in range(ROUNDS + 1)]
        times = [statistics.median(same) for same in zip(*rounds[1:], strict=True)]
        for cells, each in zip(SIZES, times, strict=True):
            peak = peaks[backend, cells]
            figures = f"{each:6.1f} ns, {each / times[0]:.2f} times the first{peak / 1e6:7.0f} MB"
            print(f"{backend:<5}{cells:5}²{figures}", flush=True)


if __name__ == "__main__":
    main()
