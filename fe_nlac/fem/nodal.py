"""The bordered system under nodal quadrature, where no step needs assembly.

Each term of `forms.py` but the stiffness K is then a product, node by node, with m = (∫v):

    A = γ₁/2 K + diag(m (1/(M Δt) + γ₂ + ḡ²))         ḡ² for eq alone
    b = −γ₁ K φⁿ − m (2γ₂ φⁿ + 2 qⁿ ḡ + √η ζⁿ)         2 rⁿ s̄ for sav

The border has c = m s̄ with κ = 1 for sav, and c = m with κ = η/2 for the penalty.
"""

import math
from typing import Any

import numpy as np

from fe_nlac.case.schema import Case
from fe_nlac.compiled import Array, kernel
from fe_nlac.fem.border import Bordered
from fe_nlac.fem.space import Space
from fe_nlac.fem.step import Step
from fe_nlac.fem.stiffness import Stiffness
from fe_nlac.sums import combine


class NodalSystem:
    def __init__(self, space: Space, case: Case, stiffness: Stiffness) -> None:
        self._masses, self._model, self._stiffness = space.masses, case.model, stiffness
        assert case.model.eta is not None
        self._eta = case.model.eta
        self._dt = 0.0
        self._shift = 0.0, space.masses
        """A's pointwise part, as a factor and an array."""
        self._matrix: Any = None

    def assemble(self, step: Step) -> Bordered:
        model, masses = self._model, self._masses
        reaction = 1 / (model.mobility * step.dt) + model.gamma2
        rhs, other = np.empty_like(masses), np.empty_like(masses)
        factors = model.gamma1, 2 * model.gamma2, math.sqrt(self._eta) * step.zeta
        arrays = step.k_phi, step.phi, step.slope, masses
        row_sums: Array | None
        if isinstance(step.root, np.ndarray):
            _eq(factors, arrays, step.root, reaction, rhs, other)
            self._shift, updates, row_sums = (1.0, other), [], other.copy()
        else:
            _sav(factors, arrays, step.root, rhs, other)
            self._shift, updates = (reaction, masses), [(1.0, other)]
            row_sums = None if step.dt == self._dt else reaction * masses
        self._dt = step.dt
        if model.constraint == "penalty":
            updates.append((self._eta / 2, masses))
        return Bordered(rhs, updates, row_sums)

    def multiply(self, x: Any, y: Any) -> None:
        self._stiffness.multiply(x, self._model.gamma1 / 2, self._shift, y.array_w)

    def diagonal(self, out: Any) -> None:
        factor, array = self._shift
        combine((self._model.gamma1 / 2, factor), (self._stiffness.diagonal, array), out.array_w)

    def matrix(self) -> Any:
        if self._matrix is None:
            self._matrix = self._stiffness.assembled()
            self._matrix.scale(self._model.gamma1 / 2)
        diagonal = self._matrix.createVecLeft()
        self.diagonal(diagonal)
        self._matrix.setDiagonal(diagonal)
        diagonal.destroy()
        return self._matrix

    def close(self) -> None:
        if self._matrix is not None:
            self._matrix.destroy()


@kernel
def _eq(factors: Any, arrays: Any, q: Array, reaction: float, rhs: Array, row_sums: Array) -> None:
    (gamma1, linear, penalty), (k_phi, phi, g, m) = factors, arrays
    for i in range(rhs.size):
        rhs[i] = -gamma1 * k_phi[i] - m[i] * (linear * phi[i] + 2 * q[i] * g[i] + penalty)
        row_sums[i] = m[i] * (reaction + g[i] * g[i])


@kernel
def _sav(factors: Any, arrays: Any, r: float, rhs: Array, column: Array) -> None:
    (gamma1, linear, penalty), (k_phi, phi, s, m) = factors, arrays
    for i in range(rhs.size):
        rhs[i] = -gamma1 * k_phi[i] - m[i] * (linear * phi[i] + 2 * r * s[i] + penalty)
        column[i] = m[i] * s[i]
