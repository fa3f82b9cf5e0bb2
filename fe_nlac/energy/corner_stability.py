"""The sharp corners of the walls: the points at which a pure phase is linearly unstable.

Near a well, φ obeys ℓ²Δu = u in the bulk, and ℓ ∂u/∂n = s u on the walls, where s is cos θ and ℓ
is the width. A flat wall is stable. A wedge is not if it meets the Concus–Finn condition, and
neither is a cone's tip or a gap of under two widths. Solving for u finds them all, on any domain.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fe_nlac.case.coefficients import Physics
from fe_nlac.discrete.discretisation import Discretisation, lumped_masses
from fe_nlac.physics.wetting import modulus, node_skew, well_curvature
from fe_nlac.runtime.compiled import Array, Coefficient, Flags
from fe_nlac.runtime.vector_ops import dot


@dataclass(frozen=True)
class CornerParameters:
    """The margins of the corners' stability test. `tests/energy/test_corners.py` checks them."""

    margin: float = 1.05
    """The factor on s. A pressure of σ/10w destabilises as much as 5% more s does."""
    margin_below: float = 0.9
    """The s above which that margin would take a gently curved wall for a corner."""
    iterations: int = 8
    """Twice the power iterations that prove a right-angled corner stable at θ = 50°."""
    unstable_gain: float = 1.01
    """The gain from which a point is unstable: 1 plus a hundred times the error of `rtol`."""
    rtol: float = 1e-4


CORNERS = CornerParameters()
# An angle that follows time counts by its most extreme s, rounded up to one of these.
_LEVELS = np.array([0.0, 0.2, 0.4, 0.5, 0.6, 0.64, 0.7, 0.8, 0.9, 0.97])


def wall_strengths(physics: Physics, cosines: Array, curvature: float) -> Array:
    """Return the walls' strengths s, in a well whose f″ is `curvature`.

    A flat wall is marginally stable at s = 1. On the sharp method's coarse cells, the bulk resists
    cosh(r/2) times as much.
    """
    pull = 2 * well_curvature(modulus(cosines, physics.sharpness)) * (physics.wall_tension or 0.0)
    resistance = math.sqrt(physics.gamma1 * curvature) * math.cosh(physics.sharpness / 2)
    return (pull / resistance * cosines).clip(0, 1)


class CornerStability:
    """Finds the unstable points of walls that have contact angles. Collective."""

    def __init__(self, space: Discretisation) -> None:
        assert space.angles is not None
        self._space, self._angles, self._walls = space, space.angles, space.regions["walls"]
        self._masses = np.zeros(len(space.nodes())) + lumped_masses(space)
        self._by_level: dict[tuple[float, float], Flags] = {}

    def flattened(self, cosines: Iterable[Array]) -> Coefficient:
        """Return 1 at the walls' points where the energy is to be flat at the wells, and else 0.

        `cosines` has those of the phase that could nucleate in the outer phase, then in the inner
        one, and so on. An image's solid is all corners.
        """
        physics, found = self._space.physics, self._angles.porous
        if self._angles.revision == 1:
            return found
        for well, cosine in enumerate(cosines):
            curvature = physics.curvatures[well % 2]
            strengths = wall_strengths(physics, cosine, curvature) * (1 - self._angles.porous)
            unstable = (
                self._unstable_in_time if self._angles.time_dependent else self._nearly_unstable
            )
            found = np.maximum(found, unstable(strengths, math.sqrt(physics.gamma1 / curvature)))
        return found

    def _unstable_in_time(self, strengths: Array, length: float) -> Flags:
        most = min(float(self._space.ranks.max(strengths.max(initial=0.0))), _LEVELS[-1])
        level = float(_LEVELS[np.searchsorted(_LEVELS, most)])
        if (level, length) not in self._by_level:
            uniform = np.full(strengths.size, level) * (1 - self._angles.porous)
            self._by_level[level, length] = self._nearly_unstable(uniform, length)
        return self._by_level[level, length]

    def _nearly_unstable(self, strengths: Array, length: float) -> Flags:
        raised = np.maximum(strengths, np.minimum(CORNERS.margin * strengths, CORNERS.margin_below))
        return self.unstable(raised, length)

    def unstable(self, strengths: Array, length: float) -> Flags:
        """Flag the unstable points of the walls, by power iteration in which u is cut off at 1.

        u falls in each iteration, and stays above 1 only where it sustains itself. With those
        points flattened, u is a positive supersolution, which proves all other points stable.
        """
        space, walls = self._space, self._walls
        fluxes = strengths * walls.weights * length / space.physics.nominal_width
        fluxes *= math.cosh(space.physics.sharpness / 2)
        # s is near cos θ, which it stands for in the skew.
        fluxes *= 1 - node_skew(strengths, space.physics.sharpness, self._angles.depths) / 3
        u, gains = np.zeros_like(self._masses), np.full(strengths.size, math.inf)
        for _ in range(CORNERS.iterations if space.ranks.any(bool(strengths.any())) else 0):
            self._solve(walls.to_nodes(fluxes * gains.clip(0, 1)), length, u)
            gains = np.array(walls.at_points(u))
            if not space.ranks.any(bool((gains > CORNERS.unstable_gain).any())):
                break
        return (gains > CORNERS.unstable_gain) & (strengths > 0)

    def _solve(self, load: Array, length: float, u: Array) -> None:
        """Solve (ℓ²K + M) u = load in place, by CG with M as the preconditioner."""
        space, masses = self._space, self._masses

        def times(x: Array) -> Array:
            return space.stiffness_times(x, length**2) + masses * x

        def inner(x: Array, y: Array) -> float:
            return float(space.ranks.sum(dot(x, y)))

        residual = load - times(u)
        direction = residual / masses
        square, enough = inner(residual, direction), CORNERS.rtol**2 * inner(load, load / masses)
        while square > enough:
            product = times(direction)
            step = square / inner(direction, product)
            u += step * direction
            residual -= step * product
            scaled, before = residual / masses, square
            square = inner(residual, scaled)
            direction = scaled + square / before * direction
