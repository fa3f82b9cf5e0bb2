"""Each drop's volume, radius, centre, area and pressure, from a result folder alone."""

from collections.abc import Iterable

import numpy as np

from fe_nlac.analysis.snapshot import Snapshot, snapshot_at
from fe_nlac.analysis.table import Table
from fe_nlac.geometry.cell_shapes import SHAPES, ball_radius
from fe_nlac.results.reader import Result, Source, as_results, chosen_times
from fe_nlac.runtime.compiled import Array, Indices

# Volumes this close count as equal, so that round-off does not order the drops.
_TIE = 1e-5


def drops(result: Source, *, times: Iterable[float] | None = None) -> Table:
    """Return a table of each drop's volume, radius, centre, area and pressure.

    It has the columns of `fe-nlac drops`, and a row for each connected region at each snapshot. At
    each time the drops are numbered from 1, the largest first. The arguments are those of `shape`.
    """
    (run,) = as_results([result])
    parts = [_columns(run, time) for time in chosen_times(run, times)]
    parts = parts or [{name: rows[:0] for name, rows in _columns(run, run.times[0]).items()}]
    return Table({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


def radii_at(run: Result, time: float) -> Array:
    """Return the radii of the balls that have the volumes of the drops or the grains."""
    snapshot = snapshot_at(run, time)
    return _radii(snapshot, snapshot.drop_volumes())


def _columns(run: Result, time: float) -> dict[str, np.ndarray]:
    found = (snapshot := snapshot_at(run, time)).region_columns()
    volumes, centres = found.pop("volume"), found.pop("centre")
    own = {
        "volume": volumes,
        "radius": _radii(snapshot, volumes),
        **dict(zip("xyz", centres.T, strict=True)),
    }
    order = _by_size(volumes)
    first = {"time": np.full(order.size, float(time)), "drop": np.arange(order.size) + 1}
    return first | {name: column[order] for name, column in (own | found).items()}


def _by_size(volumes: Array) -> Indices:
    order = np.argsort(-volumes)
    classes = np.cumsum(np.diff(np.log(volumes[order]), prepend=0) < -_TIE)
    return order[np.lexsort([order, classes])]


def _radii(snapshot: Snapshot, volumes: Array) -> Array:
    field = snapshot.field
    return ball_radius(volumes, SHAPES[field.shape].dimension + field.axisymmetric)
