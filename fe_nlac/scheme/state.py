"""The scheme's state: as it is reported, as it is stepped, and as it is saved."""

from dataclasses import dataclass
from typing import NamedTuple

from fe_nlac.runtime.compiled import Array, Flags, Integers
from fe_nlac.scheme.auxiliaries import Auxiliary
from fe_nlac.scheme.constraints import Constraint
from fe_nlac.scheme.energy import Energy
from fe_nlac.scheme.parts import Level
from fe_nlac.scheme.system import Memory, Site, Values


class Diagnostics(NamedTuple):
    """One row of `diagnostics.csv`: a state, and the step that led to it. Equal on all ranks."""

    step: int
    time: float
    dt: float
    volume: float
    energy: float
    modified_energy: float
    dissipation: float
    multiplier: float
    phi_min: float
    phi_max: float
    iterations: int
    source_work: float = 0.0
    """The work of a source, and of all that depends on time. The file has it only with those."""
    adjustment: float = 0.0
    """What relaxation, damping and restoring the volume added to the modified energy."""

    def remeasured(self, found: "Diagnostics") -> "Diagnostics":
        """Once the state has been changed a little, and `found` as it now is."""
        names = "volume", "energy", "modified_energy", "phi_min", "phi_max"
        adjustment = self.adjustment + found.modified_energy - self.modified_energy
        return self._replace(**{n: getattr(found, n) for n in names}, adjustment=adjustment)


@dataclass(frozen=True)
class State:
    """All that the next step depends on. Its arrays never change once it is built."""

    levels: tuple[Level, ...]
    """Now and a step earlier, and with adaptive steps two. At the start they are the same."""
    lengths: tuple[float, ...]
    """The steps between them, as far as there have been any."""
    energy: Energy
    """As it is at the state's time."""
    at_points: dict[Site, Array]
    k_phi: Array | None
    auxiliary: Auxiliary
    constraint: Constraint
    memory: Memory
    diagnostics: Diagnostics


class SavedBand(NamedTuple):
    """With several phases, where the fields have their values."""

    counts: Integers
    """Of each node's entries."""
    phases: Integers
    watched: Flags


@dataclass(frozen=True)
class SavedState:
    """What cannot be computed again, in terms that no backend or partition changes."""

    diagnostics: Diagnostics
    initial_volume: float
    fields: tuple[Array, ...]
    lengths: tuple[float, ...]
    """The last φ, latest first, and the steps between them."""
    parts: Values
    memory: Memory
    band: SavedBand | None = None
