"""Moelans's free energy of several phases. `fem/forms/phases.py` states it in UFL.

    F = ∫ κ/2 Σ|∇ηᵢ|² + m [Σ(ηᵢ⁴/4 − ηᵢ²/2) + Σ γᵢⱼηᵢ²ηⱼ² + ¼] + Σ uᵢhᵢ

The fractions hᵢ are those of `physics/volume_measure.py`. The loads uᵢ are those of gravity and the
walls, and `phase_walls.py` adds the terms of contact lines. A step splits off βΣηᵢ², and the
remainder is R.
"""

import functools
from typing import Self

import numpy as np
from scipy import sparse

from fe_nlac.discrete.linear_system import Density, Site
from fe_nlac.discrete.step import Evaluation, Extrapolation
from fe_nlac.dofs.active_dofs import ActiveDofs
from fe_nlac.dofs.narrow_band import NarrowBand
from fe_nlac.energy.auxiliary_variables import AuxiliaryVariable
from fe_nlac.energy.free_energy import FreeEnergy
from fe_nlac.energy.phase_coefficients import PhaseCoefficients
from fe_nlac.energy.phase_kernels import add_hessian_product, hessian_coefficients, nonlinear_energy
from fe_nlac.energy.terms import DIFFERENCE_STEP, nonlinear_sum
from fe_nlac.runtime.compiled import Array, Coefficient, Indices
from fe_nlac.runtime.vector_ops import dot, total


class PhaseEnergy(FreeEnergy):
    """The energy of several phases, on one active set."""

    stores_slopes = False

    def __init__(self, coefficients: PhaseCoefficients, active: ActiveDofs) -> None:
        self.coefficients, self.active, self._ranks = coefficients, active, active.ranks
        self.time_dependent = coefficients.time_dependent
        self.beta = coefficients.beta[active.nodes]
        """β times the mass, by active node."""
        self._twice_beta = active.expand_or_scalar(2 * self.beta)
        self.loads = coefficients.loads(active.band)
        self.contact_lines = coefficients.walls and coefficients.walls.contact_lines(active)
        # At an inactive node one field is 1, so its energy is a constant.
        self._inactive_loads = 0.0
        self._inactive_beta = total(coefficients.beta * (active.band.counts == 1))
        if isinstance(self.loads, np.ndarray):
            self._inactive_loads = active.inactive_sums(self.loads).sum()
            self.loads = active.of_band(self.loads)

    def at(self, time: float) -> Self:
        return type(self)(self.coefficients.at(time), self.active)

    def on(self, layout: NarrowBand) -> Self:
        return type(self)(self.coefficients, layout.active)

    def evaluate(self, u: Array, auxiliary: AuxiliaryVariable) -> Evaluation:
        return self._evaluate(u, None)

    def force(self, u: Array) -> tuple[Evaluation, Array]:
        evaluation = self._evaluate(u, force := np.empty(u.size))
        assert evaluation.product is not None
        force += evaluation.product
        return evaluation._replace(product=None), np.negative(force, out=force)

    def hessian(self, u: Array, at_quadrature: Array, pressures: Coefficient) -> "PhaseHessian":
        return PhaseHessian(self, u, np.asarray(pressures))

    def quadratic(self, u: Array) -> float:
        return self._quadratic(u)[0]

    def quadratic_form(self, d: Array) -> float:
        product = self.active.stiffness.times(d, self.coefficients.kappa, self._twice_beta)
        return float(self._ranks.sum(dot(d, product))) / 2

    def slope(self, past: Extrapolation, auxiliary: AuxiliaryVariable) -> dict[Site, Array]:
        """Return sav's slope s at η̄, times the masses."""
        nonlinear = self.nonlinear(past.u, slope := np.empty(self.active.size))[0]
        auxiliary.require_above(nonlinear)
        slope *= auxiliary.factor(nonlinear)
        return {"bulk": slope}

    def change_since(self, earlier: Self, evaluation: Evaluation) -> Density:
        rise = self.nonlinear(evaluation.at_points["bulk"])[0] - evaluation.nonlinear
        return {"bulk": rise / self.coefficients.space.measure}

    def potential_energy(self, at_quadrature: Array, volume: float) -> float:
        coefficients, active, band = self.coefficients, self.active, self.active.band
        if coefficients.gravity_potential is None:
            return 0.0
        potentials = np.repeat(coefficients.gravity_potential * band.graph.masses, band.counts)
        densities = coefficients.densities[band.phases] * active.on_band(
            active.fractions(at_quadrature, active.bend)
        )
        return float(self._ranks.sum(dot(densities, potentials)))

    def greatest_cosine(self) -> float:
        coefficients, physics = self.coefficients, self.coefficients.space.physics
        times = coefficients.sample_times if coefficients.walls else ()
        ranges = (np.ptp(coefficients.affinities(time), axis=0).max(initial=0.0) for time in times)
        return float(self._ranks.max(max(ranges, default=0.0))) * physics.width / physics.tension

    def nonlinear(self, eta: Array, derivative: Array | None = None) -> tuple[float, float, float]:
        """Return ∫R and the indicator's extremes. R′, times the masses, goes into `derivative`."""
        coefficients, active = self.coefficients, self.active
        pattern = active.starts, active.by_pair(coefficients.couplings), active.bend, coefficients.m
        out = np.empty(0) if derivative is None else derivative
        whole, low, high = nonlinear_energy(
            *pattern, active.masses, self.beta, self.loads, eta, out
        )
        if self.contact_lines:
            whole += self.contact_lines.energy(eta, derivative)
        if coefficients.terms:
            values, slopes = self.further_terms(eta)
            whole += total(values)
            if derivative is not None:
                derivative += slopes
        if active.nodes.size < active.graph.size:
            low, high = min(low, 1.0), 1.0
        below, above = self._ranks.max([-low, high]).tolist()
        whole += self._inactive_loads - self._inactive_beta
        return float(self._ranks.sum(whole)), -below, above

    def further_terms(self, eta: Array) -> tuple[Array, Array]:
        """Return ½ R(ηᵢ) and its derivative for the terms of `terms.py`, times the masses."""
        nodes, weights = self._entry_nodes
        value, slope = nonlinear_sum(self.coefficients.terms, eta, nodes)
        return value * weights, slope * weights

    @functools.cached_property
    def _entry_nodes(self) -> tuple[Indices, Coefficient]:
        """Each entry's node, and half of its mass."""
        active = self.active
        return active.expand(active.nodes), active.expand_or_scalar(active.masses / 2)

    def _evaluate(self, eta: Array, derivative: Array | None) -> Evaluation:
        quadratic, gradient = self._quadratic(eta)
        nonlinear, low, high = self.nonlinear(eta, derivative)
        return Evaluation(
            at_points={"bulk": eta},
            product=gradient,
            slopes={},
            volumes=self.active.volumes(eta),
            quadratic=quadratic,
            nonlinear=nonlinear,
            least=nonlinear,
            extremes=(low, high),
        )

    def _quadratic(self, eta: Array) -> tuple[float, Array]:
        """Return the gradient's energy plus βΣη², and the gradient of that."""
        kappa, (entries, weights) = self.coefficients.kappa, self._edge_couplings
        gradient = self.active.stiffness.times(eta, kappa, self._twice_beta, interior=1.0)
        twice = dot(eta, gradient) + dot(weights, 1 - eta[entries])
        return float(self._ranks.sum(twice / 2 + self._inactive_beta)), gradient

    @functools.cached_property
    def _edge_couplings(self) -> tuple[Indices, Array]:
        """The entries that K couples to their phase's interior, and κ times those weights."""
        weights = self.active.stiffness.times(0.0, -self.coefficients.kappa, interior=1.0)
        return (entries := np.flatnonzero(weights)), weights[entries]


