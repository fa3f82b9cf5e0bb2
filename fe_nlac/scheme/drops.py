"""A multiplier for each connected drop."""

import itertools
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from fe_nlac.case.sections import assembles
from fe_nlac.errors import InputError, RunError
from fe_nlac.runtime.compiled import Array, Flags, Indices
from fe_nlac.runtime.sums import dot
from fe_nlac.scheme.census import Census
from fe_nlac.scheme.constraints import Lagrange
from fe_nlac.scheme.labelling import LEVEL, MIXED, Cores, Labeller, crosses
from fe_nlac.scheme.parts import Change, Step
from fe_nlac.scheme.system import System, Values
from fe_nlac.scheme.territories import Territories, mean_of
from fe_nlac.scheme.volume import Volume

# The peak of φ at which a region becomes a drop, and that below which it ceases to be one. At rest,
# the second is that of a disk of radius 2.5 w, or a ball of 3 w.
_FIRST_PEAK, _LAST_PEAK = 0.89, 0.75
# A drop in a closed pore keeps its volume while φ is below this somewhere.
_FULL = 0.95
# The borders are drawn anew once φ has grown on them by this factor, and by this much more.
_GROWTH, _SLACK = 1.5, 2e-3
# In the UFL form, each drop has its own real space and its own blocks.
_MOST_FOR_FORMS = 8


