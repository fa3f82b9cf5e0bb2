"""The paper's grid, as the scheme and the results see it.

φ lives at the cells' centres, and an integral is the sum over the cells times a cell's measure.
K is −Δ_h times that measure. With `eq` and `lagrange`, the step is then the paper's Scheme 3.5.
"""

import functools
import itertools
from typing import Any, NoReturn

import numpy as np
import scipy

from fe_nlac.case.boundaries import Dirichlet
from fe_nlac.case.coefficients import physics_of
from fe_nlac.case.defaults import with_defaults
from fe_nlac.case.schema import Case, box_measure, box_shape
from fe_nlac.case.sections import needs_fem
from fe_nlac.discrete.discretisation import Adjacency, Quadrature
from fe_nlac.discrete.linear_system import LinearSystem, Site, Solution
from fe_nlac.fd import transform_solver
from fe_nlac.fd.cell_equations import CellEquations
from fe_nlac.fd.grid import Grid
from fe_nlac.fd.pcg_solver import PCGSolver
from fe_nlac.fd.walls import named_walls, wetted
from fe_nlac.geometry.extent import Extent, Lattice
from fe_nlac.runtime.compiled import Array, Indices
from fe_nlac.runtime.parallel import Ranks


class FiniteDifferences:
    """The finite-difference `Discretisation`, on the case's box."""

    image = None

    def __init__(self, case: Case) -> None:
        assert case.domain is not None
        self.case = case = with_defaults(case, box_measure(case.domain))
        box = case.domain
        assert box and box.size and box.cells and box.origin
        sides = tuple(side / count for side, count in zip(box.size, box.cells, strict=True))
        self._lattice = lattice = Lattice(box.origin, sides, box.cells, box.periodic_axes)
        self._grid = grid = Grid(lattice)
        self.ranks, self.unknowns, self.measure = Ranks(), grid.size, grid.measure
        self.extent = Extent(box_shape(box), box_measure(box), max(sides), lattice.bounds())
        self.physics = physics_of(case)
        faces = wetted(lattice, case, self.physics.nominal_width)
        self._cells, self.angles = CellEquations(grid, faces), faces.angles if faces else None
        self.dirichlet: Dirichlet | None = None
        self.regions: dict[Site, Quadrature] = {"bulk": self._cells}
        if faces:
            self.regions["walls"] = faces

    def nodes(self) -> Array:
        return self._lattice.centres()

    points = nodes

    def mass_fractions(self) -> float:
        return 1 / self.unknowns

    def spacing_at(self, phi: Array) -> float:
        return self.extent.spacing

    def dirichlet_integral(self, phi: Array) -> tuple[float, None]:
        return self._grid.gradient_squares(phi), None

    def stiffness_times(self, x: Array, factor: float) -> Array:
        return self._grid.laplacian(x, -factor * self._grid.cell_measure, np.empty_like(x))

    def adjacency(self) -> Adjacency:
        numbers = np.arange(self.unknowns, dtype=np.int32).reshape(self._lattice.cells[::-1])
        ends = np.empty((*numbers.shape, 2 * numbers.ndim), np.int32)
        for place, (axis, step) in enumerate(itertools.product(range(numbers.ndim), (-1, 1))):
            mode: Any = "wrap" if axis in self._lattice.periodic else "clip"  # Then it is itself.
            others = np.arange(self._lattice.cells[axis]) + step
            ends[..., place] = numbers.take(others, -1 - axis, mode=mode)
        starts = np.arange(0, ends.size + 1, ends.shape[-1])
        return Adjacency(starts, ends.ravel(), lambda _: np.empty(0))

    def prepare(self, system: LinearSystem) -> None:
        gamma1, rtol = self.physics.gamma1, self.case.solver.rtol
        assert rtol
        if self.case.solver.kind == "direct":
            from fe_nlac.fd.direct_solver import SparseSolver

            self._solve = SparseSolver(self._cells, gamma1).solve
        elif transform_solver.fits(system) and self.case.model.constraint != "drops":
            self._solve = transform_solver.TransformSolver(self._grid, gamma1).solve
        else:
            self._solve = PCGSolver(self._cells, gamma1, rtol).solve

    def solve(self, system: LinearSystem) -> Solution:
        return self._solve(system)

    def trust_region_solver(self) -> NoReturn:
        raise needs_fem("settle", "does not use PETSc")

    eigensolver = trust_region_solver

    def dof_coordinates(self, site: Site) -> None:
        return None

    def field(self, phi: Array) -> Array:
        self._field[:] = self.physics.wells.from_unit(phi)
        return self._field.reshape(self._lattice.cells, order="F")

    def boundaries(self) -> list[str]:
        return list(named_walls(self._lattice)[2])

    def wall_nodes(self) -> dict[str, Indices]:
        cells, _, named = named_walls(self._lattice)
        return {name: cells[faces] for name, faces in named.items()}

    def piece(self) -> Lattice:
        return self._lattice

    def piece_values(self, phi: Array) -> Array:
        return phi

    def versions(self) -> dict[str, str]:
        return {"scipy": scipy.__version__}

    def close(self) -> None:
        """Do nothing, since the grid holds nothing that Python would not free."""

    @functools.cached_property
    def _field(self) -> Array:
        return np.empty(self.unknowns)
