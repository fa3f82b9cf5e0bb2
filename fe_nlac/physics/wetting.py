"""A wall's energy, −σ cos θ (3φ² − 2φ³), split as the bulk's is: βφ² + R_w.

The schemes treat a wall as a layer of the interface's width w, with the density R_w / w. Its
points then simply follow the bulk's, under the same root: √(R_w + C₀w) = √w √(R_w/w + C₀).

The sharp method has G(φ) in place of the cubic, for which the discrete profile meets the wall
undisturbed. With u = 2φ − 1, G′ ∝ (1 − u²)/(1 − a²u²). Its *modulus* is a = |tanh(r cos θ / 2)|.

A node of a cut cell lies δ cells behind its wall, and so sees another φ. Its slope has the factor
1 + δ tanh(r cos θ / 2) u, with which the profile is again undisturbed. The *skew* is three times
that coefficient of u. It leaves the energies of the two wells as they are.
"""

import math

import numpy as np

from fe_nlac.runtime.compiled import Array, Coefficient, at, cut, kernel

# Further outside [0, 1], the cubic goes on as a straight line. It would otherwise pull ever harder,
# and in a corner that is sharp for its angle, φ would settle far beyond 1 or below 0.
OVERSHOOT = 0.1
# In a sharp corner, the cubic's curvature at a well would outweigh the well's own, and the wetting
# phase would nucleate from nothing. So there, a φ that is this near a well is first drawn towards
# it, by up to 0.02, which takes that curvature away.
REACH = 0.2
# G loses its digits as the modulus falls, and at this one it is within 10⁻⁵ of the cubic.
LEAST_MODULUS = 0.01
# The greatest coefficient of u in a skewed slope. From 1 on, the slope would change its sign.
MAX_LEAN = 0.9


class Wetting:
    """The wall energy at points that each have a cos θ. `flattened` is 1 in sharp corners."""

    def __init__(
        self,
        cosines: Array,
        tension: float,
        width: float,
        flattened: Coefficient,
        sharpness: float,
        depths: Coefficient = 0.0,
    ) -> None:
        self.affinity, self.flattened = tension * cosines / width, flattened
        self.cosines, self.modulus = cosines, modulus(cosines, sharpness)
        self.skew = node_skew(cosines, sharpness, depths)
        steepest = well_curvature(self.modulus) * (1 + np.abs(self.skew) / 3)
        self.quadratic = steepest * abs(self.affinity)
        """The coefficient β / w of the implicit part."""

    def nonlinear(self, phi: Array, where: slice) -> tuple[Array, Array]:
        """Return R_w / w and its derivative, at a slice of the points."""
        out = np.empty_like(phi), np.empty_like(phi)
        shapes = cut(self.flattened, where), cut(self.skew, where), cut(self.modulus, where)
        _nonlinear(phi, self.affinity[where], self.quadratic[where], *shapes, *out)
        return out

    def depth(self) -> Array:
        """How far R_w / w can fall below 0 while φ stays in [0, 1]."""
        return self.affinity + self.quadratic


def modulus(cosines: Array, sharpness: float) -> Coefficient:
    """Return the modulus of G at each cos θ. It is 0 for a diffuse interface."""
    return np.tanh(sharpness * abs(cosines) / 2).clip(LEAST_MODULUS) if sharpness else 0.0


def node_skew(cosines: Array, sharpness: float, depths: Coefficient) -> Coefficient:
    """Return the skew at nodes that lie so many cells behind their wall.

    A diffuse interface is wide enough to do without.
    """
    if not (sharpness and isinstance(depths, np.ndarray)):
        return 0.0
    return 3 * (depths * np.tanh(sharpness * cosines / 2)).clip(-MAX_LEAN, MAX_LEAN)


def well_curvature(a: Coefficient) -> Coefficient:
    """Return half of |G″| in the wells, for that modulus."""
    if not isinstance(a, np.ndarray):
        return 3.0
    return 2 * a * a / ((1 - a * a) * (1 - (1 / a - a) * np.arctanh(a)))


@kernel
def wetted_share(phi: float, flattened: float, skew: float, a: float) -> tuple[float, float]:
    """Return 3φ² − 2φ³ − skew φ²(1 − φ)², or G if it has a modulus; and the derivative."""
    u, stretch = phi, 1.0
    if flattened:
        u = min(max(u, 0.0), 1.0)
        low, high = max(1 - u / REACH, 0.0), max(1 - (1 - u) / REACH, 0.0)
        stretch = 1 + low * low * (3 - 4 * low) + high * high * (3 - 4 * high)
        u += (1 - u) * high * high * high - u * low * low * low
    near = min(max(u, -OVERSHOOT), 1 + OVERSHOOT)
    if a:
        share, slope = _sharp_share(near, skew / 3, a)
    else:
        slope = near * (1 - near) * (6 - 2 * skew * (1 - 2 * near))
        share = near * near * (3 - 2 * near - skew * (1 - near) ** 2)
    return share + slope * (u - near), slope * stretch


@kernel
def _sharp_share(phi: float, lean: float, a: float) -> tuple[float, float]:
    """Return G and G′, with the factor 1 + lean u. Beyond the wells it is a parabola."""
    u = min(max(2 * phi - 1, -1.0), 1.0)
    beyond, span = phi - (1 + u) / 2, 1 - (1 / a - a) * math.atanh(a)
    bend = -2 * u * a * a / ((1 - a * a) * span) * (1 + lean * u)
    share = 0.5 + (u - (1 / a - a) * math.atanh(a * u)) / (2 * span)
    if lean:
        k = a * a / (1 - a * a)
        share += lean * (math.log1p(k * (1 - u * u)) / k - (1 - u * u)) / (4 * span)
    slope = a * a * (1 - u * u) / ((1 - a * a * u * u) * span) * (1 + lean * u)
    return share + bend * beyond * beyond, slope + 2 * bend * beyond


@kernel
def _nonlinear(
    phi: Array,
    affinity: Array,
    beta: Array,
    flattened: Coefficient,
    skew: Coefficient,
    a: Coefficient,
    nonlinear: Array,
    derivative: Array,
) -> None:
    for i in range(phi.size):
        share, slope = wetted_share(phi[i], at(flattened, i), at(skew, i), at(a, i))
        linear = beta[i] * phi[i]
        nonlinear[i] = -affinity[i] * share - linear * phi[i]
        derivative[i] = -affinity[i] * slope - 2 * linear
