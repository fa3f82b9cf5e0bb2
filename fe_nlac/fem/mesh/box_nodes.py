"""The nodes of a box, which form a lattice: their numbers, their owners and their integrals.

A rank owns the nodes of its macro-elements, but for those on a high face that is no wall. It
numbers them line by line. Within a line, those with one place in their macro-elements come
together, so that they have one stencil and lie at equal offsets from their neighbours.
"""

import functools
import math

from mpi4py import MPI

import numpy as np
from dolfinx import common

from fe_nlac.fem.mesh.macro_element import MacroElement
from fe_nlac.fem.mesh.structured import contiguous_index_map
from fe_nlac.fem.quadrature import QuadratureRule
from fe_nlac.runtime.compiled import Array, Indices, Integers, kernel

Block = tuple[range, ...]
"""Macro-elements or nodes, by their numbers along x, y and z."""


def blocks(whole: Block, ranks: int) -> list[Block]:
    """Partition a block among the ranks by recursive bisection. Some parts may be empty."""
    if ranks == 1:
        return [whole]
    axis = max(reversed(range(len(whole))), key=lambda axis: len(whole[axis]))
    along, half = whole[axis], ranks // 2
    cut = round(len(along) * half / ranks)
    parts = [(*whole[:axis], part, *whole[axis + 1 :]) for part in (along[:cut], along[cut:])]
    return blocks(parts[0], half) + blocks(parts[1], ranks - half)


class BoxNodes:
    """The `Numbering` of a box, which has `counts` macro-elements along its axes."""

    def __init__(
        self,
        comm: MPI.Comm,
        macro: MacroElement,
        counts: tuple[int, ...],
        periodic: tuple[int, ...],
    ) -> None:
        self.macro, self._comm, self._periodic, p = macro, comm, periodic, macro.degree
        self.ends = p * np.array(counts)
        """The number of the node on each high face."""
        shares = blocks(tuple(map(range, counts)), comm.size)
        self._owned = [self._owned_with(macros) for macros in shares]
        self._firsts = np.cumsum([0, *(math.prod(map(len, owned)) for owned in self._owned)])
        self.first, last = map(int, self._firsts[comm.rank : comm.rank + 2])
        self.size = last - self.first
        self.held = [np.arange(p * b.start, p * b.stop + 1) for b in shares[comm.rank]]
        """Along each axis, the nodes of this rank's macro-elements."""
        if not self.size:
            self.held = [along[:0] for along in self.held]
        self.owned = [np.array(along, np.int64) for along in self._owned[comm.rank]]
        """The owned nodes along each axis, in the order of their numbers."""
        self.owned[0] = self.owned[0][self._line(len(self.owned[0]))]

    @functools.cached_property
    def local(self) -> tuple[common.IndexMap, Integers]:
        """The index map, and the local numbers over the lattice of `held`. Built collectively."""
        numbers = self._numbers(self.held) - self.first
        foreign = (numbers < 0) | (numbers >= self.size)
        ghosts, slots = np.unique(numbers[foreign] + self.first, return_inverse=True)
        numbers[foreign] = self.size + slots
        return contiguous_index_map(self._comm, self._firsts, ghosts), numbers.astype(np.int32)

    @property
    def index_map(self) -> common.IndexMap:
        return self.local[0]

    def masses(self, rule: QuadratureRule) -> Array:
        return self.macro.summed(self.macro.masses(rule)).ravel()[self._kinds()]

    def stiffness(self, rule: QuadratureRule) -> tuple[Indices, Integers, Array, Array]:
        p, table = self.macro.degree, self.macro.summed(self.macro.stiffness(rule))
        around = [np.arange(b.start - p, b.stop + p) for b in self._owned[self._comm.rank]]
        numbers = self._numbers(around) - self.first
        numbers = numbers.astype(np.int32 if self._firsts[-1] < 2**31 else np.int64)
        strides = np.array(numbers.strides[::-1]) // numbers.itemsize
        steps = _outer_sum([np.arange(-p, p + 1) * stride for stride in strides])
        centres = [(x - a[0]) * s for x, a, s in zip(self.owned, around, strides, strict=True)]

        table = table.reshape(-1, steps.size)
        diagonals = table[:, steps.size // 2].copy()
        table[:, steps.size // 2] = 0.0
        kind, entry = np.nonzero(abs(table) > 1e-15 * diagonals[:, None])
        firsts, kinds = np.searchsorted(kind, np.arange(len(table) + 1)), self._kinds()
        starts = np.zeros(self.size + 1, np.int64)
        np.cumsum(np.diff(firsts)[kinds], out=starts[1:])
        columns, values = np.empty(starts[-1], numbers.dtype), np.empty(starts[-1])
        stencils = firsts, steps[entry], table[kind, entry]
        _repeat(stencils, kinds, _outer_sum(centres), numbers.ravel(), columns, values)
        return starts, columns, values, diagonals[kinds]

    def _owned_with(self, macros: Block) -> Block:
        p, owned = self.macro.degree, []
        for axis, (along, end) in enumerate(zip(macros, self.ends, strict=True)):
            has_wall = p * along.stop == end and axis not in self._periodic and all(macros)
            owned.append(range(p * along.start, p * along.stop + int(has_wall)))
        return tuple(owned)

    def _line(self, length: int) -> Indices:
        """Return the nodes of a line along x, in the order of their numbers."""
        return np.argsort(np.arange(length) % self.macro.degree, kind="stable")

    def _numbers(self, axes: list[Indices]) -> Indices:
        """Return the global numbers over the lattice of these nodes. Beyond a wall they are 0."""
        axes = [x % self.ends[a] if a in self._periodic else x for a, x in enumerate(axes)]
        numbers = np.zeros([*map(len, axes[::-1])], np.int64)
        for first, owned in zip(self._firsts, self._owned, strict=False):
            inside = [(x >= b.start) & (x < b.stop) for x, b in zip(axes, owned, strict=True)]
            if all(mask.any() for mask in inside):
                at = [x[mask] - b.start for x, mask, b in zip(axes, inside, owned, strict=True)]
                at[0] = first + np.argsort(self._line(len(owned[0])))[at[0]]
                strides = np.cumprod([1, *map(len, owned[:-1])])
                scaled = [x * stride for x, stride in zip(at, strides, strict=True)]
                numbers[np.ix_(*inside[::-1])] = sum(np.ix_(*scaled[::-1]))
        return numbers

    def _kinds(self) -> Indices:
        """Return the kind of each owned node, as `MacroElement.summed` counts them."""
        p, kinds = self.macro.degree, []
        for axis, x in enumerate(self.owned):
            kind = np.where(x % p, x % p, p + 1)
            if axis not in self._periodic:
                kind[x == 0], kind[x == self.ends[axis]] = 0, p
            kinds.append(kind * (p + 2) ** axis)
        return _outer_sum(kinds)


def _outer_sum(axes: list[Indices]) -> Indices:
    """Return the flattened outer sum, with the first axis running fastest."""
    return functools.reduce(np.add.outer, axes[::-1]).ravel()


@kernel
def _repeat(
    stencils: tuple[Indices, Indices, Array],
    kinds: Indices,
    centres: Indices,
    numbers: Integers,
    columns: Integers,
    values: Array,
) -> None:
    (firsts, steps, weights), place = stencils, 0
    for row in range(kinds.size):
        for k in range(firsts[kinds[row]], firsts[kinds[row] + 1]):
            columns[place], values[place] = numbers[centres[row] + steps[k]], weights[k]
            place += 1
