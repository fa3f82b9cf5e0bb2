"""One rank's rows of a matrix whose rows sum to zero, packed for the fastest product.

A step is bound by memory traffic, and above all by whether its arrays stay in the cache. So

    (K x)ᵢ = Σⱼ Kᵢⱼ (xⱼ − xᵢ)

is stored with no diagonal, and without the zeros that right angles leave. Consecutive rows with
one stencil, which regular parts of a mesh have, share one copy of it and vectorise. Columns are
offsets from the row, of 16 bits where those suffice.

A run goes on across the ends of a box's lines, since short ones vectorise poorly. The rows that it
passes over are stored alone too, and their products overwrite its own.
"""

import numpy as np
from numpy.typing import NDArray

from fe_nlac.fem.operators import diagonal_storage
from fe_nlac.runtime.compiled import Array, Integers, kernel

# The entry that is dropped, and the gap within which two are equal, both over the diagonal. Equal
# cells differ by the round-off of their coordinates.
_NEGLIGIBLE = 1e-15
_EQUAL = 1e-13
_SHORTEST_RUN, _LONGEST_RUN = 8, 1024  # The longest keeps its stretch of the arrays in the cache.
_LINE_ENDS = 2
# With more stencils than this for each row, diagonal storage is faster.
_RAGGED = 0.05


class Stencils:
    """The local block of a matrix, from CSR arrays whose columns count from the first owned row."""

    def __init__(
        self, starts: Integers, columns: Integers, values: Array, diagonal: Array, are_voxels: bool
    ) -> None:
        # NumPy's large arrays get huge pages, and so fill several times as fast as numba's.
        kept = np.zeros(diagonal.size + 1, np.int64), np.empty_like(columns), np.empty_like(values)
        count = _keep(starts, columns, values, diagonal, kept)
        starts, offsets, values = kept[0], kept[1][:count], kept[2][:count]
        if max(-offsets.min(initial=0), offsets.max(initial=0)) < 2**15:
            offsets = offsets.astype(np.int16)

        lengths = _run_lengths(starts, offsets, values, diagonal)
        is_ragged = np.count_nonzero(lengths) > _RAGGED * lengths.size
        self.bands = (
            diagonal_storage.pack_diagonals(starts, offsets, values)
            if is_ragged and are_voxels
            else None
        )
        """The rows in diagonal storage, if that is faster. It then has all of them."""
        lengths *= self.bands is None
        _join_runs(lengths, starts, offsets, values, diagonal)
        lone, leaders = np.flatnonzero(lengths == 1), np.flatnonzero(lengths > 1)
        self.lone = lone.astype(np.uint32), *_packed(lone, 2, starts, offsets, values)
        self.runs = leaders, lengths[leaders], *_packed(leaders, 4, starts, offsets, values)
        ends = np.append(0, leaders + lengths[leaders])[np.searchsorted(leaders, lone)]
        self.passed = lone[lone < ends]
        """The lone rows that a run passes over."""

    def multiply(self, x: Array, scale: float, factor: float, diagonal: Array, out: Array) -> None:
        """Put scale K x + factor diag(diagonal) x into `out`."""
        if self.bands:
            diagonal_storage.multiply(self.bands, x, scale, factor, diagonal, out)
            return
        _multiply_runs(self.runs, x, scale, factor, diagonal, out)
        _multiply_lone(self.lone, x, scale, factor, diagonal, out)


def _packed(
    rows: Integers, multiple: int, starts: Integers, offsets: Integers, values: Array
) -> tuple[NDArray, ...]:
    """Return the rows' widths, offsets and values, padded with zeros so that loops unroll."""
    widths = np.diff(starts)[rows]
    widths += -widths % multiple
    packed = np.zeros(widths.sum(), offsets.dtype), np.zeros(widths.sum())
    _pack(rows, widths, starts, offsets, values, *packed)
    return widths.astype(np.uint16), *packed


