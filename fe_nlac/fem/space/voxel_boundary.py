"""The walls of an image's open voxels.

A staircase has more area than the wall that it stands for, which would exaggerate cos θ. So each
facet counts by |n·e|, where e is its own normal and n the smooth wall's. There are about as many
facets as cells, so the walls have one point for each of their nodes, in place of four for each
facet.
"""

import functools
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
from fe_nlac.fem.mesh.voxels import Voxels
from fe_nlac.fem.space.lagrange import LagrangeSpace, fill
from fe_nlac.geometry.scans import SOLID, WallNormals
from fe_nlac.runtime.compiled import Array, Flags, Indices
from fe_nlac.runtime.parallel import Ranks

_NAMES = [SOLID, *(axis + side for axis in "xyz" for side in ("min", "max"))]


class Patches(NamedTuple):
    """The pieces of a voxel boundary, each of which is one node's share of one wall."""

    nodes: Indices
    areas: Array
    named: dict[str, Flags]
    """Flags for the patches of each boundary. All ranks have all names."""


def patches(voxels: Voxels, ranks: Ranks) -> Patches:
    nodes, factor = voxels.nodes, voxels.factor
    outer = np.flatnonzero(np.bitwise_count(nodes.parts) < len(nodes.steps))
    parts, corners = nodes.parts[outer], nodes.corners(nodes.keys()[outer])
    planes = range((nodes.planes.start - 1) // factor, nodes.planes.stop // factor + 1)
    normals, shares = WallNormals(voxels.scan, planes), np.zeros((len(_NAMES), outer.size))
    for bit, axis, beyond in nodes.sides():
        has = np.flatnonzero(parts >> bit & ~parts >> beyond & 1)
        at = corners[axis, has]
        shares[1 + 2 * axis, has[at == 0]] += 1
        shares[2 + 2 * axis, has[at == nodes.ends[axis]]] += 1
        has = has[(at > 0) & (at < nodes.ends[axis])]
        lowest = corners[:, has] - 1
        sides = ((lowest + nodes.steps[voxel, :, None]) // factor for voxel in (bit, beyond))
        shares[0, has] += abs(normals.between(*sides)[axis]).clip(1e-9)
    walls, places = np.nonzero(shares)
    named = {name: walls == number for number, name in enumerate(_NAMES)} | {"all": walls >= 0}
    exists = ranks.max([held.any() for held in named.values()])
    areas = shares[walls, places] * (voxels.spacing / 2) ** (len(corners) - 1)
    named = {name: named[name] for name, yes in zip(named, exists, strict=True) if yes}
    return Patches(outer[places], areas, named)


def conditions(
    space: LagrangeSpace, voxels: Voxels, case: Case, physics: Physics
) -> tuple["VoxelBoundary | None", Dirichlet | None]:
    """Return the walls that have a contact angle, and the Dirichlet condition."""
    found = patches(voxels, space.ranks)
    places = boundary_of_facets(case, found.named, found.nodes.size)
    fixed = dirichlet_values(
        case, physics.wells, space.ranks, space.nodes, lambda place: found.nodes[places == place]
    )
    if not space.ranks.any(bool((wet := have_an_angle(case, places)).any())):
        return None, fixed
    named = {name: held[wet] for name, held in found.named.items()}
    wetted = Patches(found.nodes[wet], found.areas[wet], named)
    return VoxelBoundary(space, wetted, case, places[wet], physics.nominal_width), fixed


class VoxelBoundary:
    """The quadrature on walls of voxels. A node of two walls has the mean of their cos θ."""

    entity_maps = None

    def __init__(
        self, space: LagrangeSpace, wetted: Patches, case: Case, places: Indices, width: float
    ) -> None:
        self._space, (self.nodes, points) = space, np.unique(wetted.nodes, return_inverse=True)
        areas = np.bincount(points, wetted.areas).astype(float)
        self.weights = width * areas
        self.angles = Angles(case, places, lambda: space.nodes()[wetted.nodes])
        self.angles.merge(points, wetted.areas / areas[points], wetted.named.get(SOLID))

    @property
    def point_functions(self) -> fem.FunctionSpace:
        return self._space.functions

    @functools.cached_property
    def layer(self) -> quadrature.WeightedMeasure:
        """The walls' measure: the nodal rule in the cells, with a density of 0 off the walls."""
        space, density = self._space, fem.Function(self._space.functions)
        fill(density, self.to_nodes(self.weights) / space.masses)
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
