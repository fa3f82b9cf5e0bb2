"""What a solver is given for one step, and what it answers."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from fe_nlac.compiled import Array


class Change(NamedTuple):
    """A step's length, and its change of φ at the nodes."""

    dt: float
    d: Array


@dataclass(frozen=True)
class Step:
    """The values of `forms.Known` that vary, and two aids for the faster solvers."""

    dt: float
    phi: Array
    root: Array | float
    slope: Array
    zeta: float
    k_phi: Array
    """The stiffness matrix times φⁿ."""
    history: tuple[Change, ...]
    """The last steps, latest first."""


class Solution(NamedTuple):
    d: Array
    multiplier: float
    """L, or 0 where the scheme has none."""
    iterations: int


class StepSolver(Protocol):
    def solve(self, step: Step) -> Solution: ...

    def close(self) -> None: ...
