"""The descent of several phases."""

from typing import Any

import numpy as np

from fe_nlac.runtime.compiled import Array
from fe_nlac.scheme.discretisation import Bowled
from fe_nlac.scheme.landscape import Point
from fe_nlac.scheme.measuring import at_the_start
from fe_nlac.scheme.phases.curvature import PhaseCurvature
from fe_nlac.scheme.phases.energy import PhaseEnergy
from fe_nlac.scheme.phases.evolution import Fields, Phases
from fe_nlac.scheme.phases.volumes import Normals, swept_by, volumes_of
from fe_nlac.scheme.state import Diagnostics, SavedState
from fe_nlac.stepping.descent import Descent
from fe_nlac.stepping.state import DescentState


class PhaseDescent(Phases, Descent):
    def __init__(
        self, start: Fields, saved: SavedState | None = None, control: DescentState | None = None
    ) -> None:
        super().__init__(start)
        self._row = saved.diagnostics if saved else self._row
        with np.errstate(all="ignore"), at_the_start():
            self._begin(start.eta)
        self.control = control or self.control

    def findings(self) -> dict[str, Any]:
        return super().findings() | self.verdict()

    def saved(self) -> SavedState:
        return self._saved((self.values(),), ())

    def _begin(self, phi: Array) -> None:
        self._ease = self.band.each(2 / self.band.web.masses)
        super()._begin(phi)

    def _at(self, phi: Array) -> Point:
        band, force = self.band, np.empty(self.band.size)
        (quadratic, pull), (rest, *extremes) = (
            self.energy.quadratic(phi),
            self.energy.rest(phi, force),
        )
        force = -(force + pull)
        multipliers = Normals(band, phi, self.volumes, band.web.masses).balance(force)
        return Point(
            phi=phi,
            in_bulk=phi,
            extremes=(extremes[0], extremes[1]),
            volumes=volumes_of(band, phi, self.mixture.count),
            energy=quadratic + rest,
            multipliers=self.volumes.pressures(multipliers),
            force=force,
            swept=swept_by(band, phi),
        )

    def _held(self, phi: Array) -> Array:
        return self.volumes.restored(self.band, phi)[0]

    def _bowl(self, curvature: PhaseCurvature, shift: float) -> Bowled:
        curvature.shift_by(shift)
        return curvature

    def _noted(self, point: Point) -> Diagnostics:
        self.pressures, (low, high) = point.multipliers, point.extremes
        return self._with_volumes(
            self._row._replace(phi_min=low, phi_max=high), point.volumes, self.pressures
        )

    def _refit(self) -> None:
        if self.band.is_outgrown(self.values(), self.mixture.faint):
            band = self.band.fitted(self.values(), self.mixture.faint, self.mixture.tails)
            (eta,) = band.taken_from(self.band, self.values())
            self.energy = PhaseEnergy(self.mixture, band)
            self._begin(self._held(eta))
