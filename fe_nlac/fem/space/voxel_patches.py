"""The walls of an image's open voxels.

A staircase has more area than the wall that it stands for, which would exaggerate cos θ. So each
facet counts by |n·e|, where e is its own normal and n the smooth wall's.
"""

import numpy as np

from fe_nlac.fem.mesh.voxels import Voxels
from fe_nlac.fem.space.nodal_boundary import Patches, flags_by_wall
from fe_nlac.geometry.box_sides import SIDE_NAMES
from fe_nlac.geometry.scans import WallNormals
from fe_nlac.runtime.parallel import Ranks


def voxel_patches(voxels: Voxels, ranks: Ranks) -> Patches:
    nodes, factor = voxels.nodes, voxels.factor
    outer = np.flatnonzero(np.bitwise_count(nodes.parts) < len(nodes.steps))
    parts, corners = nodes.parts[outer], nodes.corners(nodes.keys()[outer])
    planes = range((nodes.planes.start - 1) // factor, nodes.planes.stop // factor + 1)
    names, count = [*voxels.scan.names, *SIDE_NAMES], len(voxels.scan.names)
    normals, shares = WallNormals(voxels.scan, planes), np.zeros((len(names), outer.size))
    areas = (voxels.sides / 2).prod() / (voxels.sides / 2)
    for bit, axis, beyond in nodes.sides():
        has = np.flatnonzero(parts >> bit & ~parts >> beyond & 1)
        at = corners[axis, has]
        shares[count + 2 * axis, has[at == 0]] += areas[axis]
        shares[count + 2 * axis + 1, has[at == nodes.ends[axis]]] += areas[axis]
        has = has[(at > 0) & (at < nodes.ends[axis])]
        lowest = corners[:, has] - 1
        pores, solids = ((lowest + nodes.steps[k, :, None]) // factor for k in (bit, beyond))
        projected = areas[axis] * abs(normals.between(pores, solids)[axis]).clip(1e-9)
        shares[normals.solids_at(solids), has] += projected
    walls, places = np.nonzero(shares)
    named, held = flags_by_wall(names, walls, ranks), outer[places]
    return Patches(
        held, shares[walls, places], named, lambda: voxels.positions()[held], stairs=walls < count
    )
