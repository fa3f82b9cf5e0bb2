"""The seeds of `initial.cells`: given or drawn, and spread out if the cells are to be equal."""

from typing import Any

import numpy as np
from scipy import spatial

from fe_nlac.case.schema import is_axisymmetric, periods_of
from fe_nlac.discrete.discretisation import Discretisation
from fe_nlac.errors import InputError
from fe_nlac.geometry.cell_shapes import SHAPES
from fe_nlac.geometry.distance import shortest
from fe_nlac.geometry.position_hash import noise
from fe_nlac.runtime.compiled import Array, Indices

# The range of volumes, over their mean, from which cells can reach that mean and keep their shapes.
_EVEN_ENOUGH = 0.7, 1.4
# The count of samples across a cell, and the least count in the whole domain.
_SAMPLES, _FEWEST_SAMPLES = 8, 20_000
_MOST_ROUNDS = 60
# The seeds' jitter, over a cell's size. It keeps Lloyd's method off the unstable square lattice.
_JITTER = 0.25
# Directions along which no two points of a regular mesh have the same coordinate.
_SLANTS = np.eye(3) + 1e-4 * np.array([[0, 2**0.5, 3**0.5], [5**0.5, 0, 7**0.5], [np.e, np.pi, 0]])


class Seeds:
    """The cells' seeds, which depend on neither the rank count nor the units."""

    def __init__(self, space: Discretisation, are_equal: bool) -> None:
        self._space, bounds = space, space.extent.bounds
        self._low, self._periods = bounds[0], periods_of(space.case, bounds)
        self._rng = np.random.default_rng(space.case.initial.seed)
        if isinstance(given := space.case.initial.cells, int):
            self.points = self._drawn(given)
        else:
            self.points = np.pad(points := np.array(given), [(0, 0), (0, 3 - points.shape[1])])
            for one, other in sorted(self._tree().query_pairs(1e-9 * space.extent.side))[:1]:
                raise InputError(f"initial.cells[{one}] and [{other}] are one point. Remove one.")
        if are_equal:
            self._even_out(is_drawn=isinstance(given, int))

    def nearest(self, points: Array) -> tuple[Indices, Array]:
        """Return each point's cell, and its distance from the border with the next nearest cell."""
        distances, cells = self._tree().query(self._within(points), 2)
        # Break ties between equally near seeds by their numbers, and not by round-off.
        is_tie = np.diff(distances)[:, 0] < 1e-9 * distances[:, 1]
        pairs, places = np.unique(cells @ [len(self.points), 1], return_inverse=True)
        ones, others = (self.points[k] for k in np.divmod(pairs, len(self.points)))
        gaps = np.linalg.norm(shortest(ones - others, self._periods), axis=1)[places]
        depths = np.diff(distances**2)[:, 0] / (2 * gaps)
        if is_tie.any():
            far, near = self._tree().query(self._within(points[is_tie]), min(8, len(self.points)))
            tied = np.where(far <= far[:, :1] * (1 + 1e-9), near, near.max())
            cells[is_tie, 0] = tied.min(axis=1)
        return cells[:, 0], depths

    def _drawn(self, count: int) -> Array:
        """Draw random seeds: in a box independently of the mesh, and elsewhere among the nodes."""
        space, bounds = self._space, self._space.extent.bounds
        if space.case.domain and space.case.domain.size:
            return self._rng.uniform(bounds[0], bounds[1], (count, 3))
        nodes = space.nodes()
        chances = (noise(nodes, bounds, space.case.initial.seed) + 1) / 2
        keys = -np.log1p(-chances) / space.regions["bulk"].weights
        own = np.argsort(keys)[:count]
        keys, nodes = space.ranks.concatenated((keys[own], nodes[own]))
        return nodes[np.argsort(keys)[:count]]

    def _even_out(self, is_drawn: bool) -> None:
        """Give each seed an equal part of the domain, and round the parts by Lloyd's method."""
        samples, masses, size = self._samples()
        count = len(self.points)
        shares = np.bincount(self.nearest(samples)[0], masses, count) * count / masses.sum()
        if not is_drawn and _EVEN_ENOUGH[0] < shares.min() <= shares.max() < _EVEN_ENOUGH[1]:
            return
        self._share_out(np.arange(count), samples, masses)
        has_length = np.ptp(self._space.extent.bounds, axis=0) > 0
        self.points += _JITTER * size * self._rng.uniform(-1, 1, (count, 3)) * has_length
        for _ in range(_MOST_ROUNDS):
            cells = self._tree().query(self._within(samples))[1]
            offsets = shortest(samples - self.points[cells], self._periods) * masses[:, None]
            moves = np.column_stack([np.bincount(cells, along, count) for along in offsets.T])
            weights = np.bincount(cells, masses, count)
            self.points += moves / weights.clip(1e-300)[:, None]
            for lost in np.flatnonzero(weights == 0):  # It lies in a hole of the domain.
                self.points[lost] = self._rng.choice(samples[cells == weights.argmax()])

    def _samples(self) -> tuple[Array, Array, float]:
        """Return points and masses that sample the domain by binned nodes, and a cell's size."""
        space, count = self._space, len(self.points)
        dimension = SHAPES[space.extent.shape].dimension
        nodes, masses = space.nodes(), np.asarray(space.regions["bulk"].weights)
        sides = np.ptp(space.extent.bounds, axis=0)
        measure = sides[0] * sides[1] if is_axisymmetric(space.case) else space.measure
        size = (measure / count) ** (1 / dimension)
        side = min(size / _SAMPLES, (measure / _FEWEST_SAMPLES) ** (1 / dimension)) * 1.0137
        bins = np.floor((nodes - self._low) / side + 2**0.5 - 1).astype(np.int64)
        keys = bins @ np.array([1, 2**21, 2**42])

        def binned(keys: Indices, moments: Array) -> tuple[Indices, Array]:
            keys, places = np.unique(keys, return_inverse=True)
            return keys, np.column_stack([np.bincount(places, x, keys.size) for x in moments.T])

        own = binned(keys, np.c_[nodes * masses[:, None], masses])
        moments = binned(*space.ranks.concatenated(own))[1]
        return moments[:, :3] / moments[:, 3:], moments[:, 3], size

    def _share_out(self, cells: Indices, samples: Array, masses: Array) -> None:
        """Place the seeds by recursive coordinate bisection, so that each gets an equal mass."""
        if cells.size == 1 or masses.size < 2:
            self.points[cells] = np.average(samples, axis=0, weights=masses)
            return
        sides = np.ptp(samples, axis=0) * (1 + 1e-6 * np.arange(3))
        across, half = _SLANTS[sides.argmax()], cells.size // 2
        cells, order = cells[np.argsort(self.points[cells] @ across)], np.argsort(samples @ across)
        shares = np.cumsum(masses[order]) / masses.sum()
        cut = np.searchsorted(shares, half / cells.size + 1e-9).clip(1, masses.size - 1)
        for some, theirs in (cells[:half], order[:cut]), (cells[half:], order[cut:]):
            self._share_out(some, samples[theirs], masses[theirs])

    def _tree(self) -> Any:
        return spatial.KDTree(self._within(self.points), boxsize=self._periods)

    def _within(self, points: Array) -> Array:
        """Return points relative to the domain's lowest corner, and within one period."""
        points = points - self._low
        for axis in np.flatnonzero(self._periods):
            x, period = points[:, axis], self._periods[axis]
            x -= period * np.floor(x / period)
            x[(x < 0) | (x >= period)] = 0.0  # By round-off.
        return points
