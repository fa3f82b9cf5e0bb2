"""The data of one time step, and the base class of the parts that carry a state through it."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass, fields, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from fe_nlac.discrete.discretisation import Discretisation
from fe_nlac.discrete.linear_system import LinearSystem, Site, SolverCache, Values
from fe_nlac.runtime.compiled import Array, Coefficient
from fe_nlac.runtime.vector_ops import combine


class Evaluation(NamedTuple):
    """What one pass of a free energy over the unknowns u yields."""

    at_points: dict[Site, Array]
    """u at the quadrature points of each region."""
    product: Array | None
    """For the next right-hand side: Kφ of one field, or the quadratic part's gradient of phases."""
    slopes: dict[Site, list[Array]]
    """The auxiliary variable's slope up to its scalar factor, chunk by chunk, if it is stored."""
    volumes: Array
    """The one field's volume, or each phase's."""
    quadratic: float
    """The quadratic part of the energy, with that of the gradient."""
    nonlinear: float
    """∫R."""
    least: float | None
    """The least value of R, or None if R cannot fall below −C₀."""
    extremes: tuple[float, float]
    """The least and greatest value of the indicator field."""
    densities: Callable[[], dict[Site, Array]] = dict
    """A function that computes R at the quadrature points."""


class TimeLevel(NamedTuple):
    """The unknowns at one time, with the quantities that later steps extrapolate."""

    u: Array
    at_quadrature: Array
    """u at the bulk's quadrature points."""
    slopes: dict[Site, list[Array]]
    nonlinear: float
    mobility: Array | None


@dataclass(frozen=True)
class Extrapolation:
    """A weighted sum over past time levels, which the equations mark with a bar."""

    weights: tuple[float, ...]
    levels: tuple[TimeLevel, ...]
    lengths: tuple[float, ...]
    """The steps between the levels, as far as there have been any. All three are latest first."""

    @functools.cached_property
    def u(self) -> Array:
        """The extrapolated unknowns ū."""
        past = tuple(level.u for level in self.levels)
        return combine(self.weights, past, np.empty_like(past[0]))


class Step(NamedTuple):
    """The coefficients of one linear step."""

    dt: float
    now: Evaluation
    past: Extrapolation
    slope: dict[Site, Array]
    """ḡ of eq, or s̄ of sav."""
    mobility: Coefficient
    source: Array | None
    volume_slope: Coefficient
    """m̄, with which ∫m̄d is the volume that a change d adds."""
    growth: Coefficient
    """δ, the volume that the step is to add."""
    cache: SolverCache
    friction: tuple[Array, Array] | None = None
    """The stiffness and the load that contact-line friction adds on the walls."""


class StepChange(NamedTuple):
    """The outcome of one linear step."""

    d: Array | None
    """The change of the unknowns. A transform solver gives None."""
    at_quadrature: Array | None
    """d at the bulk's quadrature points."""
    products: Mapping[str, float]
    """cᵀd, for each rank-one term."""
    multiplier: Coefficient
    growth: Coefficient


@dataclass(frozen=True)
class SchemePart:
    """An auxiliary variable or a constraint. It is immutable: a step returns a new one.

    Its fields that have defaults are its state, which a checkpoint stores under their names. The
    function of its `name` in `fem/forms/one_field.py` states it in UFL.
    """

    name: ClassVar[str]
    space: Discretisation

    def add_to(self, system: LinearSystem, step: Step) -> None:
        """Add this part's terms to one field's linear system."""

    def advanced(self, step: Step, change: StepChange) -> Self:
        """Return this part after the step."""
        return self

    def energy(self) -> float:
        """Return this part's contribution to the modified energy."""
        return 0.0

    def implicit_energy(self, step: Step, change: StepChange) -> float:
        """Return ½ dᵀA d, where A is this part's contribution to the step's matrix."""
        return 0.0

    def coefficients(self) -> Values:
        """Return the coefficients of this part's UFL form."""
        return self.saved()

    def forms(self) -> dict[str, Values]:
        """Return the coefficients by form. With several real unknowns, names end in a number."""
        return {self.name: self.coefficients()}

    def saved(self) -> Values:
        """Return this part's state, for a checkpoint."""
        state = (f for f in fields(self) if not f.default is f.default_factory is MISSING)
        return {field.name: getattr(self, field.name) for field in state}

    def loaded(self, saved: Values) -> Self:
        """Return this part with a checkpoint's state."""
        return replace(self, **{name: saved[name] for name in self.saved()})  # type: ignore[arg-type]
