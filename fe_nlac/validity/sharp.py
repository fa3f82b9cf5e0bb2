"""The limits of one field's sharp interface: the least drop, and a surface along the cells."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from fe_nlac.case.domain_checks import drops_by_key
from fe_nlac.case.interface import lower_width
from fe_nlac.case.model import holds_the_total
from fe_nlac.case.schema import is_axisymmetric
from fe_nlac.discrete.discretisation import lumped_masses
from fe_nlac.errors import InputError
from fe_nlac.geometry.cell_shapes import ball_radius
from fe_nlac.physics.sharp import LEAST_RADIUS, UNPINNED_SHARPNESS, cylinder_error
from fe_nlac.problem.one_field import FieldEvolution
from fe_nlac.validity.checks import Check, StepInfo

# The relative error in pressure that gives a warning. A sessile drop of 15 cells has half as much.
_MOST_RIPPLE = 0.005


class DropResolution(Check):
    """Refuses a start whose drops are all too small for the cells, and warns if only some are."""

    def __init__(self, evolution: FieldEvolution) -> None:
        self._evolution = evolution

    def at_start(self) -> Iterator[str]:
        evolution, case = self._evolution, self._evolution.case
        side, drops = evolution.space.extent.spacing, drops_by_key(case.initial, None)
        if not evolution.space.physics.sharpness or evolution.dimension == 1:
            return
        least, axes = LEAST_RADIUS * side * (1 - 1e-9), evolution.dimension
        if drops and case.model.volume is None:
            radii = {key: drop.radius for key, drop in drops.items()}
            key, are_all_small = min(radii, key=radii.__getitem__), max(radii.values()) < least
            subject, radius = f"{key} has", radii[key]
        else:
            subject, radius = "The drops have on average", self._mean_radius()
            are_all_small = bool(drops)
            # A corner of the box holds the least share of a ball.
            whole = evolution.diagnostics.volume * (2 if is_axisymmetric(case) else 2**axes)
            if case.model.volume and (largest := ball_radius(np.array([whole]), axes)[0]) < least:
                subject, radius, are_all_small = "model.volume has at most", largest, True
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
        if not holds_the_total(case.model) or not (case.initial.drops or evolution.has_drops()):
            return math.inf
        layer = evolution.problem.layout.interface_volume(evolution.at_quadrature())
        depth = evolution.space.physics.width * evolution.diagnostics.volume
        return evolution.dimension * depth / layer if layer > 0 else math.inf


class CylinderRipple(Check):
    """Warns of an axisymmetric surface that lies along the cells, where grid pinning adds up."""

    def __init__(self, evolution: FieldEvolution) -> None:
        self._evolution = evolution

    def after_step(self, moment: StepInfo) -> Iterable[str]:
        return self.at_equilibrium() if moment.is_end and moment.has_profile else ()

    def at_equilibrium(self) -> Iterator[str]:
        evolution, space = self._evolution, self._evolution.space
        if not (space.physics.sharpness and is_axisymmetric(space.case)):
            return
        problem, phi = evolution.problem, evolution.values()
        pressure = problem.constraint.pressure_load(evolution.diagnostics.multiplier)
        masses, sharpness = lumped_masses(space), space.physics.sharpness
        ripple, loaded = cylinder_error(
            phi, masses * (pressure + problem.energy.imposed_pressure), sharpness
        )
        # A level surface lies along the cells too, but has no pressure to err in.
        least = (
            cylinder_error(phi, masses, sharpness)[1] * space.physics.tension / space.extent.side
        )
        real, imaginary, whole = space.ranks.sum([ripple.real, ripple.imag, loaded + least / 10])
        if (error := math.hypot(real, imaginary)) > _MOST_RIPPLE * whole:
            cells = 1 / UNPINNED_SHARPNESS
            yield (
                "Much of the interface is nearly a cylinder, and so lies along the cells. Its "
                f"pressure and its force can then err by {error / whole:.1%}, on any mesh. Set "
                f'space.interface = "sharp" and model.width = '
                f"{cells * space.extent.spacing:.3g}, which is {cells} cells."
            )
