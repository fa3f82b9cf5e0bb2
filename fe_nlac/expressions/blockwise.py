"""Evaluation block by block, so that an expression of many points' coordinates costs little."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

# So many values, and the few arrays that are made from them, stay in the cache.
_BLOCK = 2**15


def in_blocks(values: Array, points: Array) -> Iterator[tuple[Array, tuple[Array, ...]]]:
    """Yield views of `values`, each with the x, y and z that broadcast to it.

    On a lattice, a function of one coordinate is then evaluated along its axis alone.
    """
    axes = _lattice(points) if len(points) > _BLOCK // 8 else None
    if axes is None:
        for start in range(0, len(points), _BLOCK):
            yield values[start : start + _BLOCK], tuple(points[start : start + _BLOCK].T)
        return
    x, y, z = axes
    solid, lines = values.reshape(z.size, y.size, x.size), max(1, _BLOCK // x.size)
    planes = max(1, lines // y.size)
    for k in range(0, z.size, planes):
        for j in range(0, y.size, lines):
            yield solid[k : k + planes, j : j + lines], (x, y[j : j + lines], z[k : k + planes])


def _lattice(points: Array) -> tuple[Array, Array, Array] | None:
    """Return the points' axes, if they form a lattice with x running fastest."""
    x, y, z = points.T
    plane = int((z != z[0]).argmax()) or z.size
    line = int((y[:plane] != y[0]).argmax()) or plane
    if z.size % plane or plane % line or line > _BLOCK:
        return None
    axes = x[:line].copy(), y[:plane:line, None].copy(), z[::plane, None, None].copy()
    pairs = zip(points.T, axes, strict=True)
    is_one = all((each.reshape(-1, plane // line, line) == axis).all() for each, axis in pairs)
    return axes if is_one else None
