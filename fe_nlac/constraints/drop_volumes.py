"""A Lagrange multiplier for the volume of each connected drop of one field."""

import itertools
import math
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from fe_nlac.case.schema import drop_dimension
from fe_nlac.constraints.constraint import weighted_mean
from fe_nlac.constraints.drop_criteria import (
    NO_BORDERS,
    Borders,
    drops_among,
    require_few_drops,
)
from fe_nlac.constraints.drop_tracker import DropTracker
from fe_nlac.constraints.one_volume import Lagrange
from fe_nlac.discrete.discretisation import lumped_masses
from fe_nlac.discrete.linear_system import LinearSystem, Values
from fe_nlac.discrete.partition import ConstraintPartition
from fe_nlac.discrete.step import Step, StepChange
from fe_nlac.dofs.connected_components import (
    LEVEL,
    ComponentLabeller,
    Components,
    crosses_a_level,
)
from fe_nlac.errors import RunError
from fe_nlac.runtime.compiled import Array, Coefficient, Flags
from fe_nlac.runtime.vector_ops import dot


@dataclass(frozen=True)
class DropVolumes(Lagrange):
    """Holds each drop's volume, which is ∫h(φ) over the nodes that are nearest to that drop."""

    name = "drops"
    labeller: ComponentLabeller = field(default=None)  # type: ignore[assignment]
    tracker: DropTracker = field(default=None)  # type: ignore[assignment]
    """Both exist once the constraint has been `adapted` or `loaded`."""
    multipliers: Array = field(default_factory=lambda: np.zeros(1))
    borders: Borders = NO_BORDERS
    small: int = 0
    """How many components are now too small to keep a volume."""
    joined: int = 0
    """How many components have become too small since the run began."""

    @property
    def partition(self) -> ConstraintPartition:
        return self.tracker.partition

    def required_volumes(self, target: Coefficient) -> Array:
        tracker, space, total = self.tracker, self.space, float(target)
        is_draining = total < (1 - 1e-9) * tracker.volumes.sum()
        if space.dirichlet and is_draining and not tracker.is_fed.all():
            # A reservoir keeps a layer of two widths. Its nodes have half a cell each.
            wet = dot(space.dirichlet.values, np.take(lumped_masses(space), space.dirichlet.nodes))
            area = 2 * space.ranks.sum(wet) / space.extent.spacing
            trapped, least = tracker.trapped, 2 * space.physics.width * area
            if total < trapped + least:
                raise RunError(
                    f"the volume {total:g} leaves too little for the drops on the reservoir, "
                    f"since those that are cut off from it hold {trapped:g}. Keep model.volume "
                    f"above {trapped + least:.3g}."
                )
        return tracker.volumes_in(total)

    def pressures(self, multiplier: float) -> Array:
        return self.multipliers

    def with_pressures(self, multipliers: Array) -> Self:
        return replace(self, multipliers=multipliers)

    def mean_pressure(self, multipliers: Array, volumes: Array) -> float:
        return weighted_mean(multipliers, self.tracker.volumes)

    def add_to(self, system: LinearSystem, step: Step) -> None:
        super().add_to(system, step)
        if self.count > 1:
            system.partition, system.growth = self.partition, step.growth * self.tracker.shares
        require_few_drops(self.space.case, self.count)

    def advanced(self, step: Step, change: StepChange) -> Self:
        return self.with_pressures(self.step_pressures(change))

    def work(self, change: StepChange) -> float:
        return float(self.step_pressures(change) @ self.tracker.shares * change.growth)

    def adapted(
        self, u: Array, target: Coefficient | None, before: Array | None
    ) -> tuple[Self, bool]:
        signs = before is None or crosses_a_level(before, u), self.borders.are_approached(u)
        has_crossed, is_near_a_border = self.space.ranks.max(signs)
        if not (has_crossed or is_near_a_border):
            return self, False
        labeller, earlier = self.labeller or ComponentLabeller(self.space), self.tracker
        labels = earlier.labels if earlier else np.full(u.size, -1, np.int32)
        are_drops = drops_among(found := labeller.components(u, labels, as_drops=True))
        are_seen = found.peaks > LEVEL
        small = int((are_seen & (found.troughs < LEVEL) & ~are_drops).sum() * (are_seen.sum() > 1))
        joined = self.joined + max(small - self.small, 0)
        counted = replace(self, labeller=labeller, small=small, joined=joined)
        if earlier and not is_near_a_border and self._are_the_same(found, are_drops):
            return counted, False
        relabelled = counted._relabelled(u, found, are_drops, target)
        return relabelled, relabelled.count > 1 or (bool(earlier) and self.count > 1)

    def drop_size(self, u: Array, at_quadrature: Array) -> tuple[float, float]:
        """Return the size of the largest drop, since none can give volume to another."""
        if self.count == 1:
            return math.inf, 1.0
        volumes = self.functional.by_part(u, self.partition)
        areas = self.interface_volumes(at_quadrature) / self.space.physics.width
        axes = drop_dimension(self.space.case, self.space.extent)
        return float(max((2 * axes * volumes / areas).max(), volumes.max() ** (1 / axes))), 1.0

    def trapped_nodes(self) -> Flags:
        """Flag the nodes of the drops that take no part in a change of the total volume."""
        return ~self.tracker.is_fed[self.tracker.labels] & (self.tracker.labels >= 0)

    def snapshot_record(self, u: Array, has_pressures: bool) -> dict[str, Any]:
        """List each component of φ > ½. Those that count as one drop share its volume by size."""
        labels, ranks, nodal = self.tracker.labels, self.space.ranks, self.functional.by_node(u)
        drops, found = (self.labeller.components(u, labels, as_drops=way) for way in (True, False))
        in_a_drop = np.append(drops_among(drops), False)[drops.numbers]
        nodes = np.flatnonzero(in_a_drop & (found.numbers >= 0) & (labels >= 0))
        sizes = ranks.sum(np.bincount(found.numbers[nodes], nodal[nodes], found.peaks.size))
        nodes = nodes[np.argsort(-u[nodes])]
        nodes = nodes[np.unique(found.numbers[nodes], return_index=True)[1]]
        places = self.space.dof_coordinates("nodes")
        points = (self.space.nodes() if places is None else places)[nodes].tolist()
        own = [*zip(found.numbers[nodes], u[nodes], labels[nodes], points, strict=True)]
        deepest = {n: (k, x) for n, _, k, x in sorted(itertools.chain(*ranks.allgather(own)))}
        owners, sizes = np.array([k for k, _ in deepest.values()], int), sizes[[*deepest]]
        volumes = self.partition.sums((labels >= 0).astype(float), nodal)[owners]
        volumes *= sizes / np.bincount(owners, sizes)[owners]
        listed = [
            {"point": x, "volume": held, "pressure": self.multipliers[k] if has_pressures else None}
            for (k, x), held in zip(deepest.values(), volumes, strict=True)
        ]
        return {"drops": listed}

    def run_record(self) -> dict[str, Any]:
        return {"drops": self.tracker.count, "joined": self.joined}

    def forms(self) -> dict[str, Values]:
        bulk, ones = self.space.regions["bulk"], np.ones(self.tracker.labels.size)
        regions = (ones * self.partition.expand(unit) for unit in np.eye(self.count))
        return {
            f"{self.name} {k}": {"region": bulk.at_points(region), "share": float(share)}
            for k, (region, share) in enumerate(zip(regions, self.tracker.shares, strict=True))
        }

    def saved(self) -> Any:
        tracker = self.tracker
        return {
            "drop": {"nodes": tracker.labels.astype(float)},
            "ceiling": {"nodes": self.borders.saved(tracker.labels.size)},
            "drops": tracker.count,
            "volumes": tracker.volumes.tolist(),
            "is_fed": tracker.is_fed.tolist(),
            "host": tracker.host,
            "pressures": self.multipliers.tolist(),
            "small": self.small,
            "joined": self.joined,
        }

    def loaded(self, saved: Any) -> Self:
        labels, ceilings = saved["drop"]["nodes"].astype(np.int32), saved["ceiling"]["nodes"]
        drops = saved["drops"], np.array(saved["volumes"]), np.array(saved["is_fed"]), saved["host"]
        return replace(
            self,
            labeller=ComponentLabeller(self.space),
            tracker=DropTracker(self.space.ranks, labels, *drops),
            multipliers=np.array(saved["pressures"]),
            borders=Borders.loaded(ceilings),
            small=saved["small"],
            joined=saved["joined"],
        )

    def _are_the_same(self, found: Components, are_drops: Flags) -> bool:
        """Tell whether the drops match the earlier ones one to one, with the same reservoirs."""
        labels, dirichlet = found.labels[are_drops], self.space.dirichlet
        if not np.array_equal(np.sort(labels), np.arange(self.tracker.count)):
            return False
        if dirichlet is None:
            return True
        touch = np.isin(np.flatnonzero(are_drops), found.numbers[dirichlet.nodes])
        touch = self.space.ranks.max(touch) > 0
        return np.array_equal(self.tracker.is_fed[labels], touch | ~touch.any())

    def _relabelled(
        self, phi: Array, found: Components, are_drops: Flags, target: Coefficient | None
    ) -> Self:
        labels, inside = self.labeller.nearest(found, are_drops), found.numbers >= 0
        held = self.space.dirichlet.nodes if self.space.dirichlet else np.empty(0, int)
        feeding = held[np.append(are_drops, False)[found.numbers[held]]]
        count, nodal = int(are_drops.sum()), self.functional.by_node(phi)
        tracker = DropTracker.of_labels(self.space.ranks, labels, count, inside, feeding)
        if target is None:
            tracker, pressures = tracker.measured(nodal), np.zeros_like(tracker.volumes)
        else:
            earlier = self.tracker, float(target), self.multipliers
            tracker, pressures = tracker.inheriting(*earlier, nodal, inside)
        borders = Borders.at(self.labeller.borders(labels), phi)
        return replace(self, tracker=tracker, multipliers=pressures, borders=borders)
