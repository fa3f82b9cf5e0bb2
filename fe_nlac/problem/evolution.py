"""A state that a time stepper or a minimiser advances, as the rest of the program sees it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Generic

import numpy as np

from fe_nlac.case.schema import drop_dimension
from fe_nlac.discrete.discretisation import Discretisation
from fe_nlac.discrete.records import Diagnostics, SavedState
from fe_nlac.energy.free_energy import NOT_FINITE
from fe_nlac.errors import InputError, RunError
from fe_nlac.problem.composition import C, E, L, Problem
from fe_nlac.problem.hessian import ConstrainedHessian
from fe_nlac.runtime.compiled import Array, Coefficient, Indices


class Evolution(ABC, Generic[L, E, C]):
    """The base class of the time stepper and the minimiser.

    Every method refers to the accepted state, and is collective unless it says otherwise.
    """

    initial_volume: float
    """V₀, unless the case makes the volume depend on the time."""

    def __init__(self, space: Discretisation) -> None:
        self.space, self.case, self.ranks = space, space.case, space.ranks
        self.dimension = drop_dimension(space.case, space.extent)

    @property
    @abstractmethod
    def problem(self) -> Problem[L, E, C]: ...

    @property
    @abstractmethod
    def diagnostics(self) -> Diagnostics: ...

    @abstractmethod
    def values(self) -> Array:
        """Return this rank's unknowns u. The array is never altered."""

    @abstractmethod
    def at_quadrature(self) -> Array:
        """Return u at this rank's quadrature points of the bulk."""

    @abstractmethod
    def saved(self) -> SavedState: ...

    def hessian(self, mobility: Coefficient = 1.0) -> ConstrainedHessian:
        """Return the Hessian, with the masses divided by a mobility at the nodes."""
        state = self.values(), self.at_quadrature(), self.diagnostics.multiplier
        return ConstrainedHessian(self.problem, *state, mobility)

    def indicator(self) -> Array:
        """Return the nodal field whose level set ½ is the interface."""
        return self.problem.layout.indicator(self.values())

    def fractions_at(self, nodes: Indices) -> tuple[Indices, Indices, Array]:
        """Return the phase fractions at some nodes, as triplets: index in `nodes`, phase, value."""
        return self.problem.layout.fractions_at(self.values(), nodes)

    def phase_volumes(self) -> Array:
        return self.problem.layout.phase_volumes(self.values(), self.diagnostics)

    def pressures(self) -> Array:
        """Return the multiplier of each volume."""
        return self.problem.constraint.pressures(self.diagnostics.multiplier)

    def span(self) -> tuple[float, float]:
        """Return the least and greatest value of an order parameter whose wells are 0 and 1."""
        return self.problem.layout.span(self.diagnostics)

    def has_drops(self) -> bool:
        """Tell whether there is an interface beside a pure phase, and not only a mixture."""
        low, high = self.span()
        return low < 0.5 < high and (low < 0.02 or high > 0.98)

    def capillary_energy(self) -> float:
        """Return the energy without that of gravity and pressure, whose zero is arbitrary."""
        row = self.diagnostics
        return row.energy - self.problem.energy.potential_energy(self.at_quadrature(), row.volume)

    def spacing(self) -> float:
        """Return the size of the cells along the interfaces."""
        return self.space.spacing_at(self.indicator())

    def snapshot_arrays(self) -> dict[str, np.ndarray]:
        return self.problem.layout.snapshot_arrays(self.values())

    def snapshot_record(self) -> dict[str, Any] | None:
        """Return what the JSON file beside a snapshot lists, if there is one."""
        has_pressures = self.diagnostics.step > 0 or self.case.time is None
        return self.problem.constraint.snapshot_record(self.values(), has_pressures)

    def run_record(self) -> dict[str, Any]:
        """Return the optional entries of `run.json`. This is not collective."""
        return self.problem.constraint.run_record()


AnyEvolution = Evolution[Any, Any, Any]


@contextmanager
def start_errors_as_input() -> Iterator[None]:
    """Report a failure to evaluate the initial state as a fault of the input."""
    try:
        with np.errstate(all="ignore"):
            yield
    except RunError as error:
        if str(error) != NOT_FINITE:
            raise InputError(f"At the start: {error}") from None
        raise InputError(
            "initial: the energy of this start is not finite. φ should lie near its wells."
        ) from None
