"""Gmsh's files. meshio reads the nodes and the elements, and the groups are read here.

meshio keeps only an entity's first group, and fails where some entities have none.
"""

import re
import tempfile
from dataclasses import dataclass
from pathlib import Path

import meshio
import numpy as np
from meshio.gmsh import _gmsh22

from fe_nlac.inputs.meshes.raw import (
    Label,
    RawMesh,
    UnreadableError,
    decoded,
    dimension_of,
    text_of,
)

_OPENING = re.compile(rb"\$(\w+)[ \t]*\r?\n")
_CONVERT = "Let Gmsh save it again: gmsh FILE -save -format msh41 -o mesh.msh"
_UNSPLIT = "Save the mesh whole, with Mesh.PartitionSplitMeshFiles = 0."
_PARAMETRIC = "it has parametric nodes", "Save it with Mesh.SaveParametric = 0."


@dataclass(frozen=True)
class _Entity:
    groups: list[int]
    partitions: list[int]


def read(path: Path) -> RawMesh:
    sections = _sections(path.read_bytes())
    if not sections:
        sections = _sections("\n".join(text_of(path).splitlines()).encode())
    _require_plain(sections)
    version, binary, size = sections["MeshFormat"].split(maxsplit=3)[:3]
    if version.startswith(b"2") and binary == b"1":
        sections["Nodes"] = _without_gaps(sections["Nodes"])
    mesh = _by_meshio(sections)
    entities: dict[tuple[int, int], _Entity] = {}
    for name, parted in ("Entities", False), ("PartitionedEntities", True):
        if name in sections:
            entities |= _entities(sections[name], binary == b"1", int(size), parted)

    raw, partitions = RawMesh(mesh.points), set()
    top = max((dimension_of(block.type) for block in mesh.cells), default=0)
    for index, block in enumerate(mesh.cells):
        tags = {name: arrays[index] for name, arrays in mesh.cell_data.items()}
        physical = tags.get("gmsh:physical")
        raw.add(block.type, block.data, None if physical is None else {"": abs(physical)})
        dimension = dimension_of(block.type)
        if entities and len(block.data):
            entity = entities.get((dimension, tags["gmsh:geometrical"][0]), _Entity([], []))
            partitions |= set(entity.partitions if dimension == top else ())
            for tag in entity.groups:
                raw.group(str(tag), "number", block.type, block.data)
    raw.groups.pop(Label("0", "number"), None)  # In format 2.2, that of cells which have none.
    if len(partitions) == 1 < len({n for entity in entities.values() for n in entity.partitions}):
        raise UnreadableError("it is one file of a split partition", _UNSPLIT)
    if version.startswith(b"2") and top and _is_one_partition(sections["Elements"], binary == b"1"):
        # That format does not say how many partitions there are.
        raw.warnings.append(
            f"has a single partition, and may be one file of a split one. {_UNSPLIT}"
        )

    names = decoded(sections.get("PhysicalNames", b""))
    for held, tag, name in re.findall(r'(\d)\s+(\d+)\s+"(.+)"', names):
        for kind, cells in raw.groups.get(Label(tag, "number"), ()):
            if dimension_of(kind) == int(held):
                raw.group(name, "name", kind, cells)
    if sections.get("Periodic", b"0").strip(b"0\0 \r\n"):
        raw.warn_of_ties("$Periodic")
    return raw


def _require_plain(sections: dict[str, bytes]) -> None:
    if "ParametricNodes" in sections:
        raise UnreadableError(*_PARAMETRIC)
    if "NOD" in sections:
        raise UnreadableError("it has Gmsh's format 1", _CONVERT)
    if "MeshFormat" not in sections:
        raise UnreadableError(
            "it has no section $MeshFormat, so it is not Gmsh's",
            "If it is Fluent's, convert it: meshio convert --input-format ansys FILE mesh.vtu",
        )
    if not (version := sections["MeshFormat"].split()[0]).startswith((b"2", b"4.1")):
        raise UnreadableError(
            f"it has Gmsh's format {version.decode()}, and not 2.2 or 4.1", _CONVERT
        )
    for name in "Nodes", "Elements":
        if name not in sections:
            raise UnreadableError(f"it has no section ${name}")


