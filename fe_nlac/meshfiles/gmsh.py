"""Gmsh's files. meshio reads the nodes and the elements, and the groups are read here.

meshio keeps only an entity's first group, and fails where some entities have none.
"""

import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from fe_nlac.meshfiles.raw import RawMesh, dimension_of, text_of

_OPENING = re.compile(rb"\$(\w+)[ \t]*\r?\n")


def read(path: Path) -> RawMesh:
    sections = dict(_sections(path.read_bytes()))
    if not sections:
        sections = dict(_sections("\n".join(text_of(path).splitlines()).encode()))
    for name in "MeshFormat", "Nodes", "Elements":
        if name not in sections:
            raise ValueError(f"it has no section ${name}")
    version, binary, size = sections["MeshFormat"].split(maxsplit=3)[:3]
    if not version.startswith((b"2", b"4.1")):
        raise ValueError(f"it has Gmsh's format {version.decode()}, and not 2.2 or 4.1")
    with tempfile.TemporaryDirectory() as folder:
        with Path(folder, "plain.msh").open("wb") as plain:
            for key in b"MeshFormat", b"Nodes", b"Elements":
                plain.writelines([b"$%b\n" % key, sections[key.decode()], b"$End%b\n" % key])
        try:
            mesh = meshio.gmsh.read(plain.name)
        except meshio.ReadError as error:
            if "parametric" not in str(error):
                raise
            raise ValueError("it needs Mesh.SaveParametric = 0") from None

    entities: dict[tuple[int, int], list[int]] = {}
    for name, parted in ("Entities", False), ("PartitionedEntities", True):
        if name in sections:
            entities |= _entities(sections[name], binary == b"1", int(size), parted)
    raw = RawMesh(mesh.points)
    for index, block in enumerate(mesh.cells):
        tags = {name: arrays[index] for name, arrays in mesh.cell_data.items()}
        raw.add(block.type, block.data, tags.get("gmsh:physical"))
        if entities and len(block.data):
            for tag in entities.get((dimension_of(block.type), tags["gmsh:geometrical"][0]), ()):
                raw.group(str(tag), block.type, block.data)

    names = sections.get("PhysicalNames", b"").decode(errors="replace")
    numbered = dict(raw.groups)
    for dimension, tag, name in re.findall(r'(\d)\s+(\d+)\s+"(.+)"', names):
        for kind, cells in list(numbered.get(tag, ())):
            if dimension_of(kind) == int(dimension):
                raw.group(name, kind, cells)
    return raw


def _sections(content: bytes) -> Iterator[tuple[str, bytes]]:
    end = 0
    while opening := _OPENING.search(content, end):
        name = opening[1].decode()
        closing = content.find(b"$End" + opening[1], opening.end())
        if closing < 0:
            raise ValueError(f"its section ${name} is cut off")
        yield name, content[opening.end() : closing].rstrip(b" \t")
        end = closing + len(name) + 4


def _entities(
    section: bytes, binary: bool, size: int, parted: bool
) -> dict[tuple[int, int], list[int]]:
    """The physical groups of each entity, by its dimension and its number."""
    words, at = [] if binary else section.split(), 0

    def take(dtype: str, count: int = 1) -> Any:
        nonlocal at
        if binary:
            values = np.frombuffer(section, dtype, count, at)
        else:
            values = np.array(words[at : at + count], float).astype(dtype)
        at += values.nbytes if binary else count
        return values.tolist()

    groups = {}
    if parted:
        take("i4", 2 * take(f"u{size}", 2)[1])  # The ghost entities.
    for dimension, count in enumerate(take(f"u{size}", 4)):
        for _ in range(count):
            (tag,) = take("i4")
            parent = dimension
            if parted:
                parent, _ = take("i4", 2)
                take("i4", *take(f"u{size}"))  # Its partitions.
            take("f8", 6 if dimension else 3)  # Its bounding box.
            tags = [abs(group) for group in take("i4", *take(f"u{size}"))]
            # A cut between partitions bears the groups of what it cuts.
            groups[dimension, tag] = tags if parent == dimension else []
            if dimension:
                take("i4", *take(f"u{size}"))  # The entities around it.
    return groups
