"""The solver of `eq`: conjugate gradients, with the cosine transform as preconditioner.

With m the mean of ḡ², the step of `step.py` reads (P + E) d = b + L, where

    P d = (1/(M Δt) + γ₂ + m) d − γ₁/2 Δ_h d + η/2 ∫d,    E = ḡ² − m,
    b = γ₁Δ_h φ − 2γ₂φ − 2qḡ − √η ζ.

The transform inverts P, and E is pointwise, so an iteration need not apply Δ_h. It begins with
d = P⁻¹(b − E y) for a guess y, which leaves the residual E (y − d) and at short steps is enough.
Under `lagrange`, P⁻¹ drops mode 0, and the residual's mean is moved into L.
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

_MOST_ITERATIONS = 2000
# After more than these, CG's own residual has strayed, and it goes on from the true one.
_FEW_ITERATIONS = 8


class ConjugateSolver:
    def __init__(self, grid: Grid, case: Case) -> None:
        assert case.scheme.c0 is not None and case.model.eta is not None and case.solver.rtol
        self._grid, self._model, self._rtol = grid, case.model, case.solver.rtol
        self._root_c0 = math.sqrt(case.scheme.c0)
        self._eta = case.model.eta if case.model.constraint == "penalty" else 0.0
        self._held = case.model.constraint == "lagrange"
        self._rhs, self._residual = np.empty((2, grid.size))

    def solve(self, step: Step) -> Solution:
        grid, model, history = self._grid, self._model, step.memory or History()
        reaction, g = 1 / (model.mobility * step.dt) + model.gamma2, step.slope
        mean, d = dot(g, g) / grid.size, np.empty_like(g)
        guess = history.guess(step.dt, self._residual)
        rhs = grid.laplacian(step.phi, model.gamma1, self._rhs)
        factors = 2 * model.gamma2, self._root_c0, math.sqrt(self._eta) * step.zeta, mean
        _begin(factors, (step.phi, step.excess, g, guess), rhs, d)
        multiplier = -total(d) / grid.size if self._held else 0.0
        d = self._inverted(reaction + mean, d)
        _first_residual(mean, g, d, self._residual)

        expected = history.expected_size(step.dt) or math.sqrt(dot(d, d) / grid.size)
        # No eigenvalue of P + E is below `reaction`, so the residual bounds the error of d.
        allowed = reaction * max(self._rtol * expected, ROUND_OFF)
        more, iterations = self._iterate(reaction + mean, mean, g, d, allowed)
        if iterations > _FEW_ITERATIONS:
            grid.laplacian(d, model.gamma1 / 2, self._residual)
            self._residual += rhs - (reaction + g * g) * d
            self._residual += multiplier - self._eta / 2 * grid.cell_measure * total(d)
            more, again = self._iterate(reaction + mean, mean, g, d, allowed)
            iterations += again - 1

        work, defect, squares = dots(d, (rhs, self._residual, d)).tolist()
        scale = energy_scale(work, work - defect)
        phi, excess = np.empty_like(d), np.empty_like(d)
        _advance(scale, step.lost / grid.measure, (step.phi, step.excess, g), d, phi, excess)
        squares *= scale * scale / grid.size
        return Solution(
            phi,
            excess,
            gained=grid.cell_measure * total(d) if self._eta else 0.0,
            squares=squares * grid.measure,
            multiplier=multiplier + more,
            iterations=iterations,
            memory=history.after(step.dt, d, math.sqrt(squares), Ranks()),
        )

    def _iterate(
        self, shift: float, mean: float, g: Array, d: Array, allowed: float
    ) -> tuple[float, int]:
        """Improve d in place. Returns what L gains, and how often P has been inverted."""
        residual, multiplier, last = self._residual, 0.0, 0.0
        direction = p_direction = residual
        for iteration in range(1, _MOST_ITERATIONS):
            if self._held:
                level = total(residual) / residual.size
                residual -= level
                multiplier -= level
            left = math.sqrt(dot(residual, residual) / residual.size)
            if left <= allowed < math.inf:
                return multiplier, iteration
            correction = self._inverted(shift, residual.copy())
            product = dot(residual, correction)
            if not product > 0:
                break
            factors, last = (1.0, product / last if last else 0.0), product
            direction = combine(factors, (correction, direction), correction)
            p_direction = combine(factors, (residual, p_direction), np.empty_like(d))
            image = _plus_uneven(p_direction, mean, g, direction)
            length = product / dot(direction, image)
            add_multiple(length, direction, d)
            add_multiple(-length, image, residual)
        raise RunError(
            f"the linear solve did not converge: after {iteration} iterations its residual is "
            f"{left / allowed:.1e} times the tolerance. Shorten time.step, and check the units."
        )

    def _inverted(self, shift: float, values: Array) -> Array:
        """P⁻¹ values. It takes over the array."""
        modes = self._grid.to_modes(values)
        constant = modes[0] / (shift + self._eta * self._grid.measure / 2)
        _divide(shift, self._model.gamma1 / 2, self._grid.eigenvalues, modes)
        modes[0] = 0.0 if self._held else constant
        return self._grid.to_field(modes)


@kernel
def _begin(factors: Any, arrays: Any, rhs: Array, out: Array) -> None:
    """Complete b, of which `rhs` holds the first term, and put b − E y into `out`."""
    (linear, root_c0, penalty, mean), (phi, excess, g, y) = factors, arrays
    for i in range(rhs.size):
        b = rhs[i] - (linear * phi[i] + 2 * (root_c0 + excess[i]) * g[i] + penalty)
        rhs[i], out[i] = b, b - (g[i] * g[i] - mean) * y[i]


@kernel
def _first_residual(mean: float, g: Array, d: Array, y: Array) -> None:
    for i in range(y.size):
        y[i] = (g[i] * g[i] - mean) * (y[i] - d[i])


@kernel
def _plus_uneven(p_x: Array, mean: float, g: Array, x: Array) -> Array:
    return p_x + (g * g - mean) * x


@kernel
def _divide(shift: float, factor: float, eigenvalues: Array, modes: Array) -> None:
    for i in range(modes.size):
        modes[i] /= shift + factor * eigenvalues[i]


@kernel
def _advance(scale: float, shift: float, known: Any, d: Array, phi: Array, excess: Array) -> None:
    old_phi, old_excess, g = known
    for i in range(d.size):
        d[i] *= scale
    for i in range(d.size):
        phi[i] = old_phi[i] + (d[i] + shift)
    for i in range(d.size):
        excess[i] = old_excess[i] + g[i] * d[i]
