"""The quadrature weights of cells that solids cut, from which all their integrals follow.

Each cell has a weight at each point of Simpson's rule, three a side. They are fitted to the moments
of its open part, or of a wall in it, so they integrate every polynomial of degree 2 in each
coordinate exactly. About an axis they include 2πx.

Lumping moves the weight of each middle point to its two neighbours, which leaves ∫v at each corner.
The stiffness has a blend of the lumped and the exact weights. On a whole cell that is the nodal
rule, or the sharp method's isotropic one. On any cell it is positive, and exact for linear fields.
"""

import functools
import math

import basix
import numpy as np

from fe_nlac.fem.quadrature import QuadratureRule
from fe_nlac.geometry.cut_cells import CutGrid, Simplices
from fe_nlac.geometry.marching_simplices import lattice, slots_of_corners
from fe_nlac.geometry.simplices import CutSimplices
from fe_nlac.runtime.compiled import Array, Coefficient, Indices, kernel

_SIMPSON = np.array([1, 4, 1]) / 6
_LUMPING = np.array([[1, 0, 0], [0.5, 0, 0.5], [0, 0, 1]])
_SIMPLICES = basix.CellType.interval, basix.CellType.triangle, basix.CellType.tetrahedron


def simpson_rule(axes: int) -> QuadratureRule:
    return lattice(3, axes) / 2, _SIMPSON[lattice(3, axes)].prod(axis=1)


def of_whole_cells(
    grid: CutGrid, cells: Indices, axisymmetric: bool, face: tuple[int, int] | None = None
) -> Array:
    """Return the weights of whole cells; or of one `face` of each, by its axis and its end."""
    slots = lattice(3, grid.axes)
    factors = _SIMPSON[slots] * grid.cell_sides(cells)[:, None]
    if face:
        factors[..., face[0]] = slots[:, face[0]] == 2 * face[1]
    radii = grid.points(cells[:, None], slots / 2)[..., 0] if axisymmetric else None
    return factors.prod(axis=2) * (1.0 if radii is None else 2 * np.pi * radii)


def of_simplices(
    grid: CutGrid,
    simplices: Simplices,
    groups: Indices,
    axisymmetric: bool,
    density: Coefficient = 1.0,
) -> Array:
    """Return the weights of groups of simplices, each of which lies within one cell."""
    corners, order = simplices.corners, simplices.corners.shape[1] - 1
    scaled = corners * grid.cell_sides(simplices.cells)[:, None]
    sizes, count = density * CutSimplices(scaled, groups).sizes(False), groups.max(initial=-1) + 1
    densities = sizes[:, None] * (
        2 * np.pi * grid.corners(simplices)[..., 0] if axisymmetric else np.ones(order + 1)
    )
    found = np.zeros((count, 3, 3, 3))
    places = np.pad(corners, [(0, 0), (0, 0), (0, 3 - grid.axes)])
    _add_moments(places, densities, groups, *_barycentric_rule(order), found)
    return found.reshape(count, 27)[:, : 3**grid.axes]


def blended(weights: Array, exactness: float) -> Array:
    """Blend the lumped weights with the exact ones, which get the share `exactness` by axis."""
    axes = round(math.log(weights.shape[1], 3))
    along = (1 - exactness) * _LUMPING + exactness * np.eye(3)
    return weights @ functools.reduce(np.kron, [along] * axes)


def corner_integrals(weights: Array) -> Array:
    """Return ∫v, for the basis function v of each corner."""
    return blended(weights, 0.0)[:, slots_of_corners(round(math.log(weights.shape[1], 3)))]


def with_heavier_slivers(masses: Array) -> Array:
    """Return cut cells' corner masses, of which none is below its share of the stiffness.

    Crank–Nicolson would leave such a node ringing, and the steps would shorten to follow it. The
    mass comes from the cell's other corners, so the cell keeps its volume.
    """
    axes = masses.shape[1].bit_length() - 1
    corners = np.arange(2**axes)
    # A link's stiffness goes with the masses at its two ends. A whole cell has these very masses.
    of_links = sum(masses + masses[:, corners ^ 1 << axis] for axis in range(axes)) / (2 * axes)
    raised = np.maximum(masses, of_links)
    return raised * (masses.sum(axis=1) / raised.sum(axis=1))[:, None]


def element_matrices(weights: Array, sides: Array) -> Array:
    """Return ∫∇u·∇v under those weights, for cells with those sides."""
    axes = sides.shape[1]
    corners, points = lattice(2, axes), lattice(3, axes)[:, None] / 2
    factors, found = np.where(corners, points, 1 - points), np.zeros((len(weights), 4**axes))
    for axis in range(axes):
        slopes = np.delete(factors, axis, 2).prod(axis=2) * (2 * corners[:, axis] - 1)
        products = (slopes[:, :, None] * slopes[:, None]).reshape(len(points), -1)
        found += weights @ products / sides[:, axis, None] ** 2
    return found.reshape(-1, 2**axes, 2**axes)


@functools.cache
def _barycentric_rule(order: int) -> QuadratureRule:
    """Return a rule of degree 5 on a simplex, with weights that add up to 1.

    Masses have degree 3 at most, and the stiffness 4.
    """
    if not order:
        return np.ones((1, 1)), np.ones(1)
    family = basix.QuadratureType.xiao_gimbutas if order > 1 else basix.QuadratureType.default
    points, weights = basix.make_quadrature(_SIMPLICES[order - 1], 5, family)
    return np.c_[1 - points.sum(axis=1), points], weights / weights.sum()


@kernel
def _add_moments(
    corners: Array, densities: Array, groups: Indices, points: Array, weights: Array, out: Array
) -> None:
    """Add the integrals of the quadratic Lagrange basis, times a density that is linear."""
    basis = np.empty((3, 3))
    for simplex in range(len(corners)):
        for q in range(weights.size):
            weight = 0.0
            for corner in range(points.shape[1]):
                weight += weights[q] * points[q, corner] * densities[simplex, corner]
            for axis in range(3):
                x = 0.0
                for corner in range(points.shape[1]):
                    x += points[q, corner] * corners[simplex, corner, axis]
                basis[axis, 0], basis[axis, 2] = (1 - x) * (1 - 2 * x), x * (2 * x - 1)
                basis[axis, 1] = 4 * x * (1 - x)
            for k in range(3):
                for j in range(3):
                    for i in range(3):
                        out[groups[simplex], k, j, i] += (
                            weight * basis[2, k] * basis[1, j] * basis[0, i]
                        )
