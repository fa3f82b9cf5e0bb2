"""The step's bordered system, with no assembly.

Each term of `forms.py` but the stiffness K is a product, point by point. With the rule's weights w,
and B, which takes values from the nodes to the points:

    A = γ₁/2 K + Bᵀ diag(w (1/(M̄ Δt) + γ₂ + ḡ²)) B             ḡ² for eq alone
    b = −γ₁ K φⁿ − Bᵀ w (2γ₂ φⁿ + 2 qⁿ ḡ + √η ζⁿ − S/M̄)         2 rⁿ s̄ for sav

The border has c = Bᵀ w s̄ with κ = 1 for sav, and c = Bᵀ w with κ = η/2 for the penalty. The walls'
terms have the same form, with β for γ₂. Under nodal quadrature, B is the identity.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc

from fe_nlac.case.schema import Case
from fe_nlac.compiled import Array, kernel
from fe_nlac.fem import forms
from fe_nlac.fem.compiling import compiled
from fe_nlac.fem.points import Points
from fe_nlac.fem.space import Space
from fe_nlac.fem.step import Step
from fe_nlac.fem.stiffness import Stiffness
from fe_nlac.sums import add_multiple, combine


class Bordered(NamedTuple):
    """One step's system. Under `lagrange`, the solver overwrites its arrays."""

    rhs: Array
    updates: list[tuple[float, Array]]
    """Each κ and c."""
    row_sums: Array | None
    """A 1, if A has changed."""


