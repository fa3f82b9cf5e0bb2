"""Columns of numbers, with notes on how they were measured."""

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
        """Write the columns with every digit. An order that does not exist is left empty."""
        try:
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            Path(path).write_text(as_csv(self), newline="")
        except OSError as error:
            raise InputError(
                f"{path} cannot be written: {error.strerror}. Choose another place."
            ) from None


def as_csv(table: Table) -> str:
    rows = zip(*(values.tolist() for values in table.columns.values()), strict=True)
    lines = [table.columns, *(["" if math.isnan(v) else repr(v) for v in row] for row in rows)]
    return "".join(",".join(line) + "\n" for line in lines)


def _heading(name: str) -> str:
    return "order" if name.endswith("_order") else HEADINGS.get(name, name.replace("_", " "))


def _shown(name: str, value: float) -> str:
    if math.isnan(value):
        return "-"
    return format(value, ".8g" if name in _EXACT else ".4f" if name.endswith("_order") else ".3e")
