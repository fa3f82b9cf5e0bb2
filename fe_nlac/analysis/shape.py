"""The shape of the drops: their area, pressure and extent, and what they do on each named wall."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from fe_nlac.analysis.contacts import Contacts, contacts
from fe_nlac.analysis.fields import Field, Interface, field_at, interface_of
from fe_nlac.analysis.pressures import Pressures, row_at
from fe_nlac.analysis.regions import regions
from fe_nlac.analysis.table import Table
from fe_nlac.analysis.walls import WallFinder
from fe_nlac.case.formulas import mobility_formula
from fe_nlac.case.phases import refuse_phases
from fe_nlac.geometry.shapes import SHAPES
from fe_nlac.results.reader import Result, Source, chosen_times, opened

_COLUMNS = "time", "volume", "area", "pressure", "xmin", "xmax", "ymin", "ymax", "zmin", "zmax"
_ON_WALLS = "wetted", "angle", "force_x", "force_y", "force_z"


def shape(result: Source, *, times: Iterable[float] | None = None) -> Table:
    """A row for each snapshot, or for those at `times`. What does not exist is NaN.

    Each boundary of the case adds `NAME.wetted`, `NAME.angle` and `NAME.force_x` to `force_z`.
    On an image, the last column is the `saturation`, the drops' share of the pore space.
    """
    (run,) = opened([result])
    refuse_phases(run.case, "shape", "`fe-nlac drops` measures each phase.")
    finder = WallFinder(run.case)
    names = [*_COLUMNS, *(f"{wall}.{name}" for wall in run.case.boundary for name in _ON_WALLS)]
    rows = [[*_row(run, time, finder)] for time in chosen_times(run, times)]
    columns = dict(zip(names, np.reshape(rows, (-1, len(names))).T + 0.0, strict=True))
    if run.case.domain and run.case.domain.image:
        columns["saturation"] = columns["volume"] / run.info["measure"]
    return Table(columns)


def _row(run: Result, time: float, finder: WallFinder) -> Iterator[float]:
    model, field = run.case.model, field_at(run, time)
    interface, pressures = interface_of(field), Pressures(run, time)
    # ∫φ would count the bulk's shift, and so hide what the drops have lost.
    is_held = model.volume_measure == "phase"
    volume = run.diagnostics["volume"][row_at(run, time)] if is_held else regions(field)[0].sum()
    yield from (time, volume, interface.areas.sum(), pressures.at_the_origin())
    for x in interface.facets.corners.reshape(-1, 3).T:
        yield from (x.min(), x.max()) if x.size else (math.nan, math.nan)
    if not run.case.boundary:
        return
    walls = finder.of(field)
    found = contacts(field, interface, walls, pressures, model)
    if _has_a_balance(run, field):
        load = pressures.load(volume, field, interface, walls)
        found = found.balanced(load, _imbalance(run, time, interface))
    for held in walls.named.values():
        total = Contacts(*(column[held].sum(axis=0) for column in found))
        angle = math.degrees(total.turns / total.lengths) if total.lengths else math.nan
        force = (total.pulls + total.pushes) * (not field.axisymmetric, 1, 1)
        yield from (float(total.wetted), angle, *force)


def _has_a_balance(run: Result, field: Field) -> bool:
    """A source pushes the drops, and so does a curved surface that they lie in."""
    is_flat = np.count_nonzero(np.ptp(field.points, axis=0)) == SHAPES[field.shape].dimension
    return bool(is_flat) and run.case.model.source is None


def _imbalance(run: Result, time: float, interface: Interface) -> float:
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
