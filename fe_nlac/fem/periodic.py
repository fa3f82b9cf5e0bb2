"""A periodic box, as a mesh whose topology closes on itself while its geometry stays a box.

The nodes on a seam are then simply shared, at any degree and on any rank count, with no constraint.
"""

from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import common, mesh

from fe_nlac.compiled import Array


class Seam(NamedTuple):
    axis: int
    low: float
    high: float
    cell_side: float

    def is_high(self, x: Array) -> Any:
        """Which of these coordinates of nodes are on the high face."""
        return x > self.high - 1e-3 * self.cell_side


Seams = tuple[Seam, ...]


def joined(box: Any, counts: Any, axes: tuple[int, ...]) -> Any:
    """From a box whose coordinates count its cells, which are 3 or more along each of `axes`."""
    comm, element = box.comm, box.ufl_domain().ufl_coordinate_element()
    distinct = counts + ~np.isin(range(counts.size), axes)
    corners = _corners(box)
    cells = np.ravel_multi_index(tuple(corners.T), distinct, mode="wrap").T
    first, last = (int(distinct.prod()) * (comm.rank + k) // comm.size for k in (0, 1))
    share = np.column_stack(np.unravel_index(np.arange(first, last), distinct))
    ring = mesh.create_mesh(comm, cells, element, share.astype(float))

    # A cell at the end of an axis now reaches back across the box. Give it its own far corners.
    corners = _corners(ring)
    across = np.ptp(corners, axis=1, keepdims=True) > 1
    corners += counts * (across & (corners == 0))
    ids, nodes = np.unique(
        np.ravel_multi_index(tuple(corners.T), counts + 1).T, return_inverse=True
    )
    points = np.column_stack(np.unravel_index(ids, counts + 1)).astype(float)
    nodes = np.ascontiguousarray(nodes.reshape(corners.shape[:2]), np.int32)
    own = common.IndexMap(comm, ids.size)
    geometry = mesh.create_geometry(own, nodes, ring.geometry.cmaps[0], points, ids)
    made = type(ring._cpp_object)(comm, ring.topology._cpp_object, geometry._cpp_object)
    return mesh.Mesh(made, ufl.Mesh(element))


def _corners(box: Any) -> Any:
    """By cell, corner and axis."""
    return box.geometry.x[:, : box.geometry.dim].astype(np.int64)[box.geometry.dofmaps[0]]
