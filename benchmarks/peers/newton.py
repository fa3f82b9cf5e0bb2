"""The baseline: the four drops as a FEniCSx user would write them without this package.

Crank–Nicolson (its midpoint form), Newton, a real-space multiplier and MUMPS. The forms compile
once, the matrix and its symbolic factorisation are reused, and there is no line search.
"""

from typing import Any

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
from problem import GAMMA1, GAMMA2, SPACING, arguments, march, start

OPTIONS = {
    "snes_linesearch_type": "none",
    "snes_rtol": 1e-8,
    "snes_error_if_not_converged": True,
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
}


class Newton:
    def __init__(self, cells: int, dt: float = 1e-4, side: float = 1.0) -> None:
        square = mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (side, side)], (cells, cells))
        V = fem.functionspace(square, ("Lagrange", 1))
        R = fem.functionspace(square, basix.ufl.real_element(square.basix_cell()))
        self.phi, self.old, L = fem.Function(V), fem.Function(V), fem.Function(R)
        v, w = ufl.TestFunctions(ufl.MixedFunctionSpace(V, R))
        d, half = self.phi - self.old, ufl.variable((self.phi + self.old) / 2)
        force = ufl.diff(GAMMA2 * half**2 * (1 - half) ** 2, half)
        gradient = GAMMA1 * ufl.dot(ufl.grad(half), ufl.grad(v))
        F = (d * v / dt + gradient + force * v - L * v - d * w) * ufl.dx
        self.problem = NonlinearProblem(
            ufl.extract_blocks(F), [self.phi, L], petsc_options_prefix="ac_", petsc_options=OPTIONS
        )

    def step(self) -> int:
        self.old.x.array[:] = self.phi.x.array
        self.problem.solve()
        return self.problem.solver.getIterationNumber()


def main() -> None:
    asked = arguments()
    newton = Newton(asked.cells, asked.step, asked.cells * SPACING)
    phi = newton.phi.x.array
    x, y, _ = newton.phi.function_space.tabulate_dof_coordinates().T
    order = np.lexsort(np.rint([x / SPACING, y / SPACING]))
    phi[:] = start(x, y)

    def step() -> Any:
        newton.step()
        return phi[order]

    march(asked, step, saves=MPI.COMM_WORLD.rank == 0)


if __name__ == "__main__":
    main()
