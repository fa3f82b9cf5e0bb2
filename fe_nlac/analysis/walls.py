"""A result's walls, as simplices of a snapshot's points, with the names that its case uses."""

import functools
import warnings
from typing import NamedTuple

import numpy as np
from scipy import spatial

from fe_nlac.analysis.level_sets import Field
from fe_nlac.case.boundaries import are_neutral, boundary_of_facets, domain_name_of
from fe_nlac.case.schema import Case, wall_names
from fe_nlac.errors import CaseWarning
from fe_nlac.geometry.box_sides import named_sides
from fe_nlac.geometry.cell_shapes import SHAPES, digits
from fe_nlac.geometry.refinement import keys
from fe_nlac.geometry.scans import Scan, WallNormals
from fe_nlac.geometry.simplices import gradients, triangulation, unit_normals
from fe_nlac.runtime.compiled import Array, Flags, Indices


class WallFacets(NamedTuple):
    """The walls of a snapshot, as simplices of its points."""

    simplices: Indices
    normals: Array
    """The simplices' normals, into the domain."""
    named: dict[str, Flags]
    """Flags for the simplices of each of the case's boundaries."""
    boundaries: Indices
    """For each simplex, the index of the boundary that counts there, or −1."""
    mirrors: Flags
    """Flags for the simplices on a side that is wholly at 90°, which acts as a mirror plane."""
    smooth: Array | None = None
    """On voxels, the normals of the smooth wall that they stand for."""


class WallFinder:
    """Finds the walls of one run's snapshots."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._of_a_mesh: WallFacets | None = None

    def of(self, field: Field) -> WallFacets:
        """Return a field's walls. Those of a box or an image reach only as far as its cells do."""
        if self._of_a_mesh:
            return self._of_a_mesh
        assert self._case.domain is not None
        if field.fitted:
            return self._named(field, *field.fitted.boundary(), field.fitted.bounds)
        if self._case.domain.image:
            return self._of_an_image(field)
        is_box = self._case.domain.mesh is None
        bounds = np.array([field.points.min(axis=0), field.points.max(axis=0)])
        facets, cells = _outer_facets(field, bounds, is_box)
        named, is_wall = named_sides(field.points[facets], bounds, field.axisymmetric)
        for axis in field.periodic:
            is_wall &= ~(named.pop("xyz"[axis] + "min") | named.pop("xyz"[axis] + "max"))
        if is_box:
            is_wall &= np.any([held for name, held in named.items() if name != "all"], axis=0)
        else:
            named = self._groups(field, facets, named)
        named = {name: flags[is_wall] for name, flags in named.items()}
        found = self._as_simplices(field, facets[is_wall], cells[is_wall], named, bounds)
        if not is_box:
            self._of_a_mesh = found
        return found

    def _of_an_image(self, field: Field) -> WallFacets:
        assert self._case.domain is not None
        (scan, normals), shape = self._image, SHAPES[field.shape]
        factor, axes = 2 ** (self._case.domain.refine or 0), shape.dimension
        lowest = (field.points[field.cells[:, 0], :axes] - scan.low) / scan.sides * factor
        own, places = np.rint(lowest).astype(int), np.array(digits(shape.facets))
        steps = (2 * np.array(shape.corners)[places].mean(axis=1) - 1).astype(int)
        is_open = np.pad(scan.open, 1)
        cells, sides = np.nonzero(
            np.transpose([~is_open[*((own + step) // factor + 1).T[::-1]] for step in steps])
        )
        facets = field.cells[cells[:, None], places[sides]]
        named = named_sides(field.points[facets], scan.bounds(), False)[0]
        pores, solids = (own[cells] // factor).T, ((own[cells] + steps[sides]) // factor).T
        solid = ((solids >= 0) & (solids < scan.counts[:, None])).all(axis=0)
        minerals = np.full(solid.size, -1)
        minerals[solid] = normals.solids_at(solids[:, solid])
        named |= {name: minerals == number for number, name in enumerate(scan.names)}
        smooth = np.pad(-1.0 * steps[sides], [(0, 0), (0, 3 - axes)])
        smooth[solid, :axes] = normals.between(pores[:, solid], solids[:, solid]).T
        found = self._as_simplices(field, facets, field.cells[cells], named, scan.bounds())
        return found._replace(smooth=smooth.repeat(axes - 1, axis=0))

    @functools.cached_property
    def _image(self) -> tuple[Scan, WallNormals]:
        """The domain's scan and its normals, from the result's copy of the image."""
        from fe_nlac.inputs.images.scans import load_scan

        return (scan := load_scan(self._case)), WallNormals(scan, range(scan.counts[-1]))

    def _as_simplices(
        self, field: Field, facets: Indices, cells: Indices, named: dict[str, Flags], bounds: Array
    ) -> WallFacets:
        parts = triangulation(SHAPES[field.shape].facet, facets.shape[1])
        simplices = facets[:, parts].reshape(-1, parts.shape[1])
        middles = field.points[cells].mean(axis=1, keepdims=True).repeat(len(parts), axis=0)
        corners = np.concatenate([field.points[simplices], middles], axis=1)
        heights = np.zeros(corners.shape[:2])
        heights[:, -1] = 1.0
        named = {name: flags.repeat(len(parts)) for name, flags in named.items()}
        return self._named(
            field, simplices, unit_normals(gradients(corners, heights)), named, bounds
        )

    def _named(
        self,
        field: Field,
        simplices: Indices,
        normals: Array,
        named: dict[str, Flags],
        bounds: Array,
    ) -> WallFacets:
        case = self._case
        held = {name: named[domain_name_of(name, named, case)] for name in wall_names(case)}
        places = boundary_of_facets(case, named, len(simplices))
        neutral, mirrors = are_neutral(case, places), np.zeros(len(simplices), bool)
        for name, side in named_sides(field.points[simplices], bounds, False)[0].items():
            mirrors |= side & (name != "all" and neutral[side].all())
        return WallFacets(simplices, normals, held, places, mirrors)

    def _groups(self, field: Field, facets: Indices, sides: dict[str, Flags]) -> dict[str, Flags]:
        """Read the boundaries' names from the result's copy of the mesh: a snapshot has none."""
        from fe_nlac.inputs.meshes.cleaning import refined
        from fe_nlac.inputs.meshes.loading import load_mesh

        with warnings.catch_warnings(action="ignore", category=CaseWarning):  # The run gave them.
            mesh = load_mesh(self._case, 1)[0]
        for _ in range(field.halvings):
            mesh = refined(mesh)
        theirs = spatial.KDTree(mesh.cells.points[mesh.walls].mean(axis=1))
        nearest = theirs.query(field.points[facets].mean(axis=1))[1]
        groups = {
            name: np.isin(nearest, np.arange(len(mesh.walls))[held])
            for name, held in mesh.groups.held.items()
        }
        return groups | {name: held for name, held in sides.items() if name not in groups}


def _outer_facets(field: Field, bounds: Array, is_box: bool) -> tuple[Indices, Indices]:
    """Return the corners of the facets that one cell alone has, and those of that cell."""
    cells = field.cells
    if is_box:
        on_sides = named_sides(field.points[:, None], bounds, False)[0]
        is_outer = np.any([held for name, held in on_sides.items() if name != "all"], axis=0)
        cells = cells[is_outer[cells].any(axis=1)]
    places = np.array(digits(SHAPES[field.shape].facets))
    facets = cells[:, places].reshape(-1, places.shape[1])
    _, first, counts = np.unique(keys(facets), return_index=True, return_counts=True)
    lone = np.sort(first[counts == 1])
    return facets[lone], cells[lone // len(places)]
