"""A mesh file's contents, before any cleaning."""

import codecs
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fe_nlac.compiled import Array

_DIMENSIONS = {"vertex": 0, "line": 1, "triangle": 2, "quad": 2, "polygon": 2}


@dataclass
class RawMesh:
    """Cell types have meshio's names, with or without a count, and nodes are in VTK's order."""

    points: Array
    blocks: list[tuple[str, Any]] = field(default_factory=list)
    groups: dict[str, list[tuple[str, Any]]] = field(default_factory=dict)
    """By name or number, each as blocks. A block of the type "nodes" is a set of nodes."""
    companions: list[str] = field(default_factory=list)
    """The other files that it needs, as it names them."""

    def add(self, kind: str, cells: Any, tags: Any = None) -> None:
        """Add a block, and put each of its cells into the group of its number, unless that is 0."""
        kind = kind.rstrip("0123456789")
        self.blocks.append((kind, np.asarray(cells, np.int64)))
        for tag in np.unique(tags if tags is not None else []):
            if tag:
                self.group(str(int(tag)), kind, cells[np.ravel(tags) == tag])

    def add_meshio(self, mesh: Any) -> None:
        for index, block in enumerate(mesh.cells):
            tags = first_tags({name: arrays[index] for name, arrays in mesh.cell_data.items()})
            self.add(block.type, block.data, tags)

    def group(self, name: str, kind: str, cells: Any) -> None:
        self.groups.setdefault(name, []).append((kind.rstrip("0123456789"), cells))


def text_of(path: Path) -> str:
    """Windows tools save text as UTF-16, with a mark that says so."""
    content = path.read_bytes()
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return content.decode("utf-16" if wide else "utf-8-sig", errors="replace")


def dimension_of(kind: str) -> int:
    return _DIMENSIONS.get(kind.rstrip("0123456789"), 3)


def first_tags(arrays: Any) -> Any:
    """Of several arrays on a block's cells, by name, the one that most likely holds its groups."""
    whole = {name: a for name, a in arrays.items() if a.dtype.kind in "iu" and a.size == len(a)}
    likely = [name for name in whole if any(word in name.lower() for word in _TAG_WORDS)]
    others = [name for name in whole if not name.startswith("vtk")]
    return next((whole[name] for name in likely + others), None)


_TAG_WORDS = "physical", "ref", "tag", "marker", "material", "entity"
