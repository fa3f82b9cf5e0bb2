"""What a narrow band of several phases requires of a backend, beyond `Discretisation`."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from fe_nlac.discrete.discretisation import Adjacency, Discretisation, KrylovSolver
from fe_nlac.discrete.linear_system import Values
from fe_nlac.physics.pair_values import PairValues
from fe_nlac.runtime.compiled import Array, Indices, Integers


class WallFormData(NamedTuple):
    """The coefficients of `energy/phase_walls.py`, at the walls' quadrature points."""

    affinities: Array
    """Pᵢ, by phase and point."""
    greatest_contrasts: Array
    """The greatest Aᵢⱼ of each phase i, by phase and point."""
    greatest_skews: Array
    """The skew of each phase's pair with the greatest Aᵢⱼ."""
    quadratic: Array
    flattened: Array
    skews: PairValues
    has_contact_lines: bool
    """Whether the energy has its contact-line terms, beside the loads."""
    rises: tuple[Array, Array] | None
    """Under the sharp method, r cos θ of each phase; and that of its greatest Aᵢⱼ."""
    depths: Array | None
    """In cut cells, how far each point lies behind its wall."""


class PhaseFormData(NamedTuple):
    """The coefficients from which `fem/forms/phases.py` states a step in UFL."""

    fields: Array
    extrapolated: Array
    """ηⁿ and η̄, by phase and node."""
    numbers: Mapping[str, float | Array]
    """Coefficients that are one number, or have one for each node."""
    couplings: PairValues
    bend: float
    densities: Array
    walls: WallFormData | None
    terms: Mapping[str, Values]
    """The coefficients of each further energy term, by its name."""
    constrained: Indices
    """The phases that have a multiplier."""
    growth: Array
    """The volume δₖ that each constrained phase is to gain."""


class PhaseFormSolver(Protocol):
    """A solver of the assembled UFL form of several phases."""

    def solve(self, data: PhaseFormData) -> tuple[Array, Array, int]:
        """Return d by phase and node, the constrained phases' multipliers, and the iterations."""


class Halo(Protocol):
    """An exchange of ghost values between neighbouring ranks."""

    def update(self, owned: Array, ghosts: Array, sources: Integers) -> None:
        """Fill the ghosts. `sources` has a row for each: its owner's rank, and its index there."""


class SparsePreconditioner(Protocol):
    """A preconditioner that the user has chosen, which needs the entries of a matrix."""

    def set_rows(self, starts: Integers, columns: Integers, values: Array) -> None:
        """Set up the preconditioner from this rank's CSR rows, with global column numbers."""

    def apply(self, residual: Array, out: Array) -> None: ...


class BandDiscretisation(Discretisation, Protocol):
    """A discretisation that can carry several phases."""

    def weighted_adjacency(self) -> Adjacency:
        """Return the `adjacency`, with the entries of K."""

    def halo(self) -> Halo: ...

    def krylov_solver(self, has_trust_region: bool, with_options: bool) -> KrylovSolver:
        """Return a new solver: CG or Steihaug's, or if `with_options`, what `solver.petsc` asks."""

    def sparse_preconditioner(self) -> SparsePreconditioner | None:
        """Return the preconditioner that the case asks for, if it asks for one."""

    def phase_form_solver(self, data: PhaseFormData) -> PhaseFormSolver:
        """Return a solver of the UFL form, for steps of this one's structure."""

    def new_field(self, values: Array, name: str) -> object:
        """Return nodal values in the backend's own type."""

    def piece_phases(self, phases: Integers, fields: Array) -> tuple[Integers, Array]:
        """Return the greatest few phases at each point of the piece, from those at each node."""
