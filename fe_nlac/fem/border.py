"""The iterative solver: the real unknowns eliminated, and one Krylov solve a step.

With the sparse block A, the system of `scheme/system.py` reads

    Ā d = b + L m,    Ā = A + Σ κ c cᵀ,    mᵀd = δ.

Take any z with s = mᵀz > 0; for ∫φ, z = 1. Then d = Q y + zδ/s, where Q = I − z mᵀ/s takes out
what would break the constraint. With a = A z, and with Ā zδ/s taken from b,

    [A + Σ κ (Qᵀc)(Qᵀc)ᵀ − (Qᵀa mᵀ + m aᵀQ)/s] y = Qᵀb.

This operator is QᵀĀQ plus a positive multiple of m mᵀ, so it is definite, and CG needs no
projection inside its iteration. Where a is a multiple of m, the last term vanishes.
"""

import math
import operator
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fe_nlac.case.schema import Case
from fe_nlac.fem.iteration import Iteration
from fe_nlac.fem.krylov import wrapping
from fe_nlac.fem.matrix import Matrix
from fe_nlac.fem.space import Region, Space, integrals
from fe_nlac.runtime.compiled import Array, Coefficient, at, kernel
from fe_nlac.runtime.sums import add_combination, add_multiple, combine, dot, dots, total
from fe_nlac.scheme.history import energy_scale
from fe_nlac.scheme.system import Density, Site, Solution, System


class _Projection(NamedTuple):
    m: Array
    z: Coefficient
    s: float
    a: Array | None
    """Qᵀa, unless it vanishes."""
    a_sum: float
    """zᵀa."""
    ease: Array | None = None
    """Weights for the rows, where their sizes vary widely and z does not allow for that."""


