"""A state as it is reported in `diagnostics.csv`, and as it is saved in a checkpoint."""

from dataclasses import dataclass
from typing import NamedTuple

from fe_nlac.discrete.linear_system import SolverCache, Values
from fe_nlac.runtime.compiled import Array, Flags, Integers


class Diagnostics(NamedTuple):
    """One row of `diagnostics.csv`: a state, and the step that led to it.

    It is a named tuple of that file's columns: `step`, `time`, `dt`, `volume`, `energy`,
    `modified_energy`, `dissipation`, `multiplier`, `phi_min`, `phi_max`, `iterations`,
    `source_work` and `adjustment`.
    """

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
        """Return this row with the state's figures of `found`, after a small correction."""
        names = "volume", "energy", "modified_energy", "phi_min", "phi_max"
        adjustment = self.adjustment + found.modified_energy - self.modified_energy
        return self._replace(**{n: getattr(found, n) for n in names}, adjustment=adjustment)


NO_STEP = Diagnostics(0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0)


class SavedBand(NamedTuple):
    """The sparsity pattern of several phases' fields."""

    counts: Integers
    """The count of each node's entries."""
    phases: Integers
    watched: Flags


@dataclass(frozen=True)
class SavedState:
    """The part of a state that cannot be recomputed, independent of backend and partition."""

    diagnostics: Diagnostics
    initial_volume: float
    fields: tuple[Array, ...]
    lengths: tuple[float, ...]
    """The last fields, latest first, and the steps between them."""
    parts: Values
    cache: SolverCache
    band: SavedBand | None = None
