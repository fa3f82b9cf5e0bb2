"""The shape of the drops: their area, pressure and extent, and what they do on each named wall."""

import math
from collections.abc import Iterable

import numpy as np

from fe_nlac.analysis.contact_lines import contacts
from fe_nlac.analysis.forces import Drops, VirtualWork
from fe_nlac.analysis.level_sets import Field, Interface, field_at, interface_of
from fe_nlac.analysis.pressures import Pressures, row_at
from fe_nlac.analysis.regions import regions
from fe_nlac.analysis.table import Table
from fe_nlac.analysis.walls import WallFinder
from fe_nlac.case.formulas import mobility_formula
from fe_nlac.case.phases import refuse_phases
from fe_nlac.case.schema import Case
from fe_nlac.geometry.cell_shapes import SHAPES
from fe_nlac.results.reader import Result, Source, chosen_times, opened

_COLUMNS = "time", "volume", "area", "pressure", "xmin", "xmax", "ymin", "ymax", "zmin", "zmax"
_FORCE, _TORQUE = ([f"{kind}_{axis}" for axis in "xyz"] for kind in ("force", "torque"))


def shape(result: Source, *, times: Iterable[float] | None = None) -> Table:
    """A row for each snapshot, or for those at `times`. What does not exist is NaN.

    Each boundary of the case adds `NAME.wetted`, `NAME.angle` and `NAME.force_x` to `force_z`.
    An image adds the `saturation`, the drops' share of the pore space. Last come the count of
    `drops`, and each boundary's `NAME.torque_x` to `torque_z`, about the origin.
    """
    (run,) = opened([result])
    refuse_phases(run.case, "shape", "`fe-nlac drops` measures each phase.")
    finder = WallFinder(run.case)
    rows = [measures(run, time, finder) for time in chosen_times(run, times)]
    columns = {name: np.array([row[name] for row in rows], float) for name in columns_of(run.case)}
    return Table(columns | {"drops": columns["drops"].astype(int)})


def columns_of(case: Case) -> list[str]:
    names = [*_COLUMNS, *_on_walls(case, ["wetted", "angle", *_FORCE])]
    return names + ["saturation"] * _is_porous(case) + last_columns(case)


def last_columns(case: Case) -> list[str]:
    """Those that also come last in the tables of studies, whose earlier columns stay in place."""
    return ["drops", *_on_walls(case, _TORQUE)]


def _is_porous(case: Case) -> bool:
    return bool(case.domain and case.domain.image)


def _on_walls(case: Case, names: list[str]) -> list[str]:
    return [f"{wall}.{name}" for wall in case.boundary for name in names]


def measures(run: Result, time: float, finder: WallFinder) -> dict[str, float]:
    """A row of `shape`, and the length of each wall's contact lines, as `NAME.line`."""
    model, field = run.case.model, field_at(run, time)
    interface, pressures = interface_of(field), Pressures(run, time)
    volumes, _, numbers = regions(field)
    # ∫φ would count the bulk's shift, and so hide what the drops have lost.
    is_held = model.volume_measure == "phase"
    volume = run.diagnostics["volume"][row_at(run, time)] if is_held else volumes.sum()
    figures = [time, volume, interface.areas.sum(), pressures.at_the_origin()]
    for x in interface.facets.corners.reshape(-1, 3).T:
        figures += (x.min(), x.max()) if x.size else (math.nan, math.nan)
    row = dict(zip(_COLUMNS, np.add(figures, 0.0), strict=True))  # No zero keeps a sign.
    row["drops"] = volumes.size
    if _is_porous(run.case):
        row["saturation"] = volume / run.info["measure"]
    if not run.case.boundary:
        return row
    walls = finder.of(field)
    found = contacts(field, interface, walls, model.width)
    friction = _friction(run, time, interface) if _has_a_balance(run, field) else math.inf
    drops = Drops(field, interface, numbers, pressures, volume - volumes.sum(), friction)
    work = VirtualWork(drops, walls, found, model)
    for wall, held in walls.named.items():
        own = dict(zip([*_FORCE, *_TORQUE], work.on(held), strict=True))
        own |= {"wetted": found.area_on(held), "angle": work.angle_on(held)}
        own["line"] = found.length_on(held)
        row |= {f"{wall}.{name}": value + 0.0 for name, value in own.items()}
    return row


def _has_a_balance(run: Result, field: Field) -> bool:
    """A source pushes the drops, and so does a curved surface that they lie in."""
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
    friction = model.tension / model.gamma1 * (interface.areas / mobility).sum()
    return math.sqrt(friction * columns["dissipation"][row] / columns["dt"][row])
