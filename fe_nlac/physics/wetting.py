"""A wall's energy, −σ cos θ (3φ² − 2φ³), split as the bulk's is: βφ² + R_w.

The schemes treat a wall as a layer of the interface's width w, with the density R_w / w. Its
points then simply follow the bulk's, under the same root: √(R_w + C₀w) = √w √(R_w/w + C₀).
"""

import numpy as np

from fe_nlac.runtime.compiled import Array, Coefficient, at, cut, kernel

# Further outside [0, 1], the cubic goes on as a straight line. It would otherwise pull ever harder,
# and in a corner that is sharp for its angle, φ would settle far beyond 1 or below 0.
OVERSHOOT = 0.1
# In a sharp corner, the cubic's curvature at a well would outweigh the well's own, and the wetting
# phase would nucleate from nothing. So there, a φ that is this near a well is first drawn towards
# it, by up to 0.02, which takes that curvature away.
REACH = 0.2


class Wetting:
    """The wall energy at points that each have a cos θ.

    `flattened` is 1 in sharp corners, else 0.
    """

    def __init__(
        self, cosines: Array, tension: float, width: float, flattened: Coefficient
    ) -> None:
        self.affinity, self.flattened = tension * cosines / width, flattened
        self.quadratic = 3 * abs(self.affinity)
        """β / w."""

    def nonlinear(self, phi: Array, where: slice) -> tuple[Array, Array]:
        """Return R_w / w and its derivative, at a slice of the points."""
        out = np.empty_like(phi), np.empty_like(phi)
        _nonlinear(phi, self.affinity[where], cut(self.flattened, where), *out)
        return out

    def depth(self) -> Array:
        """How far R_w / w can fall below 0 while φ stays in [0, 1]."""
        return self.affinity + self.quadratic


@kernel
def wetting_cubic(phi: float, flattened: float, skew: float) -> tuple[float, float]:
    """Return 3φ² − 2φ³ − skew φ²(1 − φ)², and its derivative."""
    u, stretch = phi, 1.0
    if flattened:
        u = min(max(u, 0.0), 1.0)
        low, high = max(1 - u / REACH, 0.0), max(1 - (1 - u) / REACH, 0.0)
        stretch = 1 + low * low * (3 - 4 * low) + high * high * (3 - 4 * high)
        u += (1 - u) * high * high * high - u * low * low * low
    near = min(max(u, -OVERSHOOT), 1 + OVERSHOOT)
    slope = near * (1 - near) * (6 - 2 * skew * (1 - 2 * near))
    share = near * near * (3 - 2 * near - skew * (1 - near) ** 2)
    return share + slope * (u - near), slope * stretch


@kernel
def _nonlinear(
    phi: Array, affinity: Array, flattened: Coefficient, nonlinear: Array, derivative: Array
) -> None:
    for i in range(phi.size):
        share, slope = wetting_cubic(phi[i], at(flattened, i), 0.0)
        linear = 3 * abs(affinity[i]) * phi[i]
        nonlinear[i] = -affinity[i] * share - linear * phi[i]
        derivative[i] = -affinity[i] * slope - 2 * linear
