"""The Lagrange space on a mesh, with the quadrature that serves its integrals.

Arrays hold only what this rank owns: one value a node, or one a quadrature point.
"""

import functools
import operator
from collections.abc import Mapping
from typing import Protocol

from mpi4py import MPI

import basix
import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.mesh import Mesh

from fe_nlac.discrete.discretisation import Quadrature
from fe_nlac.discrete.linear_system import Density, Site
from fe_nlac.fem import quadrature
from fe_nlac.fem.form_compiler import compiled
from fe_nlac.fem.mesh.cut_box import CutBox
from fe_nlac.fem.mesh.structured import StructuredMesh
from fe_nlac.fem.space.gauss_points import GaussPoints
from fe_nlac.runtime.compiled import Array, Integers, kernel
from fe_nlac.runtime.parallel import Ranks


class WeightedRegion(Quadrature, Protocol):
    """A `Quadrature` in which each point has its own weight."""

    @property
    def weights(self) -> Array: ...


class LagrangeSpace:
    """A Lagrange space with its quadrature rule.

    With `as_affine`, the nodal rule takes every cell for an affine one. With a `mixing`, gradients
    have the sharp method's isotropic rule. DOLFINx's objects are built, collectively, when first
    asked for. A structured mesh with nodal quadrature needs none.
    """

    def __init__(
        self,
        domain: Mesh | StructuredMesh,
        degree: int,
        rule: str,
        as_affine: bool = False,
        axisymmetric: bool = False,
        mixing: float = 0.0,
    ) -> None:
        self._mixing = mixing
        self._domain, self.degree, self.axisymmetric = domain, degree, axisymmetric
        self.structured = box = domain if isinstance(domain, StructuredMesh) else None
        self.seams = box.seams if box else ()
        self.cut_box = box if isinstance(box, CutBox) else None
        self.lattice = lattice = box.nodes if box and (self.cut_box or not axisymmetric) else None
        """The nodes' numbering, if it has their integrals too."""
        self.dirichlet: Integers | None = None
        """The nodes that walls hold at a value, if any rank has one."""
        self.comm: MPI.Comm = domain.comm
        self.ranks, self._nodal = Ranks(self.comm), rule == "nodal"
        self.cell: basix.CellType = domain.basix_cell()
        self._element = quadrature.lagrange_element(self.cell, degree)
        index_map = box.nodes.index_map if box else self.functions.dofmap.index_map
        self.size, self.unknowns = index_map.size_local, index_map.size_global
        self.first: int = index_map.local_range[0]

        may_bend = self._nodal and not (as_affine or box)
        self._bent = quadrature.non_affine_cells(self.mesh) if may_bend else np.zeros(0, bool)
        self.corrected = self.ranks.any(bool(self._bent.any()))
        """Whether the nodal rule has met cells that are not affine."""

        own = self.rule(self.cell)
        self.masses = lattice.masses(own) if lattice else self._integrals(self.functions)
        """∫v, for each basis function v."""
        self.weights = self.masses
        self.gauss: GaussPoints | None = None
        if not self._nodal:
            basis = self._element.basix_element.tabulate(0, own[0])[0, :, :, 0]
            self.gauss = GaussPoints(self.functions, self.cells, basis)
            self.weights = np.empty(self.cells * len(basis))
            self.weights[self.gauss.numbers()] = (
                lattice.macro.weights(own)
                if lattice
                else self._integrals(self.point_functions)[self._point_dofs()]
            )
        self.measure = float(self.ranks.sum(self.masses.sum()))

    @property
    def mesh(self) -> Mesh:
        return self._domain.mesh if isinstance(self._domain, StructuredMesh) else self._domain

    @property
    def cells(self) -> int:
        """The count of the cells that this rank owns."""
        return self.mesh.topology.index_map(self.mesh.topology.dim).size_local

    @functools.cached_property
    def functions(self) -> fem.FunctionSpace:
        if self.structured:
            return self.structured.functions()
        return fem.functionspace(self.mesh, self._element)

    @functools.cached_property
    def dx(self) -> ufl.Measure:
        if self.cut_box:
            return self.cut_box.weighted_measure(for_gradients=False)
        return self.weighted(self._flat(), self.mesh)

    @functools.cached_property
    def gradient_dx(self) -> ufl.Measure:
        if self.cut_box:
            return self.cut_box.weighted_measure(for_gradients=True)
        if self._mixing:
            return quadrature.isotropic_measure(self.mesh, self._mixing, self.axisymmetric)
        if not self.corrected:
            return self.dx
        turning = self.dx.density if self.axisymmetric else None
        return quadrature.for_gradients(self.mesh, self.degree, self._bent, turning)

    @functools.cached_property
    def point_functions(self) -> fem.FunctionSpace:
        """The space of functions that hold a value for each quadrature point."""
        if self._nodal:
            return self.functions
        return quadrature.functions_at(self.mesh, self.rule(self.cell))

    def rule(self, cell: basix.CellType) -> tuple[Array, Array]:
        """Return the points and weights on the reference cell, or on a facet's."""
        return (quadrature.nodal_rule if self._nodal else quadrature.gauss_rule)(cell, self.degree)

    def gradient_rule(self) -> tuple[Array, Array]:
        """Return the rule of the stiffness matrix on an affine cell."""
        cell, mixing = self.cell, self._mixing
        return quadrature.isotropic_rule(cell, mixing) if mixing else self.rule(cell)

    def weighted(self, measure: ufl.Measure, cells: Mesh) -> ufl.Measure:
        """Return a measure on these cells or walls, with the density that our rule needs."""
        if self._nodal and (self.corrected or self.axisymmetric):
            density = quadrature.nodal_density(cells, self.degree, self.axisymmetric)
            return quadrature.WeightedMeasure(density, measure)
        return quadrature.axisymmetric_measure(measure, self.mesh, self.axisymmetric)

    def at_points(self, nodal_values: Array) -> Array:
        """Return a field's values at the quadrature points."""
        return nodal_values if self.gauss is None else self.gauss.values(nodal_values)

    def to_nodes(self, weighted: Array) -> Array:
        """Return ∫fv for each basis function v, from f times the weights, perhaps in place."""
        return weighted if self.gauss is None else self.gauss.to_nodes(weighted)

    def fill_points(self, function: fem.Function, values: Array) -> None:
        """Set one of `point_functions`."""
        if self.gauss is None:
            fill(function, values)
        else:
            function.x.array[self._point_dofs()] = values[self.gauss.numbers()]

    def nodes(self) -> Array:
        """The position of each node. One on a seam lies on the low face."""
        if self.structured:
            return self.structured.positions()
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
        return self.positions(self.rule(self.cell)[0], where, self.weights.size)

    def positions(self, places: Array, where: Integers, count: int) -> Array:
        """Return the positions of `count` points, which `where` numbers by cell and by place.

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
        return bounds_of(self._domain)

    def sizes(self) -> Array:
        """Return the side of each of this rank's cells, were it a cube or the corner of one."""
        functions = fem.functionspace(self.mesh, ("DG", 0))
        dx = self._flat() if self.axisymmetric else self.dx
        measures = assemble_owned(compiled(ufl.TestFunction(functions) * dx, self.ranks))
        shares = measures[functions.dofmap.list[: self.cells, 0]]
        return (shares / basix.cell.volume(self.cell)) ** (1 / self.mesh.topology.dim)

    def _flat(self) -> ufl.Measure:
        return quadrature.with_rule(ufl.Measure("dx", self.mesh), self.rule(self.cell))

    def _point_dofs(self) -> Integers:
        return self.point_functions.dofmap.list[: self.cells]

    def _integrals(self, functions: fem.FunctionSpace) -> Array:
        return assemble_owned(compiled(ufl.TestFunction(functions) * self.dx, self.ranks))


def bounds_of(mesh: Mesh | StructuredMesh) -> Array:
    """Return the lowest and the highest corner of the mesh's bounding box."""
    if isinstance(mesh, StructuredMesh):
        return mesh.bounds
    x, ranks = mesh.geometry.x, Ranks(mesh.comm)
    low = -ranks.max(-x.min(axis=0, initial=np.inf))
    return np.array([low, ranks.max(x.max(axis=0, initial=-np.inf))])


def integrals(
    regions: Mapping[Site, WeightedRegion], density: Density, in_place: bool = False
) -> Array:
    """Return ∫ density v for each basis function v, in a new array or perhaps in the density's."""
    first, *others = (
        regions[at].to_nodes((operator.imul if in_place else operator.mul)(v, regions[at].weights))
        for at, v in density.items()
    )
    for other in others:
        first += other
    return first


def assemble_owned(form: fem.Form) -> Array:
    """Assemble a compiled linear form, and return the entries that this rank owns."""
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
    """Evaluate a field at the same reference `places` of each cell, into `out` at `where`.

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
