"""The Hessian of the Lagrangian F − Σ pV, restricted to the changes that keep the volumes."""

import math

import numpy as np

from fe_nlac.problem.composition import AnyProblem
from fe_nlac.runtime.compiled import Array, Coefficient
from fe_nlac.runtime.vector_ops import add_product, weighted_dot


class ConstrainedHessian:
    """The constrained Hessian H at one state. Every method is collective.

    W is the lumped masses over the mobility, and W⁻¹H is symmetric in `inner`. A disturbance along
    an eigenvector decays at the rate of its eigenvalue.
    """

    def __init__(
        self,
        problem: AnyProblem,
        u: Array,
        at_quadrature: Array,
        multiplier: float,
        mobility: Coefficient,
    ) -> None:
        self._layout, constraint = problem.layout, problem.constraint
        self.u, self.masses = u, self._layout.masses(mobility)
        self.of_energy = problem.energy.hessian(
            u, at_quadrature, constraint.pressure_load(multiplier)
        )
        self.of_friction = problem.friction.stiffness(u) if problem.friction else None
        """The diagonal that pinned contact lines add."""
        self.jacobian = constraint.jacobian(u, at_quadrature, mobility)
        self.penalty_coefficient = constraint.penalty_coefficient() or 0.0

    def inner(self, x: Array, y: Array) -> float:
        """Return xᵀW y."""
        return float(self._layout.space.ranks.sum(weighted_dot(self.masses, x, y)))

    def project(self, x: Array) -> Array:
        """Remove from x, in place, what a Dirichlet condition or a multiplier forbids."""
        self._layout.zero_dirichlet(x)
        return self.jacobian.project(x) if self.penalty_coefficient == math.inf else x

    def times(self, x: Array) -> Array:
        """Return H x, for an x that has been projected."""
        out, eta = self.of_energy.times(x), self.penalty_coefficient
        if self.of_friction is not None:
            add_product(self.of_friction, x, out)
        if 0 < eta < math.inf:
            self.jacobian.add_transpose(eta * self.jacobian.times(x), out)
        return self._layout.zero_dirichlet(out)

    def scaled_times(self, x: Array) -> Array:
        """Return W⁻¹H x, which has yet to be projected."""
        return np.divide(product := self.times(x), self.masses, out=product)

    def pressure_change(self, product: Array) -> float:
        """Return the most that a multiplier must change, to balance a product H x."""
        is_held = self.penalty_coefficient > 0
        return float(abs(self.jacobian.multipliers(product)).max()) if is_held else 0.0
