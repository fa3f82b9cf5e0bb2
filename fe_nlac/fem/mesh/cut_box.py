"""A box whose cells carry weights: a solid cuts them, or its last ones are shorter."""

import functools

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import common, fem
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from fe_nlac.case.domain import CELL_SHAPES
from fe_nlac.case.interface import sharpness
from fe_nlac.case.schema import Case, is_axisymmetric
from fe_nlac.fem import quadrature
from fe_nlac.fem.mesh.cut_nodes import CutNodes
from fe_nlac.fem.mesh.cut_weights import simpson_rule
from fe_nlac.fem.mesh.macro_element import MacroElement
from fe_nlac.fem.mesh.structured import Seam, StructuredMesh
from fe_nlac.geometry.cut_cells import MOST_COPIES, CutGrid
from fe_nlac.geometry.marching_simplices import lattice
from fe_nlac.geometry.scan_grid import ScanGrid
from fe_nlac.geometry.scans import Scan
from fe_nlac.geometry.slabs import VoxelValues
from fe_nlac.physics import sharp
from fe_nlac.runtime.compiled import Array, Indices, Integers
from fe_nlac.runtime.parallel import Ranks


class CutBox(StructuredMesh):
    """A structured mesh of a grid's open elements, on each of which φ is linear."""

    nodes: CutNodes

    def __init__(self, comm: MPI.Comm, case: Case, grid: CutGrid, sides: Array) -> None:
        """Build the mesh of a grid whose whole cells have those `sides`."""
        self.grid, self.axisymmetric, r = grid, is_axisymmetric(case), sharpness(case)
        self.shape, self.spacing = CELL_SHAPES[grid.axes][-1], float(sides.max())
        self.bounds = low, high = grid.bounds
        self.seams = tuple(Seam(a, low[a], high[a], sides[a]) for a in grid.periodic)
        macro, mixing = MacroElement(self.shape, 1, sides), sharp.stencil(r).mixing if r else 0.0
        self.nodes = CutNodes(comm, macro, grid, self.axisymmetric, mixing)
        self.comm = self.nodes.index_map.comm
        self.measure = float(Ranks(comm).sum(self.nodes.masses(simpson_rule(grid.axes)).sum()))

    @functools.cached_property
    def mesh(self) -> Mesh:
        points, ids, cells = self.vertices[:3]
        geometry = self._geometry(common.IndexMap(self.comm, ids.size), cells, points, ids)
        return self._joined(geometry, self.nodes.index_map, self.cells())

    @functools.cached_property
    def vertices(self) -> tuple[Array, Indices, NDArray[np.int32], Integers]:
        """The corners of this rank's cells: their points, global ids, numbers by cell, and nodes.

        A periodic seam has them on both of its faces.
        """
        grid, (lowest, copies) = self.grid, self.nodes.elements()
        keys = (lowest @ grid.strides)[:, None] + lattice(2, grid.axes) @ grid.strides
        low = keys[0, 0] if keys.size else 0
        # Marking the first copies is much faster than sorting them, and the others are few.
        is_used, is_other = np.zeros(keys.max(initial=low) - low + 1, bool), copies > 0
        is_used[keys[~is_other] - low] = True
        firsts, cells = low + np.flatnonzero(is_used), (is_used.cumsum() - 1)[keys - low]
        others = MOST_COPIES * keys[is_other] + copies[is_other]
        others, places = np.unique(others, return_inverse=True)
        ids, cells[is_other] = np.r_[MOST_COPIES * firsts, others], firsts.size + places
        nodes = np.empty(ids.size, np.int32)
        nodes[cells] = self.cells()
        points = grid.points(ids[:, None] // MOST_COPIES // grid.strides % (grid.counts + 1))
        return points, ids, cells.astype(np.int32), nodes

    def cells(self) -> Integers:
        return self.nodes.cells()

    def positions(self) -> Array:
        return np.asfortranarray(self.grid.points(self.nodes.vertices()))

    def weighted_measure(self, for_gradients: bool) -> quadrature.WeightedMeasure:
        """Return the measure of the open parts: the nodal one, or that of ∫∇u·∇v. Collective."""
        cell, axes = self.basix_cell(), self.grid.axes
        rule = simpson_rule(axes) if for_gradients else quadrature.nodal_rule(cell, 1)
        density = fem.Function(quadrature.functions_at(self.mesh, rule))
        density.x.array[density.function_space.dofmap.list] = self.nodes.densities(for_gradients)
        dx = quadrature.with_rule(ufl.Measure("dx", self.mesh), rule)
        return quadrature.WeightedMeasure(density, dx)


class CutScan(CutBox):
    """The pores of a scan, whose smoothed solid cuts the cells."""

    grid: ScanGrid

    @property
    def scan(self) -> Scan:
        return self.grid.scan

    def at_nodes(self, values: VoxelValues) -> Array:
        return self.grid.at_nodes(values, self.nodes.vertices(), self.nodes.copies)
