"""Where a field crosses ½, and how far points are from there."""

import itertools

import numpy as np

from fe_nlac.geometry.extent import Lattice, Piece
from fe_nlac.runtime.compiled import Array


def crossings(piece: Piece | Lattice, phi: Array) -> Array:
    """Points on the lines between the nodes of a cell, or between neighbouring centres."""
    if isinstance(piece, Lattice):
        return _between_centres(piece, phi)
    inside = (phi > 0.5)[piece.cells]
    cells = piece.cells[inside.any(axis=1) & ~inside.all(axis=1)]
    ends = cells[:, list(itertools.combinations(range(cells.shape[1]), 2))].reshape(-1, 2)
    ends = np.concatenate([ends, ends[:, ::-1]])
    ends = ends[(phi[ends[:, 0]] > 0.5) & (phi[ends[:, 1]] <= 0.5)].astype(np.int64)
    high, low = np.divmod(np.unique(ends[:, 0] * phi.size + ends[:, 1]), max(1, phi.size))
    return _between(piece.points[high], piece.points[low], phi[high], phi[low])


def distances(points: Array, cloud: Array, bounds: Array, periods: Array, reach: float) -> Array:
    """To the nearest point of the cloud, or infinite beyond the reach. A period of 0 is none."""
    from scipy.spatial import KDTree

    offsets = cloud - bounds[0]
    for axis in np.flatnonzero(periods):
        offsets[:, axis] = offsets[:, axis] % periods[axis] % periods[axis]
    box = periods if periods.any() else None
    tree = KDTree(offsets, compact_nodes=False, balanced_tree=False, boxsize=box)
    return tree.query(points - bounds[0], distance_upper_bound=reach)[0]


def _between_centres(lattice: Lattice, phi: Array) -> Array:
    values, axes, found = phi.reshape(lattice.cells, order="F"), lattice.axes(), []
    for axis, side in enumerate(lattice.sides):
        following = np.roll(values, -1, axis)
        crossed = (values > 0.5) != (following > 0.5)
        np.moveaxis(crossed, axis, 0)[-1] &= axis in lattice.periodic
        x = np.zeros((np.count_nonzero(crossed), 3))
        for a, numbers in enumerate(np.nonzero(crossed)):
            x[:, a] = axes[a][numbers]
        found.append(_between(x, x + side * np.eye(3)[axis], values[crossed], following[crossed]))
    return np.concatenate(found)


def _between(one: Array, other: Array, at_one: Array, at_other: Array) -> Array:
    return one + ((at_one - 0.5) / (at_one - at_other))[:, None] * (other - one)
