"""What the start's drops will do, as far as their shape tells before the run."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fe_nlac.running.shaping import moved
from fe_nlac.runtime.compiled import Array
from fe_nlac.runtime.sums import dot
from fe_nlac.scheme.one_field import OneField
from fe_nlac.scheme.terms import imposed_pressure

_MOST_CHANGE = 0.02


class Forecast(NamedTuple):
    multiplier: float = 0.0
    change: float = 0.0
    """Of the drops' volume under ∫φ, relative to the lesser phase's."""
    slack: float = 0.0
    """The same, by a penalty's give."""

    def doubts(self) -> Iterator[str]:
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


def forecast(evolution: OneField, drops: Array | None) -> Forecast:
    """Collective. The pressure is the energy that it takes to swell the drops, by their volume."""
    space, energy = evolution.space, evolution.energy
    if drops is None or evolution.case.model.constraint == "none":
        return Forecast()
    if space.spacing_at(drops) > 1.5 * space.physics.width * evolution.case.space.degree:
        return Forecast()  # It would measure how the interface sticks, which has its own warning.
    ends = []
    for widths in -0.25, 0.25:
        phi = moved(drops, widths)
        if space.fixed:
            phi[space.fixed.nodes] = space.fixed.values
        with np.errstate(all="ignore"):
            ends.append((energy.true_of(phi), evolution.volume.of(phi)))
    (before, less), (after, more) = ends
    if not (more - less > 1e-9 * more and np.isfinite(after - before)):
        return Forecast()
    multiplier, bulk = (after - before) / (more - less), space.regions["bulk"]
    volume, model = (less + more) / 2, evolution.case.model
    lesser = volume if volume < space.measure / 2 else volume - space.measure
    slack = multiplier / model.eta / lesser if model.eta and model.constraint == "penalty" else 0.0
    if evolution.volume.cubic or space.physics.true_wells is None:
        return Forecast(multiplier, 0.0, slack)
    # Each bulk phase moves from its well by the pressure over f″, and the drops pay for that.
    inside, (outer, inner) = bulk.at_points(drops), space.physics.curvatures
    shifts = (multiplier + imposed_pressure(energy.terms)) * (inside / inner + (1 - inside) / outer)
    lost = float(space.ranks.sum(dot(bulk.weights, shifts)))
    return Forecast(multiplier, -lost / lesser, slack)
