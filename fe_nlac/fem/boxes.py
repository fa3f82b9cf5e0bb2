"""A box as a DOLFINx mesh, of which each rank builds its own block, with no graph to partition.

Along a periodic axis the topology closes on itself while the geometry stays a box. The nodes on a
seam are then simply shared, at any degree and on any rank count, with no constraint.
"""

import math
from typing import NamedTuple

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import common, cpp, fem, graph, mesh

from fe_nlac.case.schema import box_shape
from fe_nlac.case.sections import Domain
from fe_nlac.runtime.compiled import Array, Flags, Integers

# The cells that fill one brick, by its corners: 1 stands for a step in x, 2 in y and 4 in z.
# In rising order, a tetrahedron splits into copies of itself when a picture refines it.
_FILLINGS = {
    "interval": ["01"],
    "triangle": ["013", "023"],
    "quadrilateral": ["0123"],
    "tetrahedron": ["0137", "0157", "0457", "0237", "0467", "0267"],
    "hexahedron": ["01234567"],
}

Block = tuple[range, ...]
"""Bricks or vertices, by their numbers along each axis."""


class Seam(NamedTuple):
    axis: int
    low: float
    high: float
    cell_side: float

    def is_high(self, x: Array) -> Flags:
        """Which of these coordinates of nodes are on the high face."""
        return x > self.high - 1e-3 * self.cell_side


Seams = tuple[Seam, ...]


def blocks(whole: Block, ranks: int) -> list[Block]:
    """Each rank's bricks, by cutting across the longest side again and again. Some may be empty."""
    if ranks == 1:
        return [whole]
    axis = max(reversed(range(len(whole))), key=lambda axis: len(whole[axis]))
    along, half = whole[axis], ranks // 2
    cut = round(len(along) * half / ranks)
    parts = [(*whole[:axis], part, *whole[axis + 1 :]) for part in (along[:cut], along[cut:])]
    return blocks(parts[0], half) + blocks(parts[1], ranks - half)


def box(comm: MPI.Comm, domain: Domain) -> tuple[mesh.Mesh, Seams]:
    assert domain.size is not None and domain.cells is not None
    shape, counts, size = box_shape(domain), domain.cells, np.array(domain.size)
    low = np.array(domain.origin or 0 * size)
    shares = blocks(tuple(map(range, counts)), comm.size)
    bricks = shares[comm.rank]
    vertices = tuple(range(along.start, along.stop + all(bricks)) for along in bricks)

    node_map, nodes = _numbered(comm, counts, (), shares, vertices)
    cells = _cells(shape, nodes)
    places = np.empty((nodes.size, len(counts)), np.int64)
    for axis, along in enumerate(_axes(vertices)):
        places[nodes, axis] = along
    element = basix.ufl.element("Lagrange", shape, 1, shape=(len(counts),))
    geometry = mesh.create_geometry(
        node_map,
        cells,
        fem.coordinate_element(element.basix_element),
        low + places / counts * size,
        np.ravel_multi_index(tuple(places.T), np.add(counts, 1), order="F"),
    )

    if domain.periodic_axes:
        node_map, nodes = _numbered(comm, counts, domain.periodic_axes, shares, vertices)
        cells = _cells(shape, nodes)
    cell_map = common.IndexMap(comm, len(cells))
    links, inputs = graph.adjacencylist(cells)._cpp_object, np.arange(*cell_map.local_range)
    topology = cpp.mesh.Topology(mesh.CellType[shape], node_map, cell_map, links, inputs)
    made = mesh.Mesh(cpp.mesh.Mesh_float64(comm, topology, geometry._cpp_object), ufl.Mesh(element))
    seams = (Seam(a, low[a], low[a] + size[a], size[a] / counts[a]) for a in domain.periodic_axes)
    return made, tuple(seams)


def _numbered(
    comm: MPI.Comm,
    counts: tuple[int, ...],
    periodic: tuple[int, ...],
    shares: list[Block],
    mine: Block,
) -> tuple[common.IndexMap, Integers]:
    """The index map of the vertices, and the local number of each of `mine`, indexed by axis.

    A rank owns the low corners of its bricks, and those on the box's high walls.
    """
    ends = [count + (axis not in periodic) for axis, count in enumerate(counts)]
    places = [np.array(along, np.int64) % end for along, end in zip(mine, ends, strict=True)]
    numbers, owners = np.empty((2, *map(len, mine)), np.int64)
    first, firsts = 0, []
    for rank, bricks in enumerate(shares):
        owned = [
            range(along.start, end if along.stop == count and all(bricks) else along.stop)
            for along, count, end in zip(bricks, counts, ends, strict=True)
        ]
        inside = [(x >= own.start) & (x < own.stop) for x, own in zip(places, owned, strict=True)]
        if all(mask.any() for mask in inside):
            at = (x[mask] - own.start for x, mask, own in zip(places, inside, owned, strict=True))
            within = np.ravel_multi_index(np.ix_(*at), tuple(map(len, owned)), order="F")
            numbers[np.ix_(*inside)], owners[np.ix_(*inside)] = first + within, rank
        firsts.append(first)
        first += math.prod(map(len, owned))
    start, stop = [*firsts, first][comm.rank : comm.rank + 2]
    foreign = owners != comm.rank
    ghosts, where, slots = np.unique(numbers[foreign], return_index=True, return_inverse=True)
    numbers -= start
    numbers[foreign] = stop - start + slots
    index_map = common.IndexMap(comm, stop - start, ghosts, owners[foreign][where].astype("i4"), 0)
    return index_map, numbers.astype(np.int32)


def _axes(block: Block) -> tuple[Integers, ...]:
    return np.ix_(*(np.array(along, np.int64) for along in block))


def _cells(shape: str, numbers: Integers) -> Integers:
    """By cell and corner, with x running fastest, which gives long runs of equal stencils."""
    sides = slice(None, -1), slice(1, None)
    corners = [
        numbers[tuple(sides[int(corner) >> axis & 1] for axis in range(numbers.ndim))].T
        for corner in "".join(_FILLINGS[shape])
    ]
    return np.stack(corners, axis=-1).reshape(-1, len(_FILLINGS[shape][0]))
