"""The Lagrange space on a mesh, with the quadrature that serves its integrals.

Arrays hold only what this rank owns: one value a node, or one a quadrature point.
"""

import functools
import operator
from collections.abc import Mapping
from typing import Protocol

import basix
import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.mesh import Mesh

from fe_nlac.fem import quadrature
from fe_nlac.fem.boxes import Box
from fe_nlac.fem.compiling import compiled
from fe_nlac.fem.gauss import GaussPoints
from fe_nlac.runtime.compiled import Array, Integers, kernel
from fe_nlac.runtime.parallel import Ranks
from fe_nlac.scheme.system import Density, Site


class Region(Protocol):
    """Quadrature points, with B and its transpose. Either may return the array that it is given."""

    weights: Array

    def at_points(self, nodal_values: Array, /) -> Array: ...

    def spread(self, weighted: Array, /) -> Array: ...


class Space:
    """With `as_affine`, the nodal rule takes every cell for an affine one. `box` made the mesh."""

    def __init__(
        self,
        mesh: Mesh,
        degree: int,
        rule: str,
        box: Box | None = None,
        as_affine: bool = False,
        axisymmetric: bool = False,
    ) -> None:
        self.mesh, self.box, self.degree, self.axisymmetric = mesh, box, degree, axisymmetric
        self.seams = box.seams if box else ()
        self.lattice = box.nodes if box and not axisymmetric else None
        """The nodes, if all bricks have the same integrals."""
        self.fixed: Integers | None = None
        """The nodes that walls hold at a value, if any rank has one."""
        self.ranks = Ranks(mesh.comm)
        self._nodal = rule == "nodal"
        cell = mesh.basix_cell()
        lagrange = quadrature.lagrange_element(cell, degree)
        self.functions = box.functions() if box else fem.functionspace(mesh, lagrange)
        self.size = self.functions.dofmap.index_map.size_local
        self.cells = mesh.topology.index_map(mesh.topology.dim).size_local

        points, weights = self.rule(cell)
        self._flat = quadrature.with_rule(ufl.Measure("dx", mesh), (points, weights))
        bent = quadrature.bent_cells(mesh) if self._nodal and not as_affine else np.zeros(0, bool)
        self.corrected = self.ranks.any(bool(bent.any()))
        """Whether the nodal rule has met cells that are not affine."""
        self.dx = self.weighted(self._flat, mesh)
        self.gradient_dx: ufl.Measure = self.dx
        if self.corrected:
            turning = self.dx.density if axisymmetric else None
            self.gradient_dx = quadrature.for_gradients(mesh, degree, bent, turning)

        lattice = self.lattice
        self.masses = (
            lattice.masses(self.rule(cell)) if lattice else self._integrals(self.functions)
        )
        """∫v, for each basis function v."""
        self.weights = self.masses
        self.gauss: GaussPoints | None = None
        if not self._nodal:
            basis = lagrange.basix_element.tabulate(0, points)[0, :, :, 0]
            self.gauss = GaussPoints(self.functions, self.cells, basis)
            self.weights = np.empty(self.cells * len(points))
            self.weights[self.gauss.numbers()] = (
                lattice.brick.weights((points, weights))
                if lattice
                else self._integrals(self.point_functions)[self._point_dofs()]
            )
        self.measure = float(self.ranks.sum(self.masses.sum()))

    @functools.cached_property
    def point_functions(self) -> fem.FunctionSpace:
        """Collective. Those that hold a value for each quadrature point."""
        if self._nodal:
            return self.functions
        return quadrature.functions_at(self.mesh, self.rule(self.mesh.basix_cell()))

    def rule(self, cell: basix.CellType) -> tuple[Array, Array]:
        """The points and weights on the reference cell, or on a facet's."""
        return (quadrature.nodal_rule if self._nodal else quadrature.gauss_rule)(cell, self.degree)

    def weighted(self, measure: ufl.Measure, cells: Mesh) -> ufl.Measure:
        """A measure that has our rule, on these cells or walls, with the density that it needs."""
        if self._nodal and (self.corrected or self.axisymmetric):
            density = quadrature.nodal_density(cells, self.degree, self.axisymmetric)
            return quadrature.Weighted(density, measure)
        return quadrature.turned(measure, self.mesh, self.axisymmetric)

    def at_points(self, nodal_values: Array) -> Array:
        """A field's values at the quadrature points."""
        return nodal_values if self.gauss is None else self.gauss.values(nodal_values)

    def spread(self, weighted: Array) -> Array:
        """∫fv for each basis function v, from f times the weights. It may be the same array."""
        return weighted if self.gauss is None else self.gauss.spread(weighted)

    def fill_points(self, function: fem.Function, values: Array) -> None:
        """Set one of `point_functions`."""
        if self.gauss is None:
            fill(function, values)
        else:
            function.x.array[self._point_dofs()] = values[self.gauss.numbers()]

    def nodes(self) -> Array:
        """The position of each node. One on a seam lies on the low face."""
        if self.box:
            return self.box.positions()
        index_map = self.functions.dofmap.index_map
        places, count = (
            self.functions.element.basix_element.points,
            index_map.num_ghosts + self.size,
        )
        return self.positions(places, self.functions.dofmap.list, count)[: self.size]

    def points(self) -> Array:
        """The position of each quadrature point."""
        if self.gauss is None:
            return self.nodes()
        where = self.gauss.numbers()
        return self.positions(self.rule(self.mesh.basix_cell())[0], where, self.weights.size)

    def positions(self, places: Array, where: Integers, count: int) -> Array:
        """Of `count` points, which `where` numbers by cell and place.

        DOLFINx's own table is off by round-off, which would put sqrt(x) below zero on a wall.
        """
        geometry, found = self.mesh.geometry, np.empty((3, count))
        shapes = self.mesh.ufl_domain().ufl_coordinate_element().basix_element
        for x, out in zip(geometry.x.T, found, strict=True):
            evaluated(shapes, geometry.dofmaps[0], x.copy(), places, where, out)
            if shapes.degree == 1 and count:
                out.clip(x.min(), x.max(), out=out)
        return found.T

    def bounds(self) -> Array:
        return self.box.bounds if self.box else bounds_of(self.mesh)

    def sizes(self) -> Array:
        """The side of each of this rank's cells, were it a cube or the corner of one."""
        functions = fem.functionspace(self.mesh, ("DG", 0))
        dx = self._flat if self.axisymmetric else self.dx
        measures = assemble_owned(compiled(ufl.TestFunction(functions) * dx, self.ranks))
        shares = measures[functions.dofmap.list[: self.cells, 0]]
        return (shares / basix.cell.volume(self.mesh.basix_cell())) ** (1 / self.mesh.topology.dim)

    def _point_dofs(self) -> Integers:
        return self.point_functions.dofmap.list[: self.cells]

    def _integrals(self, functions: fem.FunctionSpace) -> Array:
        return assemble_owned(compiled(ufl.TestFunction(functions) * self.dx, self.ranks))


