"""One Crank–Nicolson step, in UFL. This file is the scheme.

The unknowns are d = φⁿ⁺¹ − φⁿ, in the Lagrange space, and up to two of ρ, z and L, in real
spaces. With φ½ = φⁿ + d/2, for all v:

    ∫ d v / (M Δt) + γ₁ ∇φ½·∇v + 2γ₂ φ½ v  +  A(v)  +  C(v)  =  0

    eq         A = ∫ (2qⁿ + ḡ d) ḡ v          qⁿ⁺¹ = qⁿ + ḡ d, pointwise
    sav        A = (2rⁿ + ρ) ∫ s̄ v            ρ = rⁿ⁺¹ − rⁿ = ∫ s̄ d
    penalty    C = √η (ζⁿ + z/2) ∫ v          z = ζⁿ⁺¹ − ζⁿ = √η ∫ d
    lagrange   C = −L ∫ v                     ∫ d = 0

The paper's Schemes 3.1 to 3.4 are eq-penalty, eq-lagrange, sav-penalty and sav-lagrange.
The equation of each real unknown is tested with a real w, and scaled so that the whole
system is symmetric. A real number c enters an integral as c / |Ω|.
"""

from dataclasses import dataclass
from typing import Any

import ufl
from ufl import grad, inner, sqrt


@dataclass(frozen=True)
class Known:
    """The coefficients of a step."""

    phi: Any  # φⁿ
    root: Any  # qⁿ or rⁿ
    slope: Any  # ḡ or s̄
    zeta: Any  # ζⁿ
    dt: Any
    mobility: Any
    gamma1: Any
    gamma2: Any
    eta: Any
    measure: Any  # |Ω|


def stiffness(u: Any, v: Any) -> Any:
    return inner(grad(u), grad(v))


def crank_nicolson(k: Known, d: Any, v: Any) -> Any:
    half = k.phi + d / 2
    return d * v / (k.mobility * k.dt) + k.gamma1 * stiffness(half, v) + 2 * k.gamma2 * half * v


def eq(k: Known, d: Any, v: Any) -> Any:
    q, g = k.root, k.slope
    return (2 * q + g * d) * g * v


def sav(k: Known, d: Any, v: Any, rho: Any, w: Any) -> Any:
    r, s = k.root, k.slope
    return (2 * r + rho) * s * v + (s * d - rho / k.measure) * w


def penalty(k: Known, d: Any, v: Any, z: Any, w: Any) -> Any:
    return sqrt(k.eta) * (k.zeta + z / 2) * v + (sqrt(k.eta) * d - z / k.measure) * w / 2


def lagrange(k: Known, d: Any, v: Any, L: Any, w: Any) -> Any:
    return -L * v - d * w


FIELD_PARTS = {"eq": eq}
REAL_PARTS = {"sav": sav, "penalty": penalty, "lagrange": lagrange}


def step(k: Known, parts: tuple[str, str], lagrange_space: Any, real_space: Any, dx: Any) -> Any:
    """The residual for a method and a constraint, on φ's space times a real space a real part."""
    reals = [REAL_PARTS[name] for name in parts if name in REAL_PARTS]
    spaces = ufl.MixedFunctionSpace(lagrange_space, *(real_space.clone() for _ in reals))
    (d, *unknowns), (v, *tests) = ufl.TrialFunctions(spaces), ufl.TestFunctions(spaces)

    terms = [crank_nicolson(k, d, v)]
    terms += [FIELD_PARTS[name](k, d, v) for name in parts if name in FIELD_PARTS]
    terms += [part(k, d, v, c, w) for part, c, w in zip(reals, unknowns, tests, strict=True)]
    return sum(terms) * dx
