"""A step of Newton's method for the least energy: PETSc's Steihaug–Toint CG, on the constraint.

The preconditioner P knows nothing of the constraint. With z = P m, s = mᵀz and Q = I − z mᵀ/s,

    Q P Qᵀ + z zᵀ / (s + η s²)

is the inverse of P⁻¹ + η m mᵀ. With η = ∞ it gives only changes that keep the volume. Each
territory has its own part of m and of z.
"""

import math
from collections.abc import Mapping

import numpy as np
from petsc4py import PETSc

from fe_nlac.case.schema import Case
from fe_nlac.case.sections import assembles
from fe_nlac.fem.krylov import Krylov, wrapping
from fe_nlac.fem.matrix import Matrix
from fe_nlac.fem.matrix_free import STEIHAUG, MatrixFreeCG
from fe_nlac.fem.multigrid import GAMG
from fe_nlac.fem.polynomial import Polynomial
from fe_nlac.fem.space import Region, Space
from fe_nlac.fem.stiffness import Stiffness
from fe_nlac.runtime.compiled import Array
from fe_nlac.runtime.sums import dots
from fe_nlac.scheme.discretisation import Stopping
from fe_nlac.scheme.system import Bowl, Site

_MOST_ITERATIONS = 2000
# What the polynomial takes from the stiff part of a residual, and the range of that part.
_GAIN, _RANGE = 3.0, 400.0
# Of the diagonal of γ₁K. Taking more from it would spoil the polynomial's scaling.
_MOST_SOFTENING = 0.2
_CURE = "Raise model.width, or refine the mesh"


class Newton:
    """A `Minimiser`."""

    def __init__(
        self,
        space: Space,
        regions: Mapping[Site, Region],
        stiffness: Stiffness,
        case: Case,
        gammas: tuple[float, float],
    ) -> None:
        self._space, self._ranks, (self._gamma1, self._gamma2) = space, space.ranks, gammas
        self._matrix = Matrix(space, regions, stiffness, 2 * self._gamma1)
        chosen = {key.lstrip("-"): value for key, value in case.solver.petsc.items()}
        outer = {k: v for k, v in chosen.items() if k.startswith("ksp_") and k not in STEIHAUG}
        inner = {k: v for k, v in chosen.items() if not k.startswith("ksp_")}
        self._cg = MatrixFreeCG(space.comm, True, outer, _CURE)
        self._vectors: list[PETSc.Vec] = []
        self._own: Krylov | None = None
        self._polynomial = Polynomial(space, self._matrix)
        if inner or assembles(case.solver):
            self._own = self._of_the_user(case, inner)

    def set(self, bowl: Bowl) -> None:
        self._bowl, space = bowl, self._space
        if self._own is None:
            if space.gauss:  # Its diagonal is no guide to the slow modes, so it has the bulk's.
                self._matrix.set({"bulk": 2 * self._gamma2 + bowl.shift})
            else:
                least = -_MOST_SOFTENING * self._gamma1 * self._matrix.stiffness.diagonal
                self._matrix.set({"bulk": np.maximum(bowl.diagonal, least) / space.weights})
            self._trace = self._matrix.trace()
            low = max(bowl.shift * space.measure / self._trace, 2 / _RANGE)
            self._polynomial.matrix_changed(self._trace, None if space.gauss else low)
        if bowl.firmness:
            self._z = self._plainly_eased(bowl.column)
            self._s = bowl.territories.sums(self._z, bowl.column)

    def eased(self, residual: Array) -> Array:
        bowl, among = self._bowl, self._bowl.territories
        if not (bowl.firmness and self._s.min() > 0):
            return self._plainly_eased(residual)
        shares = among.sums(self._z, residual) / self._s
        eased = self._plainly_eased(among.add(-shares, bowl.column, residual.copy()))
        gains = among.sums(bowl.column, eased) / self._s
        return among.add(shares / (1 + bowl.firmness * self._s) - gains, self._z, eased)

    def solve(self, force: Array, rtol: float, radius: float) -> tuple[Array, int]:
        def times(x: Array, out: Array) -> None:
            out[:] = self._bowl.times(x.copy())

        def precondition(residual: Array, out: Array) -> None:
            out[:] = self.eased(residual.copy())

        step, until = np.zeros_like(force), Stopping(rtol, 0.0, _MOST_ITERATIONS, radius)
        return step, self._cg.solve(times, precondition, force, step, until)[0]

    def close(self) -> None:
        self._cg.close()
        if self._own:
            self._own.close()
        for vector in self._vectors:
            vector.destroy()
        self._matrix.close()

    def _of_the_user(self, case: Case, options: Mapping[str, object]) -> Krylov:
        """It is set up once, for the Hessian that the bulk phases have."""
        defaults: dict[str, object] = {"ksp_type": "preonly", "pc_type": "jacobi"}
        if case.solver.kind == "direct":
            from fe_nlac.fem.direct import factorisation

            defaults |= factorisation(case, self._ranks.size)
        elif case.solver.kind == "assembled":
            defaults |= GAMG
        self._own = krylov = Krylov(self._space.comm, defaults, options, _CURE)
        self._matrix.set({"bulk": 2 * self._gamma2})
        krylov.ksp.setOperators(stored := self._matrix.stored())
        self._vectors = stored.createVecs()
        self._plainly_eased(self._space.masses.copy())  # Bad options are refused only now.
        return krylov

    def _plainly_eased(self, residual: Array) -> Array:
        if self._own is None:
            (squares,) = self._ranks.sum(dots(residual, (residual,)))
            size = math.sqrt(squares * self._space.unknowns) / self._trace
            return self._polynomial.solved(residual, size or 1.0, _GAIN)
        (b, x), eased = self._vectors, np.empty_like(residual)
        with wrapping((b, residual), (x, eased)):
            self._own.solve(b, x)
        if self._space.fixed is not None:
            eased[self._space.fixed] = 0.0
        return eased
