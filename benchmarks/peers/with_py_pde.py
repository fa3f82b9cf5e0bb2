"""py-pde at its best: a hand-written right-hand side, and explicit Euler on jax or numba.

It is handed its start as an array, with the case's numbers, in a file that contest.py writes.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pde


class Conserved(pde.PDEBase):
    def __init__(self, gamma1: float, gamma2: float, of_the_phase: bool) -> None:
        super().__init__()
        self.numbers = gamma1, gamma2, of_the_phase

    def evolution_rate(self, state: Any, t: float = 0) -> Any:
        rate = self.make_evolution_rate(state, "numba")
        return pde.ScalarField(state.grid, rate(state.data, t))

    def make_evolution_rate(self, state: Any, backend: Any) -> Any:
        laplace = state.grid.make_operator("laplace", bc={"derivative": 0}, backend=backend)
        gamma1, gamma2, of_the_phase = self.numbers

        def holding_phi(phi: Any, t: float = 0) -> Any:
            force = 2 * gamma2 * phi * (1 - phi) * (1 - 2 * phi)
            return gamma1 * laplace(phi) - force + force.mean()

        def holding_the_phase(phi: Any, t: float = 0) -> Any:
            slope = phi * (1 - phi)
            free = gamma1 * laplace(phi) - 2 * gamma2 * slope * (1 - 2 * phi)
            return free - (free * slope).sum() / (slope * slope).sum() * slope

        return holding_the_phase if of_the_phase else holding_phi


def main(variant: str, step: str, problem: str, out: str) -> None:
    backend, _, option = variant.partition("-")
    if backend == "jax":
        import jax

        jax.config.update("jax_enable_x64", option != "single")
        jax.config.update("jax_compilation_cache_dir", str(Path(out).with_name("jax")))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        pde.config["backend.jax.dtype_downcasting"] = option == "single"
    else:
        pde.config["backend.numba.multithreading"] = "always" if option else "never"
    given, storage = np.load(problem), pde.MemoryStorage()
    start, times = given["start"], given["times"].tolist()
    grid = pde.CartesianGrid([(0, side) for side in given["size"]], start.shape)
    equation = Conserved(*given["gammas"].tolist(), bool(given["of_the_phase"]))
    options = {"backend": backend, "adaptive": False}
    equation.solve(
        pde.ScalarField(grid, start), times[-1], float(step), storage.tracker(times), **options
    )
    np.savez(out, snapshots=[values.T.ravel() for values in storage.data])


if __name__ == "__main__":
    main(*sys.argv[1:])
