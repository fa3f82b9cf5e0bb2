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
        self._ease = self.core.each(2 / self.core.masses)
        super()._begin(phi)

    def _at(self, phi: Array) -> Point:
        core, force = self.core, np.empty(self.core.size)
        (quadratic, pull), (rest, *extremes) = (
            self.energy.quadratic(phi),
            self.energy.rest(phi, force),
        )
        force = -(force + pull)
        multipliers = Normals(core, phi, self.volumes, core.masses).balance(force)
        return Point(
            phi=phi,
            in_bulk=phi,
            extremes=(extremes[0], extremes[1]),
            volumes=volumes_of(core, phi),
            energy=quadratic + rest,
            multipliers=self.volumes.pressures(multipliers),
            force=force,
            swept=swept_by(core, phi),
        )

    def _imbalance(self, point: Point, force: Array) -> float:
        """Leaving out a slide that was met earlier leaves a little that the pressures take up."""
        if self._slides:
            force = force.copy()
            Normals(self.core, point.phi, self.volumes, self.core.masses).balance(force)
        return super()._imbalance(point, force)

    def _held(self, phi: Array) -> Array:
        return self.volumes.restored(self.core, phi)[0]

    def _bowl(self, curvature: PhaseCurvature, shift: float) -> Bowled:
        # A foam may slide and turn in several ways at once. A step is kept off those it has met.
        curvature.shift_by(shift, self._slides.weighted if shift else [])
        return curvature

    def _noted(self, point: Point) -> Diagnostics:
        self.pressures, (low, high) = point.multipliers, point.extremes
        return self._with_volumes(
            self._row._replace(phi_min=low, phi_max=high), point.volumes, self.pressures
        )

    def _refit(self) -> None:
        if self.core.is_outgrown(self.values(), self.mixture.faint):
            core, (eta,) = self.core.fitted(self.mixture.faint, self.mixture.tails, self.values())
            self.energy = PhaseEnergy(self.mixture, core)
            self._begin(self._held(eta))
