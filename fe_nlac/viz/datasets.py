"""A snapshot as pictures need it: flat cells, with φ on their points."""

import functools
from typing import Any, Literal, NamedTuple

import numpy as np
import pyvista

from fe_nlac.analysis.fitted_mesh import grid_of
from fe_nlac.analysis.planes import (
    Mirror,
    Sides,
    listed_sides,
    mirrors_of,
    named_plane,
    plane_of,
    symmetry_of,
)
from fe_nlac.case.domain import cube_side
from fe_nlac.case.interface import is_sharp
from fe_nlac.case.phases import has_phases
from fe_nlac.case.schema import has_cut_cells, is_axisymmetric
from fe_nlac.geometry.scan_grid import ScanGrid
from fe_nlac.geometry.scans import Scan
from fe_nlac.physics.interface import depth_in_widths, profile
from fe_nlac.physics.units import Unit, length_unit, warn_unless_in_metres
from fe_nlac.physics.wells import Wells
from fe_nlac.results.pieces import cells_of, dimension, flattened, lattice_of, to_the_walls
from fe_nlac.results.reader import Result
from fe_nlac.runtime.compiled import Array
from fe_nlac.viz import phases, pores, solids
from fe_nlac.viz.slices import sliced
from fe_nlac.viz.transforms import mirrored, scaled

Kind = Literal["curve", "plane", "surface", "solid"]

# Cells of higher degree are halved until there are about this many, and at least to their nodes.
_FINE_ENOUGH = {1: 1000, 2: 100_000, 3: 200_000}
_DEPTH = "depth"


class View(NamedTuple):
    """How a snapshot is shown: on which plane, with which mirror images, and in which unit."""

    slice_at: str | None = None
    mirror: tuple[str, ...] = ()
    unit: Unit = Unit()

    @classmethod
    def of(cls, slice_at: str | None, mirror: Sides, unit: str | None) -> "View":
        return cls(slice_at, listed_sides(mirror), length_unit(unit))


def drawable(result: Result, time: float, view: View = View()) -> Any:  # noqa: B008
    """Return a snapshot as a dataset of flat cells. A grid's values are joined centre to centre.

    Its bounds are those of the domain, even where an image's pores do not reach them.
    """
    mirrors, slice_at = [*mirrors_of(result, view.mirror)], view.slice_at
    if mirrors and slice_at is not None:
        slice_at = symmetry_of(result, view.mirror).folded(slice_at)
    shape, bounds, extras = _as_computed(result, time, slice_at)
    warn_unless_in_metres(view.unit, np.ptp(bounds, axis=0).max())
    if is_axisymmetric(result.case):
        mirrors.append(Mirror(0, 0.0, 1e-7 * bounds[1, 0]))
    axes = list(shape.field_data.get("axes", range(3)))
    mirrors = [m._replace(axis=axes.index(m.axis)) for m in mirrors if m.axis in axes]

    def placed(part: Any) -> Any:
        if isinstance(part, phases.Tiles):
            return functools.reduce(phases.Tiles.mirrored, mirrors, part).scaled(view.unit.factor)
        return scaled(functools.reduce(mirrored, mirrors, part), view.unit.factor)

    shape = placed(shape)
    for name, part in extras.items():
        pyvista.set_new_attribute(shape, name, placed(part))
    pyvista.set_new_attribute(shape, "unit", view.unit)
    if view.slice_at is not None:
        whole = symmetry_of(result, view.mirror).whole() if view.mirror else bounds
        pyvista.set_new_attribute(shape, "plane", named_plane(whole, view.slice_at))
    return shape


def _as_computed(
    result: Result, time: float, slice_at: str | None
) -> tuple[Any, Array, dict[str, Any]]:
    """Return the dataset, the domain's bounds, and by name what else is drawn with it."""
    snapshot = result.snapshot(time)
    wells = Wells(*result.case.model.wells)
    # A sharp φ is far from linear on a cell, so its depth is interpolated in its place.
    if by_depth := is_sharp(result.case) and not has_phases(result.case):
        snapshot = snapshot.copy(deep=False)
        snapshot.point_data["phi"] = depth_in_widths(wells.to_unit(np.asarray(snapshot["phi"])))
    level = 0.0 if by_depth else float(np.mean(wells))
    domain = result.case.domain
    scan = _scan_of(result) if domain and domain.image else None
    is_in_pores = bool(scan) and dimension(snapshot) == 3 and slice_at is None
    has_solids = has_cut_cells(result.case) and not is_in_pores
    if has_solids:
        shape = _with_solids(result, snapshot, slice_at)
    elif (lattice := lattice_of(snapshot)) is None:
        shape = snapshot if cells_of(snapshot).degree == 1 else _subdivided(snapshot)
    else:
        axes, values = to_the_walls(lattice, snapshot["phi"])
        shape = pyvista.RectilinearGrid(*axes)
        shape.point_data["phi"] = values.ravel(order="F")
    bounds = scan.bounds() if scan else np.reshape(shape.bounds, (3, 2)).T
    whole = bounds
    if slice_at is not None:
        shape, bounds = sliced(shape, bounds, slice_at)
    if by_depth:
        shape = _subdivided(shape) if dimension(shape) < 3 else shape
        shape.point_data[_DEPTH] = depths = np.array(shape["phi"])
        shape.point_data["phi"] = wells.from_unit(profile(depths, 1.0))
    if domain and scan and is_in_pores:
        is_cut = has_cut_cells(result.case)
        shape = (
            pores.on_the_cut_grid(ScanGrid(scan, cube_side(domain)), shape)
            if is_cut
            else pores.lattice_in(scan, shape, domain.refine or 0)
        )
    elif scan or slice_at or has_solids:
        shape = _reaching(shape, bounds)
    shape.field_data["wells"] = result.case.model.wells
    shape.field_data["has_solid"] = [bool(scan or has_solids)]
    extras = {}
    if has_solids and dimension(shape) == 3:
        crossed = solids.fitted(result, snapshot, np.asarray(snapshot["phi"]) > level)
        extras["solids"] = solids.surface(result)
        extras["level_set"] = crossed.contour([level], scalars="phi")
    if has_phases(result.case):
        extras["tiles"] = phases.tiles_of(result, time, whole, slice_at)
    return shape, whole, extras


