"""The parts that the time stepper and the minimiser work with."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, Protocol, Self, TypeVar

from fe_nlac.constraints.constraint import Constraint
from fe_nlac.discrete.discretisation import TrustRegionSolver
from fe_nlac.discrete.linear_system import Solution, SolverCache, Values
from fe_nlac.discrete.step import Step
from fe_nlac.dofs.layout import Layout
from fe_nlac.energy.free_energy import FreeEnergy
from fe_nlac.energy.friction import Friction
from fe_nlac.runtime.compiled import Array, Coefficient

L = TypeVar("L", bound=Layout, covariant=True)
E = TypeVar("E", bound=FreeEnergy, covariant=True)
C = TypeVar("C", bound=Constraint, covariant=True)


class LinearSolver(Protocol):
    """A solver of the constrained linear systems of one kind of layout. Collective."""

    def prepare(self, problem: Any, auxiliary: Any, step: Step) -> None:
        """Set up for time steps like this one, and refuse bad options before the run."""

    def solve_step(self, problem: Any, auxiliary: Any, step: Step) -> Solution:
        """Solve a time step for the change d and the multipliers."""

    def remember(self, cache: SolverCache, dt: float, d: Array, size: float) -> SolverCache:
        """Return the cache after a step that changed u by d, whose root mean square is `size`."""

    def trust_region(
        self, problem: Any, hessian: Any, shift: float, deflated: Sequence[Array]
    ) -> TrustRegionSolver:
        """Return a solver for H + shift W, which may keep off the `deflated` vectors W v."""


@dataclass(frozen=True)
class Problem(Generic[L, E, C]):
    """A constrained gradient flow, discretised in space. It is immutable."""

    layout: L
    energy: E
    constraint: C
    solver: LinearSolver
    friction: Friction | None = None
    """The friction of the contact lines, if a wall has an advancing and a receding angle."""

    def on(self, layout: Any) -> Self:
        """Return the problem on another layout of the same kind."""
        energy, constraint = self.energy.on(layout), self.constraint.on(layout)
        return replace(self, layout=layout, energy=energy, constraint=constraint)

    def adapted(
        self, fields: Sequence[Array], target: Coefficient, before: Array | None
    ) -> tuple[Self, Sequence[Array] | None]:
        """Adapt the layout, the constraint and the friction to the first field. Collective.

        If the band, the drops or the friction have changed, the fields are returned too, on the new
        layout. Their volumes and energy must then be measured again.
        """
        if moved := self.layout.adapted(fields):
            return self.on(moved[0]), moved[1]
        constraint, has_changed = self.constraint.adapted(fields[0], target, before)
        friction, is_dragged = self.friction.adapted(fields[0]) if self.friction else (None, False)
        adapted = replace(self, constraint=constraint, friction=friction)
        return adapted, fields if has_changed or is_dragged else None

    def started_at(self, u: Array) -> Self:
        """Return the problem with the drops and the contact lines of a start. Collective."""
        friction = self.friction and self.friction.started_at(u)
        return replace(
            self, constraint=self.constraint.adapted(u, None, None)[0], friction=friction
        )

    def saved(self) -> Values:
        """Return the state of the constraint and the friction, for a checkpoint."""
        return {**self.constraint.saved(), **(self.friction.saved() if self.friction else {})}

    def loaded(self, saved: Values) -> Self:
        """Return the problem with a checkpoint's state."""
        friction = self.friction and self.friction.loaded(saved)
        return replace(self, constraint=self.constraint.loaded(saved), friction=friction)


AnyProblem = Problem[Layout, FreeEnergy, Constraint]
