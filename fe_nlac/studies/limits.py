"""The value of a key at which a branch of equilibria ends, by continuation and bisection.

A step is continuous if the interfaces and the contact lines move no faster than in the step before,
within a margin. Any other is bisected, from the last equilibrium on the branch, until its parts are
continuous or the jump is bracketed. So a jump that changes no topology is found too.
"""

import math
import numbers
import os
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import spatial

from fe_nlac.analysis.shape import measures
from fe_nlac.analysis.snapshot import snapshot_at
from fe_nlac.analysis.table import Table
from fe_nlac.analysis.walls import WallFinder
from fe_nlac.case.schema import Case, wall_names
from fe_nlac.errors import CaseWarning, InputError, RunError
from fe_nlac.results import atomic_write, layout
from fe_nlac.results.reader import Result, load
from fe_nlac.running.preflight import steady_case
from fe_nlac.running.run import Options
from fe_nlac.runtime.compiled import Array
from fe_nlac.runtime.notebooks import html_table
from fe_nlac.runtime.parallel import print_once, world
from fe_nlac.studies.series import Series, idle_key_warnings, sets_the_start, varied_cases


@dataclass(frozen=True)
class ContinuationParameters:
    """The steps, as shares of the range, and what counts as a jump."""

    marks: tuple[float, ...] = 1 / 64, 1 / 8, 1 / 4, 3 / 8, 1 / 2, 3 / 4, 1.0
    """The first is short, to show the usual speed. With the bisections, they take 15 equilibria."""
    tolerance: float = 0.002
    safe_step: float = 1 / 32
    """A jump that a longer step has made is tried again, from the bracket's own start."""
    acceleration: float = 2.5
    """Towards a fold, equal steps grow by 1/(√2 − 1) = 2.4 at most."""
    least_jump: float = 1.5
    """In cells, or in pairs of widths. The mesh lets a contact line slip by one."""
    max_equilibria: int = 200


CONTINUATION = ContinuationParameters()


@dataclass(frozen=True)
class Limit:
    """Where a branch of equilibria ends: between `low` and `high`. They are None if it goes on."""

    key: str
    """The dotted key that was varied."""
    value: float | None
    """The key's value at which the branch ends."""
    low: float | None
    """The lower end of the bracket around `value`."""
    high: float | None
    """The upper end of that bracket."""
    reason: str | None
    """A sentence on how the branch ends, such as by a change in the count of drops."""
    last: str
    """The folder of the last equilibrium on the branch."""
    table: Table
    """The sweep of all the values that were tried, from the first towards the last."""

    def _repr_html_(self) -> str:
        facts = [(name, str(x)) for name, x in vars(self).items() if name not in ("key", "table")]
        return html_table(["limit", self.key], facts)


def limit(
    case: Case,
    key: str,
    ends: Sequence[float],
    out: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    resume: bool = False,
    wall_time: float | None = None,
    quiet: bool = False,
) -> Limit:
    """Follow an equilibrium along one key until it jumps, and return that `Limit`.

    A jump is where a bridge breaks, a drop slides or falls, or liquid enters a pore. It is found to
    0.2% of the range. The other arguments are those of `run`.

    Args:
        key: A dotted key, as for `sweep`.
        ends: The value to start from, and the value to go towards.
        out: The folder, which is laid out as a sweep's, and also gets `limit.json`.
    """
    options, case = Options(overwrite, resume, wall_time, quiet), steady_case(case)
    options.require_sound()
    first, last = _checked(ends)
    key, _, (start, _) = varied_cases(case, key, [first, last])
    if isinstance(start, InputError):
        raise InputError(f"With {key} = {first:g}: {start}")
    if sets_the_start(case, key):
        raise InputError(
            f"{key} only sets the start, so there is no branch to follow along it. Vary a volume, "
            "a pressure or the geometry, or use `fe-nlac sweep`."
        )
    with Series(case, key, Path(out), options, CONTINUATION.max_equilibria) as series:
        world().warn(idle_key_warnings(case, key, [first, last]))
        branch = _Continuation(series, first, last, quiet)
        before, after = branch.followed()
        if after and isinstance(after.error, InputError):
            raise InputError(
                f"The equilibrium goes on up to {key} = {before.value:g}. Beyond: {after.error}"
            )
        low, high = sorted((before.value, after.value)) if after else (None, None)
        found = {
            "key": key,
            "value": after and (before.value + after.value) / 2,
            "low": low,
            "high": high,
            "reason": after and _reason(before, after),
            "last": before.folder.name,
        }
        with world().collective_errors():
            if world().rank == 0:
                atomic_write.publish_json(Path(out, layout.LIMIT), found)
        return Limit(**found, table=series.table())  # type: ignore[arg-type]


def _checked(ends: Sequence[float]) -> tuple[float, float]:
    pair = list(ends) if isinstance(ends, Sequence | np.ndarray) else []
    are_numbers = all(isinstance(x, numbers.Real) and not isinstance(x, bool) for x in pair)
    if not (len(pair) == 2 and are_numbers and 0 < abs(pair[1] - pair[0]) < math.inf):
        raise InputError(
            f"A limit is sought between two different numbers, such as [1.0, 2.5], and not {ends}."
        )
    return float(pair[0]), float(pair[1])


