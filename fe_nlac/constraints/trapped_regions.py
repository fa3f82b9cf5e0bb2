"""The regions of one fluid that no reservoir feeds, and the volume that each is to keep."""

import itertools
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fe_nlac.case.schema import drop_dimension
from fe_nlac.constraints.drop_criteria import (
    NO_BORDERS,
    Borders,
    drops_among,
    highest_of_each_label,
)
from fe_nlac.constraints.drop_tracker import sums_by_pair
from fe_nlac.constraints.volume_functional import VolumeFunctional
from fe_nlac.discrete.discretisation import Discretisation
from fe_nlac.dofs.connected_components import ComponentLabeller, Components
from fe_nlac.runtime.compiled import Array, Flags, Integers

CONNECTED, UNREACHED = 0, -1
"""The labels of the fluid that reaches a reservoir, and of pores that hold no region of it."""
# The volume from which a region is held, and that down to which it stays held. The unit is a cube
# of two widths a side, which is a sharp interface's cell. Smaller regions lie in crevices that no
# cell resolves. The gap is a hysteresis, without which a region could appear and vanish by turns.
_BIRTH_VOLUME, _LEAST_INTERIOR = 2.0, 0.5
# The greatest share of a region's volume that is restored after a new border has taken it. Only a
# region of a few cells loses more, with the crevices around it, and it has no room to regain that.
_MOST_RESTORED = 0.1


@dataclass(frozen=True)
class TrappedRegions:
    """The trapped regions of one fluid, whose fraction is `phi`. Every method is collective."""

    space: Discretisation
    labels: Integers
    """For each of this rank's nodes, the nearest region. The trapped ones count from 1."""
    volumes: Array
    """The volume that each trapped region keeps."""
    borders: Borders = NO_BORDERS

    @classmethod
    def none(cls, space: Discretisation, size: int) -> Self:
        return cls(space, np.full(size, UNREACHED, np.int32), np.empty(0))

    @classmethod
    def loaded(cls, space: Discretisation, saved: Any, name: str) -> Self:
        labels, ceilings = (saved[f"{name}_{key}"]["nodes"] for key in ("region", "ceiling"))
        volumes = np.array(saved[f"{name}_volumes"], float)
        return cls(space, labels.astype(np.int32), volumes, Borders.loaded(ceilings))

    def saved(self, name: str) -> dict[str, Any]:
        return {
            f"{name}_region": {"nodes": self.labels.astype(float)},
            f"{name}_ceiling": {"nodes": self.borders.saved(self.labels.size)},
            f"{name}_volumes": self.volumes.tolist(),
        }

    def adapted(
        self, phi: Array, has_crossed: bool, labeller: ComponentLabeller, volume: VolumeFunctional
    ) -> Self:
        """Return the regions of a new state, or this same object if the labelling still holds."""
        ranks = self.space.ranks
        is_near_a_border = ranks.any(self.borders.are_approached(phi))
        if not (has_crossed or is_near_a_border):
            return self
        found, nodal = labeller.components(phi, self.labels, as_drops=True), volume.by_node(phi)
        are_connected, are_trapped = self._kinds(found, nodal)
        are_the_same = (found.labels[are_connected] == CONNECTED).all() and np.array_equal(
            np.sort(found.labels[are_trapped]), np.arange(self.volumes.size) + 1
        )
        if are_the_same and not is_near_a_border:
            return self
        nearest = labeller.nearest(found, chosen := are_connected | are_trapped)
        is_fed = np.zeros(chosen.sum())
        is_fed[nearest[np.append(are_connected, False)[found.numbers]]] = 1.0
        is_cut_off = ranks.max(is_fed) == 0
        labels = np.append(is_cut_off.cumsum() * is_cut_off, UNREACHED).astype(np.int32)[nearest]
        inside = nodal * np.append(chosen, False)[found.numbers]
        volumes = self._inherited(labels, int(is_cut_off.sum()), nodal, inside)
        borders = Borders.at(labeller.borders(labels), phi)
        return replace(self, labels=labels, volumes=volumes, borders=borders)

    def record(self, nodal: Array, pressures: Array | None) -> tuple[float, list[dict[str, Any]]]:
        """Return the total trapped volume, and each region's point, volume and pressure.

        The total includes the closed pores that the fluid fills.
        """
        ranks, labels, count = self.space.ranks, self.labels, self.volumes.size
        unreached, _, *volumes = ranks.sum(np.bincount(labels - UNREACHED, nodal, count + 2))
        nodes = np.flatnonzero(labels > CONNECTED)
        nodes = nodes[np.argsort(-nodal[nodes], kind="stable")]
        nodes = nodes[np.unique(labels[nodes], return_index=True)[1]]
        own = [*zip(nodal[nodes], labels[nodes], self.space.nodes()[nodes].tolist(), strict=True)]
        points = {k: x for _, k, x in sorted(itertools.chain(*ranks.allgather(own)))}
        listed = [
            {"point": points[k + 1], "volume": held, "pressure": pressure}
            for k, (held, pressure) in enumerate(
                zip(volumes, [None] * count if pressures is None else pressures, strict=True)
            )
        ]
        return float(unreached + sum(volumes)), listed

    @property
    def _cube(self) -> float:
        space = self.space
        return float((2 * space.physics.width) ** drop_dimension(space.case, space.extent))

    def _kinds(self, found: Components, nodal: Array) -> tuple[Flags, Flags]:
        """Flag the components that reach a reservoir, and the others that keep a volume."""
        assert self.space.dirichlet is not None
        count, numbers = found.peaks.size, found.numbers + 1
        fed = np.bincount(numbers[self.space.dirichlet.nodes], minlength=count + 1)
        fed, volumes = self.space.ranks.sum([fed, np.bincount(numbers, nodal, count + 1)])[:, 1:]
        counts = highest_of_each_label(found) & (found.labels > CONNECTED)
        counts &= volumes > _LEAST_INTERIOR * self._cube
        counts |= volumes > _BIRTH_VOLUME * self._cube
        return fed > 0, (fed == 0) & drops_among(found) & counts

    def _inherited(self, labels: Integers, count: int, nodal: Array, inside: Array) -> Array:
        """Return the volumes of newly labelled regions. `inside` is `nodal` in their interiors.

        An old region's volume is shared among the new ones that hold its interior, by their
        overlaps with it. So it stays exact where only a border has moved. What was not trapped
        brings the volume that it has now.
        """
        old, new, (overlaps, within) = sums_by_pair(
            self.space.ranks, self.labels.clip(CONNECTED), labels.clip(CONNECTED), nodal, inside
        )
        inherits = within > _LEAST_INTERIOR * self._cube
        # The greatest overlap always counts, so that no region is without an heir or a parent.
        for own in old, new:
            order = np.lexsort((overlaps, own))
            greatest = order[np.diff(own[order], append=-1) != 0]
            inherits[greatest[np.bincount(own, inherits)[own[greatest]] == 0]] = True
        given = overlaps.clip(1e-12 * self._cube) * inherits
        held = old > CONNECTED
        given[held] *= self.volumes[old[held] - 1] / np.bincount(old, given)[old[held]]
        inherited, present = (np.bincount(new, x, count + 1)[1:] for x in (given, overlaps))
        return np.where(abs(inherited - present) > _MOST_RESTORED * present, present, inherited)
