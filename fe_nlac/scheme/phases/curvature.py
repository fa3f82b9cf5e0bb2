"""The second derivative of the phases' energy, along the changes that keep their volumes."""

import numpy as np

from fe_nlac.runtime.compiled import Array, Coefficient, Integers, kernel
from fe_nlac.runtime.sums import add_multiple, dot, weighted_dot
from fe_nlac.scheme.phases.conjugate import ProjectedSystem
from fe_nlac.scheme.phases.energy import PhaseEnergy, coupled
from fe_nlac.scheme.phases.volumes import Normals, Volumes

_MOST_ITERATIONS = 2000
# A preconditioner that did more would take the work of the method that calls it, and do it worse.
_MOST_IN_EASING = 40


class PhaseCurvature:
    """A `Hessian`, of F − Σ pᵢVᵢ, and `Bowled` once it has a shift. All is collective."""

    def __init__(
        self,
        energy: PhaseEnergy,
        eta: Array,
        volumes: Volumes,
        pressures: Array,
        mobility: Coefficient,
    ) -> None:
        self._mixture, self._core, self._eta, self._volumes = (
            energy.mixture,
            energy.core,
            eta,
            volumes,
        )
        core = energy.core
        self._nodal = core.masses / (2 * core.of_nodes(mobility))
        self.masses = core.each(self._nodal)
        self._normals = Normals(core, eta, volumes, self._nodal)
        loads = energy.loads - pressures[core.phases] * core.each(core.masses)
        self._depths = self._mixture.m * core.masses
        self._rows = core.starts, core.phases, self._mixture.couplings, self._depths, eta
        self._diagonal, self._slopes = _coefficients(*self._rows, loads)
        self._walls = energy.contact_lines and energy.contact_lines.hessian(eta)

    def inner(self, x: Array, y: Array) -> float:
        return float(self._core.ranks.sum(weighted_dot(self.masses, x, y)))

    def allowed(self, x: Array) -> Array:
        return self._normals.allow(x)

    def times(self, x: Array) -> Array:
        return self.hessian_times(x) / self.masses

    def hessian_times(self, x: Array) -> Array:
        out = self._core.stiffness.times(x, self._mixture.kappa)
        self._add_densities(x, out)
        return out

    def _add_densities(self, x: Array, out: Array) -> None:
        """Add their part of H x."""
        _add_local(*self._rows, self._diagonal, self._slopes, x, out)
        if self._walls:
            entries, matrix = self._walls
            out[entries] += matrix @ x[entries]

    def pressure(self, product: Array) -> float:
        return float(abs(self._normals.balance(product.copy())).max())

    def shift_by(self, shift: float, barred: list[Array]) -> None:
        """Make the bowl H plus that multiple of W, and as steep as a well along each `barred`."""
        core, kappa, added = self._core, self._mixture.kappa, shift * self._nodal
        damping, steepness = core.each_or_one(added), 4 * self._mixture.m

        def product(padded: Array, out: Array) -> None:
            core.stiffness.product(padded, kappa, damping, out)
            self._add_densities(padded, out)
            overlaps = core.ranks.sum([dot(padded, way) for way in barred])
            for way, along in zip(barred, overlaps, strict=True):
                add_multiple(steepness * along, way, out)

        diagonal = kappa * core.web.diagonal[core.nodes] + 2 * self._depths + added
        normals = Normals(core, self._eta, self._volumes, diagonal)
        self._solver = ProjectedSystem(core, product, diagonal, normals)

    def eased(self, residual: Array) -> Array:
        return self._solver.solve(residual, 0.1, _MOST_IN_EASING).x

    def solve(self, force: Array, rtol: float, radius: float) -> tuple[Array, int]:
        found = self._solver.solve(force, rtol, _MOST_ITERATIONS, radius=radius)
        return found.x, found.iterations


@kernel
def _coefficients(
    starts: Integers, phases: Integers, couplings: Array, depths: Array, eta: Array, loads: Array
) -> tuple[Array, Array]:
    """The diagonal of the densities' part of H, and the loads' derivative over Σηⱼ²/2."""
    diagonal, slopes = np.empty_like(eta), np.empty_like(eta)
    for node in range(depths.size):
        first, last, total, mean = starts[node], starts[node + 1], 0.0, 0.0
        for e in range(first, last):
            total, mean = total + eta[e] ** 2, mean + loads[e] * eta[e] ** 2
        for e in range(first, last):
            others = coupled(couplings, phases, first, last, e, eta, eta)
            excess = 2 * (loads[e] - mean / total) / total
            diagonal[e] = depths[node] * (3 * eta[e] ** 2 - 1 + 2 * others) + excess
            slopes[e] = 2 * eta[e] * excess / total
    return diagonal, slopes


@kernel
def _add_local(
    starts: Integers,
    phases: Integers,
    couplings: Array,
    depths: Array,
    eta: Array,
    diagonal: Array,
    slopes: Array,
    x: Array,
    out: Array,
) -> None:
    """Add the densities' part of H x."""
    gamma = couplings[0, 0]
    for node in range(depths.size):
        first, last, along, rise = starts[node], starts[node + 1], 0.0, 0.0
        for e in range(first, last):
            along, rise = along + eta[e] * x[e], rise + slopes[e] * x[e]
        for e in range(first, last):
            others = gamma * (along - eta[e] * x[e])
            if couplings.size > 1:
                others = coupled(couplings, phases, first, last, e, eta, x)
            value = diagonal[e] * x[e] + eta[e] * (4 * depths[node] * others - rise)
            out[e] += value - slopes[e] * along
