"""Reading a snapshot. The ranks' pieces join into one mesh that does not show the partition."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyvista

from fe_nlac.geometry.cell_shapes import SHAPES
from fe_nlac.geometry.cells import Cells
from fe_nlac.geometry.extent import Lattice
from fe_nlac.geometry.position_hash import quantised
from fe_nlac.geometry.refinement import split
from fe_nlac.geometry.vtk_files import read_whole
from fe_nlac.results.vtk_xml import piece_files
from fe_nlac.runtime.compiled import Array, Flags

_SHAPES_BY_EDGES = dict(zip((0, 3, 4, 6, 12), SHAPES, strict=True))


def read_snapshot(path: Path, wanted: Callable[[Array], Flags] | None = None) -> Any:
    """Read a snapshot, with shared nodes merged, and with nodes and cells sorted by position.

    A mesh keeps only the cells that have a `wanted` φ, if any has.
    """
    if path.suffix == ".vti":
        return _read_piece(path)
    pieces = [_read_piece(piece) for piece in piece_files(path)]
    fields = {name: np.concatenate([p[name] for p in pieces]) for name in pieces[0].point_data}
    ids, phi = fields.pop("node"), fields["phi"]
    points = np.concatenate([piece.points for piece in pieces])
    offsets = np.cumsum([0, *(piece.n_points for piece in pieces)])
    cells = np.concatenate(
        [
            piece.cell_connectivity.reshape(piece.n_cells, -1) + offset
            for piece, offset in zip(pieces, offsets, strict=False)
        ]
    )
    if wanted and (kept := wanted(phi)[cells].any(axis=1)).any():
        cells = cells[kept]

    _, first, merged = np.unique(ids, return_index=True, return_inverse=True)
    bounds = np.array([points.min(axis=0), points.max(axis=0)])
    order = np.lexsort(quantised(points[first], bounds).T)
    cells = np.argsort(order)[merged[cells]]
    cells = cells[np.lexsort(np.sort(cells, axis=1).T[::-1])]

    counted = np.column_stack([np.full(len(cells), cells.shape[1]), cells])
    types = np.full(len(cells), pieces[0].celltypes[0])
    grid = pyvista.UnstructuredGrid(counted.ravel(), types, points[first[order]])
    for name, values in fields.items():
        grid.point_data[name] = values[first[order]]
    return grid


def dimension(snapshot: Any) -> int:
    """Return the dimension of a snapshot's cells, which is 2 for a surface in space."""
    return snapshot.GetCell(0).GetCellDimension()


def lattice_of(snapshot: Any) -> Lattice | None:
    """The grid of a snapshot of `fd`."""
    if not isinstance(snapshot, pyvista.ImageData):
        return None
    cells = tuple(count - 1 for count in snapshot.dimensions if count > 1)
    return Lattice(tuple(snapshot.origin[: len(cells)]), snapshot.spacing[: len(cells)], cells)


def cells_of(snapshot: Any) -> Cells:
    """The elements of a snapshot of `fem`."""
    first = snapshot.GetCell(0)
    name = _SHAPES_BY_EDGES[first.GetNumberOfEdges()]
    places = np.reshape(first.GetParametricCoords(), (-1, 3))[:, : dimension(snapshot)]
    nodes = snapshot.cell_connectivity.reshape(snapshot.n_cells, -1)
    return Cells(SHAPES[name], places, np.asarray(snapshot.points, np.float64), nodes)


def flattened(cells: Cells, phi: Array, halvings: int) -> tuple[Array, Any, Array]:
    """The points, corners and φ of smaller cells, which are flat and follow the polynomials."""
    cells = Cells(cells.shape, cells.places, np.c_[cells.points, phi], cells.nodes)
    cells = split(cells, 1, halvings)[0]
    return cells.points[:, :3].copy(), cells.nodes, cells.points[:, 3]


def to_the_walls(lattice: Lattice, phi: Array) -> tuple[list[Array], Array]:
    """A grid's coordinates and values by axis: at its centres, and on each outer face."""
    values = np.pad(phi.reshape(lattice.cells, order="F"), 1, "edge")
    for axis in lattice.periodic:
        along = np.moveaxis(values, axis, 0)
        along[0] = along[-1] = (along[0] + along[-1]) / 2
    ends = zip(*lattice.bounds(), lattice.axes(), strict=False)
    return [np.r_[low, inner, high] for low, high, inner in ends], values


def _read_piece(path: Path) -> Any:
    piece = read_whole(path)
    if "phi" not in piece.array_names:
        raise ValueError(f"{path.name} has no field")
    return piece
