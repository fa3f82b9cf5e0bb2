"""Conjugate gradients, for the steps whose coefficients differ from cell to cell.

The step of `step.py` reads A d = b + L, where

    A d = D d − γ₁/2 Δ_h d + η/2 ∫d + s̄ ∫s̄d,    D = 1/(M̄ Δt) + γ₂ + ḡ²,
    b = γ₁Δ_h φ − 2γ₂φ − 2qḡ − √η ζ + S/M̄,

with ḡ for `eq` and s̄ for `sav`. The transform inverts A with D's mean for D, which at short steps
is all but exact. Where D varies by more than the Laplacian adds to it, as under a degenerate
mobility, A's diagonal is the better preconditioner. Under `lagrange`, each residual gives up to L
the constant that would move ∫d.
"""

import math
from typing import Any

import numpy as np

from fe_nlac.case.schema import Case
from fe_nlac.compiled import Array, kernel
from fe_nlac.errors import RunError
from fe_nlac.fd.grid import Grid
from fe_nlac.fd.step import Solution, Step
from fe_nlac.parallel import Ranks
from fe_nlac.stepping.history import ROUND_OFF, History, energy_scale
from fe_nlac.sums import add_multiple, combine, dot, dots, total

_MOST_ITERATIONS = 5000
# After more than these, CG's own residual has strayed, and it goes on from the true one.
_FEW_ITERATIONS = 8


