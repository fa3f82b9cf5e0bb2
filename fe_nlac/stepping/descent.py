"""From a start downhill to a minimum of the energy, by Newton's method in a trust region.

A step minimises the energy's quadratic model plus μ/2 ∫d², as a step in time of length 1/μ would.
So it keeps to the valley that a run would take. μ falls with the residual, which makes the last
steps Newton's own.
"""

import functools
import math
from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from fe_nlac.errors import RunError, StrayedError
from fe_nlac.runtime.compiled import Array, Coefficient
from fe_nlac.runtime.sums import dot, extremes
from fe_nlac.scheme.discretisation import Bowled, Discretisation
from fe_nlac.scheme.evolution import Evolution
from fe_nlac.scheme.landscape import FARTHEST, Point, along
from fe_nlac.scheme.measuring import NO_STEP
from fe_nlac.scheme.state import Diagnostics
from fe_nlac.scheme.terms import Term
from fe_nlac.stepping.modes import lowest_mode, neutral, slipping
from fe_nlac.stepping.slides import Slides
from fe_nlac.stepping.state import DescentState, LeftSaddle

# A state with less residual is so near rest that a way downhill from it makes it a saddle.
_CALM = 0.1
# In widths. A longer slide would disturb the rest more than its step has mended.
_CREEP = 1e-3
# Over the square of a drop's radius: the eigenvalue of a cylinder that is 5% too long.
_STUCK = 0.1
_MOST_TRIES = 25


