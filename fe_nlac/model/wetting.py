"""A wall's energy, −σ cos θ (3φ² − 2φ³), split as the bulk's is: βφ² + R_w.

The schemes treat a wall as a layer of the interface's width w, with the density R_w / w. Its
points then simply follow the bulk's, under the same root: √(R_w + C₀w) = √w √(R_w/w + C₀).
"""

import re
from collections.abc import Mapping

import numpy as np

from fe_nlac.errors import InputError
from fe_nlac.model.expressions import nearest
from fe_nlac.runtime.compiled import Array, Flags

# Further outside [0, 1], the cubic goes on as a straight line. It would otherwise pull ever harder,
# and in a corner that is sharp for its angle, φ would settle far beyond 1 or below 0.
OVERSHOOT = 0.1

_OURS = re.compile("all|[xyz]m(in|ax)")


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


def cosines(angles: Mapping[str, float], walls: Mapping[str, Flags | slice], count: int) -> Array:
    """cos θ for each of `count` facets, given which of them each named boundary holds.

    `all` comes first, and of other boundaries that overlap, the later.
    """
    found, folded = np.zeros(count), {name.lower(): name for name in walls}
    for name in sorted(angles, key=lambda name: name.lower() != "all"):
        known = name if name in walls else folded.get(name.lower())
        alike = [n for n in walls if n.lower() == name.lower() and not _OURS.fullmatch(n)]
        if name not in walls and len(alike) > 1:
            raise InputError(
                f"boundary.{name} could mean {' or '.join(alike)}. Write it as the mesh does."
            )
        if known is None:
            is_side = re.fullmatch("[xyz]m(in|ax)", name.lower())
            guess = None if is_side or name.isdecimal() else nearest(name, folded)
            raise InputError(
                f"boundary.{name} is not a boundary of this domain. "
                + (f"Did you mean {folded[guess]}? " if guess else "")
                + ("No wall lies there, or that axis is periodic. " if is_side else "")
                + (f"The known ones are: {', '.join(walls)}." if walls else "It has no walls.")
            )
        # As a sine, so that 90° gives exactly 0.
        found[walls[known]] = np.sin(np.radians(90 - angles[name]))
    return found
