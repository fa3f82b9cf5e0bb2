"""Quadrature rules, and the correction of the nodal rule on cells that are not affine.

A rule takes the Jacobian at its own points. The nodes are too few for a Jacobian that varies, so
there the nodal rule would miss the cell's measure. On such a "bent" cell each node is weighted by
the true integral of its basis function, and gradients are left to Gauss's rule. Under
axisymmetry the nodes are weighted in the same way, since 2πx is zero at one on the axis.
"""

import itertools
from dataclasses import dataclass

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh, meshtags
from numpy.typing import NDArray

from fe_nlac.fem.form_compiler import compiled
from fe_nlac.runtime.compiled import Array
from fe_nlac.runtime.parallel import Ranks

QuadratureRule = tuple[Array, Array]
"""Points and weights on a reference cell."""

# The misfit, over its shortest edge, up to which a cell counts as affine. Files round their
# coordinates, and the measure errs by the misfit's square.
_STRAIGHT = 1e-6


@dataclass(frozen=True)
class WeightedMeasure:
    """A measure with a density. `integrand * weighted` is a form."""

    density: ufl.core.expr.Expr
    measure: "ufl.Measure | WeightedMeasure"

    def __rmul__(self, integrand: ufl.core.expr.Expr) -> ufl.Form:
        return self.density * integrand * self.measure


@dataclass(frozen=True)
class MeasureSum:
    """The sum of two measures, which UFL has only for its own type."""

    first: ufl.Measure | WeightedMeasure
    second: ufl.Measure | WeightedMeasure

    def __rmul__(self, integrand: ufl.core.expr.Expr) -> ufl.Form:
        return integrand * self.first + integrand * self.second


def circumference(mesh: Mesh) -> ufl.core.expr.Expr:
    return 2 * ufl.pi * ufl.SpatialCoordinate(mesh)[0]


def axisymmetric_measure(
    measure: ufl.Measure, mesh: Mesh, axisymmetric: bool
) -> ufl.Measure | WeightedMeasure:
    """Return the measure, with the factor 2πx if the domain is axisymmetric."""
    return WeightedMeasure(circumference(mesh), measure) if axisymmetric else measure


def lagrange_element(cell: basix.CellType, degree: int) -> basix.ufl._ElementBase:
    """Return the Lagrange element. On tensor-product cells its nodes are Gauss–Lobatto's."""
    return basix.ufl.element("Lagrange", cell, degree, basix.LagrangeVariant.gll_warped)


def nodal_rule(cell: basix.CellType, degree: int) -> QuadratureRule:
    """Return the rule on the element's own nodes, with the integrals of its basis as weights."""
    element = lagrange_element(cell, degree).basix_element
    points, weights = basix.make_quadrature(cell, degree)
    return element.points.copy(), weights @ element.tabulate(0, points)[0, :, :, 0]


def gauss_rule(cell: basix.CellType, degree: int) -> QuadratureRule:
    """Return the Gauss rule of degree 2p + 2, which is exact for a linear field's double well."""
    # Basix's default rules on tetrahedra have negative weights, which would spoil stability.
    simplex = cell in (basix.CellType.triangle, basix.CellType.tetrahedron)
    family = basix.QuadratureType.xiao_gimbutas if simplex else basix.QuadratureType.default
    return basix.make_quadrature(cell, 2 * degree + 2, family)


def isotropic_rule(cell: basix.CellType, mixing: float) -> QuadratureRule:
    """Return the sharp method's rule for gradients: ±√(1 − 4m) along each axis of [−1, 1]."""
    along = (1 + np.array([-1, 1]) * np.sqrt(1 - 4 * mixing)) / 2
    points = np.array([*itertools.product(along, repeat=len(basix.topology(cell)) - 1)])
    return points, np.full(len(points), 1 / len(points))


def isotropic_measure(
    mesh: Mesh, mixing: float, axisymmetric: bool
) -> ufl.Measure | WeightedMeasure:
    """Return the measure of ∫∇u·∇v under the `isotropic_rule`.

    About an axis, the radius is stretched about each cell's centre, so that the rule integrates
    each basis function exactly. A flat interface across the axis is then an exact equilibrium.
    """
    dx = with_rule(ufl.Measure("dx", mesh), isotropic_rule(mesh.basix_cell(), mixing))
    if not axisymmetric:
        return dx
    (centre := fem.Function(fem.functionspace(mesh, ("DG", 0)))).interpolate(lambda x: x[0])
    stretch = fem.Constant(mesh, 1 / (3 * (1 - 4 * mixing)))
    radius = centre + stretch * (ufl.SpatialCoordinate(mesh)[0] - centre)
    return WeightedMeasure(2 * ufl.pi * radius, dx)


