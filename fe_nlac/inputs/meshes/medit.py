"""Medit's files. In text, meshio wants each keyword laid out one way, and knows no curved cell."""

import contextlib
import io
import re
from pathlib import Path

import meshio
import numpy as np

from fe_nlac.inputs.meshes.raw import RawMesh, UnreadableError, text_of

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
_OLD_NAMES = {"Hexaedra": "Hexahedra", "Pentahedra": "Prisms", "Quadrangles": "Quadrilaterals"}


def read(path: Path) -> RawMesh:
    text = re.sub("#.*", "", text_of(path))
    if text.lstrip().startswith("MFEM"):
        raise UnreadableError("it is MFEM's format, not Medit's", "Save it with Mesh::PrintVTK.")
    _, *parts = re.split(r"(?<!\S)(?!nan|inf)([A-Za-z]{3,})(?:[PQ]\d)?(?!\S)", text, flags=re.I)
    names = [_OLD_NAMES.get(name.title(), name.title()) for name in parts[::2]]
    sections = list(zip(names, parts[1::2], strict=True))
    named = dict(sections)
    for name in "Dimension", "Vertices":
        if name not in named:
            raise UnreadableError(f"it has no section {name}")
    if names.count("Vertices") > 1:
        raise UnreadableError("it holds several meshes, one after another", "Keep one.")
    if unread := [name for name in ("Polygons", "Polyhedra") if name in named]:
        raise _unread(unread[0])
    dimension = int(named["Dimension"])
    raw = RawMesh(_table("Vertices", named["Vertices"], dimension + 1)[:, :dimension])
    for name, body in sections:
        if name in _KINDS and len(table := _table(name, body).astype(np.int64)):
            kind, counts = _KINDS[name]
            if kind == "hexahedron" and table.shape[1] in (21, 28):
                raise _unread("curved hexahedra")
            known = table.shape[1] - 1 in counts
            raw.add(kind if known else f"{name} ", table[:, :-1] - 1, {"": table[:, -1]})
    return raw


def read_binary(path: Path) -> RawMesh:
    with contextlib.redirect_stderr(io.StringIO()) as said:
        mesh = meshio.medit.read(path)
    # It says what it has skipped.
    if "End-of-file" in said.getvalue():
        raise UnreadableError("it is cut off")
    if skipped := re.search(r"Gmf([A-Za-z]+[PQ]\d|Polygons|Polyhedra)\b", said.getvalue()):
        raise _unread(skipped[1])
    raw = RawMesh(mesh.points)
    raw.add_meshio(mesh)
    return raw


def _unread(cells: str) -> UnreadableError:
    return UnreadableError(
        f"it has {cells}, which are not read from this format", "Save it in Gmsh's own, as .msh."
    )


def _table(name: str, body: str, width: int = 0) -> np.ndarray:
    """Parse a count and that many rows, which each end in the number of a group."""
    count, *words = body.split()
    rows = int(count)
    width = width or max(1, len(words) // max(rows, 1))
    if len(words) != rows * width:
        raise UnreadableError(f"its section {name} is cut off")
    return np.array(words, float).reshape(rows, width)
