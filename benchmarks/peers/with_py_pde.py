"""py-pde at its best: a hand-written right-hand side, and explicit Euler on jax or numba."""

from pathlib import Path
from typing import Any

import numpy as np
import pde
from problem import GAMMA1, GAMMA2, SPACING, TIMES, arguments, start


class Conserved(pde.PDEBase):
    def evolution_rate(self, state: Any, t: float = 0) -> Any:
        rate = self.make_evolution_rate(state, "numba")
        return pde.ScalarField(state.grid, rate(state.data, t))

    def make_evolution_rate(self, state: Any, backend: Any) -> Any:
        laplace = state.grid.make_operator("laplace", bc={"derivative": 0}, backend=backend)

        def rate(phi: Any, t: float = 0) -> Any:
            force = 2 * GAMMA2 * phi * (1 - phi) * (1 - 2 * phi)
            return GAMMA1 * laplace(phi) - force + force.mean()

        return rate


def main() -> None:
    asked = arguments()
    backend, _, option = asked.variant.partition("-")
    if backend == "jax":
        import jax

        jax.config.update("jax_enable_x64", option != "single")
        jax.config.update("jax_compilation_cache_dir", str(Path(asked.out).with_name("jax")))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        pde.config["backend.jax.dtype_downcasting"] = option == "single"
    else:
        pde.config["backend.numba.multithreading"] = "always" if option else "never"
    grid = pde.CartesianGrid([(0, asked.cells * SPACING)] * 2, asked.cells)
    phi, storage = pde.ScalarField(grid, start(*grid.coordinate_arrays)), pde.MemoryStorage()
    tracker = storage.tracker(list(TIMES))
    Conserved().solve(phi, asked.end, asked.step, tracker, backend=backend, adaptive=False)
    np.savez(asked.out, snapshots=[values.T.ravel() for values in storage.data])


if __name__ == "__main__":
    main()
