"""A snapshot as flat cells with φ at their corners, and its interface."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fe_nlac.analysis.fitted_mesh import FittedMesh
from fe_nlac.case.interface import is_sharp
from fe_nlac.case.schema import Case, has_cut_cells, is_axisymmetric, periodic_axes
from fe_nlac.geometry.cell_shapes import SHAPES
from fe_nlac.geometry.simplices import CutSimplices, cut, gradients, triangulation, unit_normals
from fe_nlac.physics.wells import Wells
from fe_nlac.results.pieces import cells_of, flattened, lattice_of, to_the_walls
from fe_nlac.results.reader import Result, snapshot_of
from fe_nlac.runtime.compiled import Array, Indices

_BOX_CELLS = {1: "interval", 2: "quadrilateral", 3: "hexahedron"}


class Field(NamedTuple):
    """A φ with wells at 0 and 1, on flat cells. A periodic seam has points on both of its faces."""

    shape: str
    points: Array
    cells: Indices
    """The cells' corners. Of a box or an image, perhaps only the cells that reach into a drop."""
    phi: Array
    periodic: tuple[int, ...]
    axisymmetric: bool
    halvings: int = 0
    """How often the snapshot's cells were halved to make them flat."""
    is_sharp: bool = False
    """Whether the interface is so sharp that φ is far from linear on a cell."""
    fitted: FittedMesh | None = None
    """With solids, the mesh that those points and cells are of."""

    def signed_distances(self, points: Indices | slice) -> Array:
        """Return artanh(2φ − 1), which is linear in the distance across an interface."""
        return np.arctanh((2 * self.phi[points] - 1).clip(-0.999, 0.999))


class Interface(NamedTuple):
    """The facets of the level set φ = ½."""

    facets: CutSimplices
    areas: Array
    normals: Array
    """The facets' normals, out of the drops."""
    insides: Indices
    """For each facet, a point of its drop."""

    def resolution(self, width: float) -> float:
        """The width, or on a coarse mesh the size of a facet."""
        longest = np.ptp(self.facets.corners, axis=1).max(initial=0.0, axis=1)
        return max(width, float(np.median(longest))) if longest.size else width


def field_at(run: Result, time: float, of_the_outer: bool = False) -> Field:
    """Read a snapshot's field, or the one that is 1 in its outer phase.

    Of a large box only the cells near drops are sorted, which is faster.
    """
    case, wells = run.case, Wells(*run.case.model.wells[:: -1 if of_the_outer else 1])
    if case.domain and not case.domain.mesh and case.space.degree == 1:
        field = _field_of(snapshot_of(run, time, lambda phi: wells.to_unit(phi) > 0.5), case, wells)
        return _fitted(field, run) if has_cut_cells(case) else field
    return _field_of(run.snapshot(time), case, wells)


def _fitted(field: Field, run: Result) -> Field:
    mesh = FittedMesh(run, field.shape, field.points, field.cells)
    phi = (1 + np.tanh(mesh.interpolated(field.signed_distances(slice(None))))) / 2
    phi[: field.phi.size] = field.phi
    return field._replace(
        shape=mesh.shape.name, points=mesh.points, cells=mesh.cells, phi=phi, fitted=mesh
    )


def _field_of(snapshot: Any, case: Case, wells: Wells) -> Field:
    phi = wells.to_unit(np.asarray(snapshot["phi"]))
    domain = periodic_axes(case), is_axisymmetric(case)
    if (lattice := lattice_of(snapshot)) is None:
        cells = cells_of(snapshot)
        if cells.degree == 1:
            return Field(
                cells.shape.name, cells.points, cells.nodes, phi, *domain, 0, is_sharp(case)
            )
        halvings = 1 if cells.degree == 2 else 2
        return Field(cells.shape.name, *flattened(cells, phi, halvings), *domain, halvings)
    axes, phi = to_the_walls(replace(lattice, periodic=domain[0]), phi)
    points = np.zeros((*phi.shape, 3))
    for axis, x in enumerate(np.ix_(*axes)):
        points[..., axis] = x
    shape, numbers = SHAPES[_BOX_CELLS[phi.ndim]], np.arange(phi.size).reshape(phi.shape)
    # The corners of all cells would take far more room than φ does.
    sides = slice(None, -1), slice(1, None)
    views = [tuple(sides[i] for i in corner) for corner in shape.corners]
    reaches = np.any([phi[view] > 0.5 for view in views], axis=0)
    offsets = np.ravel_multi_index(tuple(np.transpose(shape.corners)), phi.shape)
    corners = numbers[views[0]][reaches][:, None] + offsets
    return Field(shape.name, points.reshape(-1, 3), corners, phi.ravel(), *domain)


def interface_of(field: Field) -> Interface:
    inside = (field.phi > 0.5)[field.cells]
    crossed = field.cells[inside.any(axis=1) & ~inside.all(axis=1)]
    parts = triangulation(field.shape, crossed.shape[1])
    simplices = crossed[:, parts].reshape(-1, parts.shape[1])
    corners, depths = field.points[simplices], field.signed_distances(simplices)
    facets = cut(corners, depths)[1]
    held = facets.parents
    normals = -unit_normals(gradients(corners[held], depths[held]))
    insides = simplices[held, depths[held].argmax(axis=1)]
    return Interface(facets, facets.sizes(field.axisymmetric), normals, insides)
