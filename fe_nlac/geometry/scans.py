"""The voxels of a segmented image: their smooth walls, their pieces, and where they are narrow.

Arrays over an image are indexed by z, y and x, so that x runs fastest. A 2D one lacks z. A *plane*
is one layer along the last axis.
"""

import functools
import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fe_nlac.geometry.slabs import slabs, whole
from fe_nlac.geometry.solids import OPEN
from fe_nlac.runtime.compiled import Array, Flags, Indices, Integers
from fe_nlac.runtime.parallel import Ranks

SOLID = "solid"
"""The name of the walls between the pores and the solid."""
SMOOTHING = 1.5
"""In voxels, the standard deviation over which an image is blurred to find its walls' normals."""
_TAIL = 6
_PLANES_AT_ONCE = 64


@dataclass(frozen=True)
class Scan:
    """A segmented image, cropped to the domain. A rank reads only the planes that it needs."""

    read: Callable[[range], Integers]
    """A function that gives the solid of each voxel in some planes, or `OPEN`."""
    counts: Indices
    sides: Array
    low: Array
    """The count of voxels, a voxel's sides and the lowest corner, each by x, y and z."""
    names: list[str]
    """The solids' names."""

    @property
    def side(self) -> float:
        """A voxel's shortest side."""
        return float(self.sides.min())

    @functools.cached_property
    def solids(self) -> Integers:
        """All of its voxels, for the analyses of one process."""
        return self.read(range(self.counts[-1]))

    @property
    def open(self) -> Flags:
        return self.solids == OPEN

    def around(self, planes: range, halo: int = 0) -> tuple[int, Integers]:
        """Read some planes and a halo, as far as the image goes. Return the first one's number."""
        first = min(max(planes.start - halo, 0), self.counts[-1] - 1)
        end = min(max(planes.stop + halo, first + 1), self.counts[-1])
        return first, self.read(range(first, end))

    def open_by_plane(self, planes: range) -> Indices:
        """Count the open voxels in each of some planes."""
        crop = *whole(tuple(self.counts[:-1])), slice(planes.start, planes.stop)
        each = (self.read(range(along.start, along.stop)) for *_, along in slabs(crop))
        counts = [np.count_nonzero(x.reshape(len(x), -1) == OPEN, axis=1) for x in each]
        return np.concatenate([np.empty(0, int), *counts])

    def fingerprint(self, planes: range) -> tuple[object, ...]:
        """Return a key that identifies some planes of this scan, for caching."""
        digest = hashlib.sha256(self.read(planes).tobytes()).digest()
        return digest, *self.counts, *self.sides, *self.low, *self.names

    def bounds(self) -> Array:
        corners = [self.low, self.low + self.sides * self.counts]
        return np.pad(corners, [(0, 0), (0, 3 - self.counts.size)])

    def pieces(self) -> tuple[int, int]:
        """Count the connected pore spaces, and those of them that reach no face of the image."""
        from scipy import ndimage

        labels, count = ndimage.label(self.open)
        faces = [labels.take([0, -1], axis).ravel() for axis in range(labels.ndim)]
        return count, count - np.count_nonzero(np.unique(np.concatenate(faces)))

    def narrow_share(self, diameter: float, ranks: Ranks) -> float:
        """Return the share of open voxels that no ball of that diameter reaches. Collective."""
        radius = min(diameter / self.side / 2, float(self.counts.max()))
        halo, counts, ratios = 2 * math.ceil(radius) + 1, np.zeros(2), self.sides[::-1] / self.side
        planes = max(_PLANES_AT_ONCE, 4 * halo)
        for first in range(0, self.counts[-1], planes)[ranks.rank :: ranks.size]:
            start, solids = self.around(range(first, first + planes), halo)
            some = solids == OPEN
            centres = ~_within(~some, max(math.ceil(radius**2 - 1e-9) - 1, 0), ratios)
            missed = some & ~_within(centres, math.floor((radius + 0.5) ** 2 + 1e-9), ratios)
            counts += [np.count_nonzero(x[first - start :][:planes]) for x in (missed, some)]
        return float(np.divide(*ranks.sum(counts)))


class WallNormals:
    """The normals of the smoothed wall, into the pores, within a range of the image's planes."""

    def __init__(self, scan: Scan, planes: range) -> None:
        from scipy import ndimage

        self._first, self._solids = scan.around(planes, _TAIL)
        some = (self._solids == OPEN).astype(np.float32)
        self._slopes = [
            ndimage.gaussian_filter(some, SMOOTHING, order.tolist(), mode="nearest", radius=_TAIL)
            * float(scan.side / side)
            for order, side in zip(np.eye(some.ndim, dtype=int)[::-1], scan.sides, strict=True)
        ]

    def solids_at(self, voxels: Indices) -> Integers:
        """Return the solid of each of some voxels, which are given by axis."""
        return self._solids[voxels[-1] - self._first, *voxels[-2::-1]]

    def between(self, pores: Indices, solids: Indices) -> Array:
        """Return the normals on the facets between pores and solids, by axis and facet."""
        one, other = (
            np.ravel_multi_index((at[-1] - self._first, *at[-2::-1]), self._slopes[0].shape)
            for at in (pores, solids)
        )
        slopes = np.array([slope.take(one) + slope.take(other) for slope in self._slopes], float)
        # Where thin walls blur away, the facet's own normal is all that is known.
        slopes += 1e-6 * (pores - solids)
        return slopes / np.sqrt((slopes * slopes).sum(axis=0))


def _within(marked: Flags, square: int, sides: Array) -> Flags:
    """Flag the voxels whose squared distance from a marked one is at most that."""
    kind = np.min_scalar_type(2 * square + 2)
    squares = np.where(marked, kind.type(0), kind.type(square + 1))
    for axis, side in enumerate(sides):
        before = np.moveaxis(squares, axis, 0)
        after = np.moveaxis(squares := squares.copy(), axis, 0)
        for step in range(1, min(int(math.sqrt(square) / side + 1e-9) + 1, len(before))):
            farther = before + kind.type(round((step * side) ** 2))
            np.minimum(after[step:], farther[:-step], out=after[step:])
            np.minimum(after[:-step], farther[step:], out=after[:-step])
    return squares <= square