class _Geometry(NamedTuple):
    """An equilibrium's interfaces and contact lines."""

    points: Array
    normals: Array
    wetted: Array
    lines: Array
    """The wetted area and the length of the contact lines, of each phase on each wall."""
    regions: list[int]
    unit: float

    def distances(self, other: "_Geometry") -> Array:
        """Return how far the interfaces, and the mean contact lines, lie from another's."""
        if self.regions != other.regions or bool(len(self.points)) != bool(len(other.points)):
            return np.full(2, math.inf)
        lines = np.maximum(self.lines, other.lines)
        spread = abs(self.wetted - other.wetted)[lines > 0] / lines[lines > 0]
        farthest = max(self._farthest_from(other), other._farthest_from(self))
        return np.array([farthest, spread.max(initial=0.0)]) / self.unit

    def _farthest_from(self, other: "_Geometry") -> float:
        if not len(self.points):
            return 0.0
        # Along the interface, the nearest facet's centre is up to a cell away.
        gaps, nearest = spatial.KDTree(other.points, compact_nodes=False).query(self.points)
        across = ((self.points - other.points[nearest]) * other.normals[nearest]).sum(axis=1)
        return float(np.maximum(abs(across), gaps - self.unit).max())


def _geometry(run: Result) -> _Geometry:
    interface = snapshot_at(run, run.times[-1]).interface
    rows, walls = measures(run, run.times[-1], WallFinder(run.case)), wall_names(run.case)
    wetted, lines = (
        np.array([row[f"{w}.{x}"] for row in rows for w in walls]) for x in ("wetted", "line")
    )
    unit = interface.resolution(2 * run.case.model.width)
    regions = [int(row["drops"]) for row in rows]
    return _Geometry(interface.facets.centres(), interface.normals, wetted, lines, regions, unit)


class _State(NamedTuple):
    """The outcome at a share of the range, from a start at the share `origin`."""

    share: float
    origin: float
    value: float
    folder: Path
    geometry: _Geometry | None
    error: Exception | None
    warnings: list[str]
    """They are given only if it lies on the branch."""


class _Continuation:
    """Follows one branch. Every method is collective."""

    def __init__(self, series: Series, first: float, last: float, quiet: bool) -> None:
        self._series, self._ends, self._quiet = series, (first, last), quiet

    def followed(self) -> tuple[_State, _State | None]:
        """Return the last state on the branch, and the first beyond its end, if it has one."""
        p, last, speeds = CONTINUATION, self._solved(0.0, None), np.zeros(2)
        if last.error:
            raise type(last.error)(f"With {self._series.key} = {last.value:g}: {last.error}")
        ahead: list[_State] = []  # The nearest is the last.
        while last.share < 1:
            ahead = ahead or [self._solved(next(x for x in p.marks if x > last.share), last)]
            step, moves = ahead[-1].share - last.share, self._distances(last, ahead[-1])
            if (moves <= p.acceleration * speeds * step + p.least_jump).all():
                last, speeds = ahead.pop(), moves / step
                world().warn(last.warnings)
            elif step > p.tolerance:
                ahead.append(self._solved(last.share + step / 2, last))
            elif ahead[-1].share - ahead[-1].origin > p.safe_step:
                ahead = [self._solved(ahead[-1].share, last)]
            else:
                return last, ahead[-1]
        return last, None

    def _solved(self, share: float, start: _State | None) -> _State:
        series, ranks, (first, last) = self._series, world(), self._ends
        if (count := len(series.values)) == CONTINUATION.max_equilibria:
            raise RunError(f"No limit was found in {count} equilibria. Give a narrower range.")
        digits = 5 - math.floor(math.log10(abs(last - first)))  # Far finer than the tolerance.
        value = {0.0: first, 1.0: last}.get(share, round(first + share * (last - first), digits))
        if not self._quiet:
            print_once(f"Equilibrium {count + 1}: {series.key} = {value:.7g}")
        series.require_resumable([value])
        held_back = warnings.catch_warnings(record=True, action="always", category=CaseWarning)
        with held_back if start else nullcontext([]) as caught:
            folder, outcome = series.solve(value, start and start.folder, order=share)
        origin, geometry = start.share if start else 0.0, None
        said = ranks.allgather([str(warning.message) for warning in caught])[0]
        if isinstance(outcome, Exception):
            return _State(share, origin, value, folder, None, outcome, said)
        with ranks.collective_errors():
            geometry = _geometry(load(folder)) if ranks.rank == 0 else None
        return _State(share, origin, value, folder, geometry, None, said)

    @staticmethod
    def _distances(one: _State, other: _State) -> Array:
        """Only the first rank has the geometries."""
        found = np.full(2, math.inf)
        if one.geometry and other.geometry:
            found = one.geometry.distances(other.geometry)
        return world().allgather(found)[0]


def _reason(before: _State, after: _State) -> str:
    found = str(after.error)
    if before.geometry and after.geometry:
        counts = sum(before.geometry.regions), sum(after.geometry.regions)
        distance = before.geometry.distances(after.geometry).max() * before.geometry.unit
        found = f"The interface jumps by a distance of {distance:.3g}."
        if counts[0] != counts[1]:
            found = "The count of drops goes from {} to {}.".format(*counts)
        elif math.isinf(distance):
            found = "A phase or its interface appears or vanishes."
    return world().allgather(found)[0]
