"""One Crank–Nicolson step of several phases, in UFL. This file is their scheme.

Each phase has a field ηᵢ, and the share hᵢ = gᵢ / Σgⱼ of a point. gᵢ is ηᵢ², and for a sharp
interface ηᵢ² (3 − 2ηᵢ). The energy is

    ∫ κ/2 Σ|∇ηᵢ|² + m [Σ(ηᵢ⁴/4 − ηᵢ²/2) + Σ γᵢⱼηᵢ²ηⱼ² + ¼] + Σ uᵢhᵢ,

where the loads uᵢ are gravity's, and on the walls those of `wall`. Its densities are split as
βΣηᵢ² + R. The unknowns are each dᵢ = ηᵢⁿ⁺¹ − ηᵢⁿ, in the Lagrange space, and ρ and a pressure pₖ
for each held volume, in real spaces. With η½ = ηⁿ + d/2, for all v:

    Σ ∫ dᵢvᵢ / (2MΔt) + κ ∇ηᵢ½·∇vᵢ + 2β ηᵢ½ vᵢ  +  (2rⁿ + ρ) s(v)  −  Σ pₖ Vₖ′(v)  =  0
    ρ = s(d),    Vₖ′(d) = δₖ

s and Vₖ′ are the derivatives of √(∫R + C₀) and of ∫hₖ, at the extrapolated fields η̄. The notation
is otherwise that of `one_field.py`. `energy/phases.py` has the same energy on arrays.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from types import SimpleNamespace as Coefficients

import ufl
from ufl import Form, diff, max_value, sqrt, tanh
from ufl.core.expr import Expr

from fe_nlac.fem.forms.one_field import TERMS, clipped, stiffness, wetted_share
from fe_nlac.physics.moelans import WALL_EPSILON
from fe_nlac.physics.wetting import LEAST_MODULUS, MAX_LEAN


@dataclass(frozen=True)
class PhaseStepCoefficients:
    """The coefficients of a step. Lists have an entry for each phase."""

    dx: ufl.Measure
    gradient_dx: ufl.Measure
    layer: ufl.Measure | None  # the walls that have a contact angle
    now: list[Expr]  # ηⁿ
    extrapolated: list[Expr]  # η̄
    couplings: list[list[Expr]]  # γ
    bend: float  # c, of the fractions
    densities: list[Expr]  # above the filling phase's
    walls: Coefficients | None  # the coefficients of `energy/phase_walls.py`
    terms: dict[str, Coefficients]  # the coefficients of further terms, each of which is ½ Σ R(ηᵢ)
    constrained: list[int]  # the phases that have a multiplier
    growth: list[Expr]  # δ, for each of those
    p: Coefficients  # dt, mobility, kappa, m, beta, potential (−g·x), excess, c0, total, measure


def volume_fractions(k: PhaseStepCoefficients, eta: Sequence[Expr]) -> list[Expr]:
    weights = [field**2 * (1 + k.bend - k.bend * field) for field in eta]
    return [weight / sum(weights) for weight in weights]


def bulk(k: PhaseStepCoefficients, eta: Sequence[Expr]) -> tuple[Expr, Expr]:
    """Return β and the whole density."""
    wells = sum(field**4 / 4 - field**2 / 2 for field in eta) + 1 / 4
    pairs = itertools.combinations(range(len(eta)), 2)
    wells += sum(k.couplings[i][j] * eta[i] ** 2 * eta[j] ** 2 for i, j in pairs)
    density = sum(own * h for own, h in zip(k.densities, volume_fractions(k, eta), strict=True))
    further = sum(TERMS[name](p, field)[1] / 2 for name, p in k.terms.items() for field in eta)
    return k.p.beta, k.p.m * wells + density * k.p.potential + further


def wall(k: PhaseStepCoefficients, eta: Sequence[Expr]) -> tuple[Expr, Expr]:
    w = k.walls
    assert w is not None

    def share(field: int, skew: Expr, rise: Expr) -> Expr:
        if w.rises is None:
            return wetted_share(eta[field], w.flattened, skew)
        lean = 0 if w.depths is None else clipped(w.depths * tanh(rise / 2), -MAX_LEAN, MAX_LEAN)
        modulus = max_value(tanh(abs(rise) / 2), LEAST_MODULUS)
        return wetted_share(eta[field], w.flattened, 3 * lean, modulus)

    def with_contact_lines(i: int) -> Expr:
        affinity, others = w.affinities[i], [j for j in range(len(eta)) if j != i]
        rises, greatest = w.rises or [[0] * len(eta)] * 2
        own = (
            WALL_EPSILON**2
            * w.greatest_contrasts[i]
            * (1 - share(i, w.greatest_skews[i], greatest[i]))
        )
        for j in others:
            a = (w.affinities[i] - w.affinities[j]) / 2
            affinity -= a * share(j, w.skews[i][j], rises[j] - rises[i])
            own += eta[j] ** 2 * a * (1 - share(i, w.skews[i][j], rises[i] - rises[j]))
        return affinity - own / (WALL_EPSILON**2 + sum(eta[j] ** 2 for j in others))

    affinities = map(with_contact_lines, range(len(eta))) if w.has_contact_lines else w.affinities
    return w.quadratic, -sum(
        affinity * h for affinity, h in zip(affinities, volume_fractions(k, eta), strict=True)
    )


def step(
    k: PhaseStepCoefficients, lagrange_space: ufl.FunctionSpace, real: ufl.FunctionSpace
) -> Form:
    """Return the residual, on one Lagrange space for each phase, times the real spaces."""
    p, count = k.p, len(k.now)
    copies = [lagrange_space] * count + [real] * (1 + len(k.constrained))
    spaces = ufl.MixedFunctionSpace(*(space.clone() for space in copies))
    trials, tests = ufl.TrialFunctions(spaces), ufl.TestFunctions(spaces)
    (rho, *pressures), (w, *others) = trials[count:], tests[count:]
    bar, r = [ufl.variable(field) for field in k.extrapolated], sqrt(p.c0) + p.excess
    regions = [(bulk, k.dx), *([(wall, k.layer)] if k.layer else [])]

    terms = [-rho / p.measure * w * k.dx]
    terms += [delta / p.measure * test * k.dx for delta, test in zip(k.growth, others, strict=True)]
    for now, at, d, v in zip(k.now, bar, trials, tests, strict=False):
        half = now + d / 2
        terms += [d * v / (2 * p.mobility * p.dt) * k.dx]
        terms += [p.kappa * stiffness(half, v) * k.gradient_dx]
        for term, dx in regions:
            beta, density = term(k, bar)
            s = diff(density - beta * at**2, at) / (2 * sqrt(p.total + p.c0))
            terms += [(2 * beta * half * v + (2 * r + rho) * s * v + s * d * w) * dx]
        for phase, pressure, test in zip(k.constrained, pressures, others, strict=True):
            terms += [-diff(volume_fractions(k, bar)[phase], at) * (pressure * v + d * test) * k.dx]
    return sum(terms)
