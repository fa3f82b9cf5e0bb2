"""The linear systems of several phases, projected onto the changes that keep the volumes.

The preconditioner is a diagonal D. The multipliers take up what they can of the right side and of
each product, so that D⁻¹ of every residual keeps the volumes (Gould, Hribar and Nocedal, 2001).
PETSc's CG solves what is left.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fe_nlac.runtime.compiled import Array
from fe_nlac.runtime.sums import weighted_dot
from fe_nlac.scheme.discretisation import Stopping
from fe_nlac.scheme.history import ROUND_OFF
from fe_nlac.scheme.phases.core import Core
from fe_nlac.scheme.phases.volumes import Normals

Product = Callable[[Array, Array], None]
"""A matrix-vector product, which puts A x into its second argument, for a padded x."""


class Found(NamedTuple):
    x: Array
    iterations: int
    converged: bool


class ProjectedSystem:
    """`diagonal` is D by node, for which the `normals` are built. Collective."""

    def __init__(self, core: Core, product: Product, diagonal: Array, normals: Normals) -> None:
        self._core, self._product, self._normals = core, product, normals
        self._inverse, self._padded = core.each_or_one(1 / diagonal), core.stiffness.padded()
        self._noise = ROUND_OFF * math.sqrt(core.ranks.sum(diagonal.sum()))

    def times(self, x: Array, out: Array) -> Array:
        """out = A x + Bᵀp, with the multipliers p that project it. Returns those."""
        self._padded[: x.size] = x
        self._product(self._padded, out)
        return self._normals.balance(out)

    def solve(
        self,
        side: Array,
        rtol: float,
        most: int,
        guess: Array | None = None,
        radius: float = math.inf,
    ) -> Found:
        """Solve to `rtol` of the projected side, or until an entry would pass the `radius`."""
        self._normals.balance(b := side.copy())
        size = math.sqrt(self._core.ranks.sum(weighted_dot(self._inverse, b, b)))
        until = Stopping(0.0, max(rtol * size, self._noise), most, radius)
        x = np.zeros_like(b) if guess is None else self._normals.allow(guess)
        solver = self._core.web.space.conjugate_gradients(has_trust_region=radius < math.inf)
        return Found(x, *solver.solve(self.times, self._precondition, b, x, until))

    def _precondition(self, residual: Array, out: Array) -> None:
        np.multiply(self._inverse, residual, out=out)
