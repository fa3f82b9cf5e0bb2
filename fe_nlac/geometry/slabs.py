"""Sampling an image that is read one slab at a time, so that it need not fit into memory."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from fe_nlac.runtime.compiled import Array, Indices

Crop = tuple[slice, ...]
"""A range along each axis, with both of its ends given."""
VoxelValues = Callable[[Crop], np.ndarray]
"""A function that returns the values in a crop of an image. Both are indexed by x, y and z."""

# At 8 bytes each, a slab's few arrays take less room than the libraries do.
_SLAB_VOXELS = 2**21


def whole(shape: tuple[int, ...]) -> Crop:
    return tuple(slice(0, count) for count in shape)


def shape_of(crop: Crop) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in crop)


def slabs(crop: Crop) -> Iterator[Crop]:
    """Split a crop across its last axis."""
    *across, along = crop
    planes = max(1, _SLAB_VOXELS // math.prod(shape_of(crop[:-1])))
    for first in range(along.start, along.stop, planes):
        yield *across, slice(first, min(first + planes, along.stop))


def taken(values: VoxelValues, voxels: Indices) -> Array:
    """Return the values at some voxels, which are given by axis."""
    found = np.zeros(voxels.shape[1])
    for slab in slabs(_around(voxels)) if found.size else ():
        held = np.flatnonzero((voxels[-1] >= slab[-1].start) & (voxels[-1] < slab[-1].stop))
        found[held] = values(slab)[*(x[held] - s.start for x, s in zip(voxels, slab, strict=True))]
    return found


def interpolated(
    values: VoxelValues, shape: tuple[int, ...], shares: Array, periodic: tuple[int, ...]
) -> Array:
    """Interpolate linearly between the voxels' centres, and so within their range.

    The points are given by axis, from 0 to 1 across the image.
    """
    from scipy import ndimage

    counts, found = np.array(shape)[:, None], np.zeros(shares.shape[1])
    places, repeats = shares * counts - 0.5, np.isin(range(len(shape)), periodic)[:, None]
    places = np.where(repeats, places % counts, places.clip(0, counts - 1))
    lows = np.minimum(places.astype(int), counts - 1)
    for slab in slabs(_around(lows)) if found.size else ():
        held = np.flatnonzero((lows[-1] >= slab[-1].start) & (lows[-1] < slab[-1].stop))
        if held.size:
            block = _with_the_next(values, slab, shape, periodic).astype(float)
            offsets = places[:, held] - [[part.start] for part in slab]
            found[held] = ndimage.map_coordinates(block, offsets, order=1, mode="nearest")
    return found


def _around(voxels: Indices) -> Crop:
    return tuple(slice(int(x.min()), int(x.max()) + 1) for x in voxels)


def _with_the_next(
    values: VoxelValues, crop: Crop, shape: tuple[int, ...], periodic: tuple[int, ...]
) -> np.ndarray:
    """Read a crop with one more layer along each axis, which may lie across a periodic seam."""

    def read(known: Crop) -> np.ndarray:
        if (axis := len(known)) == len(crop):
            return values(known)
        own = read((*known, slice(crop[axis].start, min(crop[axis].stop + 1, shape[axis]))))
        if axis in periodic and crop[axis].stop == shape[axis]:
            return np.concatenate([own, read((*known, slice(0, 1)))], axis)
        return own

    return read(())
