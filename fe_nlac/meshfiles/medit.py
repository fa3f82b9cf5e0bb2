"""Medit's files. In text, meshio wants each keyword laid out one way, and knows no curved cell."""

import re
from pathlib import Path

import meshio
import numpy as np

from fe_nlac.meshfiles.raw import RawMesh, text_of

# With the counts of nodes whose order is VTK's. Gmsh also writes curved cells under plain names.
_KINDS = {
    "Edges": ("line", (2, 3)),
    "Triangles": ("triangle", (3, 6)),
    "Quadrilaterals": ("quad", (4, 8, 9)),
    "Tetrahedra": ("tetra", (4, 10)),
    "Hexahedra": ("hexahedron", (8,)),
    "Prisms": ("wedge", ()),
    "Pyramids": ("pyramid", ()),
}


def read(path: Path) -> RawMesh:
    text = re.sub("#.*", "", text_of(path))
    _, *parts = re.split(r"(?<!\S)([A-Z][A-Za-z]+)(?:[PQ]\d)?(?!\S)", text)
    sections = list(zip(parts[::2], parts[1::2], strict=True))
    named = dict(sections)
    for name in "Dimension", "Vertices":
        if name not in named:
            raise ValueError(f"it has no section {name}")
    dimension = int(named["Dimension"])
    raw = RawMesh(_table("Vertices", named["Vertices"], dimension + 1)[:, :dimension])
    for name, body in sections:
        if name in _KINDS and len(table := _table(name, body).astype(np.int64)):
            kind, counts = _KINDS[name]
            if kind == "hexahedron" and table.shape[1] in (21, 28):
                raise ValueError("it has curved hexahedra, which need Gmsh's own format")
            known = table.shape[1] - 1 in counts
            raw.add(kind if known else f"{name} ", table[:, :-1] - 1, table[:, -1])
    return raw


def read_binary(path: Path) -> RawMesh:
    mesh = meshio.medit.read(path)
    raw = RawMesh(mesh.points)
    raw.add_meshio(mesh)
    return raw


def _table(name: str, body: str, width: int = 0) -> np.ndarray:
    """A count, and that many rows, which each end in the number of a group."""
    count, *words = body.split()
    rows = int(count)
    width = width or max(1, len(words) // max(rows, 1))
    if len(words) != rows * width:
        raise ValueError(f"its section {name} is cut off")
    return np.array(words, float).reshape(rows, width)
