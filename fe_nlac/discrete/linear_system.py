"""The linear system of one field's time step, which is all that a backend's solver sees.

Every step of every scheme is, for the change d = φⁿ⁺¹ − φⁿ,

    (γ₁/2 K + Bᵀ diag(w a) B + Σ κ c cᵀ) d = b + L m,    mᵀd = δ,
    b = −γ₁ K φⁿ + Bᵀ w (load − 2 quadratic φⁿ) − Σ offset c.

K is the stiffness matrix. B takes values from the nodes to the quadrature points, whose weights
are w. The columns c and m are given as densities at those points, so that c = Bᵀ w density.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from fe_nlac.discrete.initial_guess import ChangeHistory
from fe_nlac.discrete.partition import ConstraintPartition
from fe_nlac.runtime.compiled import Array, Coefficient, at, kernel
from fe_nlac.runtime.vector_ops import add_multiple

Site = Literal["nodes", "bulk", "walls"]
"""Where an array's values lie: at the unknowns, or at the quadrature points of a region."""
Density = Mapping[Site, Coefficient]
Values = Mapping[str, Coefficient | Density | str]
"""Named coefficients, as a UFL form or a checkpoint takes them."""


@dataclass
class PointwiseTerms:
    """The system's coefficients in one region. Arrays may be shared, so replace, never alter."""

    phi: Array
    quadratic: Coefficient
    a: Coefficient
    load: Coefficient = 0.0

    def force(self, weights: Coefficient, onto: Array | None = None) -> Array:
        """Return w (load − 2 quadratic φⁿ), in a new array or added onto one."""
        out = np.zeros_like(self.phi) if onto is None else onto
        return add_force(weights, self.load, self.quadratic, self.phi, out)


class RankOneTerm(NamedTuple):
    """The term (offset + κ cᵀd) c, which is left where a real unknown has been eliminated."""

    kappa: float
    offset: float
    column: Density
    disposable: bool = False
    """Whether a solver may overwrite the column."""


class SolverCache(NamedTuple):
    """What solvers keep from the last steps to save work. No result depends on it."""

    history: ChangeHistory = ChangeHistory()
    multigrid_threshold: float | None = None
    """The condition number from which multigrid has been found to be faster."""
    modes: Array | None = None
    """The discrete transform of φ."""
    columns: tuple[tuple[Array, Array], ...] = ()
    """Columns of the last system, each with its transform."""

    def moved(self, direction: Array | None, length: float) -> "SolverCache":
        """Return the cache after φ has moved by `length` × `direction`, or arbitrarily if None."""
        modes = next((modes for column, modes in self.columns if column is direction), None)
        if modes is None or self.modes is None:
            return self._replace(modes=None, columns=())
        add_multiple(length, modes, self.modes)
        return self._replace(columns=())


class FormData(NamedTuple):
    """The coefficients from which `fem/forms/one_field.py` states the same system in UFL."""

    step: Values
    levels: Sequence[tuple[Array, Values, Mapping[str, tuple[Site, Values]]]]
    """Each past φ that the slope is taken from, with its own coefficients and each term's."""
    parts: Mapping[str, Values]


@dataclass
class LinearSystem:
    """A step's linear system, to which the auxiliary variable and the constraint add terms."""

    dt: float
    phi: Array
    k_phi: Array | None
    """K φⁿ, if `Discretisation.dirichlet_integral` gave it."""
    regions: dict[Site, PointwiseTerms]
    least_a: float
    """A lower bound on a in the bulk."""
    is_heterogeneous: bool
    """Whether a may vary by orders of magnitude, as it does with a variable mobility."""
    cache: SolverCache
    form_data: Callable[[], FormData]
    rank_one_terms: dict[str, RankOneTerm] = field(default_factory=dict)
    constraint_gradient: Density | None = None
    """m, if there is a Lagrange multiplier."""
    growth: Coefficient = 0.0
    """δ, the prescribed change of the volume."""
    partition: ConstraintPartition | None = None
    """With several multipliers, the part of m that belongs to each. δ then has an entry each."""

    @property
    def multiplier_count(self) -> int:
        if self.partition:
            return self.partition.constraint_count
        return int(self.constraint_gradient is not None)


class Solution(NamedTuple):
    """The solution of a step's linear system."""

    d: Array | None
    products: Mapping[str, float]
    """cᵀd for each rank-one term."""
    multiplier: Coefficient
    """L, or an array if there are several, or 0 if there is none."""
    iterations: int
    cache: SolverCache
    new_field: tuple[Array, float] | None = None
    """φⁿ + d and ∫d², from a transform solver, which never forms d itself."""


class QuadraticModel(NamedTuple):
    """The second-order model of one field's energy, for a step of Newton's method."""

    times: Callable[[Array], Array]
    """The product with the model's matrix, H + shift W."""
    diagonal: Array
    """The row sums of that matrix, without γ₁K and without a penalty."""
    shift: float
    """The Levenberg–Marquardt shift."""
    volume_gradient: Array
    penalty_coefficient: float
    """η of a penalty. It is 0 if the volume is free, and infinite if it is held exactly."""
    partition: ConstraintPartition


@kernel
def add_force(w: Coefficient, load: Coefficient, q: Coefficient, phi: Array, out: Array) -> Array:
    """Add w (load − 2 q φ) to `out`."""
    for i in range(out.size):
        out[i] += at(w, i) * (at(load, i) - 2 * at(q, i) * phi[i])
    return out
