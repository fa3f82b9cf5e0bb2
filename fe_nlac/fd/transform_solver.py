"""The direct solver for constant coefficients: a transform for each column, and one back.

In the grid's modes, which carry a hat, −Δ_h is the diagonal λ. With the columns c that vary,

    D d̂ = b̂ − Σ u ĉ,    D = a + γ₁λ/2,    b̂ = −(γ₁λ + 2 quadratic) φ̂ − Σ pull ĉ,

where u is κ∫cd for an update, and −L for the multiplier. Putting that into each ∫cd gives the one
or two u (Woodbury). A constant column touches mode 0 alone. φ̂ is kept from step to step, and
follows a move of φ along the second column.
"""

import math
from typing import NamedTuple

import numpy as np

from fe_nlac.discrete.linear_system import LinearSystem, Solution, SolverCache
from fe_nlac.fd.grid import Grid
from fe_nlac.runtime.compiled import Array, Coefficient, at, cut, kernel
from fe_nlac.runtime.vector_ops import BLOCK


def fits(system: LinearSystem) -> bool:
    """Tell whether a system has no walls, and is constant but for one or two columns."""
    bulk, columns = system.regions["bulk"], [u.column for u in system.rank_one_terms.values()]
    varying = sum(
        np.ndim(column["bulk"])
        for column in [*columns, system.constraint_gradient or {"bulk": 0.0}]
    )
    is_even = not any(map(np.ndim, (bulk.a, bulk.quadratic, bulk.load)))
    return len(system.regions) == 1 and varying in (1, 2) and is_even


class _Column(NamedTuple):
    """A column that varies, whose equation is ∫cd = slack u + target."""

    name: str | None
    values: Coefficient
    modes: Coefficient
    pull: float
    slack: float
    target: float = 0.0


_ABSENT = _Column("", 0.0, 0.0, 0.0, 1.0)


class TransformSolver:
    def __init__(self, grid: Grid, gamma1: float) -> None:
        self._grid, self._half_gamma1 = grid, gamma1 / 2

    def solve(self, system: LinearSystem) -> Solution:
        grid, bulk, cell = self._grid, system.regions["bulk"], self._grid.cell_measure
        a, load, quadratic = float(bulk.a), float(bulk.load), float(bulk.quadratic)
        a0, constants, varying = a, {}, []
        for name, update in system.rank_one_terms.items():
            if isinstance(column := update.column["bulk"], np.ndarray):
                c = grid.to_modes(column if update.disposable else column.copy())
                varying.append(_Column(name, column, c, update.offset, 1 / update.kappa))
            else:
                constants[name], load = column, load - update.offset * column
                a0 += update.kappa * column * column * grid.measure
        growth = float(system.growth)
        unit, held = (
            math.sqrt(grid.size),
            system.constraint_gradient["bulk"] if system.constraint_gradient else 0.0,
        )
        if isinstance(held, np.ndarray):
            varying.append(_Column(None, held, grid.to_modes(held.copy()), 0.0, 0.0, growth))
            held = 0.0
        phi = system.cache.modes
        phi = grid.to_modes(system.phi.copy()) if phi is None else phi
        one, two = [*varying, _ABSENT][:2]
        factors, first = (a, self._half_gamma1, quadratic), np.asarray(one.modes)
        waves = grid.eigenvalues[1:], phi[1:], first[1:], cut(two.modes, slice(1, None))

        # Mode 0 is set by a constant m, if there is one: d₀ = fixed + give (b₀ − Σ u c₀).
        s0, t0 = float(first[0]), float(at(two.modes, 0))
        b0 = load * unit - 2 * quadratic * float(phi[0]) - one.pull * s0 - two.pull * t0
        fixed, give = (growth / (cell * unit * held), 0.0) if held else (0.0, 1 / a0)
        sb, tb, ss, st, tt = _border(factors, (one.pull, two.pull), *waves)
        sb += s0 * (fixed + give * b0) - one.target / cell
        tb += t0 * (fixed + give * b0) - two.target / cell
        ss, st = ss + give * s0 * s0 + one.slack / cell, st + give * s0 * t0
        tt += give * t0 * t0 + two.slack / cell
        with np.errstate(all="ignore"):
            v = float(np.divide(tb - st * sb / ss, tt - st * st / ss))
        u = (sb - st * v) / ss
        left = b0 - u * s0 - v * t0
        d0 = fixed + give * left

        modes = np.empty_like(phi)
        squares = d0 * d0 + _advance(factors, (one.pull + u, two.pull + v), *waves, modes[1:])
        modes[0] = first[0] = phi[0] + d0
        found = {one.name: (one.slack, u), two.name: (two.slack, v)}
        products = {name: math.prod(found[name]) for name in system.rank_one_terms if name in found}
        multiplier = (a0 * d0 - left) / (unit * held) if held else -found.get(None, (0, -0.0))[1]
        kept = tuple((np.asarray(c.values), np.asarray(c.modes)) for c in varying[1:])
        return Solution(
            d=None,
            products=products | {n: k * cell * unit * d0 for n, k in constants.items()},
            multiplier=multiplier,
            iterations=0,
            cache=SolverCache(modes=modes, columns=kept),
            new_field=(grid.to_field(first), cell * squares),
        )


Factors = tuple[float, float, float]
Pulls = tuple[float, float]


@kernel
def _border(
    factors: Factors, pulls: Pulls, eigenvalues: Array, phi: Array, s: Array, t: Coefficient
) -> tuple[float, ...]:
    """Return the sums of s b, t b, s s, s t and t t, each over D."""
    (a, half_gamma1, quadratic), whole = factors, np.zeros(5)
    for start in range(0, s.size, BLOCK):
        where = slice(start, start + BLOCK)
        lam, p, c, e = eigenvalues[where], phi[where], s[where], cut(t, where)
        sb = tb = ss = st = tt = 0.0
        for i in range(c.size):
            stiff = half_gamma1 * lam[i]
            b = -(2 * (stiff + quadratic) * p[i] + pulls[0] * c[i] + pulls[1] * at(e, i))
            inverse = 1 / (a + stiff)
            first, second = inverse * c[i], inverse * at(e, i)
            sb, tb = sb + first * b, tb + second * b
            ss, st, tt = ss + first * c[i], st + second * c[i], tt + second * at(e, i)
        for k, part in enumerate((sb, tb, ss, st, tt)):
            whole[k] += part
    return whole[0], whole[1], whole[2], whole[3], whole[4]


@kernel
def _advance(
    factors: Factors,
    pulls: Pulls,
    eigenvalues: Array,
    phi: Array,
    s: Array,
    t: Coefficient,
    out: Array,
) -> float:
    """Put φ̂ + d̂ into `out`, and into `s` for the inverse transform to consume. Returns Σ d̂²."""
    (a, half_gamma1, quadratic), whole = factors, 0.0
    for start in range(0, s.size, BLOCK):
        where = slice(start, start + BLOCK)
        lam, p, c, e, new = eigenvalues[where], phi[where], s[where], cut(t, where), out[where]
        part = 0.0
        for i in range(c.size):
            stiff = half_gamma1 * lam[i]
            force = 2 * (stiff + quadratic) * p[i] + pulls[0] * c[i] + pulls[1] * at(e, i)
            d = -force / (a + stiff)
            part += d * d
            new[i] = c[i] = p[i] + d
        whole += part
    return whole
