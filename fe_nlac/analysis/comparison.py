"""Two runs, at the times that both hold, and at their ends if they have settled."""

import bisect
import math
from typing import Any

import numpy as np

from fe_nlac.analysis.difference import Difference, same_mesh
from fe_nlac.analysis.table import Table
from fe_nlac.case.phases import has_phases
from fe_nlac.case.schema import time_section
from fe_nlac.errors import InputError
from fe_nlac.geometry.extent import point_text
from fe_nlac.geometry.interpolation import interpolation
from fe_nlac.results.pieces import cells_of, dimension, lattice_of
from fe_nlac.results.reader import Result, Source, as_results, listed_times


def compare(a: Source, b: Source) -> Table:
    """Return a table of the differences between two results, at each time that both hold.

    Each is a `Result` or its folder. The columns are `time`; the norms `l2`, `h1` and `max` of the
    difference in φ; and `volume_gap` and `energy_gap`, which are b's less a's. The table's notes
    say how the fields were brought to one mesh.
    """
    first, second = as_results([a, b])
    if has_phases(first.case) != has_phases(second.case):
        raise InputError(
            "One of the runs has several phases, so its phi is the greatest share, and not the "
            "other's φ. Compare their `fe-nlac drops`."
        )
    starts = first.snapshot(0), second.snapshot(0)
    _require_one_domain(first, second, starts)
    pairs = _shared_times(first, second)
    domains = [result.case.domain for result in (first, second)]
    periodic = set.intersection(
        *(set(domain.periodic_axes if domain else ()) for domain in domains)
    )
    difference, rows = Difference(*starts, tuple(periodic)), []
    for own, other in pairs:
        time = own if math.isclose(own, other, rel_tol=1e-9) else max(own, other)
        row = {"time": time, **difference.norms(first.snapshot(own), second.snapshot(other))}
        for name in "volume", "energy":
            row[f"{name}_gap"] = _value(second, name, other) - _value(first, name, own)
        rows.append(row)
    notes = [f"A: {_described(first)}", f"B: {_described(second)}", difference.method]
    if not (first.case.time and second.case.time):
        notes.append("The rows have the starts and the last states, since settle takes no time.")
    elif not math.isclose(*pairs[-1], rel_tol=1e-9):
        notes.append(
            "The last row has the last states, A's at t = {:g} and B's at t = {:g}. The run that "
            "ended first had settled.".format(*pairs[-1])
        )
    if has_phases(first.case):
        notes.append(
            "φ is the greatest share, which shows the films, and not which phase is where."
        )
    measures = [result.info.get("measure", 0.0) for result in (first, second)]
    if all(measures) and abs(gap := measures[1] / measures[0] - 1) > 1e-9:
        notes.append(f"The meshes differ at their walls: B's measure is A's {100 * gap:+.2g}%.")
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return Table(columns, (*notes, "A gap is B's value less A's."))


def _shared_times(a: Result, b: Result) -> list[tuple[float, float]]:
    pairs, theirs = [], b.times
    if not (a.case.time and b.case.time):  # An equilibrium's steps are no times.
        return [(0.0, 0.0), (a.times[-1], theirs[-1])]
    for time in a.times:
        after = bisect.bisect_left(theirs, time)
        nearest = min(theirs[max(after - 1, 0) : after + 1], key=lambda held: abs(held - time))
        if math.isclose(time, nearest, rel_tol=1e-9):
            pairs.append((time, nearest))
    # A run that has settled stays as it is at every later time.
    first, ends = min(a, b, key=lambda result: result.times[-1]), (a.times[-1], theirs[-1])
    if (
        first.status == "finished"
        and min(ends) < time_section(first.case).end
        and ends not in pairs
    ):
        pairs.append(ends)
    if len(pairs) < 2:
        raise InputError(
            f"The runs have no shared time but the start. {a.folder} holds {listed_times(a)}; "
            f"{b.folder} holds {listed_times(b)}. "
            "Run them with the same time.end, or with a common entry in output.times."
        )
    return pairs


def _require_one_domain(a: Result, b: Result, starts: tuple[Any, Any]) -> None:
    boxes = np.array([start.bounds for start in starts])
    size = np.diff(boxes)[:, ::2].max()
    slack = 1e-9 * size + 1e-14 * abs(boxes).max()
    meshed = [r.info["spacing"] for r in (a, b) if r.case.domain and not r.case.domain.size]
    if meshed:
        # Two meshes of one curved wall cut it short by different chords.
        slack += min(max(meshed) / 4, size / 50)
    cause = None
    if dimension(starts[0]) != dimension(starts[1]) or np.ptp(boxes, axis=0).max() > slack:
        cause = f"{a.folder} spans {_span(starts[0])}, and {b.folder} spans {_span(starts[1])}"
    elif meshed and not same_mesh(*starts):
        cause = _uncovered(a, *starts) or _uncovered(b, *starts[::-1])
    if cause:
        raise InputError(
            f"The runs are on different domains: {cause}. Compare runs whose [domain] differs "
            "in its cells alone."
        )


def _uncovered(result: Result, own: Any, other: Any) -> str | None:
    """Say where the other snapshot reaches and this one does not, if anywhere."""
    if lattice_of(own):
        return None
    points = np.asarray(other.points)
    missed = interpolation(cells_of(own), points)[1]
    place = point_text(points[missed.argmax()])
    return f"that of {result.folder} does not reach {place}" if missed.any() else None


def _span(snapshot: Any) -> str:
    ranges = np.reshape(snapshot.bounds, (3, 2))
    return " × ".join(f"[{low:.10g}, {high:.10g}]" for low, high in ranges if high > low)


def _value(result: Result, name: str, time: float) -> float:
    rows = result.diagnostics[name][result.diagnostics["time"] == time]
    if not rows.size:
        raise InputError(
            f"{result.folder} has a snapshot at t = {time:g}, but no row of diagnostics.csv. "
            "Copy the whole result folder again, or rerun it."
        )
    return float(rows[0])


def _described(result: Result) -> str:
    case = result.case
    space = "fd" if case.space.backend == "fd" else f"fem of degree {case.space.degree}"
    scheme = f"{case.scheme.method}, constraint {case.model.constraint}"
    return f"{result.folder} ({space}, {result.info['unknowns']:,} unknowns, {scheme})"
