"""Points sorted into the bins of a grid, to find those in a box without looking at the others."""

import numpy as np

from fe_nlac.runtime.compiled import Array, Indices

_MOST_ALONG = 2**20


class Bins:
    """Of about that `side`. SciPy's tree has no query for a box with unequal sides."""

    def __init__(self, points: Array, bounds: Array, periods: Array, side: float) -> None:
        self._low, sides, self._is_periodic = bounds[0], np.ptp(bounds, axis=0), periods > 0
        self._counts = np.ceil(sides / side).clip(1, _MOST_ALONG).astype(int)
        self._sides = np.where(sides > 0, sides, side) / self._counts
        places = ((points - self._low) / self._sides).astype(int).clip(0, self._counts - 1)
        keys = np.ravel_multi_index(tuple(places.T), self._counts)
        self._order = np.argsort(keys, kind="stable")
        self._keys = keys[self._order]

    def within(self, centre: Array, half: Array) -> Indices:
        """The points of the bins that a box with those half sides meets, across seams too."""
        firsts, lasts = (np.floor((centre + k * half - self._low) / self._sides) for k in (-1, 1))
        ranges = [
            np.unique(np.arange(first, min(last + 1, first + count)) % count)
            if is_periodic
            else np.arange(*np.clip([first, last], 0, count - 1) + np.array([0, 1]))
            for first, last, count, is_periodic in zip(
                firsts, lasts, self._counts, self._is_periodic, strict=True
            )
        ]
        keys = np.ravel_multi_index(np.ix_(*(each.astype(int) for each in ranges)), self._counts)
        starts, ends = (np.searchsorted(self._keys, keys.ravel() + k) for k in (0, 1))
        return np.concatenate([self._order[a:b] for a, b in zip(starts, ends, strict=True)])
