"""The text of an Abaqus input file, as cards: a keyword, its options, and its rows of fields."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from fe_nlac.inputs.meshes.raw import UnreadableError, text_of

_MOST_NESTED = 5
_FIELD = re.compile(r'((?:"[^"]*"|[^,])*),')
_FLAGS = "GENERATE", "INTERNAL", "UNSORTED"
# The keywords whose option `input` names a file of their rows. Others' files do not matter here.
_WITH_INPUT = "INCLUDE", "NODE", "ELEMENT", "NSET", "ELSET"


@dataclass(frozen=True)
class Card:
    """A keyword's line, and the data lines that follow it."""

    keyword: str
    """The keyword in capitals and without blanks, as the options' names are too."""
    options: dict[str, str]
    rows: list[list[str]]
    """The data lines' fields. An empty one is kept, except at the end of a row."""

    def words(self) -> list[str]:
        return [word for row in self.rows for word in row if word]


def cards_of(path: Path, companions: list[str]) -> list[Card]:
    """Read a file's cards and those of its included files, whose names join `companions`."""
    cards = [Card("", {}, [])]

    def add(file: Path, depth: int) -> None:
        for line in _lines(file):
            fields = _fields(line)
            if not line.startswith("*"):
                cards[-1].rows.extend([fields] if fields else [])
                continue
            pairs = (field.partition("=") for field in fields[1:])
            options = {_plain(key): value.strip().strip('"') for key, _, value in pairs}
            if (keyword := _plain(fields[0][1:])) != "INCLUDE":
                cards.append(Card(keyword, options, []))
            if keyword in _WITH_INPUT and "INPUT" in options:
                companions.append(name := options["INPUT"].replace("\\", "/"))
                if depth == _MOST_NESTED:
                    raise UnreadableError(f"its included files nest over {depth} deep, at {name}")
                if not (path.parent / name).is_file():
                    raise UnreadableError(f"its included file {name} is missing", "Copy it too.")
                add(path.parent / name, depth + 1)

    add(path, 0)
    return cards


def _lines(path: Path) -> Iterator[str]:
    """Yield the lines without comments.

    A keyword's line goes on after a comma, if options follow.
    """
    held = ""
    for line in map(str.strip, text_of(path).splitlines()):
        if not line or line.startswith("**"):
            continue
        is_open = held.startswith("*") and held.endswith(",") and not line.startswith("*")
        if is_open and ("=" in line or _plain(line.partition(",")[0]) in _FLAGS):
            held += line
            continue
        yield from [held] if held else []
        held = line
    yield from [held] if held else []


def _fields(line: str) -> list[str]:
    line = line.rstrip(", \t")
    fields = _FIELD.findall(line + ",") if '"' in line else line.split(",")
    return [field.strip() for field in fields] if line else []


def _plain(word: str) -> str:
    return "".join(word.split()).upper()
