"""All that a run's next step depends on, in terms that no backend or partition changes."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from fe_nlac.compiled import Array
from fe_nlac.stepping.history import History

if TYPE_CHECKING:
    from fe_nlac.stepping.backend import Diagnostics

Site = Literal["nodes", "bulk", "walls"]
"""Where an array's values lie: at the unknowns, or at the quadrature points of a region."""


@dataclass(frozen=True)
class SchemeState:
    """Arrays hold this rank's values. The slopes and mobilities follow from the two fields."""

    diagnostics: "Diagnostics"
    initial_volume: float
    phi: Array
    earlier_phi: Array
    excess: float | tuple[Array, Array]
    """r − √C₀; or q − √C₀, in the bulk and on the walls."""
    zeta: float
    history: History
    too_stiff: float | None = None
    """The condition number from which multigrid has been found to pay."""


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
    scheme: SchemeState
    control: ControlState | None
    initial_energy: float
    settled: bool
