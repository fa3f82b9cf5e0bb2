"""A box whose cells carry weights: one that solids cut, or whose last cells are shorter."""

import functools

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import common, fem
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from fe_nlac.case.interface import sharpness
from fe_nlac.case.schema import Case, box_shape, box_spacing, is_axisymmetric
from fe_nlac.fem import quadrature
from fe_nlac.fem.mesh.cut_nodes import CutNodes
from fe_nlac.fem.mesh.cut_weights import simpson_rule
from fe_nlac.fem.mesh.macro_element import MacroElement
from fe_nlac.fem.mesh.solid_checks import (
    require_open_and_solid,
    require_open_drops,
    require_resolved,
)
from fe_nlac.fem.mesh.structured import Seam, StructuredMesh
from fe_nlac.geometry.marching_simplices import lattice
from fe_nlac.inputs.solids import cut_grid
from fe_nlac.physics import sharp
from fe_nlac.runtime.compiled import Array, Indices, Integers
from fe_nlac.runtime.parallel import Ranks


class CutBox(StructuredMesh):
    """A structured mesh of a box's open cells, with a linear element in each."""

    nodes: CutNodes

    def __init__(self, comm: MPI.Comm, case: Case) -> None:
        domain, ranks, r = case.domain, Ranks(comm), sharpness(case)
        assert domain is not None
        with ranks.collective_errors():
            self.grid = grid = cut_grid(case)
        self.axisymmetric, sides = is_axisymmetric(case), np.array(domain.cell_sides)
        self.shape, self.spacing = box_shape(domain), box_spacing(domain)
        self.bounds = grid.bounds
        low, high = self.bounds
        self.seams = tuple(Seam(a, low[a], high[a], sides[a]) for a in grid.periodic)
        require_open_and_solid(grid, ranks)
        require_open_drops(case, grid)
        macro, mixing = MacroElement(self.shape, 1, sides), sharp.stencil(r).mixing if r else 0.0
        self.nodes = CutNodes(comm, macro, grid, self.axisymmetric, mixing)
        self.warnings = require_resolved(grid, self.nodes, ranks)
        self.comm = self.nodes.index_map.comm
        self.measure = float(ranks.sum(self.nodes.masses(simpson_rule(grid.axes)).sum()))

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
        grid, lowest = self.grid, self.nodes.vertices()[self.nodes.has_a_cell()]
        strides = grid.strides
        keys = (lowest @ strides)[:, None] + lattice(2, grid.axes) @ strides
        low = keys[0, 0] if keys.size else 0
        is_used = np.zeros(keys.max(initial=low) - low + 1, bool)
        is_used[keys - low] = True
        ids, cells = low + np.flatnonzero(is_used), (is_used.cumsum() - 1)[keys - low]
        nodes = np.empty(ids.size, np.int32)
        nodes[cells] = self.cells()
        points = grid.points(ids[:, None] // strides % (grid.counts + 1))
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
