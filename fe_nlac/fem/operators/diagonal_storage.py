"""The rows of a matrix on an image's pores, in blocked diagonal storage for a vectorised product.

Each pore that begins or ends on a line of voxels changes the offsets of the next line's rows, so
few rows share a stencil. But a block of `LANES` rows has only a few offsets among them. Each of
those is kept as a *diagonal*, with a byte for each row: how many voxels have that edge, or 0.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from fe_nlac.runtime.compiled import Array, Flags, Integers, kernel

LANES = 16
# So many rows are summed at a time, and stay in the cache for what follows.
_STRETCH = 32 * LANES
_MOST_BANDS = 2 * LANES
"""The mean count of diagonals in a block, above which this storage would not pay."""


class DiagonalBlocks(NamedTuple):
    """The diagonals of each block of rows."""

    starts: NDArray[np.int64]
    """Each block's first diagonal, and an end."""
    offsets: NDArray[np.int32]
    counts: NDArray[np.uint8]
    is_inside: Flags
    """Whether a block's diagonals stay within the rows, even where their counts are 0."""
    unit: float
    """The factor that turns a count into an entry."""


def pack_diagonals(starts: Integers, offsets: Integers, values: Array) -> DiagonalBlocks | None:
    """Pack off-diagonal CSR arrays, or return None unless all entries are multiples of a unit."""
    blocks, unit = -(-(starts.size - 1) // LANES), float(values.max(initial=-np.inf))
    if not -np.inf < unit < 0:
        return None
    # Room that is never written to takes no memory.
    room = min(values.size, blocks * _MOST_BANDS) + LANES * LANES
    firsts, counts = np.zeros(blocks + 1, np.int64), np.zeros(LANES * room, np.uint8)
    bands = DiagonalBlocks(firsts, np.empty(room, np.int32), counts, np.ones(blocks, bool), unit)
    return bands if _fill(starts, offsets, values, bands) else None


@kernel
def _fill(starts: Integers, offsets: Integers, values: Array, out: DiagonalBlocks) -> bool:
    size = starts.size - 1
    for block in range(out.is_inside.size):
        top, first = block * LANES, out.starts[block]
        end = first
        for row in range(top, min(top + LANES, size)):
            for k in range(starts[row], starts[row + 1]):
                band, count = first, np.rint(values[k] / out.unit)
                while band < end and out.offsets[band] != offsets[k]:
                    band += 1
                is_whole = abs(count * out.unit - values[k]) <= 1e-15 * abs(values[k])
                if count > 255 or not is_whole or band == out.offsets.size:
                    return False
                out.offsets[band], out.counts[LANES * band + row - top] = offsets[k], count
                out.is_inside[block] &= top + offsets[k] >= 0 and top + offsets[k] + LANES <= size
                end = max(end, band + 1)
        out.is_inside[block] &= top + LANES <= size
        out.starts[block + 1] = end
    return True


@intrinsic
def _sum_block(context, bands, first, end, x, top, centre, out, place):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    """Sum one block in a vector register, since numba does not vectorise so short a loop."""

    def write(target: Any, builder: Any, signature: Any, given: Any) -> None:
        def start_of(kind: Any, array: Any, index: Any) -> Any:
            return builder.gep(target.make_array(kind)(target, builder, array).data, [index])

        def lanes(kind: Any, array: Any, index: Any) -> Any:
            vector = ir.VectorType(target.get_data_type(kind.dtype), LANES)
            return builder.bitcast(start_of(kind, array, index), vector.as_pointer())

        held, first, end, values, top, is_centred, sums, place = given
        offsets, counts = (builder.extract_value(held, field) for field in (1, 2))
        here = builder.load(lanes(x, values, top), align=1)
        zero = ir.Constant(here.type, None)
        here, total = (
            builder.select(is_centred, here, zero),
            cgutils.alloca_once_value(builder, zero),
        )
        with cgutils.for_range_slice(builder, first, end, top.type(1)) as (band, _):
            offset = builder.sext(builder.load(start_of(bands[1], offsets, band)), top.type)
            there = builder.load(lanes(x, values, builder.add(top, offset)), align=1)
            count = builder.load(
                lanes(bands[2], counts, builder.mul(band, top.type(LANES))), align=1
            )
            term = builder.fmul(builder.uitofp(count, here.type), builder.fsub(there, here))
            builder.store(builder.fadd(builder.load(total), term), total)
        builder.store(builder.load(total), lanes(out, sums, place), align=1)

    whole = types.int64
    return types.void(bands, whole, whole, x, whole, types.boolean, out, whole), write


@kernel
def _sum_stretch(
    bands: DiagonalBlocks, x: NDArray, top: int, is_centred: bool, out: NDArray
) -> None:
    """Compute Σ count (xⱼ − xᵢ), or that without xᵢ, for a stretch of rows."""
    for place in range(0, min(_STRETCH, x.size - top), LANES):
        row, block = top + place, (top + place) // LANES
        first, end = bands.starts[block], bands.starts[block + 1]
        if bands.is_inside[block]:
            _sum_block(bands, first, end, x, row, is_centred, out, place)
            continue
        for lane in range(LANES):
            out[place + lane] = 0.0
            for band in range(first, end):
                count = bands.counts[LANES * band + lane]
                if count:
                    there = x[row + lane + bands.offsets[band]]
                    out[place + lane] += count * (there - is_centred * x[row + lane])


@kernel
def multiply(
    bands: DiagonalBlocks, x: Array, scale: float, factor: float, diagonal: Array, out: Array
) -> None:
    """Put scale K x + factor diag(diagonal) x into `out`."""
    sums, scale = np.empty(_STRETCH), scale * bands.unit
    for top in range(0, x.size, _STRETCH):
        _sum_stretch(bands, x, top, True, sums)
        where = slice(top, top + _STRETCH)
        here, shift, product = x[where], diagonal[where], out[where]
        for i in range(here.size):
            product[i] = scale * sums[i] + factor * shift[i] * here[i]


@kernel
def sweep(
    bands: DiagonalBlocks,
    factors: tuple[Any, ...],
    load: NDArray,
    inverse: NDArray,
    x: NDArray,
    out: NDArray,
) -> None:
    """Do one Chebyshev sweep in single precision, as `OffDiagonal.sweep` states it."""
    (own, kept, push), sums, unit = factors, np.empty(_STRETCH, np.float32), np.float32(bands.unit)
    for top in range(0, x.size, _STRETCH):
        _sum_stretch(bands, x, top, False, sums)
        where = slice(top, top + _STRETCH)
        here, given, inverses, new = x[where], load[where], inverse[where], out[where]
        for i in range(here.size):
            new[i] = (
                own * here[i] + kept * new[i] + push * (given[i] - inverses[i] * unit * sums[i])
            )
