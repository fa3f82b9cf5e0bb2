"""The angle at which an interface meets a wall, from its shape away from the wall.

A surface is fitted to a strip of the interface that leaves the contact line, and is continued to
the wall. The fit is exact for a circle or a cylinder, and follows a change of curvature.
"""

import numpy as np
from scipy import spatial

from fe_nlac.analysis.level_sets import Field, Interface
from fe_nlac.geometry.distance import shortest
from fe_nlac.geometry.simplices import unit_normals
from fe_nlac.runtime.compiled import Array, Indices

# The strip's two ends and its half breadth, in widths. Nearer, the wall bends the contour.
_NEAREST, _FARTHEST, _BREADTH = 3.0, 12.0, 3.0
# The start of a sharp interface's strip, in units of two widths. That strip is twice as long, to
# average out the cells' ripples. The errors are in `benchmarks/sharp_drops.py`.
_NEAREST_IF_SHARP = 1.0


class Neighbours:
    """A search for the points near a given one, across periodic seams too."""

    def __init__(self, field: Field, points: Array) -> None:
        self._periods = np.ptp(field.points, axis=0) * np.isin(range(3), field.periodic)
        self._points, self._low = points, field.points.min(axis=0)
        ends = np.where(self._periods > 0, self._periods, np.inf)
        wrapped = (points - self._low).clip(0) % ends
        self._tree = spatial.KDTree(wrapped, boxsize=self._periods if field.periodic else None)

    def within(self, centre: Array, reach: float) -> tuple[list[int], Array]:
        """Return the indices of the points within reach, and their offsets from the centre."""
        found = self._tree.query_ball_point(centre - self._low, reach, return_sorted=True)
        return found, shortest(self._points[found] - centre, self._periods)


class AngleFit:
    """Fits the interface near a contact line, to find its angle.

    `films` labels each facet by the phase beyond it, since the interface has a kink where that
    changes.
    """

    def __init__(self, field: Field, interface: Interface, films: Indices, width: float) -> None:
        self._interface, self._films = interface, films
        self._neighbours = Neighbours(field, interface.facets.centres())
        self._sizes = interface.facets.sizes(axisymmetric=False)
        self.unit = interface.resolution(width * (1 + field.is_sharp))
        self._is_sharp, self._has_cut_cells = field.is_sharp, field.fitted is not None

    def angle(self, contact: Array, wall: Array, outward: Array) -> float:
        """Return the contact angle in radians, inside the drop.

        `wall` is the wall's normal, and `outward` points along the wall, away from the drop.
        """
        found, x = self._neighbours.within(contact, (_FARTHEST + 1) * self.unit)
        if not found:
            return np.nan
        x, normals = x / self.unit, self._interface.normals[found]
        side, squares = unit_normals(np.cross(wall, outward)), (x * x).sum(axis=1)
        # Other sheets, such as a film's far side, face another way.
        first = normals[squares.argmin()]
        sizes = self._sizes[found] * (normals @ first > 0.1) * bump(x @ side, -_BREADTH, _BREADTH)
        sizes *= (films := self._films[found]) == films[squares.argmin()]
        if self._has_cut_cells:  # In a sliver, the nearest facet can lean by 30°.
            first = unit_normals((sizes * np.exp(-squares)) @ normals + 1e-9 * sizes.sum() * first)
        up = (sizes + 1e-9 * sizes.mean() * (squares == squares.min())) @ normals
        up = unit_normals(up - (up @ side) * side)
        along = np.cross(side, up)
        along *= np.copysign(1, sizes @ x @ along)
        s, u, h = x @ along, x @ side, x @ up
        length = s[sizes > 0].max(initial=0.0)
        nearest = _NEAREST_IF_SHARP if self._is_sharp else _NEAREST
        weights = sizes * bump(s, min(nearest, length / 4), _FARTHEST)
        if np.count_nonzero(weights) < 6 or length < _NEAREST:  # Too small a drop for a fit.
            return float(np.arccos(np.clip(first @ wall, -1, 1)))
        s, u, h, weights = (values[weights > 0] for values in (s, u, h, weights))
        terms = np.column_stack([s**0, s, s * s + h * h, s**3, u, u * u, s * u, s * u * u])
        root = np.sqrt(weights)
        a, b, k, d, lean, *_ = np.linalg.lstsq(root[:, None] * terms, root * h, 1e-7)[0]

        # Where the fitted curve meets the wall, by Newton's method.
        at = np.zeros(2)
        for _ in range(4):
            s0, h0 = at
            slope = np.array([-b - 2 * k * s0 - 3 * d * s0 * s0, 1 - 2 * k * h0])
            miss = h0 - a - b * s0 - k * (at @ at) - d * s0**3
            rows = np.array([slope, [along @ wall, up @ wall]])
            at = (at - np.linalg.lstsq(rows, [miss, rows[1] @ at], 0.03)[0]).clip(-3, 3)
        normal = unit_normals(slope[0] * along + slope[1] * up - lean * side)
        if self._is_sharp and normal @ first < 0.9:  # On a drop of a few cells, the fit can stray.
            normal = first
        return float(np.arccos(np.clip(normal @ wall, -1, 1)))


def bump(x: Array, low: float, high: float) -> Array:
    """Return a parabolic window on [low, high], so that one facet more or less hardly counts."""
    return ((x - low) * (high - x)).clip(0)
