"""Abaqus's input files. meshio knows few of their element names, and not their surfaces."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fe_nlac.geometry.shapes import digits
from fe_nlac.meshfiles.raw import RawMesh, text_of

_SOLIDS = {4: "tetra", 10: "tetra", 8: "hexahedron", 20: "hexahedron", 27: "hexahedron"}
_FLATS = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
# The sides S1, S2 and so on.
_SIDES = {
    "triangle": ("line", "01 12 20"),
    "quad": ("line", "01 12 23 30"),
    "tetra": ("triangle", "012 031 132 230"),
    "hexahedron": ("quad", "0123 4765 0451 1562 2673 3740"),
}


def read(path: Path) -> RawMesh:
    raw = RawMesh(np.empty((0, 3)))
    cards = list(_cards(_lines(path, raw.companions)))
    _require_plain(cards)
    rows = [row for keyword, _, data in cards if keyword == "NODE" for row in data]
    nodes = {int(row[0]): index for index, row in enumerate(rows)}
    if len(nodes) < len(rows):
        raise ValueError("it has several parts that number their nodes alike; merge them")
    raw.points = np.array([[*row[1:4], 0, 0][:3] for row in rows], float).reshape(-1, 3)
    for keyword, _, data in cards:
        if keyword == "INSTANCE":
            raw.points = _placed(raw.points, data)

    elements: dict[int, tuple[str, list[int]]] = {}
    sets: dict[str, dict[str, list[int]]] = {"NSET": {}, "ELSET": {}}
    for keyword, options, data in cards:
        members = [int(row[0]) for row in data] if keyword == "NODE" else []
        if keyword == "ELEMENT" and data:
            kind, table = _elements(options["TYPE"].upper(), data)
            members, cells = table[:, 0].tolist(), np.vectorize(nodes.__getitem__)(table[:, 1:])
            raw.add(kind, cells)
            elements |= {n: (kind, cell) for n, cell in zip(members, cells.tolist(), strict=True)}
        elif keyword in sets and "GENERATE" in options:
            spans = [[*map(int, row), 1][:3] for row in data]
            members = [n for first, last, step in spans for n in range(first, last + 1, step)]
        elif keyword in sets:
            members = [n for row in data for word in row for n in _named(word, sets[keyword])]
        elif keyword == "SURFACE" and options.get("TYPE", "ELEMENT").upper() == "ELEMENT":
            for word, side in (row for row in data if re.fullmatch("[SsEe][1-6]", row[-1])):
                for kind, cell in map(elements.__getitem__, _named(word, sets["ELSET"])):
                    corners = digits(_SIDES[kind][1])[int(side[1]) - 1]
                    raw.group(options["NAME"], _SIDES[kind][0], np.take([cell], corners, axis=1))
        for key in sets.keys() & options.keys() if members else ():
            sets[key].setdefault(options[key], []).extend(members)

    for name, members in sets["ELSET"].items():
        for kind in {elements[n][0] for n in members if n in elements}:
            chosen = [elements[n][1] for n in members if elements.get(n, [0])[0] == kind]
            raw.group(name, kind, np.array(chosen))
    for name, members in sets["NSET"].items():
        raw.group(name, "nodes", [nodes[n] for n in members if n in nodes])
    return raw


def _require_plain(cards: list[Any]) -> None:
    keywords = [keyword for keyword, _, _ in cards]
    if keywords.count("INSTANCE") > 1:
        raise ValueError("it assembles several instances, which must be merged into one part")
    for name in "PART", "ASSEMBLY":
        if keywords.count(name) > keywords.count(f"END {name}"):
            raise ValueError(f"it is cut off before *End {name.title()}")
    for keyword, options, data in cards:
        curvilinear = keyword == "NODE" and options.get("SYSTEM", "R").upper() != "R"
        if curvilinear or (keyword == "SYSTEM" and data):
            raise ValueError("its nodes are not in global Cartesian coordinates")


def _placed(points: Any, rows: list[list[str]]) -> Any:
    """An instance has a shift, and then a turn by some degrees about the line of two points."""
    for row in rows:
        numbers = np.array(row, float)
        if numbers.size < 7:
            points = points + np.append(numbers, [0, 0])[:3]
        else:
            from scipy.spatial.transform import Rotation

            start, axis = numbers[:3], numbers[3:6] - numbers[:3]
            turn = Rotation.from_rotvec(numbers[6] * axis / np.linalg.norm(axis), degrees=True)
            points = start + turn.apply(points - start)
    return points


def _lines(path: Path, companions: list[str], depth: int = 0) -> Iterator[str]:
    for line in text_of(path).splitlines():
        if included := re.match(r'\s*\*include\s*,\s*input\s*=\s*"?([^"]+)', line, re.I):
            if depth:
                raise ValueError("an included file includes another")
            companions.append(included[1].strip())
            yield from _lines(path.parent / companions[-1], companions, depth + 1)
        elif line.strip() and not line.lstrip().startswith("**"):
            yield line.strip()


def _cards(lines: Iterator[str]) -> Iterator[tuple[str, dict[str, str], list[list[str]]]]:
    """Each keyword, with its options and the rows of words that follow it."""
    for card in ("\n" + "\n".join(lines)).split("\n*")[1:]:
        head, *rows = card.split("\n")
        keyword, *options = head.split(",")
        pairs = (option.partition("=") for option in options)
        yield (
            keyword.strip().upper(),
            {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs},
            [[word.strip() for word in row.split(",") if word.strip()] for row in rows],
        )


def _elements(name: str, rows: list[list[str]]) -> tuple[str, Any]:
    """The name tells its shape: C3D10 is a solid of ten nodes, and CPE4R a flat of four."""
    count = len(rows[0]) - 1
    if re.match(r"T\dD|B\d|D?C1D|R2D", name):
        kind = "line"
    elif solid := re.match(r"[A-Z]*C3D(\d+)", name):
        count = int(solid[1])
        kind = _SOLIDS.get(count, f"{name} ")
    else:
        kind = _FLATS.get(count, "vertex") if not name.startswith("SC") else f"{name} "
    words = [word for row in rows for word in row]
    if len(words) % (count + 1):
        raise ValueError(f"its last element of the type {name} is cut off")
    table = np.array(words, np.int64).reshape(-1, count + 1)
    if (kind, count) == ("line", 3):
        return kind, table[:, [0, 1, 3, 2]]
    # Programs disagree on the order of a hexahedron's last seven nodes, which its others imply.
    return kind, table[:, :21] if kind == "hexahedron" else table


def _named(word: str, sets: dict[str, list[int]]) -> list[int]:
    """A number, or a set by name. Either may follow an instance's name and a dot."""
    word = word.strip('"').rpartition(".")[2]
    if word.isdecimal():
        return [int(word)]
    return [n for name, members in sets.items() if name.lower() == word.lower() for n in members]