class Descent(Evolution):
    """The method. A subclass has the energy and the volumes, and begins by `_begin`. Collective."""

    _ease: Coefficient
    """W⁻¹, for a mobility of 1."""

    def __init__(self, space: Discretisation) -> None:
        super().__init__(space)
        self.control, self._row = DescentState(FARTHEST), NO_STEP
        self._unit = space.physics.tension / space.extent.side
        self._eigensolver = space.eigensolver()

    @abstractmethod
    def _at(self, phi: Array) -> Point: ...

    @abstractmethod
    def _held(self, phi: Array) -> Array:
        """With the volumes that the accepted state has. It may take over the array."""

    @abstractmethod
    def _bowl(self, curvature: Any, shift: float) -> Bowled:
        """For its own `curvature`, plus that multiple of W."""

    @abstractmethod
    def _noted(self, point: Point) -> Diagnostics:
        """Keep the multipliers of a point that is accepted, and return the row with them."""

    @abstractmethod
    def _refit(self) -> None:
        """Follow what a step has moved, by `_begin` if anything has to change."""

    def _swollen(self) -> Point:
        """The accepted point, moved towards the volumes that it has yet to reach."""
        return self._point

    @property
    def diagnostics(self) -> Diagnostics:
        return self._row

    def values(self) -> Array:
        return self._point.phi

    @property
    def residual(self) -> float:
        """The pressure that is out of balance, over σ/L, where L is the domain's longest side."""
        return self.control.residual

    @property
    def has_an_interface(self) -> bool:
        low, high = self.span()
        return low < 0.4 and high > 0.6

    @property
    def saddles(self) -> list[LeftSaddle]:
        """Those that it has left, but for the mesh's own."""
        return [s for s in self.control.saddles if s.energy - self._point.energy >= s.depth]

    @property
    def may_be_stuck(self) -> bool:
        """Whether the cells hold the interface so firmly that they could hide an instability."""
        point, sticking = self._point, 4 * slipping(self)
        area = point.swept / self.space.physics.width
        lesser = min(self._row.volume, self.space.measure - self._row.volume)
        is_soft = self.has_an_interface and (self.control.eigenvalue or 0.0) < sticking
        return is_soft and sticking * (2 * lesser / area) ** 2 > _STUCK

    def is_within(self, tolerance: float) -> bool:
        return self.residual <= tolerance

    def verdict(self) -> dict[str, Any]:
        """Its part of the `findings`."""
        control = self.control
        return {
            "stable": control.stable,
            "eigenvalue": control.eigenvalue,
            "residual": control.residual,
            "saddles": [
                {"step": s.step, "energy": s.energy, "eigenvalue": s.eigenvalue}
                for s in self.saddles
            ],
            "started_from": control.origin,
        }

    def step(self, tolerance: float, with_stability: bool = True) -> None:
        """Once the residual is within the tolerance, it tests the state, and leaves a saddle."""
        before, self._iterations = self._point, 0
        self.control = replace(self.control, stable=None, eigenvalue=None)
        try:
            with np.errstate(all="ignore"):
                self._take(self._swollen())
                if self.residual > tolerance:
                    self._newton(tolerance)
                self._refit()
                if with_stability and self.is_within(tolerance):
                    self._test()
        finally:
            self._count(before, self._iterations)

    def leap(self, phi: Array) -> bool:
        """Take that φ as a step, if it is lower."""
        before = self._point
        with np.errstate(all="ignore"):
            point = self._tried(phi)
        if point is None or point.energy >= before.energy:
            return False
        self._take(point)
        self._count(before, 0)
        return True

    def _begin(self, phi: Array) -> None:
        self._point = self._finite(phi)
        self._floor, self._slides = self.space.physics.gamma1 * neutral(self), Slides(self)
        self._take(self._point)

    def _newton(self, tolerance: float) -> None:
        point, curvature, floor = self._point, self.curvature(), self._floor
        for _ in range(_MOST_TRIES):
            reach, residual = self.control.reach, self.residual
            shift = max(6 * residual * self._unit / reach * self.control.damping, floor)
            rtol = min(0.1, max(math.sqrt(residual), 0.3 * tolerance / residual))
            d, iterations = self._bowl(curvature, shift).solve(self._force, rtol, reach / 4)
            self._iterations += iterations
            product, weighted = curvature.hessian_times(d), curvature.masses * d
            sums = [dot(d, other) for other in (point.force, product, weighted)]
            (work, second, square), moved = self.ranks.sum(sums).tolist(), 4 * self._size(d)
            rise = curvature.pressure(product) / (moved or 1.0)
            if self._slides.found(d, weighted, second, square, rise):
                self._take(point)
                if self.residual <= tolerance:
                    return
                if self._slides and moved > _CREEP:
                    continue
            trial = self._tried(along(point.phi, d, np.empty_like(d)))
            fall = point.energy - trial.energy if trial else -math.inf
            agreement = (fall + self._noise()) / (max(work - second / 2, 0.0) + self._noise())
            self._adapt(agreement, moved)
            if trial and agreement > 0.01:
                if second < -floor * square and residual < _CALM:
                    self._note_saddle(second / square)
                self._take(trial, moved)
                return
            self.control = replace(self.control, rejected=self.control.rejected + 1)
        raise RunError(
            "no step lowers the energy any further. Check that model.potential is smooth, or "
            "raise solver.residual."
        )

    def _adapt(self, agreement: float, moved: float) -> None:
        reach, damping = self.control.reach, self.control.damping
        if moved > 0.99 * reach:
            damping = min(2 * damping, 1.0)
        elif agreement > 0.7 and moved < reach / 2:
            damping = max(damping / 3, 0.01)
        if agreement < 0.25:
            reach = min(reach, moved or reach) / 2
        elif agreement > 0.7:
            reach = min(2 * reach, FARTHEST)
        self.control = replace(self.control, reach=reach, damping=damping)

    def _test(self) -> None:
        curvature, gamma1 = self.curvature(), self.space.physics.gamma1
        floor, eased = self._floor, self._bowl(curvature, 0.0).eased
        value, shape, iterations = lowest_mode(self, curvature, eased, floor, self._eigensolver)
        self._iterations += iterations
        if value < -floor:
            shape /= 4 * self._size(shape)
            for widths in (-0.7) ** np.arange(12):
                trial = self._tried(along(self.values(), widths * shape, np.empty_like(shape)))
                if trial and trial.energy < self._point.energy - self._noise():
                    self._note_saddle(value)
                    self._take(trial, math.inf)
                    return
        self.control = replace(self.control, stable=value >= -floor, eigenvalue=value / gamma1)

    def _note_saddle(self, value: float) -> None:
        """Of the accepted state, unless it is the last one again."""
        earlier, energy, physics = self.control.saddles, self._point.energy, self.space.physics
        surface = physics.tension * self._point.swept / physics.width
        if not earlier or earlier[-1].energy - energy > 0.01 * surface:
            eigenvalue, ridge = value / physics.gamma1, slipping(self)
            depth = 3 * ridge * physics.width**2 * surface if eigenvalue > -4 * ridge else 0.0
            saddle = LeftSaddle(self._row.step, energy, eigenvalue, depth)
            self.control = replace(self.control, saddles=(*earlier, saddle))

    def _tried(self, phi: Array) -> Point | None:
        """None if it has no finite energy."""
        try:
            return self._finite(self._held(phi))
        except StrayedError:
            return None

    def _finite(self, phi: Array) -> Point:
        point = self._at(phi)
        if not math.isfinite(point.energy + point.multipliers.sum()):
            raise StrayedError(Term.fault)
        return point

    def _take(self, point: Point, moved: float = 0.0) -> None:
        imbalance = functools.partial(self._imbalance, point)
        self._point, self._force = point, self._slides.without(point.force, moved, imbalance)
        residual = imbalance(self._force) / self._unit
        self.control = replace(self.control, residual=residual)
        self._row = self._noted(point)._replace(energy=point.energy, modified_energy=point.energy)

    def _imbalance(self, point: Point, force: Array) -> float:
        """The pressure on the point's interfaces that would make a force of that size."""
        space = self.space
        least = space.measure * (space.physics.width / space.extent.side) ** 2
        squares = float(self.ranks.sum(dot(self._ease * force, force)))
        return math.sqrt(squares / (6 * point.swept + least))

    def _count(self, before: Point, iterations: int) -> None:
        step, fall = self._row.step + 1, before.energy - self._point.energy
        self._row = self._row._replace(
            step=step, time=float(step), dt=1.0, dissipation=fall, iterations=iterations
        )

    def _noise(self) -> float:
        """Round-off in the energy, whose quadratic part and rest nearly cancel."""
        return 1e-14 * (abs(self._point.energy) + self.space.physics.gamma2 * self.space.measure)

    def _size(self, d: Array) -> float:
        low, high = extremes(d)
        return float(self.ranks.max(max(-low, high)))