class ConjugateSolver:
    def __init__(self, grid: Grid, case: Case) -> None:
        assert case.scheme.c0 is not None and case.model.eta is not None and case.solver.rtol
        self._grid, self._model, self._rtol = grid, case.model, case.solver.rtol
        self._root_c0, self._pointwise = math.sqrt(case.scheme.c0), case.scheme.method == "eq"
        self._eta = case.model.eta if case.model.constraint == "penalty" else 0.0
        self._held = case.model.constraint == "lagrange"
        self._rhs, self._residual, self._diagonal, self._image = np.empty((4, grid.size))
        self._column: Array | None = None
        self._jacobi: Array | None = None

    def solve(self, step: Step) -> Solution:
        grid, history = self._grid, step.memory or History()
        reaction, rhs = step.inertia + self._model.gamma2, self._rhs
        self._assemble(step, reaction)
        d = history.guess(step.dt, np.empty_like(rhs))
        if self._held:
            give = 1.0 if self._jacobi is None else self._jacobi / self._jacobi.mean()
            d -= total(d) / grid.size * give

        expected = history.expected_size(step.dt) or _size(self._preconditioned(rhs))
        # No eigenvalue of A is below `reaction`, so the residual bounds the error of d.
        allowed = reaction * max(self._rtol * expected, ROUND_OFF)
        multiplier, iterations = self._iterate(d, allowed)
        if iterations > _FEW_ITERATIONS:
            multiplier, again = self._iterate(d, allowed)
            iterations += again

        work, defect, squares = dots(d, (rhs, self._residual, d)).tolist()
        scale, phi = energy_scale(work, work - defect), np.empty_like(d)
        _advance(scale, step.lost / grid.measure, step.phi, d, phi)
        squares *= scale * scale / grid.size
        if self._pointwise:
            excess = _plus_product(step.excess, step.slope, d, np.empty_like(d))
        else:
            excess = step.excess + grid.cell_measure * dot(step.slope, d)
        return Solution(
            phi,
            excess,
            gained=grid.cell_measure * total(d) if self._eta else 0.0,
            squares=squares * grid.measure,
            multiplier=multiplier,
            iterations=iterations,
            memory=history.after(step.dt, d, math.sqrt(squares), Ranks()),
        )

    def _assemble(self, step: Step, reaction: float) -> None:
        """Set up b, D and the preconditioner."""
        model, rhs, diagonal = self._model, self._rhs, self._diagonal
        self._grid.laplacian(step.phi, model.gamma1, rhs)
        linear, penalty = 2 * model.gamma2, math.sqrt(self._eta) * step.zeta
        if self._pointwise:
            factors = linear, self._root_c0, penalty, reaction
            _eq(factors, (step.phi, step.excess, step.slope), rhs, diagonal)
        else:
            rhs -= linear * step.phi + 2 * (self._root_c0 + step.excess) * step.slope + penalty
            self._column, diagonal[:] = step.slope, reaction
        self._jacobi = None
        if step.diagonal is not None and step.load is not None:
            diagonal += step.diagonal
            rhs += step.load
            stencil = model.gamma1 * sum(side**-2 for side in self._grid.lattice.sides)
            if diagonal.max() > 2 * (diagonal.min() + stencil):
                self._jacobi = 1 / (diagonal + stencil)
        self._mean = total(diagonal) / diagonal.size

    def _iterate(self, d: Array, allowed: float) -> tuple[float, int]:
        """Improve d in place. Returns L, and the count of iterations."""
        residual = np.subtract(self._rhs, self._applied(d), out=self._residual)
        multiplier, last, direction = 0.0, 0.0, residual
        for iteration in range(_MOST_ITERATIONS):
            if self._held:
                level = self._level(residual)
                residual -= level
                multiplier -= level
            left = _size(residual)
            if left <= allowed < math.inf:
                return multiplier, iteration
            correction = self._preconditioned(residual)
            product = dot(residual, correction)
            if not product > 0:
                break
            if last:
                combine((1.0, product / last), (correction, direction), correction)
            direction, last = correction, product
            image = self._applied(direction)
            length = product / dot(direction, image)
            add_multiple(length, direction, d)
            add_multiple(-length, image, residual)
        raise RunError(
            f"the linear solve did not converge: after {iteration} iterations its residual is "
            f"{left / allowed:.1e} times the tolerance. Shorten time.step, and check the units."
        )

    def _applied(self, x: Array) -> Array:
        """A x, in an array that the next call uses again."""
        cell, out = self._grid.cell_measure, self._image
        self._grid.laplacian(x, -self._model.gamma1 / 2, out)
        _plus_product(out, self._diagonal, x, out)
        if self._eta:
            out += self._eta / 2 * cell * total(x)
        if self._column is not None:
            add_multiple(cell * dot(self._column, x), self._column, out)
        return out

    def _level(self, residual: Array) -> float:
        """The constant without which the residual's correction sums to 0."""
        if self._jacobi is None:
            return total(residual) / residual.size
        return dot(self._jacobi, residual) / total(self._jacobi)

    def _preconditioned(self, residual: Array) -> Array:
        if self._jacobi is not None:
            return self._jacobi * residual
        modes = self._grid.to_modes(residual.copy())
        constant = modes[0] / (self._mean + self._eta * self._grid.measure / 2)
        _divide(self._mean, self._model.gamma1 / 2, self._grid.eigenvalues, modes)
        modes[0] = 0.0 if self._held else constant
        return self._grid.to_field(modes)


def _size(values: Array) -> float:
    """The root mean square."""
    return math.sqrt(dot(values, values) / values.size)


@kernel
def _eq(factors: Any, arrays: Any, rhs: Array, diagonal: Array) -> None:
    """Complete b, of which `rhs` holds the first term, and fill in D."""
    (linear, root_c0, penalty, reaction), (phi, excess, g) = factors, arrays
    for i in range(rhs.size):
        rhs[i] -= linear * phi[i] + 2 * (root_c0 + excess[i]) * g[i] + penalty
        diagonal[i] = reaction + g[i] * g[i]


@kernel
def _plus_product(a: Array, b: Array, c: Array, out: Array) -> Array:
    for i in range(out.size):
        out[i] = a[i] + b[i] * c[i]
    return out


@kernel
def _divide(shift: float, factor: float, eigenvalues: Array, modes: Array) -> None:
    for i in range(modes.size):
        modes[i] /= shift + factor * eigenvalues[i]


@kernel
def _advance(scale: float, shift: float, old: Array, d: Array, phi: Array) -> None:
    for i in range(d.size):
        d[i] *= scale
    for i in range(d.size):
        phi[i] = old[i] + (d[i] + shift)
