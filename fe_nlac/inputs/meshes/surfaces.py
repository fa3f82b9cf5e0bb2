"""STL, OBJ and PLY, which hold a surface and no boundaries.

meshio and VTK read them. What each would misread is first put right, or refused.
"""

import io
import re
import tempfile
from pathlib import Path

import meshio
import numpy as np

from fe_nlac.inputs.meshes import vtk
from fe_nlac.inputs.meshes.raw import RawMesh, UnreadableError, text_of

# In binary files, meshio lacks these, or takes uchar as signed. It has no signed 16-bit type.
_PLY_TYPES = {b"char": b"int8", b"uchar": b"uint8", b"ushort": b"uint16", b"float64": b"double"}
_SHORTS = b"short", b"int16"


def read_stl(path: Path) -> RawMesh:
    content = path.read_bytes()
    size = 84 + 50 * int.from_bytes(content[80:84], "little")
    if 0 <= len(content) - size < 50:
        content = content[:size]
    else:
        lines = [line.strip() for line in text_of(path).lower().splitlines() if line.strip()]
        if not lines[-1].startswith(("endsolid", "end solid")):
            raise UnreadableError("it is cut off")
        rows = [line for line in lines if line.startswith(("facet", "vertex"))]
        content = "\n".join(["solid", *rows]).encode()
    with tempfile.TemporaryDirectory() as folder:
        (plain := Path(folder, "plain.stl")).write_bytes(content)
        return _of_meshio(meshio.stl.read(plain))


def read_obj(path: Path) -> RawMesh:
    """Read an OBJ file by VTK, since meshio knows no nodes that are counted from the end."""
    from vtkmodules.vtkIOGeometry import vtkOBJReader

    from fe_nlac.geometry.vtk_files import read_by

    text = re.sub(r"\\\r?\n", " ", text_of(path))
    if re.search(r"(?m)^\s*surf\s", text):
        raise UnreadableError("it has free-form surfaces", "Export them as triangles.")
    # Normals, textures and materials say nothing of the domain, and VTK warns of many of them.
    rows = [line.partition("#")[0].split() for line in text.splitlines()]
    kept = [
        row[:4] if row[0] == "v" else [word.partition("/")[0] for word in row]
        for row in rows
        if row[:1] in (["v"], ["f"])
    ]
    if not any(row[0] == "f" for row in kept):
        raise UnreadableError("it has no faces")
    with tempfile.TemporaryDirectory() as folder:
        (plain := Path(folder, "plain.obj")).write_text("".join(" ".join(r) + "\n" for r in kept))
        raw = vtk.of_dataset(read_by(vtkOBJReader(), plain))
    return RawMesh(raw.points, raw.blocks, loose=True)


def read_ply(path: Path) -> RawMesh:
    """Read a PLY file by meshio, since VTK crashes on one that is cut off."""
    head, *body = re.split(rb"(?m)^end_header *\r?\n", path.read_bytes(), maxsplit=1)
    if not body:
        raise UnreadableError("it has no end_header")
    rows = [line.split() for line in head.splitlines()]
    rows = [row for row in rows if row and row[0] not in (b"comment", b"obj_info")]
    starts = [n for n, row in enumerate(rows) if row[0] == b"element"]
    elements = [rows[n][1].decode() for n in starts]
    if elements[:2] != ["vertex", "face"] or "tristrips" in elements:
        raise UnreadableError(
            f"it has the elements {', '.join(elements)}, and not vertices followed by faces",
            "Export it as plain triangles.",
        )
    faces, (nodes, *others) = int(rows[starts[1]][2]), rows[starts[1] + 1 : [*starts, None][2]]
    if not nodes[-1].startswith(b"vertex_ind") or (others and rows[1][1] != b"ascii"):
        raise UnreadableError(
            "its faces have properties, such as colours", "Export it without them, or as .obj."
        )
    rows = [*rows[: starts[1] + 1], [*nodes[:-1], b"vertex_indices"], [b"end_header"]]
    types = _PLY_TYPES | dict.fromkeys(_SHORTS, b"int" if rows[1][1] == b"ascii" else b"uint16")
    head = b"".join(b" ".join(types.get(w, w) for w in row) + b"\n" for row in rows)
    raw = _of_meshio(meshio.ply.read(io.BytesIO(head + body[0])))
    for axis, name in enumerate((b"x", b"y", b"z")):
        if any([b"property", short, name] in rows for short in _SHORTS):
            raw.points[:, axis] = raw.points[:, axis].astype(int).astype(np.int16)
    if sum(len(cells) for _, cells in raw.blocks) != faces:
        raise UnreadableError("it is cut off")
    return raw


def _of_meshio(mesh: meshio.Mesh) -> RawMesh:
    raw = RawMesh(np.asarray(mesh.points, float).reshape(-1, 3), loose=True)
    for block in mesh.cells:
        raw.add(block.type, block.data)
    return raw
