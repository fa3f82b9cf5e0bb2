"""Null modes, such as the translations of a drop, and their deflation from the residual.

A faint force along a null mode, such as a distant wall's, is left out. To follow it could take a
drop anywhere, along a path that a run would need ages for.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from fe_nlac.problem.evolution import AnyEvolution
from fe_nlac.problem.stability_bounds import neutral_eigenvalue
from fe_nlac.runtime.compiled import Array
from fe_nlac.runtime.vector_ops import add_multiple, dot


@dataclass(frozen=True)
class DeflationParameters:
    """How many null modes are kept, and for how long. `benchmarks/constants.py` varies each."""

    max_modes: int = 6
    """The count of rigid motions in three dimensions."""
    max_modes_with_many_volumes: int = 20
    """A bound on the memory, for drops and cells that each move on their own."""
    stale_after: float = 0.3
    """The step, in widths, after which the modes are discarded.

    After a longer step, a profile's derivative overlaps the earlier one by under 99%.
    """


DEFLATION = DeflationParameters()


class NullModes:
    """The null modes that the minimiser has met, orthonormal in the masses W. Collective."""

    def __init__(self, state: AnyEvolution) -> None:
        physics, self._ranks, constraint = (
            state.space.physics,
            state.ranks,
            state.problem.constraint,
        )
        neutral, cells = (
            neutral_eigenvalue(state),
            constraint.drop_size(state.values(), state.at_quadrature())[1],
        )
        self._neutral = physics.effective_gamma1 * neutral
        self._faint = neutral * cells * physics.tension * physics.width / 2
        """The greatest pressure that is left out.

        A wall at a distance d pulls with a pressure p ∝ exp(−2d/w), so its eigenvalue is
        λ = 2p/σw. This is the p of the neutral λ. In a foam it is reckoned for one cell, since the
        mesh pulls on each.
        """
        is_many = constraint.count > 1
        self._most = DEFLATION.max_modes_with_many_volumes if is_many else DEFLATION.max_modes
        self._modes: list[Array] = []
        self.weighted: list[Array] = []
        """W times each mode."""

    def __bool__(self) -> bool:
        return bool(self._modes)

    def add_if_null(
        self, d: Array, weighted: Array, curvature: float, square: float, pressure_slope: float
    ) -> bool:
        """Add a step d if it is a new null mode, given W d, dᵀH d and dᵀW d. Tell whether it was.

        `pressure_slope` is the change of pressure per width along d. At a fold the curvature
        vanishes too, but that slope does not.
        """
        is_null = abs(curvature) < self._neutral * square and pressure_slope < 2 * self._faint
        if not is_null or len(self._modes) >= self._most:
            return False
        d, weighted = d.copy(), weighted.copy()
        for mode, its_weighted in zip(self._modes, self.weighted, strict=True):
            overlap = float(self._ranks.sum(dot(its_weighted, d)))
            add_multiple(-overlap, mode, d)
            add_multiple(-overlap, its_weighted, weighted)
        left = float(self._ranks.sum(dot(d, weighted)))
        if is_new := left > 1e-12 * square:
            self._modes.append(d / math.sqrt(left))
            self.weighted.append(weighted / math.sqrt(left))
        return is_new

    def deflate(
        self, force: Array, widths_moved: float, imbalance: Callable[[Array], float]
    ) -> Array:
        """Return the force without its part along the modes, if that is faint; else forget them."""
        if self._modes and widths_moved < DEFLATION.stale_after:
            deflated = force.copy()
            for mode, weighted in zip(self._modes, self.weighted, strict=True):
                add_multiple(-float(self._ranks.sum(dot(mode, deflated))), weighted, deflated)
            if imbalance(force - deflated) < self._faint:
                return deflated
        self._modes, self.weighted = [], []
        return force
