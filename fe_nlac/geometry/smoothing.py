"""The smooth wall that a segmented image stands for, as a level function at the voxels' centres.

The level is positive in the open voxels and negative in all others, so the wall parts the voxels
as the image does. It starts from the image smoothed by 2G − G², for a Gaussian G (Tukey's
twicing). That still narrows a throat of two voxels' radius by a tenth. So Newton's method then
moves the wall until, averaged by G, it encloses the volume that the open voxels have.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fe_nlac.runtime.compiled import Flags, kernel

Levels = NDArray[np.float32]


@dataclass(frozen=True)
class SmoothingParameters:
    """The constants of the smoothing. `benchmarks/rocks.py` has the errors that they give."""

    deviation: float = 1.2
    """G's standard deviation, in voxels. Less leaves stairs, and more rounds the grains' edges."""
    radius: int = 4
    """The radius at which G is cut off, in voxels."""
    corrections: int = 2
    """The count of Newton steps."""
    softness: float = 0.1
    """The level over which a sample counts as partly open. At a flat wall, a quarter of a voxel."""
    longest_step: float = 0.15
    margin: float = 0.005
    """The least size of a level, which keeps the wall a hundredth of a voxel from a centre."""


SMOOTH = SmoothingParameters()


def reach() -> int:
    """Return how many voxels away the image can still affect a level."""
    return 2 * SMOOTH.radius + SMOOTH.corrections * (SMOOTH.radius + 1)


def smooth_levels(is_open: Flags) -> Levels:
    """Return the level at the centre of each voxel."""
    from scipy import ndimage

    def blurred(values: np.ndarray) -> Levels:
        return ndimage.gaussian_filter(
            values, SMOOTH.deviation, mode="nearest", radius=SMOOTH.radius
        )

    signs = np.where(is_open, np.float32(1), np.float32(-1))
    once = blurred(signs / 2)
    # Where smoothing has wiped out a thin feature, the wrong sign is large.
    levels = signs * abs(2 * once - blurred(once)).clip(SMOOTH.margin)
    for _ in range(SMOOTH.corrections):
        lacks, slopes = np.zeros((2, *levels.shape), np.float32)
        _open_shares(SMOOTH.softness, *np.atleast_3d(levels, lacks, slopes))
        steps = blurred(lacks) / (blurred(slopes) + 0.05)
        levels += steps.clip(-SMOOTH.longest_step, SMOOTH.longest_step)
        levels = signs * (signs * levels).clip(SMOOTH.margin)
    return levels


@kernel
def _open_shares(softness: float, levels: Levels, lacks: Levels, slopes: Levels) -> None:
    """Find what each voxel's open share lacks of the image's, and its derivative by the level.

    The level is trilinear, and is sampled at the middle of each eighth of the voxel.
    """
    ends = np.array(levels.shape) - 1
    for k, j, i in np.ndindex(levels.shape):
        own = levels[k, j, i]
        if abs(own) > 0.45:  # The wall is over a voxel away.
            continue
        share = slope = 0.0
        for eighth in range(8):
            z = min(k + 1, ends[0]) if eighth & 4 else max(k - 1, 0)
            y = min(j + 1, ends[1]) if eighth & 2 else max(j - 1, 0)
            x = min(i + 1, ends[2]) if eighth & 1 else max(i - 1, 0)
            faces = levels[z, j, i] + levels[k, y, i] + levels[k, j, x]
            edges = levels[z, y, i] + levels[z, j, x] + levels[k, y, x]
            level = (27 * own + 9 * faces + 3 * edges + levels[z, y, x]) / (64 * softness)
            share += min(max(level, -1.0), 1.0)
            slope += max(2 - abs(level), 0.0)
        lacks[k, j, i] = (np.sign(own) - share / 8) / 2
        slopes[k, j, i] = slope / (32 * softness)
