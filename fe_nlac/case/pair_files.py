"""The CSV file `model.pairs`, as spreadsheets save it."""

import csv
import functools
import io
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from fe_nlac.case.base import Mistakes
from fe_nlac.case.toml_parsing import decoded
from fe_nlac.errors import InputError
from fe_nlac.expressions.parser import nearest

QUANTITIES = "tension", "mobility"
# A number whose comma may be a decimal mark or a thousands separator.
_AMBIGUOUS = re.compile(r"\+?[1-9]\d{0,2},\d{3}")

Rows = list[tuple[int, list[str]]]


class Pair(NamedTuple):
    """A value that a case gives to two phases."""

    a: str
    b: str
    value: float
    source: str
    """The pair's case key, or its line of the CSV file, with which a message about it begins."""
    is_from_file: bool = False


def read_pairs(path: Path, are_numbered: bool) -> dict[str, list[Pair]]:
    """Return a file's pairs by quantity. If the phases `are_numbered`, 3.0 is a name of 3."""
    try:
        return _parsed(path.read_bytes(), path.name, are_numbered)
    except OSError as error:
        raise InputError(
            f"model.pairs: {path} cannot be read: {error.strerror}. Check its path."
        ) from None


@functools.lru_cache(4)
def _parsed(content: bytes, name: str, are_numbered: bool) -> dict[str, list[Pair]]:
    header, rows = _table(decoded(content).removeprefix("\ufeff"), name)
    columns = {own: header.index(own) for own in ("a", "b", *QUANTITIES) if own in header}
    found: dict[str, list[Pair]] = {quantity: [] for quantity in QUANTITIES}
    mistakes, has_commas = [], _has_decimal_commas(rows, [*columns.values()][2:])
    for line, cells in rows:
        source = f"model.pairs, line {line} of {name}"
        own = {column: cells[k] if k < len(cells) else "" for column, k in columns.items()}
        a, b = (_label(own[end]) if are_numbered else own[end] for end in "ab")
        try:
            if any(cells[len(header) :]):
                raise ValueError(
                    f"has {len(cells)} values under {len(header)} headings. A decimal comma among "
                    "commas is ambiguous: write a point, or part the columns by semicolons"
                )
            if not (a and b):
                raise ValueError("lacks a phase. Fill in both a and b, or remove the line")
            for quantity in filter(own.get, QUANTITIES):
                value = _number(own[quantity], quantity, has_commas)
                found[quantity].append(Pair(a, b, value, source, is_from_file=True))
        except ValueError as error:
            mistakes.append(f"{source}, {error}.")
    if mistakes:
        raise Mistakes(mistakes)
    return found


def _table(text: str, name: str) -> tuple[list[str], Rows]:
    """Return the headings and the numbered rows below them. A title above is passed over."""
    for delimiter in ",;\t":
        rows = _rows(text, delimiter)
        for _, cells in rows:
            # A heading may have a unit, as in "tension (J/m²)".
            header = [re.split(r"[(\[]", cell)[0].strip().lower() for cell in cells]
            if {"a", "b"} <= {*header} and {*QUANTITIES} & {*header}:
                _require_no_misspelling(header, name)
                while not header[-1]:
                    header.pop()
                return header, [row for row in rows if row[1] != cells]
    raise InputError(
        f"model.pairs: {name} has no line of headings with a, b, and tension or mobility. Begin "
        "it with one such as a,b,tension,mobility, and save it as CSV."
    )


def _require_no_misspelling(header: list[str], name: str) -> None:
    for quantity in (quantity for quantity in QUANTITIES if quantity not in header):
        if near := nearest(quantity, header, 0.75):
            raise InputError(
                f'model.pairs: {name} has the heading "{near}", whose column would be passed over. '
                f"Name it {quantity}; or if it is something else, give it an unlike name."
            )


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    lines = io.StringIO(text.replace("\0", ""), newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]) and not cells[0].startswith("#"):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(
            f"model.pairs, line {reader.line_num}, is no CSV: {error}. Save the table as CSV."
        ) from None


def _has_decimal_commas(rows: Rows, columns: list[int]) -> bool:
    """Tell whether some number has a comma that can only be a decimal one."""
    texts = (cells[k] for _, cells in rows for k in columns if k < len(cells))
    return any("," in text and "." not in text and not _AMBIGUOUS.fullmatch(text) for text in texts)


def _number(text: str, quantity: str, has_commas: bool) -> float:
    is_doubtful = _AMBIGUOUS.fullmatch(text.translate({44: 46, 46: 44}) if has_commas else text)
    if is_doubtful:
        raise ValueError(
            f"has the {quantity} {text}, which is ambiguous: its mark may be a decimal one, or "
            f"part thousands. Write {text[:-4]}{text[-3:]}, or add a last digit 0 after the mark"
        )
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise ValueError(
            f'has the {quantity} "{text[:30]}". Give a number above 0, or leave it empty for the '
            "default"
        )
    return value


def _label(text: str) -> str:
    return str(int(found[1])) if (found := re.fullmatch(r"([-+]?\d+)([.,]0*)?", text)) else text
