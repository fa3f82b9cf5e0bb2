"""Columns of numbers or texts, with notes on how they were measured."""

import csv
import io
import math
import os
import re
from collections.abc import Iterator, MutableMapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from fe_nlac.errors import InputError
from fe_nlac.runtime.notebooks import html_table

HEADINGS = {
    "l2": "L²",
    "h1": "H¹",
    "laplacian": "‖Δ_h e‖₂",
}
_EXACT = ("time", "dt", "h", "finer_dt", "finer_h", "drop", "phase", "neighbours")
# A notebook shows so many rows at each end of a longer table.
_ROWS_SHOWN = 10


# pandas takes only a `dict` as columns. mypy refuses that base after one of its own bases.
if TYPE_CHECKING:
    _Dict: Any
else:
    _Dict = dict


# The methods of `MutableMapping` come first, so that each of them reads `columns`.
@dataclass(frozen=True, eq=False)
class Table(MutableMapping[str, NDArray[Any]], _Dict):
    """Named columns of equal length, as a mapping from each name to a NumPy array.

    `table["volume"]` is one column. `pandas.DataFrame(table)` and `dict(table)` take them all.
    `print(table)` shows them under the notes, and so does a notebook.
    """

    columns: dict[str, NDArray[Any]]
    """The columns, by name."""
    notes: tuple[str, ...] = ()
    """Sentences on how the columns were measured."""

    # Arrays have no one truth value, so a table equals only itself.
    __eq__, __ne__, __hash__ = object.__eq__, object.__ne__, object.__hash__

    def __post_init__(self) -> None:
        _Dict.update(self, self.columns)  # For libraries that read a `dict` from C.

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.columns[name]

    def __setitem__(self, name: str, column: NDArray[Any]) -> None:
        self.columns[name] = column
        _Dict.__setitem__(self, name, column)

    def __delitem__(self, name: str) -> None:
        del self.columns[name]
        _Dict.pop(self, name, None)

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __len__(self) -> int:
        return len(self.columns)

    def __reduce__(self) -> tuple[Any, ...]:
        return Table, (self.columns, self.notes)

    def _repr_html_(self) -> str:
        count = len(next(iter(self.columns.values()), ()))
        is_cut = count > 2 * _ROWS_SHOWN + 1
        shown = [*range(_ROWS_SHOWN), *range(-_ROWS_SHOWN, 0)] if is_cut else range(count)
        rows = [[_shown(name, column[k], ".5g") for name, column in self.items()] for k in shown]
        rows[_ROWS_SHOWN:_ROWS_SHOWN] = [["…"] * len(self)] * is_cut
        return html_table(self, rows, [*self.notes, *[f"{count} rows"] * is_cut])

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


def _shown(name: str, value: float | str, digits: str = ".3e") -> str:
    if isinstance(value, str):
        return value
    if math.isnan(value):
        return "-"
    return format(value, ".8g" if name in _EXACT else ".4f" if name.endswith("_order") else digits)
