"""One Crank–Nicolson step, in UFL. This file is the scheme.

The energy is ∫ γ₁/2 |∇φ|² plus its terms, each of which is split as βφ² + R(φ). The unknowns are
d = φⁿ⁺¹ − φⁿ, in the Lagrange space, and those of ρ, z and L that it needs, in real spaces. With
φ½ = φⁿ + d/2, for all v:

    ∫ (d − Δt S) v / (M̄ Δt) + γ₁ ∇φ½·∇v + 2β φ½ v  +  A(v)  +  C(v)  =  0

    eq         A = ∫ (2qⁿ + ḡ d) ḡ v          qⁿ⁺¹ = qⁿ + ḡ d       g = ∂/∂φ √(R + C₀)
    sav        A = (2rⁿ + ρ) ∫ s̄ v            ρ = ∫ s̄ d             s = δ/δφ √(∫R + C₀)
    penalty    C = √η (ζⁿ + z/2) ∫ m̄ v        z = √η (∫ m̄ d − δ)
    lagrange   C = −L ∫ m̄ v                   ∫ m̄ d = δ              m = h′(φ)
    drops      C = −Σ Lₖ ∫ χₖ m̄ v             ∫ χₖ m̄ d = δₖ          χₖ = 1 near drop k

The volume is ∫h(φ), and is to grow by δ. A bar is a weighted sum over past times. The wells
are at 0 and 1, and a wall counts as a layer of the interface's width. Under axisymmetry the
measures carry 2πx, and on a wall that holds a value, d and v are 0.
The paper's Schemes 3.1 to 3.4 are eq-penalty, eq-lagrange, sav-penalty and sav-lagrange.
The equation of each real unknown is tested with a real w, and scaled so that the whole
system is symmetric. A real number c enters an integral as c / |Ω|.

Each term and part has a class of its name in `energy/` or `constraints/`, which states it on arrays
and whose `coefficients` are `p`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import SimpleNamespace as Coefficients

import ufl
from ufl import Form, derivative, diff, grad, inner, ln, max_value, min_value, sqrt
from ufl.core.expr import Expr

from fe_nlac.discrete.linear_system import Site
from fe_nlac.physics.wetting import LEAST_MODULUS, OVERSHOOT, REACH


@dataclass(frozen=True)
class TimeLevel:
    """A past time, from which the slope is extrapolated."""

    phi: Expr
    weight: Expr
    total: Expr  # ∫R
    terms: list[tuple[str, Site, Coefficients]]
    own: Form | int  # the user's own energy, which is all nonlinear

    def split(self, site: Site, phi: Expr) -> tuple[Expr, Expr]:
        """Return β and R, of all the terms in a region."""
        splits = [TERMS[name](p, phi) for name, at, p in self.terms if at == site]
        return sum(beta for beta, _ in splits), sum(nonlinear for _, nonlinear in splits)


@dataclass(frozen=True)
class StepCoefficients:
    """The coefficients of a step."""

    dx: ufl.Measure
    gradient_dx: ufl.Measure  # dx, but for its rule on cells that are not affine, or if sharp
    regions: Mapping[Site, ufl.Measure]  # the bulk, and the walls that have a contact angle
    levels: list[TimeLevel]  # that of φⁿ first
    dt: Expr
    mobility: Expr  # M̄
    source: Expr  # S, at the half step
    growth: Expr  # δ
    volume_measure: str
    gamma1: Expr
    measure: Expr  # |Ω|


def stiffness(u: Expr, v: Expr) -> Expr:
    return inner(grad(u), grad(v))


def crank_nicolson(k: StepCoefficients, d: Expr, v: Expr) -> Form:
    now = k.levels[0]
    half = now.phi + d / 2
    flow = (d - k.dt * k.source) * v / (k.mobility * k.dt) * k.dx
    gradient = k.gamma1 * stiffness(half, v) * k.gradient_dx
    quadratic = (2 * now.split(at, now.phi)[0] * half * v * dx for at, dx in k.regions.items())
    return flow + gradient + sum(quadratic)


# What counts as the volume, as h(φ).

MEASURES = {"phi": lambda phi: phi, "phase": lambda phi: phi**2 * (3 - 2 * phi)}


def volume_slope(k: StepCoefficients) -> Expr:
    h, fields = MEASURES[k.volume_measure], [ufl.variable(level.phi) for level in k.levels]
    return sum(n.weight * diff(h(phi), phi) for n, phi in zip(k.levels, fields, strict=True))


# The energy's terms, each as β and R.


def well(p: Coefficients, phi: Expr) -> tuple[Expr, Expr]:
    return p.gamma2, p.gamma2 * phi**2 * (phi**2 - 2 * phi)


def sharp_well(p: Coefficients, phi: Expr) -> tuple[Expr, Expr]:
    within = clipped(phi, 0, 1)
    x = 4 * p.k * within * (1 - within)
    return p.gamma2, p.gamma2 * ((x - ln(1 + x)) / (8 * p.k**2) + (phi - within) ** 2 - phi**2)


def sharp_excess(p: Coefficients, phi: Expr) -> tuple[Expr, Expr]:
    within = clipped(phi, 0, 1)
    return 0, sharp_well(p, within)[1] - well(p, within)[1]


def potential(p: Coefficients, phi: Expr) -> tuple[Expr, Expr]:
    """Return R linearised at a past φ, since UFL lacks functions that a case may use.

    A step needs only R and R′ there.
    """
    return p.gamma2, p.nonlinear + p.derivative * (phi - p.phi)


def clipped(phi: Expr, low: float, high: float) -> Expr:
    return min_value(max_value(phi, low), high)


def sharp_wall_integral(u: Expr, a: Expr) -> Expr:
    """Return the integral of a²(1 − u²)/(1 − a²u²) from 0, for the modulus a."""
    return u - (1 / a - a) * ln((1 + a * u) / (1 - a * u)) / 2


def wall_curvature(a: Expr | None) -> Expr:
    return 3 if a is None else 2 * a**2 / ((1 - a**2) * sharp_wall_integral(1, a))


def wetted_share(phi: Expr, flattened: Expr, skew: Expr = 0, a: Expr | None = None) -> Expr:
    """Return the wall's cubic, or the sharp method's G of modulus a."""
    within = clipped(phi, 0, 1)
    low, high = (max_value(1 - depth / REACH, 0) for depth in (within, 1 - within))
    u = phi + flattened * (within + (1 - within) * high**3 - within * low**3 - phi)
    near = clipped(u, -OVERSHOOT, 1 + OVERSHOOT)
    if a is None:
        slope = near * (1 - near) * (6 - 2 * skew * (1 - 2 * near))
        return near**2 * (3 - 2 * near - skew * (1 - near) ** 2) + slope * (u - near)
    signed, beyond = 2 * clipped(u, 0, 1) - 1, near - clipped(u, 0, 1)
    share = (1 + sharp_wall_integral(signed, a) / sharp_wall_integral(1, a)) / 2
    bend = wall_curvature(a) * signed * (1 + skew / 3 * signed)
    if not isinstance(skew, int):
        k, q = a**2 / (1 - a**2), 1 - signed**2
        share += skew / 12 * (ln(1 + k * q) / k - q) / sharp_wall_integral(1, a)
    return share - bend * beyond * (beyond + 2 * (u - near))


def wall(p: Coefficients, phi: Expr) -> tuple[Expr, Expr]:
    # A coefficient is 0 at the nodes off the walls, where a modulus of 0 would give 0/0.
    a = max_value(p.modulus, LEAST_MODULUS) if hasattr(p, "modulus") else None
    skew = getattr(p, "skew", 0)
    beta = wall_curvature(a) * abs(p.affinity) * (1 + abs(skew) / 3)
    return beta, -p.affinity * wetted_share(phi, p.flattened, skew, a) - beta * phi**2


def pressure(p: Coefficients, phi: Expr) -> tuple[Expr, Expr]:
    return 0, -p.pressure * MEASURES[p.measure](phi)


# The auxiliary variables, which are kept as their excess over √C₀.


def eq(k: StepCoefficients, p: Coefficients, d: Expr, v: Expr) -> Form:
    def slope(level: TimeLevel, at: Site) -> Expr:
        phi = ufl.variable(level.phi)
        return level.weight * diff(sqrt(level.split(at, phi)[1] + p.c0), phi)

    def term(at: Site) -> Expr:
        q, g = sqrt(p.c0) + p.excess[at], sum(slope(level, at) for level in k.levels)
        return (2 * q + g * d) * g * v

    return sum(term(at) * dx for at, dx in k.regions.items())


def sav(k: StepCoefficients, p: Coefficients, d: Expr, v: Expr, rho: Expr, w: Expr) -> Form:
    def slope(level: TimeLevel, u: Expr) -> Form:
        nonlinear = level.own + sum(
            level.split(at, level.phi)[1] * dx for at, dx in k.regions.items()
        )
        return times_real(
            level.weight / (2 * sqrt(level.total + p.c0)), derivative(nonlinear, level.phi, u)
        )

    r = sqrt(p.c0) + p.excess
    both = sum(times_real(2 * r + rho, slope(n, v)) + times_real(w, slope(n, d)) for n in k.levels)
    return both - rho / k.measure * w * k.dx


# The constraints.


def penalty(k: StepCoefficients, p: Coefficients, d: Expr, v: Expr, z: Expr, w: Expr) -> Form:
    root, m = sqrt(p.eta), volume_slope(k)
    gain = m * d - k.growth / k.measure
    return (root * (p.zeta + z / 2) * m * v + (root * gain - z / k.measure) * w / 2) * k.dx


def lagrange(k: StepCoefficients, p: Coefficients, d: Expr, v: Expr, L: Expr, w: Expr) -> Form:
    m = volume_slope(k)
    return (-L * m * v - (m * d - k.growth / k.measure) * w) * k.dx


def drops(k: StepCoefficients, p: Coefficients, d: Expr, v: Expr, L: Expr, w: Expr) -> Form:
    """Return one drop's constraint, whose region is 1 on the nodes nearest to that drop.

    For a trapped region of the outer fluid, it is −1 there.
    """
    m = p.region * volume_slope(k)
    return (-L * m * v - (m * d - p.share * k.growth / k.measure) * w) * k.dx


def friction(k: StepCoefficients, p: Coefficients, d: Expr, v: Expr) -> Form:
    """Return the traction on contact lines, for given sets of points that stick and that slip."""
    return (p.stiffness["walls"] * d - p.load["walls"]) * v * k.regions["walls"]


TERMS = {"well": well, "potential": potential, "wall": wall, "pressure": pressure}
TERMS |= {"sharp_well": sharp_well, "sharp_excess": sharp_excess}
FIELD_PARTS: dict[str, Callable[..., Form]] = {"eq": eq, "friction": friction, "none": lambda *_: 0}
REAL_PARTS = {"sav": sav, "penalty": penalty, "lagrange": lagrange, "drops": drops}
REAL_PARTS["trapped"] = drops


def step(
    k: StepCoefficients,
    parts: Mapping[str, Coefficients],
    lagrange_space: ufl.FunctionSpace,
    real: ufl.FunctionSpace,
) -> Form:
    """Return the residual of a scheme, on φ's space times a real space for each real unknown."""
    reals = [
        (REAL_PARTS[name.split()[0]], p) for name, p in parts.items() if name not in FIELD_PARTS
    ]
    spaces = ufl.MixedFunctionSpace(lagrange_space, *(real.clone() for _ in reals))
    (d, *unknowns), (v, *tests) = ufl.TrialFunctions(spaces), ufl.TestFunctions(spaces)

    terms = [crank_nicolson(k, d, v)]
    terms += [FIELD_PARTS[name](k, p, d, v) for name, p in parts.items() if name in FIELD_PARTS]
    terms += [f(k, p, d, v, c, w) for (f, p), c, w in zip(reals, unknowns, tests, strict=True)]
    return sum(terms)


def times_real(number: Expr, form: Form) -> Form:
    """Multiply a form by a real unknown, which UFL allows only for a constant."""
    integrals = ufl.algorithms.expand_derivatives(form).integrals()
    sided = (number("+") if i.integral_type() == "interior_facet" else number for i in integrals)
    return Form([i.reconstruct(c * i.integrand()) for c, i in zip(sided, integrals, strict=True)])