class PhaseHessian:
    """The Hessian of F − Σ pᵢVᵢ at one η: κK, plus a block for each active node."""

    def __init__(self, energy: PhaseEnergy, eta: Array, pressures: Array) -> None:
        coefficients, active, h = energy.coefficients, energy.active, DIFFERENCE_STEP
        self._stiffness, self._kappa = active.stiffness, coefficients.kappa
        loads = energy.loads - pressures[active.phases] * active.expand(active.masses)
        depths = coefficients.m * active.masses
        self._pattern = (
            active.starts,
            active.by_pair(coefficients.couplings),
            active.bend,
            depths,
            eta,
        )
        self._diagonal, self._load_slopes = hessian_coefficients(*self._pattern, loads)
        if coefficients.terms:
            more, less = (energy.further_terms(eta + step)[1] for step in (h, -h))
            self._diagonal += (more - less) / (2 * h)
        self._of_walls: tuple[Indices, sparse.csr_array] | None = None
        if energy.contact_lines:
            self._of_walls = energy.contact_lines.hessian(eta)

    def times(self, x: Array, diagonal: Coefficient = 0.0, out: Array | None = None) -> Array:
        """Return the product with x, with a diagonal added to the matrix. Collective."""
        out = self._stiffness.times(x, self._kappa, diagonal, out=out)
        add_hessian_product(*self._pattern, self._diagonal, self._load_slopes, x, out)
        if self._of_walls:
            entries, matrix = self._of_walls
            out[entries] += matrix @ x[entries]
        return out
