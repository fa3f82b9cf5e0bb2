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


class Sharp(Conserved):
    """With the well and the stencil of the sharp phase-field method, on jax. It holds the phase."""

    def __init__(self, gamma1: float, gamma2: float, k: float, mixing: float) -> None:
        super().__init__(gamma1, gamma2, True)
        self.k, self.mixing = k, mixing

    def make_evolution_rate(self, state: Any, backend: Any) -> Any:
        import jax.numpy as jnp

        (gamma1, gamma2, _), m, side = self.numbers, self.mixing, state.grid.discretization[0]

        def second(u: Any, axis: int) -> Any:
            u = jnp.pad(u, [(int(axis == a),) * 2 for a in range(3)], "edge")
            return jnp.diff(u, 2, axis)

        def rate(phi: Any, t: float = 0) -> Any:
            # The stencil sums each axis's second difference D, times 1 + m D along the others.
            x = second(phi, 0)
            y = second(phi + 2 * m * x, 1)
            z = second(phi + 2 * m * (x + y) - m * m * second(x, 1), 2)
            slope = phi * (1 - phi)
            force = 2 * gamma2 * slope * (1 - 2 * phi) / (1 + 4 * self.k * slope.clip(0))
            free = gamma1 / side**2 * (x + y + z) - force
            return free - (free * slope).sum() / (slope * slope).sum() * slope

        return rate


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
    if "sharp" in given:
        equation = Sharp(*given["gammas"].tolist(), *given["sharp"].tolist())
    options = {"backend": backend, "adaptive": False}
    equation.solve(
        pde.ScalarField(grid, start), times[-1], float(step), storage.tracker(times), **options
    )
    np.savez(out, snapshots=[values.T.ravel() for values in storage.data])


if __name__ == "__main__":
    main(*sys.argv[1:])
