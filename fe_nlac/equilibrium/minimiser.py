"""The minimiser: Newton's method in a trust region, for any problem.

A step minimises the energy's quadratic model plus μ/2 ∫d², as an implicit step in time of length
1/μ would, so it keeps to the valley that a run would take. This Levenberg–Marquardt shift μ falls
with the residual, which makes the last steps Newton's own.

Steps are measured in widths. A profile's slope is at most 1/4w, so d moves it by 4‖d‖∞ widths.
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fe_nlac.constraints.constraint import Constraint
from fe_nlac.discrete.linear_system import SolverCache
from fe_nlac.discrete.records import NO_STEP, Diagnostics, SavedState
from fe_nlac.dofs.layout import Layout
from fe_nlac.energy.free_energy import FreeEnergy
from fe_nlac.energy.friction import IncrementalFriction
from fe_nlac.equilibrium.lowest_mode import lowest_mode
from fe_nlac.equilibrium.null_modes import NullModes
from fe_nlac.equilibrium.objective import MAX_SHIFT, Iterate, objective, shifted_along
from fe_nlac.equilibrium.state import EscapedSaddle, MinimiserState
from fe_nlac.errors import DivergedError, InputError, RunError
from fe_nlac.problem.composition import AnyProblem
from fe_nlac.problem.evolution import Evolution, start_errors_as_input
from fe_nlac.problem.stability_bounds import BOUNDS, neutral_eigenvalue, pinning_eigenvalue
from fe_nlac.runtime.compiled import Array
from fe_nlac.runtime.vector_ops import dot, max_norm


@dataclass(frozen=True)
class TrustRegionParameters:
    """The trust region's rules, from Nocedal and Wright, Algorithm 4.1.

    ρ is the actual over the predicted fall of the energy. `benchmarks/constants.py` shows what each
    constant does to the count of steps.
    """

    accept_above: float = 0.01
    shrink_below: float = 0.25
    expand_above: float = 0.7
    min_damping: float = 0.01
    """The least factor on the shift. It is doubled at the boundary, and cut to a third inside."""
    max_forcing: float = 0.1
    """CG's tolerance is the root of the residual, but at most this (their §7.1)."""
    volume_shift: float = 0.5
    """In widths, how far a step moves an interface towards the volume of a warm start."""
    null_mode_step: float = 1e-3
    """In widths, the longest step along a null mode that is taken. A longer one is solved again."""
    costly_iterations: int = 12
    """The CG iterations from which a poor step is backtracked before it is solved again.

    That many cost about as much as two trial points (Nocedal and Yuan, 1998).
    """
    shortest_backtrack: float = 1 / 16
    max_attempts: int = 25
    """The most attempts at a step. Each halves the radius, so the last is at 10⁻⁷ widths."""


@dataclass(frozen=True)
class SaddleCriteria:
    """Which states the result reports as saddles that were left."""

    max_residual: float = 0.1
    """Negative curvature marks a saddle only at a state that is nearer to equilibrium than this."""
    distinct_energy: float = 0.01
    """The share of the surface energy by which a saddle must lie below the last, to be another."""
    hidden_eigenvalue: float = 0.1
    """The λR² that pinning may hide without a warning: that of a cylinder that is 5% too long."""


TRUST_REGION, SADDLES = TrustRegionParameters(), SaddleCriteria()


