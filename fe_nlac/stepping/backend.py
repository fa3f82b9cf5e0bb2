"""What the time loop asks of a discretisation in space."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from fe_nlac.case.schema import Case
from fe_nlac.errors import InputError, RunError, StrayedError
from fe_nlac.parallel import Ranks
from fe_nlac.stepping.physics import Physics
from fe_nlac.stepping.state import SchemeState, Site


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
    """∫dS/M̄, by which the source raised the energy. The file has it only if there is a source."""
    adjustment: float = 0.0
    """What relaxation and damping added to the modified energy. The file has it only with them."""


def row_of_a_state(
    volume: float, energy: float, modified: float, extremes: tuple[float, float], relaxed: float
) -> Diagnostics:
    """With zeros for what describes a step, but for what relaxation added to the energy."""
    return Diagnostics(0, 0.0, 0.0, volume, energy, modified, 0.0, 0.0, *extremes, 0, 0.0, relaxed)


Start = Callable[[NDArray[np.float64], NDArray[np.float64]], NDArray[np.float64]]
"""φ⁰ at points of shape (n, 3), given the bounds of the whole domain."""


class Resumption(NamedTuple):
    """In place of a `Start`: an earlier run's state, at the places of a given backend."""

    state_on: Callable[["Backend"], SchemeState]
    as_affine: bool = False
    """Whether its nodal rule took every cell for an affine one, which it must go on doing."""


@dataclass(frozen=True)
class Extent:
    """What the domain turned out to be."""

    shape: str
    """Of its cells."""
    measure: float
    spacing: float
    """The size of the coarsest cell."""
    bounds: NDArray[np.float64]
    """The lowest and the highest corner of the box around it."""
    companions: dict[str, list[str]] = field(default_factory=dict)
    """The files that its mesh files name, by their keys."""
    as_affine: bool = False
    """See `Resumption`."""


@dataclass(frozen=True)
class Piece:
    """One rank's cells, in VTK's terms. `ids` tell which points the ranks share."""

    points: NDArray[np.float64]
    ids: NDArray[np.int64]
    cells: NDArray[np.int32]
    cell_type: int


@dataclass(frozen=True)
class Lattice:
    """A box of equal cells, with an entry for each axis. Its cells are counted with x fastest."""

    origin: tuple[float, ...]
    sides: tuple[float, ...]
    cells: tuple[int, ...]
    periodic: tuple[int, ...] = ()
    """The axes along which it repeats."""

    def axes(self) -> list[NDArray[np.float64]]:
        """The coordinates of the cells' centres, along each axis."""
        entries = zip(self.origin, self.sides, self.cells, strict=True)
        return [low + side * (np.arange(count) + 0.5) for low, side, count in entries]

    def centres(self) -> NDArray[np.float64]:
        """Of shape (n, 3)."""
        points = np.zeros((3, math.prod(self.cells)))
        for axis, along in enumerate(np.ix_(*self.axes())):
            points[axis].reshape(self.cells, order="F")[...] = along
        return points.T

    def bounds(self) -> NDArray[np.float64]:
        """The lowest and the highest corner, in three dimensions."""
        corners = np.array([self.origin, self.origin + np.multiply(self.sides, self.cells)])
        return np.pad(corners, [(0, 0), (0, 3 - len(self.cells))])


class Backend(Protocol):
    """A scheme on a mesh. Every method is collective."""

    case: Case
    """The case, with every default filled in."""
    ranks: Ranks
    unknowns: int
    extent: Extent
    physics: Physics

    @property
    def diagnostics(self) -> Diagnostics:
        """Of the accepted state."""

    def attempt(self, dt: float, time: float, damping: float = 0.0) -> Diagnostics:
        """Compute a step of `dt` that ends at `time`, and leave the accepted state as it is.

        With `damping`, up to ½, it solves a longer step and leaves out that share of it.
        """

    def accept(self) -> None:
        """Make the last attempt the accepted state."""

    def values(self, attempted: bool = False) -> NDArray[np.float64]:
        """This rank's unknowns, of the accepted state or the last attempt. They never change."""

    def shares(self) -> NDArray[np.float64]:
        """The weights of those in a mean over the domain."""

    def state(self) -> SchemeState:
        """The accepted one, for a checkpoint."""

    def places(self, site: Site) -> NDArray[np.float64] | None:
        """A point of shape (3,) for each of this rank's values there, by which any rank knows it.

        None if the values have one order in every run.
        """

    def field(self) -> Any:
        """φ in the backend's own type, which follows the accepted state from then on."""

    def boundaries(self) -> list[str]:
        """The names that can be given a contact angle."""

    def piece(self) -> Piece | Lattice: ...

    def piece_values(self) -> NDArray[np.float64]:
        """φ at the points of the piece, or in the cells of the lattice."""

    def versions(self) -> dict[str, str]:
        """Of the libraries that the backend computes with."""

    def close(self) -> None: ...


class _NotFiniteError(StrayedError):
    pass


def require_finite(energy: float) -> None:
    if not math.isfinite(energy):
        raise _NotFiniteError(
            "φ or its energy is not finite. Shorten time.step, and check the units."
        )


def require_energy(energy: float, saved: SchemeState, backend: Backend) -> None:
    """A resumed φ must have the energy that it had, or else it lies on another mesh."""
    scale = abs(energy) + backend.case.model.gamma2 * backend.extent.measure
    if not abs(energy - saved.diagnostics.energy) <= 1e-9 * scale:
        raise InputError(
            f"The checkpoint's φ had the energy {saved.diagnostics.energy:.10g}, and here it has "
            f"{energy:.10g}, so the mesh or its walls have changed. Start a new run from the last "
            "snapshot, with initial.result."
        )


@contextmanager
def starting() -> Iterator[None]:
    """While a backend measures its start, whose faults are those of the input."""
    try:
        with np.errstate(all="ignore"):
            yield
    except _NotFiniteError:
        raise InputError(
            "initial: the energy of this start is not finite. φ should lie near [0, 1]."
        ) from None
    except RunError as error:
        raise InputError(f"At the start: {error}") from None
