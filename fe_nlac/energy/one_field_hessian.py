"""The Hessian of one field's energy."""

import functools
import math
from collections.abc import Callable, Mapping

import numpy as np

from fe_nlac.discrete.discretisation import Discretisation
from fe_nlac.discrete.linear_system import Site
from fe_nlac.energy.terms import DIFFERENCE_STEP
from fe_nlac.runtime.compiled import Array, Coefficient
from fe_nlac.runtime.vector_ops import add_product


class FieldHessian:
    """The Hessian γ₁K + Bᵀ diag(w (2β + R″ − p h″)) B, at one φ. Every method is collective.

    `nonlinear(site, φ)` gives R and R′, and R″ is a central difference of R′.
    """

    def __init__(
        self,
        space: Discretisation,
        beta: Mapping[Site, Coefficient],
        nonlinear: Callable[[Site, Array], tuple[Array, Array]],
        phi: Array,
        at_quadrature: Array,
        pressures: Coefficient,
    ) -> None:
        self._space, self._nonlinear, self._phi = space, nonlinear, phi
        self._has_user_form = "nodes" in beta
        self._weighted: dict[Site, Array] = {}
        for site in (site for site in beta if site != "nodes"):
            points = space.regions[site]
            values = at_quadrature if site == "bulk" else points.at_points(phi)
            second = self._difference(site, values, 1.0) + 2 * beta[site]
            if site == "bulk" and space.case.model.volume_measure == "phase":
                second -= pressures * (6 - 12 * values)
            self._weighted[site] = points.weights * second
        rule = space.case.space
        if len(self._weighted) > 1 and (rule.backend, rule.quadrature) == ("fem", "nodal"):
            self._weighted = {"bulk": self.row_sums()}  # The walls' part is diagonal too.

    def times(self, x: Array) -> Array:
        space = self._space
        out = space.stiffness_times(x, space.physics.gamma1)
        for site, weighted in self._weighted.items():
            points = space.regions[site]
            if (values := points.at_points(x)) is x:
                add_product(weighted, x, out)
            else:
                out += points.to_nodes(weighted * values)
        if self._has_user_form:
            size = float(space.ranks.max(abs(x).max(initial=0.0)))
            out += size * self._difference("nodes", self._phi, x / size)
        return out

    def row_sums(self) -> Array:
        """Return the row sums of H − γ₁K, which is diagonal under nodal quadrature."""
        sums = np.zeros_like(self._phi)
        for site, weighted in self._weighted.items():
            sums += self._space.regions[site].to_nodes(weighted)
        return sums

    def _difference(self, site: Site, phi: Array, direction: Coefficient) -> Array:
        """Differentiate R′ along a direction; one-sidedly at the end of a potential's domain."""
        nonlinear, h = functools.partial(self._nonlinear, site), DIFFERENCE_STEP
        with np.errstate(all="ignore"):
            more, less = (nonlinear(phi + step * direction)[1] for step in (h, -h))
            central = (more - less) / (2 * h)
            if not self._space.ranks.any(not math.isfinite(central.sum())):
                return central
            here = nonlinear(phi)[1]
            sided = np.where(np.isfinite(more), more - here, here - less) / h
            return np.where(np.isfinite(central), central, np.nan_to_num(sided, posinf=0, neginf=0))
