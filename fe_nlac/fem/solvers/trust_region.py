"""The trust-region subproblem of one field, by PETSc's Steihaug–Toint CG.

The preconditioner P knows nothing of the constraint. With z = P m, s = mᵀz and Q = I − z mᵀ/s,

    Q P Qᵀ + z zᵀ / (s + η s²)

is the inverse of P⁻¹ + η m mᵀ. With η = ∞ it gives only changes that keep the volume. With several
drops, each has its own part of m and of z.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fe_nlac.case.coefficients import Physics
from fe_nlac.case.schema import Case
from fe_nlac.discrete.discretisation import StoppingCriterion
from fe_nlac.discrete.jacobian import DisjointJacobian
from fe_nlac.discrete.linear_system import QuadraticModel, Site
from fe_nlac.fem.operators.sparse_block import SparseBlock
from fe_nlac.fem.operators.stiffness import Stiffness
from fe_nlac.fem.solvers.chebyshev import ChebyshevPreconditioner
from fe_nlac.fem.solvers.matrix_free import MatrixFreeKSP
from fe_nlac.fem.solvers.preconditioner import AssembledPreconditioner
from fe_nlac.fem.space.lagrange import LagrangeSpace, WeightedRegion
from fe_nlac.runtime.compiled import Array
from fe_nlac.runtime.vector_ops import dots


@dataclass(frozen=True)
class SteihaugParameters:
    """The Chebyshev preconditioner of a Newton step. `benchmarks/constants.py` varies each."""

    max_iterations: int = 2000
    reduction: float = 3.0
    """The factor by which the polynomial reduces the stiff part of a residual."""
    spectral_range: float = 400.0
    """The ratio of the greatest eigenvalue in that part to the least."""
    sharp_spectral_range: float = 100.0
    """A sharp interface's `spectral_range`, timed on the drops of `benchmarks/sharp_speed.py`."""
    max_softening: float = 0.2
    """The greatest share of γ₁K's diagonal that a concave potential takes in the preconditioner."""


STEIHAUG = SteihaugParameters()


class SteihaugSolver:
    """The `FieldTrustRegionSolver` of finite elements: preconditioned Steihaug–Toint CG."""

    def __init__(
        self,
        space: LagrangeSpace,
        regions: Mapping[Site, WeightedRegion],
        stiffness: Stiffness,
        case: Case,
        physics: Physics,
    ) -> None:
        self._space, self._physics = space, physics
        self._matrix = SparseBlock(space, regions, stiffness, 2 * physics.gamma1)
        self._krylov = MatrixFreeKSP(space.comm, True, case.solver.petsc)
        self._polynomial = ChebyshevPreconditioner(space, self._matrix)
        self._chosen = AssembledPreconditioner.chosen_by(case, space.comm)
        if self._chosen:  # It is set up once, for the Hessian that the bulk phases have.
            self._matrix.set({"bulk": 2 * physics.gamma2})
            self._chosen.set_matrix(self._matrix.stored())

    def set_model(self, model: QuadraticModel) -> None:
        self._model, space, physics = model, self._space, self._physics
        if self._chosen is None:
            if space.gauss:  # Its diagonal is no guide to the slow modes, so it has the bulk's.
                self._matrix.set({"bulk": 2 * physics.gamma2 + model.shift})
            else:
                least = -STEIHAUG.max_softening * physics.gamma1 * self._matrix.stiffness.diagonal
                self._matrix.set({"bulk": np.maximum(model.diagonal, least) / space.weights})
            self._trace = self._matrix.trace()
            span = STEIHAUG.sharp_spectral_range if physics.sharpness else STEIHAUG.spectral_range
            low = max(model.shift * space.measure / self._trace, 2 / span)
            self._polynomial.matrix_changed(self._trace, None if space.gauss else low)
        if model.penalty_coefficient:
            gradient = model.volume_gradient
            self._jacobian = DisjointJacobian(
                model.partition, gradient, self._unconstrained(gradient)
            )

    def precondition(self, residual: Array) -> Array:
        if not ((eta := self._model.penalty_coefficient) and self._jacobian.is_regular):
            return self._unconstrained(residual)
        jacobian = self._jacobian
        multipliers = jacobian.balance(residual := residual.copy())
        growth = -multipliers * jacobian.gram / (1 + eta * jacobian.gram) if eta < math.inf else 0.0
        return jacobian.project(self._unconstrained(residual), growth)

    def solve(self, force: Array, rtol: float, radius: float) -> tuple[Array, int]:
        def times(x: Array, out: Array) -> None:
            out[:] = self._model.times(x.copy())

        def precondition(residual: Array, out: Array) -> None:
            out[:] = self.precondition(residual.copy())

        d, until = np.zeros_like(force), StoppingCriterion(rtol, STEIHAUG.max_iterations, radius)
        return d, self._krylov.solve(times, precondition, force, d, until)

    def close(self) -> None:
        self._krylov.close()
        if self._chosen:
            self._chosen.close()
        self._matrix.close()

    def _unconstrained(self, residual: Array) -> Array:
        """Apply P."""
        space = self._space
        if self._chosen is None:
            (squares,) = space.ranks.sum(dots(residual, (residual,)))
            size = math.sqrt(squares * space.unknowns) / self._trace
            return self._polynomial.solve(residual, size or 1.0, STEIHAUG.reduction)
        self._chosen.apply(residual, out := np.empty_like(residual))
        if space.dirichlet is not None:
            out[space.dirichlet] = 0.0
        return out
