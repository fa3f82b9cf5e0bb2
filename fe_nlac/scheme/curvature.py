"""The energy's second derivative at the accepted φ, along the changes that keep the volume."""

import math
from typing import Protocol

import numpy as np

from fe_nlac.runtime.compiled import Array, Coefficient
from fe_nlac.runtime.sums import add_product, weighted_dot
from fe_nlac.scheme.constraints import Constraint
from fe_nlac.scheme.discretisation import Discretisation
from fe_nlac.scheme.energy import Energy
from fe_nlac.scheme.system import Bowl, Site
from fe_nlac.scheme.volume import Volume

# Of φ, for a central difference of R′.
_NUDGE = 1e-5


class State(Protocol):
    """What it asks of a `OneField`."""

    space: Discretisation
    volume: Volume
    constraint: Constraint

    @property
    def energy(self) -> Energy: ...

    def values(self) -> Array: ...

    def in_bulk(self) -> Array: ...

    def multipliers(self) -> Coefficient: ...


class Curvature:
    """The `Hessian` of one φ."""

    def __init__(self, state: State, mobility: Coefficient = 1.0) -> None:
        self._space = space = state.space
        self._energy, self._phi = state.energy, state.values()
        self.masses = space.shares() * space.measure / mobility
        self._ease = np.zeros_like(self._phi) + 1 / self.masses
        self._weighted: dict[Site, Array] = {}
        for site, quadratic in self._energy.quadratic.items():
            if site != "nodes":
                phi = (
                    state.in_bulk() if site == "bulk" else space.regions[site].at_points(self._phi)
                )
                second = self._slope_along(site, phi, 1.0) + 2 * quadratic
                if site == "bulk" and state.volume.cubic:
                    second -= state.multipliers() * (6 - 12 * phi)
                self._weighted[site] = space.regions[site].weights * second
        if len(self._weighted) > 1 and (space.case.space.backend, space.case.space.quadrature) == (
            "fem",
            "nodal",
        ):
            self._weighted = {"bulk": self._lumped()}
        if space.fixed:
            self._ease[space.fixed.nodes] = 0.0
        self._column = state.volume.column(state.in_bulk())
        self._firmness = state.constraint.firmness() or 0.0
        self._among, self._normal = state.constraint.territories, self._ease * self._column
        self._normal_squares = self._among.sums(self._normal, self._column)

    def inner(self, x: Array, y: Array) -> float:
        return float(self._space.ranks.sum(weighted_dot(self.masses, x, y)))

    def allowed(self, x: Array) -> Array:
        if self._space.fixed:
            x[self._space.fixed.nodes] = 0.0
        if self._firmness == math.inf:
            self._among.add(-self._gains(x) / self._normal_squares, self._normal, x)
        return x

    def times(self, x: Array) -> Array:
        out = self.hessian_times(x)
        out *= self._ease
        return out

    def hessian_times(self, x: Array) -> Array:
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
        if 0 < self._firmness < math.inf:
            self._among.add(self._firmness * self._gains(x), self._column, out)
        return out

    def bowl(self, shift: float) -> Bowl:
        """H plus that multiple of W."""
        fixed, added = self._space.fixed, shift * self.masses

        def times(x: Array) -> Array:
            out = self.hessian_times(x)
            add_product(added, x, out)
            if fixed:
                out[fixed.nodes] = 0.0
            return out

        return Bowl(times, self._lumped() + added, shift, self._column, self._firmness, self._among)

    def _lumped(self) -> Array:
        """The row sums of the densities' share of H. Under nodal quadrature it has no more."""
        regions, sums = self._space.regions, np.zeros_like(self._phi)
        for site, weighted in self._weighted.items():
            sums += regions[site].spread(weighted)
        return sums

    def pressure(self, product: Array) -> float:
        if not (self._firmness and self._normal_squares.all()):
            return 0.0
        return float(abs(self._among.sums(self._normal, product) / self._normal_squares).max())

    def _gains(self, x: Array) -> Array:
        """In each volume, to first order."""
        return self._among.sums(self._column, x)

    def _slope_along(self, site: Site, phi: Array, way: Coefficient) -> Array:
        """Next to the end of a potential's domain, from the side on which it is defined."""
        with np.errstate(all="ignore"):
            more, less = (self._energy.rest(site, phi + k * way)[1] for k in (_NUDGE, -_NUDGE))
            slope = (more - less) / (2 * _NUDGE)
            if self._space.ranks.any(not math.isfinite(slope.sum())):
                here = self._energy.rest(site, phi)[1]
                sided = np.where(np.isfinite(more), more - here, here - less) / _NUDGE
                slope = np.where(
                    np.isfinite(slope), slope, np.nan_to_num(sided, posinf=0, neginf=0)
                )
        return slope
