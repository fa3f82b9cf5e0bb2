"""The nodes of an image's open voxels: their numbers, their owners and their integrals.

The ranks take equal counts of open voxels, in the image's order, and so each a slab of it.

A corner of the lattice has a *pattern*, with a bit for each open voxel around it: bit 1 stands for
the high side in x, 2 in y and 4 in z. Those that are joined by faces form a *part*, and each part
has a node of its own. So voxels that touch only at an edge or a corner share none.
"""

import functools
import itertools

from mpi4py import MPI

import numpy as np
from dolfinx import common
from numpy.typing import NDArray

from fe_nlac.fem.mesh.macro_element import MacroElement
from fe_nlac.fem.mesh.structured import contiguous_index_map
from fe_nlac.fem.quadrature import QuadratureRule
from fe_nlac.geometry.marching_simplices import MOST_COMPONENTS, corner_components, lattice
from fe_nlac.geometry.scans import Scan
from fe_nlac.geometry.solids import OPEN
from fe_nlac.runtime.compiled import Array, Flags, Indices, Integers, kernel
from fe_nlac.runtime.parallel import Ranks

Bits = NDArray[np.uint8]

_PARTS, _WHICH = corner_components()
_LAST_VOXEL = np.array([part.bit_length() - 1 for part in range(256)], np.int8)