def _without_gaps(nodes: bytes) -> bytes:
    """Renumber the nodes 1, 2, 3 and so on, as meshio needs in binary files of format 2.2."""
    count, _, rows = nodes.partition(b"\n")
    given = np.frombuffer(rows, [("number", "i4"), ("x", "f8", 3)], int(count))
    last = int(given["number"].max(initial=0))
    if last > 100 * len(given) + 10**6:
        raise UnreadableError("its nodes' numbers have wide gaps", _CONVERT)
    dense = np.zeros(last, given.dtype)
    dense["number"], dense["x"] = np.arange(1, last + 1), np.nan
    dense[given["number"] - 1] = given
    return b"%d\n%b\n" % (last, dense.tobytes())


def _by_meshio(sections: dict[str, bytes]) -> meshio.Mesh:
    with tempfile.TemporaryDirectory() as folder:
        with Path(folder, "plain.msh").open("wb") as plain:
            for key in b"MeshFormat", b"Nodes", b"Elements":
                plain.writelines([b"$%b\n" % key, sections[key.decode()], b"$End%b\n" % key])
        try:
            return meshio.gmsh.read(plain.name)
        except meshio.ReadError as error:
            if "parametric" not in str(error):
                raise
            raise UnreadableError(*_PARAMETRIC) from None
        except KeyError as error:
            raise UnreadableError(
                f"it has cells of Gmsh's type {error.args[0]}", "Mesh it at order 1 or 2."
            ) from None


def _is_one_partition(elements: bytes, binary: bool) -> bool:
    """Tell whether a file of format 2.2 is one partition, by its elements' fourth tags."""
    count, _, rows = elements.partition(b"\n")
    if (np.frombuffer(rows, "i4", 3)[2] if binary else int(rows.split(None, 3)[2])) < 4:
        return False
    tags: dict[str, list[list[int]]] = {}
    with tempfile.TemporaryFile() as file:
        file.write(rows)
        file.seek(0)
        reader = _gmsh22._read_cells_binary if binary else _gmsh22._read_cells_ascii
        reader(file, [], tags, int(count))
    found = {int(row[3]) for held in tags.values() for row in held if len(row) > 3}
    return len(found) == 1 and min(found) > 0


def _sections(content: bytes) -> dict[str, bytes]:
    sections: dict[str, bytes] = {}
    end = 0
    while opening := _OPENING.search(content, end):
        name = opening[1].decode()
        closing = content.find((b"$END" if name.isupper() else b"$End") + opening[1], opening.end())
        if closing < 0:
            raise UnreadableError(f"its section ${name} is cut off")
        body = content[opening.end() : closing].rstrip(b" \t")
        if sections.setdefault(name, body) != body and name in ("Nodes", "Elements"):
            raise UnreadableError(f"it has several sections ${name}", _CONVERT)
        end = closing + len(name) + 4
    return sections


def _entities(
    section: bytes, binary: bool, size: int, parted: bool
) -> dict[tuple[int, int], _Entity]:
    """Parse the entities, by dimension and number."""
    words, at = [] if binary else section.split(), 0

    def take(dtype: str, count: int = 1) -> list[int]:
        nonlocal at
        if binary:
            values = np.frombuffer(section, dtype, count, at)
        else:
            values = np.array(words[at : at + count], float).astype(dtype)
        at += values.nbytes if binary else count
        return values.tolist()

    entities = {}
    if parted:
        take("i4", 2 * take(f"u{size}", 2)[1])  # The ghost entities.
    for dimension, count in enumerate(take(f"u{size}", 4)):
        for _ in range(count):
            (tag,) = take("i4")
            parent, partitions = dimension, []
            if parted:
                parent, _ = take("i4", 2)
                partitions = take("i4", *take(f"u{size}"))
            take("f8", 6 if dimension else 3)  # Its bounding box.
            tags = [abs(group) for group in take("i4", *take(f"u{size}"))]
            # A cut between partitions bears the groups of what it cuts.
            entities[dimension, tag] = _Entity(tags if parent == dimension else [], partitions)
            if dimension:
                take("i4", *take(f"u{size}"))  # The entities around it.
    return entities
