"""The width and the mesh that a contact angle needs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fe_nlac.case.boundaries import by_precedence
from fe_nlac.case.interface import lower_width
from fe_nlac.case.model import holds_the_total, is_given_by_tension
from fe_nlac.case.phases import distinct_phases
from fe_nlac.case.schema import sample_times
from fe_nlac.case.sections import has_hysteresis
from fe_nlac.discrete.discretisation import first_layer_heights
from fe_nlac.problem.evolution import AnyEvolution
from fe_nlac.runtime.compiled import Array
from fe_nlac.validity.checks import Check
from fe_nlac.validity.wall_contacts import WallContacts


@dataclass(frozen=True)
class AngleLimits:
    """What a cap needs for an error of 1.5% in its area, as `benchmarks/caps.py` measures it."""

    flat_cap: float = 4.5
    half_disk: float = 7.0
    ball: float = 1.5
    """The least R (1 − |cos θ|), in widths: a cap's height, or what a wall cuts off a ball."""
    sharp_ball: float = 2.5
    """A sharp interface's `ball`, which keeps a drop's base within 5%: see `sharp_drops.py`."""
    mesh_error: float = 0.011
    mesh_error_of_phases: float = 0.004
    """|cos θ| is too great by this times (h/w)². The wall energy of phases corrects most of it."""
    max_error: float = math.radians(2)
    max_relative_error: float = 0.024
    """The cap on `max_error` as a share of the angle. It is 1.2% of a flat cap's area."""
    cells_on_grid: float = 20.0
    """The cells in a cap's height on `fd`, over cot θ, since a wall there has its cell's φ."""
    advice_margin: float = 1.3
    """What is advised lies this factor within the limits."""


LIMITS = AngleLimits()


class AngleResolution(Check):
    """Warns of the contact angle that the width and the mesh resolve least."""

    def __init__(self, evolution: AnyEvolution, contacts: WallContacts) -> None:
        self._evolution, self._contacts = evolution, contacts

    def at_start(self) -> Iterator[str]:
        return _least_resolved(self._evolution, self._contacts)


def _least_resolved(evolution: AnyEvolution, contacts: WallContacts) -> Iterator[str]:
    """Yield a warning about the least resolved angle, if any. Walls of voxels are left out."""
    width, found = evolution.space.physics.width, []
    if not contacts.named or evolution.space.image or not evolution.has_drops():
        return
    for key, phase, cosine, height in _contact_angles(evolution, contacts):
        if abs(cosine) < 1 - 1e-6:  # A phase that wets wholly has no angle to resolve.
            angle = math.acos(cosine)
            widest, cells = _requirements(evolution, contacts, phase, angle)
            if (excess := max(width / widest, cells * height / width)) > 1:
                found.append((round(excess, 6), key, angle, widest, cells, height))
    for _, key, angle, widest, cells, height in sorted(found)[-1:]:
        harm = "may lift off" if angle > 2.5 and width > widest else "will have another shape"
        verdict = f"{key} is not resolved: at {math.degrees(angle):.3g}° a drop on it {harm}."
        if sharpness := evolution.space.physics.sharpness:
            yield (
                f"{verdict} That angle needs cells of "
                f"{sharpness * widest / LIMITS.advice_margin:.2g} or less, and they are "
                f"{sharpness * width:.3g}. {lower_width(evolution.case, True).capitalize()}."
            )
            return
        name = "model.width" if is_given_by_tension(evolution.case.model) else "the width √(γ₁/2γ₂)"
        needs = [f"{name} at {widest / LIMITS.advice_margin:.2g} or less"] * math.isfinite(widest)
        has = [f"a width of {width:.3g}"]
        if height:
            needs.append(
                f"{max(1.5, cells * LIMITS.advice_margin):.2g} or more cells per width at that wall"
            )
            has.append(f"{width / height:.2g} cells per width")
        yield (
            f"{verdict} That angle needs {' and '.join(needs)}, and the case has "
            f"{' and '.join(has)}. Refine the mesh (domain.cells or "
            f"domain.refine){f', and lower {name}' * (width * LIMITS.advice_margin > widest)}."
        )


