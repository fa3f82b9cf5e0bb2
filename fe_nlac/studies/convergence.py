"""A case, refined again and again, and the order at which its successive answers agree."""

import itertools
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

import numpy as np

from fe_nlac.analysis.difference import Difference
from fe_nlac.analysis.table import Table
from fe_nlac.case.domain import cell_sides, is_uneven
from fe_nlac.case.interface import is_sharp, width_follows_mesh
from fe_nlac.case.phases import refuse_phases
from fe_nlac.case.schema import Case, box_spacing, periodic_axes, time_section
from fe_nlac.errors import CaseWarning, InputError, RunError
from fe_nlac.results import layout
from fe_nlac.results.inputs import FirstCopies
from fe_nlac.results.lock import StudyLock
from fe_nlac.results.reader import Result, load
from fe_nlac.running.backends import completed
from fe_nlac.running.preflight import require_runnable, steady_case
from fe_nlac.running.run import Options
from fe_nlac.runtime.parallel import world
from fe_nlac.studies import sharp_limit
from fe_nlac.studies.settling import require_resumable, solve_case
from fe_nlac.timestepping.control.schedule import FixedSchedule

NORMS = "l2", "h1", "laplacian"
# The solver's error must lie far below the differences that are measured.
_TOLERANCE = 1e-12
_MOST_LEVELS = 20
_NOISE = "initial.noise differs on each mesh, so the levels cannot converge. Set it to 0."


def converge(
    case: Case,
    refine: Literal["time", "space", "width"],
    out: str | os.PathLike[str],
    *,
    levels: int | None = None,
    overwrite: bool = False,
    resume: bool = False,
    announce: Callable[[str], object] | None = None,
) -> Table:
    """Refine a case several times, and return a table of its errors and their orders.

    In "time" and "space", an error is the difference between a level and the next, at the end time.
    The columns are `dt` and `finer_dt`, or `h` and `finer_h`, and then the norms `l2`, `h1` and
    `laplacian`, each with its order, such as `l2_order`. In "width", the table has each level's
    last row of `shape`, and then their limit with its error bars.

    Args:
        case: The coarsest level. In "width", a case with no time is settled.
        refine: What is halved: the "time" step, the cells in "space", or the interface's "width"
            with the cells. If the width is half a cell, "space" means "width".
        out: The folder for the results `level_0` and so on. The table is not written.
        levels: The count of runs. By default 4, or 3 in "width".
        overwrite: Whether to replace an earlier study in that folder.
        resume: Whether to keep the finished levels, and go on with the others.
        announce: A function such as `print`, which is given a line before each run. The runs then
            show their progress.
    """
    ranks, options = world(), Options(overwrite, resume, quiet=not announce)
    options.require_sound()
    if refine == "space" and isinstance(case, Case) and width_follows_mesh(case):
        refine = "width"
    cases = _refined(
        completed(case), refine, (3 if refine == "width" else 4) if levels is None else levels
    )
    with StudyLock(Path(out)) as lock:
        with ranks.collective_errors():
            if ranks.rank == 0:
                lock.take()
                for name, refined in cases.items():
                    layout.require_free(Path(out, name), overwrite or resume)
                    if resume:
                        _require_same_time(Path(out, name), refined)
                if refine != "time" and case.initial.noise:
                    warnings.warn(_NOISE, CaseWarning, stacklevel=2)
        for name, refined in cases.items() if resume else ():
            require_resumable(Path(out, name), refined)

        results: list[Result] = []
        inputs, table = FirstCopies(), None
        for name, refined in cases.items():
            if announce:
                announce(f"Run {len(results) + 1} of {len(cases)}: {_level(refined, refine)}")
            results.append(solve_case(inputs.applied_to(refined), Path(out, name), options))
            inputs.note(refined, results[-1])
        with ranks.collective_errors():
            if ranks.rank == 0:
                _require_unchanged(results)
                in_width = refine == "width"
                table = (
                    sharp_limit.extrapolated(results) if in_width else _tabulated(results, refine)
                )
    return next(table for table in ranks.allgather(table) if table is not None)


def _require_same_time(folder: Path, case: Case) -> None:
    """Refuse to resume a level with other steps, which a single run would be allowed."""
    if not (case.time and layout.read_record(folder) and (had := load(folder).case.time)):
        return
    for name in "step", "end", "tolerance", "steady":
        if (wanted := getattr(case.time, name)) is not None and wanted != getattr(had, name):
            raise InputError(
                f"{folder} was run with another time.{name}, so this study cannot go on with it. "
                "Give the same case and --in, or start again with --overwrite."
            )


def _require_unchanged(results: list[Result]) -> None:
    for result in results:
        if layout.read_record(result.folder) != result.info:
            raise RunError(
                f"Another run has replaced {result.folder} during this study. Let it end, and "
                "start again with --overwrite."
            )


