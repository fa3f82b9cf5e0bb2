"""Walls that are lumped to the nodes: those of an image's voxels, and those of cut cells.

There are about as many facets as cells, so the walls have one point for each of their nodes, in
place of several for each facet.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from fe_nlac.case.boundaries import (
    Angles,
    Dirichlet,
    boundary_of_facets,
    dirichlet_values,
    have_an_angle,
)
from fe_nlac.case.coefficients import Physics
from fe_nlac.case.schema import Case
from fe_nlac.fem import quadrature
from fe_nlac.fem.space.lagrange import LagrangeSpace, fill
from fe_nlac.runtime.compiled import Array, Flags, Indices
from fe_nlac.runtime.parallel import Ranks


class Patches(NamedTuple):
    """The pieces of a boundary, each of which is one node's share of one wall."""

    nodes: Indices
    areas: Array
    named: dict[str, Flags]
    """Flags for the patches of each boundary. All ranks have all names."""
    points: Callable[[], Array]
    """A function that gives the points at which their angles are evaluated."""
    stairs: Flags | None = None
    """Flags for the patches of an image's solid."""
    is_on_the_wall: Flags | bool = True
    """Flags for the patches whose nodes lie on their wall, or behind it."""

    depths: Array | None = None
    """In cells, how far their nodes lie behind their walls."""

    def nodes_of(self, held: Flags) -> Indices:
        return np.unique(self.nodes[held & self.is_on_the_wall])


def flags_by_wall(names: Sequence[str], numbers: Indices, ranks: Ranks) -> dict[str, Flags]:
    """Flag the patches of each wall that some rank has, from their walls' numbers. Collective."""
    named = {name: numbers == number for number, name in enumerate(names)} | {"all": numbers >= 0}
    exists = ranks.max([held.any() for held in named.values()])
    return {name: named[name] for name, yes in zip(named, exists, strict=True) if yes}


def conditions(
    space: LagrangeSpace, found: Patches, case: Case, physics: Physics
) -> tuple["NodalBoundary | None", Dirichlet | None]:
    """Return the walls that have a contact angle, and the Dirichlet condition."""
    places = boundary_of_facets(case, found.named, found.nodes.size)
    fixed = dirichlet_values(
        case, physics.wells, space.ranks, space.nodes, lambda place: found.nodes_of(places == place)
    )
    if not space.ranks.any(bool((wet := have_an_angle(case, places)).any())):
        return None, fixed
    angles = Angles(case, places[wet], lambda: found.points()[wet])
    return NodalBoundary(space, found, wet, angles, physics.nominal_width), fixed


class NodalBoundary:
    """The quadrature on the `wet` patches. A node of two walls has the mean of their cos θ."""

    entity_maps = None

    def __init__(
        self, space: LagrangeSpace, found: Patches, wet: Flags, angles: Angles, width: float
    ) -> None:
        self._space, (self.nodes, points) = space, np.unique(found.nodes[wet], return_inverse=True)
        areas = np.bincount(points, found.areas[wet]).astype(float)
        self.weights, self.angles = width * areas, angles
        stairs = None if found.stairs is None else found.stairs[wet]
        angles.merge(points, found.areas[wet] / areas[points], stairs)
        if found.depths is not None:
            angles.depths = np.bincount(points, (found.areas * found.depths)[wet]) / areas

    @property
    def point_functions(self) -> fem.FunctionSpace:
        return self._space.functions

    @functools.cached_property
    def layer(self) -> quadrature.WeightedMeasure:
        """The walls' measure: the nodal rule in the cells, with a density of 0 off the walls."""
        space, density = self._space, fem.Function(self._space.functions)
        fill(density, self.to_nodes(self.weights) / space.masses)
        if space.cut_box:
            return quadrature.WeightedMeasure(density, space.dx)
        dx = quadrature.with_rule(
            ufl.Measure("dx", space.mesh), quadrature.nodal_rule(space.cell, 1)
        )
        return quadrature.WeightedMeasure(density, dx)

    def at_points(self, nodal_values: Array) -> Array:
        return nodal_values.take(self.nodes)

    def fill_points(self, function: fem.Function, values: Array) -> None:
        fill(function, self.to_nodes(values))

    def to_nodes(self, weighted: Array) -> Array:
        out = np.zeros(self._space.size)
        out[self.nodes] = weighted
        return out

    def close(self) -> None:
        """Do nothing, since no PETSc object is held."""
