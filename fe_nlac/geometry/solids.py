"""Solids as tests of whether points lie inside them, and the union of a box's solids."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from fe_nlac.errors import InputError
from fe_nlac.expressions.parser import Formula
from fe_nlac.runtime.compiled import Array, Integers

OPEN = -1
"""The label of a point that lies in no solid."""
SNAP = 1e-4
"""In cells, how far each solid is dilated, so that a vertex on its surface is surely inside."""
# Each halves the bracket of a crossing, which ends at 6·10⁻⁸ of an edge.
_BISECTIONS = 24
# The count of points at which a periodic image is looked for, and that of a batch in the cache.
_IMAGE_SAMPLES, _BATCH = 10_000, 2**15


class Shape(Protocol):
    """A region of space."""

    is_a_distance: ClassVar[bool]

    def level(self, points: Array) -> Array:
        """Return a value that is negative inside: the signed distance in cells, or else ±1."""


@dataclass(frozen=True)
class ExpressionShape:
    """The region in which an expression is true."""

    is_a_distance: ClassVar[bool] = False
    test: Formula

    def level(self, points: Array) -> Array:
        values = self.test.finite_at(points)
        for index in np.flatnonzero(values * (1 - values))[:1]:
            raise InputError(
                f"{self.test.key} gives {values[index]:g}{self.test.place(points, index)}, and "
                'must be true or false. Compare it with a number, as in "hypot(x, y) < 1".'
            )
        return 1 - 2 * values


class Solid:
    """A shape in a box: shifted, dilated by `SNAP`, and with the periodic images that reach in.

    A shape that has no ends along a periodic axis, such as `y < 0.2` or a pattern, has no images.
    """

    def __init__(
        self, shape: Shape, shift: Array, bounds: Array, periods: Array, cell_sides: Array
    ) -> None:
        self._shape, self.shift, self._low, self._periods = shape, shift, bounds[0], periods
        corners = itertools.product(*((-x, x) if x else (0.0,) for x in SNAP * cell_sides))
        self._probes = np.zeros((1, 3)) if shape.is_a_distance else np.array([*corners])
        # So that round-off does not decide the side of a point on the surface.
        self._nudge = SNAP / 1000 * cell_sides * low_discrepancy(np.ones(1, int))
        self._images = [np.zeros(3), *(self._images_within(bounds) if periods.any() else ())]

    def level(self, points: Array, is_dilated: bool = True) -> Array:
        """Return a value that is negative inside, as `Shape.level` does.

        To dilate a test takes a probe at each corner of a small box, and so as many times as long.
        """
        probes, found = self._probes if is_dilated else self._nudge, np.empty(len(points))
        batch = len(points) or 1 if self._shape.is_a_distance else _BATCH // len(probes)
        for start in range(0, len(points), batch):
            x = (points[start : start + batch].T[:, None] + probes.T[..., None]).reshape(3, -1)
            for axis in np.flatnonzero(self._periods):
                x[axis] -= self._periods[axis] * np.floor(
                    (x[axis] - self._low[axis]) / self._periods[axis]
                )
            levels = [self._shape.level(x.T + (image - self.shift)) for image in self._images]
            found[start : start + batch] = np.reshape(levels, (len(levels) * len(probes), -1)).min(
                0
            )
        return found - SNAP * (self._shape.is_a_distance and is_dilated)

    def _images_within(self, bounds: Array) -> list[Array]:
        inner = bounds[0] + np.ptp(bounds, axis=0) * low_discrepancy(np.arange(_IMAGE_SAMPLES))
        # An image that only just enters the box is found on a periodic side.
        axes = np.eye(3, dtype=bool)[self._periods > 0]
        points = np.concatenate([inner, *(np.where(a, end, inner) for a in axes for end in bounds)])

        def reaches(offset: Array) -> bool:
            return bool((self._shape.level(points + offset - self.shift) < 0).any())

        steps = [
            (0, -1, 1) if step.any() and not (reaches(2 * step) or reaches(-2 * step)) else (0,)
            for step in np.diag(self._periods)
        ]
        return [*filter(reaches, self._periods * np.array([*itertools.product(*steps)])[1:])]


class Solids:
    """The union of a box's named solids. Points have the shape (n, 3)."""

    def __init__(self, solids: Mapping[str, Solid]) -> None:
        self.names, self.each = list(solids), list(solids.values())

    def complement(self) -> "Solids":
        """Return the space between the solids, as one solid."""
        return _Complement(dict(zip(self.names, self.each, strict=True)))

    def labels(self, points: Array, is_dilated: bool = True) -> Integers:
        """Return the number of the solid that holds each point, or `OPEN`. The later counts."""
        found = np.full(len(points), OPEN, np.int16)
        for number, solid in enumerate(self.each):
            found[solid.level(points, is_dilated) < 0] = number
        return found

    def crossings(self, inner: Array, outer: Array, least: float) -> Array:
        """Return the share of the way from each inner point to an open one, at which it leaves.

        A share below `least` is 0, so that a wall passes through the vertices that lie on it.
        """
        way, found = outer - inner, np.zeros(len(inner))
        left = np.flatnonzero(self._level(inner + least * way, True) < 0)
        for is_dilated in False, True:
            found[left] = self._roots(inner[left], way[left], is_dilated)
            # An edge that lies in a wall leaves it only where the dilated solid ends.
            beyond = inner[left] + (found[left, None] + 4 * least).clip(max=1) * way[left]
            left = left[self._level(beyond, True) < 0]
        return np.where(found < least, 0.0, found)

    def _roots(self, start: Array, way: Array, is_dilated: bool) -> Array:
        """Find the roots by false position, alternating with bisection after the first turns."""
        found, active = np.zeros(len(start)), np.arange(len(start))
        ends = np.array([found, found + 1])
        levels = np.array([self._level(x, is_dilated) for x in (start, start + way)])
        levels[0], levels[1] = levels[0].clip(max=-1e-300), levels[1].clip(min=0)
        for turn in range(_BISECTIONS):
            if not active.size:
                break
            share = 0.5 if turn > 2 and turn % 2 else levels[0] / (levels[0] - levels[1])
            found[active] = t = ends[0] + share * (ends[1] - ends[0])
            level = self._level(start + t[:, None] * way, is_dilated)
            replaced = np.array([level < 0, level >= 0])
            ends, levels = np.where(replaced, t, ends), np.where(replaced, level, levels)
            if not (goes_on := abs(level) > SNAP / 10).all():
                active, start, way = active[goes_on], start[goes_on], way[goes_on]
                ends, levels = ends[:, goes_on], levels[:, goes_on]
        return found

    def _level(self, points: Array, is_dilated: bool) -> Array:
        levels = [solid.level(points, is_dilated) for solid in self.each]
        return np.min(levels, axis=0) if levels else np.ones(len(points))


class _Complement(Solids):
    def labels(self, points: Array, is_dilated: bool = True) -> Integers:
        return np.where(super().labels(points, is_dilated) == OPEN, 0, OPEN)

    def _level(self, points: Array, is_dilated: bool) -> Array:
        return -super()._level(points, is_dilated)


def low_discrepancy(numbers: Integers) -> Array:
    """Return those points of an additive sequence that fills the unit cube evenly."""
    return (0.5 + np.outer(numbers, np.sqrt([2.0, 3.0, 5.0]))) % 1
