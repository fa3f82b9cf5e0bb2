"""The bordered system of one field: the real unknowns eliminated, and one Krylov solve a step.

With the sparse block A, the system of `discrete/linear_system.py` reads

    Ā d = b + L m,    Ā = A + Σ κ c cᵀ,    mᵀd = δ.

Take any z with s = mᵀz > 0; for ∫φ, z = 1. Then d = Q y + zδ/s, where Q = I − z mᵀ/s takes out
what would break the constraint. With a = A z, and with Ā zδ/s taken from b,

    [A + Σ κ (Qᵀc)(Qᵀc)ᵀ − (Qᵀa mᵀ + m aᵀQ)/s] y = Qᵀb.

This operator is QᵀĀQ plus a positive multiple of m mᵀ, so it is definite, and CG needs no
projection inside its iteration. Where a is a multiple of m, the last term vanishes.
`low_rank_ksp.Projection` does the same for several constraints.
"""

import math
import operator
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fe_nlac.case.schema import Case
from fe_nlac.discrete.initial_guess import galerkin_scale
from fe_nlac.discrete.jacobian import DisjointJacobian
from fe_nlac.discrete.linear_system import Density, LinearSystem, Site, Solution
from fe_nlac.fem.operators.right_hand_side import RightHandSide
from fe_nlac.fem.operators.sparse_block import SparseBlock
from fe_nlac.fem.solvers.low_rank_ksp import LowRankKSP, Projection, Terms
from fe_nlac.fem.space.lagrange import LagrangeSpace, WeightedRegion
from fe_nlac.runtime.compiled import Array, Coefficient, at, kernel
from fe_nlac.runtime.vector_ops import add_combination, add_multiple, add_to_each, dot, dots, total


class _Projection(NamedTuple):
    """One constraint's projection Q = I − z mᵀ/s, and what it adds to the operator."""

    m: Array
    z: Coefficient
    s: float
    a: Array | None
    """Qᵀa, unless it vanishes."""
    a_sum: float
    """zᵀa."""
    row_weights: Array | None = None
    """Weights for the rows, where their sizes vary widely and z does not allow for that."""


