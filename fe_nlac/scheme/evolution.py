"""A state on its way downhill, in time or by Newton's steps: what those who watch it may ask.

What it is made of, one φ or several phases, is the business of `OneField` or of `Phases`.
"""

from abc import ABC, abstractmethod
from typing import Any, Protocol

import numpy as np

from fe_nlac.case.schema import is_axisymmetric, timing
from fe_nlac.geometry.shapes import SHAPES
from fe_nlac.runtime.compiled import Array, Coefficient, Indices
from fe_nlac.scheme.discretisation import Discretisation
from fe_nlac.scheme.flow import Flow
from fe_nlac.scheme.slopes import PAPER, Rule
from fe_nlac.scheme.state import Diagnostics, SavedState


class Hessian(Protocol):
    """H, that of F − L V at the accepted state, and W, the masses over the mobilities.

    W⁻¹H is symmetric in `inner`. A disturbance along an eigenvector decays at the rate of its
    eigenvalue. All is collective.
    """

    @property
    def masses(self) -> Coefficient: ...

    def inner(self, x: Array, y: Array) -> float: ...

    def allowed(self, x: Array) -> Array:
        """Without what a wall's value or a multiplier forbids. It takes over the array."""

    def times(self, x: Array) -> Array:
        """W⁻¹H x, for an x that is allowed. The result has yet to be made so."""

    def hessian_times(self, x: Array) -> Array:
        """H x, but for the rows that a wall holds."""

    def pressure(self, product: Array) -> float:
        """The most that a multiplier must change, to balance what it can of that product with H."""


class Evolution(ABC):
    """All is of the accepted state, and collective."""

    initial_volume: float
    """V₀, unless `model.volume` depends on the time."""
    crowding = 1.0
    """The square of how many drops fit along the `longest_wave`."""

    def __init__(self, space: Discretisation) -> None:
        self.space, self.case, self.ranks = space, space.case, space.ranks

    @property
    @abstractmethod
    def diagnostics(self) -> Diagnostics: ...

    @property
    @abstractmethod
    def regions(self) -> int:
        """How many volumes it may hold."""

    @abstractmethod
    def values(self) -> Array:
        """This rank's unknowns. The array never changes."""

    @abstractmethod
    def outline(self) -> Array:
        """φ at the nodes, as users see it but with its wells at 0 and 1."""

    @abstractmethod
    def shares_at(self, nodes: Indices) -> tuple[Indices, Indices, Array]:
        """The phases there, as entries: the place among those nodes, the phase, and its share.

        The phases of one φ are 0 outside and 1 inside.
        """

    @abstractmethod
    def phase_volumes(self) -> Array: ...

    @abstractmethod
    def span(self) -> tuple[float, float]:
        """A field's least and greatest value, where the wells are 0 and 1."""

    @abstractmethod
    def capillary_energy(self) -> float:
        """Without the share of gravity and a pressure, which has a constant that means nothing."""

    @abstractmethod
    def curvature(self, mobility: Coefficient = 1.0) -> Hessian:
        """For a mobility at the nodes."""

    @abstractmethod
    def waves(self, angles: list[Array]) -> Array:
        """For each unknown, a sum of cosines of those angles at its node."""

    @abstractmethod
    def saved(self) -> SavedState: ...

    @abstractmethod
    def at_the_piece(self) -> dict[str, np.ndarray]:
        """A snapshot's arrays."""

    @abstractmethod
    def listed(self) -> dict[str, Any] | None:
        """What a snapshot is to say beside its arrays."""

    @abstractmethod
    def findings(self) -> dict[str, Any]:
        """What `run.json` is to say beside what it always does. It is not collective."""

    def has_drops(self) -> bool:
        """Whether it has an interface beside a pure phase, as a mixture has not."""
        low, high = self.span()
        return low < 0.5 < high and (low < 0.02 or high > 0.98)

    def longest_wave(self) -> float:
        """The length over which a disturbance can reach."""
        return self.space.extent.side

    def spacing(self) -> float:
        """The size of the cells along the interfaces."""
        return self.space.spacing_at(self.outline())

    @property
    def dimension(self) -> int:
        """That of the drops."""
        return SHAPES[self.space.extent.shape].dimension + is_axisymmetric(self.case)


class Stepping(Evolution):
    """One that goes by steps in time."""

    is_stiff = False
    """Whether it has an energy of the user's own, whose curvature is unknown."""

    def __init__(self, space: Discretisation) -> None:
        super().__init__(space)
        self.time, self.flow = timing(self.case), Flow(space)
        self.depth = 2 if self.time.tolerance is None else 3
        """How many times it keeps the fields of."""

    @abstractmethod
    def values(self, attempted: bool = False) -> Array:
        """Those of the accepted state or the last attempt. The array never changes."""

    @abstractmethod
    def past(self) -> tuple[tuple[Array, ...], tuple[float, ...]]:
        """The accepted values and the earlier ones that are kept, and the steps between them."""

    @abstractmethod
    def shares(self) -> Coefficient:
        """The weights of the values in a step's error."""

    @abstractmethod
    def wetting(self) -> float:
        """The greatest |cos θ| that the walls may have."""

    @abstractmethod
    def attempt(self, dt: float, time: float, rule: Rule = PAPER) -> Diagnostics:
        """Compute a step of `dt` that ends at `time`, and leave the accepted state as it is."""

    @abstractmethod
    def accept(self) -> None:
        """Make the last attempt the accepted state."""
