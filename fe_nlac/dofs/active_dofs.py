"""The active set of a band: the nodes that have several phases, and so carry the unknowns.

At any other node one field is 1, and there is nothing to compute, so the work follows the amount of
interface. Arrays have a value for each active entry, or for each active node.
"""

import functools

import numpy as np

from fe_nlac.dofs.band import Band
from fe_nlac.dofs.band_stiffness import BandStiffness
from fe_nlac.physics.pair_values import PairValues
from fe_nlac.physics.volume_measure import phase_bend, phase_weight
from fe_nlac.runtime.compiled import Array, Coefficient, Integers, kernel
from fe_nlac.runtime.vector_ops import BLOCK, extremes


class ActiveDofs:
    """The active nodes and entries of a band of `count` phases. Immutable, and collective."""

    def __init__(self, band: Band, count: int) -> None:
        self.band, self.graph, self.ranks, self.count = band, band.graph, band.graph.ranks, count
        is_mixed = band.counts > 1
        self.nodes, self._is_active = np.flatnonzero(is_mixed), np.repeat(is_mixed, band.counts)
        self.counts, self.masses = band.counts[self.nodes], self.graph.masses[self.nodes]
        self.starts = np.append(0, np.cumsum(self.counts, dtype=np.int64)).astype(np.uint32)
        self.phases, self._watched = band.phases[self._is_active], band.watched[self._is_active]
        self.size = self.phases.size
        self.bend = phase_bend(self.graph.space.physics.sharpness)
        self._by_pair: dict[int, tuple[PairValues, Array]] = {}

    def by_pair(self, values: PairValues) -> Array:
        """Return `PairValues.at_nodes` for the active nodes. The result is cached."""
        if id(values) not in self._by_pair:
            self._by_pair[id(values)] = values, values.at_nodes(self.starts, self.phases)
        return self._by_pair[id(values)][1]

    def restrict(self, values: Coefficient) -> Coefficient:
        """Select the active nodes' values from those of all of this rank's nodes."""
        return values[self.nodes] if isinstance(values, np.ndarray) else values

    def of_band(self, values: np.ndarray) -> np.ndarray:
        """Select the active entries' values from those of the band."""
        return values[self._is_active]

    def on_band(self, eta: Array) -> Array:
        """Extend fields to the whole band, with 1 at the inactive entries."""
        whole = np.ones(self.band.size)
        whole[self._is_active] = eta
        return whole

    def inactive_sums(self, values: Array) -> Array:
        """Return this rank's sum, for each phase, of values at the band's inactive entries."""
        return _sums_by_phase(self.band.phases, self._is_active, values, self.count)

    def expand(self, nodal_values: np.ndarray) -> np.ndarray:
        """Repeat the value of each active node for each of its entries."""
        return np.repeat(nodal_values, self.counts)

    def expand_or_scalar(self, nodal_values: Array) -> Coefficient:
        """Expand nodal values to the entries, or return one number if they differ by round-off."""
        low, high = extremes(nodal_values)
        return low if 0 <= high - low <= 1e-15 * high else self.expand(nodal_values)

    def is_outgrown(self, eta: Array, cutoff: float) -> bool:
        """Tell whether a field exceeds the cutoff near the edge of the band."""
        return self.ranks.any(_exceeds(self._watched, eta, cutoff))

    def fitted(
        self, cutoff: float, decay_lengths: Array, *fields: Array
    ) -> tuple["ActiveDofs", list[Array]]:
        """Return an active set around where the first field exceeds the cutoff, with the fields."""
        matters = abs(self.on_band(fields[0])) > cutoff
        return self.moved_to(self.band.grown_from(matters, decay_lengths), *fields)

    def moved_to(self, band: Band, *fields: Array) -> tuple["ActiveDofs", list[Array]]:
        """Return the active set of another band, with the fields on it."""
        vars(self).pop("stiffness", None)  # Two at once would set a run's peak of memory.
        active = ActiveDofs(band, self.count)
        places = np.where(self._is_active, np.cumsum(self._is_active) - 1, self.size)
        places = np.append(places, self.size + 1)[active.of_band(band.places_in(self.band))]
        return active, [np.append(field, [1.0, 0.0])[places] for field in fields]

    def fractions(self, eta: Array, bend: float = 0.0) -> Array:
        """Return ηᵢ² / Σηⱼ² at each entry, or with a `bend`, the fraction hᵢ that has it."""
        weights = eta**2 * (1 + bend - bend * eta) if bend else eta**2
        return weights / self.expand(np.add.reduceat(weights, self.starts[:-1]))

    def volumes(self, eta: Array) -> Array:
        """Return the volume ∫hᵢ of each phase."""
        own = _volumes(self.starts, self.phases, self.masses, eta, self.bend, self.count)
        return self.ranks.sum(own + self._inactive_volumes)

    def interface_volume(self, eta: Array) -> float:
        """Return the area of all interfaces times their width."""
        return float(self.ranks.sum(_interface_volume(self.starts, self.masses, eta)))

    @functools.cached_property
    def _inactive_volumes(self) -> Array:
        return self.inactive_sums(np.repeat(self.graph.masses, self.band.counts))

    @functools.cached_property
    def stiffness(self) -> BandStiffness:
        return BandStiffness(self.graph, self.band.starts, self.band.phases)


@kernel
def _sums_by_phase(phases: Integers, is_left_out: np.ndarray, values: Array, count: int) -> Array:
    """Sum values by phase, in short runs, which keeps more digits than a running total."""
    whole, part, length = np.zeros(count), 0.0, 0
    for e in range(phases.size):
        part, length = part + values[e] * (not is_left_out[e]), length + 1
        if length == 1024 or e + 1 == phases.size or phases[e + 1] != phases[e]:
            whole[phases[e]] += part
            part, length = 0.0, 0
    return whole


@kernel
def _exceeds(watched: np.ndarray, eta: Array, cutoff: float) -> bool:
    count = 0
    for e in range(eta.size):
        count += watched[e] & (abs(eta[e]) > cutoff)
    return count > 0


@kernel
def _volumes(
    starts: Integers, phases: Integers, masses: Array, eta: Array, bend: float, count: int
) -> Array:
    whole, part, stretch = np.zeros(count), np.zeros(count), max(BLOCK, count)
    for block in range(0, masses.size, stretch):
        for node in range(block, min(block + stretch, masses.size)):
            total = 0.0
            for e in range(starts[node], starts[node + 1]):
                total += phase_weight(eta[e], bend)
            weight = masses[node] / total
            for e in range(starts[node], starts[node + 1]):
                part[phases[e]] += weight * phase_weight(eta[e], bend)
        for phase in range(count):
            whole[phase], part[phase] = whole[phase] + part[phase], 0.0
    return whole


@kernel
def _interface_volume(starts: Integers, masses: Array, eta: Array) -> float:
    """Return ∫(1 − Σhᵢ²). That is area times width, since ∫hᵢhⱼ across a profile is w/2."""
    whole = 0.0
    for node in range(masses.size):
        total = squares = 0.0
        for e in range(starts[node], starts[node + 1]):
            total, squares = total + eta[e] ** 2, squares + eta[e] ** 4
        whole += masses[node] * (1 - squares / total**2)
    return whole
