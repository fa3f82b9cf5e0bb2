"""Surfaces as STL, PLY, OBJ and VTP.

meshio and VTK's writers of the first three keep no names of parts, and VTK's are in single
precision, which a surface far from the origin cannot bear.
"""

import json
import re
from collections.abc import Callable
from typing import BinaryIO

import numpy as np
import pyvista

from fe_nlac.exporting.welding import SHORTEST_EDGE, Mesh
from fe_nlac.geometry.polylines import facet_size
from fe_nlac.geometry.simplices import unit_normals
from fe_nlac.runtime.compiled import Array, Indices

_STL_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_STL_TEXT = "facet normal %.9g %.9g %.9g\nouter loop\n" + "vertex %.17g %.17g %.17g\n" * 3
_PLY_VERTEX = np.dtype([("position", "<f8", 3), ("phase", "<i4")])
_PLY_FACE = np.dtype([("count", "u1"), ("corners", "<i4", 3)])
_PLY_HEADER = """\
ply
format binary_little_endian 1.0
comment names {}
element vertex {}
property double x
property double y
property double z
property int phase
element face {}
property list uchar int vertex_indices
end_header
"""


def write_stl(file: BinaryIO, meshes: list[Mesh], names: list[str]) -> None:
    """Write binary STL; or text, for several named solids or where single precision fails."""
    each = [mesh.points[mesh.facets] for mesh in meshes]
    precision = np.finfo(np.float32).eps * abs(each[0]).max()
    if len(meshes) == 1 and precision < SHORTEST_EDGE * facet_size(each[0]) / 2:
        facets = np.zeros(len(each[0]), _STL_FACET)
        facets["normal"], facets["corners"] = _normals(each[0]), each[0]
        file.write(b"fe-nlac".ljust(80) + len(facets).to_bytes(4, "little") + facets.tobytes())
        return
    for mesh, corners in zip(meshes, each, strict=True):
        name, rows = _word(names[mesh.phase]), np.c_[_normals(corners), corners.reshape(-1, 9)]
        file.write(f"solid {name}\n".encode())
        np.savetxt(file, rows, _STL_TEXT + "endloop\nendfacet")
        file.write(f"endsolid {name}\n".encode())


def write_obj(file: BinaryIO, meshes: list[Mesh], names: list[str]) -> None:
    """Write an object for each phase, with a group for each phase or wall that it touches."""
    first = 1
    for mesh in meshes:
        file.write(f"o {_word(names[mesh.phase])}\n".encode())
        np.savetxt(file, mesh.points, "v %.17g %.17g %.17g")
        if mesh.facets.shape[1] == 2:  # VTK's reader takes groups of faces alone.
            np.savetxt(file, first + mesh.facets, "l %d %d")
        else:
            for beyond in np.unique(mesh.beyond):
                file.write(f"g {_word(names[beyond])}\n".encode())
                np.savetxt(file, first + mesh.facets[mesh.beyond == beyond], "f %d %d %d")
        first += len(mesh.points)


def write_ply(file: BinaryIO, meshes: list[Mesh], names: list[str]) -> None:
    """Write binary PLY. The vertices have the phase, as not all readers take data on faces."""
    points, facets, phases, _ = _joined(meshes)
    vertices, faces = np.empty(len(points), _PLY_VERTEX), np.empty(len(facets), _PLY_FACE)
    vertices["position"], vertices["phase"][facets] = points, phases[:, None]
    faces["count"], faces["corners"] = 3, facets
    # Some readers look for the header's last word within every line.
    listed = json.dumps(names).replace("end_header", r"end\u005fheader")
    file.write(_PLY_HEADER.format(listed, len(points), len(faces)).encode())
    file.write(vertices.tobytes() + faces.tobytes())


def write_vtp(file: BinaryIO, meshes: list[Mesh], names: list[str]) -> None:
    from vtkmodules.vtkCommonCore import vtkStringArray
    from vtkmodules.vtkIOXML import vtkXMLPolyDataWriter

    points, facets, phases, beyond = _joined(meshes)
    cells = np.c_[np.full(len(facets), facets.shape[1]), facets].ravel()
    data = pyvista.PolyData(points, **{"faces" if facets.shape[1] == 3 else "lines": cells})
    data.cell_data["phase"], data.cell_data["beyond"] = phases, beyond
    texts = vtkStringArray()  # pyvista's own takes ASCII alone.
    texts.SetName("names")
    for name in names:
        texts.InsertNextValue(name.replace("\0", " "))
    data.GetFieldData().AddArray(texts)
    writer = vtkXMLPolyDataWriter()
    writer.SetInputData(data)
    writer.SetDataModeToBinary()
    writer.WriteToOutputStringOn()
    writer.Write()
    file.write(writer.GetOutputString().encode())


WRITERS: dict[str, Callable[[BinaryIO, list[Mesh], list[str]], None]] = {
    ".stl": write_stl,
    ".ply": write_ply,
    ".obj": write_obj,
    ".vtp": write_vtp,
}


def _joined(meshes: list[Mesh]) -> tuple[Array, Indices, Indices, Indices]:
    """Return all points and facets, and each facet's phase and what lies beyond it."""
    firsts = np.cumsum([0, *(len(mesh.points) for mesh in meshes)])
    return (
        np.concatenate([mesh.points for mesh in meshes]),
        np.concatenate([mesh.facets + k for mesh, k in zip(meshes, firsts, strict=False)]),
        np.concatenate([np.full(len(mesh.facets), mesh.phase) for mesh in meshes]),
        np.concatenate([mesh.beyond for mesh in meshes]),
    )


def _normals(corners: Array) -> Array:
    with np.errstate(invalid="ignore"):  # A triangle that fills a crack may have no area.
        normals = unit_normals(
            np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        )
    return np.nan_to_num(normals)


def _word(name: str) -> str:
    """Replace what would end a name in OBJ or STL, begin a comment, or continue its line."""
    return re.sub(r"[\s#\\\x00-\x1f]", "_", name) or "_"
