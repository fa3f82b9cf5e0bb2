"""Results for values of one key, in the folder of a sweep, with the table of how each ends."""

import json
import math
import re
import time
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import numpy as np

from fe_nlac.analysis.shape import last_columns, shape
from fe_nlac.analysis.table import Table, as_csv
from fe_nlac.case.formulas import keys_that_use
from fe_nlac.case.letter_case import respelled_change
from fe_nlac.case.model import double_well_coefficients, holds_the_total
from fe_nlac.case.schema import Case
from fe_nlac.errors import InputError, RunError, StoppedError
from fe_nlac.results import layout
from fe_nlac.results.inputs import FirstCopies
from fe_nlac.results.reader import Result
from fe_nlac.results.sweeps import SweepWriter
from fe_nlac.running.preflight import require_runnable, steady_case
from fe_nlac.running.run import Options
from fe_nlac.runtime.parallel import world
from fe_nlac.runtime.reuse import reusing
from fe_nlac.studies.settling import require_resumable, solve_case

_IGNORED = "model.mobility", "model.interface_mobility", "scheme.", "output.", "solver.rtol"

Outcome = list[dict[str, Any]] | Exception
"""A value's row of figures for each phase, or why it has none."""


class Series:
    """Solves a case for up to `most` values, and holds their folder in a `with` block.

    Every method is collective.
    """

    def __init__(self, case: Case, key: str, home: Path, options: Options, most: int) -> None:
        self._case, self.key, self._options, self._began = case, key, options, time.perf_counter()
        self._folders = [home / layout.value_name(index) for index in range(most)]
        self._writer = SweepWriter(home, self._folders, options.overwrite, options.resume)
        self.values: list[Any] = []
        self.outcomes: list[Outcome] = []
        self._orders: list[float] = []
        self._inputs = FirstCopies()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(self._writer)
            stack.enter_context(reusing())
            self._held = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()

    def require_resumable(self, values: list[Any]) -> None:
        """Refuse to resume a folder that holds other cases than those of the next values."""
        for value, folder in zip(values, self._folders[len(self.values) :], strict=False):
            case = _varied(self._case, self.key, value)
            if self._options.resume and isinstance(case, Case):
                require_resumable(folder, case)

    def solve(self, value: Any, warm: Path | None, order: float = 0.0) -> tuple[Path, Outcome]:
        """Solve the next value, and write the table, whose rows are sorted by their `order`."""
        folder, case = self._folders[len(self.values)], _varied(self._case, self.key, value)
        is_new = not self._writer.has_finished(folder)
        outcome = case if isinstance(case, InputError) else self._outcome(case, folder, warm)
        self.values.append(value)
        self.outcomes.append(outcome)
        self._orders.append(order)
        is_followed = self._case.time is None and not sets_the_start(self._case, self.key)
        if self._options.resume and is_new and is_followed and isinstance(outcome, list):
            self._writer.outdate()  # Later values started from another state.
        # Until a value has begun, the fault may be the case's own, and nothing is to change.
        if any(begun := [not isinstance(each, InputError) for each in self.outcomes]):
            self._writer.publish(as_csv(self.table()), begun)
        return folder, outcome

    def table(self) -> Table:
        order = np.argsort(self._orders, kind="stable").tolist()
        values, outcomes = ([each[k] for k in order] for each in (self.values, self.outcomes))
        return _table(self._case, self.key, values, outcomes, order)

    def _outcome(self, case: Case, folder: Path, warm: Path | None) -> Outcome:
        ranks, options = world(), self._options.after(time.perf_counter() - self._began)
        try:
            result = solve_case(self._inputs.applied_to(case), folder, options, warm)
            self._inputs.note(case, result)
            with ranks.collective_errors():
                figures = _figures(result) if ranks.rank == 0 else []
        except StoppedError:
            raise
        except (InputError, RunError) as error:
            # A new one, since its traceback would keep the mesh.
            return (InputError if isinstance(error, InputError) else RunError)(str(error))
        return ranks.allgather(figures)[0]


def _varied(case: Case, key: str, value: Any) -> Case | InputError:
    try:
        varied = case.updated({key: value})
    except InputError as error:
        return error
    return varied if varied.time else steady_case(varied)


def idle_key_warnings(case: Case, key: str, values: list[Any]) -> list[str]:
    """Return a warning if those values of the key would change nothing."""
    if case.time is None and key.startswith(_IGNORED):
        return [f"{key} does not change an equilibrium. Give the case a [time]."]
    is_held = case.model.constraint in ("lagrange", "drops")
    if key == "model.pressure" and is_held and not any(isinstance(v, str) for v in values):
        return [
            "model.pressure changes nothing while the volume is held, since the multiplier "
            'cancels it. Set model.constraint = "trapped" or "none", or sweep model.volume.'
        ]
    return []


def varied_cases(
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
    key = changes[0][0]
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
    cases = [_varied(case, key, value) for _, value in changes]
    if all(isinstance(varied, InputError) for varied in cases):
        raise InputError(f"With {key} = {as_text(changes[0][1])}: {cases[0]}")
    return key, [value for _, value in changes], cases


def sets_the_start(case: Case, key: str) -> bool:
    """Whether starting from another equilibrium would undo what the key does."""
    section, _, name = key.partition(".")
    if section == "domain" and name != "refine" and case.domain and case.domain.image:
        return True  # The pores are others, or elsewhere.
    keys = keys_that_use(case, name) if section == "definitions" else [key]
    is_free = not holds_the_total(case.model)
    starts = "initial" + (r"|model\.volume$|phases\..*\.volume$" if is_free else "")
    return all(re.match(rf"{starts}|phases\..*\.(drops|expression|label)\b", k) for k in keys)


def _figures(result: Result) -> list[dict[str, Any]]:
    last = shape(result, times=result.times[-1:]).columns
    common = {"energy": float(result.diagnostics["energy"][-1])}
    if result.case.time is None:
        info = result.info
        common |= {"stable": float(info["stable"]), "eigenvalue": info["eigenvalue"]}
        common["saddles"] = float(len(info["saddles"]) + info.get("bodies", {}).get("saddles", 0))
    return [dict(zip(last, row, strict=True)) | common for row in zip(*last.values(), strict=True)]


def _table(
    case: Case, key: str, values: list[Any], outcomes: list[Outcome], numbers: list[int]
) -> Table:
    by_value: list[list[dict[str, Any]]] = [
        outcome if isinstance(outcome, list) else [{}] for outcome in outcomes
    ]
    rows, counts = [row for own in by_value for row in own], [len(own) for own in by_value]
    is_numeric = all(type(value) in (int, float) for value in values)
    columns = {
        key: (np.array(values, float) if is_numeric else np.array([*map(as_text, values)])).repeat(
            counts
        )
    }
    names = dict.fromkeys(name for row in rows for name in row)
    for name in (name for name in names if name != "phase"):
        columns[name] = np.array([row.get(name, math.nan) for row in rows], float)
    folders = [
        layout.value_name(k) * (not isinstance(o, InputError))
        for k, o in zip(numbers, outcomes, strict=True)
    ]
    errors = ["" if isinstance(o, list) else " ".join(str(o).split()) for o in outcomes]
    last = {name: columns.pop(name) for name in last_columns(case) if name in columns}
    if "phase" in names:
        last["phase"] = np.array([str(row.get("phase", "")) for row in rows], object)
    return Table(
        columns | {"folder": np.repeat(folders, counts), "error": np.repeat(errors, counts)} | last
    )


def as_text(value: Any) -> str:
    if isinstance(value, str | Path):
        return str(value)
    return json.dumps(value, default=str, ensure_ascii=False)
