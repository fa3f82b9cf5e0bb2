"""The constraints on the total volume of one field: none, a penalty, or a Lagrange multiplier."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fe_nlac.constraints.constraint import Constraint, weighted_mean
from fe_nlac.constraints.volume_functional import VolumeFunctional
from fe_nlac.discrete.discretisation import lumped_masses
from fe_nlac.discrete.jacobian import DisjointJacobian
from fe_nlac.discrete.linear_system import LinearSystem, RankOneTerm, SolverCache, Values
from fe_nlac.discrete.partition import ConstraintPartition
from fe_nlac.discrete.step import Evaluation, Extrapolation, Step, StepChange
from fe_nlac.runtime.compiled import Array, Coefficient


@dataclass(frozen=True)
class FieldConstraint(Constraint):
    """The base class for one field, which by itself holds no volume."""

    name = "none"
    functional: VolumeFunctional

    @property
    def partition(self) -> ConstraintPartition:
        """The assignment of the unknowns to the constraint's volumes."""
        return ConstraintPartition(self.space.ranks)

    @property
    def count(self) -> int:
        return self.partition.count

    def penalty_coefficient(self) -> float | None:
        return 0.0 if type(self) is FieldConstraint else None

    def target(self, time: float, initial_volume: float) -> float:
        functional = self.functional
        return (functional.time_dependent and functional.prescribed(time)) or initial_volume

    def required_volumes(self, target: Coefficient) -> Coefficient | None:
        return None

    def volumes(self, u: Array, evaluation: Evaluation) -> Array:
        return self.functional.by_part(u, self.partition) if self.count > 1 else evaluation.volumes

    def jacobian(
        self, u: Array, at_quadrature: Array, mobility: Coefficient = 1.0
    ) -> DisjointJacobian:
        gradient = self.functional.gradient(at_quadrature)
        scaled = gradient * (mobility / lumped_masses(self.space))
        return DisjointJacobian(self.partition, gradient, scaled)

    def restore(self, u: Array, volumes: Coefficient) -> tuple[Array, Array]:
        return self.functional.restore(u, volumes, self.partition)

    def pressures(self, multiplier: float) -> Array:
        return np.array([multiplier])

    def pressure_load(self, multiplier: float) -> Coefficient:
        """Return the pressure at the bulk's points."""
        nodal = self.partition.expand(self.pressures(multiplier))
        return nodal if isinstance(nodal, float) else self.space.regions["bulk"].at_points(nodal)

    def mean_pressure(self, multipliers: Array, volumes: Array) -> float:
        return weighted_mean(multipliers, volumes)

    @property
    def drifts(self) -> bool:
        return self.functional.is_cubic and bool(self.penalty_coefficient())

    def slope(self, past: Extrapolation) -> Coefficient:
        return self.functional.slope(past)

    def restore_after_step(
        self, u: Array, volumes: Coefficient, step: Step, cache: SolverCache
    ) -> tuple[Array, Array, SolverCache]:
        """Correct φ along m̄ where that is enough, since a transform solver has m̄'s modes."""
        slope, partition = step.volume_slope, self.partition
        assert isinstance(slope, np.ndarray)
        if (found := self.functional.small_correction(u, volumes, slope, partition)) is None:
            return super().restore_after_step(u, volumes, step, cache)
        (lengths, added), direction = found, slope if partition.count == 1 else None
        return partition.add(lengths, slope, u), added, cache.moved(direction, float(lengths[0]))

    def retract(self, u: Array, volumes: Coefficient) -> Array:
        # A uniform field has no interface to shift, and needs none while it has its volume.
        misses = self.functional.by_part(u, self.partition) - volumes
        miss = abs(self.partition.of_constraints(misses)).max(initial=0.0)
        return self.restore(u, volumes)[0] if miss > 1e-15 * self.space.measure else u

    def interface_volumes(self, at_quadrature: Array) -> Array:
        return self.functional.interface_volumes(at_quadrature, self.partition)


@dataclass(frozen=True)
class Penalty(FieldConstraint):
    """The energy η/2 (V − V₀)², written as ζ²/2."""

    name = "penalty"
    zeta: float = 0.0
    """√η (V − V₀)."""

    def penalty_coefficient(self) -> float:
        assert self.space.case.model.eta is not None
        return self.space.case.model.eta

    def required_volumes(self, target: Coefficient) -> Coefficient:
        return target + self.zeta / math.sqrt(self.penalty_coefficient())

    def add_to(self, system: LinearSystem, step: Step) -> None:
        eta = self.penalty_coefficient()
        offset = math.sqrt(eta) * self.zeta - eta / 2 * float(step.growth)
        system.rank_one_terms[self.name] = RankOneTerm(eta / 2, offset, {"bulk": step.volume_slope})

    def advanced(self, step: Step, change: StepChange) -> Self:
        root = math.sqrt(self.penalty_coefficient())
        return replace(self, zeta=self.zeta + root * self._excess_gained(change))

    def step_pressures(self, change: StepChange) -> Array:
        eta = self.penalty_coefficient()
        return np.array([-math.sqrt(eta) * self.zeta - eta / 2 * self._excess_gained(change)])

    def energy(self) -> float:
        return self.zeta * self.zeta / 2

    def implicit_energy(self, step: Step, change: StepChange) -> float:
        eta = self.penalty_coefficient()
        return eta / 2 * self._excess_gained(change) * change.products[self.name]

    def coefficients(self) -> Values:
        return {"zeta": self.zeta, "eta": self.penalty_coefficient()}

    def _excess_gained(self, change: StepChange) -> float:
        """Return the step's change of V − V₀."""
        return change.products[self.name] - float(change.growth)


class Lagrange(FieldConstraint):
    """A Lagrange multiplier, which holds the volume exactly."""

    name = "lagrange"

    def penalty_coefficient(self) -> float:
        return math.inf

    def required_volumes(self, target: Coefficient) -> Coefficient:
        return target

    def add_to(self, system: LinearSystem, step: Step) -> None:
        system.constraint_gradient, system.growth = {"bulk": step.volume_slope}, step.growth

    def round_off_shift(self, target: Coefficient, volume: float) -> float:
        # φ + d is rounded more near 1 than near 0, which adds up over millions of steps.
        return 0.0 if self.drifts else float(target - volume) / self.space.measure

    def deficit(self, volumes: Array, target: Coefficient) -> Array | None:
        deficit = self.required_volumes(target) - volumes
        most = abs(self.partition.of_constraints(deficit)).max(initial=0.0)
        return deficit if most > 1e-12 * self.space.measure else None
