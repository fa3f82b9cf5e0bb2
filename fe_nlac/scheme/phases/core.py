"""The part of a band that has unknowns: the nodes at which phases meet.

At any other node one field is 1, and there is nothing to compute. So the work follows the amount
of interface. Arrays have a value for each of the core's entries, or for each of its nodes.
"""

import functools

import numpy as np

from fe_nlac.runtime.compiled import Array, Coefficient, Integers, kernel
from fe_nlac.runtime.sums import extremes
from fe_nlac.scheme.phases.band import Band
from fe_nlac.scheme.phases.stiffness import CoreStiffness


class Core:
    """For so many phases. It never changes, and all is collective."""

    def __init__(self, band: Band, count: int) -> None:
        self.band, self.web, self.ranks, self.count = band, band.web, band.web.ranks, count
        is_mixed = band.counts > 1
        self.nodes, self._is_own = np.flatnonzero(is_mixed), np.repeat(is_mixed, band.counts)
        self.counts, self.masses = band.counts[self.nodes], self.web.masses[self.nodes]
        self.starts = np.append(0, np.cumsum(self.counts, dtype=np.int64)).astype(np.uint32)
        self.phases, self._watched = band.phases[self._is_own], band.watched[self._is_own]
        self.size = self.phases.size

    def of_nodes(self, values: Coefficient) -> Coefficient:
        """From a value for each of the rank's nodes."""
        return values[self.nodes] if isinstance(values, np.ndarray) else values

    def of_band(self, values: np.ndarray) -> np.ndarray:
        return values[self._is_own]

    def on_band(self, eta: Array) -> Array:
        whole = np.ones(self.band.size)
        whole[self._is_own] = eta
        return whole

    def beside(self, values: Array) -> Array:
        """For each phase, this rank's sum of a value at each of the band's other entries."""
        return _sums(self.band.phases, self._is_own, values, self.count)

    def each(self, nodal_values: Array) -> Array:
        """For each entry, the value of its node."""
        return np.repeat(nodal_values, self.counts)

    def each_or_one(self, nodal_values: Array) -> Coefficient:
        """The same, or their one value if they differ by no more than round-off."""
        low, high = extremes(nodal_values)
        return low if 0 <= high - low <= 1e-15 * high else self.each(nodal_values)

    def is_outgrown(self, eta: Array, faint: float) -> bool:
        return self.ranks.any(_passes(self._watched, eta, faint))

    def fitted(self, faint: float, tails: Array, *fields: Array) -> tuple["Core", list[Array]]:
        """A core around the values of the first field that exceed `faint`, and the fields on it."""
        matters = abs(self.on_band(fields[0])) > faint
        return self.moved_to(self.band.grown_from(matters, tails), *fields)

    def moved_to(self, band: Band, *fields: Array) -> tuple["Core", list[Array]]:
        core = Core(band, self.count)
        places = np.where(self._is_own, np.cumsum(self._is_own) - 1, self.size)
        places = np.append(places, self.size + 1)[core.of_band(band.places_in(self.band))]
        return core, [np.append(field, [1.0, 0.0])[places] for field in fields]

    @functools.cached_property
    def volumes_beside(self) -> Array:
        """This rank's, of each phase."""
        return self.beside(np.repeat(self.web.masses, self.band.counts))

    @functools.cached_property
    def stiffness(self) -> CoreStiffness:
        return CoreStiffness(self.web, self.band.starts, self.band.phases)


@kernel
def _sums(phases: Integers, is_left_out: np.ndarray, values: Array, count: int) -> Array:
    """By short runs of one phase, which keeps more digits than a running total."""
    whole, part, length = np.zeros(count), 0.0, 0
    for e in range(phases.size):
        part, length = part + values[e] * (not is_left_out[e]), length + 1
        if length == 1024 or e + 1 == phases.size or phases[e + 1] != phases[e]:
            whole[phases[e]] += part
            part, length = 0.0, 0
    return whole


@kernel
def _passes(watched: np.ndarray, eta: Array, faint: float) -> bool:
    count = 0
    for e in range(eta.size):
        count += watched[e] & (abs(eta[e]) > faint)
    return count > 0
