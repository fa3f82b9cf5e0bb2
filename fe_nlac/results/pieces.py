"""Reading a snapshot. The ranks' pieces join into one mesh that does not show the partition."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pyvista
from vtkmodules.vtkIOXML import vtkXMLImageDataReader, vtkXMLUnstructuredGridReader

from fe_nlac.model.positions import labels
from fe_nlac.stepping.backend import Lattice


def read_snapshot(path: Path) -> Any:
    """Shared nodes appear once. Nodes are ordered by position, and cells by their nodes."""
    if path.suffix == ".vti":
        return _read_piece(path)
    sources = [piece.attrib["Source"] for piece in ElementTree.parse(path).iter("Piece")]
    pieces = [_read_piece(path.parent / source) for source in sources]
    ids, phi = (np.concatenate([piece[name] for piece in pieces]) for name in ("node", "phi"))
    points = np.concatenate([piece.points for piece in pieces])
    offsets = np.cumsum([0, *(piece.n_points for piece in pieces)])
    cells = np.concatenate(
        [
            piece.cell_connectivity.reshape(piece.n_cells, -1) + offset
            for piece, offset in zip(pieces, offsets, strict=False)
        ]
    )

    _, first, merged = np.unique(ids, return_index=True, return_inverse=True)
    bounds = np.array([points.min(axis=0), points.max(axis=0)])
    order = np.lexsort(labels(points[first], bounds).T)
    cells = np.argsort(order)[merged[cells]]
    cells = cells[np.lexsort(np.sort(cells, axis=1).T[::-1])]

    counted = np.column_stack([np.full(len(cells), cells.shape[1]), cells])
    types = np.full(len(cells), pieces[0].celltypes[0])
    grid = pyvista.UnstructuredGrid(counted.ravel(), types, points[first[order]])
    grid.point_data["phi"] = phi[first[order]]
    return grid


def dimension(snapshot: Any) -> int:
    """Of its cells, so 2 for a surface in space."""
    return snapshot.GetCell(0).GetCellDimension()


def lattice_of(snapshot: Any) -> Lattice | None:
    """The grid of a snapshot of `fd`."""
    if not isinstance(snapshot, pyvista.ImageData):
        return None
    cells = tuple(count - 1 for count in snapshot.dimensions if count > 1)
    return Lattice(tuple(snapshot.origin[: len(cells)]), snapshot.spacing[: len(cells)], cells)


def _read_piece(path: Path) -> Any:
    if not path.is_file():
        raise ValueError(f"there is no {path.name}")
    reader = vtkXMLImageDataReader() if path.suffix == ".vti" else vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    # VTK logs its errors and returns what it has, so they must be listened for.
    with pyvista.vtk_verbosity("off"), pyvista.VtkErrorCatcher(send_to_logging=False) as caught:
        reader.Update()
    piece = pyvista.wrap(reader.GetOutput())
    if caught.events or not piece.n_cells or "phi" not in piece.array_names:
        raise ValueError(f"VTK cannot read {path.name}")
    return piece
