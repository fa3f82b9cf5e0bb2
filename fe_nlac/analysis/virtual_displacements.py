"""The weights χ of virtual displacements, which are 1 on some contact lines and 0 on the others."""

import numpy as np
from scipy import spatial

from fe_nlac.analysis.contact_lines import Contacts
from fe_nlac.analysis.level_sets import Field
from fe_nlac.analysis.walls import WallFacets
from fe_nlac.geometry.distance import shortest
from fe_nlac.runtime.compiled import Array, Flags, Indices

# The heights above the wall, in widths, between which χ falls. Below, the wall bends the contour.
# Above, a drop's friction and the mesh's pull on a wide bath would add up.
_LOWEST, _HIGHEST = 4.0, 12.0
# Distances along the wall count by this share, so χ also ends on an interface that stays low.
_ALONG = 1 / 8
# The φ from which a wall is wet. Then the greatest distance of that level, in widths, from a pinned
# contact line, and from any line down to an angle of 7°.
_WET, _PINNED, _FRINGE = 0.9, 9.0, 20.0


class Displacements:
    """The weights χ on one snapshot. `drops` has each point's drop, and `unit` is the width."""

    def __init__(
        self, field: Field, walls: WallFacets, contacts: Contacts, drops: Indices, unit: float
    ) -> None:
        self._field, self._walls, self._contacts, self._drops = field, walls, contacts, drops
        self._unit, self._low = unit, field.points.min(axis=0)
        self._size = np.ptp(field.points, axis=0)
        self._periods = self._size * np.isin(range(3), field.periodic)
        self.line_drops = self.drops_on(contacts.line.parents)

    def drops_on(self, simplices: Indices) -> Indices:
        """Return the drop that wets each of these simplices of the walls."""
        return self._drops[self._walls.simplices[simplices]].max(axis=1)

    def weights(self, x: Array, drops: Indices, own: Flags, others: Flags) -> tuple[Array, Array]:
        """Return χ at the corners `x` in those drops, and the nearest own line's wall normal.

        `own` and `others` select pieces of the contact lines.
        """
        points, drops = x.reshape(-1, 3), drops.repeat(x.shape[1])
        distances, heights, normals = self._from_lines(own, points, drops)
        ours, (far, high, _) = heights + _ALONG * distances, self._from_lines(others, points, drops)
        theirs = high + _ALONG * far
        # On a line that is both own and other, χ is then ½, whatever the round-off.
        ours, theirs = ours + 1e-6 * self._unit, theirs + 1e-6 * self._unit
        with np.errstate(invalid="ignore"):
            way = np.where(ours == theirs, 0.5, np.nan_to_num(ours / (ours + theirs)))
        near = smooth_cutoff(
            np.maximum(heights, _ALONG * distances) / self._unit, _LOWEST, _HIGHEST
        )
        return (smooth_cutoff(way, 0.3, 0.7) * near).reshape(x.shape[:2]), normals.reshape(x.shape)

    def owners(self) -> Indices:
        """Return, for each piece of the contact lines, a simplex of the wall that bears it.

        A line that is pinned at a pad's edge may lie just beyond it, and is still the pad's.
        """
        walls, line = self._walls, self._contacts.line
        wet = np.flatnonzero((self._field.phi[walls.simplices] > _WET).all(axis=1))
        centres, drops = self._field.points[walls.simplices[wet]].mean(axis=1), self.drops_on(wet)
        owners = line.parents.copy()
        for holder in np.unique(walls.boundaries[line.parents]):
            pieces = np.flatnonzero(walls.boundaries[line.parents] == holder)
            places = line.centres()[pieces], self.line_drops[pieces]
            same = walls.boundaries[wet] == holder
            other = ~same & ~walls.mirrors[wet]
            to_own = self._nearest(centres[same], drops[same], *places)[0] / self._unit
            to_other, found = self._nearest(centres[other], drops[other], *places)
            to_other /= self._unit
            moves = (to_other < _PINNED) & (to_own > to_other + _FRINGE)
            owners[pieces[moves]] = wet[other][found[moves]]
        return owners

    def _from_lines(self, some: Flags, points: Array, drops: Indices) -> tuple[Array, Array, Array]:
        """Return the points' distances to some lines, heights above the wall, and wall normals."""
        corners = self._contacts.line.corners[some]
        count, corners = corners.shape[1], corners.reshape(-1, 3)
        distances, found = self._nearest(
            corners, self.line_drops[some].repeat(count), points, drops
        )
        normals, offsets, near = np.zeros_like(points), np.zeros_like(points), distances < np.inf
        normals[near] = self._contacts.normals[some][found[near] // count]
        offsets[near] = points[near] - corners[found[near]]
        offsets = shortest(offsets, self._periods)
        return distances, abs((offsets * normals).sum(axis=1)), normals

    def _nearest(
        self, sources: Array, source_drops: Indices, points: Array, drops: Indices
    ) -> tuple[Array, Indices]:
        """Return each point's distance to the nearest source in its drop, and its index."""
        if not (len(sources) and len(points)):
            return np.full(len(points), np.inf), np.zeros(len(points), int)
        # Drops lie apart along a fourth axis, by more than the domain's diagonal.
        apart, periods = 2 * float(np.linalg.norm(self._size)), np.append(self._periods, 0.0)
        x = np.column_stack([(sources - self._low).clip(0), apart * (source_drops + 1)])
        x %= np.where(periods > 0, periods, np.inf)
        tree = spatial.KDTree(x, boxsize=periods if periods.any() else None, compact_nodes=False)
        places = np.column_stack([points - self._low, apart * (drops + 1)])
        return tree.query(places, distance_upper_bound=0.75 * apart)


def smooth_cutoff(x: Array, start: float, end: float) -> Array:
    """A smooth step from 1 to 0."""
    t = np.clip((x - start) / (end - start), 0, 1)
    return 1 - t * t * (3 - 2 * t)
