"""A box, of which each rank has one block.

Along a periodic axis the topology closes on itself while the geometry stays a box. The nodes on a
seam are then simply shared, at any degree and on any rank count, with no constraint.
"""

import copy
import functools

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh

from fe_nlac.case.domain import Domain
from fe_nlac.case.schema import box_measure, box_shape, box_spacing
from fe_nlac.fem.mesh.box_nodes import BoxNodes
from fe_nlac.fem.mesh.macro_element import MacroElement
from fe_nlac.fem.mesh.structured import Seam, StructuredMesh
from fe_nlac.runtime.compiled import Array, Flags, Indices, Integers


class Box(StructuredMesh):
    """A structured mesh of a box, with the nodes of the elements of one degree."""

    nodes: BoxNodes

    def __init__(self, comm: MPI.Comm, domain: Domain, degree: int = 1) -> None:
        assert domain.size is not None and domain.cells is not None
        shape, counts, periodic = box_shape(domain), domain.cells, domain.periodic_axes
        self._counts, self._size = counts, np.array(domain.size)
        self._low = low = np.array(domain.origin or 0 * self._size)
        sides, high = self._size / counts, low + self._size
        self.seams = tuple(Seam(a, low[a], high[a], sides[a]) for a in periodic)
        self.bounds = np.pad([low, high], [(0, 0), (0, 3 - len(counts))])
        self.measure, self.spacing = box_measure(domain), box_spacing(domain)

        self.shape, self._periodic, self._sides = shape, periodic, sides
        self.nodes = BoxNodes(comm, MacroElement(shape, degree, sides), counts, periodic)
        self.comm = self.nodes.index_map.comm
        self._kept: Flags | None = None
        """Which of this rank's macro-elements are in the mesh, if not all are."""

    def boundary_layer(self) -> "Box":
        """Return the box with the same nodes, but only the macro-elements along its walls.

        That mesh has few facets, so they are quick to build.
        """
        degree, shell = self.nodes.macro.degree, copy.copy(self)
        vars(shell).pop("mesh", None)
        macros = np.ix_(*(along[:-1:degree] // degree for along in self.nodes.held[::-1]))[::-1]
        ends = [
            np.isin(x, [] if axis in self._periodic else [0, self._counts[axis] - 1])
            for axis, x in enumerate(macros)
        ]
        shell._kept = functools.reduce(np.logical_or, ends)
        return shell

    @functools.cached_property
    def mesh(self) -> Mesh:
        corners = self._corners(())
        node_map, numbers = corners.local
        order, (points, ids) = np.empty(numbers.size, np.int64), self.evenly_spaced(corners)
        order[numbers.ravel()] = np.arange(numbers.size)
        cells = self._cells(corners.macro, numbers)
        geometry = self._geometry(node_map, cells, points[order], ids[order])
        if self._periodic:
            node_map, numbers = self._corners(self._periodic).local
            cells = self._cells(corners.macro, numbers)
        return self._joined(geometry, node_map, cells)

    def cells(self) -> Integers:
        return self._cells(self.nodes.macro, self.nodes.local[1])

    def positions(self) -> Array:
        macro, axes = self.nodes.macro, self.nodes.owned
        macros, steps = zip(*(divmod(x, macro.degree) for x in np.ix_(*axes[::-1])), strict=True)
        within = [places[steps] if macro.degree > 1 else 0.0 for places in macro.places()]
        return self._scaled([x + t for x, t in zip(macros[::-1], within, strict=True)], axes)

    def evenly_spaced(self, nodes: BoxNodes) -> tuple[Array, Indices]:
        """Return equispaced positions over this rank's lattice, and their global numbers."""
        axes = np.ix_(*nodes.held[::-1])
        ids = sum(x * n for x, n in zip(axes[::-1], np.cumprod([1, *nodes.ends + 1]), strict=False))
        macros = [x / nodes.macro.degree for x in axes[::-1]]
        return self._scaled(macros, nodes.held), np.ravel(ids)

    def _scaled(self, macros: list[Array], axes: list[Indices]) -> Array:
        """Return points in space over the lattice of `axes`, from coordinates in macro-elements."""
        points = np.zeros((3, *map(len, axes[::-1])))
        for axis, x in enumerate(macros):
            points[axis] = self._low[axis] + x / self._counts[axis] * self._size[axis]
        return points.reshape(3, -1).T

    def _cells(self, macro: MacroElement, numbers: Integers) -> Integers:
        return macro.cells(numbers) if self._kept is None else macro.some_cells(numbers, self._kept)

    def _corners(self, periodic: tuple[int, ...]) -> BoxNodes:
        if self.nodes.macro.degree == 1 and periodic == self._periodic:
            return self.nodes
        return BoxNodes(self.comm, MacroElement(self.shape, 1, self._sides), self._counts, periodic)