class Minimiser(Evolution[Layout, FreeEnergy, Constraint]):
    """Descends to a local minimum, from unknowns or from a checkpoint's state. Collective.

    `volume` is the one to hold, if it is not the start's. It is approached over several steps.
    """

    def __init__(
        self,
        problem: AnyProblem,
        start: Array | SavedState,
        *,
        volume: float | None = None,
        control: MinimiserState | None = None,
    ) -> None:
        super().__init__(space := problem.layout.space)
        constraint = problem.constraint
        if (eta := constraint.penalty_coefficient()) is None:
            raise InputError(f'settle does not work with model.constraint = "{constraint.name}".')
        self._is_held, self._pressure_unit = (
            eta == math.inf,
            space.physics.tension / space.extent.side,
        )
        self.control, self._eigensolver = MinimiserState(MAX_SHIFT), space.eigensolver()
        with start_errors_as_input():
            if isinstance(start, SavedState):
                u, self._row, volume = start.fields[0], start.diagnostics, start.initial_volume
                problem = problem.loaded(start.parts)
            else:
                u, self._row, problem = start, NO_STEP, problem.started_at(start)
            self.initial_volume = volume or problem.constraint.total(
                problem.energy.force(u)[0].volumes
            )
            self._target = problem.constraint.target(0.0, self.initial_volume)
            self._restart(problem, u)
        self.control = control or self.control
        self.lowest_mode: Array | None = None
        """The eigenvector of the least eigenvalue, from the last test of stability."""
        if self.case.solver.petsc:  # Refuse bad options before anything is written.
            with np.errstate(all="ignore"):
                problem.solver.trust_region(self._problem, self.hessian(), self._neutral, [])

    @property
    def problem(self) -> AnyProblem:
        return self._problem

    @property
    def diagnostics(self) -> Diagnostics:
        return self._row

    def values(self) -> Array:
        return self._iterate.u

    def at_quadrature(self) -> Array:
        return self._iterate.at_quadrature

    def saved(self) -> SavedState:
        fields, band = self._problem.layout.saved([self.values()])
        parts = self._problem.saved()
        return SavedState(self._row, self.initial_volume, fields, (), parts, SolverCache(), band)

    def run_record(self) -> dict[str, Any]:
        control = self.control
        saddles = [
            {"step": s.step, "energy": s.energy, "eigenvalue": s.eigenvalue} for s in self.saddles
        ]
        return super().run_record() | {
            "stable": control.stable,
            "eigenvalue": control.eigenvalue,
            "residual": control.residual,
            "saddles": saddles,
            "started_from": control.origin,
        }

    @property
    def residual(self) -> float:
        """The pressure that is out of balance, over σ/L, where L is the domain's longest side."""
        return self.control.residual

    @property
    def has_an_interface(self) -> bool:
        low, high = self.span()
        return low < 0.4 and high > 0.6

    @property
    def area(self) -> float:
        """The area of all interfaces."""
        return self._iterate.interface_volume / self.space.physics.width

    @property
    def saddles(self) -> list[EscapedSaddle]:
        """The saddles that the minimiser has left, without those of grid pinning."""
        return [s for s in self.control.saddles if s.energy - self._iterate.energy >= s.depth]

    @property
    def may_be_pinned(self) -> bool:
        """Whether grid pinning is so strong that it could hide an instability."""
        pinning = BOUNDS.flat_pinning * pinning_eigenvalue(self)
        if not (self.has_an_interface and (self.control.eigenvalue or 0.0) < pinning):
            return False
        radius = 2 * min(self._row.volume, self.space.measure - self._row.volume) / self.area
        return pinning * radius**2 > SADDLES.hidden_eigenvalue

    def has_converged(self, tolerance: float) -> bool:
        return self.residual <= tolerance and self._deficit() is None

    def step(self, tolerance: float, with_stability: bool = True) -> None:
        """Take one step. Once converged, test the state's stability, and leave it if a saddle."""
        before, self._iterations = self._iterate.energy, 0
        self.control = replace(self.control, stable=None, eigenvalue=None)
        try:
            with np.errstate(all="ignore"):
                self._accept(self._towards_the_volumes())
                if self.residual > tolerance:
                    self._newton(tolerance)
                self._adapt()
                if with_stability and self.has_converged(tolerance):
                    self._test_stability()
        finally:
            self._count_step(before, self._iterations)

    def jump_to(self, u: Array) -> bool:
        """Take other unknowns as a step, if their energy is lower. Tell whether it was."""
        before = self._iterate.energy
        with np.errstate(all="ignore"):
            trial = self._trial(u)
        if trial is None or trial.energy >= before:
            return False
        self._accept(trial)
        self._count_step(before, 0)
        return True

    def leave_for(self, other: "Minimiser", saddle: EscapedSaddle) -> bool:
        """Take another minimiser's state, if its energy is lower. Tell whether it was.

        The present state is recorded as a saddle, with the eigenvalue of the given one.
        """
        before, control = self._iterate.energy, self.control
        if other.diagnostics.energy > self._row.energy - self._pinning_depth():
            return False
        saddles = *control.saddles, EscapedSaddle(self._row.step, before, saddle.eigenvalue, 0.0)
        self.control = replace(control, stable=None, eigenvalue=None, saddles=saddles)
        self._restart(replace(other.problem, solver=self._problem.solver), other.values())
        self._count_step(before, 0)
        return True

    def _restart(self, problem: AnyProblem, u: Array) -> None:
        self._problem, self._iterate = problem, objective(problem, u, self._target)
        self._neutral = self.space.physics.effective_gamma1 * neutral_eigenvalue(self)
        self._null_modes = NullModes(self)
        self._accept(self._iterate)

    def _adapt(self) -> None:
        """Follow the interfaces with the band, and the drops as they merge, split or move."""
        self._problem, fields = self._problem.adapted([self.values()], self._target, None)
        if fields is not None:
            # A new band has cut off some tails. New drops reach their volumes in the next steps.
            is_moved = fields[0] is not self.values()
            self._restart(self._problem, self._retract(fields[0]) if is_moved else fields[0])

    def _newton(self, tolerance: float) -> None:
        now, hessian, p = self._iterate, self.hessian(), TRUST_REGION
        for _ in range(p.max_attempts):
            radius, residual = self.control.radius, self.residual
            # Under this shift, the residual pressure alone would move the interface by the radius.
            shift = max(
                6 * residual * self._pressure_unit / radius * self.control.damping, self._neutral
            )
            rtol = min(p.max_forcing, max(math.sqrt(residual), 0.3 * tolerance / residual))
            deflated = self._null_modes.weighted
            solver = self._problem.solver.trust_region(self._problem, hessian, shift, deflated)
            d, iterations = solver.solve(self._force, rtol, radius / 4)
            self._iterations += iterations
            product, weighted = hessian.times(d), hessian.masses * d
            sums = self.ranks.sum([dot(d, other) for other in (now.force, product, weighted)])
            (work, curvature, square), widths = sums.tolist(), self._in_widths(d)
            pressure_slope = hessian.pressure_change(product) / (widths or 1.0)
            if self._null_modes.add_if_null(d, weighted, curvature, square, pressure_slope):
                self._accept(now)
                if self.residual <= tolerance:
                    return
                if self._null_modes and widths > p.null_mode_step:
                    continue
            shortest = p.shortest_backtrack if iterations >= p.costly_iterations else 1.0
            trial, ratio, length = self._backtracked(d, work, curvature, shortest)
            if length < 1:
                self.control = replace(self.control, radius=(widths := length * widths))
            self._update_radius(ratio, widths)
            if trial and ratio > p.accept_above:
                if curvature < -self._neutral * square and residual < SADDLES.max_residual:
                    self._note_saddle(curvature / square)
                if isinstance(friction := self._problem.friction, IncrementalFriction):
                    self._problem = replace(self._problem, friction=friction.after(now.u, trial.u))
                self._accept(trial, widths)
                return
            self.control = replace(self.control, rejected=self.control.rejected + 1)
        raise RunError(
            "no step lowers the energy any further. Check that model.potential is smooth, or "
            "raise solver.residual."
        )

    def _backtracked(
        self, d: Array, work: float, curvature: float, shortest: float
    ) -> tuple[Iterate | None, float, float]:
        """Halve a step until the model holds, down to `shortest`. Return the trial, ρ, length."""
        now, noise, length = self._iterate, self._noise(), 1.0
        while True:
            trial = self._trial(shifted_along(now.u, length * d))
            fall = now.energy - trial.energy if trial else -math.inf
            ratio = (fall + noise) / (max(length * work - length**2 * curvature / 2, 0.0) + noise)
            if ratio > TRUST_REGION.shrink_below or length <= shortest:
                return trial, ratio, length
            length /= 2

    def _update_radius(self, ratio: float, widths: float) -> None:
        radius, damping, p = self.control.radius, self.control.damping, TRUST_REGION
        if widths > 0.99 * radius:
            damping = min(2 * damping, 1.0)
        elif ratio > p.expand_above and widths < radius / 2:
            damping = max(damping / 3, p.min_damping)
        if ratio < p.shrink_below:
            radius = min(radius, widths or radius) / 2
        elif ratio > p.expand_above:
            radius = min(2 * radius, MAX_SHIFT)
        self.control = replace(self.control, radius=radius, damping=damping)

    def _test_stability(self) -> None:
        hessian, neutral = self.hessian(), self._neutral
        precondition = self._problem.solver.trust_region(
            self._problem, hessian, 0.0, []
        ).precondition
        value, mode, iterations = lowest_mode(
            self, hessian, precondition, neutral, self._eigensolver
        )
        self._iterations, self.lowest_mode = self._iterations + iterations, mode
        if value < -neutral:
            mode /= self._in_widths(mode)
            for widths in (-0.7) ** np.arange(12):  # Both ways, from a width down to a fiftieth.
                trial = self._trial(shifted_along(self.values(), widths * mode))
                if trial and trial.energy < self._iterate.energy - self._noise():
                    self._note_saddle(value)
                    self._accept(trial, math.inf)
                    return
        eigenvalue = value / self.space.physics.effective_gamma1
        self.control = replace(self.control, stable=value >= -neutral, eigenvalue=eigenvalue)

    def _note_saddle(self, value: float) -> None:
        """Record the accepted state as a saddle, unless it is the last one again."""
        earlier, energy, physics = self.control.saddles, self._iterate.energy, self.space.physics
        surface = physics.tension * self.area
        if not earlier or earlier[-1].energy - energy > SADDLES.distinct_energy * surface:
            eigenvalue = value / physics.effective_gamma1
            may_be_pinning = eigenvalue > -BOUNDS.flat_pinning * pinning_eigenvalue(self)
            depth = self._pinning_depth() if may_be_pinning else 0.0
            saddle = EscapedSaddle(self._row.step, energy, eigenvalue, depth)
            self.control = replace(self.control, saddles=(*earlier, saddle))

    def _pinning_depth(self) -> float:
        """Return the most energy that the interfaces lose as they slip between the nodes."""
        physics = self.space.physics
        return 3 * pinning_eigenvalue(self) * physics.width**2 * physics.tension * self.area

    def _deficit(self) -> Array | None:
        return self._problem.constraint.deficit(self._iterate.volumes, self._target)

    def _towards_the_volumes(self) -> Iterate:
        """Return the accepted iterate, moved towards the volumes that it has yet to reach."""
        now, constraint = self._iterate, self._problem.constraint
        if (deficit := self._deficit()) is None:
            return now
        most = TRUST_REGION.volume_shift * constraint.interface_volumes(now.at_quadrature)
        u = constraint.restore(now.u.copy(), now.volumes + deficit.clip(-most, most))[0]
        return objective(self._problem, u, self._target)

    def _retract(self, u: Array) -> Array:
        """Return u with the volumes of the accepted iterate. It may overwrite the array."""
        constraint = self._problem.constraint
        if not self._is_held or (volumes := constraint.required_volumes(self._target)) is None:
            return u
        return constraint.retract(u, volumes if self._deficit() is None else self._iterate.volumes)

    def _trial(self, u: Array) -> Iterate | None:
        """Return the iterate at the retraction of u, or None if its energy is not finite."""
        try:
            return objective(self._problem, self._retract(u), self._target)
        except DivergedError:
            return None

    def _accept(self, iterate: Iterate, widths_moved: float = 0.0) -> None:
        constraint = self._problem.constraint.with_pressures(iterate.multipliers)
        self._problem, self._iterate = replace(self._problem, constraint=constraint), iterate
        imbalance = functools.partial(self._imbalance, iterate)
        self._force = self._null_modes.deflate(iterate.force, widths_moved, imbalance)
        self.control = replace(self.control, residual=imbalance(self._force) / self._pressure_unit)
        low, high = sorted(map(self.space.physics.wells.from_unit, iterate.extremes))
        self._row = self._row._replace(
            volume=constraint.total(iterate.volumes),
            energy=iterate.energy - iterate.friction_work,
            modified_energy=iterate.energy,
            multiplier=constraint.mean_pressure(iterate.multipliers, iterate.volumes),
            phi_min=low,
            phi_max=high,
        )

    def _imbalance(self, iterate: Iterate, force: Array) -> float:
        """Return the pressure on the iterate's interfaces that would make a force of that size."""
        space, problem = self.space, self._problem
        if self._null_modes and self._is_held:  # A mode of an earlier iterate changes the volumes.
            problem.constraint.jacobian(iterate.u, iterate.at_quadrature).balance(
                force := force.copy()
            )
        least = space.measure * (space.physics.width / space.extent.side) ** 2
        squares = float(self.ranks.sum(dot(force / problem.layout.masses(), force)))
        return math.sqrt(squares / (6 * iterate.interface_volume + least))

    def _count_step(self, energy_before: float, iterations: int) -> None:
        step, fall = self._row.step + 1, energy_before - self._iterate.energy
        self._row = self._row._replace(
            step=step, time=float(step), dt=1.0, dissipation=fall, iterations=iterations
        )

    def _noise(self) -> float:
        """Return the round-off in the energy, whose quadratic and nonlinear parts nearly cancel."""
        return 1e-14 * (abs(self._iterate.energy) + self.space.physics.gamma2 * self.space.measure)

    def _in_widths(self, d: Array) -> float:
        return 4 * float(self.ranks.max(max_norm(d)))
