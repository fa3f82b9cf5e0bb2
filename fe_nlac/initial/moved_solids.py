"""The map by which a warm start follows solids that have moved, or changed their size."""

from collections.abc import Callable, Iterator

import numpy as np

from fe_nlac.case.schema import Case, periods_of
from fe_nlac.case.sections import is_neutral
from fe_nlac.geometry.box_sides import side_name
from fe_nlac.geometry.cut_cells import CutGrid
from fe_nlac.geometry.distance import shortest
from fe_nlac.inputs.solids import cut_grid
from fe_nlac.runtime.compiled import Array, Flags

# The count of a wall's points whose displacements are averaged. Each errs by half a cell along it.
_AVERAGED = 8


def moved_with_solids(
    case: Case,
    before: CutGrid,
    with_the_box: Callable[[Array], Array],
    touches: Flags,
    points: Array,
) -> Array:
    """Map points of a case's box to where they lay beside the earlier solids.

    The walls' displacements are weighted by their inverse distances. `with_the_box` maps the one
    box onto the other, and `touches` flags the sides that an interface touches, by end and axis.
    """
    points, (low, high), side = with_the_box(points), before.bounds, before.sides[0][0]
    periods = periods_of(case, before.bounds)
    sums = np.zeros_like(points)
    weights = np.zeros_like(points)
    for distances, displacements in _of_the_solids(
        cut_grid(case), before, with_the_box, periods, points
    ):
        weights += (own := 1 / (distances[:, None] + side / 10))
        sums += own * displacements
    holding = {name.lower(): not is_neutral(wall) for name, wall in case.boundary.items()}
    for end, axis in np.argwhere(touches & (periods == 0)):
        # An interface slides freely along a side that has no condition.
        holds = holding.get(side_name(axis, end), holding.get("all", False))
        distances = abs(points[:, axis, None] - before.bounds[end, axis])
        weights += (holds | (np.arange(3) == axis)) / (distances + side / 10)
    points += sums / weights.clip(1e-300)
    wrapped = (points - low) % np.where(periods, periods, 1.0) + low
    is_beyond_a_seam = (periods > 0) & ((points < low) | (points > high))
    return np.where(is_beyond_a_seam, wrapped, points).clip(low, high)


def _of_the_solids(
    now: CutGrid,
    before: CutGrid,
    with_the_box: Callable[[Array], Array],
    periods: Array,
    points: Array,
) -> Iterator[tuple[Array, Array]]:
    """Yield, for each solid, the points' distances from it and their displacements.

    A point's displacement takes its nearest point of the wall back to the earlier wall.
    """
    from scipy import spatial

    (new, solids), (old, earlier), low = now.wall_points(), before.wall_points(), before.bounds[0]

    def nearest(cloud: Array, wanted: Array, count: int = 1) -> tuple[Array, np.ndarray]:
        wrapped = (cloud - low).clip(0) % np.where(periods, periods, np.inf)
        tree = spatial.KDTree(
            wrapped, boxsize=periods if periods.any() else None, compact_nodes=False
        )
        return tree.query(wanted - low, range(1, 1 + min(count, len(cloud))))

    for number, name in enumerate(now.solids.names):
        if name not in before.solids.names:
            continue
        then = before.solids.names.index(name)
        own, theirs = new[solids == number], old[earlier == then]
        if not (len(own) and len(theirs)):
            continue
        unshifted = own + (before.solids.each[then].shift - now.solids.each[number].shift)
        # If each point lies on the earlier wall once the shift is undone, the solid kept its size.
        is_inside = [
            before.solids.each[then].level(unshifted + step) < 0
            for step in 0.01 * now.sides[0][0] * np.r_[np.eye(3), -np.eye(3)]
        ]
        is_on_the_wall = np.any(is_inside, axis=0) & ~np.all(is_inside, axis=0)
        closest = theirs[nearest(theirs, unshifted)[1][:, 0]]
        origins = np.where(is_on_the_wall[:, None], unshifted, closest)
        ways = shortest(origins - (own := with_the_box(own)), periods)
        ways = ways[nearest(own, own, _AVERAGED)[1]].mean(axis=1)
        distances, found = nearest(own, points)
        yield distances[:, 0], ways[found[:, 0]]
