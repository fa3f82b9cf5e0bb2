"""All that a run's next step depends on, in terms that no backend or partition changes."""

from dataclasses import dataclass

from fe_nlac.runtime.compiled import Array
from fe_nlac.scheme.state import SavedState


@dataclass(frozen=True)
class ControlState:
    """Of adaptive steps. `fields` and `lengths` are the last φ and Δt, latest first."""

    rejected: int
    wanted: float
    damping: float
    trend: float | None
    fields: tuple[Array, ...]
    lengths: tuple[float, ...]


@dataclass(frozen=True)
class RunState:
    scheme: SavedState
    control: ControlState | None
    initial_energy: float
    settled: bool
