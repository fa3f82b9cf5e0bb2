"""One Crank–Nicolson step, in UFL. This file is the scheme.

The unknowns are d = φⁿ⁺¹ − φⁿ, in the Lagrange space, and up to two of ρ, z and L, in real
spaces. With φ½ = φⁿ + d/2, for all v:

    ∫ (d − Δt S) v / (M̄ Δt) + γ₁ ∇φ½·∇v + 2γ₂ φ½ v  +  A(v)  +  C(v)  =  0

    eq         A = ∫ (2qⁿ + ḡ d) ḡ v          qⁿ⁺¹ = qⁿ + ḡ d, pointwise
    sav        A = (2rⁿ + ρ) ∫ s̄ v            ρ = rⁿ⁺¹ − rⁿ = ∫ s̄ d
    penalty    C = √η (ζⁿ + z/2) ∫ v          z = ζⁿ⁺¹ − ζⁿ = √η ∫ d
    lagrange   C = −L ∫ v                     ∫ d = 0

A wall with a contact angle adds ∫ 2β φ½ v over it, and its own share of the integrals in A.
The paper's Schemes 3.1 to 3.4 are eq-penalty, eq-lagrange, sav-penalty and sav-lagrange.
The equation of each real unknown is tested with a real w, and scaled so that the whole
system is symmetric. A real number c enters an integral as c / |Ω|.
"""

from dataclasses import dataclass
from typing import Any

import ufl
from ufl import grad, inner, sqrt


@dataclass(frozen=True)
class Region:
    """The bulk, or the walls that have a contact angle."""

    dx: Any
    quadratic: Any  # γ₂ or β
    root: Any  # qⁿ or rⁿ
    slope: Any  # ḡ or s̄


@dataclass(frozen=True)
class Known:
    """The coefficients of a step."""

    dx: Any
    gradient_dx: Any  # dx, but for its rule on cells that are not affine
    regions: list[Region]
    phi: Any  # φⁿ
    zeta: Any  # ζⁿ
    dt: Any
    mobility: Any  # M̄
    source: Any  # S, at the half step
    gamma1: Any
    eta: Any
    measure: Any  # |Ω|


def stiffness(u: Any, v: Any) -> Any:
    return inner(grad(u), grad(v))


def crank_nicolson(k: Known, d: Any, v: Any) -> Any:
    half = k.phi + d / 2
    flow = (d - k.dt * k.source) * v / (k.mobility * k.dt) * k.dx
    gradient = k.gamma1 * stiffness(half, v) * k.gradient_dx
    return flow + gradient + sum(2 * at.quadratic * half * v * at.dx for at in k.regions)


def eq(k: Known, d: Any, v: Any) -> Any:
    return sum((2 * at.root + at.slope * d) * at.slope * v * at.dx for at in k.regions)


def sav(k: Known, d: Any, v: Any, rho: Any, w: Any) -> Any:
    both = sum(((2 * at.root + rho) * at.slope * v + at.slope * d * w) * at.dx for at in k.regions)
    return both - rho / k.measure * w * k.dx


def penalty(k: Known, d: Any, v: Any, z: Any, w: Any) -> Any:
    root = sqrt(k.eta)
    return (root * (k.zeta + z / 2) * v + (root * d - z / k.measure) * w / 2) * k.dx


def lagrange(k: Known, d: Any, v: Any, L: Any, w: Any) -> Any:
    return (-L * v - d * w) * k.dx


FIELD_PARTS = {"eq": eq}
REAL_PARTS = {"sav": sav, "penalty": penalty, "lagrange": lagrange}


def step(k: Known, parts: tuple[str, str], lagrange_space: Any, real_space: Any) -> Any:
    """The residual for a method and a constraint, on φ's space times a real space a real part."""
    reals = [REAL_PARTS[name] for name in parts if name in REAL_PARTS]
    spaces = ufl.MixedFunctionSpace(lagrange_space, *(real_space.clone() for _ in reals))
    (d, *unknowns), (v, *tests) = ufl.TrialFunctions(spaces), ufl.TestFunctions(spaces)

    terms = [crank_nicolson(k, d, v)]
    terms += [FIELD_PARTS[name](k, d, v) for name in parts if name in FIELD_PARTS]
    terms += [part(k, d, v, c, w) for part, c, w in zip(reals, unknowns, tests, strict=True)]
    return sum(terms)
