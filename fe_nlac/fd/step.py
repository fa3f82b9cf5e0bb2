"""One Crank–Nicolson step on the grid: what a solver is given, and what it answers.

With d = φⁿ⁺¹ − φⁿ and φ½ = φⁿ + d/2, in every cell:

    (d − Δt S) / (M̄ Δt) − γ₁ Δ_h φ½ + 2γ₂ φ½  +  A  +  C  =  0

    eq         A = (2qⁿ + ḡ d) ḡ           qⁿ⁺¹ = qⁿ + ḡ d
    sav        A = (2rⁿ + ρ) s̄             ρ = rⁿ⁺¹ − rⁿ = ∫ s̄ d
    penalty    C = √η (ζⁿ + z/2)           z = ζⁿ⁺¹ − ζⁿ = √η ∫ d
    lagrange   C = −L                      ∫ d = 0

An integral is the sum over the cells times a cell's measure. With `eq` and `lagrange`, this is
the paper's Scheme 3.5. A wall with a contact angle adds 2βφ½ and its own A to the cell beside it,
times the face's measure over the cell's.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from fe_nlac.compiled import Array


@dataclass(frozen=True)
class Step:
    dt: float
    inertia: float
    """1/(M̄ Δt), or its least value."""
    phi: Array
    excess: Any
    """qⁿ − √C₀, or rⁿ − √C₀."""
    slope: Array
    """ḡ or s̄. The solver may overwrite it."""
    zeta: float
    lost: float
    """The volume that rounding has lost so far, for `lagrange` to give back."""
    memory: Any
    """What the solver kept of the last step, or None. It only saves work."""
    diagonal: Array | None = None
    """The further factor on d in each cell, ≥ 0: from the walls and a mobility that varies."""
    load: Array | None = None
    """The further right-hand side, from the walls and the source. It comes with `diagonal`."""


class Solution(NamedTuple):
    phi: Array
    excess: Any
    gained: float
    """∫d."""
    squares: float
    """∫d²."""
    multiplier: float
    """L, or 0 where the scheme has none."""
    iterations: int
    memory: Any


class StepSolver(Protocol):
    def solve(self, step: Step) -> Solution: ...
