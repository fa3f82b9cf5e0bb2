"""Abaqus's input files. meshio knows few of their element names, and not their surfaces.

A part, its instance and the assembly each have their own numbers and names, in any letter case.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fe_nlac.geometry.cell_shapes import digits
from fe_nlac.inputs.meshes.abaqus_cards import Card, cards_of
from fe_nlac.inputs.meshes.raw import RawMesh, UnreadableError
from fe_nlac.runtime.compiled import Array, Indices

_SOLIDS = {4: "tetra", 10: "tetra", 8: "hexahedron", 20: "hexahedron", 27: "hexahedron"}
_FLATS = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
# The sides S1, S2 and so on.
_SIDES = {
    "line": ("vertex", "0 1"),
    "triangle": ("line", "01 12 20"),
    "quad": ("line", "01 12 23 30"),
    "tetra": ("triangle", "012 031 132 230"),
    "hexahedron": ("quad", "0123 4765 0451 1562 2673 3740"),
}
_NO_EXTENT = re.compile("MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|DCOUP|D?GAP|JOINT|ITT|ITS")
_LINES = re.compile(r"T\dD|B\d|[A-Z]*C1D|RB?2D|RB3D|PIPE|FRAME|ELBOW|(D?S|MG?|R|SFMG?)AX[12]")
_SOLID = re.compile(r"(?:[A-Z]*C3D|COH3D|Q3D|GK3D|SC|CSS)(\d+)")
_FLAT = re.compile(r"(?:[A-Z]*(?:PS|PEG?|AX|2D|M3D)|R3D|D?S|STRI)(\d)")
_MAKERS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPERFECTION", "IMPORT", "ADJUST"}
_MAKERS |= {"SYMMETRICMODELGENERATION", "PARAMETERSHAPEVARIATION", "NODALSHAPEVARIATION"}
_TIES = "TIE", "MPC", "EQUATION"
_SORTS = {"SURFACE": "surface", "ELSET": "element set", "NSET": "node set"}
_FLATTEN = "Import it into Abaqus/CAE and write it again, which lists every node and element."

_Cell = tuple[str, list[int]]


@dataclass
class _Scope:
    """The names of a part or an assembly. Nodes are rows of the points, and elements are cells."""

    name: str = ""
    nodes: dict[int, int] = field(default_factory=dict)
    elements: dict[int, _Cell] = field(default_factory=dict)
    sets: dict[tuple[str, str], list[_Cell]] = field(default_factory=dict)
    """The sets, by keyword and name in capitals. A node is a cell of the type "nodes"."""
    spellings: dict[tuple[str, str], str] = field(default_factory=dict)

    def add(self, keyword: str, name: str, members: list[_Cell]) -> None:
        self.spellings.setdefault((keyword, name.upper()), name)
        self.sets.setdefault((keyword, name.upper()), []).extend(members)


def read(path: Path) -> RawMesh:
    raw = RawMesh(np.empty((0, 3)))
    cards = cards_of(path, raw.companions)
    outer, inner, instance = _scoped(cards)
    model = _Model(raw, instance.options.get("NAME", ""))
    model.read(inner, model.instance)
    raw.points = _placed(raw.points, instance.rows)
    model.read(outer, model.assembly)
    model.add_groups()
    if ties := [f"*{name}" for name in _TIES if any(card.keyword == name for card in cards)]:
        raw.warn_of_ties(" and ".join(ties))
    return raw


def _scoped(cards: list[Card]) -> tuple[list[Card], list[Card], Card]:
    """Return the assembly's cards, those of the one meshed instance, and its *INSTANCE card."""
    outer: list[Card] = []
    parts: dict[str, list[Card]] = {}
    instances: list[tuple[Card, list[Card]]] = []
    current, keywords = outer, [card.keyword for card in cards]
    for name in "PART", "ASSEMBLY":
        if keywords.count(name) > keywords.count(f"END{name}"):
            raise UnreadableError(f"it is cut off before *End {name.title()}")
    for card in cards:
        _require_plain(card)
        if card.keyword == "PART":
            current = parts.setdefault(card.options.get("NAME", "").upper(), [])
        elif card.keyword == "INSTANCE":
            instances.append((card, current := list(parts.get(card.options["PART"].upper(), []))))
        elif card.keyword in ("ENDPART", "ENDINSTANCE"):
            current = outer
        else:
            current.append(card)
    instances = instances or [(Card("", {"NAME": name}, []), held) for name, held in parts.items()]
    meshed = [pair for pair in instances if any(card.keyword == "ELEMENT" for card in pair[1])]
    if len(meshed) > 1:
        raise UnreadableError(
            "it assembles several instances or parts",
            "Merge them into one part: in Abaqus/CAE, by Instance, Merge/Cut.",
        )
    instance, inner = meshed[0] if meshed else (Card("", {}, []), [])
    return outer, inner, instance


