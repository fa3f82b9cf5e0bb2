"""What a solver is given for one step, and what it answers."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from fe_nlac.compiled import Array
from fe_nlac.stepping.history import History


@dataclass(frozen=True)
class Step:
    """The values of `forms.Known` that vary, and aids for the iterative solver.

    `root` and `slope` are given at all of `Points`, and the mobility and the source in the bulk.
    """

    dt: float
    phi: Array
    root: Array | float
    slope: Array
    zeta: float
    mobility: Array | float
    source: Array | None
    at_points: Array
    """φⁿ at all of `Points`."""
    k_phi: Array
    """The stiffness matrix times φⁿ."""
    history: History
    too_stiff: float
    """The estimate of the condition number from which multigrid has been found to pay."""

    def has_inertia_of(self, other: tuple[float, object]) -> bool:
        """Whether Δt and M̄ are these. A mobility that cannot change is always one object."""
        return self.dt == other[0] and self.mobility is other[1]


class Solution(NamedTuple):
    d: Array
    multiplier: float
    """L, or 0 where the scheme has none."""
    iterations: int
    too_stiff: float = math.inf


class StepSolver(Protocol):
    def solve(self, step: Step) -> Solution: ...

    def close(self) -> None: ...
