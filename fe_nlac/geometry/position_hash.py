"""Whole-number labels for positions, and the noise that is drawn from them."""

import numpy as np
from numpy.typing import NDArray

_BINS = 2.0**26
# An irrational shift keeps the bins' edges off every regular grid, where round-off would
# decide the side on which a node falls.
_SHIFT = 2.0**0.5 - 1


def quantised(points: NDArray[np.float64], bounds: NDArray[np.float64]) -> NDArray[np.uint64]:
    """Return each coordinate's bin in the box `bounds` = (lowest, highest), whatever the units."""
    extent = np.max(bounds[1] - bounds[0])
    return np.floor((points - bounds[0]) / extent * _BINS + _SHIFT).astype(np.uint64)


def noise(
    points: NDArray[np.float64], bounds: NDArray[np.float64], seed: int
) -> NDArray[np.float64]:
    """Uniform values in [−1, 1), each a function of the seed and of its own point alone.

    A stream of random numbers would follow the numbering of the nodes, and so the partition.
    """
    state = splitmix64(np.full(len(points), seed, dtype=np.uint64))
    for label in quantised(points, bounds).T:
        state = splitmix64(state ^ label)
    return (state >> np.uint64(11)) * 2.0**-52 - 1.0


def splitmix64(z: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Apply one round of the SplitMix64 hash."""
    z = z + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        z = (z ^ (z >> np.uint64(shift))) * np.uint64(factor)
    return z ^ (z >> np.uint64(31))
