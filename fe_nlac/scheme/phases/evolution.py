"""What the phases' steps in time and their descent share, and what the results ask of both."""

from typing import Any, NamedTuple

import numpy as np

from fe_nlac.runtime.compiled import Array, Coefficient, Indices, Integers
from fe_nlac.runtime.sums import dot
from fe_nlac.scheme.discretisation import Discretisation
from fe_nlac.scheme.evolution import Evolution
from fe_nlac.scheme.phases.band import Band
from fe_nlac.scheme.phases.core import Core
from fe_nlac.scheme.phases.curvature import PhaseCurvature
from fe_nlac.scheme.phases.energy import Mixture, PhaseEnergy
from fe_nlac.scheme.phases.volumes import Volumes, volumes_of
from fe_nlac.scheme.phases.web import Web
from fe_nlac.scheme.state import Diagnostics, SavedBand, SavedState
from fe_nlac.scheme.system import Memory

# So many meet at a corner of a foam.
_SHOWN = 4
# Of the square of a foam's side. With more, its longest elastic waves would pass for neutral.
_MOST_SHORTENING = 6.0


class Fields(NamedTuple):
    """The phases at one time."""

    mixture: Mixture
    core: Core
    eta: Array
    volumes: Array
    """Those to hold, or for a free phase, that of its start."""


def restored_fields(space: Discretisation, saved: SavedState) -> Fields:
    assert saved.band is not None
    mixture, (counts, phases, watched) = Mixture(Web(space)), saved.band
    starts = np.append(0, np.cumsum(counts)).astype(np.uint32)
    band = Band(mixture.web, starts, phases.astype(np.uint32), watched)
    core = Core(band, mixture.count)
    return Fields(mixture, core, core.of_band(saved.fields[0]), np.array(saved.parts["volumes"]))


class Phases(Evolution):
    """Its `values` are η at the entries of its core."""

    energy: PhaseEnergy
    """On the accepted state's core."""
    pressures: Array
    """At the origin, above the free phases'."""

    def __init__(self, start: Fields) -> None:
        self.mixture, self._meshed = start.mixture, start.core.web.space
        super().__init__(self._meshed)
        self.roster = roster = self.mixture.roster
        self.volumes = Volumes(start.volumes, roster.held, self.space.measure)
        self._are_drops = np.arange(roster.held.size) != roster.filling
        self._counted = roster.held if roster.held.any() else self._are_drops
        across = float(self._are_drops.sum()) ** (2 / self.dimension)
        self._shortening = min(across, _MOST_SHORTENING)
        self.crowding = across / self._shortening
        self.initial_volume = float(start.volumes[self._counted].sum())
        self.energy = PhaseEnergy(self.mixture, start.core)
        self.pressures = np.zeros(roster.held.size)

    @property
    def core(self) -> Core:
        return self.energy.core

    @property
    def regions(self) -> int:
        return self.volumes.bound.size

    def outline(self) -> Array:
        """The greatest share at each node, which is 1 within a phase and ½ on a film."""
        greatest = np.ones(self.core.web.size)
        greatest[self.core.nodes] = np.maximum.reduceat(self._shares(), self.core.starts[:-1])
        return greatest

    def shares_at(self, nodes: Indices) -> tuple[Indices, Indices, Array]:
        band = self.core.band
        entries, places = band.entries_of(nodes), np.arange(nodes.size).repeat(band.counts[nodes])
        eta = abs(self.core.on_band(self.values())[entries])
        return places, band.phases[entries].astype(int), eta / np.bincount(places, eta)[places]

    def phase_volumes(self) -> Array:
        return volumes_of(self.core, self.values())

    def greatest(self, count: int) -> tuple[Integers, Array]:
        """At each node, so many phases and their fields."""
        return self.core.band.greatest(self.core.on_band(self.values()), count)

    def longest_wave(self) -> float:
        """About a drop's size. A mesh turns the drops together, but more slowly than that."""
        volumes = self.volumes.wanted[self._are_drops]
        side = min(super().longest_wave(), float(volumes.sum()) ** (1 / self.dimension))
        return side / self._shortening**0.5

    def numbers(self) -> object:
        """That of the greatest phase at each node, in the type that users get."""
        return self._meshed.new_field(self.greatest(1)[0][:, 0].astype(float), "phase")

    def span(self) -> tuple[float, float]:
        """A film has a field that falls from 1 to 0."""
        return float(self.diagnostics.phi_min > 0.75), 1.0

    def at_the_piece(self) -> dict[str, np.ndarray]:
        phases, fields = self._meshed.piece_phases(*self.greatest(_SHOWN))
        greatest = fields[:, 0] ** 2 / (fields**2).sum(axis=1)
        shown = {"phi": greatest, "phase": phases[:, 0], "phases": phases}
        return shown | {"eta": fields.astype(np.float32)}

    def listed(self) -> dict[str, Any]:
        volumes = volumes_of(self.core, self.values()).tolist()
        is_known = (self.diagnostics.step > 0 or self.case.time is None) | ~self.roster.held
        each = zip(self.roster.names, volumes, self.pressures.tolist(), is_known, strict=True)
        return {
            "phases": [
                {"name": name, "volume": volume, "pressure": pressure + 0.0 if known else None}
                for name, volume, pressure, known in each
            ]
        }

    def findings(self) -> dict[str, Any]:
        return {"phases": self.roster.names}

    def capillary_energy(self) -> float:
        mixture, band = self.mixture, self.core.band
        if mixture.heights is None:
            return self.diagnostics.energy
        heights = np.repeat(mixture.heights * band.web.masses, band.counts)
        weight = dot(mixture.densities[band.phases] * self.core.on_band(self._shares()), heights)
        return self.diagnostics.energy - float(self.ranks.sum(weight))

    def curvature(self, mobility: Coefficient = 1.0) -> PhaseCurvature:
        return PhaseCurvature(self.energy, self.values(), self.volumes, self.pressures, mobility)

    def waves(self, angles: list[Array]) -> Array:
        """Each phase has its own, or they would all swell at once."""
        turns = np.random.default_rng(3).uniform(0, 2 * np.pi, self.mixture.count)[self.core.phases]
        each = (
            np.cos(self.core.each(angle[self.core.nodes]) + k * turns)
            for k, angle in enumerate(angles, 1)
        )
        return sum(each, np.zeros(self.core.size))

    def _shares(self) -> Array:
        """h, at each entry."""
        squares = self.values() ** 2
        return squares / self.core.each(np.add.reduceat(squares, self.core.starts[:-1]))

    def _with_volumes(self, row: Diagnostics, volumes: Array, pressures: Array) -> Diagnostics:
        """With the sum of those volumes that count, and the mean of their pressures."""
        volume, work = float(volumes[self._counted].sum()), float(volumes @ pressures)
        mean = 0.0 if self.volumes.is_closed or not volume else work / volume
        return row._replace(volume=volume, multiplier=mean)

    def _saved(
        self, fields: tuple[Array, ...], lengths: tuple[float, ...], **parts: float
    ) -> SavedState:
        band, lists = self.core.band, {"volumes": self.volumes.wanted, "pressures": self.pressures}
        numbers: dict[str, Any] = {name: values.tolist() for name, values in lists.items()} | parts
        fields = tuple(map(self.core.on_band, fields))
        entries = SavedBand(band.counts, band.phases, band.watched)
        return SavedState(
            self.diagnostics, self.initial_volume, fields, lengths, numbers, Memory(), entries
        )
