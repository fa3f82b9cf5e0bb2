"""A Lagrange multiplier for the volume ∫hᵢ of each held phase."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from fe_nlac.case.interface import lower_width
from fe_nlac.case.phases import PhaseTable
from fe_nlac.case.schema import drop_dimension
from fe_nlac.constraints.constraint import Constraint, prescribed_volume
from fe_nlac.constraints.phase_jacobian import PhaseGraphLaplacian, PhaseJacobian
from fe_nlac.discrete.step import Evaluation, Step, StepChange
from fe_nlac.dofs.active_dofs import ActiveDofs
from fe_nlac.dofs.narrow_band import NarrowBand
from fe_nlac.errors import DivergedError
from fe_nlac.expressions.parser import Formula
from fe_nlac.runtime.compiled import Array, Coefficient, Indices, Integers, kernel


@dataclass(frozen=True)
class RestorationParameters:
    """The limits of Newton's method for the shifts of the interfaces that restore the volumes."""

    tolerance: float = 1e-13
    """The relative error that is sought, which is near the round-off of a volume."""
    acceptable: float = 2e-11
    """The error accepted on stagnation, which a small phase in a large domain can cause."""
    max_iterations: int = 25
    max_shift: float = 1.0
    """The longest shift per iteration, in widths. Up to one, a profile is nearly linear in it."""


RESTORATION = RestorationParameters()
# The cap on n², for a foam of n cells along its side. Beyond it, the foam's longest elastic waves
# would pass for neutral modes: see `StabilityBounds`.
_MOST_CELLS_SQUARED = 6.0


