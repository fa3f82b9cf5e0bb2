"""A mesh file's contents, before any cleaning."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import meshio
import numpy as np
from numpy.typing import ArrayLike, NDArray

from fe_nlac.runtime.compiled import Array, Indices

_DIMENSIONS = {"vertex": 0, "line": 1, "poly_line": 1, "triangle": 2, "quad": 2, "polygon": 2}
_TAG_WORDS = "physical", "ref", "tag", "marker", "material", "entity"
_WALL_WORDS = "bound", "facet", "label", "region"


class UnreadableError(ValueError):
    """A file that cannot be read. The message gives the cause and the cure."""

    def __init__(self, cause: str, cure: str = "Export the mesh again.") -> None:
        super().__init__(f"{cause}. {cure}")


class Block(NamedTuple):
    """Cells of a type that has meshio's name, with their nodes in VTK's order.

    In a group, the type "nodes" is a set of nodes, and "sides" is cells whose walls are meant.
    """

    kind: str
    cells: Indices


class Label(NamedTuple):
    """The name of a group, and its sort."""

    name: str
    sort: str
    """The kind of group, such as a number or a node set. Groups of two sorts are never merged."""


@dataclass
class RawMesh:
    """A mesh file's points, cells and groups."""

    points: Array
    blocks: list[Block] = field(default_factory=list)
    groups: dict[Label, list[Block]] = field(default_factory=dict)
    """The groups. Of two with one name the first counts, but numbers give way to all others."""
    unread: dict[str, str] = field(default_factory=dict)
    """The groups that are defined in a way that is not read, each with that way."""
    warnings: list[str] = field(default_factory=list)
    """Warnings, which follow the file's name."""
    companions: list[str] = field(default_factory=list)
    """The other files that it needs, as it names them."""
    loose: bool = False
    """Whether the format repeats nodes freely, so that only their positions join its cells."""

    def add(self, kind: str, cells: ArrayLike, tags: Mapping[str, ArrayLike] | None = None) -> None:
        """Add a block. Each array of `tags`, by its name, puts each cell into a numbered group."""
        block = Block(kind.rstrip("0123456789"), np.asarray(cells, np.int64))
        self.blocks.append(block)
        for source, numbers in (tags or {}).items():
            order = np.argsort(np.ravel(numbers), kind="stable")
            found, starts = np.unique(np.ravel(numbers)[order], return_index=True)
            for number, chosen in zip(found, np.split(order, starts)[1:], strict=True):
                sort = f"number in {source}" if source else "number"
                self.group(str(int(number)), sort, kind, block.cells[chosen])

    def add_meshio(self, mesh: meshio.Mesh) -> None:
        for index, block in enumerate(mesh.cells):
            arrays = {name: arrays[index] for name, arrays in mesh.cell_data.items()}
            self.add(block.type, block.data, tag_arrays(arrays))

    def group(self, name: str, sort: str, kind: str, cells: ArrayLike) -> None:
        block = Block(kind.rstrip("0123456789"), np.asarray(cells, np.int64))
        self.groups.setdefault(Label(name, sort), []).append(block)

    def warn_of_ties(self, what: str) -> None:
        self.warnings.append(
            f"joins nodes by {what}, which is not applied: they lie on separate walls. Only a box "
            "can be periodic, by domain.periodic. Parts that are meant to join must share nodes."
        )


def text_of(path: Path) -> str:
    """Read a text file, also as Windows tools save it: in UTF-16, with a byte-order mark."""
    content = path.read_bytes()
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    return decoded(content.removeprefix(codecs.BOM_UTF8))


def decoded(content: bytes) -> str:
    """Decode as UTF-8, or else as a letter for each byte, so that two names never become one."""
    try:
        return content.decode()
    except UnicodeDecodeError:
        # Python would break a line at the first of these.
        return content.decode("latin-1").replace("\x85", "…")


def dimension_of(kind: str) -> int:
    return _DIMENSIONS.get(kind.rstrip("0123456789"), 3)


def tag_arrays(arrays: Mapping[str, NDArray[np.generic]]) -> dict[str, NDArray[np.generic]]:
    """Return the arrays on a block's cells that most likely hold its groups, the best first."""
    single = {name: a for name, a in arrays.items() if a.size == len(a) and name[:3] != "vtk"}
    whole = [name for name, a in single.items() if a.dtype.kind in "iu"]
    real = [name for name, a in single.items() if a.dtype.kind == "f" and _is_whole(a)]

    def named(names: list[str], words: tuple[str, ...]) -> list[str]:
        return [name for name in names if any(word in name.lower() for word in words)]

    chosen = named(whole, _TAG_WORDS) or whole[:1]
    chosen += named(whole, _WALL_WORDS) + named(real, _TAG_WORDS + _WALL_WORDS)
    return {name: single[name] for name in chosen or real[:1]}


def _is_whole(values: NDArray[np.generic]) -> bool:
    numbers = values.astype(float)
    return bool(np.isfinite(numbers).all() and (numbers == numbers.round()).all())
