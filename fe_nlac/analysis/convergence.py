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
from fe_nlac.case.schema import Case, box_spacing, periodic_axes
from fe_nlac.errors import CaseWarning, InputError
from fe_nlac.results import layout
from fe_nlac.results.reader import Result
from fe_nlac.running.run import run
from fe_nlac.running.setup import require_runnable
from fe_nlac.runtime.parallel import world
from fe_nlac.stepping.schedule import FixedSchedule

NORMS = "l2", "h1", "laplacian"
# The solver's error must lie far below the differences that are measured.
_TOLERANCE = 1e-12
_MOST_LEVELS = 20


def converge(
    case: Case,
    refine: Literal["time", "space"],
    out: str | os.PathLike[str],
    *,
    levels: int = 4,
    overwrite: bool = False,
    announce: Callable[[str], object] | None = None,
) -> Table:
    """Run the case `levels` times, halving its step or its cells, into `out`/level_0 and so on.

    An error is the difference between a level and the next, at the end time. `announce` is given
    a line before each run, which then shows its progress. Under MPI, every rank calls this.
    """
    ranks = world()
    cases = _refined(case, refine, levels)
    folders = [Path(out, f"level_{level}") for level in range(levels)]
    with ranks.together():
        for folder in folders:
            layout.require_free(folder, overwrite)
        if refine == "space" and case.initial.noise and ranks.rank == 0:
            doubt = (
                "initial.noise differs on each mesh, so the levels cannot converge. Set it to 0."
            )
            warnings.warn(doubt, CaseWarning, stacklevel=2)

    results = []
    for level, (refined, folder) in enumerate(zip(cases, folders, strict=True)):
        if announce:
            announce(f"Run {level + 1} of {levels}: {_level(refined, refine)}")
        results.append(run(refined, folder, overwrite=overwrite, quiet=announce is None))
    with ranks.together():
        table = _tabulated(results, refine) if ranks.rank == 0 else None
    return next(table for table in ranks.gather(table) if table is not None)


def _refined(case: Case, refine: str, levels: int) -> list[Case]:
    """Every level's case, each found runnable before the first is run."""
    require_runnable(case)
    assert case.domain is not None
    if refine not in ("time", "space"):
        raise InputError(f'A case is refined in "time" or in "space", not in {refine!r}.')
    if not isinstance(levels, int) or not 2 <= levels <= _MOST_LEVELS:
        raise InputError(f"--levels must be from 2 to {_MOST_LEVELS}, not {levels}.")
    if case.time.tolerance is not None:
        raise InputError(
            "time.tolerance does not work with converge, whose orders need fixed steps. "
            "Add --set time.tolerance=false, and give time.step."
        )
    # With no snapshots on the way, all steps are equal and halve exactly.
    rtol = min(case.solver.rtol or _TOLERANCE, _TOLERANCE)
    plain = case.updated({"output": {}, "time.steady": None, "solver.rtol": rtol})
    step, _ = FixedSchedule(plain.time, plain.output).after(0.0)
    cases = []
    for level in range(levels):
        change: dict[str, Any] = {"time.step": step / 2**level}
        if refine == "space" and case.domain.cells:
            change = {"domain.cells": [count * 2**level for count in case.domain.cells]}
        elif refine == "space":
            change = {"domain.refine": (case.domain.refine or 0) + level}
        try:
            cases.append(plain.updated(change))
            require_runnable(cases[-1])
        except InputError as error:
            raise InputError(
                f"Run {level + 1} of {levels} is too fine. Ask for fewer --levels, or begin "
                f"coarser with --set. {error}"
            ) from None
    return cases


def _tabulated(results: list[Result], refine: str) -> Table:
    case, rows = results[0].case, []
    periodic = periodic_axes(case)
    on_meshes = refine == "space" and case.space.backend == "fem"
    for coarse, fine in itertools.pairwise(one.snapshot(case.time.end) for one in results):
        difference = Difference(coarse, fine, periodic)
        row = difference.norms(coarse, fine)
        # On the finer mesh, Δ_h would see only the kinks of the coarser field.
        coarser = Difference(coarse, fine, periodic, on_coarser=True) if on_meshes else difference
        rows.append(row | {"laplacian": coarser.laplacian_norm(coarse, fine)})

    sizes = np.array(
        [one.case.time.step if refine == "time" else one.info["spacing"] for one in results]
    )
    columns = {_name(refine): sizes[:-1], f"finer_{_name(refine)}": sizes[1:]}
    for norm in NORMS:
        columns[norm] = errors = np.array([row[norm] for row in rows])
        with np.errstate(all="ignore"):
            orders = np.log2(np.append(np.nan, errors[:-1] / errors[1:]))
        columns[f"{norm}_order"] = np.where(np.isfinite(orders), orders, np.nan)

    notes = [f"e is the difference between a run (A) and the next (B), at t = {case.time.end:g}."]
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
        return f"dt = {case.time.step:g}"
    if case.domain.mesh:
        return f"domain.refine = {case.domain.refine}"
    return f"h = {box_spacing(case.domain):g}"
