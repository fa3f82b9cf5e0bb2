"""The bordered system under nodal quadrature, where no step needs assembly.

Each term of `forms.py` but the stiffness K is then a product, node by node, with m = (∫v):

    A = γ₁/2 K + diag(m (1/(M̄ Δt) + γ₂ + ḡ²))              ḡ² for eq alone
    b = −γ₁ K φⁿ − m (2γ₂ φⁿ + 2 qⁿ ḡ + √η ζⁿ − S/M̄)        2 rⁿ s̄ for sav

The border has c = m s̄ with κ = 1 for sav, and c = m with κ = η/2 for the penalty.
The walls' points are nodes too, so their terms have the same form, with β for γ₂.
"""

import math
from typing import Any

import numpy as np

from fe_nlac.case.schema import Case
from fe_nlac.compiled import Array, kernel
from fe_nlac.fem.border import Bordered
from fe_nlac.fem.points import Points
from fe_nlac.fem.space import Space
from fe_nlac.fem.step import Step
from fe_nlac.fem.stiffness import Stiffness
from fe_nlac.sums import combine


class NodalSystem:
    def __init__(self, space: Space, case: Case, points: Points, stiffness: Stiffness) -> None:
        self._masses, self._model, self._stiffness = space.masses, case.model, stiffness
        assert case.model.eta is not None
        self._eta, self._points = case.model.eta, points
        self._shift = 0.0, space.masses
        """A's pointwise part, as a factor and an array."""
        self._matrix: Any = None

    def assemble(self, step: Step, changed: bool) -> Bordered:
        model, masses = self._model, self._masses
        uniform = not isinstance(step.mobility, np.ndarray)
        reaction = model.gamma2 + (1 / (float(step.mobility) * step.dt) if uniform else 0.0)
        rhs, other = np.empty_like(masses), np.empty_like(masses)
        factors = model.gamma1, 2 * model.gamma2, math.sqrt(self._eta) * step.zeta
        arrays = step.k_phi, step.phi, step.slope, masses
        if isinstance(step.root, np.ndarray):
            _eq(factors, arrays, step.root, reaction, rhs, other)
            shift, updates = (1.0, other), []
        else:
            _sav(factors, arrays, step.root, rhs, other)
            shift, updates = (reaction, masses), [(1.0, other)]
        if step.source is not None:
            rhs += masses * step.source / step.mobility
        more = self._add_walls(step, rhs, other)
        if changed:
            more += [] if uniform else [masses / (step.mobility * step.dt)]
            self._shift = (1.0, sum(more, shift[0] * shift[1])) if more else shift
        if model.constraint == "penalty":
            updates.append((self._eta / 2, masses))
        return Bordered(rhs, updates, self._shift[0] * self._shift[1] if changed else None)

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

    def _add_walls(self, step: Step, rhs: Array, column: Array) -> list[Array]:
        """Add their terms to b, and for sav to c. Returns what they add to A's diagonal."""
        walls, wetting, wall = self._points.walls, self._points.physics.wetting, self._points.wall
        if walls is None or wetting is None:
            return []
        width, slope, diagonal = self._model.width, step.slope[wall], wetting.stiffness
        if isinstance(step.root, np.ndarray):
            root, diagonal = step.root[wall], diagonal + slope * slope
        else:
            root = np.asarray(step.root)
            column += walls.spread(width * slope)
        rhs -= walls.spread(
            2 * width * (wetting.stiffness * walls.at_points(step.phi) + root * slope)
        )
        return [walls.spread(width * diagonal)]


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
