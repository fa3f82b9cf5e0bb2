"""Columns of numbers or texts, with notes on how they were measured."""

import csv
import io
import math
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from fe_nlac.errors import InputError

HEADINGS = {
    "l2": "L²",
    "h1": "H¹",
    "laplacian": "‖Δ_h e‖₂",
}
_EXACT = ("time", "dt", "h", "finer_dt", "finer_h", "drop", "phase", "neighbours")


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns. `table[name]` is one, and `print(table)` shows them all under the notes."""

    columns: dict[str, NDArray[Any]]
    notes: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.columns[name]

    def __str__(self) -> str:
        texts = [
            [_heading(name), *(_shown(name, value) for value in values)]
            for name, values in self.columns.items()
        ]
        aligned = [[text.rjust(max(map(len, column))) for text in column] for column in texts]
        return "\n".join([*self.notes, "", *map("  ".join, zip(*aligned, strict=True))]).lstrip(
            "\n"
        )

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the columns with every digit. A value that does not exist is left empty."""
        try:
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            Path(path).write_text(as_csv(self), "utf-8", newline="")
        except OSError as error:
            raise InputError(
                f"{path} cannot be written: {error.strerror}. Choose another place."
            ) from None


def split_by_phase(columns: dict[str, NDArray[Any]]) -> dict[str, dict[str, NDArray[Any]]]:
    """Return each phase's rows of the other columns. Without a `phase`, all go under ""."""
    if "phase" not in columns:
        return {"": columns}
    phases, others = columns["phase"], {n: c for n, c in columns.items() if n != "phase"}
    return {str(p): {n: c[phases == p] for n, c in others.items()} for p in dict.fromkeys(phases)}


def as_csv(table: Table) -> str:
    rows = zip(*(values.tolist() for values in table.columns.values()), strict=True)
    return "".join(f"{','.join(map(_cell, row))}\n" for row in (table.columns, *rows))


def _cell(value: float | str) -> str:
    if not isinstance(value, str):
        return "" if math.isnan(value) else repr(value)
    # A user's text may begin as a formula does, which a spreadsheet would run.
    line, is_number = io.StringIO(), re.fullmatch(r"-\d+\.?\d*(e[-+]?\d+)?", value)
    is_formula = value.lstrip().startswith(tuple("=+-@")) and not is_number
    csv.writer(line).writerow(["'" * is_formula + value])
    return line.getvalue().removesuffix("\r\n") if value else ""


def _heading(name: str) -> str:
    if "." in name:  # It begins with the user's name for a wall.
        return name
    return "order" if name.endswith("_order") else HEADINGS.get(name, name.replace("_", " "))


def _shown(name: str, value: float | str) -> str:
    if isinstance(value, str):
        return value
    if math.isnan(value):
        return "-"
    return format(value, ".8g" if name in _EXACT else ".4f" if name.endswith("_order") else ".3e")
