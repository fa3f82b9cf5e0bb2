"""The direct solver of `sav` with uniform coefficients: a forward and an inverse transform a step.

In the grid's modes, which carry a hat, −Δ_h is the diagonal λ, and the step of `step.py` reads

    D d̂ = b̂ − ρ ŝ,    D = 1/(M Δt) + γ₂ + γ₁λ/2,    b̂ = −(γ₁λ + 2γ₂) φ̂ − 2r ŝ.

Putting that into ρ = ∫ s̄ d gives ρ (Sherman–Morrison). A constraint is a constant, and so
touches mode 0 alone. φ̂ is kept from step to step, which leaves only s̄ to be transformed.
"""

import math

import numpy as np

from fe_nlac.case.schema import Case
from fe_nlac.compiled import Array, kernel
from fe_nlac.fd.grid import Grid
from fe_nlac.fd.step import Solution, Step
from fe_nlac.sums import BLOCK


class CosineSolver:
    def __init__(self, grid: Grid, case: Case) -> None:
        assert case.scheme.c0 is not None and case.model.eta is not None
        self._grid, self._model = grid, case.model
        self._root_c0 = math.sqrt(case.scheme.c0)
        self._eta = case.model.eta if case.model.constraint == "penalty" else 0.0

    def solve(self, step: Step) -> Solution:
        grid, model, cell = self._grid, self._model, self._grid.cell_measure
        phi = grid.to_modes(step.phi.copy()) if step.memory is None else step.memory
        s = grid.to_modes(step.slope)
        inertia, r = step.inertia, self._root_c0 + step.excess
        factors = inertia, model.gamma1 / 2, model.gamma2, r
        waves = grid.eigenvalues[1:], phi[1:], s[1:]

        unit, s0 = math.sqrt(grid.size), float(s[0])  # Mode 0 of the constant 1, and of s̄.
        b0 = -2 * model.gamma2 * phi[0] - 2 * r * s0 - math.sqrt(self._eta) * step.zeta * unit
        held = model.constraint == "lagrange"
        give = 0.0 if held else 1 / (inertia + model.gamma2 + self._eta * grid.measure / 2)
        push, stiffness = _border(factors, *waves)
        rho = cell * (push + give * s0 * b0) / (1 + cell * (stiffness + give * s0 * s0))
        d0 = give * (b0 - rho * s0)

        modes = np.empty_like(phi)
        squares = d0 * d0 + _advance(factors, rho, *waves, modes[1:])
        modes[0] = s[0] = phi[0] + d0
        return Solution(
            phi=grid.to_field(s),
            excess=step.excess + float(rho),
            gained=float(cell * unit * d0),
            squares=float(cell * squares),
            multiplier=float((rho * s0 - b0) / unit) if held else 0.0,
            iterations=0,
            memory=modes,
        )


Factors = tuple[float, float, float, float]


@kernel
def _border(factors: Factors, eigenvalues: Array, phi: Array, s: Array) -> tuple[float, float]:
    """Σ ŝ b̂ / D and Σ ŝ² / D."""
    inertia, half_gamma1, gamma2, r = factors
    first = second = 0.0
    for start in range(0, s.size, BLOCK):
        stop = start + BLOCK
        lam, p, c, mixed, pure = eigenvalues[start:stop], phi[start:stop], s[start:stop], 0.0, 0.0
        for i in range(c.size):
            linear = half_gamma1 * lam[i] + gamma2
            weight = c[i] / (inertia + linear)
            mixed -= 2 * weight * (linear * p[i] + r * c[i])
            pure += weight * c[i]
        first, second = first + mixed, second + pure
    return first, second


@kernel
def _advance(
    factors: Factors, rho: float, eigenvalues: Array, phi: Array, s: Array, out: Array
) -> float:
    """Put φ̂ + d̂ into `out`, and into `s` for the inverse transform to consume. Returns Σ d̂²."""
    inertia, half_gamma1, gamma2, r = factors
    whole = 0.0
    for start in range(0, s.size, BLOCK):
        stop = start + BLOCK
        lam, p, c, new = eigenvalues[start:stop], phi[start:stop], s[start:stop], out[start:stop]
        part = 0.0
        for i in range(c.size):
            linear = half_gamma1 * lam[i] + gamma2
            d = -(2 * linear * p[i] + (2 * r + rho) * c[i]) / (inertia + linear)
            part += d * d
            new[i] = c[i] = p[i] + d
        whole += part
    return whole
