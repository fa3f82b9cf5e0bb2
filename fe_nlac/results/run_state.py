"""All that a run's next step depends on, independent of backend and partition."""

from dataclasses import dataclass

from fe_nlac.discrete.records import SavedState
from fe_nlac.equilibrium.state import MinimiserState
from fe_nlac.timestepping.control.state import ControlState, Saddle


@dataclass(frozen=True)
class RunState:
    """The content of a checkpoint."""

    scheme: SavedState
    control: ControlState | None = None
    initial_energy: float = 0.0
    is_steady: bool = False
    saddle: Saddle | None = None
    minimiser: MinimiserState | None = None
