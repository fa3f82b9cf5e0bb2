"""The clearance between one field's interfaces, and the share of a mode that translates them."""

from dataclasses import dataclass

import numpy as np

from fe_nlac.discrete.discretisation import Discretisation, lumped_masses
from fe_nlac.physics.interface import depth_in_widths
from fe_nlac.runtime.compiled import Array
from fe_nlac.runtime.vector_ops import dot


@dataclass(frozen=True)
class RidgeParameters:
    """The values of w²|∇depth|² below which a node is on the ridge between two interfaces."""

    diffuse: float = 0.4
    sharp: float = 0.55
    """A mirror plane leaves its nodes at least (ln cosh r / r)², which is 0.44."""


RIDGES = RidgeParameters()


def is_clear(space: Discretisation, phi: Array, widths: float) -> bool:
    """Tell whether all interfaces, and their mirror images, are at least twice `widths` apart.

    The depth has the slope 1/w, but for the ridge that lies between two interfaces. Collective.
    """
    depths, physics = depth_in_widths(phi), space.physics
    squares = depths * space.stiffness_times(depths, 1.0) - space.stiffness_times(depths**2, 0.5)
    least = RIDGES.sharp if physics.sharpness else RIDGES.diffuse
    is_flat = squares * physics.width**2 < least * lumped_masses(space)
    if space.dirichlet:
        is_flat[space.dirichlet.nodes] = False
    return not space.ranks.any(bool((is_flat & (abs(depths) < widths)).any()))


def translation_share(space: Discretisation, phi: Array, mode: Array) -> float:
    """Return the share of a mode's square that is a translation along the axes. Collective."""
    masses, (low, high), share = lumped_masses(space), space.extent.bounds, 0.0
    nodes, times = space.nodes(), space.stiffness_times
    k_phi = times(phi, 1.0)

    def along(x: Array) -> Array:
        """Return ∇φ·∇x, times the masses and 2."""
        return x * k_phi + phi * times(x, 1.0) - times(phi * x, 1.0)

    for axis in np.flatnonzero(high > low):
        # An angle stands for the coordinate, which would jump at a periodic seam.
        angle = 2 * np.pi * (nodes[:, axis] - low[axis]) / (high - low)[axis]
        slope = np.cos(angle) * along(np.sin(angle)) - np.sin(angle) * along(np.cos(angle))
        overlap, square = space.ranks.sum([dot(slope, mode), dot(slope, slope / masses)])
        share += overlap**2 / square if square else 0.0
    return share / float(space.ranks.sum(dot(masses * mode, mode)))
