"""The plain solver: the equations of `step.py` with a sparse matrix, factorised at each step."""

import functools
import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fe_nlac.case.schema import Case
from fe_nlac.compiled import Array
from fe_nlac.errors import RunError
from fe_nlac.fd.grid import Grid
from fe_nlac.fd.step import Solution, Step


class SparseSolver:
    def __init__(self, grid: Grid, case: Case) -> None:
        assert case.scheme.c0 is not None and case.model.eta is not None
        self._grid, self._model, self._method = grid, case.model, case.scheme.method
        self._root_c0, self._root_eta = math.sqrt(case.scheme.c0), math.sqrt(case.model.eta)
        along = []
        for axis, count in enumerate(grid.lattice.cells):
            faces = np.arange(count if axis in grid.lattice.periodic else count - 1)
            cells = sparse.eye_array(count, format="csr")
            jumps = cells[(faces + 1) % count] - cells[faces]
            along.append(-jumps.T @ jumps / grid.lattice.sides[axis] ** 2)
        self._laplacian = functools.reduce(sparse.kronsum, along).tocsr()

    def solve(self, step: Step) -> Solution:
        model, cell, ones = self._model, self._grid.cell_measure, np.ones(self._grid.size)
        root, slope = self._root_c0 + step.excess, step.slope
        diagonal = (step.inertia + model.gamma2) * ones
        rhs = model.gamma1 * (self._laplacian @ step.phi) - 2 * model.gamma2 * step.phi
        rhs -= 2 * root * slope
        if step.diagonal is not None:
            diagonal, rhs = diagonal + step.diagonal, rhs + step.load
        # A real unknown u has a column c in the cells' equations, and its own: ∫ c d = corner u.
        reals = []
        if self._method == "eq":
            diagonal += slope**2
        else:
            reals.append((slope, 1.0))
        if model.constraint == "penalty":
            rhs -= self._root_eta * step.zeta
            reals.append((self._root_eta / 2 * ones, 0.5))
        if model.constraint == "lagrange":
            reals.append((-ones, 0.0))

        block = sparse.diags_array(diagonal) - model.gamma1 / 2 * self._laplacian
        border = np.reshape([c for c, _ in reals], (len(reals), ones.size)).T
        d, unknowns = _solved(block, border, np.diag([-c / cell for _, c in reals]), rhs)

        held = model.constraint == "lagrange"
        return Solution(
            phi=step.phi + (d + step.lost / self._grid.measure),
            excess=step.excess + (slope * d if self._method == "eq" else cell * float(slope @ d)),
            gained=cell * float(d.sum()),
            squares=cell * float(d @ d),
            multiplier=float(unknowns[-1]) if held else 0.0,
            iterations=1,
            memory=None,
        )


def _solved(block: Any, border: Array, corner: Array, rhs: Array) -> tuple[Array, Array]:
    """Solve [[block, border], [borderᵀ, corner]] (d, u) = (rhs, 0), by block elimination.

    The border is dense, and within the factorisation it would make the ordering quadratic.
    """
    try:
        factors = splu(block.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        columns = factors.solve(border)
        inverse = np.linalg.inv(corner - border.T @ columns)
    except (RuntimeError, np.linalg.LinAlgError) as error:
        raise RunError(f"the linear solve failed: {error}. Check the units.") from None
    d, u = np.zeros_like(rhs), np.zeros(len(corner))
    # The second round wins back the digits that very long steps cost.
    for _ in range(2):
        d += factors.solve(rhs - block @ d - border @ u)
        more = -inverse @ (border.T @ d + corner @ u)
        d, u = d - columns @ more, u + more
    return d, u
