"""Each drop's volume, radius and centre, from a result folder alone."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from fe_nlac.analysis.regions import Field, regions
from fe_nlac.analysis.table import Table
from fe_nlac.case.schema import periodic_axes
from fe_nlac.geometry.shapes import SHAPES
from fe_nlac.results.pieces import cells_of, flattened, lattice_of, to_the_walls
from fe_nlac.results.reader import Result, Source, chosen_times, opened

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
    rows = [drops_at(run, time) for time in chosen_times(run, times)]
    columns = dict(zip(COLUMNS, np.vstack([np.empty((0, 7)), *rows]).T, strict=True))
    return Table(columns | {"drop": columns["drop"].astype(int)})


def drops_at(run: Result, time: float) -> Any:
    """The rows of one snapshot."""
    periodic = periodic_axes(run.case)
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
        return Field(cells.shape.name, *flattened(cells, phi, 1 if cells.degree == 2 else 2))
    axes, phi = to_the_walls(replace(lattice, periodic=periodic), phi)
    points = np.zeros((*phi.shape, 3))
    for axis, x in enumerate(np.ix_(*axes)):
        points[..., axis] = x
    shape, numbers = SHAPES[_BRICKS[phi.ndim]], np.arange(phi.size).reshape(phi.shape)
    # Only the cells that reach into a drop, since their corners take far more room than φ does.
    sides = slice(None, -1), slice(1, None)
    views = [tuple(sides[i] for i in corner) for corner in shape.corners]
    reaches = np.any([phi[view] > 0.5 for view in views], axis=0)
    offsets = np.ravel_multi_index(tuple(np.transpose(shape.corners)), phi.shape)
    corners = numbers[views[0]][reaches][:, None] + offsets
    return Field(shape.name, points.reshape(-1, 3), corners, phi.ravel())
