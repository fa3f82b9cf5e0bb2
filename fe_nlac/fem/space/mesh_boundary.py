"""The boundary of a mesh: its named parts, their contact angles and their Dirichlet nodes."""

from collections.abc import Mapping

import numpy as np
import ufl
from dolfinx import fem, la, mesh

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
from fe_nlac.fem.form_compiler import compiled
from fe_nlac.fem.mesh.structured import Seams
from fe_nlac.fem.petsc_vectors import wrapping
from fe_nlac.fem.space.lagrange import LagrangeSpace, fill
from fe_nlac.geometry.box_sides import named_sides
from fe_nlac.geometry.cell_shapes import SHAPES
from fe_nlac.geometry.refinement import Keys, keys
from fe_nlac.runtime.compiled import Array, Flags, Indices, Integers


def named_walls(
    space: LagrangeSpace, groups: Mapping[str, Keys]
) -> tuple[Integers, dict[str, Flags]]:
    """Return this rank's exterior facets, and flags for each boundary. All ranks get all names."""
    own, dimension = space.mesh, space.mesh.topology.dim
    own.topology.create_connectivity(dimension - 1, dimension)
    facets = mesh.exterior_facet_indices(own.topology) if dimension > 1 else _ends(own.topology)
    corners = len(SHAPES[own.basix_cell().name].facets.split()[0])
    nodes = mesh.entities_to_geometry(own, dimension - 1, facets)
    found = keys(own.geometry.input_global_indices[nodes[:, :corners]])
    bounds = space.bounds()
    named, is_wall = named_sides(own.geometry.x[nodes], bounds, space.axisymmetric)
    if space.structured:  # A box's shell has an inner face too.
        is_wall &= np.any([held for name, held in named.items() if name != "all"], axis=0)
    named = {name: np.isin(found, held) for name, held in groups.items()} | {
        name: held for name, held in named.items() if name not in groups
    }
    named = {name: held[is_wall] for name, held in named.items()}
    exists = space.ranks.max([held.any() for held in named.values()])
    return facets[is_wall], {n: named[n] for n, yes in zip(named, exists, strict=True) if yes}


def _ends(topology: mesh.Topology) -> Integers:
    """Return the ends of a line. DOLFINx would also count the vertices at which two ranks meet."""
    vertices, cells = topology.index_map(0), topology.index_map(1)
    uses = la.vector(vertices)
    np.add.at(uses.array, topology.connectivity(1, 0).array[: 2 * cells.size_local], 1)
    uses.scatter_reverse(la.InsertMode.add)
    return np.flatnonzero(uses.array[: vertices.size_local] == 1).astype(np.int32)


def conditions(
    space: LagrangeSpace, groups: Mapping[str, Keys], case: Case, physics: Physics
) -> tuple["MeshBoundary | None", Dirichlet | None]:
    """Return the walls that have a contact angle, and the Dirichlet condition."""
    facets, named = named_walls(space, groups)
    places = boundary_of_facets(case, named, facets.size)
    fixed = dirichlet_values(
        case,
        physics.wells,
        space.ranks,
        space.nodes,
        lambda n: nodes_on(space, facets[places == n]),
    )
    if not space.ranks.any(bool((wet := have_an_angle(case, places)).any())):
        return None, fixed
    return MeshBoundary(space, facets[wet], case, places[wet], physics.nominal_width), fixed


def nodes_on(space: LagrangeSpace, facets: Integers) -> Indices:
    """Return the owned nodes on some facets. Collective."""
    dimension = space.mesh.topology.dim
    space.mesh.topology.create_connectivity(dimension, dimension - 1)
    nodes = fem.locate_dofs_topological(space.functions, dimension - 1, facets)
    return nodes[nodes < space.size].astype(np.int64)


class MeshBoundary:
    """The quadrature on the facets that have a contact angle, which form a mesh of their own.

    They count as a layer of that width. `places` says which of the case's boundaries holds each.
    """

    def __init__(
        self, space: LagrangeSpace, facets: Integers, case: Case, places: Integers, width: float
    ) -> None:
        from dolfinx.fem import petsc  # Slow to import, and a plain box does without.

        own, dimension = space.mesh, space.mesh.topology.dim - 1
        skin, entity_map, *_ = mesh.create_submesh(own, dimension, facets)
        self.entity_maps = [entity_map]
        tags = mesh.meshtags(own, dimension, facets, np.ones(facets.size, np.int32))
        self.ds = ufl.Measure("ds", own, subdomain_id=1, subdomain_data=tags)
        if dimension:
            rule = space.rule(skin.basix_cell())
            self.point_functions = quadrature.functions_at(skin, rule)
            self.ds = space.weighted(quadrature.with_rule(self.ds, rule), skin)
        else:
            self.point_functions = fem.functionspace(skin, ("DG", 0))

        # An entry is a point's share of the wall, times a basis function's value there.
        product = (
            ufl.TrialFunction(space.functions) * ufl.TestFunction(self.point_functions) * self.ds
        )
        self._matrix = petsc.assemble_matrix(compiled(product, space.ranks, self.entity_maps))
        self._matrix.assemble()
        self._at_nodes, self._at_points = self._matrix.createVecs()
        self._sizes = space.size, self._at_points.getLocalSize()
        self.areas = self._times(np.ones(space.size))
        self.weights = width * self.areas
        self.layer = quadrature.WeightedMeasure(fem.Constant(own, width), self.ds)

        cells = np.arange(facets.size, dtype=np.int32)
        parents = entity_map.sub_topology_to_topology(cells, False)
        by_point = np.empty(self.areas.size, np.int64)
        by_point[self.point_functions.dofmap.list] = places[np.searchsorted(facets, parents), None]
        # An angle that jumps at a node is then right on either side of it.
        self.angles = Angles(case, by_point, lambda: self.points(space.nodes(), space.seams, 1e-6))

    def points(self, nodes: Array, seams: Seams, nudge: float) -> Array:
        """Return the points' positions, moved by the share `nudge` towards the facets' middles."""
        points = np.column_stack([self.at_points(x.copy()) for x in nodes.T])
        by_facet = self.point_functions.dofmap.list
        for axis, low, high, side in seams:
            # A seam's nodes lie on the low face, which stretches the facets at the high one.
            x = nodes[:, axis]
            other = self.at_points(np.where(x < low + 1e-3 * side, high, x))
            stretched = np.ptp(points[by_facet, axis], axis=1) > np.ptp(other[by_facet], axis=1)
            points[by_facet[stretched], axis] = other[by_facet[stretched]]
        middles = points[by_facet].mean(axis=1, keepdims=True)
        points[by_facet] += nudge * (middles - points[by_facet])
        return points

    def at_points(self, nodal_values: Array) -> Array:
        return self._times(nodal_values) / self.areas

    def fill_points(self, function: fem.Function, values: Array) -> None:
        fill(function, values)

    def to_nodes(self, weighted: Array) -> Array:
        values, out = weighted / self.areas, np.empty(self._sizes[0])
        with wrapping((self._at_points, values), (self._at_nodes, out)):
            self._matrix.multTranspose(self._at_points, self._at_nodes)
        return out

    def close(self) -> None:
        for owned in self._matrix, self._at_nodes, self._at_points:
            owned.destroy()

    def _times(self, nodal_values: Array) -> Array:
        out = np.empty(self._sizes[1])
        with wrapping((self._at_nodes, nodal_values), (self._at_points, out)):
            self._matrix.mult(self._at_nodes, self._at_points)
        return out
