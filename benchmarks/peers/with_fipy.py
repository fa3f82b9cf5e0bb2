"""FiPy with CG, and one solve a step, with the force linearised.

`euler` is FiPy's own stepping. `midpoint` is a second-order scheme built by hand from it: half a
step, and a straight line on from there. FiPy has no real unknowns, so the multiplier is predicted,
and corrected by the volume that the last step missed.
"""

from typing import Any

import fipy
import numpy as np
from problem import GAMMA1, GAMMA2, SPACING, arguments, force, march, start


def main() -> None:
    asked = arguments()
    share = {"euler": 1.0, "midpoint": 0.5}[asked.variant]
    grid = fipy.Grid2D(SPACING, SPACING, asked.cells, asked.cells)
    first = start(*grid.cellCenters.value)
    phi, load, slope = (fipy.CellVariable(grid, value=first) for _ in range(3))
    # Kept on the diagonal whatever its sign, which an ImplicitSourceTerm would not do.
    equation = fipy.TransientTerm(slope) == fipy.DiffusionTerm(GAMMA1) + load
    solver = fipy.LinearPCGSolver(tolerance=1e-4, criterion="initial", precon=None)
    volume, dt, change = first.mean(), share * asked.step, np.zeros_like(first)

    def step() -> Any:
        old = phi.value.copy()
        stiffness = 2 * GAMMA2 * (1 - 6 * old + 6 * old * old)
        multiplier = (force(old) + stiffness * change).mean()
        slope.value, load.value = 1 + dt * stiffness, multiplier - force(old)
        equation.solve(phi, dt=dt, solver=solver)
        change[:] = phi.value - old
        new = old + change / share
        phi.value = new + (volume - new.mean())
        return phi.value

    march(asked, step)


if __name__ == "__main__":
    main()
