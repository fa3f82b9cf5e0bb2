"""A mesh of equal macro-elements, of which each rank builds its share with no graph partitioner."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import common, cpp, fem, graph
from dolfinx.mesh import CellType, Geometry, Mesh, create_geometry

from fe_nlac.fem.mesh.macro_element import MacroElement
from fe_nlac.fem.quadrature import QuadratureRule
from fe_nlac.runtime.compiled import Array, Indices, Integers


class Seam(NamedTuple):
    """A periodic axis, with the positions of the two faces that are identified."""

    axis: int
    low: float
    high: float
    cell_side: float


Seams = tuple[Seam, ...]


class Numbering(Protocol):
    """The numbering of a structured mesh's nodes, and their integrals."""

    macro: MacroElement

    @property
    def index_map(self) -> common.IndexMap:
        """The owned nodes and the ghosts. Building it is collective."""

    def masses(self, rule: QuadratureRule) -> Array:
        """Return ∫v, for the basis function v of each owned node."""

    def stiffness(self, rule: QuadratureRule) -> tuple[Indices, Integers, Array, Array] | None:
        """Return the owned rows of K as `Stencils` takes them, or None if they need assembly."""


class StructuredMesh(ABC):
    """A structured mesh, from which DOLFINx's mesh and function space are built on demand."""

    comm: MPI.Comm
    """A duplicate of the communicator, as a DOLFINx mesh has."""
    nodes: Numbering
    shape: str
    bounds: Array
    measure: float
    spacing: float
    seams: Seams = ()

    def basix_cell(self) -> basix.CellType:
        return basix.CellType[self.shape]

    @property
    @abstractmethod
    def mesh(self) -> Mesh:
        """The DOLFINx mesh. Building it is collective."""

    @abstractmethod
    def positions(self) -> Array:
        """Return the positions of the owned nodes. One on a periodic seam lies on the low face."""

    @abstractmethod
    def cells(self) -> Integers:
        """Return each cell's nodes, by their local numbers."""

    def functions(self) -> fem.FunctionSpace:
        """Build the function space on our numbering, which needs no edges or faces. Collective."""
        macro, topology = self.nodes.macro, self.mesh.topology
        element = fem.finiteelement(topology.cell_type, macro.element, np.float64)._cpp_object
        if macro.degree == 1:
            links = topology.connectivity(topology.dim, 0)
        else:
            links = graph.adjacencylist(self.cells())
        layout, links = cpp.fem.create_element_dof_layout(element, []), _inner(links)
        dofmap = cpp.fem.DofMap(layout, self.nodes.index_map, 1, links, 1)
        functions = cpp.fem.FunctionSpace_float64(self.mesh._cpp_object, element, dofmap)
        return fem.FunctionSpace(self.mesh, macro.element, functions)

    def _geometry(
        self, corners: common.IndexMap, cells: Integers, points: Array, ids: Indices
    ) -> Geometry:
        mapping = fem.coordinate_element(self._mapping().basix_element)
        points = np.ascontiguousarray(points[:, : len(self.nodes.macro.shape)])
        return create_geometry(corners, cells, mapping, points, ids)

    def _joined(self, geometry: Geometry, corners: common.IndexMap, cells: Integers) -> Mesh:
        """Return the mesh that has a geometry and the topology of those cells."""
        cell_map = common.IndexMap(self.comm, len(cells))
        links, inputs = _inner(graph.adjacencylist(cells)), np.arange(*cell_map.local_range)
        topology = cpp.mesh.Topology(CellType[self.shape], corners, cell_map, links, inputs)
        made = cpp.mesh.Mesh_float64(self.comm, topology, geometry._cpp_object)
        return Mesh(made, ufl.Mesh(self._mapping()))

    def _mapping(self) -> basix.ufl._ElementBase:
        return basix.ufl.element("Lagrange", self.shape, 1, shape=(len(self.nodes.macro.shape),))


def contiguous_index_map(comm: MPI.Comm, firsts: Indices, ghosts: Indices) -> common.IndexMap:
    """Return the index map in which rank r owns the nodes from firsts[r] to firsts[r + 1]."""
    size = int(firsts[comm.rank + 1] - firsts[comm.rank])
    owners = np.searchsorted(firsts, ghosts, "right").astype(np.int32) - 1
    return common.IndexMap(comm, size, ghosts, owners, 0)


def _inner(links: object) -> object:
    return getattr(links, "_cpp_object", links)
