"""The direct solver for constant coefficients: a forward and an inverse transform a step.

In the grid's modes, which carry a hat, −Δ_h is the diagonal λ. With one column c that varies,

    D d̂ = b̂ − κρ ĉ,    D = a + γ₁λ/2,    b̂ = −(γ₁λ + 2 quadratic) φ̂ − pull ĉ.

Putting that into ρ = ∫cd gives ρ (Sherman–Morrison). A constant touches mode 0 alone. φ̂ is kept
from step to step, which leaves only c to be transformed.
"""

import math

import numpy as np

from fe_nlac.case.schema import Case
from fe_nlac.fd.grid import Grid
from fe_nlac.runtime.compiled import Array, kernel
from fe_nlac.runtime.sums import BLOCK
from fe_nlac.scheme.system import Memory, Solution, System


def fits(system: System) -> bool:
    """Whether there are no walls, and all is constant but one update's column."""
    bulk, held = system.regions["bulk"], system.held or {}
    varying = [np.ndim(update.column["bulk"]) for update in system.updates.values()]
    constants = bulk.a, bulk.quadratic, bulk.load, *held.values()
    return len(system.regions) == 1 and sum(varying) == 1 and not any(map(np.ndim, constants))


class CosineSolver:
    def __init__(self, grid: Grid, case: Case) -> None:
        self._grid, self._half_gamma1 = grid, case.model.gamma1 / 2

    def solve(self, system: System) -> Solution:
        grid, bulk, cell = self._grid, system.regions["bulk"], self._grid.cell_measure
        a, load, quadratic = float(bulk.a), float(bulk.load), float(bulk.quadratic)
        a0, constants = a, {}
        for name, update in system.updates.items():
            if isinstance(column := update.column["bulk"], np.ndarray):
                c = grid.to_modes(column if update.disposable else column.copy())
                varying, kappa, pull = name, update.kappa, update.pull
            else:
                constants[name], load = column, load - update.pull * column
                a0 += update.kappa * column * column * grid.measure
        phi = system.memory.modes
        phi = grid.to_modes(system.phi.copy()) if phi is None else phi
        factors = a, self._half_gamma1, quadratic, pull
        waves = grid.eigenvalues[1:], phi[1:], c[1:]

        unit, c0 = math.sqrt(grid.size), float(c[0])  # Mode 0 of the constant 1, and of c.
        b0 = load * unit - 2 * quadratic * float(phi[0]) - pull * c0
        give = 0.0 if system.held else 1 / a0
        push, stiffness = _border(factors, *waves)
        rho = cell * (push + give * c0 * b0) / (1 + kappa * cell * (stiffness + give * c0 * c0))
        d0 = give * (b0 - kappa * rho * c0)

        modes = np.empty_like(phi)
        squares = d0 * d0 + _advance(factors, kappa * rho, *waves, modes[1:])
        modes[0] = c[0] = phi[0] + d0
        held = unit * float(system.held["bulk"]) if system.held else None
        return Solution(
            d=None,
            products={varying: rho} | {n: k * cell * unit * d0 for n, k in constants.items()},
            multiplier=(kappa * rho * c0 - b0) / held if held else 0.0,
            iterations=0,
            memory=Memory(modes=modes),
            formed=(grid.to_field(c), cell * squares),
        )


Factors = tuple[float, float, float, float]


@kernel
def _border(factors: Factors, eigenvalues: Array, phi: Array, s: Array) -> tuple[float, float]:
    """Σ ĉ b̂ / D and Σ ĉ² / D."""
    a, half_gamma1, quadratic, pull = factors
    first = second = 0.0
    for start in range(0, s.size, BLOCK):
        stop = start + BLOCK
        lam, p, c, mixed, pure = eigenvalues[start:stop], phi[start:stop], s[start:stop], 0.0, 0.0
        for i in range(c.size):
            stiff = half_gamma1 * lam[i]
            weight = c[i] / (a + stiff)
            mixed -= weight * (2 * (stiff + quadratic) * p[i] + pull * c[i])
            pure += weight * c[i]
        first, second = first + mixed, second + pure
    return first, second


@kernel
def _advance(
    factors: Factors, rho: float, eigenvalues: Array, phi: Array, s: Array, out: Array
) -> float:
    """Put φ̂ + d̂ into `out`, and into `s` for the inverse transform to consume. Returns Σ d̂²."""
    a, half_gamma1, quadratic, pull = factors
    whole = 0.0
    for start in range(0, s.size, BLOCK):
        stop = start + BLOCK
        lam, p, c, new = eigenvalues[start:stop], phi[start:stop], s[start:stop], out[start:stop]
        part = 0.0
        for i in range(c.size):
            stiff = half_gamma1 * lam[i]
            d = -(2 * (stiff + quadratic) * p[i] + (pull + rho) * c[i]) / (a + stiff)
            part += d * d
            new[i] = c[i] = p[i] + d
        whole += part
    return whole
