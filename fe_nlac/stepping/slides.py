"""The ways along which drops are free to slide.

A faint force along one, such as a distant wall's, is left out of a descent. To follow it could
take a drop anywhere, by a way that a run would need ages for.
"""

import math
from collections.abc import Callable

from fe_nlac.runtime.compiled import Array
from fe_nlac.runtime.sums import add_multiple, dot
from fe_nlac.scheme.evolution import Evolution
from fe_nlac.stepping.modes import neutral

_MOST, _MOST_FOR_DROPS = 6, 20
# In widths. After a longer move, the ways are no longer what they were.
_STALE = 0.3


class Slides:
    """All is collective."""

    def __init__(self, state: Evolution) -> None:
        physics, self._ranks = state.space.physics, state.ranks
        self._floor = physics.gamma1 * neutral(state)
        self._faint = neutral(state) * state.crowding * physics.tension * physics.width / 2
        """The pull of a wall that is so far that its eigenvalue is neutral, as a pressure.

        In a foam it is reckoned for one cell, since the mesh pulls on each.
        """
        self._most = _MOST_FOR_DROPS if state.regions > 1 else _MOST
        self._ways: list[tuple[Array, Array]] = []
        """Each with its product with the masses W."""

    def __bool__(self) -> bool:
        return bool(self._ways)

    @property
    def weighted(self) -> list[Array]:
        """W times each way."""
        return [weighted for _, weighted in self._ways]

    def found(self, d: Array, weighted: Array, second: float, square: float, rise: float) -> bool:
        """Add the step d, if it is a slide. Beside it come W d, dᵀH d and dᵀW d.

        `rise` is the pressure's change in a width of it, which tells a slide from a limit point.
        """
        is_level = abs(second) < self._floor * square and rise < 2 * self._faint
        if not is_level or len(self._ways) >= self._most:
            return False
        d, weighted = d.copy(), weighted.copy()
        for way, its_weighted in self._ways:  # `without` needs them to be orthogonal.
            along = float(self._ranks.sum(dot(its_weighted, d)))
            add_multiple(-along, way, d)
            add_multiple(-along, its_weighted, weighted)
        left = float(self._ranks.sum(dot(d, weighted)))
        if is_new := left > 1e-12 * square:
            self._ways.append((d / math.sqrt(left), weighted / math.sqrt(left)))
        return is_new

    def without(self, force: Array, moved: float, imbalance: Callable[[Array], float]) -> Array:
        """The force less its faint part along them, after a move of so many widths."""
        if self._ways and moved < _STALE:
            rest = force.copy()
            for way, weighted in self._ways:
                add_multiple(-float(self._ranks.sum(dot(way, rest))), weighted, rest)
            if imbalance(force - rest) < self._faint:
                return rest
        self._ways = []
        return force