def with_rule(measure: ufl.Measure, rule: QuadratureRule) -> ufl.Measure:
    given = {"quadrature_points": rule[0], "quadrature_weights": rule[1]}
    return measure(metadata={"quadrature_rule": "custom", **given})


def functions_at(mesh: Mesh, rule: QuadratureRule) -> fem.FunctionSpace:
    """Return the space of functions that hold a value at each point of a rule."""
    element = basix.ufl.quadrature_element(mesh.basix_cell(), points=rule[0], weights=rule[1])
    return fem.functionspace(mesh, element)


def non_affine_cells(mesh: Mesh) -> NDArray[np.bool_]:
    """Flag this rank's cells that are no affine image of the reference cell."""
    count = mesh.topology.index_map(mesh.topology.dim).size_local
    places = mesh.ufl_domain().ufl_coordinate_element().basix_element.points
    affine = np.column_stack([np.ones(len(places)), places])
    bent = np.zeros(count, bool)
    if len(places) == affine.shape[1]:
        return bent
    misfit = np.eye(len(places)) - affine @ np.linalg.pinv(affine)
    neighbours = np.flatnonzero((places.sum(axis=1) == 1) & (places.max(axis=1) == 1))
    for start in range(0, count, 20_000):
        x = mesh.geometry.x[mesh.geometry.dofmaps[0][start : min(count, start + 20_000)]]
        edges = x - x[:, :1]
        slack = _STRAIGHT * np.linalg.norm(edges[:, neighbours], axis=2).min(axis=1)
        slack += 4 * np.spacing(abs(x[:, 0]).max(axis=1))
        bent[start : start + len(x)] = abs(misfit @ edges).max(axis=(1, 2)) > slack
    return bent


def for_gradients(
    mesh: Mesh, degree: int, bent: NDArray[np.bool_], turning: fem.Function | None
) -> MeasureSum:
    """Return the measure of ∫∇u·∇v: the nodal rule on affine cells, and Gauss's on the others.

    `turning` is the nodal rule's density under axisymmetry.
    """
    cells, cell = np.arange(bent.size, dtype=np.int32), mesh.basix_cell()
    tags = meshtags(mesh, mesh.topology.dim, cells, bent.astype(np.int32))
    nodal, gauss = (ufl.Measure("dx", mesh, subdomain_id=n, subdomain_data=tags) for n in (0, 1))
    nodal, gauss = (
        with_rule(nodal, nodal_rule(cell, degree)),
        with_rule(gauss, gauss_rule(cell, degree)),
    )
    if turning is None:
        return MeasureSum(nodal, gauss)
    return MeasureSum(WeightedMeasure(turning, nodal), WeightedMeasure(circumference(mesh), gauss))


def nodal_density(mesh: Mesh, degree: int, axisymmetric: bool) -> fem.Function:
    """Return the density that gives each node of a cell the true integral of its basis function."""
    cell, ranks = mesh.basix_cell(), Ranks(mesh.comm)
    nodal, gauss = nodal_rule(cell, degree), gauss_rule(cell, degree)
    count = mesh.topology.index_map(mesh.topology.dim).size_local

    def weights(rule: QuadratureRule, is_turned: bool) -> Array:
        functions = functions_at(mesh, rule)
        dx = axisymmetric_measure(with_rule(ufl.Measure("dx", mesh), rule), mesh, is_turned)
        form = ufl.TestFunction(functions) * dx
        return fem.assemble_vector(compiled(form, ranks)).array[functions.dofmap.list[:count]]

    basis = lagrange_element(cell, degree).basix_element.tabulate(0, gauss[0])[0, :, :, 0]
    plain, true = weights(nodal, False), weights(gauss, axisymmetric) @ basis
    factors = true / plain
    # Above degree 1, a corner that is all but folded can get a weight near or below 0, which would
    # spoil stability. Such a cell keeps the nodal rule's proportions, at its true measure.
    means = true.sum(axis=1) / plain.sum(axis=1)
    unfit = factors.min(axis=1) < 0.1 * (means if axisymmetric else 1.0)
    factors[unfit] = means[unfit, None]
    density = fem.Function(functions_at(mesh, nodal))
    density.x.array[density.function_space.dofmap.list[:count]] = factors
    density.x.scatter_forward()
    return density
