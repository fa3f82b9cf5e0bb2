"""Conjugate gradients on a core, among the changes that keep the volumes.

The preconditioner is a diagonal D, with the constraints: after each step the multipliers take
up what they can of the residual (Gould, Hribar and Nocedal, 2001).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fe_nlac.runtime.compiled import Array, Coefficient, at, kernel
from fe_nlac.runtime.sums import dot, weighted_dot
from fe_nlac.scheme.history import ROUND_OFF
from fe_nlac.scheme.phases.core import Core
from fe_nlac.scheme.phases.volumes import Normals

Product = Callable[[Array, Array], float]
"""It puts A x into its second argument, for a padded x, and returns this rank's xᵀA x."""


class Found(NamedTuple):
    x: Array
    multipliers: Array
    residual: Array
    iterations: int
    converged: bool


class Conjugate:
    """For A + s sᵀ. `diagonal` is D by node, for which the `normals` are built. Collective."""

    def __init__(
        self, core: Core, product: Product, diagonal: Array, normals: Normals, s: Coefficient = 0.0
    ) -> None:
        self._core, self._product, self._normals = core, product, normals
        self._ease, self._ranks, self._s = core.each_or_one(1 / diagonal), core.ranks, s
        self._noise = ROUND_OFF**2 * float(self._ranks.sum(diagonal.sum()))

    def solve(
        self,
        side: Array,
        rtol: float,
        most: int,
        guess: Array | None = None,
        radius: float | None = None,
    ) -> Found:
        """With a `radius`, it is Steihaug's method: it ends where a value would pass that."""
        core, ranks, ease, s = self._core, self._ranks, self._ease, self._s
        padded, image, residual = core.stiffness.padded(), np.empty(core.size), side.copy()
        way, x = padded[: core.size], np.zeros(core.size)
        multipliers = self._normals.balance(residual)
        square = scale = float(ranks.sum(weighted_dot(ease, residual, residual)))
        if guess is not None:
            way[:] = self._normals.allow(guess)
            self._product(padded, image)
            _advance(1.0, way, image, float(ranks.sum(dot(s, way))), s, ease, x, residual)
            multipliers += self._normals.balance(residual)
            square = float(ranks.sum(weighted_dot(ease, residual, residual)))
        goal, before = max(rtol**2 * scale, self._noise), math.inf
        for iterations in range(most):
            if not square > goal:
                return Found(x, multipliers, residual, iterations, square <= goal)
            along = _turn(ease, residual, square / before, s, way)
            along, curvature = ranks.sum([along, self._product(padded, image)]).tolist()
            curvature += along**2
            length = square / curvature if curvature > 0 else math.inf
            if radius is not None and (room := -float(ranks.max(-_room(x, way, radius)))) < length:
                return Found(x + room * way, multipliers, residual, iterations + 1, True)
            if length == math.inf:
                return Found(x if iterations else way, multipliers, residual, iterations + 1, False)
            own = _advance(length, way, image, along, s, ease, x, residual)
            if (more := self._normals.balance(residual)).any():
                multipliers, own = multipliers + more, weighted_dot(ease, residual, residual)
            before, square = square, float(ranks.sum(own))
        return Found(x, multipliers, residual, most, square <= goal)

    def work(self, side: Array, found: Found) -> tuple[float, float]:
        """bᵀx and xᵀA x."""
        work, left = self._ranks.sum([dot(found.x, side), dot(found.x, found.residual)]).tolist()
        return work, work - left


@kernel
def _turn(ease: Coefficient, residual: Array, share: float, s: Coefficient, way: Array) -> float:
    along = 0.0
    for e in range(way.size):
        way[e] = at(ease, e) * residual[e] + share * way[e]
        along += at(s, e) * way[e]
    return along


@kernel
def _advance(
    length: float,
    way: Array,
    image: Array,
    along: float,
    s: Coefficient,
    ease: Coefficient,
    x: Array,
    residual: Array,
) -> float:
    square = 0.0
    for e in range(x.size):
        x[e] += length * way[e]
        residual[e] -= length * (image[e] + along * at(s, e))
        square += at(ease, e) * residual[e] * residual[e]
    return square


@kernel
def _room(x: Array, way: Array, radius: float) -> float:
    """The multiple of the way at which a value first reaches the radius."""
    room = 1e300
    for e in range(x.size):
        gap = radius - (x[e] if way[e] > 0 else -x[e])
        if gap < room * abs(way[e]):
            room = max(gap, 0.0) / max(abs(way[e]), 1e-300)
    return room
