"""The descent of one φ."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from fe_nlac.errors import InputError
from fe_nlac.runtime.compiled import Array, Coefficient
from fe_nlac.scheme.curvature import Curvature
from fe_nlac.scheme.discretisation import Bowled, Discretisation
from fe_nlac.scheme.energy import Energy, energy_of
from fe_nlac.scheme.landscape import Landscape, Point
from fe_nlac.scheme.measuring import at_the_start
from fe_nlac.scheme.one_field import OneField
from fe_nlac.scheme.state import Diagnostics, SavedState
from fe_nlac.scheme.system import Memory
from fe_nlac.scheme.terms import Term
from fe_nlac.scheme.territories import mean_of
from fe_nlac.stepping.descent import Descent
from fe_nlac.stepping.state import DescentState

# In widths. So far a change of volume moves the interface in a step.
_SWELLING = 0.5


class FieldDescent(OneField, Descent):
    """`start` is φ at the nodes, or an earlier descent's state. All is collective.

    `volume` is the one to hold, if it is not the start's. It is approached over several steps.
    """

    def __init__(
        self,
        space: Discretisation,
        start: Array | SavedState,
        own: Iterable[Term] = (),
        *,
        volume: float | None = None,
        control: DescentState | None = None,
    ) -> None:
        super().__init__(space)
        if (firmness := self.constraint.firmness()) is None:
            name = self.constraint.name
            raise InputError(f'settle does not work with model.constraint = "{name}".')
        self._energy, self._is_held = energy_of(space, own), firmness == math.inf
        self._solver, self._ease = space.minimiser(), 1 / (space.shares() * space.measure)
        saved = start if isinstance(start, SavedState) else None
        phi = start.fields[0] if isinstance(start, SavedState) else start
        self.initial_volume = saved.initial_volume if saved else volume or self.volume.of(phi)
        self._landscape = Landscape(space, self._energy, self.volume, firmness, self.initial_volume)
        self._row = saved.diagnostics if saved else self._row
        with np.errstate(all="ignore"), at_the_start():
            held = self.constraint
            self.constraint = (
                held.restored(saved.parts) if saved else held.fitted(phi, self.volume, None, None)
            )
            self._begin(phi)
        self.control = control or self.control

    @property
    def energy(self) -> Energy:
        return self._energy

    def in_bulk(self) -> Array:
        return self._point.in_bulk

    def is_within(self, tolerance: float) -> bool:
        return super().is_within(tolerance) and self._lacking() is None

    def findings(self) -> dict[str, Any]:
        return super().findings() | self.verdict()

    def saved(self) -> SavedState:
        parts = self.constraint.saved()
        return SavedState(self._row, self.initial_volume, (self.values(),), (), parts, Memory())

    def _at(self, phi: Array) -> Point:
        return self._landscape.at(phi, self.constraint.territories)

    def _held(self, phi: Array) -> Array:
        if self._is_held:
            among = self.constraint.territories
            wanted = self._wanted() if self._lacking() is None else self._point.volumes
            if abs(self.volume.each(phi, among) - wanted).max() > 1e-15 * self.space.measure:
                return self.volume.restored(phi, wanted, among)[0]
        return phi

    def _bowl(self, curvature: Curvature, shift: float) -> Bowled:
        self._solver.set(curvature.bowl(shift))
        return self._solver

    def _noted(self, point: Point) -> Diagnostics:
        self.constraint = self.constraint.under(point.multipliers)
        low, high = sorted(map(self.space.physics.wells.from_unit, point.extremes))
        mean = mean_of(point.multipliers, point.volumes)
        return self._row._replace(
            volume=float(point.volumes.sum()), multiplier=mean, phi_min=low, phi_max=high
        )

    def _swollen(self) -> Point:
        if (lacking := self._lacking()) is None:
            return self._point
        among = self.constraint.territories
        most = _SWELLING * self.volume.swept(self.in_bulk(), among)
        wanted = self._point.volumes + lacking.clip(-most, most)
        return self._finite(self.volume.restored(self.values(), wanted, among)[0])

    def _refit(self) -> None:
        """Drops may have merged, split or moved."""
        earlier = self.constraint
        self.constraint = earlier.fitted(self.values(), self.volume, self.initial_volume, None)
        if self.constraint.territories.runs is not earlier.territories.runs:
            self._begin(self.values())

    def _wanted(self) -> Coefficient:
        wanted = self.constraint.volume(self.initial_volume)
        assert wanted is not None
        return wanted

    def _lacking(self) -> Array | None:
        """The volumes that the multipliers have yet to add, if they have any."""
        if not self._is_held:
            return None
        lacking = self._wanted() - self._point.volumes
        return lacking if abs(lacking).max() > 1e-12 * self.space.measure else None