def _require_plain(card: Card) -> None:
    if card.keyword in _MAKERS:
        raise UnreadableError(
            f"it has *{card.keyword}, which makes or moves nodes or elements and is not read",
            _FLATTEN,
        )
    if card.keyword == "INSTANCE" and "PART" not in card.options:
        raise UnreadableError("it imports an *INSTANCE from another analysis", _FLATTEN)
    curvilinear = card.keyword == "NODE" and card.options.get("SYSTEM", "R").upper() != "R"
    if curvilinear or (card.keyword == "SYSTEM" and card.rows):
        raise UnreadableError(
            "its nodes are not in global Cartesian coordinates (*SYSTEM)", _FLATTEN
        )
    if card.keyword in ("NODE", "ELEMENT", "INSTANCE") and any("<" in w for w in card.words()):
        raise UnreadableError("it has numbers that *PARAMETER sets", _FLATTEN)


class _Model:
    def __init__(self, raw: RawMesh, instance: str) -> None:
        self._raw, self.instance, self.assembly = raw, _Scope(instance), _Scope()

    def read(self, cards: list[Card], scope: _Scope) -> None:
        """Read cards in any order: elements may precede their nodes, and surfaces their sets."""
        stages = {"NODE": self._nodes, "ELEMENT": self._elements}
        for keyword in "NODE", "ELEMENT", "ELSET", "NSET", "SURFACE":
            for card in (card for card in cards if card.keyword == keyword):
                stages.get(keyword, self._set)(card, scope)

    def add_groups(self) -> None:
        for scope in self.assembly, self.instance:
            for keyword, sort in _SORTS.items():
                sort += f" of {scope.name}" if scope.name else ""
                for key in (key for key in scope.sets if key[0] == keyword):
                    by_kind: dict[tuple[str, int], list[list[int]]] = {}
                    for kind, cell in scope.sets[key]:
                        by_kind.setdefault((kind, len(cell)), []).append(cell)
                    for (kind, _), cells in by_kind.items():
                        self._raw.group(self._spelling(key[1]), sort, kind, cells)

    def _spelling(self, name: str) -> str:
        spellings = self.instance.spellings | self.assembly.spellings
        return next(spellings[key, name] for key in _SORTS if (key, name) in spellings)

    def _nodes(self, card: Card, scope: _Scope) -> None:
        raw = self._raw
        numbers = [int(row[0]) for row in card.rows]
        rows = range(len(raw.points), len(raw.points) + len(numbers))
        known = len(scope.nodes)
        scope.nodes.update(zip(numbers, rows, strict=True))
        if len(scope.nodes) < known + len(numbers):
            raise UnreadableError("it gives two nodes one number", "Renumber them, or merge them.")
        points = [_reals([*row[1:], "", "", ""][:3]) for row in card.rows]
        raw.points = np.vstack([raw.points, np.reshape(points, (-1, 3))])
        if "NSET" in card.options:
            scope.add("NSET", card.options["NSET"], [("nodes", [row]) for row in rows])

    def _elements(self, card: Card, scope: _Scope) -> None:
        name = card.options["TYPE"].upper()
        if not card.rows or _NO_EXTENT.match(name):
            return
        if scope is self.assembly and self.instance.elements:
            if _LINES.match(name):
                return
            raise UnreadableError(
                f"it has elements of the type {name} beside those of its part",
                "Merge them into one part.",
            )
        kind, table = _table(name, card)
        try:
            cells = np.vectorize(scope.nodes.__getitem__)(table[:, 1:])
        except KeyError as error:
            raise UnreadableError(f"it lacks node {error}, which an element has") from None
        self._raw.add(kind, cells)
        members = [(kind, cell) for cell in cells.tolist()]
        scope.elements.update(zip(table[:, 0].tolist(), members, strict=True))
        if "ELSET" in card.options:
            scope.add("ELSET", card.options["ELSET"], members)

    def _set(self, card: Card, scope: _Scope) -> None:
        keyword, options = card.keyword, card.options
        name = options.get("NAME" if keyword == "SURFACE" else keyword, "")
        prefix = f"{options['INSTANCE']}." if "INSTANCE" in options else ""
        words = card.words()
        if "GENERATE" in options:
            spans = ([*(int(word or 1) for word in row), 1][:3] for row in card.rows)
            words = [str(n) for first, last, step in spans for n in range(first, last + 1, step)]
        if keyword == "SURFACE":
            members = list(self._surface(card, scope))
        elif keyword == "NSET" and "ELSET" in options:
            sets = [options["ELSET"]] if options["ELSET"] else words
            cells = [
                cell for word in sets for _, cell in self._named("ELSET", prefix + word, scope)
            ]
            members = [("nodes", [node]) for cell in cells for node in cell]
        else:
            members = [m for word in words for m in self._named(keyword, prefix + word, scope)]
        scope.add(keyword, name, members)

    def _surface(self, card: Card, scope: _Scope) -> Iterator[_Cell]:
        sort, combination = (card.options.get(key, "").upper() for key in ("TYPE", "COMBINE"))
        if combination == "UNION":
            yield from (m for word in card.words() for m in self._named("SURFACE", word, scope))
        elif combination or "CROP" in card.options or sort not in ("", "ELEMENT", "NODE"):
            way = f"combine={combination}" if combination else f"type={sort}" if sort else "crop"
            self._raw.unread[card.options["NAME"]] = f"a *SURFACE with {way}"
        elif sort == "NODE":
            yield from (m for row in card.rows for m in self._named("NSET", row[0], scope))
        else:
            for word, side, *_ in ([*row, ""] for row in card.rows):
                for kind, cell in self._named("ELSET", word, scope):
                    if kind in _SIDES and (
                        found := re.fullmatch(r"(?:S|E|END)([1-6])", side.upper())
                    ):
                        corners = digits(_SIDES[kind][1])[int(found[1]) - 1]
                        yield _SIDES[kind][0], [cell[corner] for corner in corners]
                    else:  # A face of a shell; or with no side, all of the element that is free.
                        yield ("sides" if side.upper() in ("", "EDGE") else kind), cell

    def _named(self, keyword: str, word: str, scope: _Scope) -> list[_Cell]:
        """Look up a number or a set's name, which may follow an instance's name and a dot."""
        word, prefix = word.replace('"', "").upper(), f"{self.instance.name.upper()}."
        is_node = keyword == "NSET" and word.isdecimal() and int(word) in scope.nodes
        if not (is_node or (keyword, word) in scope.sets) and self.instance.elements:
            scope, word = self.instance, word.removeprefix("ASSEMBLY.").removeprefix(prefix)
        if not word.isdecimal():
            return list(scope.sets.get((keyword, word), ()))
        if keyword == "NSET":
            return [("nodes", [scope.nodes[int(word)]])] if int(word) in scope.nodes else []
        return [scope.elements[int(word)]] if int(word) in scope.elements else []