@kernel
def _keep(
    starts: Integers, columns: Integers, values: Array, diagonal: Array, out: tuple[NDArray, ...]
) -> int:
    """Put the starts, offsets and values of the entries to store into `out`, and count those."""
    (firsts, offsets, kept), count = out, 0
    for row in range(diagonal.size):
        for k in range(starts[row], starts[row + 1]):
            is_local = 0 <= columns[k] < diagonal.size and columns[k] != row
            if is_local and abs(values[k]) > _NEGLIGIBLE * diagonal[row]:
                offsets[count], kept[count] = columns[k] - row, values[k]
                count += 1
        firsts[row + 1] = count
    return count


@kernel
def _run_lengths(starts: Integers, offsets: Integers, values: Array, diagonal: Array) -> Integers:
    """Return how many rows share the stencil that each row leads, or 0 if it leads none."""
    lengths, leader = np.zeros(diagonal.size, np.uint16), 0
    while leader < diagonal.size:
        row, end = leader + 1, min(diagonal.size, leader + _LONGEST_RUN)
        while row < end and _are_alike(leader, row, starts, offsets, values, diagonal):
            row += 1
        is_run = row - leader >= _SHORTEST_RUN and starts[leader + 1] > starts[leader]
        length = row - leader if is_run else 1
        lengths[leader] = length
        leader += length
    return lengths


@kernel
def _join_runs(
    lengths: Integers, starts: Integers, offsets: Integers, values: Array, diagonal: Array
) -> None:
    """Join each run to the one before, if they are alike and only the ends of a line part them."""
    leader = -1
    for row in range(lengths.size):
        if lengths[row] > 1:
            joined = row + lengths[row] - leader
            is_near = leader >= 0 and row - leader - lengths[leader] <= _LINE_ENDS
            is_near &= joined <= _LONGEST_RUN
            if is_near and _are_alike(leader, row, starts, offsets, values, diagonal):
                lengths[leader], lengths[row] = joined, 0
            else:
                leader = row


@kernel
def _are_alike(
    one: int, other: int, starts: Integers, offsets: Integers, values: Array, diagonal: Array
) -> bool:
    first, second = starts[one], starts[other]
    width = starts[one + 1] - first
    same = starts[other + 1] - second == width
    for k in range(width if same else 0):
        same &= offsets[second + k] == offsets[first + k]
        same &= abs(values[second + k] - values[first + k]) <= _EQUAL * diagonal[other]
    return same


@kernel
def _pack(
    rows: Integers,
    widths: Integers,
    starts: Integers,
    offsets: Integers,
    values: Array,
    where: Integers,
    what: Array,
) -> None:
    place = 0
    for n, row in enumerate(rows):
        for k in range(starts[row + 1] - starts[row]):
            where[place + k], what[place + k] = offsets[starts[row] + k], values[starts[row] + k]
        place += widths[n]


# Unsigned indices spare numba's test for negative ones, which would stop vectorisation.
_index = np.uint64


@kernel
def _multiply_lone(
    lone: tuple[NDArray, ...], x: Array, scale: float, factor: float, diagonal: Array, out: Array
) -> None:
    rows, widths, offsets, values = lone
    j = _index(0)
    for n in range(rows.size):
        row, end = rows[n], j + _index(widths[n])
        here, even, odd = x[row], 0.0, 0.0
        while j < end:
            k = j + _index(1)
            even += values[j] * (x[_index(row + offsets[j])] - here)
            odd += values[k] * (x[_index(row + offsets[k])] - here)
            j += _index(2)
        out[row] = scale * (even + odd) + factor * diagonal[row] * here


@kernel
def _multiply_runs(
    runs: tuple[NDArray, ...], x: Array, scale: float, factor: float, diagonal: Array, out: Array
) -> None:
    leaders, lengths, widths, offsets, values = runs
    place = 0
    for run in range(leaders.size):
        first, last = leaders[run], leaders[run] + lengths[run]
        for i in range(first, last):
            out[_index(i)] = factor * diagonal[_index(i)] * x[_index(i)]
        for _ in range(widths[run] // 4):
            a, b, c, d = offsets[place : place + 4]
            ka, kb, kc, kd = values[place : place + 4]
            place += 4
            for i in range(first, last):
                here = x[_index(i)]
                out[_index(i)] += scale * (
                    ka * (x[_index(i + a)] - here)
                    + kb * (x[_index(i + b)] - here)
                    + kc * (x[_index(i + c)] - here)
                    + kd * (x[_index(i + d)] - here)
                )
