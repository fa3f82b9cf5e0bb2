"""Grain growth with a dense field for each grain, in py-pde or evoxels, each at its best.

Both get a hand-written right-hand side on jax, in single precision, and their start as an array.
Lengths are in cells, and times in 1/Mγ₂.
"""

import sys
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def rate(eta: Any, diffusivity: float) -> Any:
    """By grain, x and y. Taken a grain at a time it is four times as fast as on whole arrays."""
    total = jax.lax.optimization_barrier(sum(one * one for one in eta))

    def of_one(one: Any) -> Any:
        x = jnp.concatenate([one[-1:], one, one[:1]])
        y = jnp.concatenate([one[:, -1:], one, one[:, :1]], axis=1)
        around = x[2:] + x[:-2] + y[:, 2:] + y[:, :-2]
        return diffusivity * (around - 4 * one) + one * (1 + 2 * one * one - 3 * total)

    return jax.lax.map(of_one, eta)


def with_py_pde(start: np.ndarray, diffusivity: float, step: float, end: float) -> np.ndarray:
    import pde

    class Grains(pde.PDEBase):
        def evolution_rate(self, state: Any, t: float = 0) -> Any:
            result = state.copy()
            result.data = rate(state.data, diffusivity)
            return result

        def make_evolution_rate(self, state: Any, backend: Any) -> Any:
            return lambda eta, t=0: rate(eta, diffusivity)

    pde.config["backend.jax.dtype_downcasting"] = True
    grid = pde.UnitGrid(start.shape[1:], periodic=True)
    state = pde.FieldCollection([pde.ScalarField(grid, eta, dtype=np.float32) for eta in start])
    return Grains().solve(state, end, step, None, backend="jax", adaptive=False).data


def with_evoxels(
    start: np.ndarray, diffusivity: float, step: float, end: float, method: str, stages: int
) -> np.ndarray:
    from evoxels import VoxelFields, timesteppers
    from evoxels.pdes import SemiLinearODE
    from evoxels.voxelgrid import VoxelGridJax

    shape = 1, *start.shape[1:]

    class Grains(SemiLinearODE):
        order, rhs_analytic = 2, None
        vg = VoxelGridJax(VoxelFields(shape, shape).grid_info(), precision="float32")
        fourier_symbol = -diffusivity * vg.rfft_k_squared_fd()

        def rhs(self, t: float, u: Any) -> Any:
            return rate(u[:, 0], diffusivity)[:, None]

    (problem := Grains()).initialize_boundary_conditions()
    stepper = getattr(timesteppers, method)(problem, step, *[stages] * bool(stages))
    advance, eta = jax.jit(stepper.step, donate_argnums=1), jnp.asarray(start[:, None])
    for _ in range(round(end / step)):
        eta = advance(0.0, eta)
    return np.asarray(eta)[:, 0]


def main(method: str, stages: str, step: str, problem: str, out: str) -> None:
    given = np.load(problem)
    phases, end, diffusivity = given["phases"], float(given["end"]), float(given["diffusivity"])
    start = np.zeros((phases.max() + 2, *phases.shape[1:]), np.float32)
    np.put_along_axis(start, phases, given["eta"], axis=0)  # The last takes those that are −1.
    numbers = start[:-1], diffusivity, float(step), end
    eta = (
        with_py_pde(*numbers) if method == "py-pde" else with_evoxels(*numbers, method, int(stages))
    )
    squares = eta * eta
    np.savez(out, phi=squares.max(axis=0) / squares.sum(axis=0))


if __name__ == "__main__":
    main(*sys.argv[1:])