def _requirements(
    evolution: AnyEvolution, contacts: WallContacts, phase: int, angle: float
) -> tuple[float, float]:
    """Return the greatest width that an angle allows, and the fewest cells in a width."""
    case, cosine = evolution.case, abs(math.cos(angle))
    ball = LIMITS.sharp_ball if evolution.space.physics.sharpness else LIMITS.ball
    least = LIMITS.flat_cap if angle < math.pi / 2 else ball
    least += (LIMITS.half_disk - least) * math.sin(angle) ** 6
    depth = _radius(evolution, contacts, phase, angle) * (1 - cosine)
    allowed = math.cos(
        max(0.0, math.acos(cosine) - min(LIMITS.max_error, LIMITS.max_relative_error * angle))
    )
    error = LIMITS.mesh_error_of_phases if contacts.names else LIMITS.mesh_error
    error *= not evolution.space.physics.sharpness  # Its wall energy is made for the mesh.
    cells = math.sqrt(error * cosine / (allowed - cosine))
    if case.space.backend == "fd":
        width = min(evolution.space.physics.width, depth / least)
        cells = max(cells, LIMITS.cells_on_grid * width / depth / math.tan(angle))
    return depth / least, cells


def _contact_angles(
    evolution: AnyEvolution, contacts: WallContacts
) -> Iterator[tuple[str, int, float, float]]:
    """Yield for each wall and drop phase: the key, the phase, its mean cos θ, the cells' height.

    The means are along its contact lines. A phase that has none yet may get one anywhere.
    """
    space, case, angles = evolution.space, evolution.case, evolution.space.angles
    if angles is None:
        for wall, phase in np.argwhere(contacts.greatest_fractions(contacts.named) > 0.5).tolist():
            name = list(contacts.named)[wall]
            if phase != contacts.medium and case.boundary[name].value is None:
                yield f"boundary.{name}.contact_angle", phase, 0.0, 0.0
        return
    walls, heights, names = space.regions["walls"], first_layer_heights(space), contacts.names
    nodes = np.flatnonzero(walls.to_nodes(np.array(walls.weights)) > 0)
    places, phases, shares = evolution.fractions_at(nodes)
    keys = [
        f"boundary.{name}" + ".contact_angle" * (not has_hysteresis(case.boundary[name]))
        for name in by_precedence(case)
    ]
    times = sample_times(case, angles.time_dependent, 8)

    def sums(values: Array) -> Array:
        return space.ranks.sum(np.bincount(angles.places, values, len(keys)))

    # Of phases that have like angles, the smallest on a wall needs the most.
    touches = contacts.greatest_fractions(contacts.named).max(axis=0) > 0.5
    smallest = np.where(touches, contacts.volumes * 2.0**contacts.mirrors, np.inf).argmin()
    chosen = {int(smallest), *distinct_phases(case).tolist()} if names else {0, 1}
    for phase in sorted(chosen - {contacts.medium}):
        with space.ranks.collective_errors():
            cosines = [angles.cosines(time, names[phase] if names else None) for time in times]
            if angles.has_hysteresis:
                cosines = [limit for time in times for limit in angles.limits(time)]
        if not space.ranks.any(bool(np.any(cosines))):
            continue
        mixed = np.zeros(len(space.nodes()))
        mixed[nodes[places[phases == phase]]] = shares[phases == phase]
        mixed = walls.at_points(mixed)
        weights = walls.weights * (mixed * (1 - mixed) - 0.1).clip(0)
        if not (totals := sums(weights)).any():
            if touches[phase]:
                continue  # It is held by walls that have no angle.
            totals = sums(weights := np.array(walls.weights))
        height = sums(weights * heights)
        sign = -1 if phase == 0 and not names else 1
        for means in [sums(weights * each) for each in cosines]:
            for wall in np.flatnonzero(totals > 0).tolist():
                cosine = float(np.clip(sign * means[wall] / totals[wall], -1, 1))
                key = keys[wall] + (f" of {names[phase]}" if names else "")
                yield key, phase, cosine, height[wall] / totals[wall]


def _radius(evolution: AnyEvolution, contacts: WallContacts, phase: int, angle: float) -> float:
    """Return the radius of the cap that has the phase's whole volume, with its mirror images."""
    if not holds_the_total(evolution.case.model):
        return math.inf
    # If all walls have 90°, one of them is the cap's own wall, and no mirror plane.
    mirrors = max(0, contacts.mirrors[phase] - (evolution.space.angles is None))
    volume, cosine = contacts.volumes[phase] * 2.0**mirrors, math.cos(angle)
    if evolution.dimension == 2:
        return math.sqrt(volume / (angle - math.sin(angle) * cosine))
    if evolution.dimension == 3:
        return float(np.cbrt(3 * volume / (math.pi * (1 - cosine) ** 2 * (2 + cosine))))
    return math.inf
