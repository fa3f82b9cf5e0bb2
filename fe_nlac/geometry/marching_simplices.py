"""The tables of marching simplices: how a wall cuts a box whose corners are open or solid.

A box is split into Kuhn's simplices, as `simplices.py` splits a cell. Its corners and the middles
of their edges form a lattice of three *slots* a side, with x fastest. A corner's slot stands for
that corner, and an edge's for the point at which the wall crosses it.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fe_nlac.runtime.compiled import Array, Indices

MOST_COMPONENTS = 4
"""The most sets of a box's corners that share no edge."""


class Pattern(NamedTuple):
    """The simplices into which one pattern of solid corners cuts a box, by their slots."""

    parts: Indices
    """The simplices of the open part."""
    walls: Indices
    sides: Indices
    """By facet of the wall: the sign that turns its `cofactors` outwards, and a solid corner."""


def lattice(count: int, axes: int) -> Indices:
    """Return the points of a lattice with `count` a side, with x fastest."""
    return np.array([*itertools.product(range(count), repeat=axes)])[:, ::-1]


def slots_of_corners(axes: int) -> Indices:
    return 2 * lattice(2, axes) @ 3 ** np.arange(axes)


@functools.cache
def kuhn_simplices(axes: int) -> list[list[int]]:
    """Return a box's simplices by their corners. Each is a path from the lowest to the highest."""
    orders = itertools.permutations(1 << axis for axis in range(axes))
    return [[0, *itertools.accumulate(order)] for order in orders]


def kuhn_edges(axes: int) -> Indices:
    pairs = {pair for path in kuhn_simplices(axes) for pair in itertools.combinations(path, 2)}
    return np.array(sorted(pairs))


@functools.cache
def pattern(axes: int, solid_corners: int) -> Pattern:
    """Return the cut of a box. Bit k of `solid_corners` is set if corner k is solid.

    A simplex's open part is a product of two simplices, and so is its wall. Their staircase
    triangulations follow the corners' order, and so match those of the neighbours.
    """
    slots, parts, walls, sides = slots_of_corners(axes), list[Indices](), [], []
    for path in kuhn_simplices(axes):
        solid = [corner for corner in path if solid_corners >> corner & 1]
        if not (free := [corner for corner in path if corner not in solid]):
            continue
        crossings = (slots[free, None] + slots[solid]) // 2
        parts += _staircases(np.c_[slots[free], crossings])
        for facet in _staircases(crossings) if solid else ():
            walls.append(facet)
            first, *others = lattice(3, axes)[facet]
            normal = cofactors(np.reshape(others, (1, axes - 1, axes)) - first)[0]
            sides.append((np.sign(normal @ (2 * lattice(2, axes)[free[0]] - first)), solid[0]))
    tables = zip((parts, walls, sides), (axes + 1, axes, 2), strict=True)
    return Pattern(*(np.array(rows, np.int64).reshape(-1, width) for rows, width in tables))


def pattern_rows(axes: int, codes: Indices, table: str) -> tuple[Indices, Indices]:
    """Return the box of each row, and the rows, of one `Pattern` table for many boxes' codes."""
    order, kinds = np.argsort(codes, kind="stable"), np.union1d(codes, 0)
    boxes = np.split(order, np.searchsorted(codes[order], kinds[1:]))
    rows = [getattr(pattern(axes, kind), table) for kind in kinds.tolist()]
    owners = [own.repeat(len(each)) for own, each in zip(boxes, rows, strict=True)]
    tiled = [np.tile(each, (own.size, 1)) for own, each in zip(boxes, rows, strict=True)]
    return np.concatenate(owners), np.concatenate(tiled)


@functools.cache
def corner_components() -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    """Return, for each set of a box's corners, the subsets that its edges join, and each corner's.

    A set has a bit for each corner. Unused places are 0.
    """
    parts, which = np.zeros((256, MOST_COMPONENTS), np.uint8), np.zeros((256, 8), np.uint8)
    for code in range(256):
        left, count = [corner for corner in range(8) if code >> corner & 1], 0
        while left:
            members = [left.pop()]
            for corner in members:
                members += (joined := [c for c in left if (c ^ corner).bit_count() == 1])
                left = [c for c in left if c not in joined]
            parts[code, count], which[code, members] = sum(1 << c for c in members), count
            count += 1
    return parts, which


def cofactors(edges: Array) -> Array:
    """Return a normal to each facet's edges, whose length is the measure that they span."""
    if (axes := edges.shape[2]) == 3:
        return np.cross(edges[:, 0], edges[:, 1])
    return edges[:, 0, ::-1] * (1, -1) if axes == 2 else np.ones((len(edges), 1))


def _staircases(table: Indices) -> Iterator[Indices]:
    """Yield the entries along each monotone path from a table's first corner to its last."""
    steps = np.arange(sum(table.shape) - 2)
    for downs in itertools.combinations(steps, len(table) - 1):
        rows = np.append(0, np.cumsum(np.isin(steps, downs)))
        yield table[rows, np.arange(rows.size) - rows]
