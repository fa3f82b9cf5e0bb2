"""Reading any of the formats, with every failure as one clear error."""

import contextlib
import copy
import io
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import meshio
import numpy as np

from fe_nlac.errors import InputError
from fe_nlac.meshfiles import abaqus, gmsh, medit
from fe_nlac.meshfiles.raw import RawMesh, first_tags

_VTK_KINDS = {
    "vertex": (0, 1, 2),
    "line": (3, 21, 68),
    "triangle": (5, 22, 69),
    "quad": (8, 9, 23, 28, 70),
    "tetra": (10, 24, 71),
    "hexahedron": (11, 12, 25, 29, 72),
}
_PIXEL, _VOXEL = 8, 11


def read(path: Path) -> RawMesh:
    reader = _READERS.get(path.suffix.lower())
    try:
        empty = not path.stat().st_size
        path.open("rb").close()
    except OSError as error:
        raise InputError(
            f"domain.mesh: {path} cannot be read: {error.strerror}. "
            "Check the path, which is relative to the case file."
        ) from None
    if reader is None:
        raise InputError(
            f"domain.mesh: {path} is not in a known format. Save the mesh as one of: "
            f"{', '.join(_READERS)}. A .geo script must first be meshed by Gmsh."
        )
    try:
        if empty:
            raise ValueError("it is empty")
        # meshio prints its doubts, and NumPy warns of text that is not a number.
        with contextlib.redirect_stderr(io.StringIO()), warnings.catch_warnings(action="ignore"):
            return reader(path)
    except Exception as error:
        plain = type(error) is ValueError and str(error).startswith(("it", "an "))
        cause = str(error) if plain else f"it is cut off or damaged ({error!r:.200})"
        raise InputError(
            f"domain.mesh: {path} cannot be read: {cause}. Export the mesh again."
        ) from None


def _add_blocks(raw: RawMesh, mesh: Any) -> RawMesh:
    for index, block in enumerate(mesh.cells):
        tags = first_tags({name: arrays[index] for name, arrays in mesh.cell_data.items()})
        raw.add(block.type, block.data, tags)
    return raw


def _binary_medit(path: Path) -> RawMesh:
    mesh = meshio.medit.read(path)
    return _add_blocks(RawMesh(mesh.points), mesh)


def _xdmf(path: Path) -> RawMesh:
    """meshio reads a file of one grid, and DOLFINx writes the facets' tags as a second."""
    root, raw = ElementTree.parse(path).getroot(), RawMesh(np.empty((0, 3)))
    for item in root.iter("DataItem"):
        item.set("Format", item.get("Format", "XML"))
        if item.get("Format") == "XML":
            item.set("Precision", "8")
        elif item.get("Format") == "HDF":
            name, _, inside = (item.text or "").strip().rpartition(":")
            if not (path.parent / name).is_file():
                raise ValueError(f"its data file {name} is missing")
            raw.companions += [] if name in raw.companions else [name]
            item.text = f"data{raw.companions.index(name)}.h5:{inside}"
    grids = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
    geometry = next(root.iter("Geometry"))
    with tempfile.TemporaryDirectory() as folder:
        for index, name in enumerate(raw.companions):
            Path(folder, f"data{index}.h5").symlink_to((path.parent / name).absolute())
        # Later grids with points of their own are other meshes, or other times.
        for grid in grids[:1] + [grid for grid in grids[1:] if _borrows(grid, geometry)]:
            lone = ElementTree.Element("Xdmf", Version="3.0")
            plain = ElementTree.SubElement(ElementTree.SubElement(lone, "Domain"), "Grid")
            topology = copy.deepcopy(next(grid.iter("Topology")))
            kind = topology.attrib.pop("Type", None) or topology.attrib["TopologyType"]
            topology.set("TopologyType", {"PolyLine": "Polyline"}.get(kind, kind))
            tags = [part for part in grid.findall("Attribute") if part.get("Center") == "Cell"]
            plain.extend([geometry, topology, *tags])
            ElementTree.ElementTree(lone).write(Path(folder, "lone.xdmf"))
            mesh = meshio.xdmf.read(Path(folder, "lone.xdmf"))
            raw.points = mesh.points
            _add_blocks(raw, mesh)
    return raw


def _borrows(grid: Any, geometry: Any) -> bool:
    own = grid.find("Geometry")
    return own is None or "".join(own.itertext()).strip() == "".join(geometry.itertext()).strip()


def _vtu(path: Path) -> RawMesh:
    import pyvista

    from fe_nlac.geometry.vtk_files import read_whole

    grid = read_whole(path)
    raw, offsets = RawMesh(np.array(grid.points)), grid.offset
    tags = first_tags({name: np.asarray(values) for name, values in grid.cell_data.items()})
    for code, count in np.unique([grid.celltypes, np.diff(offsets)], axis=1).T:
        chosen = np.flatnonzero((grid.celltypes == code) & (np.diff(offsets) == count))
        cells = grid.cell_connectivity[offsets[chosen, None] + np.arange(count)]
        if code in (_PIXEL, _VOXEL):
            cells = cells[:, [0, 1, 3, 2, 4, 5, 7, 6][:count]]
        kinds = (kind for kind, codes in _VTK_KINDS.items() if code in codes)
        kind = next(kinds, pyvista.CellType(code).name.lower())
        raw.add(kind, cells, None if tags is None else tags[chosen])
    return raw


_READERS: dict[str, Callable[[Path], RawMesh]] = {
    ".msh": gmsh.read,
    ".xdmf": _xdmf,
    ".xmf": _xdmf,
    ".vtu": _vtu,
    ".inp": abaqus.read,
    ".mesh": medit.read,
    ".meshb": _binary_medit,
}