@dataclass(frozen=True)
class PhaseVolumes(Constraint):
    """The volumes of the phases that the `table` marks as held. Arrays have all phases."""

    name = "lagrange"
    table: PhaseTable
    active: ActiveDofs
    schedules: Mapping[int, Formula]
    """The volumes that depend on the time, by phase."""
    initial: Array
    """The volumes at the start."""
    multipliers: Array = field(default_factory=lambda: np.zeros(0))
    """The pressures at the origin, above that of the free phases."""

    @functools.cached_property
    def is_closed(self) -> bool:
        """Whether the held phases fill the domain, so that one volume follows from the others."""
        return bool(self.initial[self.table.held].sum() > (1 - 1e-9) * self.space.measure)

    @functools.cached_property
    def constrained(self) -> Indices:
        """The phases that have a multiplier."""
        held = np.flatnonzero(self.table.held)
        return held[: held.size - self.is_closed]

    @property
    def count(self) -> int:
        return self.constrained.size

    def penalty_coefficient(self) -> float:
        return math.inf

    def target(self, time: float, initial_volume: float) -> Array:
        volumes = self.initial.copy()
        for phase, formula in self.schedules.items():
            volumes[phase] = prescribed_volume(formula, time, self.space.measure)
        return volumes

    def required_volumes(self, target: Coefficient) -> Coefficient:
        return target

    def volumes(self, u: Array, evaluation: Evaluation) -> Array:
        return evaluation.volumes

    def total(self, volumes: Array) -> float:
        """Return the sum of the held volumes, or if none is held, of all but the filling one."""
        return float(volumes[self.table.held if self.table.held.any() else self._are_drops].sum())

    def jacobian(
        self, u: Array, at_quadrature: Array, mobility: Coefficient = 1.0
    ) -> PhaseJacobian:
        return self.jacobian_in(u, self.active.masses / (2 * self.active.restrict(mobility)))

    def jacobian_in(self, eta: Array, metric: Array) -> PhaseJacobian:
        """Return the Jacobian in any diagonal metric, given by active node."""
        return PhaseJacobian(self.active, eta, self.constrained, metric)

    def restore(self, u: Array, volumes: Coefficient) -> tuple[Array, Array]:
        added, error = self.shift_interfaces(u, np.asarray(volumes), math.inf)
        if not error <= RESTORATION.acceptable:
            raise DivergedError(
                "a phase cannot be given its volume back, since it has lost its interface. "
                f"Shorten time.step, or {lower_width(self.space.case)}."
            )
        return u, added

    def shift_interfaces(self, eta: Array, volumes: Array, farthest: float) -> tuple[Array, float]:
        """Shift the interfaces of η towards the volumes, in place, by `farthest` widths at most.

        Returns the volumes added, and the greatest relative error left. Each field is multiplied
        by a number and each node's sum is kept, which shifts a profile without distorting it.
        """
        active, some, p = self.active, self.constrained, RESTORATION
        if not some.size:
            return np.zeros(active.count), 0.0
        first = now = active.volumes(eta)
        before = math.inf
        for _ in range(p.max_iterations):
            error = float(abs(now[some] / volumes[some] - 1).max())
            if not error > p.tolerance or before / 2 < error <= p.acceptable or farthest <= 0:
                break
            if error > 1e-8 or before == math.inf:  # Below √ε, the old Jacobian is exact enough.
                laplacian = PhaseGraphLaplacian(active, eta, active.masses, False, some)
            shifts, before = laplacian.solve(volumes - now), error
            stride = laplacian.steepest(shifts)
            shifts *= min(1.0, p.max_shift / (stride or 1.0))
            farthest -= min(stride, p.max_shift)
            _rescale(active.starts, active.phases, np.exp(shifts.clip(-300, 300)), eta)
            now = active.volumes(eta)
        return now - first, float(abs(now[some] / volumes[some] - 1).max())

    def pressures(self, multiplier: float) -> Array:
        return self.multipliers

    pressure_load = pressures

    def with_pressures(self, multipliers: Array) -> Self:
        if self.is_closed:  # Their constant is free, and is chosen so that their mean is 0.
            mean = np.average(multipliers, weights=self.initial * self.table.held)
            multipliers = (multipliers - mean) * self.table.held
        return replace(self, multipliers=multipliers)

    def mean_pressure(self, multipliers: Array, volumes: Array) -> float:
        total = self.total(volumes)
        return 0.0 if self.is_closed or not total else float(volumes @ multipliers) / total

    @property
    def drifts(self) -> bool:
        return self.count > 0

    def advanced(self, step: Step, change: StepChange) -> Self:
        return self.with_pressures(np.asarray(change.multiplier))

    def on(self, layout: NarrowBand) -> Self:
        return replace(self, active=layout.active)

    def drop_size(self, u: Array, at_quadrature: Array) -> tuple[float, float]:
        """Return about one cell's size as the wavelength, and the count of cells along it, squared.

        The mesh's anisotropy turns all cells together, but more slowly than a wave of that length.
        """
        axes, drops = drop_dimension(self.space.case, self.space.extent), self._are_drops
        side = min(self.space.extent.side, float(self.initial[drops].sum()) ** (1 / axes))
        counted = min(across := float(drops.sum()) ** (2 / axes), _MOST_CELLS_SQUARED)
        return side / counted**0.5, across / counted

    def snapshot_record(self, u: Array, has_pressures: bool) -> dict[str, Any]:
        volumes, are_known = self.active.volumes(u).tolist(), has_pressures | ~self.table.held
        rows = zip(self.table.names, volumes, self.multipliers.tolist(), are_known, strict=True)
        return {
            "phases": [
                {"name": name, "volume": volume, "pressure": pressure + 0.0 if is_known else None}
                for name, volume, pressure, is_known in rows
            ]
        }

    def run_record(self) -> dict[str, Any]:
        return {"phases": self.table.names}

    def saved(self) -> Any:
        return {"volumes": self.initial.tolist(), "pressures": self.multipliers.tolist()}

    def loaded(self, saved: Any) -> Self:
        volumes, pressures = np.array(saved["volumes"]), np.array(saved["pressures"])
        return replace(self, initial=volumes, multipliers=pressures)

    @property
    def _are_drops(self) -> np.ndarray:
        return np.arange(self.active.count) != self.table.filling


@kernel
def _rescale(starts: Integers, phases: Integers, factors: Array, eta: Array) -> None:
    for node in range(starts.size - 1):
        before = after = 0.0
        for e in range(starts[node], starts[node + 1]):
            before, after = before + abs(eta[e]), after + abs(eta[e]) * factors[phases[e]]
        for e in range(starts[node], starts[node + 1]):
            eta[e] *= factors[phases[e]] * (before / after)
