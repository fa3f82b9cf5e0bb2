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


class NodalSystem:
    def __init__(self, space: Space, case: Case, stiffness: Any) -> None:
        self._masses, self._model = space.masses, case.model
        assert case.model.eta is not None
        self._eta = case.model.eta
        self._dt = 0.0
        self.matrix = stiffness.copy()
        self.matrix.scale(case.model.gamma1 / 2)
        self._diagonal = self.matrix.getDiagonal()
        self._stiffness_diagonal = self._diagonal.array_r.copy()
        self._rhs, self._column = np.empty(space.size), np.empty(space.size)

    def assemble(self, step: Step) -> Bordered:
        model, masses = self._model, self._masses
        reaction = 1 / (model.mobility * step.dt) + model.gamma2
        updates, row_sums = [], None
        if isinstance(step.root, np.ndarray):
            force, factor = step.root * step.slope, 2.0
            row_sums = masses * (reaction + step.slope**2)
        else:
            force, factor = step.slope, 2 * step.root
            updates.append((1.0, np.multiply(masses, step.slope, out=self._column)))
            if step.dt != self._dt:
                row_sums = masses * reaction
        if model.constraint == "penalty":
            updates.append((self._eta / 2, masses))

        if row_sums is not None:
            self._dt = step.dt
            np.add(self._stiffness_diagonal, row_sums, out=self._diagonal.array_w)
            self.matrix.setDiagonal(self._diagonal)
        factors = model.gamma1, 2 * model.gamma2, factor, math.sqrt(self._eta) * step.zeta
        _right_side(factors, step.k_phi, step.phi, force, masses, self._rhs)
        return Bordered(self._rhs, updates, row_sums)

    def close(self) -> None:
        self.matrix.destroy()
        self._diagonal.destroy()


@kernel
def _right_side(
    factors: tuple[float, ...], k_phi: Array, phi: Array, force: Array, masses: Array, out: Array
) -> None:
    gradient, linear, auxiliary, penalty = factors
    for i in range(out.size):
        pointwise = linear * phi[i] + auxiliary * force[i] + penalty
        out[i] = -gradient * k_phi[i] - masses[i] * pointwise
