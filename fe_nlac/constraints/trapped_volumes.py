"""A Lagrange multiplier for each region, of either fluid, that is cut off from its reservoir.

Each node belongs to the nearest region of the inner fluid, and to the nearest of the outer one. A
*part* is the nodes that share both. With Vₚ = ∫h(φ) over part p, a region of the inner fluid has
the volume Σ Vₚ, and one of the outer fluid Σ (|p| − Vₚ). So an interface between two trapped
regions counts for both, and bears the imposed pressure plus the inner one's, less the outer one's.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from fe_nlac.constraints.drop_criteria import require_few_drops
from fe_nlac.constraints.drop_tracker import sums_by_pair
from fe_nlac.constraints.one_volume import Lagrange
from fe_nlac.constraints.trapped_regions import CONNECTED, TrappedRegions
from fe_nlac.discrete.discretisation import Discretisation, lumped_masses
from fe_nlac.discrete.linear_system import LinearSystem, Values
from fe_nlac.discrete.partition import CoupledPartition
from fe_nlac.discrete.step import Step, StepChange
from fe_nlac.dofs.connected_components import ComponentLabeller, crosses_a_level
from fe_nlac.geometry.graphs import component_labels
from fe_nlac.runtime.compiled import Array, Coefficient, Flags

_FLUIDS = "inner", "outer"


class _Parts(NamedTuple):
    """The parts of one labelling of both fluids."""

    partition: CoupledPartition
    volumes: Array
    """Values of Vₚ with which each region has its own volume."""
    are_held: Flags
    """For each trapped region, the inner fluid's first, whether it has a constraint of its own."""

    @classmethod
    def of(cls, space: Discretisation, inner: TrappedRegions, outer: TrappedRegions) -> Self:
        from scipy import sparse

        ones, others = (fluid.labels.clip(CONNECTED) for fluid in (inner, outer))
        masses = lumped_masses(space) * np.ones(ones.size)
        first, second, (sizes,) = sums_by_pair(space.ranks, ones, others, masses)
        owners = np.searchsorted(first << 32 | second, ones.astype(np.int64) << 32 | others)
        # The regions are a graph's vertices, with 0 for the reservoirs, and the parts its edges.
        ends = np.array([first, np.where(second, second + inner.volumes.size, 0)])
        count, parts = 1 + inner.volumes.size + outer.volumes.size, np.arange(sizes.size)
        signs = np.repeat([1.0, -1.0], parts.size)
        incidence = sparse.csr_array(
            (signs, (ends.ravel(), np.tile(parts, 2))), (count, parts.size)
        )
        volumes = np.r_[0.0, inner.volumes, outer.volumes] - np.bincount(ends[1], sizes, count)
        # In a closed pore, the volume of the last region follows from those of the others.
        groups, are_held = component_labels(count, *ends), np.ones(count, bool)
        lasts = count - 1 - np.unique(groups[::-1], return_index=True)[1]
        are_held[np.where(groups[lasts] == groups[0], 0, lasts)] = False
        partition = CoupledPartition(space.ranks, owners, incidence[are_held])
        shares = partition.factorised(np.ones(parts.size))(volumes[are_held])
        return cls(partition, partition.of_parts(shares), are_held[1:])


