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
# Each halves the bracket of a crossing, which ends at 10⁻⁸ of an edge.
_BISECTIONS = 27
# The count of points at which a periodic image is looked for, and that of a batch in the cache.
_IMAGE_SAMPLES, _BATCH = 10_000, 4096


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
                f"{self.test.key} gives {values[index]:g}{self.test.place(points, index)}, and must "
                'be true or false. Compare it with a number, as in "hypot(x, y) < 1".'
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
        self._images = [np.zeros(3), *(self._images_within(bounds) if periods.any() else ())]

    def level(self, points: Array) -> Array:
        """Return a value that is negative inside, as `Shape.level` does."""
        found = np.empty(len(points))
        batch = len(points) if self._shape.is_a_distance else _BATCH
        for start in range(0, len(points), batch or 1):
            x = (points[start : start + batch] + self._probes[:, None]).reshape(-1, 3)
            for axis in np.flatnonzero(self._periods):
                x[:, axis] = (x[:, axis] - self._low[axis]) % self._periods[axis] + self._low[axis]
            levels = [self._shape.level(x + (image - self.shift)) for image in self._images]
            found[start : start + batch] = np.reshape(
                levels, (-1, len(x) // len(self._probes))
            ).min(0)
        return found - SNAP * self._shape.is_a_distance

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

    def labels(self, points: Array) -> Integers:
        """Return the number of the solid that holds each point, or `OPEN`. The later counts."""
        found = np.full(len(points), OPEN, np.int16)
        for number, solid in enumerate(self.each):
            found[solid.level(points) < 0] = number
        return found

    def crossings(self, inner: Array, outer: Array) -> Array:
        """Return the share of the way from each inner point to an open one, at which it leaves.

        Bisection takes turns with false position, which is exact for the distance from a plane.
        """
        found, active = np.zeros(len(inner)), np.arange(len(inner))
        ends, way = np.array([found, found + 1]), outer - inner
        levels = np.array([self._level(inner).clip(max=-1e-300), self._level(outer).clip(min=0)])
        for turn in range(_BISECTIONS):
            share = 0.5 if turn % 2 else levels[0] / (levels[0] - levels[1])
            found[active] = t = ends[0] + share * (ends[1] - ends[0])
            level = self._level(inner + t[:, None] * way)
            replaced = np.array([level < 0, level >= 0])
            ends, levels = np.where(replaced, t, ends), np.where(replaced, level, levels)
            if not (goes_on := abs(level) > SNAP / 100).all():
                active, inner, way = active[goes_on], inner[goes_on], way[goes_on]
                ends, levels = ends[:, goes_on], levels[:, goes_on]
        return found

    def _level(self, points: Array) -> Array:
        return np.array([solid.level(points) for solid in self.each]).min(axis=0)


class _Complement(Solids):
    def labels(self, points: Array) -> Integers:
        return np.where(super().labels(points) == OPEN, 0, OPEN)

    def _level(self, points: Array) -> Array:
        return -super()._level(points)


def low_discrepancy(numbers: Integers) -> Array:
    """Return those points of an additive sequence that fills the unit cube evenly."""
    return (0.5 + np.outer(numbers, np.sqrt([2.0, 3.0, 5.0]))) % 1