def _refined(case: Case, refine: str, levels: int) -> dict[str, Case]:
    """Every run's case by its folder, each found runnable before the first is run."""
    require_runnable(case)
    if refine not in ("time", "space", "width"):
        raise InputError(f'A case is refined in "time", "space" or "width", not in {refine!r}.')
    if refine == "space":
        refuse_phases(
            case, "converge --in space", "Use --in width, which measures the mesh's error too."
        )
    if not isinstance(levels, int) or not 2 <= levels <= _MOST_LEVELS:
        raise InputError(f"--levels must be from 2 to {_MOST_LEVELS}, not {levels}.")
    if refine == "width":
        sharp_limit.require_a_limit(case)
        plain = case.updated({"output": {}}) if case.time else steady_case(case)
        changes = [sharp_limit.narrowing(case, 2**k) | _halving(case, k) for k in range(levels)]
    else:
        plain, step = _with_equal_steps(case)
        changes = [
            _halving(case, k) if refine == "space" else {"time.step": step / 2**k}
            for k in range(levels)
        ]
    cases = {}
    for level, change in enumerate(changes):
        try:
            require_runnable(refined := plain.updated(change))
        except InputError as error:
            raise InputError(
                f"Run {level + 1} of {levels} is too fine. Ask for fewer --levels, or begin "
                f"coarser with --set. {error}"
            ) from None
        cases[f"level_{level}"] = refined
    if refine == "width" and not is_sharp(case):
        cases["finer_mesh"] = cases["level_0"].updated(_halving(case, 1))
    return cases


def _with_equal_steps(case: Case) -> tuple[Case, float]:
    """Return the case with no snapshots on the way, so that all steps are equal, and its step."""
    if case.time is None:
        raise InputError(
            "The case has no [time], so it has no order in time or space at an end time. For its "
            "equilibrium, use --in width, which also measures the mesh's error."
        )
    if case.time.tolerance is not None:
        raise InputError(
            "time.tolerance does not work with converge, whose orders need fixed steps. "
            "Add --set time.tolerance=false, and give time.step."
        )
    rtol = min(case.solver.rtol or _TOLERANCE, _TOLERANCE)
    plain = case.updated({"output": {}, "time.steady": None, "solver.rtol": rtol})
    return plain, FixedSchedule(time_section(plain), plain.output).after(0.0)[0]


def _halving(case: Case, times: int) -> dict[str, Any]:
    assert case.domain is not None
    if is_uneven(case.domain):
        return {"domain.spacing": max(cell_sides(case.domain)) / 2**times}
    if case.domain.cells:
        return {"domain.cells": [count * 2**times for count in case.domain.cells]}
    return {"domain.refine": (case.domain.refine or 0) + times}


def _tabulated(results: list[Result], refine: str) -> Table:
    case, rows = results[0].case, []
    periodic = periodic_axes(case)
    on_meshes = refine == "space" and case.space.backend == "fem"
    for coarse, fine in itertools.pairwise(one.snapshot(time_section(case).end) for one in results):
        difference = Difference(coarse, fine, periodic)
        row = difference.norms(coarse, fine)
        # On the finer mesh, Δ_h would see only the kinks of the coarser field.
        coarser = Difference(coarse, fine, periodic, on_coarser=True) if on_meshes else difference
        rows.append(row | {"laplacian": coarser.laplacian_norm(coarse, fine)})

    sizes = np.array(
        [
            time_section(one.case).step if refine == "time" else one.info["spacing"]
            for one in results
        ]
    )
    columns = {_name(refine): sizes[:-1], f"finer_{_name(refine)}": sizes[1:]}
    for norm in NORMS:
        columns[norm] = errors = np.array([row[norm] for row in rows])
        with np.errstate(all="ignore"):
            orders = np.log2(np.append(np.nan, errors[:-1] / errors[1:]))
        columns[f"{norm}_order"] = np.where(np.isfinite(orders), orders, np.nan)

    notes = [
        "e is the difference between a run (A) and the next (B), at t = "
        f"{time_section(case).end:g}."
    ]
    notes.append(difference.method)
    if on_meshes:
        notes.append(
            f"Theory gives order {case.space.degree + 1} in L² and {case.space.degree} in H¹. "
            "It promises none for ‖Δ_h e‖₂, which is taken on A's mesh."
        )
    if min(row["max"] for row in rows) < 1e-13:
        notes.append("Some differences are mere round-off, and their orders mean nothing.")
    return Table(columns, tuple(notes))


def _name(refine: str) -> str:
    return "dt" if refine == "time" else "h"


def _level(case: Case, refine: str) -> str:
    assert case.domain is not None
    if refine == "time":
        return f"dt = {time_section(case).step:g}"
    width = f"width = {case.model.width:g}, " if refine == "width" else ""
    if not case.domain.size:
        return f"{width}domain.refine = {case.domain.refine}"
    return f"{width}h = {box_spacing(case.domain):g}"