@dataclass(frozen=True)
class TrappedVolumes(Lagrange):
    """Holds each region that reaches no wall with its own fluid's value."""

    name = "trapped"
    labeller: ComponentLabeller = field(default=None)  # type: ignore[assignment]
    fluids: tuple[TrappedRegions, ...] = ()
    parts: _Parts = field(default=None)  # type: ignore[assignment]
    """All three exist once the constraint has been `adapted` or `loaded`."""
    multipliers: Array = field(default_factory=lambda: np.zeros(1))
    """By part, the pressure across its interfaces, beyond the imposed one."""

    @property
    def partition(self) -> CoupledPartition:
        return self.parts.partition

    def required_volumes(self, target: Coefficient) -> Array:
        return self.parts.volumes

    def interface_volumes(self, at_quadrature: Array) -> Array:
        """Return infinity, so a step is unbounded. The volumes lack only what new borders took."""
        return np.full(self.count, math.inf)

    def pressures(self, multiplier: float) -> Array:
        return self.multipliers

    def with_pressures(self, multipliers: Array) -> Self:
        return replace(self, multipliers=multipliers)

    def mean_pressure(self, multipliers: Array, volumes: Array) -> float:
        """Return 0, since the connected fluids bear the imposed pressure alone."""
        return 0.0

    def add_to(self, system: LinearSystem, step: Step) -> None:
        if count := self.partition.constraint_count:
            system.constraint_gradient, system.partition = (
                {"bulk": step.volume_slope},
                self.partition,
            )
            require_few_drops(self.space.case, count)

    def step_pressures(self, change: StepChange) -> Array:
        return change.multiplier * np.ones(self.count)

    def advanced(self, step: Step, change: StepChange) -> Self:
        return self.with_pressures(self.step_pressures(change))

    def adapted(
        self, u: Array, target: Coefficient | None, before: Array | None
    ) -> tuple[Self, bool]:
        space, labeller = self.space, self.labeller or ComponentLabeller(self.space)
        earlier, fractions = self.fluids or (TrappedRegions.none(space, u.size),) * 2, (u, 1 - u)
        have_crossed = [True, True]
        if before is not None:
            crossings = [crosses_a_level(before, u), crosses_a_level(1 - before, fractions[1])]
            have_crossed = (space.ranks.max(crossings) > 0).tolist()
        each = zip(earlier, fractions, have_crossed, strict=True)
        fluids = tuple(own.adapted(phi, has, labeller, self.functional) for own, phi, has in each)
        if self.fluids and all(new is old for new, old in zip(fluids, earlier, strict=True)):
            return self, False
        parts = _Parts.of(space, *fluids)
        pressures = np.zeros(parts.partition.count)
        if self.fluids:  # Each interface keeps its pressure, until the next solve.
            weights = (u * fractions[1]).clip(0) * lumped_masses(space)
            loads = weights * self.partition.expand(self.multipliers)
            solve = parts.partition.gram_solver(parts.partition.sums(1.0, weights))
            pressures = solve(parts.partition.sums(1.0, loads))
        return replace(
            self, labeller=labeller, fluids=fluids, parts=parts, multipliers=pressures
        ), True

    def snapshot_record(self, u: Array, has_pressures: bool) -> dict[str, Any]:
        """List the trapped regions of each fluid, each with its pressure above its reservoir's."""
        partition, pressures = self.partition, np.zeros(self.parts.are_held.size)
        solve = partition.factorised(np.ones(self.count))
        pressures[self.parts.are_held] = solve(partition.of_constraints(self.multipliers))
        each = zip(
            self.fluids, (u, 1 - u), np.split(pressures, [self.fluids[0].volumes.size]), strict=True
        )
        (inner, drops), (outer, others) = (
            fluid.record(self.functional.by_node(phi), own if has_pressures else None)
            for fluid, phi, own in each
        )
        return {"drops": drops, "outer": others, "trapped_inner": inner, "trapped_outer": outer}

    def run_record(self) -> dict[str, Any]:
        each = zip(_FLUIDS, self.fluids, strict=True)
        return {"trapped": {name: fluid.volumes.size for name, fluid in each}}

    def forms(self) -> dict[str, Values]:
        bulk, ones = self.space.regions["bulk"], np.ones(self.fluids[0].labels.size)
        rows = map(self.partition.of_parts, np.eye(self.partition.constraint_count))
        regions = (bulk.at_points(ones * self.partition.expand(row)) for row in rows)
        return {f"{self.name} {k}": {"region": x, "share": 0.0} for k, x in enumerate(regions)}

    def saved(self) -> Any:
        inner, outer = (fluid.saved(name) for name, fluid in zip(_FLUIDS, self.fluids, strict=True))
        return inner | outer | {"pressures": self.multipliers.tolist()}

    def loaded(self, saved: Any) -> Self:
        fluids = tuple(TrappedRegions.loaded(self.space, saved, name) for name in _FLUIDS)
        return replace(
            self,
            labeller=ComponentLabeller(self.space),
            fluids=fluids,
            parts=_Parts.of(self.space, *fluids),
            multipliers=np.array(saved["pressures"]),
        )

    def continued(self, saved: Values) -> Self:
        """Keep the earlier equilibrium's regions and volumes, which depend on the history."""
        return self.loaded(saved) if f"{_FLUIDS[0]}_volumes" in saved else self
