"""A field on the corners of a box of equal cells, from and to any points in it.

Importing SciPy's interpolation would take longer than these loops do on a million points.
"""

import numpy as np

from fe_nlac.runtime.compiled import Array, Indices, kernel


class VertexGrid:
    """The vertices of a box, by x, y and z. On a periodic axis the high face is the low one."""

    def __init__(self, bounds: Array, cells: tuple[int, ...], periodic: tuple[int, ...]) -> None:
        counts, sides = np.pad(cells, (0, 3 - len(cells))), np.ptp(bounds, axis=0)
        self._low, self._scales = bounds[0].copy(), counts / np.where(sides > 0, sides, 1.0)
        self._shape = counts + ~np.isin(range(3), periodic)

    def gathered(self, points: Array, values: Array) -> Array:
        """Return the sum of the values that are nearest to each vertex, and their count."""
        out = np.zeros((2, *self._shape))
        _gather(np.ascontiguousarray(points.T), self._low, self._scales, self._shape, values, out)
        return out

    def between(self, values: Array, points: Array) -> Array:
        """Interpolate from the vertices to points, linearly along each axis."""
        axes, out = np.ascontiguousarray(points.T), np.empty(len(points))
        _between(axes, self._low, self._scales, np.pad(values, (0, 1), "wrap"), out)
        return out


@kernel
def _gather(
    axes: Array, low: Array, scales: Array, shape: Indices, values: Array, out: Array
) -> None:
    at = np.empty(3, np.int64)
    for i in range(values.size):
        for axis in range(3):  # A point that lies halfway goes up, whatever its round-off.
            nearest = int((axes[axis, i] - low[axis]) * scales[axis] + 0.5001)
            at[axis] = nearest if nearest < shape[axis] else 0
        out[0, at[0], at[1], at[2]] += values[i]
        out[1, at[0], at[1], at[2]] += 1


@kernel
def _between(axes: Array, low: Array, scales: Array, values: Array, out: Array) -> None:
    for n in range(out.size):
        x = (axes[0, n] - low[0]) * scales[0]
        y = (axes[1, n] - low[1]) * scales[1]
        z = (axes[2, n] - low[2]) * scales[2]
        i, j, k, value = int(x), int(y), int(z), 0.0
        for a in range(2):
            for b in range(2):
                line = (k + 1 - z) * values[i + a, j + b, k] + (z - k) * values[i + a, j + b, k + 1]
                value += abs(i + 1 - a - x) * abs(j + 1 - b - y) * line
        out[n] = value
