"""The points that identify a checkpoint's values, on any partition.

They are positions, moved a little where two values could share one. They belong to the
checkpoint's format (docs/results.md), and so must never change.
"""

import math

import numpy as np
from dolfinx import la

from fe_nlac.fem.mesh.structured import Seams
from fe_nlac.fem.mesh.voxels import Voxels
from fe_nlac.fem.space.lagrange import LagrangeSpace
from fe_nlac.fem.space.mesh_boundary import MeshBoundary
from fe_nlac.fem.space.nodal_boundary import NodalBoundary
from fe_nlac.runtime.compiled import Array

# Irrational, so that no moved point lands on another of a regular mesh.
_NUDGE = 1 / (32 * math.pi)


def of_nodes(space: LagrangeSpace) -> Array:
    """Return the nodes' coordinates, each moved towards its cells to part a slit's sides."""
    nodes = space.nodes()
    if isinstance(space.structured, Voxels):
        return nodes + _NUDGE * space.structured.offsets()
    if space.cut_box and space.cut_box.grid.has_copies:
        return nodes + np.outer(space.cut_box.nodes.copies, [_NUDGE * space.cut_box.spacing, 0, 0])
    if space.structured:
        return nodes
    geometry, dofmap = space.mesh.geometry, space.functions.dofmap
    corners, dofs = geometry.dofmaps[0][: space.cells], dofmap.list[: space.cells]

    def summed(by_cell: Array) -> Array:
        sums = la.vector(dofmap.index_map)
        for column in dofs.T:
            sums.array[:] += np.bincount(column, by_cell, sums.array.size)
        sums.scatter_reverse(la.InsertMode.add)
        return sums.array[: space.size].copy()

    counts = summed(np.ones(space.cells))
    centres = np.column_stack([summed(x[corners].mean(axis=1)) / counts for x in geometry.x.T])
    return nodes + _NUDGE * (centres - nodes)


def of_walls(walls: MeshBoundary | NodalBoundary, nodes: Array, seams: Seams) -> Array:
    """Return the wall points' coordinates, each moved towards the middle of its facet."""
    return (
        nodes[walls.nodes]
        if isinstance(walls, NodalBoundary)
        else walls.points(nodes, seams, _NUDGE)
    )
