"""Points sorted into the bins of a grid, to find those in a box without looking at the others."""

import functools

import numpy as np

from fe_nlac.runtime.compiled import Array, Flags, Indices

_MOST_ALONG = 2**20


class Bins:
    """A spatial hash with bins of about that `side`. SciPy's tree cannot query an oblong box."""

    def __init__(self, points: Array, bounds: Array, periods: Array, side: float) -> None:
        self._low, sides, self._is_periodic = bounds[0], np.ptp(bounds, axis=0), periods > 0
        self._counts = np.ceil(sides / side).clip(1, _MOST_ALONG).astype(int)
        self._sides = np.where(sides > 0, sides, side) / self._counts
        places = ((points - self._low) / self._sides).astype(int).clip(0, self._counts - 1)
        keys = np.ravel_multi_index(tuple(places.T), self._counts)
        self._order = np.argsort(keys, kind="stable")
        self._keys, self._points = keys[self._order], points
        self._firsts = np.flatnonzero(np.diff(self._keys, prepend=-1))

    @functools.cached_property
    def boxes(self) -> tuple[Array, Array]:
        """The lowest and the highest corner of the points in each bin that has any."""
        x = self._points[self._order]
        return np.minimum.reduceat(x, self._firsts), np.maximum.reduceat(x, self._firsts)

    def of_boxes(self, chosen: Flags) -> Indices:
        """Return the points in the chosen `boxes`."""
        return self._of_keys(self._keys[self._firsts[chosen]])

    def within(self, centre: Array, half: Array) -> Indices:
        """Return the points of the bins that meet a box of those half sides, across seams too."""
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
        return self._of_keys(keys.ravel())

    def _of_keys(self, keys: Indices) -> Indices:
        starts, ends = (np.searchsorted(self._keys, keys + k) for k in (0, 1))
        parts = [self._order[start:end] for start, end in zip(starts, ends, strict=True)]
        return np.sort(np.concatenate([np.empty(0, int), *parts]))
