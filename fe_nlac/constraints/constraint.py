"""The interface of a volume constraint."""

import math
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from fe_nlac.discrete.jacobian import ConstraintJacobian
from fe_nlac.discrete.linear_system import SolverCache, Values
from fe_nlac.discrete.step import Evaluation, Extrapolation, SchemePart, Step, StepChange
from fe_nlac.errors import InputError
from fe_nlac.expressions.parser import Formula
from fe_nlac.runtime.compiled import Array, Coefficient


class Constraint(SchemePart, ABC):
    """A volume constraint. It is immutable and collective, and its energy is part of F.

    A *target* is what the case prescribes at some time: a total volume, or one for each phase.
    """

    # What it holds.

    @property
    @abstractmethod
    def count(self) -> int:
        """The count of volumes that the constraint distinguishes."""

    @abstractmethod
    def penalty_coefficient(self) -> float | None:
        """Return η of the equivalent penalty η/2 (V − V₀)², or None if there is no such energy.

        η is 0 if the volumes are free, and infinite if they are held exactly.
        """

    @abstractmethod
    def target(self, time: float, initial_volume: float) -> Coefficient:
        """Return the target at a time."""

    @abstractmethod
    def required_volumes(self, target: Coefficient) -> Coefficient | None:
        """Return the volumes that a state should have under a target, or None if they are free."""

    @abstractmethod
    def volumes(self, u: Array, evaluation: Evaluation) -> Array:
        """Return the volumes of a state."""

    def total(self, volumes: Array) -> float:
        """Return the one volume that `diagnostics.csv` reports."""
        return float(volumes.sum())

    @abstractmethod
    def jacobian(
        self, u: Array, at_quadrature: Array, mobility: Coefficient = 1.0
    ) -> ConstraintJacobian:
        """Return the volumes' Jacobian at u, in the metric of the masses over the mobility."""

    @abstractmethod
    def restore(self, u: Array, volumes: Coefficient) -> tuple[Array, Array]:
        """Return u with its interfaces shifted to the given volumes, and the volumes added.

        The array u may be overwritten.
        """

    # Its multipliers, which are pressures.

    @abstractmethod
    def pressures(self, multiplier: float) -> Array:
        """Return each volume's pressure, given the `multiplier` of the diagnostics."""

    @abstractmethod
    def pressure_load(self, multiplier: float) -> Coefficient:
        """Return the `pressures` as the energy's Hessian takes them."""

    def with_pressures(self, multipliers: Array) -> Self:
        """Return the constraint with those multipliers recorded."""
        return self

    @abstractmethod
    def mean_pressure(self, multipliers: Array, volumes: Array) -> float:
        """Return the `multiplier` that `diagnostics.csv` reports."""

    # In a time step.

    @property
    @abstractmethod
    def drifts(self) -> bool:
        """Whether a step holds the volumes only to third order, so that they must be restored."""

    def slope(self, past: Extrapolation) -> Coefficient:
        """Return m̄ at the bulk's points, for a solver that takes the gradient as a density."""
        return 1.0

    def step_pressures(self, change: StepChange) -> Array:
        """Return the pressure on each volume, in a step from this state."""
        return np.atleast_1d(change.multiplier)

    def work(self, change: StepChange) -> float:
        """Return the work L·δ done by the prescribed change of volume."""
        return float(np.sum(self.step_pressures(change) * change.growth))

    def round_off_shift(self, target: Coefficient, volume: float) -> float:
        """Return the constant to add to u in a step, which undoes the drift from round-off."""
        return 0.0

    def restore_after_step(
        self, u: Array, volumes: Coefficient, step: Step, cache: SolverCache
    ) -> tuple[Array, Array, SolverCache]:
        """Restore the volumes as `restore` does, and also return the solver's updated cache."""
        return *self.restore(u, volumes), cache.moved(None, 0.0)

    # In a minimisation.

    def retract(self, u: Array, volumes: Coefficient) -> Array:
        """Return a trial state with its volumes restored."""
        return self.restore(u, volumes)[0]

    def deficit(self, volumes: Array, target: Coefficient) -> Array | None:
        """Return what a warm start's volumes still lack of the target, or None if nothing."""
        return None

    def interface_volumes(self, at_quadrature: Array) -> Coefficient:
        """Return, for each volume, the area of its interface times the width."""
        return math.inf

    # As the state changes.

    def on(self, layout: Any) -> Self:
        """Return the constraint on a layout that has been adapted."""
        return self

    def adapted(
        self, u: Array, target: Coefficient | None, before: Array | None
    ) -> tuple[Self, bool]:
        """Return the constraint for a new state, and whether its regions have been relabelled.

        At the start there is no target. `before` is the previous state, if it is known.
        """
        return self, False

    def continued(self, saved: Values) -> Self:
        """Return the constraint for a warm start, given that equilibrium's checkpoint."""
        return self

    def drop_size(self, u: Array, at_quadrature: Array) -> tuple[float, float]:
        """Return the longest wavelength that the volumes leave free, and a count of drops.

        The count is n², where n drops fit along that wavelength.
        """
        return math.inf, 1.0

    # For the results.

    def snapshot_record(self, u: Array, has_pressures: bool) -> dict[str, Any] | None:
        """Return what the JSON file beside a snapshot lists, if there is one."""
        return None

    def run_record(self) -> dict[str, Any]:
        """Return the constraint's entries of `run.json`. This is not collective."""
        return {}


def prescribed_volume(formula: Formula, time: float, measure: float) -> float:
    """Evaluate a key that gives a volume, and refuse one that the domain cannot hold."""
    volume = float(formula.finite_at(None, t=time)[0])
    if not 0 < volume < measure:
        raise InputError(
            f"{formula.key} is {volume:g}{formula.place(None, 0, t=time)}, which "
            + (
                f"the domain cannot hold: its own volume is {measure:g}. Check its units, or "
                "enlarge the domain."
                if volume > 0
                else "leaves no drop. Keep it above 0, from t = 0 to time.end."
            )
        )
    return volume


def weighted_mean(pressures: Array, volumes: Array) -> float:
    """Return the mean of pressures, weighted by their volumes."""
    return float(np.average(pressures, weights=volumes) if pressures.size > 1 else pressures[0])
