"""The energy's second derivative at the accepted φ, along the changes that keep the volume."""

import numpy as np

from fe_nlac.model.measures import share_slope
from fe_nlac.runtime.compiled import Array, Coefficient, at, kernel
from fe_nlac.runtime.sums import add_multiple, add_product
from fe_nlac.scheme.stepper import Stepper
from fe_nlac.scheme.system import Site

# Of φ, for a central difference of R′.
_NUDGE = 1e-5


class Curvature:
    """The operator W⁻¹H, where H is the Hessian of F − L V and W holds masses over mobilities.

    It is symmetric in `inner`. A disturbance along an eigenvector decays at the rate of its
    eigenvalue. All is collective.
    """

    def __init__(self, stepper: Stepper) -> None:
        self._space = space = stepper.space
        self._energy, self._phi = stepper.energy, stepper.values()
        self._masses = space.shares() * space.measure / stepper.flow.at_nodes(self._phi)
        self._ease = np.zeros_like(self._phi) + 1 / self._masses
        if space.fixed:
            self._ease[space.fixed.nodes] = 0.0
        self._weighted: dict[Site, Array] = {}
        for site, quadratic in self._energy.quadratic.items():
            if site != "nodes":
                phi = space.regions[site].at_points(self._phi)
                second = self._slope_along(site, phi, 1.0) + 2 * quadratic
                if site == "bulk" and stepper.volume.cubic:
                    second -= stepper.diagnostics.multiplier * (6 - 12 * phi)
                self._weighted[site] = space.regions[site].weights * second
        bulk, model = space.regions["bulk"], stepper.case.model
        slope = _volume_slope(bulk.weights, stepper.in_bulk(), stepper.volume.cubic)
        self._normal = self._ease * bulk.spread(slope)
        self._is_held = model.constraint == "lagrange"
        self._penalty = model.eta if model.constraint == "penalty" else None
        self._normal_square = self.inner(self._normal, self._normal)

    def inner(self, x: Array, y: Array) -> float:
        return float(self._space.ranks.sum(_inner(self._masses, x, y)))

    def allowed(self, x: Array) -> Array:
        """Without what a wall's value or a multiplier forbids. It takes over the array."""
        if self._space.fixed:
            x[self._space.fixed.nodes] = 0.0
        if self._is_held:
            add_multiple(-self.inner(self._normal, x) / self._normal_square, self._normal, x)
        return x

    def times(self, x: Array) -> Array:
        """For an x that is allowed. The result has yet to be made so."""
        space = self._space
        out = space.stiffness_times(x, space.physics.gamma1)
        for site, weighted in self._weighted.items():
            points = space.regions[site]
            if (values := points.at_points(x)) is x:
                add_product(weighted, x, out)
            else:
                out += points.spread(weighted * values)
        if "nodes" in self._energy.quadratic:
            size = float(space.ranks.max(abs(x).max(initial=0.0)))
            out += size * self._slope_along("nodes", self._phi, x / size)
        out *= self._ease
        if self._penalty:
            add_multiple(self._penalty * self.inner(self._normal, x), self._normal, out)
        return out

    def _slope_along(self, site: Site, phi: Array, way: Coefficient) -> Array:
        with np.errstate(all="ignore"):
            more, less = (self._energy.rest(site, phi + k * way)[1] for k in (_NUDGE, -_NUDGE))
        return (more - less) / (2 * _NUDGE)


@kernel
def _volume_slope(weights: Coefficient, phi: Array, cubic: bool) -> Array:
    out = np.empty_like(phi)
    for i in range(phi.size):
        out[i] = at(weights, i) * share_slope(phi[i], cubic)
    return out


@kernel
def _inner(weights: Coefficient, x: Array, y: Array) -> float:
    whole = 0.0
    for i in range(x.size):
        whole += at(weights, i) * x[i] * y[i]
    return whole
