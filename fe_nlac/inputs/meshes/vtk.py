"""VTK's files, which VTK reads."""

import re
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree import ElementTree

import numpy as np

from fe_nlac.inputs.meshes.raw import RawMesh, UnreadableError, tag_arrays

if TYPE_CHECKING:
    import pyvista

_KINDS = {
    "vertex": (0, 1, 2),
    "line": (3, 21, 68),
    "triangle": (5, 22, 69),
    "quad": (8, 9, 23, 28, 70),
    "tetra": (10, 24, 71),
    "hexahedron": (11, 12, 25, 29, 72),
}
_POLYGON, _PIXEL, _VOXEL = 7, 8, 11
_DUPLICATE, _HIDDEN = 1, 32
_WHOLE = "Give the whole mesh: open its .pvtu in ParaView, apply Clean to Grid, and save one .vtu."


def read_xml(path: Path) -> RawMesh:
    from fe_nlac.geometry.vtk_files import read_whole

    _require_unsplit(path)
    with path.open("rb") as file:
        held = re.search(rb'<VTKFile[^>]*\stype="(\w+)"', file.read(2000))
    if held and held[1] != b"UnstructuredGrid":
        raise UnreadableError(f"it holds {held[1].decode()}", "Save it as an unstructured grid.")
    return of_dataset(read_whole(path))


def read_legacy(path: Path) -> RawMesh:
    from fe_nlac.geometry import vtk_files

    return of_dataset(vtk_files.read_legacy(path))


def of_dataset(dataset: "pyvista.DataSet") -> RawMesh:
    import pyvista

    flags = np.asarray(dataset.cell_data.get("vtkGhostType", np.zeros(dataset.n_cells, int)))
    if (flags & _DUPLICATE).any():
        raise UnreadableError("it has ghost cells, so it is one file of a split partition", _WHOLE)
    grid = dataset.cast_to_unstructured_grid()
    raw, counts = RawMesh(np.array(grid.points)), np.diff(grid.offset)
    tags = tag_arrays({name: np.asarray(values) for name, values in grid.cell_data.items()})
    shown = flags & _HIDDEN == 0 if flags.size == counts.size else True
    for code, count in np.unique([grid.celltypes, counts], axis=1).T:
        chosen = np.flatnonzero((grid.celltypes == code) & (counts == count) & shown)
        cells = grid.cell_connectivity[grid.offset[chosen, None] + np.arange(count)]
        if code in (_PIXEL, _VOXEL):
            cells = cells[:, [0, 1, 3, 2, 4, 5, 7, 6][:count]]
        kinds = (kind for kind, codes in _KINDS.items() if code in codes)
        kind = next(kinds, pyvista.CellType(code).name.lower())
        if code == _POLYGON:
            kind = {3: "triangle", 4: "quad"}.get(count, kind)
        raw.add(kind, cells, {name: numbers[chosen] for name, numbers in tags.items()})
    return raw


def _require_unsplit(path: Path) -> None:
    """Refuse one piece of a parallel file, which shows only by the list of pieces near it."""
    path = path.resolve()
    for index in *path.parent.glob("*.pvtu"), *path.parent.parent.glob("*.pvtu"):
        with suppress(OSError, ElementTree.ParseError):
            pieces = [piece.get("Source", "") for piece in ElementTree.parse(index).iter("Piece")]
            if len(pieces) > 1 and any(index.parent / piece == path for piece in pieces):
                raise UnreadableError(
                    f"it is one file of a split partition: {index.name} lists {len(pieces)}", _WHOLE
                )
