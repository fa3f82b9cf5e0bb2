"""The open voxels of an image: their smooth walls, their pieces, and where they are narrow.

Arrays over an image are indexed by z, y and x, so that x runs fastest. A 2D one lacks z.
"""

import math
from dataclasses import dataclass

import numpy as np

from fe_nlac.runtime.compiled import Array, Flags, Indices
from fe_nlac.runtime.parallel import Ranks

SOLID = "solid"
"""The name of the walls between the pores and the solid."""
SMOOTHING = 1.5
"""In voxels, the standard deviation over which an image is blurred to find its true walls."""
_TAIL = 6
# In widths: the interface's thickness, within which φ goes from 0.12 to 0.88.
THICKNESS = 4.0
_PLANES_AT_ONCE = 64


@dataclass(frozen=True)
class Scan:
    """A segmented image, cropped to the domain."""

    open: Flags
    """Flags for the crop's open voxels."""
    side: float
    low: Array
    """The crop's lowest corner, by x, y and z."""
    whole: tuple[int, ...]
    crop: tuple[slice, ...]
    """The shape of the image that it was cut from, and where."""

    @property
    def counts(self) -> Indices:
        """The count of voxels along x, y and z."""
        return np.array(self.open.shape[::-1])

    def bounds(self) -> Array:
        corners = [self.low, self.low + self.side * self.counts]
        return np.pad(corners, [(0, 0), (0, 3 - self.open.ndim)])

    def pieces(self) -> tuple[int, int]:
        """Count the connected pore spaces, and those of them that reach no face of the image."""
        from scipy import ndimage

        labels, count = ndimage.label(self.open)
        faces = [labels.take([0, -1], axis).ravel() for axis in range(labels.ndim)]
        return count, count - np.count_nonzero(np.unique(np.concatenate(faces)))

    def narrow_share(self, width: float, ranks: Ranks) -> float:
        """Return the share of open voxels that no ball as thick as the interface reaches.

        Collective.
        """
        radius = min(THICKNESS * width / self.side / 2, max(self.open.shape))
        halo, narrow = 2 * math.ceil(radius) + 1, 0
        planes = max(_PLANES_AT_ONCE, 4 * halo)
        for first in range(0, len(self.open), planes)[ranks.rank :: ranks.size]:
            start = max(first - halo, 0)
            some = self.open[start : first + planes + halo]
            centres = ~_within(~some, max(math.ceil(radius**2 - 1e-9) - 1, 0))
            missed = some & ~_within(centres, math.floor((radius + 0.5) ** 2 + 1e-9))
            narrow += int(np.count_nonzero(missed[first - start :][:planes]))
        return float(ranks.sum(narrow)) / np.count_nonzero(self.open)


class WallNormals:
    """The normals of the smoothed wall, into the pores, within a range of the image's planes."""

    def __init__(self, scan: Scan, planes: range) -> None:
        from scipy import ndimage

        self._first = max(planes.start - _TAIL, 0)
        some = scan.open[self._first : planes.stop + _TAIL].astype(np.float32)
        self._slopes = [
            ndimage.gaussian_filter(some, SMOOTHING, order.tolist(), mode="nearest", radius=_TAIL)
            for order in np.eye(some.ndim, dtype=int)[::-1]
        ]

    def between(self, pores: Indices, solids: Indices) -> Array:
        """Return the normals on the facets between those voxels.

        Arrays are indexed by axis and facet.
        """
        one, other = (
            np.ravel_multi_index((at[-1] - self._first, *at[-2::-1]), self._slopes[0].shape)
            for at in (pores, solids)
        )
        slopes = np.array([slope.take(one) + slope.take(other) for slope in self._slopes], float)
        # Where thin walls blur away, the facet's own normal is all that is known.
        slopes += 1e-6 * (pores - solids)
        return slopes / np.sqrt((slopes * slopes).sum(axis=0))


def _within(marked: Flags, square: int) -> Flags:
    """The voxels whose squared distance from a marked one is at most that."""
    kind = np.min_scalar_type(2 * square + 2)
    squares = np.where(marked, kind.type(0), kind.type(square + 1))
    for axis in range(marked.ndim):
        before = np.moveaxis(squares, axis, 0)
        after = np.moveaxis(squares := squares.copy(), axis, 0)
        for step in range(1, min(math.isqrt(square) + 1, len(before))):
            farther = before + kind.type(step * step)
            np.minimum(after[step:], farther[:-step], out=after[step:])
            np.minimum(after[:-step], farther[step:], out=after[:-step])
    return squares <= square
