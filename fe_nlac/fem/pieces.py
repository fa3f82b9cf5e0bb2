"""This rank's part of a snapshot.

VTK's cells have evenly spaced nodes, and one degree for their shape and their field. A field on
Gauss–Lobatto nodes, or a linear one on curved cells, is therefore restated there, exactly.
"""

import basix
import basix.ufl
import numpy as np
from dolfinx import cpp, fem

from fe_nlac.fem.space import Space, evaluated, fill
from fe_nlac.geometry.extent import Piece
from fe_nlac.geometry.shapes import SHAPES
from fe_nlac.runtime.compiled import Array


class Pieces:
    def __init__(self, space: Space) -> None:
        self._space, mesh, functions = space, space.mesh, space.functions
        element, shape = functions.element.basix_element, mesh.basix_cell().name
        degree = max(element.degree, mesh.geometry.cmaps[0].degree)
        if degree > 1:
            even = basix.ufl.element("P", shape, degree, basix.LagrangeVariant.equispaced)
            functions = fem.functionspace(mesh, even)
        self._places, self._nodes = functions.element.basix_element.points, functions.dofmap.list
        index_map = functions.dofmap.index_map
        local = np.arange(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
        ids = index_map.local_to_global(local)
        if space.seams:
            # A node on a seam appears on each face of the box that it lies on.
            apart = np.arange(self._nodes.size).reshape(self._nodes.shape)
            x = space.positions(self._places, apart, apart.size)
            faces = sum(seam.is_high(x[:, seam.axis]) << seam.axis for seam in space.seams)
            ids, nodes = np.unique(8 * ids[self._nodes].ravel() + faces, return_inverse=True)
            self._nodes = nodes.reshape(apart.shape).astype(np.int32)
        self._ids = ids
        self._order = np.argsort(cpp.io.perm_vtk(mesh.topology.cell_type, self._nodes.shape[1]))
        curved = cpp.io.get_vtk_cell_type(mesh.topology.cell_type, mesh.topology.dim)
        self._type = SHAPES[shape].vtk_type if degree == 1 else curved

    def piece(self) -> Piece:
        points = self._space.positions(self._places, self._nodes, self._ids.size)
        return Piece(points, self._ids, self._nodes[: self._space.cells, self._order], self._type)

    def values(self, phi: Array) -> Array:
        functions = self._space.functions
        function, out = fem.Function(functions), np.empty(self._ids.size)
        fill(function, phi)
        source = functions.element.basix_element, functions.dofmap.list, function.x.array
        return evaluated(*source, self._places, self._nodes, out)