def bounds_of(mesh: Mesh) -> Array:
    """The lowest and the highest corner of the box around the whole mesh."""
    x, ranks = mesh.geometry.x, Ranks(mesh.comm)
    low = -ranks.max(-x.min(axis=0, initial=np.inf))
    return np.array([low, ranks.max(x.max(axis=0, initial=-np.inf))])


def integrals(regions: Mapping[Site, Region], density: Density, in_place: bool = False) -> Array:
    """∫ density v, for each basis function v: in a new array, or perhaps in the density's."""
    first, *others = (
        regions[at].spread((operator.imul if in_place else operator.mul)(v, regions[at].weights))
        for at, v in density.items()
    )
    for other in others:
        first += other
    return first


def assemble_owned(form: fem.Form) -> Array:
    """The entries of a compiled linear form that this rank owns."""
    vector = fem.assemble_vector(form)
    vector.scatter_reverse(la.InsertMode.add)
    return vector.array[: vector.index_map.size_local]


def fill(function: fem.Function, owned: Array) -> None:
    """Set a function from the values that each rank owns."""
    function.x.array[: owned.size] = owned
    function.x.scatter_forward()


def evaluated(
    element: basix.finite_element.FiniteElement,
    nodes: Integers,
    field: Array,
    places: Array,
    where: Integers,
    out: Array,
) -> Array:
    """A field at the same `places` of each cell, put `where` they belong in `out`.

    At a node it has that node's value to the last digit.
    """
    basis = element.tabulate(0, places)[0, :, :, 0]
    basis = np.where(abs(basis - basis.round()) < 1e-14, basis.round(), basis)
    _interpolate(basis, nodes, where, field, out)
    return out


@kernel
def _interpolate(basis: Array, nodes: Integers, points: Integers, field: Array, out: Array) -> None:
    for cell in range(points.shape[0]):
        for point in range(basis.shape[0]):
            value = 0.0
            for node in range(basis.shape[1]):
                value += basis[point, node] * field[nodes[cell, node]]
            out[points[cell, point]] = value
