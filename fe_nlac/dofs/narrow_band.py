"""The layout of several order parameters ηᵢ, which are stored only near their interfaces."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fe_nlac.discrete.band_backend import BandDiscretisation
from fe_nlac.discrete.records import Diagnostics, SavedBand
from fe_nlac.dofs.active_dofs import ActiveDofs
from fe_nlac.dofs.band import BAND
from fe_nlac.dofs.layout import Layout
from fe_nlac.physics.pair_values import PairValues
from fe_nlac.runtime.compiled import Array, Coefficient, Indices, Integers, kernel

# The count of phases that a snapshot lists at each point. Four meet at a vertex of a foam.
_LISTED = 4
# Where ηᵢ²ηⱼ² is below this, the greatest mobility takes over, so that the band's edge has no say.
# Such tails have a millionth of an interface's friction.
_NO_INTERFACE = 1e-6


@dataclass(frozen=True)
class NarrowBand(Layout):
    """The layout of η on an active set. Quadrature is nodal, so its entries are also its points."""

    space: BandDiscretisation
    active: ActiveDofs
    cutoff: float
    """The value of a field above which the band must surround it."""
    decay_lengths: Array
    """In widths, the longest length in which each phase's field falls by the factor e."""
    mobilities: PairValues
    """The factor on the mobility of each pair's interface."""

    @functools.cached_property
    def weights(self) -> Coefficient:
        # Two fields move as one φ would, so each carries half of the dissipation.
        return self.active.expand_or_scalar(self.active.masses / 2)

    def at_points(self, u: Array) -> Array:
        return u

    def from_quadrature(self, coefficient: Coefficient) -> Coefficient:
        own = self.active.restrict(coefficient)
        return self.active.expand(own) if isinstance(own, np.ndarray) else own

    def node_masses(self, mobility: Coefficient = 1.0) -> Array:
        """Return the `masses` by active node, since all of a node's entries have the same."""
        return self.active.masses / (2 * self.active.restrict(mobility))

    def masses(self, mobility: Coefficient = 1.0) -> Array:
        return self.active.expand(self.node_masses(mobility))

    @property
    def greatest_mobility(self) -> float:
        return float(self.mobilities.distinct().max())

    def local_mobility(self, mobility: Coefficient, u: Callable[[], Array]) -> Coefficient:
        """Take Moelans's mean, Σ Mᵢⱼηᵢ²ηⱼ² / Σ ηᵢ²ηⱼ², which is Mᵢⱼ all across an interface."""
        if not self.mobilities.keys.size:
            return mobility * self.mobilities.default
        active, found = self.active, np.full(self.active.graph.size, self.greatest_mobility)
        _mean_by_pair(active.starts, active.nodes, active.by_pair(self.mobilities), u(), found)
        return mobility * found

    def error_weights(self, u: Array) -> Array:
        # Twice the dissipation's weights, since a fraction hᵢ moves up to twice as fast as ηᵢ.
        fractions = self.active.expand(self.active.masses / self.space.measure)
        return _fade_tails(fractions, u, BAND.negligible_tail)

    def adapted(self, fields: Sequence[Array]) -> tuple[Self, Sequence[Array]] | None:
        return self.fitted(fields) if self.active.is_outgrown(fields[0], self.cutoff) else None

    def fitted(self, fields: Sequence[Array]) -> tuple[Self, Sequence[Array]]:
        """Return the layout whose band just surrounds the first field, and the fields on it."""
        active, moved = self.active.fitted(self.cutoff, self.decay_lengths, *fields)
        return replace(self, active=active), moved

    def indicator(self, u: Array) -> Array:
        greatest, active = np.ones(self.active.graph.size), self.active
        greatest[active.nodes] = np.maximum.reduceat(active.fractions(u), active.starts[:-1])
        return greatest

    def fractions_at(self, u: Array, nodes: Indices) -> tuple[Indices, Indices, Array]:
        band = self.active.band
        entries, places = band.entries_of(nodes), np.arange(nodes.size).repeat(band.counts[nodes])
        eta = abs(self.active.on_band(u)[entries])
        return places, band.phases[entries].astype(int), eta / np.bincount(places, eta)[places]

    def phase_volumes(self, u: Array, row: Diagnostics) -> Array:
        return self.active.volumes(u)

    def greatest(self, u: Array, count: int) -> tuple[Integers, Array]:
        """Return the `count` greatest phases at each node, and their fields."""
        return self.active.band.greatest(self.active.on_band(u), count)

    def phase_numbers(self, u: Array) -> object:
        return self.space.new_field(self.greatest(u, 1)[0][:, 0].astype(float), "phase")

    def span(self, row: Diagnostics) -> tuple[float, float]:
        # Wherever the indicator dips towards ½, some field falls from 1 to 0.
        return float(row.phi_min > 0.75), 1.0

    def interface_volume(self, at_quadrature: Array) -> float:
        return self.active.interface_volume(at_quadrature)

    def cosine_perturbation(self, angles: list[Array]) -> Array:
        # Each phase has its own offset, or all would swell at once.
        active = self.active
        offsets = np.random.default_rng(3).uniform(0, 2 * np.pi, active.count)[active.phases]
        each = (
            np.cos(active.expand(angle[active.nodes]) + k * offsets)
            for k, angle in enumerate(angles, 1)
        )
        return sum(each, np.zeros(active.size))

    def snapshot_arrays(self, u: Array) -> dict[str, np.ndarray]:
        phases, fields = self.space.piece_phases(*self.greatest(u, _LISTED))
        greatest = fields[:, 0] ** 2 / (fields**2).sum(axis=1)
        arrays = {"phi": greatest, "phase": phases[:, 0], "phases": phases}
        return arrays | {"eta": fields.astype(np.float32)}

    def saved(self, fields: Sequence[Array]) -> tuple[tuple[Array, ...], SavedBand]:
        band = self.active.band
        pattern = SavedBand(band.counts, band.phases, band.watched)
        return tuple(map(self.active.on_band, fields)), pattern


@kernel
def _fade_tails(weights: Array, eta: Array, negligible: float) -> Array:
    for e in range(eta.size):
        weights[e] *= min(1.0, (eta[e] / negligible) ** 2)
    return weights


@kernel
def _mean_by_pair(starts: Integers, nodes: Indices, values: Array, eta: Array, out: Array) -> None:
    block = 0
    for node in range(nodes.size):
        first, size = int(starts[node]), int(starts[node + 1] - starts[node])
        weights, whole = _NO_INTERFACE, _NO_INTERFACE * out[nodes[node]]
        for i in range(size - 1):
            for j in range(i + 1, size):
                weight = (eta[first + i] * eta[first + j]) ** 2
                weights, whole = weights + weight, whole + weight * values[block + i * size + j]
        out[nodes[node]], block = whole / weights, block + size * size
