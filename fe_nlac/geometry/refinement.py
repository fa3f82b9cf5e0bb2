"""Cutting every cell into those of half its size, once or several times over."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fe_nlac.geometry.cells import Cells
from fe_nlac.geometry.position_hash import splitmix64

# A child's node has weights on its parent's corners that are whole multiples of one over this.
_DENOMINATOR = 2**15


Keys = NDArray[np.uint64]


def keys(vertices: ArrayLike) -> Keys:
    """Hash each row of vertex numbers, whatever their order within it."""
    return splitmix64(np.asarray(vertices).astype(np.uint64)).sum(axis=-1, dtype=np.uint64)


def child_keys(cells: Cells, order: int, halvings: int = 1) -> Any:
    """Return a number for each child's node, which all cells that share the node agree on.

    It comes from the numbers of the corners, not from a position, so a slit stays open.
    """
    weights = np.rint(_DENOMINATOR * _corner_basis(cells, _child_places(cells, order, halvings)))
    corners = splitmix64(cells.nodes[:, : len(cells.shape.corners)].astype(np.uint64))
    children = 2 ** (cells.dimension * halvings)
    return (corners @ weights.astype(np.uint64).T).reshape(
        len(corners), children, len(weights) // children
    )


def split(cells: Cells, order: int, halvings: int = 1) -> tuple[Cells, Any]:
    """Refine uniformly. Return the children as cells of that order, and their points' sorted keys.

    Each column of `cells.points` is interpolated, so curved cells stay curved.
    """
    found = child_keys(cells, order, halvings)
    sorted_keys, first, nodes = np.unique(found.ravel(), return_index=True, return_inverse=True)
    parent, place = np.divmod(first, found[0].size)
    basis = cells.basis(_child_places(cells, order, halvings))
    basis[abs(basis) < 1e-13] = 0
    # As offsets from a node of the facet that the point is on, so that flat walls stay exact.
    anchors = cells.points[cells.nodes[parent, abs(basis).argmax(axis=1)[place]]]
    points = anchors.copy()
    for node, shares in enumerate(basis.T):
        points += shares[place, None] * (cells.points[cells.nodes[parent, node]] - anchors)
    children = nodes.reshape(-1, found.shape[2])
    return Cells(cells.shape, cells.shape.places(order), points, children), sorted_keys


def _child_places(cells: Cells, order: int, halvings: int) -> Any:
    places = cells.shape.places(order)
    for _ in range(halvings):
        places = (_corner_basis(cells, places) @ cells.shape.children()).reshape(
            -1, cells.dimension
        )
    return places


def _corner_basis(cells: Cells, places: Any) -> Any:
    return Cells(cells.shape, cells.shape.places(1), cells.points, cells.nodes).basis(places)
