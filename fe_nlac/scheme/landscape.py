"""The energy and its gradient at any φ, and the paths on which a search for its minimum moves."""

import math
from typing import NamedTuple

import numpy as np

from fe_nlac.runtime.compiled import Array, kernel
from fe_nlac.runtime.sums import moments
from fe_nlac.scheme.discretisation import Discretisation
from fe_nlac.scheme.energy import Energy
from fe_nlac.scheme.system import add_force
from fe_nlac.scheme.territories import Territories
from fe_nlac.scheme.volume import Volume

# Of φ(1 − φ). Deeper in a phase, a change of φ is no longer taken for a shift of the interface.
_SKIRT = 0.002
FARTHEST = 2.0
"""In widths, that a path shifts the interface."""


class Point(NamedTuple):
    phi: Array
    in_bulk: Array
    extremes: tuple[float, float]
    volumes: Array
    energy: float
    """F, with a penalty's."""
    multipliers: Array
    """Both have an entry for each territory."""
    force: Array
    """Minus the gradient of F − L V, at the nodes that are free."""
    swept: float
    """The volume that the interface sweeps as it moves by one width."""


class Landscape:
    """`firmness` is that of the constraint, which holds the volume `target`. All is collective."""

    def __init__(
        self, space: Discretisation, energy: Energy, volume: Volume, firmness: float, target: float
    ) -> None:
        self._space, self._energy, self._volume = space, energy, volume
        self._firmness, self._target = firmness, target
        self._ease = 1 / (space.shares() * space.measure)

    def at(self, phi: Array, among: Territories) -> Point:
        space, energy = self._space, self._energy
        survey = energy.survey(phi, lambda _, derivative: derivative)
        force = space.stiffness_times(phi, 1.0) if survey.k_phi is None else survey.k_phi
        force *= -space.physics.gamma1
        for site, values in survey.at_points.items():
            points, slope = space.regions[site], np.concatenate(survey.slope[site])
            weighted = np.zeros_like(values)
            add_force(points.weights, -slope, energy.quadratic[site], values, weighted)
            force += points.spread(weighted)
        if space.fixed:
            force[space.fixed.nodes] = 0.0
        in_bulk = survey.at_points["bulk"]
        column, excess = self._volume.column(in_bulk), survey.volume - self._target
        if self._firmness == math.inf:  # Those which leave the least force.
            normal = self._ease * column
            pulls, squares = among.sums(normal, force), among.sums(normal, column)
            multipliers, held = 0.0 - pulls / np.where(squares > 0, squares, math.inf), 0.0
        else:
            multipliers = np.array([0.0 - self._firmness * excess])
            held = self._firmness / 2 * excess**2
        among.add(multipliers, column, force)
        mixed = moments(space.regions["bulk"].weights, (in_bulk * (1 - in_bulk)).clip(0))[1]
        return Point(
            phi=phi,
            in_bulk=in_bulk,
            extremes=survey.extremes,
            volumes=self._volume.each(phi, among) if among.count > 1 else np.array([survey.volume]),
            energy=survey.quadratic + survey.rest + held,
            multipliers=multipliers,
            force=force,
            swept=6 * float(space.ranks.sum(mixed)),
        )


@kernel
def along(phi: Array, d: Array, out: Array) -> Array:
    """φ + d to first order. In the interface it shifts the profile, by d/φ(1 − φ) widths.

    A straight path would spoil the profile, and so could move it by only a part of its width.
    """
    for i in range(phi.size):
        p = min(max(phi[i], 0.0), 1.0)
        g = p * (1 - p)
        widths = min(max(d[i] * g / (g * g + _SKIRT**2), -FARTHEST), FARTHEST)
        out[i] = phi[i] + d[i]
        if abs(widths) > 1e-6:
            gain = math.expm1(widths) * p
            out[i] += gain * (1 - p) / (1 + gain) - widths * g
    return out
