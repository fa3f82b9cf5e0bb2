"""The free energy of one field: the gradient's energy plus a sum of terms."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Self

import numpy as np

from fe_nlac.discrete.discretisation import Discretisation
from fe_nlac.discrete.linear_system import Site, add_force
from fe_nlac.discrete.step import Evaluation, Extrapolation
from fe_nlac.energy.auxiliary_variables import AuxiliaryVariable
from fe_nlac.energy.free_energy import NOT_FINITE, FreeEnergy
from fe_nlac.energy.one_field_hessian import FieldHessian
from fe_nlac.energy.terms import TERMS, Pressure, Term, nonlinear_sum
from fe_nlac.errors import DivergedError
from fe_nlac.physics.volume_measure import volume_fraction
from fe_nlac.runtime.compiled import Array, Coefficient, at, cut, kernel
from fe_nlac.runtime.vector_ops import BLOCK, combine, extremes

# The count of points that are evaluated at a time. They stay in the cache from term to term.
_CHUNK = 2**16


class FieldEnergy(FreeEnergy):
    """F = ∫ γ₁/2 |∇φ|² + Σ ∫ (βφ² + R), over the terms and their regions."""

    stores_slopes = True

    def __init__(self, space: Discretisation, terms: Sequence[Term]) -> None:
        self._space, self.terms = space, terms
        self._by_site = {t.site: [u for u in terms if u.site == t.site] for t in terms}
        self.beta = {site: sum(t.quadratic for t in own) for site, own in self._by_site.items()}
        """The sum of the terms' β, by region."""
        self.least_beta = -float(space.ranks.max(-np.min(self.beta["bulk"], initial=math.inf)))
        self._is_guarded = any(term.is_guarded for term in terms)
        self._is_cubic = space.case.model.volume_measure == "phase"
        self.time_dependent = any(term.time_dependent for term in terms)
        self.has_user_form, self.depth = "nodes" in self.beta, sum(term.depth for term in terms)

    @classmethod
    def of_case(cls, space: Discretisation, user_terms: Iterable[Term] = ()) -> Self:
        return cls(space, [*(term(space) for term in TERMS if term.applies(space)), *user_terms])

    @property
    def imposed_pressure(self) -> Coefficient:
        """The pressure of gravity and of `model.pressure`, at the bulk's points."""
        return next((term.values for term in self.terms if isinstance(term, Pressure)), 0.0)

    def at(self, time: float) -> Self:
        terms = [term.at(time) if term.time_dependent else term for term in self.terms]
        return type(self)(self._space, terms)

    def evaluate(self, u: Array, auxiliary: AuxiliaryVariable) -> Evaluation:
        return self._evaluate(u, auxiliary.slope)

    def value(self, u: Array) -> float:
        """Return F, or NaN if it is not finite."""
        try:
            evaluation = self._evaluate(u, lambda _, derivative: derivative[:0])
        except DivergedError:
            return math.nan
        return evaluation.quadratic + evaluation.nonlinear

    def force(self, u: Array) -> tuple[Evaluation, Array]:
        space, evaluation = self._space, self._evaluate(u, lambda _, derivative: derivative)
        force = space.stiffness_times(u, 1.0) if evaluation.product is None else evaluation.product
        force *= -space.physics.gamma1
        for site, values in evaluation.at_points.items():
            points, derivative = space.regions[site], np.concatenate(evaluation.slopes[site])
            weighted = np.zeros_like(values)
            add_force(points.weights, -derivative, self.beta[site], values, weighted)
            force += points.to_nodes(weighted)
        return evaluation._replace(product=None, slopes={}), force

    def hessian(self, u: Array, at_quadrature: Array, pressures: Coefficient) -> FieldHessian:
        return FieldHessian(self._space, self.beta, self.nonlinear, u, at_quadrature, pressures)

    def quadratic(self, u: Array) -> float:
        space = self._space
        whole = space.physics.gamma1 / 2 * space.dirichlet_integral(u)[0]
        for site, beta in self.beta.items():
            points = space.regions[site]
            whole += _integrals(points.weights, beta, points.at_points(u), 0.0, False)[1]
        return float(space.ranks.sum(whole))

    def quadratic_form(self, d: Array) -> float:
        return self.quadratic(d)

    def slope(self, past: Extrapolation, auxiliary: AuxiliaryVariable) -> dict[Site, Array]:
        levels, found = zip(past.weights, past.levels, strict=True), {}
        factors = tuple(weight * auxiliary.factor(level.nonlinear) for weight, level in levels)
        for site, chunks in past.levels[0].slopes.items():
            found[site] = out = np.empty(sum(chunk.size for chunk in chunks))
            by_chunk = zip(*(level.slopes[site] for level in past.levels), strict=True)
            for where, slopes in zip(_chunks(site, out.size), by_chunk, strict=True):
                combine(factors, slopes, out[where])
        return found

    def change_since(self, earlier: Self, evaluation: Evaluation) -> dict[Site, Array]:
        found: dict[Site, Array] = {}
        for now, then in zip(self.terms, earlier.terms, strict=True):
            if now.time_dependent:
                phi = evaluation.at_points[now.site]
                new, old = (term.nonlinear(phi, slice(None))[0] for term in (now, then))
                found[now.site] = found.get(now.site, 0.0) + new - old
        return found

    def potential_energy(self, at_quadrature: Array, volume: float) -> float:
        if isinstance(pressure := self.imposed_pressure, float):
            return -pressure * volume
        weights = self._space.regions["bulk"].weights * pressure
        work = _integrals(weights, 0.0, at_quadrature, 0.0, self._is_cubic)[0]
        return -float(self._space.ranks.sum(work))

    def greatest_cosine(self) -> float:
        if (angles := self._space.angles) is None:
            return 0.0
        most = 1.0 if angles.time_dependent else np.max(np.abs(angles.cosines(0.0)), initial=0.0)
        return float(self._space.ranks.max(most))

    def nonlinear(self, site: Site, phi: Array, where: slice = slice(None)) -> tuple[Array, Array]:
        """Return R and R′ of all the terms in one region, at a slice of its points."""
        return nonlinear_sum(self._by_site[site], phi, where)

    def _evaluate(self, phi: Array, slope_of: Callable[[Array, Array], Array]) -> Evaluation:
        """Evaluate the energy in one pass. `slope_of(R, R′)` gives what is stored as the slope."""
        space, at_points = self._space, {}
        slopes: dict[Site, list[Array]] = {}
        gradient, k_phi = space.dirichlet_integral(phi)
        volume, quadratic, total = 0.0, space.physics.gamma1 / 2 * gradient, 0.0
        least, is_finite, ends = math.inf, True, []
        for site, beta in self.beta.items():
            points = space.regions[site]
            at_points[site] = values = points.at_points(phi)
            slopes[site] = []
            for where in _chunks(site, values.size):
                density, derivative = self.nonlinear(site, some := values[where], where)
                slopes[site].append(slope_of(density, derivative))
                weights = cut(points.weights, where)
                sums = _integrals(weights, cut(beta, where), some, density, self._is_cubic)
                volume += sums[0] if site == "bulk" else 0.0
                quadratic, total = quadratic + sums[1], total + sums[2]
                if values is phi:
                    ends.append(extremes(some))
                if self._is_guarded:
                    least = min(least, density.min(initial=math.inf))
                    is_finite &= math.isfinite(sums[2] + derivative.sum())
        lows, highs = zip(*ends or [extremes(phi)], strict=True)
        below, high, depth, failed = space.ranks.max(
            [-min(lows), max(highs), -least, not is_finite]
        )
        if failed:
            raise DivergedError(self._failure(at_points))
        integrals = space.ranks.sum([volume, quadratic, total])
        return Evaluation(
            at_points=at_points,
            product=k_phi,
            slopes=slopes,
            volumes=integrals[:1],
            quadratic=float(integrals[1]),
            nonlinear=float(integrals[2]),
            least=-float(depth) if self._is_guarded else None,
            extremes=(-float(below), float(high)),
            densities=lambda: {site: self.nonlinear(site, x)[0] for site, x in at_points.items()},
        )

    def _failure(self, at_points: dict[Site, Array]) -> str:
        """Return the message of the first term that is not finite."""
        values = (term.nonlinear(at_points[term.site], slice(None)) for term in self.terms)
        failed = self._space.ranks.max([not np.isfinite(pair).all() for pair in values])
        return self.terms[int(failed.argmax())].failure if failed.any() else NOT_FINITE


def _chunks(site: Site, size: int) -> list[slice]:
    count = 1 if site == "nodes" else max(1, size // _CHUNK)
    return [slice(size * k // count, size * (k + 1) // count) for k in range(count)]


@kernel
def _integrals(
    weights: Coefficient, beta: Coefficient, phi: Array, density: Coefficient, is_cubic: bool
) -> tuple[float, float, float]:
    """Return ∫h(φ), ∫βφ² and the integral of a density."""
    volume = quadratic = total = 0.0
    for start in range(0, phi.size, BLOCK):
        where = slice(start, start + BLOCK)
        w, q, x, r = cut(weights, where), cut(beta, where), phi[where], cut(density, where)
        first = second = third = 0.0
        for i in range(x.size):
            first += at(w, i) * volume_fraction(x[i], is_cubic)
            second += at(w, i) * x[i] * at(q, i) * x[i]
            third += at(w, i) * at(r, i)
        volume, quadratic, total = volume + first, quadratic + second, total + third
    return volume, quadratic, total
