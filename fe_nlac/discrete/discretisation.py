"""What the methods and the results require of a spatial discretisation."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

import numpy as np

from fe_nlac.case.boundaries import Angles, Dirichlet
from fe_nlac.case.coefficients import Physics
from fe_nlac.case.schema import Case, has_cut_cells
from fe_nlac.discrete.linear_system import LinearSystem, QuadraticModel, Site, Solution
from fe_nlac.geometry.extent import Extent, Lattice, Piece
from fe_nlac.geometry.scans import Scan
from fe_nlac.geometry.slabs import VoxelValues
from fe_nlac.runtime.compiled import Array, Coefficient, Indices, Integers
from fe_nlac.runtime.parallel import Ranks


class Quadrature(Protocol):
    """This rank's quadrature points in one region: the bulk or the walls."""

    @property
    def weights(self) -> Coefficient: ...

    def at_points(self, nodal_values: Array, /) -> Array:
        """Interpolate from the nodes to the points. The result may be the same array."""

    def to_nodes(self, weighted: Array, /) -> Array:
        """Return ∫fv for each basis function v, from f times the weights, perhaps in place."""


class Adjacency(NamedTuple):
    """The neighbours of each of this rank's nodes, in compressed sparse rows."""

    starts: Integers
    ends: Integers
    """The neighbours' numbers. Those beyond this rank's own stand for ghosts."""
    ghosts: Callable[[Array], Array]
    """A collective function that fetches the ghosts' values, given the owned ones."""
    values: Array | None = None
    """The entries of K, if they were asked for."""


class VoxelDomain(Protocol):
    """A domain that consists of an image's open voxels."""

    @property
    def scan(self) -> Scan: ...

    def at_nodes(self, values: VoxelValues) -> Array:
        """Average a value for each voxel of the crop to the nodes, over the open voxels."""


Operator = Callable[[Array, Array], object]
"""A linear operator. It puts its product with the first array into the second."""


class StoppingCriterion(NamedTuple):
    """When a Krylov iteration ends."""

    rtol: float
    """The tolerance, relative to the right-hand side or to the eigenvalue."""
    iterations: int
    radius: float = math.inf
    """The trust region's radius, in the maximum norm."""
    must_converge: bool = False
    """Whether it is an error to stop short of the tolerance."""


class KrylovSolver(Protocol):
    """A Krylov method for symmetric operators on arrays."""

    def solve(
        self,
        operator: Operator,
        preconditioner: Operator,
        b: Array,
        x: Array,
        until: StoppingCriterion,
    ) -> int:
        """Improve x in place, and return the count of iterations. A trust region needs x = 0."""


class Eigensolver(Protocol):
    """A solver for the least eigenpair of a symmetric operator on arrays."""

    def __call__(
        self, operator: Operator, preconditioner: Operator, x: Array, until: StoppingCriterion
    ) -> tuple[float | None, int]:
        """Return the eigenvalue, or None if unconverged, and the count of iterations.

        x is the initial guess, and becomes the eigenvector.
        """


class TrustRegionSolver(Protocol):
    """A solver for one quadratic model of the energy. Every method is collective."""

    def precondition(self, residual: Array) -> Array:
        """Apply the preconditioner, whose result keeps the volumes, into a new array."""

    def solve(self, force: Array, rtol: float, radius: float) -> tuple[Array, int]:
        """Solve the trust-region subproblem, with ‖d‖∞ ≤ radius. Return d and the iterations."""


class FieldTrustRegionSolver(TrustRegionSolver, Protocol):
    """A backend's trust-region solver for one field, which serves one model after another."""

    def set_model(self, model: QuadraticModel) -> None: ...


class Discretisation(Protocol):
    """A backend on one domain. It keeps no state of a run, and every method is collective.

    Arrays hold what this rank owns, of a φ whose wells are 0 and 1.
    """

    case: Case
    """The case, with every default filled in."""
    physics: Physics
    ranks: Ranks
    unknowns: int
    extent: Extent
    measure: float
    """The sum of the bulk's quadrature weights."""
    angles: Angles | None
    """The contact angles at the walls' points, if any differs from 90°."""
    dirichlet: Dirichlet | None
    """The Dirichlet condition, if a wall has a value. A solve leaves those unknowns alone."""

    @property
    def regions(self) -> Mapping[Site, Quadrature]: ...

    @property
    def image(self) -> VoxelDomain | None: ...

    def nodes(self) -> Array:
        """Return the positions of the unknowns, of shape (n, 3)."""

    def points(self) -> Array:
        """Return the positions of the bulk's quadrature points."""

    def mass_fractions(self) -> Coefficient:
        """Return each node's lumped mass over the domain's measure. All are positive."""

    def spacing_at(self, phi: Array) -> float:
        """Return the mean size of the cells along the interface, or the largest if twice that.

        With no interface, it is the largest of all cells.
        """

    def dirichlet_integral(self, phi: Array) -> tuple[float, Array | None]:
        """Return this rank's part of φᵀKφ = ∫|∇φ|², and Kφ if that is a by-product."""

    def stiffness_times(self, x: Array, factor: float) -> Array:
        """Return factor K x, in a new array."""

    def adjacency(self) -> Adjacency:
        """Return the graph of the unknowns that K couples."""

    def prepare(self, system: LinearSystem) -> None:
        """Set up a solver for systems of this one's structure."""

    def solve(self, system: LinearSystem) -> Solution: ...

    def trust_region_solver(self) -> FieldTrustRegionSolver: ...

    def eigensolver(self) -> Eigensolver: ...

    def dof_coordinates(self, site: Site) -> Array | None:
        """Return a point for each value of a site, which identifies it on any partition.

        None means that the values have the same order in every run.
        """

    def field(self, phi: Array) -> object:
        """Return the user's φ, in the backend's own type. Each call fills the same object."""

    def boundaries(self) -> list[str]:
        """Return the names that can be given a boundary condition."""

    def wall_nodes(self) -> dict[str, Indices]:
        """Return this rank's nodes on each boundary. All ranks have all names."""

    def piece(self) -> Piece | Lattice:
        """Return this rank's cells, as a snapshot stores them."""

    def piece_values(self, phi: Array) -> Array:
        """Return φ at the points of the piece, or in the cells of the lattice."""

    def versions(self) -> dict[str, str]:
        """Return the versions of the libraries that the backend computes with."""

    def close(self) -> None: ...


def lumped_masses(space: Discretisation) -> Coefficient:
    """Return the diagonal of the lumped mass matrix. Collective."""
    return space.mass_fractions() * space.measure


def first_layer_heights(space: Discretisation) -> Array:
    """Return, at each point of the walls, the distance to the next layer of nodes. Collective.

    It is 0 above degree 1 and on voxels, where it says nothing of the mesh's error.
    """
    walls = space.regions["walls"]
    if has_cut_cells(space.case):
        return np.full(np.size(walls.weights), space.extent.spacing)
    areas = walls.to_nodes(np.array(walls.weights)) / space.physics.nominal_width
    # A node on a wall has half a cell, and a cell of the grid is whole.
    volumes = lumped_masses(space) * (2 if space.case.space.backend == "fem" else 1)
    heights = walls.at_points(volumes / np.where(areas > 0, areas, np.inf))
    return heights * (space.case.space.degree == 1 and space.image is None)
