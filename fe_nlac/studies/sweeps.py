"""A case for each value of one key, and a table of how each ends."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from fe_nlac.analysis.table import Table
from fe_nlac.case.schema import Case
from fe_nlac.errors import InputError, RunError
from fe_nlac.results.reader import load
from fe_nlac.running.run import Options
from fe_nlac.runtime.parallel import print_once, world
from fe_nlac.studies.series import Series, as_text, idle_key_warnings, sets_the_start, varied_cases

# A step is long beyond this share of its higher pressure, if it displaces this share of the pores.
_LONG_STEP = 0.25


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
    """Solve a case for each value of one key, and return the table of `sweep.csv`.

    A case with no time is settled, each value from the previous equilibrium. Any other is run. A
    value that fails has NaN in its row, and a text in `error`. With several phases, each value has
    a row for each phase. The other arguments are those of `run`.

    Args:
        key: A dotted key, such as "model.volume", or a list's entry, such as "domain.size[1]".
        values: Its values, in the order in which they are solved.
        out: The folder for `sweep.csv`, and for the results `value_000` and so on.
    """
    options = Options(overwrite, resume, wall_time, quiet)
    options.require_sound()
    key, values, _ = varied_cases(case, key, values)
    warm, follows = None, not sets_the_start(case, key)
    with Series(case, key, Path(out), options, len(values)) as series:
        world().warn(idle_key_warnings(case, key, values))
        series.require_resumable(values)
        for number, value in enumerate(values, 1):
            if not quiet:
                print_once(f"Value {number} of {len(values)}: {key} = {as_text(value)}")
            folder, outcome = series.solve(value, warm)
            if follows and isinstance(outcome, list) and "stable" in outcome[0]:
                warm = folder
    if all(isinstance(outcome, Exception) for outcome in series.outcomes):
        kind = InputError if all(isinstance(o, InputError) for o in series.outcomes) else RunError
        raise kind(
            f"Every value has failed. With {key} = {as_text(values[0])}: {series.outcomes[0]}"
        )
    table = series.table()
    world().warn(_long_step_warnings(table, Path(out)) if key == "model.pressure" and warm else [])
    return table


def _long_step_warnings(table: Table, home: Path) -> list[str]:
    """Return a warning if, under trapping, one long step of the pressure displaced much fluid."""
    if "trapped_inner" not in table.columns:
        return []
    done = table["error"] == ""
    first, pressures = load(home / table["folder"][done][0]), table["pressure"][done]
    start = first.diagnostics["volume"][0] / first.info["measure"]
    changes = abs(np.diff(table["saturation"][done], prepend=start))
    before = np.append(0.0, pressures[:-1])
    is_long = abs(pressures - before) > _LONG_STEP * np.maximum(abs(pressures), abs(before))
    return [
        f"The step of the pressure from {f'{before[k]:g}' if k else 'the start'} to "
        f"{pressures[k]:g} displaced {changes[k]:.0%} of the pore space. Menisci that start "
        "together race each other, and so may trap other regions than a slow change would. Add "
        f"values {'between those two' if k else 'before that one'}."
        for k in np.flatnonzero(is_long & (changes > _LONG_STEP))[:1]
    ]