def _table(name: str, card: Card) -> tuple[str, Indices]:
    """Return an element card's type and nodes.

    C3D10 is a solid of ten nodes, and CPE4R a flat of four.
    """
    if _LINES.match(name):
        kind, count = "line", len(card.rows[0]) - 1
    elif found := _SOLID.match(name) or _FLAT.match(name):
        count = int(found[1])
        kind = (_SOLIDS if found.re is _SOLID else _FLATS).get(count, f"{name} ")
    else:
        raise UnreadableError(
            f"it has elements of the type {name}, whose shape is not known",
            "Give them the type of an ordinary solid or shell, such as C3D8, CPS4 or S3.",
        )
    if len(words := card.words()) % (count + 1):
        raise UnreadableError(f"its last element of the type {name} is cut off")
    table = np.array(words, np.int64).reshape(-1, count + 1)
    if (kind, count) == ("line", 3):
        return kind, table[:, [0, 1, 3, 2]]
    # Programs disagree on the order of a hexahedron's last seven nodes, which its others imply.
    return kind, table[:, :21] if kind == "hexahedron" else table


def _reals(fields: list[str]) -> list[float]:
    """Parse numbers. An empty field is 0, and Fortran writes an exponent with a D."""
    return [float(word.upper().replace("D", "E") or 0) for word in fields]


def _placed(points: Array, rows: list[list[str]]) -> Array:
    """Move an instance's points: by a shift, and then by a turn about the line of two points."""
    for numbers in map(np.array, map(_reals, rows)):
        if numbers.size < 7:
            points = points + np.append(numbers, [0, 0])[:3]
        else:
            from scipy.spatial.transform import Rotation

            start, axis = numbers[:3], numbers[3:6] - numbers[:3]
            turn = Rotation.from_rotvec(numbers[6] * axis / np.linalg.norm(axis), degrees=True)
            points = start + turn.apply(points - start)
    return points
