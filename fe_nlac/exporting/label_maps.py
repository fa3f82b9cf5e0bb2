"""The phase at the centre of each voxel, as a TIFF that a case can start from."""

import json
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import tifffile
from scipy import ndimage, sparse, spatial

from fe_nlac.analysis.planes import Mirror, Symmetry
from fe_nlac.case.domain import grid_lines
from fe_nlac.case.interface import is_sharp
from fe_nlac.case.memory import require_room
from fe_nlac.case.phases import has_phases
from fe_nlac.case.schema import Case
from fe_nlac.errors import InputError
from fe_nlac.geometry.cells import Cells
from fe_nlac.geometry.films import log_fields
from fe_nlac.geometry.interpolation import interpolation
from fe_nlac.geometry.scans import SOLID
from fe_nlac.geometry.solids import OPEN
from fe_nlac.inputs.images.scans import load_scan
from fe_nlac.inputs.solids import cut_grid
from fe_nlac.physics.interface import depth_in_widths
from fe_nlac.physics.units import Unit
from fe_nlac.physics.wells import Wells
from fe_nlac.results.phase_records import table_of
from fe_nlac.results.pieces import cells_of, dimension, lattice_of
from fe_nlac.results.reader import Result
from fe_nlac.runtime.compiled import Array, Flags, Indices

_NO_PHASE = -1
# The interpolation matrix of a hexahedron takes about this many bytes for each point.
_BYTES_PER_VOXEL = 400


class LabelMap(NamedTuple):
    """A label for each voxel of the box around a domain."""

    labels: Indices
    """Indexed by z, y and x, with y rising."""
    bounds: Array
    names: dict[int, str]
    """The name of each phase's label."""
    solid: int | None
    """The label of the solids and of what a mesh leaves out, if there is any."""

    def mirrored(self, mirror: Mirror) -> "LabelMap":
        along, is_low = -1 - mirror.axis, mirror.holds(self.bounds[0])
        halves = [self.labels, np.flip(self.labels, along)][:: -1 if is_low else 1]
        bounds = Symmetry(self.bounds, [mirror]).whole()
        return self._replace(labels=np.concatenate(halves, along), bounds=bounds)


def label_map(run: Result, time: float, is_closed: bool) -> LabelMap:
    """Sample a snapshot on its scan's voxels, on its box's cells, or at its mesh's cell size.

    A start is interpolated between voxels, and so would see a gap along a wall that cuts them.
    Unless it `is_closed`, a voxel beyond such a wall therefore takes the nearest phase.
    """
    case, snapshot = run.case, run.snapshot(time)
    assert case.domain is not None
    bounds, axes = np.reshape(snapshot.bounds, (3, 2)).T, dimension(snapshot)
    if axes == 1 or np.ptp(bounds, axis=0)[axes:].any():
        raise InputError(
            "A TIFF holds a domain in the plane of x and y, or in 3D. Export this one as .csv."
        )
    is_open: Flags | slice = slice(None)
    if case.domain.image:
        scan = load_scan(case)
        bounds, counts, is_open = scan.bounds(), scan.counts, scan.open.ravel()
    elif case.domain.size:
        low = np.array(case.domain.origin or (0.0,) * axes)
        bounds = np.pad([low, low + case.domain.size], [(0, 0), (0, 3 - axes)])
        counts = np.array([len(x) - 1 for x in grid_lines(case.domain)])
    else:
        spacing = min(run.info["spacing"] / case.space.degree, case.model.width)
        counts = np.ceil(np.ptp(bounds, axis=0)[:axes] / spacing).astype(int)
    require_room(_BYTES_PER_VOXEL * counts.prod(dtype=float), "The TIFF", "Export a surface.")
    places = np.indices(counts[::-1].tolist()).reshape(axes, -1)[::-1].T + 0.5
    centres = bounds[0] + np.pad(places / counts, [(0, 0), (0, 3 - axes)]) * np.ptp(bounds, axis=0)
    if case.solids and case.domain.size:
        is_open = cut_grid(case).solids.labels(centres, is_dilated=False) == OPEN
    elif case.domain.mesh:
        is_open = _near_cells(cells_of(snapshot), centres)
    phases = np.full(len(centres), _NO_PHASE)
    phases[is_open] = _phases_at(case, snapshot, centres[is_open])
    phases = phases.reshape(counts[::-1])
    if not (is_closed or case.domain.image) and (phases == _NO_PHASE).any():
        nearest = ndimage.distance_transform_edt(phases == _NO_PHASE, return_indices=True)[1]
        phases = phases[*nearest]

    names = table_of(run).names if has_phases(case) else ["outer", "inner"]
    values = [int(name) for name in names] if case.initial.cells else [*range(len(names))]
    solid = max(values) + 1
    labels = np.array([*values, solid])[phases]
    named = dict(zip(values, names, strict=True))
    return LabelMap(labels, bounds, named, solid if (phases == _NO_PHASE).any() else None)


