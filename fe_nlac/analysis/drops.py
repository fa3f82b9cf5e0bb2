"""Each drop's volume, radius, centre, area and pressure, from a result folder alone."""

from collections.abc import Iterable

import numpy as np

from fe_nlac.analysis.drop_records import held_at
from fe_nlac.analysis.level_sets import field_at, interface_of
from fe_nlac.analysis.phase_regions import Division, Regions
from fe_nlac.analysis.pressures import Pressures
from fe_nlac.analysis.regions import regions
from fe_nlac.analysis.table import Table
from fe_nlac.case.phases import has_phases, phase_table
from fe_nlac.case.schema import is_axisymmetric
from fe_nlac.geometry.cell_shapes import SHAPES, ball_radius
from fe_nlac.results.phase_records import listed_at
from fe_nlac.results.reader import Result, Source, chosen_times, opened
from fe_nlac.runtime.compiled import Array

COLUMNS = "time", "drop", "volume", "radius", "x", "y", "z", "area", "pressure"

# Volumes this close count as equal, so that round-off does not order the drops.
_TIE = 1e-5


def drops(result: Source, *, times: Iterable[float] | None = None) -> Table:
    """A row for each connected region of the inner phase, at each snapshot or at those `times`.

    At each time the drops are numbered from 1, the largest first. Where each has its own
    constraint, a last column has the volume that this has `held`. With several phases, each
    region of each has a row, with its `phase`, its count of `neighbours`, and what its phase has
    `held` in all.
    """
    (run,) = opened([result])
    names, measure = [*COLUMNS], _rows
    if has_phases(run.case):
        names, measure = [*names, "phase", "neighbours", "held"], _phase_rows
    elif run.case.model.constraint == "drops":
        names.append("held")
    rows = [_numbered(time, measure(run, time)) for time in chosen_times(run, times)]
    columns = dict(zip(names, np.vstack([np.empty((0, len(names))), *rows]).T, strict=True))
    columns |= {n: columns[n].astype(int) for n in ("drop", "phase", "neighbours") if n in columns}
    if run.case.phases:
        columns["phase"] = np.array(list(run.case.phases), object)[columns["phase"]]
    return Table(columns)


def radii_at(run: Result, time: float) -> Array:
    """Of the drops or the grains. A filling phase is the medium, unless no volume is held."""
    if has_phases(run.case):
        found, phases = Regions(division := Division(run, time)), phase_table(run.case)
        volumes = found.volumes[(found.phases != phases.filling) | ~phases.held.any()]
        return _radii(run, division.shape.name, volumes)
    field = field_at(run, time)
    return _radii(run, field.shape, regions(field)[0])


def _phase_rows(run: Result, time: float) -> Array:
    found, listed = Regions(division := Division(run, time)), listed_at(run, time)
    radii, phases = _radii(run, division.shape.name, found.volumes), found.phases
    held = np.where(phase_table(run.case).held, listed.volumes, np.nan)
    more = found.areas(), listed.pressures[phases], phases, found.neighbours(), held[phases]
    return np.column_stack([found.volumes, radii, found.centres, *more])


def _rows(run: Result, time: float) -> Array:
    field = field_at(run, time)
    (volumes, centres, owners), interface = regions(field), interface_of(field)
    areas = np.bincount(owners[interface.insides] + 1, interface.areas, volumes.size + 1)[1:]
    pressures = Pressures(run, time)
    each = [np.full(volumes.size, pressures.at_the_origin())]
    if run.case.model.constraint == "drops":
        held = held_at(run, time, field, owners)
        each = [held.multipliers + pressures.imposed_at_the_origin(), held.volumes]
    return np.column_stack([volumes, _radii(run, field.shape, volumes), centres, areas, *each])


def _numbered(time: float, rows: Array) -> Array:
    """In the order of their volumes, which come first."""
    order = np.argsort(-rows[:, 0])
    classes = np.cumsum(np.diff(np.log(rows[order, 0]), prepend=0) < -_TIE)
    order = order[np.lexsort([order, classes])]
    return np.column_stack([np.full(order.size, time), np.arange(order.size) + 1, rows[order]])


def _radii(run: Result, shape: str, volumes: Array) -> Array:
    return ball_radius(volumes, SHAPES[shape].dimension + is_axisymmetric(run.case))