class System:
    """Its methods beside `assemble` are about the A of the last step."""

    def __init__(self, space: Space, case: Case, points: Points, stiffness: Stiffness) -> None:
        self._space, self._model, self._stiffness = space, case.model, stiffness
        assert case.model.eta is not None
        self._eta, self._points = case.model.eta, points
        self._shift = 0.0, space.weights
        """A's pointwise part, as a factor and an array."""
        self._on_walls: Array | None = None
        """That at the walls' points, unless they are nodes, and so part of `_shift`."""
        self._squares = space.gauss.spread(space.weights, 2) if space.gauss else space.masses
        self._matrix: Any = None

    def assemble(self, step: Step, changed: bool) -> Bordered:
        """Unless `changed`, A is as it was in the last step."""
        model, space, weights = self._model, self._space, self._space.weights
        uniform = not isinstance(step.mobility, np.ndarray)
        reaction = model.gamma2 + (1 / (float(step.mobility) * step.dt) if uniform else 0.0)
        load, other = np.empty_like(weights), np.empty_like(weights)
        factors = 2 * model.gamma2, math.sqrt(self._eta) * step.zeta
        arrays = step.at_points, step.slope, weights
        if isinstance(step.root, np.ndarray):
            _eq(factors, arrays, step.root, reaction, load, other)
            shift, updates = (1.0, other), []
        else:
            _sav(factors, arrays, step.root, load, other)
            shift, updates = (reaction, weights), [(1.0, space.spread(other))]
        if step.source is not None:
            load += weights * step.source / step.mobility
        rhs = space.spread(load)
        add_multiple(-model.gamma1, step.k_phi, rhs)
        on_walls = self._add_walls(step, rhs, updates)
        if model.constraint == "penalty":
            updates.append((self._eta / 2, space.masses))
        if not changed:
            return Bordered(rhs, updates, None)
        if not uniform:
            shift = 1.0, shift[0] * shift[1] + weights / (step.mobility * step.dt)
        return Bordered(rhs, updates, self._set_matrix(shift, on_walls))

    def multiply(self, x: Any, y: Any) -> None:
        gauss, walls, out = self._space.gauss, self._points.walls, y.array_w
        (factor, array), half = self._shift, self._model.gamma1 / 2
        if gauss is None:
            self._stiffness.multiply(x, half, (factor, array), out)
            return
        self._stiffness.multiply(x, half, (0.0, self._space.masses), out)
        add_multiple(factor, gauss.weighted(array, x.array_r), out)
        if walls and self._on_walls is not None:
            out += walls.spread(self._on_walls * walls.at_points(x.array_r.copy()))

    def diagonal(self, out: Any) -> None:
        """For a preconditioner, which can do without walls whose points are no nodes."""
        (factor, array), gauss = self._shift, self._space.gauss
        if gauss is not None:
            array = self._squares if array is self._space.weights else gauss.spread(array, 2)
        combine((self._model.gamma1 / 2, factor), (self._stiffness.diagonal, array), out.array_w)

    def matrix(self) -> Any:
        """A with its entries stored, for the preconditioners that read them."""
        if self._space.gauss is not None:
            return self._assembled()
        if self._matrix is None:
            self._matrix = self._stiffness.assembled()
            self._matrix.scale(self._model.gamma1 / 2)
        diagonal = self._matrix.createVecLeft()
        self.diagonal(diagonal)
        self._matrix.setDiagonal(diagonal)
        diagonal.destroy()
        return self._matrix

    def close(self) -> None:
        if self._matrix is not None:
            self._matrix.destroy()

    def _set_matrix(self, shift: tuple[float, Array], on_walls: Array | None) -> Array:
        """Returns the row sums."""
        space, (factor, array) = self._space, shift
        row_sums = factor * (space.masses if array is space.weights else space.spread(array))
        self._shift = shift
        if self._points.walls and on_walls is not None:
            row_sums += self._points.walls.spread(on_walls)
            if space.gauss is None:
                self._shift = 1.0, row_sums.copy()
            else:
                self._on_walls = on_walls
        return row_sums

    def _assembled(self) -> Any:
        space, (factor, array) = self._space, self._shift
        if self._matrix is None:
            u, v = ufl.TrialFunction(space.functions), ufl.TestFunction(space.functions)
            self._reaction = fem.Function(space.point_functions)
            half = fem.Constant(space.mesh, self._model.gamma1 / 2)
            self._form = compiled(
                (half * forms.stiffness(u, v) + self._reaction * u * v) * space.dx, space.ranks
            )
            self._matrix = petsc.create_matrix(self._form)
        space.fill_points(self._reaction, factor * array / space.weights)
        self._matrix.zeroEntries()
        petsc.assemble_matrix(self._matrix, self._form)
        self._matrix.assemble()
        return self._matrix

    def _add_walls(
        self, step: Step, rhs: Array, updates: list[tuple[float, Array]]
    ) -> Array | None:
        """Add their terms to b, and for sav to c. Returns their coefficient in A."""
        walls, wetting, wall = self._points.walls, self._points.physics.wetting, self._points.wall
        if walls is None or wetting is None:
            return None
        width, slope, coefficient = self._model.width, step.slope[wall], wetting.stiffness
        if isinstance(step.root, np.ndarray):
            root, coefficient = step.root[wall], coefficient + slope * slope
        else:
            root, ((_, column),) = np.asarray(step.root), updates
            column += walls.spread(width * slope)
        rhs -= walls.spread(2 * width * (wetting.stiffness * step.at_points[wall] + root * slope))
        return width * coefficient


@kernel
def _eq(factors: Any, arrays: Any, q: Array, reaction: float, load: Array, shift: Array) -> None:
    (linear, penalty), (phi, g, w) = factors, arrays
    for i in range(load.size):
        load[i] = -w[i] * (linear * phi[i] + 2 * q[i] * g[i] + penalty)
        shift[i] = w[i] * (reaction + g[i] * g[i])


@kernel
def _sav(factors: Any, arrays: Any, r: float, load: Array, column: Array) -> None:
    (linear, penalty), (phi, s, w) = factors, arrays
    for i in range(load.size):
        load[i] = -w[i] * (linear * phi[i] + 2 * r * s[i] + penalty)
        column[i] = w[i] * s[i]
