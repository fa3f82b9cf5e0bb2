"""The shape of the drops: their area, pressure and extent, and what they do on each named wall."""

import math
from collections.abc import Iterable

import numpy as np

from fe_nlac.analysis.contact_lines import contacts
from fe_nlac.analysis.drop_records import trapped_at
from fe_nlac.analysis.forces import VirtualWork
from fe_nlac.analysis.level_sets import Field, Interface
from fe_nlac.analysis.pressures import row_at
from fe_nlac.analysis.snapshot import Snapshot, phase_labels, snapshot_at
from fe_nlac.analysis.table import Table
from fe_nlac.analysis.walls import WallFacets, WallFinder
from fe_nlac.case.formulas import mobility_formula
from fe_nlac.case.pairs import relative_mobilities
from fe_nlac.case.phases import has_phases
from fe_nlac.case.schema import Case, wall_names
from fe_nlac.case.solids import free_solids, solid_vector
from fe_nlac.geometry.cell_shapes import SHAPES
from fe_nlac.results.phase_records import table_of
from fe_nlac.results.reader import Result, Source, as_results, chosen_times

_COLUMNS = "time", "volume", "area", "pressure", "xmin", "xmax", "ymin", "ymax", "zmin", "zmax"
_FORCE, _TORQUE, _SHIFT = ([f"{kind}_{a}" for a in "xyz"] for kind in ("force", "torque", "shift"))
_ANGLE_RANGE = "angle_min", "angle_max"
_TRAPPED = "trapped_inner", "trapped_outer"


def shape(result: Source, *, times: Iterable[float] | None = None) -> Table:
    """Return a table of the drops' area, pressure and extent, and their effect on each wall.

    It has the columns of `fe-nlac shape`, and a row for each snapshot, or for each phase of each.
    A value that does not exist is NaN.

    Args:
        result: A result, or its folder.
        times: The snapshots to measure, such as `[0, "last"]`. By default, all.
    """
    (run,) = as_results([result])
    finder, chosen = WallFinder(run.case), chosen_times(run, times)
    rows = [row for time in chosen for row in measures(run, time, finder)]
    columns = {name: np.array([row[name] for row in rows], float) for name in columns_of(run.case)}
    columns["drops"] = columns["drops"].astype(int)
    if (labels := phase_labels(run)) is not None:
        columns["phase"] = np.tile(labels, len(chosen))
    return Table(columns)


def columns_of(case: Case) -> list[str]:
    """Return the names of the numeric columns."""
    names = [*_COLUMNS, *_on_walls(case, ["wetted", "angle", *_FORCE])]
    return names + ["saturation"] * _is_porous(case) + last_columns(case)


def last_columns(case: Case) -> list[str]:
    """Return the columns that also come last in the tables of studies."""
    shifts = [f"{name}.{shift}" for name in free_solids(case) for shift in _SHIFT]
    trapped = _TRAPPED * _traps(case)
    return ["drops", *_on_walls(case, [*_ANGLE_RANGE, *_TORQUE]), *shifts, *trapped]


def _is_porous(case: Case) -> bool:
    return bool(case.domain and case.domain.image) or _traps(case)


def _traps(case: Case) -> bool:
    return case.model.constraint == "trapped"


def _on_walls(case: Case, names: list[str]) -> list[str]:
    return [f"{wall}.{name}" for wall in wall_names(case) for name in names]


def measures(run: Result, time: float, finder: WallFinder) -> list[dict[str, float]]:
    """Return a row of `shape` for each phase, with two more figures.

    `NAME.line` is the length of a wall's contact lines, and `central_pressure` is the pressure at
    the middle of the phase's extent.
    """
    snapshot, rows = snapshot_at(run, time), []
    for phase, (volume, count) in enumerate(zip(*snapshot.totals(), strict=True)):
        interface = snapshot.interface_of(phase)
        corners = interface.facets.corners.reshape(-1, 3)
        ends = np.array([(x.min(), x.max()) if x.size else (math.nan,) * 2 for x in corners.T])
        pressure, central = snapshot.pressure(phase, np.array([np.zeros(3), ends.mean(axis=1)]))
        figures = [time, volume, interface.areas.sum(), pressure, *ends.ravel()]
        row = dict(zip(_COLUMNS, np.add(figures, 0.0), strict=True))  # No zero keeps a sign.
        row |= {"drops": count, "central_pressure": central}
        if _is_porous(run.case):
            row["saturation"] = volume / run.info["measure"]
        if _traps(run.case):
            row |= zip(
                _TRAPPED, np.divide(trapped_at(run, time)[:2], run.info["measure"]), strict=True
            )
        for name in free_solids(run.case):
            shift = solid_vector(run.case, name, "shift").tolist()
            row |= {f"{name}.{column}": x for column, x in zip(_SHIFT, shift, strict=True)}
        rows.append(row)
    if wall_names(run.case):
        _add_walls(snapshot, finder.of(snapshot.field), rows)
    return rows


def _add_walls(snapshot: Snapshot, walls: WallFacets, rows: list[dict[str, float]]) -> None:
    run, width = snapshot.run, snapshot.run.case.model.width
    found = [
        contacts(snapshot.field_of(n), snapshot.interface_of(n), snapshot.films_of(n), walls, width)
        for n in range(len(rows))
    ]
    # A force is that of the drops against one ambient pressure.
    has_an_ambient = not (_traps(run.case) and trapped_at(run, snapshot.time).has_outer_regions)
    has_a_balance = has_an_ambient and _has_a_balance(run, snapshot.field)
    friction = _friction(run, snapshot.time, snapshot.interface) if has_a_balance else math.inf
    work = VirtualWork(snapshot, walls, found, friction)
    for phase, row in enumerate(rows):
        for wall, held in walls.named.items():
            loads = work.force(phase, held) if has_an_ambient else np.full(6, math.nan)
            own = dict(zip([*_FORCE, *_TORQUE], loads, strict=True))
            own |= zip(["angle", *_ANGLE_RANGE], work.angles(phase, held), strict=True)
            own["wetted"] = found[phase].area_on(held)
            own["line"] = found[phase].length_on(held)
            row |= {f"{wall}.{name}": value + 0.0 for name, value in own.items()}


def _has_a_balance(run: Result, field: Field) -> bool:
    """Tell whether the walls alone bear the drops. A source or a curved surface pushes them too."""
    is_flat = np.count_nonzero(np.ptp(field.points, axis=0)) == SHAPES[field.shape].dimension
    return bool(is_flat) and run.case.model.source is None


def _friction(run: Result, time: float, interface: Interface) -> float:
    """A bound on the friction of the interface, from the rate at which it dissipates."""
    model, columns, row = run.case.model, run.diagnostics, max(1, row_at(run, time))
    if run.case.time is None:  # Its steps are no times, so only its end is known to be at rest.
        return 0.0 if run.status == "finished" and time == run.times[-1] else math.inf
    if row == columns["time"].size:
        return math.inf
    phi = np.array(np.mean(model.wells))
    places = dict(zip("xyz", interface.facets.centres().T, strict=True))
    mobility = mobility_formula(run.case)(places | {"phi": phi}) + 1e-100
    if has_phases(run.case):
        mobility *= relative_mobilities(run.case, table_of(run).names).distinct().min()
    friction = model.tension / model.gamma1 * (interface.areas / mobility).sum()
    return math.sqrt(friction * columns["dissipation"][row] / columns["dt"][row])
