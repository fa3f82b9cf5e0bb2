"""Columns of numbers, with notes on how they were measured."""

import csv
import io
import math
import os
from dataclasses import dataclass
from pathlib import Path

from fe_nlac.errors import InputError
from fe_nlac.runtime.compiled import Array

HEADINGS = {
    "l2": "L²",
    "h1": "H¹",
    "laplacian": "‖Δ_h e‖₂",
}
_EXACT = ("time", "dt", "h", "finer_dt", "finer_h", "drop")


@dataclass(frozen=True, eq=False)
class Table:
    """`table[name]` is a column, and `print(table)` shows them all under the notes."""

    columns: dict[str, Array]
    notes: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> Array:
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


def as_csv(table: Table) -> str:
    rows = zip(*(values.tolist() for values in table.columns.values()), strict=True)
    # A wall's name may begin as a formula does, which a spreadsheet would run.
    names = ["'" * name.lstrip().startswith(tuple("=+-@")) + name for name in table.columns]
    header = io.StringIO()
    csv.writer(header).writerow(names)
    lines = (",".join("" if math.isnan(v) else repr(v) for v in row) for row in rows)
    return "".join(f"{line}\n" for line in (header.getvalue().removesuffix("\r\n"), *lines))


def _heading(name: str) -> str:
    if "." in name:  # It begins with the user's name for a wall.
        return name
    return "order" if name.endswith("_order") else HEADINGS.get(name, name.replace("_", " "))


def _shown(name: str, value: float) -> str:
    if math.isnan(value):
        return "-"
    return format(value, ".8g" if name in _EXACT else ".4f" if name.endswith("_order") else ".3e")
