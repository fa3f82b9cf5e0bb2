"""Energies as users might write them in UFL, for the shared case."""

import ufl


def mixed(phi):
    """In the bulk and on the walls, with a gradient, a position and a rule that is not exact."""
    x = ufl.SpatialCoordinate(phi.function_space.mesh)
    bulk = 0.3 * x[1] * ufl.cos(phi) - 0.004 * phi.dx(0) ** 2
    return bulk * ufl.dx + 0.05 * ufl.sin(2 * phi) * ufl.ds(degree=1)


def on_walls(phi):
    return 0.05 * phi**2 * ufl.ds


def on_facets(phi):
    return 0.01 * ufl.avg(phi) ** 2 * ufl.dS


ENERGIES = {"mixed": mixed, "on_facets": on_facets}