def _with_solids(result: Result, snapshot: Any, slice_at: str | None) -> Any:
    """Return the cells up to the solids' walls. A view in space draws those walls by itself."""
    bounds = grid_of(result).bounds
    if dimension(snapshot) < 3:
        return solids.fitted(result, snapshot)
    if slice_at is None:
        return _reaching(snapshot, bounds)
    axis, position = plane_of(bounds, slice_at)
    return solids.fitted(result, snapshot, snapshot.points[:, axis] > position)


def solids_of(shape: Any) -> Any | None:
    """Return the surface of a dataset's solids, if it has any in three dimensions."""
    return getattr(shape, "solids", None)


def tiles(shape: Any) -> phases.Tiles | None:
    """Return a dataset's faces by phase, if it has several phases."""
    return getattr(shape, "tiles", None)


@functools.lru_cache(maxsize=1)
def _scan_of(result: Result) -> Scan:
    """Read a result's scan, once for all its panels or frames."""
    from fe_nlac.inputs.images.scans import load_scan

    return load_scan(result.case)


def _reaching(shape: Any, bounds: Array) -> Any:
    """Return the dataset with two more points, which no cell has, so that it has those bounds."""
    whole = pyvista.UnstructuredGrid(
        shape.cells, shape.celltypes, np.vstack([shape.points, bounds])
    )
    whole.point_data["phi"] = np.pad(shape["phi"], (0, 2), "edge")
    whole.field_data.update(shape.field_data)
    return whole


def has_solid(shape: Any) -> bool:
    """Tell whether a dataset is the space between solids, or the pores of an image."""
    return bool(shape.field_data["has_solid"][0])


def _subdivided(snapshot: Any) -> Any:
    """Subdivide cells to follow their polynomials.

    A renderer would join the nodes by straight lines.
    """
    cells = cells_of(snapshot)
    wanted = np.log2(_FINE_ENOUGH[cells.dimension] / len(cells.nodes)) / cells.dimension
    halvings = int(np.clip(wanted, min(cells.degree - 1, 2), 4))
    points, corners, phi = flattened(cells, snapshot["phi"], halvings)
    grid = pyvista.UnstructuredGrid({cells.shape.vtk_type: corners}, points)
    grid.point_data["phi"] = phi
    grid.field_data.update(snapshot.field_data)
    return grid


def kind(shape: Any) -> Kind:
    if dimension(shape) == 2:
        return "surface" if sides(shape)[2] > 1e-9 * max(sides(shape)) else "plane"
    return "curve" if dimension(shape) == 1 else "solid"


def sides(shape: Any) -> Any:
    """Return the sides of a dataset's bounding box."""
    return np.diff(shape.bounds)[::2]


def interface(shape: Any) -> Any:
    """The level set halfway between the wells. In pores it is closed by the walls that it wets."""
    if pores.OPEN in shape.point_data:
        return pores.fluid(shape)
    if solids_of(shape) is not None:
        return shape.level_set
    if _DEPTH in shape.point_data:
        return shape.contour([0.0], scalars=_DEPTH)
    return shape.contour([float(np.mean(shape.field_data["wells"]))], scalars="phi")


def segments(lines: Any) -> Any:
    """The two ends of each piece of a set of lines."""
    return np.reshape(lines.points, (-1, 3))[lines.lines.reshape(-1, 3)[:, 1:]]


def skin(shape: Any) -> Any:
    """A body's walls, the box around solids, or a surface itself, as triangles."""
    from vtkmodules.vtkFiltersGeometry import vtkDataSetSurfaceFilter

    if solids_of(shape) is not None:
        return pyvista.Box(shape.bounds).triangulate()
    extractor = vtkDataSetSurfaceFilter()
    extractor.SetInputData(shape)
    extractor.Update()
    return pyvista.wrap(extractor.GetOutput()).clean(tolerance=0).triangulate()


def outline(walls: Any) -> Any:
    """The sharp edges and the rims of a skin."""
    # A mesh's cells have either orientation, and each change of it would count as an edge.
    walls = walls.compute_normals(consistent_normals=True)
    return walls.extract_feature_edges(40, manifold_edges=False, non_manifold_edges=False)
