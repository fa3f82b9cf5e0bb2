"""A system's right side b and its columns c, at the nodes."""

from collections.abc import Mapping

import numpy as np

from fe_nlac.discrete.linear_system import Density, LinearSystem, Site, add_force
from fe_nlac.fem.space.lagrange import LagrangeSpace, WeightedRegion, integrals
from fe_nlac.runtime.compiled import Array, Coefficient, cut, kernel
from fe_nlac.runtime.vector_ops import BLOCK, add_multiple, combine, dot


class RightHandSide:
    """Assembles b and the columns c, with zeros at the Dirichlet nodes."""

    def __init__(
        self, space: LagrangeSpace, regions: Mapping[Site, WeightedRegion], gamma1: float
    ) -> None:
        self._space, self._regions, self._gamma1 = space, regions, gamma1

    def column(self, density: Density, disposable: bool = False) -> Array:
        """Return a density's column: an array to keep, or the masses themselves for 1."""
        if (
            list(density) == ["bulk"]
            and isinstance(density["bulk"], float)
            and density["bulk"] == 1
        ):
            masses = self._space.masses
            return masses if self._space.dirichlet is None else self._freed(masses.copy())
        return self._freed(integrals(self._regions, density, disposable))

    def of(self, system: LinearSystem, z: Coefficient) -> tuple[Array, list[Array], list[float]]:
        """Return b, each c, and the products with z of b and of each c. Collective."""
        assert system.k_phi is not None
        space, bulk, updates = self._space, system.regions["bulk"], system.rank_one_terms.values()
        columns = [self.column(update.column, update.disposable) for update in updates]
        factors, arrays = (-self._gamma1, *(-u.offset for u in updates)), (system.k_phi, *columns)
        rhs = np.empty_like(system.k_phi)
        if space.gauss is None and space.dirichlet is None and len(system.regions) == 1:
            force = space.weights, bulk.load, bulk.quadratic, bulk.phi
            return rhs, columns, space.ranks.sum(_at_once(factors, arrays, force, z, rhs)).tolist()
        combine(factors, arrays, rhs)
        for site, here in system.regions.items():
            points = self._regions[site]
            if here.phi is system.phi:  # The points are the nodes.
                here.force(points.weights, onto=rhs)
            else:
                rhs += points.to_nodes(here.force(points.weights))
        sums = [dot(z, side) for side in (self._freed(rhs), *columns)]
        return rhs, columns, space.ranks.sum(sums).tolist()

    def _freed(self, rows: Array) -> Array:
        if self._space.dirichlet is not None:
            rows[self._space.dirichlet] = 0.0
        return rows


@kernel
def _at_once(
    factors: tuple[float, ...],
    arrays: tuple[Array, ...],
    force: tuple[Array, Coefficient, Coefficient, Array],
    z: Coefficient,
    out: Array,
) -> Array:
    """Assemble b for the bulk alone, block by block, so that each array is fetched once."""
    (weights, load, quadratic, phi), sums = force, np.zeros(len(arrays))
    for start in range(0, out.size, BLOCK):
        where = slice(start, start + BLOCK)
        rhs = out[where]
        rhs[:] = 0.0
        add_force(weights[where], cut(load, where), cut(quadratic, where), phi[where], rhs)
        for k in range(len(arrays)):
            add_multiple(factors[k], arrays[k][where], rhs)
        for k in range(len(arrays)):
            sums[k] += dot(cut(z, where), arrays[k][where] if k else rhs)
    return sums
