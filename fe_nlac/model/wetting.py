"""A wall's energy, −σ cos θ (3φ² − 2φ³), split as the bulk's is: βφ² + R_w.

The schemes treat a wall as a layer of the interface's width w, with the density R_w / w. Its
points then simply follow the bulk's, under the same root: √(R_w + C₀w) = √w √(R_w/w + C₀).
"""

from fe_nlac.runtime.compiled import Array

# Further outside [0, 1], the cubic goes on as a straight line. It would otherwise pull ever harder,
# and in a corner that is sharp for its angle, φ would settle far beyond 1 or below 0.
OVERSHOOT = 0.1


class Wetting:
    """For points on walls, each with its cos θ."""

    def __init__(self, cosines: Array, tension: float, width: float) -> None:
        self.pull = tension * cosines / width
        self.stiffness = 3 * abs(self.pull)
        """β / w."""

    def rest(self, phi: Array, where: slice) -> tuple[Array, Array]:
        """R_w / w, and its derivative, at that slice of the points."""
        near, pull = phi.clip(-OVERSHOOT, 1 + OVERSHOOT), self.pull[where]
        slope = 6 * near * (1 - near)
        cubic = near * near * (3 - 2 * near) + slope * (phi - near)
        linear = self.stiffness[where] * phi
        return -pull * cubic - linear * phi, -pull * slope - 2 * linear

    def depth(self) -> Array:
        """How far R_w / w can fall below 0 while φ stays in [0, 1]."""
        return self.pull + self.stiffness
