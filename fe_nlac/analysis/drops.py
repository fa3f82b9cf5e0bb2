"""Each drop's volume, radius and centre, from a result folder alone."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from fe_nlac.analysis.regions import Field, regions
from fe_nlac.analysis.table import Table
from fe_nlac.geometry.cells import Cells
from fe_nlac.geometry.shapes import SHAPES
from fe_nlac.geometry.splitting import split
from fe_nlac.results.pieces import cells_of, lattice_of
from fe_nlac.results.reader import Result, Source, held_time, opened

COLUMNS = "time", "drop", "volume", "radius", "x", "y", "z"

_UNIT_BALLS = {1: 2.0, 2: math.pi, 3: 4 * math.pi / 3}
_BRICKS = {1: "interval", 2: "quadrilateral", 3: "hexahedron"}
# Volumes this close count as equal, so that round-off does not order the drops.
_TIE = 1e-5


def drops(result: Source, *, times: Iterable[float] | None = None) -> Table:
    """A row for each connected region of φ > ½, at each snapshot or at those `times`.

    At each time the drops are numbered from 1, the largest first.
    """
    (run,) = opened([result])
    asked = run.times if times is None else times if isinstance(times, Iterable) else [times]
    rows = [drops_at(run, held_time(run, time)) for time in asked]
    columns = dict(zip(COLUMNS, np.vstack([np.empty((0, 7)), *rows]).T, strict=True))
    return Table(columns | {"drop": columns["drop"].astype(int)})


def drops_at(run: Result, time: float) -> Any:
    """The rows of one snapshot."""
    periodic = run.case.domain.periodic_axes if run.case.domain else ()
    field = _field(run.snapshot(time), periodic)
    volumes, centres = regions(field, periodic)
    order = np.argsort(-volumes)
    classes = np.cumsum(np.diff(np.log(volumes[order]), prepend=0) < -_TIE)
    order = order[np.lexsort([order, classes])]
    dimension = SHAPES[field.shape].dimension
    radii = (volumes / _UNIT_BALLS[dimension]) ** (1 / dimension)
    labels = np.full(order.size, time), np.arange(order.size) + 1
    return np.column_stack([*labels, volumes[order], radii[order], centres[order]])


def _field(snapshot: Any, periodic: tuple[int, ...]) -> Field:
    phi = np.asarray(snapshot["phi"])
    if (lattice := lattice_of(snapshot)) is None:
        cells = cells_of(snapshot)
        if cells.degree == 1:
            return Field(cells.shape.name, cells.points, cells.nodes, phi)
        cells = Cells(cells.shape, cells.places, np.c_[cells.points, phi], cells.nodes)
        cells = split(cells, 1, 1 if cells.degree == 2 else 2)[0]
        return Field(cells.shape.name, cells.points[:, :3], cells.nodes, cells.points[:, 3])

    # A grid's values are joined from centre to centre, and carried on to the walls and seams.
    phi = np.pad(phi.reshape(lattice.cells, order="F"), 1, "edge")
    for axis in periodic:
        along = np.moveaxis(phi, axis, 0)
        along[0] = along[-1] = (along[0] + along[-1]) / 2
    points = np.zeros((*phi.shape, 3))
    ends = zip(*lattice.bounds(), lattice.axes(), strict=False)
    for axis, x in enumerate(np.ix_(*(np.r_[low, inner, high] for low, high, inner in ends))):
        points[..., axis] = x
    shape, numbers = SHAPES[_BRICKS[phi.ndim]], np.arange(phi.size).reshape(phi.shape)
    sides = slice(None, -1), slice(1, None)
    corners = [numbers[tuple(sides[i] for i in corner)].ravel() for corner in shape.corners]
    return Field(shape.name, points.reshape(-1, 3), np.stack(corners, axis=1), phi.ravel())