class BorderSolver:
    def __init__(
        self, space: Space, regions: Mapping[Site, Region], matrix: Matrix, case: Case
    ) -> None:
        self._space, self._regions, self._matrix, self._ranks = space, regions, matrix, space.ranks
        self._iteration = Iteration(space, matrix, case)
        self._a: Density = {}

    def solve(self, system: System) -> Solution:
        self._set_matrix(system)
        columns = [self._column(u.column, u.disposable) for u in system.updates.values()]
        rhs = self._rhs(system, columns)
        y = system.memory.history.guess(system.dt, np.empty_like(rhs))
        if system.held is not None:
            return self._solve_held(system, rhs, columns, y, self._projection(system.held))
        terms = [(u.kappa, c, c) for u, c in zip(system.updates.values(), columns, strict=True)]
        residual, iterations, memory = self._iteration.solve(system, terms, rhs, y)
        work, defect, *products = self._ranks.sum(dots(y, (rhs, residual, *columns))).tolist()
        y *= (scale := energy_scale(work, work - defect))
        scaled = {name: scale * p for name, p in zip(system.updates, products, strict=True)}
        return Solution(y, scaled, 0.0, iterations, memory)

    def close(self) -> None:
        self._iteration.close()
        self._matrix.close()

    def _solve_held(
        self, system: System, rhs: Array, columns: list[Array], y: Array, held: _Projection
    ) -> Solution:
        m, s, kappas = held.m, held.s, [update.kappa for update in system.updates.values()]
        columns = [c.copy() if c is self._space.masses else c for c in columns]
        rhs_sum, *column_sums = self._project(m, held.z, s, rhs, *columns)
        terms = [(kappa, c, c) for kappa, c in zip(kappas, columns, strict=True)]
        # The rows' sum gives L s = zᵀ(Ā d − b), and zᵀĀ is these factors times the columns.
        factors = [kappa * had for kappa, had in zip(kappas, column_sums, strict=True)]
        if held.a is not None:
            factors, columns = [*factors, 1.0], [*columns, held.a]
            terms += [(-1 / s, held.a, m), (-1 / s, m, held.a)]
        if forced := system.growth / s:
            add_multiple(-forced, held.z, y)
            rhs_sum -= forced * (held.a_sum + sum(map(operator.mul, factors, column_sums)))
            if columns:
                add_combination(tuple(-forced * f for f in factors), tuple(columns), rhs)
        residual, iterations, memory = self._iteration.solve(system, terms, rhs, y)
        sums = self._ranks.sum(dots(y, (rhs, residual, m, *columns))).tolist()
        work, defect, excess, *products = sums
        mean = excess / s
        scale = energy_scale(work, work - defect - held.a_sum * mean * mean)
        _shift_and_scale(y, mean - forced / scale, held.z, scale)
        pull = sum(factor * product for factor, product in zip(factors, products, strict=True))
        multiplier = (scale * pull - rhs_sum) / s
        if held.ease is not None and not forced:
            # That sum magnifies the error of d where a is huge. Weighting the rows does not.
            left, weight = self._ranks.sum(dots(held.ease, (residual, m))).tolist()
            multiplier = (pull - rhs_sum - held.a_sum * mean) / s - left / weight
        named = zip(system.updates, products, column_sums, strict=False)
        scaled = {name: scale * product + forced * had for name, product, had in named}
        return Solution(y, scaled, multiplier, iterations, memory)

    def _column(self, density: Density, disposable: bool = False) -> Array:
        """An array that is ours to change, or for the density 1 the masses themselves."""
        if len(density) == 1 and _is_same(1.0, density.get("bulk")):
            masses = self._space.masses
            return masses if self._space.fixed is None else self._freed(masses.copy())
        return self._freed(integrals(self._regions, density, disposable))

    def _freed(self, rows: Array) -> Array:
        """With zeros where a wall holds φ."""
        if self._space.fixed is not None:
            rows[self._space.fixed] = 0.0
        return rows

    def _rhs(self, system: System, columns: list[Array]) -> Array:
        assert system.k_phi is not None
        factors = -self._matrix.gamma1, *(-update.pull for update in system.updates.values())
        rhs = combine(factors, (system.k_phi, *columns), np.empty_like(system.k_phi))
        for site, here in system.regions.items():
            points = self._regions[site]
            if here.phi is system.phi:  # The points are the nodes.
                here.force(points.weights, onto=rhs)
            else:
                rhs += points.spread(here.force(points.weights))
        return self._freed(rhs)

    def _set_matrix(self, system: System) -> None:
        a = {site: here.a for site, here in system.regions.items()}
        if all(_is_same(values, self._a.get(site)) for site, values in a.items()):
            return
        space, row_sums, self._a = self._space, self._matrix.set(a), {}
        even = _Projection(space.masses, 1.0, space.measure, None, 0.0)
        if row_sums is None:
            held = even._replace(a_sum=float(a["bulk"]) * space.measure)
        else:
            ease = space.masses / row_sums if system.uneven else None
            (a_sum,) = self._project(space.masses, 1.0, space.measure, row_sums)
            is_uneven = self._ranks.sum(total(abs(row_sums))) > 1e-13 * a_sum
            held = even._replace(a=row_sums if is_uneven else None, a_sum=a_sum, ease=ease)
        self._iteration.matrix_changed(system, held.a_sum)
        self._of_volume, self._a = held, a

    def _projection(self, held: Density) -> _Projection:
        if (m := self._column(held)) is self._space.masses:
            return self._of_volume
        (x, y), a = self._iteration.vectors[:2], np.empty_like(m)
        with wrapping((x, z := self._iteration.eased(m)), (y, a)):
            self._matrix.multiply(x, y)
        s, a_sum = self._ranks.sum(dots(z, (m, a))).tolist()
        if not 0 < s < math.inf:
            raise self._iteration.krylov.failure("no change of φ moves what the constraint holds")
        add_multiple(-a_sum / s, m, a)
        return _Projection(m, z, s, a, a_sum)

    def _project(self, m: Array, z: Coefficient, s: float, *arrays: Array) -> list[float]:
        """Apply Qᵀ to each array, in place, and return the products with z that they had."""
        sums: list[float] = self._ranks.sum([dot(z, array) for array in arrays]).tolist()
        for array, had in zip(arrays, sums, strict=True):
            add_multiple(-had / s, m, array)
        return sums


def _is_same(now: Coefficient, before: Coefficient | None) -> bool:
    return now == before if isinstance(now, float) and isinstance(before, float) else now is before


@kernel
def _shift_and_scale(values: Array, shift: float, along: Coefficient, scale: float) -> None:
    for i in range(values.size):
        values[i] = scale * (values[i] - shift * at(along, i))
