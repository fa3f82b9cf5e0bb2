"""The least drop that the sharp interface resolves, which is counted in cells."""

import math
from collections.abc import Iterator

from fe_nlac.case.domain_checks import drops_by_key
from fe_nlac.case.interface import lower_width
from fe_nlac.errors import InputError
from fe_nlac.physics.sharp import LEAST_RADIUS
from fe_nlac.problem.one_field import FieldEvolution
from fe_nlac.validity.checks import Check


class DropResolution(Check):
    """Refuses a start whose drops are all too small for the cells, and warns if only some are."""

    def __init__(self, evolution: FieldEvolution) -> None:
        self._evolution = evolution

    def at_start(self) -> Iterator[str]:
        evolution, case = self._evolution, self._evolution.case
        side, drops = evolution.space.extent.spacing, drops_by_key(case.initial, None)
        if not evolution.space.physics.sharpness or evolution.dimension == 1:
            return
        least = LEAST_RADIUS * side * (1 - 1e-9)
        if drops and case.model.volume is None:
            radii = {key: drop.radius for key, drop in drops.items()}
            key, are_all_small = min(radii, key=radii.__getitem__), max(radii.values()) < least
            subject, radius = f"{key} has", radii[key]
        else:
            subject, radius = "The drops have on average", self._mean_radius()
            are_all_small = bool(drops)
        if radius < least:
            message = (
                f"{subject} a radius of {radius / side:.2g} cells, and the sharp interface needs "
                f"{LEAST_RADIUS:g} or more. Check the units, or {lower_width(case, True)}, to "
                f"cells of {radius / LEAST_RADIUS:.2g} or less."
            )
            if are_all_small:
                raise InputError(message)
            yield message

    def _mean_radius(self) -> float:
        """Return the radius of equal balls that have the inner phase's volume and area."""
        evolution, case = self._evolution, self._evolution.case
        if case.model.constraint == "none" or not (case.initial.drops or evolution.has_drops()):
            return math.inf
        layer = evolution.problem.layout.interface_volume(evolution.at_quadrature())
        depth = evolution.space.physics.width * evolution.diagnostics.volume
        return evolution.dimension * depth / layer if layer > 0 else math.inf
