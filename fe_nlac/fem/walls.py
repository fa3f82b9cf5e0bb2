"""A mesh's walls: their names, and the quadrature points of those that have a contact angle."""

from collections.abc import Mapping

import numpy as np
import ufl
from dolfinx import fem, la, mesh
from dolfinx.fem import petsc

from fe_nlac.fem import quadrature
from fe_nlac.fem.compiling import compiled
from fe_nlac.fem.krylov import wrapping
from fe_nlac.fem.space import Space, fill
from fe_nlac.geometry.shapes import SHAPES
from fe_nlac.geometry.splitting import Keys, keys
from fe_nlac.model import wetting
from fe_nlac.runtime.compiled import Array, Flags, Integers


def named_walls(space: Space, groups: Mapping[str, Keys]) -> tuple[Integers, dict[str, Flags]]:
    """This rank's outer facets, and which of them each boundary holds. All ranks get all names."""
    own, dimension = space.mesh, space.mesh.topology.dim
    own.topology.create_connectivity(dimension - 1, dimension)
    facets = mesh.exterior_facet_indices(own.topology) if dimension > 1 else _ends(own.topology)
    corners = len(SHAPES[own.basix_cell().name].facets.split()[0])
    nodes = mesh.entities_to_geometry(own, dimension - 1, facets)
    found = keys(own.geometry.input_global_indices[nodes[:, :corners]])
    named = {name: np.isin(found, held) for name, held in groups.items()}
    bounds = space.bounds()
    slack = 1e-7 * np.ptp(bounds, axis=0) + 4 * np.spacing(abs(bounds).max(axis=0))
    for axis in np.flatnonzero(bounds[1] > bounds[0]):
        for side, level in zip(("min", "max"), bounds[:, axis], strict=True):
            on_it = abs(own.geometry.x[nodes, axis] - level) <= slack[axis]
            named.setdefault("xyz"[axis] + side, on_it.all(axis=1))
    named.setdefault("all", np.ones(facets.size, bool))
    exists = space.ranks.max([held.any() for held in named.values()])
    return facets, {name: named[name] for name, yes in zip(named, exists, strict=True) if yes}


def _ends(topology: mesh.Topology) -> Integers:
    """Of a line. DOLFINx would also count the vertices at which two ranks meet."""
    vertices, cells = topology.index_map(0), topology.index_map(1)
    uses = la.vector(vertices)
    np.add.at(uses.array, topology.connectivity(1, 0).array[: 2 * cells.size_local], 1)
    uses.scatter_reverse(la.InsertMode.add)
    return np.flatnonzero(uses.array[: vertices.size_local] == 1).astype(np.int32)


def wetted(
    space: Space, groups: Mapping[str, Keys], angles: Mapping[str, float], width: float
) -> "Walls | None":
    if not angles:
        return None
    facets, named = named_walls(space, groups)
    cosines = wetting.cosines(angles, named, facets.size)
    if not space.ranks.any(bool(cosines.any())):
        return None
    return Walls(space, facets[cosines != 0], cosines[cosines != 0], width)


class Walls:
    """The facets form a mesh of their own, whose functions hold a value for each point.

    They count as a layer of that width.
    """

    def __init__(self, space: Space, facets: Integers, cosines: Array, width: float) -> None:
        own, dimension = space.mesh, space.mesh.topology.dim - 1
        skin, self.entity_map, *_ = mesh.create_submesh(own, dimension, facets)
        tags = mesh.meshtags(own, dimension, facets, np.ones(facets.size, np.int32))
        self.ds = ufl.Measure("ds", own, subdomain_id=1, subdomain_data=tags)
        if dimension:
            rule = space.rule(skin.basix_cell())
            self.point_functions = quadrature.functions_at(skin, rule)
            self.ds = quadrature.with_rule(self.ds, rule)
            if space.corrected:
                self.ds = quadrature.Weighted(quadrature.nodal_density(skin, space.degree), self.ds)
        else:
            self.point_functions = fem.functionspace(skin, ("DG", 0))

        # An entry is a point's share of the wall, times a basis function's value there.
        product = (
            ufl.TrialFunction(space.functions) * ufl.TestFunction(self.point_functions) * self.ds
        )
        self._matrix = petsc.assemble_matrix(compiled(product, space.ranks, [self.entity_map]))
        self._matrix.assemble()
        self._at_nodes, self._at_points = self._matrix.createVecs()
        self._sizes = space.size, self._at_points.getLocalSize()
        self.areas = self._times(np.ones(space.size))
        self.weights = width * self.areas
        self.layer = quadrature.Weighted(fem.Constant(own, width), self.ds)

        cells = np.arange(facets.size, dtype=np.int32)
        parents = self.entity_map.sub_topology_to_topology(cells, False)
        self.cosines = np.empty_like(self.areas)
        self.cosines[self.point_functions.dofmap.list] = cosines[
            np.searchsorted(facets, parents), None
        ]

    def at_points(self, nodal_values: Array) -> Array:
        return self._times(nodal_values) / self.areas

    def fill_points(self, function: fem.Function, values: Array) -> None:
        fill(function, values)

    def spread(self, weighted: Array) -> Array:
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
