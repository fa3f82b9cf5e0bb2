"""What the steps in time and the descent of one φ share."""

from abc import abstractmethod
from typing import Any

import numpy as np

from fe_nlac.runtime.compiled import Array, Coefficient, Indices
from fe_nlac.scheme.constraints import Constraint, Lagrange, Penalty
from fe_nlac.scheme.curvature import Curvature
from fe_nlac.scheme.discretisation import Discretisation
from fe_nlac.scheme.drops import Drops
from fe_nlac.scheme.energy import Energy
from fe_nlac.scheme.evolution import Evolution
from fe_nlac.scheme.terms import imposed_pressure
from fe_nlac.scheme.volume import Volume

CONSTRAINTS = {kind.name: kind for kind in (Constraint, Penalty, Lagrange, Drops)}


class OneField(Evolution):
    """Its `values` are φ at the nodes."""

    def __init__(self, space: Discretisation) -> None:
        super().__init__(space)
        self.volume = Volume(space)
        self.constraint = CONSTRAINTS[self.case.model.constraint](space)

    @property
    @abstractmethod
    def energy(self) -> Energy: ...

    @abstractmethod
    def in_bulk(self) -> Array:
        """φ at this rank's points of the bulk."""

    @property
    def regions(self) -> int:
        return self.constraint.territories.count

    def outline(self) -> Array:
        return self.values()

    def shares_at(self, nodes: Indices) -> tuple[Indices, Indices, Array]:
        phases, places = np.divmod(np.arange(2 * nodes.size), max(1, nodes.size))
        return places, phases, np.r_[1 - (phi := self.values()[nodes]), phi]

    def phase_volumes(self) -> Array:
        return np.array([self.space.measure - self.diagnostics.volume, self.diagnostics.volume])

    def at_the_piece(self) -> dict[str, np.ndarray]:
        return {"phi": self.space.physics.wells.from_unit(self.space.piece_values(self.values()))}

    def listed(self) -> dict[str, Any] | None:
        has_stepped = self.diagnostics.step > 0 or self.case.time is None
        drops = self.constraint.listed(self.values(), self.volume, has_stepped)
        return None if drops is None else {"drops": drops}

    def findings(self) -> dict[str, Any]:
        return self.constraint.findings()

    def curvature(self, mobility: Coefficient = 1.0) -> Curvature:
        return Curvature(self, mobility)

    def waves(self, angles: list[Array]) -> Array:
        return sum(map(np.cos, angles), np.zeros_like(self.values()))

    def longest_wave(self) -> float:
        """Drops that each keep their volume have none that is longer than the largest of them."""
        among, length = self.constraint.territories, super().longest_wave()
        if among.count > 1:
            volumes, axes = self.volume.each(self.values(), among), self.dimension
            areas = self.volume.swept(self.in_bulk(), among) / self.space.physics.width
            longest = max((2 * axes * volumes / areas).max(), volumes.max() ** (1 / axes))
            length = min(length, float(longest))
        return length

    def multipliers(self) -> Coefficient:
        """At this rank's points of the bulk."""
        held = self.constraint
        each = held.territories.each(held.pressures(self.diagnostics.multiplier))
        return each if isinstance(each, float) else self.space.regions["bulk"].at_points(each)

    def span(self) -> tuple[float, float]:
        now = self.diagnostics
        low, high = sorted(map(self.space.physics.wells.to_unit, (now.phi_min, now.phi_max)))
        return low, high

    def capillary_energy(self) -> float:
        pressure, energy = imposed_pressure(self.energy.terms), self.diagnostics.energy
        if isinstance(pressure, float):
            return energy + pressure * self.diagnostics.volume
        return energy + self.volume.moment(self.in_bulk(), pressure)
