"""A forecast from the start's shape: its pressure, and how far its drops will miss their volume."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fe_nlac.case.model import holds_the_total
from fe_nlac.physics.interface import shifted_profile
from fe_nlac.problem.one_field import FieldProblem
from fe_nlac.runtime.compiled import Array
from fe_nlac.runtime.vector_ops import dot

# The relative change of the drops' volume that gives a warning: 1% of a disk's radius.
_MOST_CHANGE = 0.02


class Forecast(NamedTuple):
    """What the drops of the start are expected to do."""

    multiplier: float = 0.0
    change: float = 0.0
    """The change of the drops' volume under the measure ∫φ, relative to the lesser phase's."""
    slack: float = 0.0
    """The relative change of the drops' volume that a penalty's finite strength allows."""

    def warnings(self) -> Iterator[str]:
        if abs(self.change) > _MOST_CHANGE:
            amount = f"about {abs(self.change):.0%}" if abs(self.change) < 0.3 else "a large part"
            yield (
                f"The drops will {'gain' if self.change > 0 else 'lose'} {amount} of their volume"
                + (", and may dissolve" if self.change < -0.2 else "")
                + ". The constraint holds ∫φ, to which the bulk phases add as the pressure shifts "
                'them. To hold the volume of the drops, set model.volume_measure = "phase".'
            )
        if abs(self.slack) > _MOST_CHANGE:
            yield (
                f"The drops will miss their volume by about {abs(self.slack):.0%}, since a penalty "
                'yields to their pressure. Raise model.eta, or set model.constraint = "lagrange".'
            )


def forecast(problem: FieldProblem, drops: Array | None) -> Forecast:
    """Estimate the pressure as dF/dV, from a shift of the interfaces of `drops`. Collective."""
    space, energy, functional = problem.layout.space, problem.energy, problem.constraint.functional
    if drops is None or not holds_the_total(space.case.model):
        return Forecast()
    below, high = space.ranks.max([-drops.min(initial=1.0), drops.max(initial=0.0)])
    if -below > 0.4 or high < 0.6:
        return Forecast()
    coarsest = 1.5 * space.physics.width * space.case.space.degree
    if not space.physics.sharpness and space.spacing_at(drops) > coarsest:
        return Forecast()  # It would measure how the interface sticks, which has its own warning.
    ends = []
    for widths in -0.25, 0.25:
        phi = problem.layout.impose_dirichlet(shifted_profile(drops, widths))
        with np.errstate(all="ignore"):
            ends.append((energy.value(phi), functional.value(phi)))
    (before, less), (after, more) = ends
    if not (more - less > 1e-9 * more and np.isfinite(after - before)):
        return Forecast()
    multiplier, bulk = (after - before) / (more - less), space.regions["bulk"]
    volume, model = (less + more) / 2, space.case.model
    lesser = volume if volume < space.measure / 2 else volume - space.measure
    slack = multiplier / model.eta / lesser if model.eta and model.constraint == "penalty" else 0.0
    if functional.is_cubic or space.physics.true_wells is None:
        return Forecast(multiplier, 0.0, slack)
    # Each bulk phase moves from its well by the pressure over f″, and the drops pay for that.
    inside, (outer, inner) = bulk.at_points(drops), space.physics.curvatures
    shifts = (multiplier + energy.imposed_pressure) * (inside / inner + (1 - inside) / outer)
    lost = float(space.ranks.sum(dot(bulk.weights, shifts)))
    return Forecast(multiplier, -lost / lesser, slack)
