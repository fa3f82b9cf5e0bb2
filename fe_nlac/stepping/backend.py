"""What the time loop asks of a discretisation in space."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from fe_nlac.case.schema import Case
from fe_nlac.parallel import Ranks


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


@dataclass(frozen=True)
class Piece:
    """One rank's cells, in VTK's terms. `ids` tell which points the ranks share."""

    points: NDArray[np.float64]
    ids: NDArray[np.int64]
    cells: NDArray[np.int32]
    cell_type: int


class Backend(Protocol):
    """A scheme on a mesh. Every method is collective."""

    case: Case
    """The case, with every default filled in."""
    ranks: Ranks
    unknowns: int
    spacing: float
    """The size of the coarsest cell."""

    @property
    def diagnostics(self) -> Diagnostics:
        """Of the accepted state."""

    def attempt(self, dt: float, time: float) -> Diagnostics:
        """Compute a step of `dt` that ends at `time`, and leave the accepted state as it is."""

    def accept(self) -> None:
        """Make the last attempt the accepted state."""

    def field(self) -> Any:
        """φ in the backend's own type, which follows the accepted state from then on."""

    def piece(self) -> Piece: ...

    def piece_values(self) -> NDArray[np.float64]:
        """φ at the points of the piece."""

    def versions(self) -> dict[str, str]:
        """Of the libraries that the backend computes with."""

    def close(self) -> None: ...
