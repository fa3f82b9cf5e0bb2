"""The Lagrange space on a mesh, with the one quadrature rule that serves every integral.

Arrays hold only what this rank owns: one value a node, or one a quadrature point.
"""

import math
from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, la, plot

from fe_nlac.compiled import Array, kernel
from fe_nlac.parallel import Ranks
from fe_nlac.stepping.backend import Piece


class Space:
    def __init__(self, mesh: Any, degree: int, quadrature: str) -> None:
        self.mesh = mesh
        self.ranks = Ranks(mesh.comm)
        self.nodal = quadrature == "nodal"
        self.functions = fem.functionspace(mesh, ("Lagrange", degree))
        self.size = self.functions.dofmap.index_map.size_local
        self._cells = mesh.topology.index_map(mesh.topology.dim).size_local

        cell = mesh.basix_cell()
        element = self.functions.element.basix_element
        points, weights = _nodal_rule(element) if self.nodal else _gauss_rule(cell, degree)
        rule = {"quadrature_points": points, "quadrature_weights": weights}
        self.dx = ufl.Measure("dx", mesh, metadata={"quadrature_rule": "custom", **rule})

        self.masses = self._integrals(self.functions)
        """∫v, for each basis function v."""
        self.point_functions = self.functions
        self.weights = self.masses
        if not self.nodal:
            at_points = basix.ufl.quadrature_element(cell, points=points, weights=weights)
            self.point_functions = fem.functionspace(mesh, at_points)
            self.weights = self._integrals(self.point_functions)
            self._basis = np.ascontiguousarray(element.tabulate(0, points)[0, :, :, 0])
            self._ghosted = fem.Function(self.functions)
        self.measure = float(self.ranks.sum(self.masses.sum()))

    def at_points(self, nodal_values: Array) -> Array:
        """A field's values at the quadrature points."""
        if self.nodal:
            return nodal_values
        fill(self._ghosted, nodal_values)
        values = np.empty_like(self.weights)
        nodes, points = self.functions.dofmap.list, self.point_functions.dofmap.list
        _interpolate(self._basis, nodes, points[: self._cells], self._ghosted.x.array, values)
        return values

    def nodes(self) -> Array:
        """The position of every node on this rank, those that it owns first.

        DOLFINx's own table is off by round-off, which would put sqrt(x) below zero on a wall.
        """
        geometry = self.mesh.geometry
        shapes = self.mesh.ufl_domain().ufl_coordinate_element().basix_element
        basis = shapes.tabulate(0, self.functions.element.basix_element.points)[0, :, :, 0]
        basis = np.where(abs(basis - basis.round()) < 1e-14, basis.round(), basis)
        index_map, cells = self.functions.dofmap.index_map, self.functions.dofmap.list
        positions = np.empty((3, self.size + index_map.num_ghosts))
        for axis, out in enumerate(positions):
            _interpolate(basis, geometry.dofmaps[0], cells, geometry.x[:, axis].copy(), out)
        return positions.T

    def bounds(self) -> Array:
        """The lowest and the highest corner of the box around the whole mesh."""
        x = self.mesh.geometry.x
        low = -self.ranks.max(-x.min(axis=0, initial=np.inf))
        return np.array([low, self.ranks.max(x.max(axis=0, initial=-np.inf))])

    def spacing(self) -> float:
        """The side of the largest cell, were it a cube or the corner of one."""
        largest = self._integrals(fem.functionspace(self.mesh, ("DG", 0))).max(initial=0.0)
        reference = basix.cell.volume(self.mesh.basix_cell())
        return math.pow(self.ranks.max(largest) / reference, 1 / self.mesh.topology.dim)

    def piece(self) -> Piece:
        cells, types, _ = plot.vtk_mesh(self.functions, np.arange(self._cells))
        points = self.nodes()
        local = np.arange(len(points), dtype=np.int32)
        ids = self.functions.dofmap.index_map.local_to_global(local)
        width = self.functions.dofmap.list.shape[1] + 1
        return Piece(points, ids, cells.reshape(-1, width)[:, 1:], int(types.max(initial=0)))

    def _integrals(self, functions: Any) -> Array:
        return assemble_owned(fem.form(ufl.TestFunction(functions) * self.dx))


def assemble_owned(form: Any) -> Array:
    """The entries of a compiled linear form that this rank owns."""
    vector = fem.assemble_vector(form)
    vector.scatter_reverse(la.InsertMode.add)
    return vector.array[: vector.index_map.size_local]


def fill(function: Any, owned: Array) -> None:
    """Set a function from the values that each rank owns."""
    function.x.array[: owned.size] = owned
    function.x.scatter_forward()


def _nodal_rule(element: Any) -> tuple[Array, Array]:
    """The element's own nodes, each weighted by the integral of its basis function."""
    points, weights = basix.make_quadrature(element.cell_type, element.degree)
    return element.points.copy(), weights @ element.tabulate(0, points)[0, :, :, 0]


def _gauss_rule(cell: Any, degree: int) -> tuple[Array, Array]:
    """A rule that integrates the double well of a linear field exactly."""
    # Basix's default rules on tetrahedra have negative weights, which would spoil stability.
    simplex = cell in (basix.CellType.triangle, basix.CellType.tetrahedron)
    family = basix.QuadratureType.xiao_gimbutas if simplex else basix.QuadratureType.default
    return basix.make_quadrature(cell, 2 * degree + 2, family)


@kernel
def _interpolate(basis: Array, nodes: Any, points: Any, field: Array, out: Array) -> None:
    for cell in range(points.shape[0]):
        for point in range(basis.shape[0]):
            value = 0.0
            for node in range(basis.shape[1]):
                value += basis[point, node] * field[nodes[cell, node]]
            out[points[cell, point]] = value