class BorderedSolver:
    """The solver `iterative`, for a `LinearSystem`."""

    def __init__(
        self,
        space: LagrangeSpace,
        regions: Mapping[Site, WeightedRegion],
        matrix: SparseBlock,
        case: Case,
    ) -> None:
        self._space, self._matrix, self._ranks = space, matrix, space.ranks
        self._sides = RightHandSide(space, regions, matrix.gamma1)
        self._iteration = LowRankKSP(space, matrix, case)
        self._a: Density = {}

    def solve(self, system: LinearSystem) -> Solution:
        self._set_matrix(system)
        if system.partition and system.constraint_gradient:
            m = self._sides.column(system.constraint_gradient)
            z, a = self._constraint_direction(system, system.constraint_gradient, m)
            jacobian = DisjointJacobian(system.partition, m, z)
            self._require_a_direction(jacobian.is_regular)
            stiffness = abs(jacobian.times(a, scaled=True))
            return self._solve_per_drop(system, Projection(jacobian, stiffness, a))
        held = (
            None
            if system.constraint_gradient is None
            else self._projection(system, system.constraint_gradient)
        )
        rhs, columns, sums = self._sides.of(system, held.z if held else 0.0)
        y = system.cache.history.guess(system.dt, np.empty_like(rhs))
        if held:
            return self._solve_constrained(system, (rhs, *columns), sums, y, held)
        terms = _rank_one_terms(system, columns)
        residual, iterations, cache = self._iteration.solve(system, terms, rhs, y)
        work, defect, *products = self._ranks.sum(dots(y, (rhs, residual, *columns))).tolist()
        y *= (scale := galerkin_scale(work, work - defect))
        scaled = {name: scale * p for name, p in zip(system.rank_one_terms, products, strict=True)}
        return Solution(y, scaled, 0.0, iterations, cache)

    def close(self) -> None:
        self._iteration.close()
        self._matrix.close()

    def _solve_constrained(
        self,
        system: LinearSystem,
        sides: tuple[Array, ...],
        sums: list[float],
        y: Array,
        held: _Projection,
    ) -> Solution:
        """Solve with one multiplier. `sides` are b and each c, and `sums` their products with z."""
        m, s, kappas = held.m, held.s, [update.kappa for update in system.rank_one_terms.values()]
        sides = tuple(side.copy() if side is self._space.masses else side for side in sides)
        add_to_each(tuple(-had / s for had in sums), m, sides)
        (rhs, *columns), (rhs_sum, *column_sums) = sides, sums
        terms = _rank_one_terms(system, columns)
        # The rows' sum gives L s = zᵀ(Ā d − b), and zᵀĀ is these factors times the columns.
        factors = [kappa * had for kappa, had in zip(kappas, column_sums, strict=True)]
        if held.a is not None:
            factors, columns = [*factors, 1.0], [*columns, held.a]
            terms += [(-1 / s, held.a, m), (-1 / s, m, held.a)]
        if forced := float(system.growth) / s:
            add_multiple(-forced, held.z, y)
            rhs_sum -= forced * (held.a_sum + sum(map(operator.mul, factors, column_sums)))
            if columns:
                add_combination(tuple(-forced * f for f in factors), tuple(columns), rhs)
        residual, iterations, cache = self._iteration.solve(system, terms, rhs, y)
        sums = self._ranks.sum(dots(y, (rhs, residual, m, *columns))).tolist()
        work, defect, excess, *products = sums
        mean = excess / s
        scale = galerkin_scale(work, work - defect - held.a_sum * mean * mean)
        _shift_and_scale(y, mean - forced / scale, held.z, scale)
        pull = sum(factor * product for factor, product in zip(factors, products, strict=True))
        multiplier = (scale * pull - rhs_sum) / s
        if held.row_weights is not None and not forced:
            # That sum magnifies the error of d where a is huge. Weighting the rows does not.
            left, weight = self._ranks.sum(dots(held.row_weights, (residual, m))).tolist()
            multiplier = (pull - rhs_sum - held.a_sum * mean) / s - left / weight
        named = zip(system.rank_one_terms, products, column_sums, strict=False)
        scaled = {name: scale * product + forced * had for name, product, had in named}
        return Solution(y, scaled, multiplier, iterations, cache)

    def _solve_per_drop(self, system: LinearSystem, projection: Projection) -> Solution:
        jacobian = projection.jacobian
        rhs, columns, _ = self._sides.of(system, 0.0)
        terms = _rank_one_terms(system, columns)
        forced = (
            jacobian.project(np.zeros_like(rhs), system.growth) if np.any(system.growth) else None
        )
        if forced is not None:
            rhs -= self._iteration.times(terms, forced)
        multipliers = jacobian.balance(rhs)
        d = system.cache.history.guess(system.dt, np.empty_like(rhs))
        _, iterations, cache = self._iteration.solve(system, terms, rhs, d, projection)
        image = self._iteration.times(terms, jacobian.project(d))
        d *= (scale := galerkin_scale(*self._ranks.sum(dots(d, (rhs, image))).tolist()))
        if forced is not None:
            d += forced
        products = {
            n: float(self._ranks.sum(dot(c, d)))
            for n, c in zip(system.rank_one_terms, columns, strict=True)
        }
        return Solution(
            d, products, multipliers - scale * jacobian.multipliers(image), iterations, cache
        )

    def _set_matrix(self, system: LinearSystem) -> None:
        a = {site: here.a for site, here in system.regions.items()}
        if all(_is_same(values, self._a.get(site)) for site, values in a.items()):
            return
        space, row_sums, self._a = self._space, self._matrix.set(a), {}
        even = _Projection(space.masses, 1.0, space.measure, None, 0.0)
        if row_sums is None:
            held = even._replace(a_sum=float(a["bulk"]) * space.measure)
        else:
            row_weights = space.masses / row_sums if system.is_heterogeneous else None
            a_sum = float(self._ranks.sum(total(row_sums)))
            add_multiple(-a_sum / space.measure, space.masses, row_sums)
            is_uneven = self._ranks.sum(total(abs(row_sums))) > 1e-13 * a_sum
            held = even._replace(
                a=row_sums if is_uneven else None, a_sum=a_sum, row_weights=row_weights
            )
        self._iteration.matrix_changed(system, held.a_sum)
        self._of_volume, self._a = held, a

    def _projection(self, system: LinearSystem, held: Density) -> _Projection:
        if (m := self._sides.column(held)) is self._space.masses:
            return self._of_volume
        z, a = self._constraint_direction(system, held, m)
        s, a_sum = self._ranks.sum(dots(z, (m, a))).tolist()
        self._require_a_direction(0 < s < math.inf)
        add_multiple(-a_sum / s, m, a)
        return _Projection(m, z, s, a, a_sum)

    def _constraint_direction(
        self, system: LinearSystem, held: Density, m: Array
    ) -> tuple[Array, Array]:
        """Return z, and A z."""
        space, density = self._space, held.get("bulk")
        is_uniform = not (
            system.is_heterogeneous or space.gauss or space.dirichlet is not None or len(held) > 1
        )
        # At short steps A is nearly a multiple of the masses, so that the density serves as z.
        is_near = is_uniform and self._iteration.is_mass_dominated
        z = (
            density
            if is_near and isinstance(density, np.ndarray)
            else self._iteration.approximate_solve(m)
        )
        return z, self._iteration.times([], z)

    def _require_a_direction(self, exists: bool) -> None:
        if not exists:
            raise self._iteration.krylov.failure("no change of φ moves what the constraint holds")


def _rank_one_terms(system: LinearSystem, columns: list[Array]) -> Terms:
    """Return the system's terms κ c cᵀ, given their assembled columns c."""
    return [(u.kappa, c, c) for u, c in zip(system.rank_one_terms.values(), columns, strict=True)]


def _is_same(now: Coefficient, before: Coefficient | None) -> bool:
    return now == before if isinstance(now, float) and isinstance(before, float) else now is before


@kernel
def _shift_and_scale(values: Array, shift: float, along: Coefficient, scale: float) -> None:
    for i in range(values.size):
        values[i] = scale * (values[i] - shift * at(along, i))