@dataclass(frozen=True)
class Drops(Lagrange):
    """Each drop's volume is ∫h(φ) over the unknowns that are nearest to it."""

    name = "drops"
    labeller: Labeller = field(default=None)  # type: ignore[assignment]
    census: Census = field(default=None)  # type: ignore[assignment]
    """Both are there once it has been fitted, or restored."""
    multipliers: Array = field(default_factory=lambda: np.zeros(1))
    borders: tuple[Indices, Array] = (np.empty(0, int), np.empty(0))
    """The unknowns on them, and the φ that each may reach."""
    small: int = 0
    """How many regions are now too small to keep a volume."""
    joined: int = 0
    """How many have been."""

    @property
    def territories(self) -> Territories:
        return self.census.territories

    def join(self, step: Step, system: System) -> None:
        super().join(step, system)
        if (count := self.territories.count) > 1:
            system.territories, system.growth = self.territories, step.growth * self.census.shares
        if count > _MOST_FOR_FORMS and assembles(solver := self.space.case.solver):
            raise InputError(
                f'solver.kind = "{solver.kind}" does not work with model.constraint = "drops" '
                f"beyond {_MOST_FOR_FORMS} drops, and there are {count}. Leave solver.kind out."
            )

    def advanced(self, step: Step, change: Change) -> Self:
        return self.under(np.atleast_1d(change.multiplier))

    def under(self, pressures: Array) -> Self:
        return replace(self, multipliers=pressures)

    def multiplier(self, change: Change) -> float:
        return mean_of(np.atleast_1d(change.multiplier), self.census.volumes)

    def work(self, change: Change) -> float:
        return float(np.atleast_1d(change.multiplier) @ self.census.shares) * change.growth

    def volume(self, target: float) -> Array:
        census, space = self.census, self.space
        if space.fixed and target < (1 - 1e-9) * census.volumes.sum() and not census.is_fed.all():
            # A reservoir keeps a layer of two widths. Its unknowns have half a cell each.
            share = dot(space.fixed.values, np.take(space.shares(), space.fixed.nodes))
            area = 2 * space.ranks.sum(share) * space.measure / space.extent.spacing
            trapped, least = census.trapped, 2 * space.physics.width * area
            if target < trapped + least:
                raise RunError(
                    f"the volume {target:g} leaves too little for the drops on the reservoir, "
                    f"since those that are cut off from it hold {trapped:g}. Keep model.volume "
                    f"above {trapped + least:.3g}."
                )
        return census.volumes_in(target)

    def pressures(self, multiplier: float) -> Array:
        return self.multipliers

    def fitted(
        self, phi: Array, volume: Volume, target: float | None, before: Array | None
    ) -> Self:
        ranks, (nodes, ceilings) = self.space.ranks, self.borders
        signs = before is None or crosses(before, phi), bool((phi[nodes] > ceilings).any())
        has_crossed, is_pressed = ranks.max(signs)
        if not (has_crossed or is_pressed):
            return self
        labeller, earlier = self.labeller or Labeller(self.space), self.census
        labels = earlier.labels if earlier else np.full(phi.size, -1, np.int32)
        seeds = _seeds(cores := labeller.cores(phi, labels, as_drops=True))
        are_seen = cores.peaks > LEVEL
        small = int((are_seen & (cores.troughs < LEVEL) & ~seeds).sum() * (are_seen.sum() > 1))
        joined = self.joined + max(small - self.small, 0)
        counted = replace(self, labeller=labeller, small=small, joined=joined)
        if earlier and not is_pressed and self._are_the_same(cores, seeds):
            return counted
        return counted._relabelled(phi, cores, seeds, volume.content(phi), target)

    def listed(self, phi: Array, volume: Volume, has_stepped: bool) -> list[dict[str, Any]]:
        """Regions of φ > ½ that count as one drop divide its volume by what lies inside them."""
        labels, places, ranks = self.census.labels, self.space.places("nodes"), self.space.ranks
        drops, content = self.labeller.cores(phi, labels, as_drops=True), volume.content(phi)
        cores, counts = (
            self.labeller.cores(phi, labels),
            np.append(_seeds(drops), False)[drops.numbers],
        )
        nodes = np.flatnonzero(counts & (cores.numbers >= 0) & (labels >= 0))
        insides = ranks.sum(np.bincount(cores.numbers[nodes], content[nodes], cores.peaks.size))
        nodes = nodes[np.argsort(-phi[nodes])]
        nodes = nodes[np.unique(cores.numbers[nodes], return_index=True)[1]]
        points = (self.space.nodes() if places is None else places)[nodes].tolist()
        own = [*zip(cores.numbers[nodes], phi[nodes], labels[nodes], points, strict=True)]
        deepest = {n: (k, x) for n, _, k, x in sorted(itertools.chain(*ranks.gather(own)))}
        owners, insides = np.array([k for k, _ in deepest.values()], int), insides[[*deepest]]
        volumes = self.territories.sums((labels >= 0).astype(float), content)[owners]
        volumes *= insides / np.bincount(owners, insides)[owners]
        return [
            {"point": x, "volume": held, "pressure": self.multipliers[k] if has_stepped else None}
            for (k, x), held in zip(deepest.values(), volumes, strict=True)
        ]

    def cut_off(self) -> Flags:
        """The unknowns of the drops that take no change of the total."""
        return ~self.census.is_fed[self.census.labels] & (self.census.labels >= 0)

    def findings(self) -> dict[str, int]:
        return {"drops": self.census.count, "joined": self.joined}

    def twins(self) -> dict[str, Values]:
        bulk, ones = self.space.regions["bulk"], np.ones(self.census.labels.size)
        regions = (ones * self.territories.each(unit) for unit in np.eye(self.territories.count))
        return {
            f"{self.name} {k}": {"region": bulk.at_points(region), "share": float(share)}
            for k, (region, share) in enumerate(zip(regions, self.census.shares, strict=True))
        }

    def saved(self) -> Any:
        census, ceilings = self.census, np.full(self.census.labels.size, np.inf)
        ceilings[self.borders[0]] = self.borders[1]
        return {
            "drop": {"nodes": census.labels.astype(float)},
            "ceiling": {"nodes": ceilings},
            "drops": census.count,
            "volumes": census.volumes.tolist(),
            "is_fed": census.is_fed.tolist(),
            "host": census.host,
            "pressures": self.multipliers.tolist(),
            "small": self.small,
            "joined": self.joined,
        }

    def restored(self, saved: Any) -> Self:
        labels, ceilings = saved["drop"]["nodes"].astype(np.int32), saved["ceiling"]["nodes"]
        volumes, is_fed = np.array(saved["volumes"]), np.array(saved["is_fed"])
        return replace(
            self,
            labeller=Labeller(self.space),
            census=Census(self.space.ranks, labels, saved["drops"], volumes, is_fed, saved["host"]),
            multipliers=np.array(saved["pressures"]),
            borders=(np.flatnonzero(ceilings < np.inf), ceilings[ceilings < np.inf]),
            small=saved["small"],
            joined=saved["joined"],
        )

    def _are_the_same(self, cores: Cores, seeds: Flags) -> bool:
        """Whether each drop lies in the territory of one earlier drop, and is fed as that was."""
        if not np.array_equal(np.sort(labels := cores.labels[seeds]), np.arange(self.census.count)):
            return False
        if self.space.fixed is None:
            return True
        touch = np.isin(np.flatnonzero(seeds), cores.numbers[self.space.fixed.nodes])
        touch = self.space.ranks.max(touch) > 0
        return np.array_equal(self.census.is_fed[labels], touch | ~touch.any())

    def _relabelled(
        self, phi: Array, cores: Cores, seeds: Flags, content: Array, target: float | None
    ) -> Self:
        labels, inside = self.labeller.nearest(cores, seeds), cores.numbers >= 0
        held = self.space.fixed.nodes if self.space.fixed else np.empty(0, int)
        feeding = held[np.append(seeds, False)[cores.numbers[held]]]
        census = Census.taken(self.space.ranks, labels, int(seeds.sum()), inside, feeding)
        if target is None:
            census, pressures = census.measured(content), np.zeros_like(census.volumes)
        else:
            earlier = self.census, target, self.multipliers
            census, pressures = census.succeeding(*earlier, content, inside)
        nodes = self.labeller.borders(labels)
        borders = nodes, _GROWTH * abs(phi[nodes]) + _SLACK
        return replace(self, census=census, multipliers=pressures, borders=borders)


def _seeds(cores: Cores) -> Flags:
    """The regions that are drops. One that fills a closed pore cannot change, and is none."""
    order = np.argsort(-cores.peaks)
    was_one = cores.labels == MIXED
    was_one[order[np.unique(cores.labels[order], return_index=True)[1]]] = True
    stays = was_one & (cores.labels != -1) & (cores.peaks >= _LAST_PEAK) & (cores.troughs < _FULL)
    return stays | ((cores.peaks >= _FIRST_PEAK) & (cores.troughs < LEVEL))