class VoxelNodes:
    """The `Numbering` of voxels, each split into `factor` cells a side that count as voxels here.

    A *slot* counts the nodes of this rank's slab, and of a plane or two to either side.
    """

    def __init__(self, comm: MPI.Comm, macro: MacroElement, scan: Scan, factor: int) -> None:
        self.macro, self._comm, self._scan, self._factor = macro, comm, scan, factor
        self.ends: Indices = factor * scan.counts
        """The number of the corner on each high face."""
        self.steps: Indices = lattice(2, self.ends.size)
        """By bit, whether its voxel is on the high side along each axis."""
        self._strides = np.cumprod([1, *self.ends[:-1] + 1])
        cuts = self._cuts()
        self._span = first, end = cuts[comm.rank : comm.rank + 2]
        self.planes = range(
            first // self._strides[-1], max(first, end - 1) // self._strides[-1] + 1
        )
        """The planes of the image that hold this rank's voxels."""

        self._start = (self.planes.start - 1) * self._strides[-1]
        self._patterns = self._patterns_of(range(self.planes.start - 1, self.planes.stop + 2))
        counts = np.count_nonzero(_PARTS, axis=1).astype(np.uint8)[self._patterns]
        self._first_slots = np.cumsum(counts, dtype=np.int32) - counts
        corners = np.repeat(used := np.flatnonzero(counts), counts[used])
        which = np.arange(corners.size) - self._first_slots[corners]
        parts, corners = _PARTS[self._patterns[corners], which], corners + self._start
        self._keys = MOST_COMPONENTS * corners + which
        # A node goes with the last voxel of its part, and a voxel is known by its lowest corner.
        voxels = corners + ((self.steps - 1) @ self._strides)[_LAST_VOXEL[parts]]
        owners = np.searchsorted(cuts, voxels, "right") - 1
        self._owned = np.flatnonzero(owners == comm.rank).astype(np.int32)
        self.parts: Bits = parts[self._owned]
        """The part of each owned node."""
        self._firsts = np.cumsum([0, *comm.allgather(self._owned.size)])
        self._numbers = self._numbered(owners)

    @functools.cached_property
    def index_map(self) -> common.IndexMap:
        ghosts = self._numbers[self._ghosts] + self._firsts[self._comm.rank]
        return contiguous_index_map(self._comm, self._firsts, ghosts)

    def keys(self, with_ghosts: bool = False) -> Indices:
        """Return numbers of the owned nodes that do not depend on the partition."""
        return self._keys[np.append(self._owned, self._ghosts) if with_ghosts else self._owned]

    def corners(self, keys: Indices) -> Indices:
        """Return the lattice coordinates of nodes, by axis."""
        return keys // MOST_COMPONENTS // self._strides[:, None] % (self.ends[:, None] + 1)

    def cells(self) -> NDArray[np.int32]:
        local = self._numbers.astype(np.int32)
        local[self._ghosts] = self._owned.size + np.arange(self._ghosts.size)
        return local[self._slots_by_cell()]

    def masses(self, rule: QuadratureRule) -> Array:
        return self.macro.masses(rule)[0] * np.bitwise_count(self.parts)

    def stiffness(self, rule: QuadratureRule) -> tuple[Indices, Integers, Array, Array] | None:
        """Return the rows of K, or None unless the rule couples only the two ends of each edge."""
        matrix, size = self.macro.stiffness(rule), self._owned.size
        if matrix[0, -1]:
            return None
        # Where two voxels touch along an edge, its far end may be two nodes.
        room = 2 * self.ends.size * (size + np.count_nonzero(self._keys % MOST_COMPONENTS))
        rows = np.zeros(size + 1, np.int64), np.empty(room, self._numbers.dtype), np.empty(room)
        slab = self._patterns, self._first_slots, self._numbers
        corners = self.keys() // MOST_COMPONENTS - self._start
        entries = matrix[0, 1 << np.arange(self.ends.size)]
        _fill_rows(corners, self.parts, slab, _WHICH, self._strides, entries, rows)
        starts, columns, values = rows
        diagonal = matrix[0, 0] * np.bitwise_count(self.parts)
        return starts, columns[: starts[-1]], values[: starts[-1]], diagonal

    @functools.cached_property
    def _ghosts(self) -> Indices:
        """The slots of the other ranks' nodes that this one's cells have."""
        is_used = np.zeros(self._keys.size, bool)
        is_used[self._slots_by_cell() if self._comm.size > 1 else []] = True
        is_used[self._owned] = False
        return np.flatnonzero(is_used)

    def _cuts(self) -> Indices:
        """Return the first voxel of each rank, and an end."""
        ranks = Ranks(self._comm)
        with ranks.collective_errors():
            own = self._scan.open_by_plane(ranks.share_of(self._scan.counts[-1]))
        counts = np.concatenate(ranks.allgather(own)) * self._factor ** (self.ends.size - 1)
        before = np.cumsum([0, *counts.repeat(self._factor)])
        self.count = int(before[-1])
        """The count of all ranks' open voxels."""
        order = self.count * ranks.rank // ranks.size
        plane = np.searchsorted(before, order, "right") - 1
        voxels = np.flatnonzero(np.pad(self._refined(np.array([plane]))[0], (0, 1)))
        cut = plane * self._strides[-1] + voxels[order - before[plane]]
        return np.array([*ranks.allgather(cut), self.ends[-1] * self._strides[-1]])

    def _refined(self, planes: Indices) -> Flags:
        """Return planes of the refined image. Beyond the image, all is solid."""
        coarse = planes // self._factor
        first, solids = self._scan.around(range(coarse[0], coarse[-1] + 1))
        some = solids.take(coarse - first, 0, mode="clip") == OPEN
        some[(planes < 0) | (planes >= self.ends[-1])] = False
        for axis in range(1, some.ndim):
            some = some.repeat(self._factor, axis)
        return some

    def _patterns_of(self, planes: range) -> Bits:
        some = self._refined(np.arange(planes.start - 1, planes.stop))
        some = np.pad(some, [(0, 0), *[(1, 1)] * (some.ndim - 1)]).view(np.uint8)
        patterns = np.zeros(np.subtract(some.shape, 1), np.uint8)
        for bit, steps in enumerate(self.steps):
            patterns |= some[tuple(slice(1, None) if s else slice(-1) for s in steps[::-1])] << bit
        return patterns.ravel()

    def _numbered(self, owners: Indices) -> Integers:
        """Return each slot's number, counted from this rank's first node. Collective."""
        comm, first, own = self._comm, self._firsts[self._comm.rank], self.keys()
        numbers: Integers = np.empty(
            owners.size, np.int32 if self._firsts[-1] < 2**31 else np.int64
        )
        numbers[self._owned] = np.arange(self._owned.size)
        foreign = np.flatnonzero(owners != comm.rank)
        theirs = [foreign[owners[foreign] == rank] for rank in range(comm.size)]
        asked = comm.alltoall([self._keys[slots] for slots in theirs])
        answers = comm.alltoall([first + np.searchsorted(own, keys) for keys in asked])
        for slots, answer in zip(theirs, answers, strict=True):
            numbers[slots] = answer - first
        return numbers

    def _slots_by_cell(self) -> Integers:
        last, (first, end) = len(self.steps) - 1, self._span - self._start
        lowest = first + np.flatnonzero(self._patterns[first:end] >> last)
        slots = np.empty((lowest.size, last + 1), np.int32)
        for bit, offset in enumerate(self.steps @ self._strides):
            at = lowest + offset
            slots[:, bit] = self._first_slots[at] + _WHICH[:, last - bit][self._patterns[at]]
        return slots

    def sides(self) -> list[tuple[int, int, int]]:
        """List each voxel about a node, with each axis and its neighbour along that."""
        pairs = itertools.product(range(len(self.steps)), range(self.ends.size))
        return [(bit, axis, bit ^ 1 << axis) for bit, axis in pairs]


@kernel
def _fill_rows(
    corners: Indices,
    parts: Bits,
    slab: tuple[Bits, Integers, Integers],
    which: Bits,
    strides: Indices,
    entries: Array,
    rows: tuple[Indices, Integers, Array],
) -> None:
    """Fill the rows of K, to which each voxel adds, for each of its edges, that axis's entry."""
    (patterns, first_slots, numbers), (starts, columns, values) = slab, rows
    axes, place = strides.size, 0
    for row in range(corners.size):
        for way in range(2 * axes):
            is_up = way >= axes
            axis = way - axes if is_up else axes - 1 - way
            far, first = corners[row] + (strides[axis] if is_up else -strides[axis]), place
            for bit in range(1 << axes):
                if parts[row] >> bit & 1 and (bit >> axis & 1) == is_up:
                    column = numbers[first_slots[far] + which[patterns[far], bit ^ 1 << axis]]
                    if place > first and columns[place - 1] == column:
                        values[place - 1] += entries[axis]
                    else:
                        columns[place], values[place] = column, entries[axis]
                        place += 1
        starts[row + 1] = place