def write_tiff(file: BinaryIO, image: LabelMap, unit: Unit) -> None:
    """Write the labels as ImageJ does, upright, with the voxel's sides and the labels' names."""
    axes, greatest = image.labels.ndim, int(image.labels.max())
    sides = np.ptp(image.bounds, axis=0)[:axes] / image.labels.shape[::-1] * unit.factor
    names = image.names | ({} if image.solid is None else {image.solid: SOLID})
    notes: dict[str, object] = {"axes": "ZYX"[-axes:], "Info": json.dumps(names)}
    notes |= {"spacing": float(sides[2])} if axes == 3 else {}
    notes |= {"unit": unit.symbol.replace("µ", "u")} if unit.symbol else {}
    # ImageJ has no integers of over 16 bits, and its real numbers are exact up to 24.
    kind = np.float32 if 2**16 <= greatest < 2**24 else np.min_scalar_type(greatest)
    # TIFF states a resolution as a ratio of two numbers of 32 bits.
    is_stated = sides.min() >= 1e-9 and sides.max() <= 1e6
    tifffile.imwrite(
        file,
        np.flip(image.labels, -2).astype(kind),
        imagej=greatest < 2**24,
        photometric="minisblack",
        compression="zlib",
        resolution=tuple(1 / sides[:2]) if is_stated else None,
        metadata=notes if is_stated else {key: notes[key] for key in ("axes", "Info")},
    )


def _near_cells(cells: Cells, points: Array) -> Flags:
    """Flag the points that may lie in a cell. Searching for the others would be slow."""
    nodes = cells.points[cells.nodes]
    centres = nodes.mean(axis=1)
    reach = 1.05 * np.linalg.norm(nodes - centres[:, None], axis=2).max()  # Curved sides bulge.
    return np.isfinite(spatial.KDTree(centres).query(points, distance_upper_bound=reach)[0])


def _phases_at(case: Case, snapshot: Any, points: Array) -> Indices:
    """Return each point's greatest phase, or `_NO_PHASE` outside a mesh. The inner one is 1."""
    wells = Wells(*case.model.wells)
    if lattice_of(snapshot):  # The points are the centres of its cells.
        return 1 * (wells.to_unit(np.asarray(snapshot["phi"])) > 0.5)
    cells = cells_of(snapshot)
    weights = interpolation(cells, points)[0]
    if has_phases(case):
        listed = np.asarray(snapshot["phases"])
        logs = log_fields(np.asarray(snapshot["eta"], float))
        nodes, places = np.nonzero(listed >= 0)
        heights = (logs - logs.min() + 1)[nodes, places], (nodes, listed[nodes, places])
        table = sparse.csr_array(heights, shape=(len(listed), listed.max() + 1))
        found = np.ravel((weights @ table).argmax(axis=1))
    else:
        phi = wells.to_unit(np.asarray(snapshot["phi"]))
        found = 1 * (weights @ (depth_in_widths(phi) if is_sharp(case) else phi - 0.5) > 0)
    if case.domain and case.domain.mesh:  # A point outside was moved to the nearest cell.
        gaps = np.linalg.norm(weights @ cells.points - points, axis=1)
        found[gaps > 1e-7 * np.ptp(cells.points, axis=0).max()] = _NO_PHASE
    return found
