"""What the scheme and the results ask of a discretisation. It keeps no state of a run."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

import numpy as np

from fe_nlac.case.boundaries import Angles, Fixed
from fe_nlac.case.physics import Physics
from fe_nlac.case.schema import Case
from fe_nlac.geometry.extent import Extent, Lattice, Piece
from fe_nlac.geometry.scans import Scan
from fe_nlac.runtime.compiled import Array, Coefficient, Indices, Integers
from fe_nlac.runtime.parallel import Ranks
from fe_nlac.scheme.system import Bowl, Site, Solution, System


class Points(Protocol):
    """This rank's quadrature points in one region."""

    @property
    def weights(self) -> Coefficient: ...

    def at_points(self, nodal_values: Array, /) -> Array:
        """It may be the same array."""

    def spread(self, weighted: Array, /) -> Array:
        """∫fv for each unknown's v, from f times the weights. It may be the same array."""


class Links(NamedTuple):
    """The neighbours of each of this rank's unknowns, as the rows of a sparse matrix."""

    starts: Integers
    ends: Integers
    """Numbers beyond this rank's own stand for the ghosts."""
    ghosts: Callable[[Array], Array]
    """Their values, from those of the unknowns that are linked to one. Collective."""
    values: Array | None = None
    """K's, if they were asked for."""


class Image(Protocol):
    """A domain of voxels."""

    scan: Scan

    def at_nodes(self, values: Array) -> Array:
        """From a value for each voxel of the crop. Those of the solid do not count."""


Operator = Callable[[Array, Array], object]
"""A linear operator. It puts its product with the first array into the second."""


class Stopping(NamedTuple):
    """When an iteration ends."""

    rtol: float
    atol: float
    iterations: int
    radius: float = math.inf
    """The trust region's radius, in the maximum norm."""


class ConjugateGradients(Protocol):
    def solve(
        self, operator: Operator, preconditioner: Operator, b: Array, x: Array, until: Stopping
    ) -> tuple[int, bool]:
        """Improve x in place. Returns the count of iterations, and whether they converged.

        In a trust region, x must begin as 0.
        """


class Eigensolver(Protocol):
    def __call__(
        self, operator: Operator, preconditioner: Operator, x: Array, until: Stopping
    ) -> tuple[float | None, int]:
        """The least eigenvalue, or None if it did not converge; and the count of iterations.

        The operator is symmetric. x is the first guess, and becomes the eigenvector.
        """


class Bowled(Protocol):
    """The energy's quadratic model, in which it finds the way down. Every method is collective."""

    def eased(self, residual: Array) -> Array:
        """The preconditioner's product, which keeps the constraint, in a new array."""

    def solve(self, force: Array, rtol: float, radius: float) -> tuple[Array, int]:
        """The way down the bowl, until a value would pass `radius`; and the count of iterations."""


class Minimiser(Bowled, Protocol):
    def set(self, bowl: Bowl) -> None: ...


class Discretisation(Protocol):
    """Every method is collective. Arrays hold what this rank owns, of a φ with wells at 0 and 1."""

    case: Case
    """With every default filled in."""
    physics: Physics
    ranks: Ranks
    unknowns: int
    extent: Extent
    measure: float
    """The sum of the bulk's weights."""
    angles: Angles | None
    """At the points of the walls, if any has a contact angle other than 90°."""
    fixed: Fixed | None
    """If a wall holds φ at a value. A solve leaves those unknowns as they are."""

    @property
    def regions(self) -> Mapping[Site, Points]: ...

    @property
    def image(self) -> Image | None: ...

    def nodes(self) -> Array:
        """The positions of the unknowns, of shape (n, 3)."""

    def points(self) -> Array:
        """Those of the bulk's quadrature points."""

    def shares(self) -> Coefficient:
        """The weights of the unknowns in a mean over the domain. All are positive."""

    def spacing_at(self, phi: Array) -> float:
        """The mean size of the cells along the interface; or their largest, if that is twice it.

        With no interface, it is the largest of all cells.
        """

    def gradient(self, phi: Array) -> tuple[float, Array | None]:
        """This rank's part of φᵀKφ = ∫|∇φ|²; and Kφ, if that is a by-product."""

    def stiffness_times(self, x: Array, factor: float) -> Array:
        """factor K x, in a new array."""

    def links(self) -> Links:
        """Between the unknowns that K couples."""

    def prepare(self, system: System) -> None:
        """Set up a solver for systems of this one's structure."""

    def solve(self, system: System) -> Solution: ...

    def minimiser(self) -> Minimiser: ...

    def eigensolver(self) -> Eigensolver: ...

    def places(self, site: Site) -> Array | None:
        """A point of shape (3,) for each value there, by which any rank knows it.

        None if the values have one order in every run.
        """

    def field(self, phi: Array) -> object:
        """The user's φ, in the type that users get. Each call fills the same object."""

    def boundaries(self) -> list[str]:
        """The names that can be given a condition."""

    def wall_nodes(self) -> dict[str, Indices]:
        """This rank's unknowns on each of those. All ranks have all names."""

    def piece(self) -> Piece | Lattice: ...

    def piece_values(self, phi: Array) -> Array:
        """φ at the points of the piece, or in the cells of the lattice."""

    def versions(self) -> dict[str, str]:
        """Of the libraries that it computes with."""

    def close(self) -> None: ...


def heights_of_cells(space: Discretisation) -> Array:
    """At each point of the walls, how far the next layer of unknowns is. Collective.

    It is 0 on cells of a higher degree and on stairs, where it tells nothing of the mesh's error.
    """
    walls = space.regions["walls"]
    areas = walls.spread(np.array(walls.weights)) / space.physics.layer
    # A node on a wall has half a cell, and a cell of the grid is whole.
    volumes = space.shares() * space.measure * (2 if space.case.space.backend == "fem" else 1)
    heights = walls.at_points(volumes / np.where(areas > 0, areas, np.inf))
    return heights * (space.case.space.degree == 1 and space.image is None)
