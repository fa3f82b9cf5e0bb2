"""This rank's part of a snapshot.

VTK's cells have evenly spaced nodes, and one degree for their shape and their field. A field on
Gauss–Lobatto nodes, or a linear one on curved cells, is therefore restated there, exactly.
"""

from typing import NamedTuple

import basix
import basix.ufl
import numpy as np
from dolfinx import common, cpp, fem, la
from dolfinx.mesh import CellType
from numpy.typing import NDArray

from fe_nlac.dofs.band import rank_among
from fe_nlac.fem.mesh.box import Box
from fe_nlac.fem.mesh.cut_box import CutBox
from fe_nlac.fem.mesh.voxels import Voxels
from fe_nlac.fem.space.lagrange import LagrangeSpace, evaluated
from fe_nlac.geometry.cell_shapes import SHAPES
from fe_nlac.geometry.extent import Piece
from fe_nlac.runtime.compiled import Array, Indices, Integers, kernel


class Reinterpolation(NamedTuple):
    """An interpolation from each cell's `nodes` to its `places`, which are `points` of `size`."""

    element: basix.finite_element.FiniteElement
    nodes: Integers
    places: Array
    points: Integers
    size: int


class Pieces:
    """A snapshot's piece of an unstructured mesh."""

    def __init__(self, space: LagrangeSpace) -> None:
        self._space, mesh, functions = space, space.mesh, space.functions
        element, shape = functions.element.basix_element, mesh.basix_cell().name
        self._degree = max(element.degree, mesh.geometry.cmaps[0].degree)
        if self._degree > 1:
            even = basix.ufl.element("P", shape, self._degree, basix.LagrangeVariant.equispaced)
            functions = fem.functionspace(mesh, even)
        self._places, self._nodes = functions.element.basix_element.points, functions.dofmap.list
        index_map = functions.dofmap.index_map
        local = np.arange(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
        self._ids = index_map.local_to_global(local)

    def piece(self) -> Piece:
        points = self._space.positions(self._places, self._nodes, self._ids.size)
        order, kind = _in_vtk(self._space.cell, self._degree, len(self._places))
        return Piece(points, self._ids, self._nodes[: self._space.cells, order], kind)

    def ghosted(self, phi: Array) -> Array:
        return _ghosted(self._space.functions.dofmap.index_map, phi)

    def reinterpolation(self) -> Reinterpolation | None:
        if self._degree == 1:
            return None
        functions = self._space.functions
        element, nodes = functions.element.basix_element, functions.dofmap.list
        return Reinterpolation(element, nodes, self._places, self._nodes, self._ids.size)


class BoxPieces:
    """A snapshot's piece of a box. A periodic seam appears on both of its faces."""

    def __init__(self, box: Box) -> None:
        self._box, self._macro = box, box.nodes.macro

    def piece(self) -> Piece:
        macro = self._macro
        order, kind = _in_vtk(self._box.basix_cell(), macro.degree, len(macro.even_places))
        return Piece(*self._box.evenly_spaced(self._box.nodes), self._cells(order), kind)

    def ghosted(self, phi: Array) -> Array:
        index_map, numbers = self._box.nodes.local
        return _ghosted(index_map, phi)[numbers.ravel()]

    def reinterpolation(self) -> Reinterpolation | None:
        if (macro := self._macro).degree <= 2:  # Its nodes are evenly spaced.
            return None
        cells, count = self._cells(), self._box.nodes.local[1].size
        return Reinterpolation(macro.element.basix_element, cells, macro.even_places, cells, count)

    def _cells(self, order: Indices | slice = slice(None)) -> NDArray[np.int32]:
        numbers = self._box.nodes.local[1]
        points = np.arange(numbers.size, dtype=np.int32).reshape(numbers.shape)
        return self._macro.cells(points, order)


class VoxelPieces:
    """A snapshot's piece of an image's open voxels."""

    def __init__(self, voxels: Voxels) -> None:
        self._voxels = voxels

    def piece(self) -> Piece:
        voxels = self._voxels
        keys, cells = voxels.nodes.keys(with_ghosts=True), voxels.cells()
        order, kind = _in_vtk(voxels.basix_cell(), 1, cells.shape[1])
        return Piece(voxels.points(keys), keys, cells[:, order], kind)

    def ghosted(self, phi: Array) -> Array:
        return _ghosted(self._voxels.nodes.index_map, phi)

    def reinterpolation(self) -> Reinterpolation | None:
        return None


class CutPieces:
    """A snapshot's piece of a box that solids cut. It has the open cells, each of them whole."""

    def __init__(self, box: CutBox) -> None:
        self._box = box

    def piece(self) -> Piece:
        points, ids, cells, _ = self._box.vertices
        order, kind = _in_vtk(self._box.basix_cell(), 1, cells.shape[1])
        return Piece(points, ids, cells[:, order], kind)

    def ghosted(self, phi: Array) -> Array:
        return _ghosted(self._box.nodes.index_map, phi)[self._box.vertices[3]]

    def reinterpolation(self) -> Reinterpolation | None:
        return None


AnyPieces = Pieces | BoxPieces | VoxelPieces | CutPieces


def pieces_of(space: LagrangeSpace) -> AnyPieces:
    if space.cut_box:
        return CutPieces(space.cut_box)
    if isinstance(space.structured, Box):
        return BoxPieces(space.structured)
    return VoxelPieces(space.structured) if isinstance(space.structured, Voxels) else Pieces(space)


def values_at(pieces: AnyPieces, phi: Array) -> Array:
    """Return a field at the points of the piece."""
    values = pieces.ghosted(phi)
    if (how := pieces.reinterpolation()) is None:
        return values
    return evaluated(how.element, how.nodes, values, how.places, how.points, np.empty(how.size))


def phases_at(pieces: AnyPieces, phases: Integers, fields: Array) -> tuple[Integers, Array]:
    """Return the greatest few phases at the points of the piece, from those at the nodes."""
    phases = np.column_stack([pieces.ghosted(column).astype(np.int32) for column in phases.T])
    fields = np.column_stack([pieces.ghosted(column) for column in fields.T])
    if (how := pieces.reinterpolation()) is None:
        return phases, fields
    shape, basis = (how.size, phases.shape[1]), how.element.tabulate(0, how.places)[0, :, :, 0]
    found = np.full(shape, -1, np.int32), np.zeros(shape)
    _restate(basis * (abs(basis) > 1e-14), how.nodes, how.points, phases, fields, *found)
    return found


@kernel
def _restate(
    basis: Array,
    nodes: Integers,
    points: Integers,
    phases: Integers,
    fields: Array,
    ranked: Integers,
    out: Array,
) -> None:
    sums = np.zeros(phases.max() + 1 if phases.size else 0)
    met = np.empty(basis.shape[1] * phases.shape[1] + 1, np.int32)
    for cell in range(points.shape[0]):
        for place in range(basis.shape[0]):
            point, count = points[cell, place], 0
            for k in range(basis.shape[1] if ranked[point, 0] < 0 else 0):
                for n in range(phases.shape[1] if basis[place, k] else 0):
                    phase = phases[nodes[cell, k], n]
                    if phase >= 0:
                        met[count], count = phase, count + (sums[phase] == 0)
                        sums[phase] += basis[place, k] * fields[nodes[cell, k], n]
            for phase in met[:count]:
                if sums[phase] > 0:
                    rank_among(phase, sums[phase], ranked[point], out[point])
                sums[phase] = 0.0


def _ghosted(index_map: common.IndexMap, owned: Array) -> Array:
    field = la.vector(index_map)
    field.array[: owned.size] = owned
    field.scatter_forward()
    return field.array


def _in_vtk(shape: basix.CellType, degree: int, nodes: int) -> tuple[Indices, int]:
    """Return the order of a cell's nodes in VTK, and its VTK type."""
    cell = CellType[shape.name]
    curved = cpp.io.get_vtk_cell_type(cell, SHAPES[shape.name].dimension)
    kind = SHAPES[shape.name].vtk_type if degree == 1 else curved
    return np.argsort(cpp.io.perm_vtk(cell, nodes)), kind
