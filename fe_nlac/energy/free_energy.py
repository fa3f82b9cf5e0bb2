"""The interface of a free energy, which is split as a quadratic part plus ∫R."""

import math
from abc import ABC, abstractmethod
from typing import Any, Protocol, Self

from fe_nlac.discrete.linear_system import Density, Site
from fe_nlac.discrete.step import Evaluation, Extrapolation
from fe_nlac.energy.auxiliary_variables import AuxiliaryVariable
from fe_nlac.runtime.compiled import Array, Coefficient

NOT_FINITE = "φ or its energy is not finite. Shorten time.step, and check the units."


class EnergyHessian(Protocol):
    """The Hessian of F − Σ pV at one state, with no regard to the constraints."""

    def times(self, x: Array) -> Array:
        """Return the Hessian's product with x, in a new array. Collective."""


class FreeEnergy(ABC):
    """A free energy F(u), on one layout and at one time. It is immutable, and collective."""

    time_dependent: bool = False
    stores_slopes: bool
    """Whether a step extrapolates R′ from the past levels. If not, it evaluates R′ at ū."""
    has_user_form: bool = False
    """Whether the energy includes a user's UFL form, whose stiffness is unknown."""
    depth: float = math.nan
    """How far ∫R can fall below 0 between the wells, if that is known."""

    @abstractmethod
    def at(self, time: float) -> Self:
        """Return the energy at another time."""

    def on(self, layout: Any) -> Self:
        """Return the energy on a layout that has been adapted."""
        return self

    @abstractmethod
    def evaluate(self, u: Array, auxiliary: AuxiliaryVariable) -> Evaluation:
        """Return the energy of u, with what the next time step needs of it."""

    @abstractmethod
    def force(self, u: Array) -> tuple[Evaluation, Array]:
        """Return the energy of u, and minus its gradient."""

    @abstractmethod
    def hessian(self, u: Array, at_quadrature: Array, pressures: Coefficient) -> EnergyHessian:
        """Return the Hessian at u, under a constraint's `pressure_load`."""

    @abstractmethod
    def quadratic(self, u: Array) -> float:
        """Return the quadratic part of the energy of u."""

    @abstractmethod
    def quadratic_form(self, d: Array) -> float:
        """Return ½ dᵀA d for a change d, where A is the Hessian of the quadratic part."""

    @abstractmethod
    def slope(self, past: Extrapolation, auxiliary: AuxiliaryVariable) -> dict[Site, Array]:
        """Return the auxiliary variable's derivative by u, extrapolated to the half step."""

    @abstractmethod
    def change_since(self, earlier: Self, evaluation: Evaluation) -> Density:
        """Return how much R has risen since an earlier time, at a state that was evaluated then."""

    @abstractmethod
    def potential_energy(self, at_quadrature: Array, volume: float) -> float:
        """Return the energy of gravity and an imposed pressure, whose zero is arbitrary."""

    @abstractmethod
    def greatest_cosine(self) -> float:
        """Return the greatest |cos θ| that the walls have at any time."""
