"""A case for each value of one key, and a table of how each ends."""

import json
import math
import os
import re
import time
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from fe_nlac.analysis.shape import last_columns, shape
from fe_nlac.analysis.table import Table, as_csv
from fe_nlac.case.formulas import keys_that_use
from fe_nlac.case.letter_case import respelled_change
from fe_nlac.case.model import double_well_coefficients
from fe_nlac.case.schema import Case
from fe_nlac.errors import CaseWarning, InputError, RunError, StoppedError
from fe_nlac.results import layout
from fe_nlac.results.inputs import FirstCopies
from fe_nlac.results.reader import Result
from fe_nlac.results.resuming import to_resume
from fe_nlac.results.sweeps import SweepWriter
from fe_nlac.running.preflight import require_runnable, steady_case
from fe_nlac.running.run import Options, run_job
from fe_nlac.runtime.parallel import is_root_process, print_once, world

_IGNORED = "model.mobility", "model.interface_mobility", "scheme.", "output.", "solver.rtol"

Outcome = list[dict[str, Any]] | Exception
"""A value's row of figures for each phase, or why it has none."""


def sweep(
    case: Case,
    key: str,
    values: Iterable[Any],
    out: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    resume: bool = False,
    wall_time: float | None = None,
    quiet: bool = False,
) -> Table:
    """Give the dotted key each value in turn, into `out`/value_000 and so on, and `sweep.csv`.

    The key may name an entry of a list, as `domain.size[1]` does. A case with no time is settled,
    each value from the equilibrium before it. Any other is run. A value that fails is a row with
    its `error`. With several phases, each value has a row for each. The options are `run`'s, and
    under MPI every rank calls this.
    """
    options, began = Options(overwrite, resume, wall_time, quiet), time.perf_counter()
    options.require_sound()
    key, values, cases = _varied(case, key, values)
    folders = [Path(out, layout.value_name(index)) for index in range(len(values))]
    rows: list[Outcome] = []
    warm, follows = None, not _sets_the_start(case, key)
    inputs = FirstCopies()
    with SweepWriter(Path(out), folders, overwrite, resume) as writer:
        with world().collective_errors():
            if is_root_process() and case.time is None and key.startswith(_IGNORED):
                warnings.warn(
                    f"{key} does not change an equilibrium. Give the case a [time].",
                    CaseWarning,
                    stacklevel=2,
                )
            is_held = case.model.constraint in ("lagrange", "drops")
            is_uniform = not any(isinstance(value, str) for value in values)
            if is_root_process() and key == "model.pressure" and is_held and is_uniform:
                warnings.warn(
                    "model.pressure changes nothing while the volume is held, since the multiplier "
                    'cancels it. Set model.constraint = "none", or sweep model.volume.',
                    CaseWarning,
                    stacklevel=2,
                )
        # A refusal to resume is no fault of one value.
        for varied, folder in zip(cases, folders, strict=True):
            if resume and isinstance(varied, Case):
                to_resume(folder, varied, world())
        for value, varied, folder in zip(values, cases, folders, strict=True):
            if not quiet:
                print_once(f"Value {len(rows) + 1} of {len(values)}: {key} = {_text(value)}")
            is_new = not writer.has_finished(folder)
            left = wall_time and max(began + wall_time - time.perf_counter(), 1e-9)
            row = _row(varied, folder, options._replace(wall_time=left), warm, inputs)
            rows.append(row)
            if follows and isinstance(row, list) and "stable" in row[0]:
                warm = folder
                if resume and is_new:
                    writer.outdate()  # Later values started from another state.
            # Until a value has begun, the fault may be the case's own, and nothing is to change.
            if any(begun := [not isinstance(row, InputError) for row in rows]):
                writer.publish(as_csv(_table(case, key, values, rows)), begun)
    if all(isinstance(row, Exception) for row in rows):
        kind = RunError if any(begun) else InputError
        raise kind(f"Every value has failed. With {key} = {_text(values[0])}: {rows[0]}")
    return _table(case, key, values, rows)


