"""Reading any of the formats, with every failure as one clear error."""

import contextlib
import io
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from fe_nlac.errors import InputError
from fe_nlac.meshfiles import abaqus, gmsh, medit, xdmf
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
    ".xdmf": xdmf.read,
    ".xmf": xdmf.read,
    ".vtu": _vtu,
    ".inp": abaqus.read,
    ".mesh": medit.read,
    ".meshb": medit.read_binary,
}
