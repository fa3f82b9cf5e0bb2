"""A case with an ever narrower interface, and its shape extrapolated to a sharp one."""

import math
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fe_nlac.analysis.forces import SHALLOW
from fe_nlac.analysis.shape import columns_of, last_columns, measures
from fe_nlac.analysis.snapshot import phase_labels, snapshot_at
from fe_nlac.analysis.table import Table, split_by_phase
from fe_nlac.analysis.walls import WallFinder
from fe_nlac.case.formulas import mobility_formula
from fe_nlac.case.interface import is_sharp, sharpness, width_follows_mesh
from fe_nlac.case.model import is_given_by_tension
from fe_nlac.case.schema import Case, is_axisymmetric
from fe_nlac.errors import CaseWarning, InputError
from fe_nlac.physics.sharp import cylinder_error
from fe_nlac.results.reader import Result
from fe_nlac.runtime.compiled import Array

ERROR = "_error"
# Of a figure's scale. What changes by less is fixed by the case, as the volume or a wall is.
_ROUND_OFF = 1e-9
# Of the tension. So far a mesh holds a contact line out of balance, at 1.5 cells per width and at
# any width. It is the worst of the spheres and baths in `benchmarks/forces.py`.
_PINNING = 0.003
# The relative error that a sharp interface keeps on any mesh, from its anisotropy and its pinning.
# It is the usual one at 30 and 60 cells in `benchmarks/sharp_drops.py`.
_LEAST_RIPPLE = 0.001
_PARTED = (
    "The runs did not all come to one state, so their limit may mean nothing. Look at their "
    "pictures, and begin with a narrower interface."
)


def require_a_limit(case: Case) -> None:
    if case.model.source is not None:
        raise InputError(
            "model.source does not work with --in width, since it acts less on a narrower "
            "interface. Use model.pressure in its place."
        )
    if case.model.potential is not None and not is_given_by_tension(case.model):
        raise InputError(
            "model.potential does not work with --in width while model.gamma1 and model.gamma2 "
            "are given, since it then sets the width. Give model.tension and model.width."
        )


def narrowing(case: Case, factor: int) -> dict[str, Any]:
    """The changes that divide the width, and keep the tension and the interface's speed."""
    model, changes = case.model, dict[str, Any]({"scheme.c0": None})
    if is_given_by_tension(model):
        changes |= {} if width_follows_mesh(case) else {"model.width": model.width / factor}
    else:
        changes |= {"model.gamma1": model.gamma1 / factor, "model.gamma2": model.gamma2 * factor}
    if case.time is None or factor == 1:
        return changes
    if case.time.step:
        changes["time.step"] = case.time.step / factor**2
    if model.interface_mobility:
        return changes
    # The speed goes with Mγ₁. A mobility in terms of the width already follows it.
    if not isinstance(model.mobility, str):
        changes["model.mobility"] = factor * model.mobility
    elif not mobility_formula(case).names & {"width", "gamma1", "gamma2"} - set(case.definitions):
        changes["model.mobility"] = f"{factor} * ({re.sub('#.*', '', model.mobility)})"
    return changes


def extrapolated(results: list[Result]) -> Table:
    """Tabulate the levels and their limit. With several phases, each has its own rows.

    Of a diffuse interface, the last result is the first level on a finer mesh. The levels all have
    as many cells per width, so they share the discretisation error that this one shows.
    """
    rows = [measures(result, result.times[-1], WallFinder(result.case)) for result in results]
    if is_sharp(case := results[0].case):  # Its tension is exact, so no such error is left.
        results, rows = [*results, results[0]], [*rows, rows[0]]
    finest = results[-2]
    each = [_of_one_phase(results, own) for own in zip(*rows, strict=True)]
    columns = {name: np.concatenate([own[name] for own in each]) for name in each[0]}
    if (labels := phase_labels(results[0])) is not None:
        columns["phase"] = labels.repeat(len(results))
    notes = [
        "The limit is that of a fit a + b w + c w² through the last three widths."
        if len(results) > 3
        else "Two widths do not show the order, so the limit lies between those of orders 1 and 2.",
    ]
    if not is_sharp(case):
        notes.append(
            "The discretisation error, measured by repeating the widest run on a finer mesh, has "
            "been subtracted."
        )
    if any(_have_parted(results, own) for own in zip(*rows, strict=True)):
        warnings.warn(_PARTED, CaseWarning, stacklevel=3)
        notes.append(_PARTED)
    starts = measures(finest, finest.times[0], WallFinder(finest.case))
    for wall in case.boundary:
        wetted = f"{wall}.wetted"
        if any(
            start[wetted] > 0 == end[wetted] for start, end in zip(starts, rows[-2], strict=True)
        ):
            notes.append(f"The drops have left boundary.{wall}, on which they started.")
    return Table(columns, tuple(notes))


