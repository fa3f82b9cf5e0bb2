"""The interface of a layout, which says what the array of unknowns u stands for."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from fe_nlac.case.boundaries import Dirichlet
from fe_nlac.discrete.discretisation import Discretisation
from fe_nlac.discrete.records import Diagnostics, SavedBand
from fe_nlac.runtime.compiled import Array, Coefficient, Indices


class Layout(ABC):
    """The arrangement of the unknowns on a discretisation. It is immutable, and collective."""

    space: Discretisation
    dirichlet: Dirichlet | None = None
    """The unknowns that a wall holds at a value."""

    @property
    @abstractmethod
    def weights(self) -> Coefficient:
        """The quadrature weights of the dissipation ∫d²/M, at the layout's points."""

    @abstractmethod
    def at_points(self, u: Array) -> Array:
        """Interpolate unknowns to the layout's points. The result may be the same array."""

    @abstractmethod
    def from_quadrature(self, coefficient: Coefficient) -> Coefficient:
        """Take a coefficient from the discretisation's bulk points to the layout's points."""

    @abstractmethod
    def masses(self, mobility: Coefficient = 1.0) -> Coefficient:
        """Return the diagonal of W: the lumped masses over a mobility at the nodes."""

    @abstractmethod
    def error_weights(self, u: Array) -> Coefficient:
        """Return the weights of the unknowns in the mean square of a step's error."""

    @property
    def greatest_mobility(self) -> float:
        """The greatest factor of `local_mobility`."""
        return 1.0

    def local_mobility(self, mobility: Coefficient, u: Callable[[], Array]) -> Coefficient:
        """Return a nodal mobility, times the factor of the phases that meet at each node.

        `u` is called only if pairs differ in that.
        """
        return mobility

    def adapted(self, fields: Sequence[Array]) -> tuple[Self, Sequence[Array]] | None:
        """Return a new layout with the fields on it, if the first field has outgrown this one."""
        return None

    @abstractmethod
    def indicator(self, u: Array) -> Array:
        """Return a nodal field whose level set ½ is the interface. Users see it as φ."""

    @abstractmethod
    def fractions_at(self, u: Array, nodes: Indices) -> tuple[Indices, Indices, Array]:
        """Return the phase fractions at some nodes, as triplets: index in `nodes`, phase, value."""

    @abstractmethod
    def phase_volumes(self, u: Array, row: Diagnostics) -> Array:
        """Return the volume of each phase."""

    @abstractmethod
    def phase_numbers(self, u: Array) -> object:
        """Return the number of the greatest phase at each node, in the backend's own type."""

    @abstractmethod
    def span(self, row: Diagnostics) -> tuple[float, float]:
        """Return the least and greatest value of an order parameter whose wells are 0 and 1."""

    @abstractmethod
    def interface_volume(self, at_quadrature: Array) -> float:
        """Return the area of all interfaces times their width."""

    @abstractmethod
    def cosine_perturbation(self, angles: list[Array]) -> Array:
        """Return for each unknown a sum of cosines, from angles at the nodes."""

    @abstractmethod
    def snapshot_arrays(self, u: Array) -> dict[str, np.ndarray]:
        """Return the arrays of this rank's piece of a snapshot."""

    def saved(self, fields: Sequence[Array]) -> tuple[tuple[Array, ...], SavedBand | None]:
        """Return fields as a checkpoint stores them, with their sparsity pattern if any."""
        return tuple(fields), None

    def zero_dirichlet(self, x: Array) -> Array:
        """Set a direction or a force to 0 at the Dirichlet nodes, in place."""
        if self.dirichlet:
            x[self.dirichlet.nodes] = 0.0
        return x

    def impose_dirichlet(self, u: Array) -> Array:
        """Give the Dirichlet nodes their values, in place."""
        if self.dirichlet:
            u[self.dirichlet.nodes] = self.dirichlet.values
        return u
