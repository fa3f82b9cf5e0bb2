"""The solver `direct` on the grid: a sparse matrix, factorised at each step."""

import functools

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fe_nlac.discrete.linear_system import LinearSystem, Solution
from fe_nlac.discrete.partition import ConstraintPartition
from fe_nlac.errors import RunError
from fe_nlac.fd.cell_equations import CellEquations
from fe_nlac.runtime.compiled import Array
from fe_nlac.runtime.parallel import Ranks


class SparseSolver:
    def __init__(self, cells: CellEquations, gamma1: float) -> None:
        self._cells, self._gamma1, grid = cells, gamma1, cells.grid
        along = []
        for axis, count in enumerate(grid.lattice.cells):
            faces = np.arange(count if axis in grid.lattice.periodic else count - 1)
            rows = sparse.eye_array(count, format="csr")
            jumps = rows[(faces + 1) % count] - rows[faces]
            along.append(-jumps.T @ jumps / grid.lattice.sides[axis] ** 2)
        self._laplacian = functools.reduce(sparse.kronsum, along).tocsr()

    def solve(self, system: LinearSystem) -> Solution:
        cell, ones = self._cells.weights, np.ones(system.phi.size)
        rhs = self._gamma1 * (self._laplacian @ system.phi)
        a, columns = self._cells.equations(system, rhs)
        block = sparse.diags_array(a * ones) - self._gamma1 / 2 * self._laplacian
        # A real unknown u has a column c in the cells' equations, and its own: ∫ c d = corner u.
        reals = [
            (c * ones, 1 / u.kappa)
            for c, u in zip(columns, system.rank_one_terms.values(), strict=True)
        ]
        first, among = len(reals), system.partition or ConstraintPartition(Ranks())
        for unit in np.eye(system.multiplier_count):
            assert system.constraint_gradient
            reals.append(
                (-self._cells.folded(system.constraint_gradient) * among.expand(unit) * ones, 0.0)
            )
        border = np.reshape([c for c, _ in reals], (len(reals), ones.size)).T
        corner, last = np.diag([-c / cell for _, c in reals]), np.zeros(len(reals))
        last[first:] = -system.growth / cell
        d, unknowns = _solved(block, border, corner, (rhs, last))
        products = dict(zip(system.rank_one_terms, (cell * d @ border).tolist(), strict=False))
        multiplier = unknowns[first:] if system.partition else float(unknowns[first:].sum())
        return Solution(d, products, multiplier, 1, system.cache)


def _solved(
    block: sparse.sparray, border: Array, corner: Array, sides: tuple[Array, Array]
) -> tuple[Array, Array]:
    """Solve [[block, border], [borderᵀ, corner]] (d, u) = sides, by block elimination.

    The border is dense, and within the factorisation it would make the ordering quadratic.
    """
    try:
        factors = splu(block.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        columns = factors.solve(border)
        inverse = np.linalg.inv(corner - border.T @ columns)
    except (RuntimeError, np.linalg.LinAlgError) as error:
        raise RunError(f"the linear solve failed: {error}. Check the units.") from None
    rhs, last = sides
    d, u = np.zeros_like(rhs), np.zeros(len(corner))
    # The second round wins back the digits that very long steps cost.
    for _ in range(2):
        d += factors.solve(rhs - block @ d - border @ u)
        more = -inverse @ (border.T @ d + corner @ u - last)
        d, u = d - columns @ more, u + more
    return d, u