def _of_one_phase(results: list[Result], rows: Sequence[dict[str, float]]) -> dict[str, Array]:
    levels, case, count = results[:-1], results[0].case, len(results) - 1
    widths = np.array([result.case.model.width for result in levels])
    spacings = [result.info["spacing"] for result in levels]
    columns, errors = {"width": np.append(widths, 0.0), "h": np.append(spacings, 0.0)}, {}
    first = rows[0]
    of_the_mesh = {n: (rows[-1][n] - first[n]) / (1 - 4.0**-case.space.degree) for n in first}
    scales = _scales(levels[0], first)
    share = (
        _share_of_the_ripple(levels[-1])
        if is_sharp(case)
        else _share_of_the_mesh(scales, of_the_mesh)
    )
    for name in columns_of(case)[1:]:
        values, shift = np.array([row[name] for row in rows[:-1]]), of_the_mesh[name]
        if name == "drops":
            limit, bar, shift = values[-1], float(np.ptp(values[-3:])), 0.0
        elif _is_erratic(values):
            limit, bar = values[-1], float(np.ptp(values[-3:]))
        elif (
            name.rpartition(".")[2].startswith("angle")
            and not abs(np.cos(np.radians(values[-1]))) > SHALLOW[1]
        ):
            # It comes from a fit over a dozen widths, which at the first may span the whole drop.
            limit, bar = _at_zero(values[-2:])
            shift, bar = shift / 2, bar + abs(shift) / 2
        else:
            limit, bar = _at_zero(values[-3:])
        if np.ptp(values) > _ROUND_OFF * (scale := scales.get(name, abs(limit))):
            bar += max(abs(shift), share * scale) / 3 + _noise(name, rows[-2], case, scales)
        columns[name] = np.append(values, limit + shift)
        errors[name + ERROR] = np.append(np.full(count, math.nan), bar)
    later = [name + end for end in ("", ERROR) for name in last_columns(case)]
    columns |= errors
    return columns | {name: columns.pop(name) for name in later}


def by_quantity(table: Table) -> Table:
    """Transpose the table to fit a screen, with a row for each quantity that has a value."""
    rows = []
    for phase, own in split_by_phase(table.columns).items():
        for name in (n for n in own if n + ERROR in own and np.isfinite(own[n]).any()):
            bar, title = own[name + ERROR][-1], f"{phase}: {name}" if phase else name
            shown = (_shown(value, bar) for value in own[name])
            rows.append([title, *shown, "-" if np.isnan(bar) else f"{bar:.2g}"])
    headings = ["", *(f"w = {width:.4g}" if width else "limit" for width in own["width"]), "±"]
    return Table(dict(zip(headings, np.array(rows).T, strict=True)), table.notes)


def _shown(value: float, bar: float) -> str:
    """Format a value with six digits, or as many as its error bar needs."""
    is_finer = _ROUND_OFF * abs(value) < bar < 1e-4 * abs(value)
    digits = math.ceil(math.log10(abs(value) / bar)) + 2 if is_finer else 6
    return "-" if np.isnan(value) else f"{value:.{digits}g}"


def _have_parted(results: list[Result], rows: Sequence[Mapping[str, float]]) -> bool:
    """Tell whether runs differ in their wetted walls, drops or saddles, or widely in area."""
    kinds = {
        (len(result.info.get("saddles", ())), row["drops"], *np.isnan([*row.values()]))
        for result, row in zip(results, rows, strict=True)
    }
    areas = [row["area"] for row in rows]
    return len(kinds) > 1 or bool(np.ptp(areas) > 0.1 * max(areas))


def _scales(result: Result, first: dict[str, float]) -> dict[str, float]:
    """Return the scales for the errors of the figures that depend on the origin."""
    if not (first["area"] > 0 and first["volume"] > 0):
        return {}
    ends = np.array([[first[axis + end] for axis in "xyz"] for end in ("min", "max")])
    least = result.case.model.tension * first["area"] / first["volume"] / 2
    size = float(np.ptp(ends, axis=0).max())
    extents = {axis + end: size for axis in "xyz" for end in ("min", "max")}
    return extents | {"area": first["area"], "pressure": max(abs(first["central_pressure"]), least)}


def _share_of_the_mesh(scales: dict[str, float], errors: dict[str, float]) -> float:
    """Return the mesh's relative error, from two figures, since one may vanish by chance."""
    return max(abs(errors[name]) / scales[name] for name in ("area", "pressure")) if scales else 0.0


def _share_of_the_ripple(result: Result) -> float:
    """Return three times the relative error that a sharp interface keeps on any mesh."""
    if not is_axisymmetric(result.case):
        return 3 * _LEAST_RIPPLE
    field = snapshot_at(result, result.times[-1]).field
    ripple, whole = cylinder_error(field.phi, field.points[:, 0], sharpness(result.case))
    return 3 * max(_LEAST_RIPPLE, abs(ripple) / whole if whole else 0.0)


def _noise(name: str, row: dict[str, float], case: Case, scales: dict[str, float]) -> float:
    """Return the error that grid pinning of a contact line leaves in a force, torque or angle."""
    wall, _, kind = name.rpartition(".")
    if kind.startswith("angle"):  # That share of cos θ. Within 15° of flat, a drop gives way first.
        return math.degrees(_PINNING / max(abs(math.tan(math.radians(row[name]))), 0.25))
    if not kind.startswith(("force", "torque")):
        return 0.0
    arm = scales.get("xmin", 0.0) if kind.startswith("torque") else 1.0
    return _PINNING * case.model.tension * row[f"{wall}.line"] * arm


def _is_erratic(values: Array) -> bool:
    """Whether the last change is too large, beside the one before, to come from powers of w."""
    if len(values) < 3:
        return False
    before, last = np.diff(values[-3:])
    return bool(abs(before) < (1.25 if before * last > 0 else 4) * abs(last))


def _at_zero(values: Array) -> tuple[float, float]:
    """Extrapolate two or three halving widths to zero. Return the limit, and its error bar."""
    change = values[-1] - values[-2]
    fits = [values[-1] + change / (2**order - 1) for order in (1, 2)]
    if len(values) == 2:
        return sum(fits) / 2, abs(fits[0] - fits[1]) / 2 + abs(change) / 10
    limit = (values[0] - 6 * values[1] + 8 * values[2]) / 3
    return limit, min(abs(fit - limit) for fit in fits) + abs(values[-1] - limit) / 10
