"""The open voxels of an image as a domain, with a linear element in each."""

import functools

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from fe_nlac.case.domain import CELL_SHAPES
from fe_nlac.fem.mesh.macro_element import MacroElement
from fe_nlac.fem.mesh.structured import StructuredMesh
from fe_nlac.fem.mesh.voxel_nodes import VoxelNodes
from fe_nlac.geometry.scans import Scan
from fe_nlac.geometry.slabs import VoxelValues, taken
from fe_nlac.runtime.compiled import Array, Indices


class Voxels(StructuredMesh):
    """A structured mesh whose cells are the open voxels, halved `refine` times."""

    nodes: VoxelNodes

    def __init__(self, comm: MPI.Comm, scan: Scan, refine: int) -> None:
        self.scan, self.factor, axes = scan, 2**refine, scan.counts.size
        self.shape, self.bounds = CELL_SHAPES[axes][-1], scan.bounds()
        self.sides: Array = scan.sides / self.factor
        self.nodes = VoxelNodes(comm, MacroElement(self.shape, 1, self.sides), scan, self.factor)
        self.measure = self.nodes.count * float(self.sides.prod())
        self.spacing = float(self.sides.max())
        self.comm = self.nodes.index_map.comm

    @functools.cached_property
    def mesh(self) -> Mesh:
        keys, corners, cells = self.nodes.keys(with_ghosts=True), self.nodes.index_map, self.cells()
        return self._joined(self._geometry(corners, cells, self.points(keys), keys), corners, cells)

    def cells(self) -> NDArray[np.int32]:
        return self.nodes.cells()

    def positions(self) -> Array:
        return self.points(self.nodes.keys())

    def points(self, keys: Indices) -> Array:
        """Return the positions of the nodes with those keys."""
        points, corners = np.zeros((3, keys.size)), self.nodes.corners(keys)
        points[: len(corners)] = self.scan.low[:, None] + self.sides[:, None] * corners
        return points.T

    def offsets(self) -> Array:
        """Return the vector from each owned node to the mean of the centres of its cells."""
        steps = self.nodes.steps
        members = np.arange(256)[:, None] >> np.arange(len(steps)) & 1
        means = members @ (steps - 0.5) / members.sum(axis=1, keepdims=True).clip(1)
        return np.pad(self.sides * means, [(0, 0), (0, 3 - steps.shape[1])])[self.nodes.parts]

    def at_nodes(self, values: VoxelValues) -> Array:
        """Average a value for each voxel of the crop over each owned node's own cells."""
        nodes = self.nodes
        corners, sums = nodes.corners(nodes.keys()), np.zeros(nodes.parts.size)
        for bit, steps in enumerate(nodes.steps):
            has = np.flatnonzero(nodes.parts >> bit & 1)
            sums[has] += taken(values, (corners[:, has] + steps[:, None] - 1) // self.factor)
        return sums / np.bitwise_count(nodes.parts)
