"""What a contact angle needs of the width and the mesh, as `benchmarks/caps.py` measures it."""

import math
from collections.abc import Iterator

import numpy as np

from fe_nlac.case.boundaries import by_precedence
from fe_nlac.case.model import is_physical
from fe_nlac.case.phases import unlike_phases
from fe_nlac.runtime.compiled import Array
from fe_nlac.scheme.discretisation import heights_of_cells
from fe_nlac.scheme.evolution import Evolution
from fe_nlac.stepping.wall_contacts import WallContacts

# In widths, the least of R (1 − |cos θ|): the height of a cap, or what the wall cuts off a round
# drop. Below these, the area of a flat cap or a half disk errs by 1.5%, and a ball soon lifts off.
_OF_A_CAP, _OF_A_HALF, _OF_A_BALL = 4.5, 7.0, 1.5
# |cos θ| is too great by this times (h/w)². Several phases allow for most of that.
_MESH_ERROR, _MESH_ERROR_OF_PHASES = 0.011, 0.004
# The angle may err by the lesser of 2° and this share of it, which is 1.2% of a flat cap's area.
_MOST_ERROR, _MOST_SHARE = math.radians(2), 0.024
# The grid's wall has the φ of half a cell above it. So a cap needs this many cells in its height,
# times cot θ.
_ON_THE_GRID = 20.0
# What is advised lies this factor within the limits.
_MARGIN = 1.3
_TIMES = 9


def doubts_of_the_angles(evolution: Evolution, contacts: WallContacts) -> Iterator[str]:
    """Of the angle that is least resolved. The stairs of an image have limits of their own."""
    width, found = evolution.space.physics.width, []
    if not contacts.named or evolution.space.image or not evolution.has_drops():
        return
    for key, phase, cosine, height in _contact_angles(evolution, contacts):
        if abs(cosine) < 1 - 1e-6:  # A phase that wets wholly has no angle to resolve.
            angle = math.acos(cosine)
            widest, cells = _needs(evolution, _radius(evolution, contacts, phase, angle), angle)
            if (excess := max(width / widest, cells * height / width)) > 1:
                found.append((round(excess, 6), key, angle, widest, cells, height))
    for _, key, angle, widest, cells, height in sorted(found)[-1:]:
        name = "model.width" if is_physical(evolution.case.model) else "the width √(γ₁/2γ₂)"
        needs = [f"{name} at {widest / _MARGIN:.2g} or less"] * math.isfinite(widest)
        has = [f"a width of {width:.3g}"]
        if height:
            needs.append(f"{max(1.5, cells * _MARGIN):.2g} or more cells per width at that wall")
            has.append(f"{width / height:.2g} cells per width")
        harm = "may lift off" if angle > 2.5 and width > widest else "will have another shape"
        yield (
            f"{key} is not resolved: at {math.degrees(angle):.3g}° a drop on it {harm}. That angle "
            f"needs {' and '.join(needs)}, and the case has {' and '.join(has)}. Refine the mesh "
            f"(domain.cells or domain.refine){f', and lower {name}' * (width * _MARGIN > widest)}."
        )


def _needs(evolution: Evolution, radius: float, angle: float) -> tuple[float, float]:
    """The greatest width, and the fewest cells in one."""
    case, cosine = evolution.case, abs(math.cos(angle))
    least = _OF_A_CAP if angle < math.pi / 2 else _OF_A_BALL
    least += (_OF_A_HALF - least) * math.sin(angle) ** 6
    depth = radius * (1 - cosine)
    allowed = math.cos(max(0.0, math.acos(cosine) - min(_MOST_ERROR, _MOST_SHARE * angle)))
    error = _MESH_ERROR_OF_PHASES if case.phases else _MESH_ERROR
    cells = math.sqrt(error * cosine / (allowed - cosine))
    if case.space.backend == "fd":
        width = min(evolution.space.physics.width, depth / least)
        cells = max(cells, _ON_THE_GRID * width / depth / math.tan(angle))
    return depth / least, cells


def _contact_angles(
    evolution: Evolution, contacts: WallContacts
) -> Iterator[tuple[str, int, float, float]]:
    """For each wall and drop's phase: the key, the phase, its mean cos θ, and the cells' height.

    The means are along its contact lines. A phase that has none yet may get one anywhere.
    """
    space, case, angles = evolution.space, evolution.case, evolution.space.angles
    if angles is None:
        for wall, phase in np.argwhere(contacts.shares(contacts.named) > 0.5).tolist():
            name = list(contacts.named)[wall]
            if phase != contacts.medium and case.boundary[name].value is None:
                yield f"boundary.{name}.contact_angle", phase, 0.0, 0.0
        return
    walls, heights, names = space.regions["walls"], heights_of_cells(space), list(case.phases or ())
    nodes = np.flatnonzero(walls.spread(np.array(walls.weights)) > 0)
    places, phases, shares = evolution.shares_at(nodes)
    keys = [f"boundary.{name}.contact_angle" for name in by_precedence(case)]
    times = np.linspace(0, case.time.end, _TIMES) if case.time and angles.driven else [0.0]

    def sums(values: Array) -> Array:
        return space.ranks.sum(np.bincount(angles.places, values, len(keys)))

    # Of phases that have like angles, the smallest on a wall needs the most.
    touches = contacts.shares(contacts.named).max(axis=0) > 0.5
    smallest = np.where(touches, contacts.volumes * 2.0**contacts.mirrors, np.inf).argmin()
    chosen = {int(smallest), *unlike_phases(case).tolist()} if names else {0, 1}
    for phase in sorted(chosen - {contacts.medium}):
        with space.ranks.together():
            cosines = [angles.cosines(time, names[phase] if names else None) for time in times]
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


def _radius(evolution: Evolution, contacts: WallContacts, phase: int, angle: float) -> float:
    """Of the cap that has all of the phase's volume, with its images in the mirror planes."""
    if evolution.case.model.constraint == "none":
        return math.inf
    # With no other angle, one of the sides at 90° is the cap's own wall.
    mirrors = max(0, contacts.mirrors[phase] - (evolution.space.angles is None))
    volume, cosine = contacts.volumes[phase] * 2.0**mirrors, math.cos(angle)
    if evolution.dimension == 2:
        return math.sqrt(volume / (angle - math.sin(angle) * cosine))
    if evolution.dimension == 3:
        return float(np.cbrt(3 * volume / (math.pi * (1 - cosine) ** 2 * (2 + cosine))))
    return math.inf