def _varied(
    case: Case, key: str, values: Iterable[Any]
) -> tuple[str, list[Any], list[Case | InputError]]:
    """The key and the values as a case spells them, and each case or its mistakes."""
    if not isinstance(case, Case):
        require_runnable(case)
    if (
        not isinstance(key, str)
        or isinstance(values, str | dict)
        or not isinstance(values, Iterable)
    ):
        raise InputError('A sweep takes a key and a list, such as "model.volume" and [1, 2, 3].')
    plain = (
        value.tolist() if isinstance(value, np.ndarray | np.generic) else value for value in values
    )
    changes = [respelled_change(key, value) for value in plain]
    if not changes:
        raise InputError(f"The list of values for {key} is empty. Give one or more, as in [1, 2].")
    key, cases = changes[0][0], list[Case | InputError]()
    if (name := key.removeprefix("definitions.")) != key and not keys_that_use(case, name):
        known = ", ".join(
            n
            for n in case.definitions | double_well_coefficients(case.model)
            if keys_that_use(case, n)
        )
        raise InputError(
            f"No expression of the case uses {key}, so its values would change nothing. "
            f"The definitions in use are: {known or 'none'}."
        )
    for _, value in changes:
        try:
            varied = case.updated({key: value})
        except InputError as error:
            cases.append(error)
        else:
            cases.append(varied if varied.time else steady_case(varied))
    if all(isinstance(varied, InputError) for varied in cases):
        raise InputError(f"With {key} = {_text(changes[0][1])}: {cases[0]}")
    return key, [value for _, value in changes], cases


def _sets_the_start(case: Case, key: str) -> bool:
    """Whether starting from another equilibrium would undo what the key does."""
    section, _, name = key.partition(".")
    if section == "domain" and name != "refine" and case.domain and case.domain.image:
        return True  # The pores are others, or elsewhere.
    keys = keys_that_use(case, name) if section == "definitions" else [key]
    is_free = case.model.constraint == "none"
    starts = "initial" + (r"|model\.volume$|phases\..*\.volume$" if is_free else "")
    return all(re.match(rf"{starts}|phases\..*\.(drops|expression|label)\b", k) for k in keys)


def _row(
    case: Case | InputError,
    folder: Path,
    options: Options,
    warm: Path | None,
    inputs: FirstCopies,
) -> Outcome:
    if isinstance(case, InputError):
        return case
    ranks = world()
    try:
        result = run_job(inputs.applied_to(case), folder, options, warm=warm)
        inputs.note(case, result)
        with ranks.collective_errors():
            figures = _figures(result) if ranks.rank == 0 else []
    except StoppedError:
        raise
    except (InputError, RunError) as error:
        # A new one, since its traceback would keep the mesh.
        return (InputError if isinstance(error, InputError) else RunError)(str(error))
    return ranks.allgather(figures)[0]


def _figures(result: Result) -> list[dict[str, Any]]:
    last = shape(result, times=result.times[-1:]).columns
    common = {"energy": float(result.diagnostics["energy"][-1])}
    if result.case.time is None:
        info = result.info
        common |= {"stable": float(info["stable"]), "eigenvalue": info["eigenvalue"]}
        common["saddles"] = float(len(info["saddles"]))
    return [dict(zip(last, row, strict=True)) | common for row in zip(*last.values(), strict=True)]


def _table(case: Case, key: str, values: list[Any], outcomes: list[Outcome]) -> Table:
    by_value: list[list[dict[str, Any]]] = [
        outcome if isinstance(outcome, list) else [{}] for outcome in outcomes
    ]
    rows, counts = [row for own in by_value for row in own], [len(own) for own in by_value]
    values = values[: len(outcomes)]
    is_numeric = all(type(value) in (int, float) for value in values)
    columns = {
        key: (np.array(values, float) if is_numeric else np.array([*map(_text, values)])).repeat(
            counts
        )
    }
    names = dict.fromkeys(name for row in rows for name in row)
    for name in (name for name in names if name != "phase"):
        columns[name] = np.array([row.get(name, math.nan) for row in rows], float)
    folders = [
        layout.value_name(k) * (not isinstance(o, InputError)) for k, o in enumerate(outcomes)
    ]
    errors = ["" if isinstance(o, list) else " ".join(str(o).split()) for o in outcomes]
    last = {name: columns.pop(name) for name in last_columns(case) if name in columns}
    if "phase" in names:
        last["phase"] = np.array([str(row.get("phase", "")) for row in rows], object)
    return Table(
        columns | {"folder": np.repeat(folders, counts), "error": np.repeat(errors, counts)} | last
    )


def _text(value: Any) -> str:
    if isinstance(value, str | Path):
        return str(value)
    return json.dumps(value, default=str, ensure_ascii=False)
