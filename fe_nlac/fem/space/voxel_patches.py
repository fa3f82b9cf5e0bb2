"""The walls of an image's open voxels.

A staircase has more area than the wall that it stands for, which would exaggerate cos θ. So each
facet counts by |n·e|, where e is its own normal and n the smooth wall's.
"""

import numpy as np

from fe_nlac.fem.mesh.voxels import Voxels
from fe_nlac.fem.space.nodal_boundary import Patches, flags_by_wall
from fe_nlac.geometry.scans import SOLID, WallNormals
from fe_nlac.runtime.parallel import Ranks

_NAMES = [SOLID, *(axis + side for axis in "xyz" for side in ("min", "max"))]


def voxel_patches(voxels: Voxels, ranks: Ranks) -> Patches:
    nodes, factor = voxels.nodes, voxels.factor
    outer = np.flatnonzero(np.bitwise_count(nodes.parts) < len(nodes.steps))
    parts, corners = nodes.parts[outer], nodes.corners(nodes.keys()[outer])
    planes = range((nodes.planes.start - 1) // factor, nodes.planes.stop // factor + 1)
    normals, shares = WallNormals(voxels.scan, planes), np.zeros((len(_NAMES), outer.size))
    for bit, axis, beyond in nodes.sides():
        has = np.flatnonzero(parts >> bit & ~parts >> beyond & 1)
        at = corners[axis, has]
        shares[1 + 2 * axis, has[at == 0]] += 1
        shares[2 + 2 * axis, has[at == nodes.ends[axis]]] += 1
        has = has[(at > 0) & (at < nodes.ends[axis])]
        lowest = corners[:, has] - 1
        sides = ((lowest + nodes.steps[voxel, :, None]) // factor for voxel in (bit, beyond))
        shares[0, has] += abs(normals.between(*sides)[axis]).clip(1e-9)
    walls, places = np.nonzero(shares)
    named = flags_by_wall(_NAMES, walls, ranks)
    areas = shares[walls, places] * (voxels.spacing / 2) ** (len(corners) - 1)
    held = outer[places]
    return Patches(held, areas, named, lambda: voxels.positions()[held], stairs=walls == 0)
