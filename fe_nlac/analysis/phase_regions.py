"""A snapshot of several phases, as regions with films between them."""

import functools
from typing import Any

import numpy as np
from scipy import spatial

from fe_nlac.analysis.fitted_mesh import FittedMesh
from fe_nlac.analysis.regions import join_periodic, moments_of, region_labels
from fe_nlac.case.schema import has_cut_cells, is_axisymmetric, periodic_axes
from fe_nlac.geometry.films import partition_by_phase
from fe_nlac.geometry.simplices import CutSimplices, triangulation
from fe_nlac.results.pieces import cells_of
from fe_nlac.results.reader import Result
from fe_nlac.runtime.compiled import Array, Indices, Integers

# A region with no greater share is the tip of a wedge, if its phase has a true region too.
_LEAST_SHARE = 0.75
# In widths, the side of the least film that makes two regions neighbours.
_LEAST_FILM = 0.5


class PhaseMesh:
    """A snapshot of phases on flat cells. Those that a film crosses are cut along it."""

    def __init__(self, run: Result, time: float) -> None:
        self.case, snapshot = run.case, run.snapshot(time)
        cells = cells_of(snapshot)
        self.shape, self.points, self.cells = cells.shape, cells.points, cells.between_nodes()
        self.phases, self.shares = np.asarray(snapshot["phase"]), np.asarray(snapshot["phi"])
        self.listed = np.asarray(snapshot["phases"]), np.asarray(snapshot["eta"], float)
        self.fitted: FittedMesh | None = None
        if has_cut_cells(self.case):
            self.fitted = mesh = FittedMesh(run, self.shape.name, self.points, self.cells)
            self.shape, self.points, self.cells = mesh.shape, mesh.points, mesh.cells
            self.listed = mesh.interpolated_phases(*self.listed)
            self.phases, self.shares = self.listed[0][:, 0].copy(), mesh.interpolated(self.shares)
        self.triangulation = triangulation(self.shape.name, self.cells.shape[1])
        self.is_plain = np.ptp(self.phases[self.cells], axis=1) == 0
        self.crossed = self.simplices(~self.is_plain)
        self.partition = partition_by_phase(self.points, self.crossed, *self.listed)
        self.periods = np.ptp(self.points, axis=0) * np.isin(range(3), periodic_axes(self.case))

    def simplices(self, cells: Any) -> Indices:
        return self.cells[cells][:, self.triangulation].reshape(-1, self.triangulation.shape[1])


class PhaseRegions:
    """The connected regions of each phase, with their `phases`, `volumes` and `centres`."""

    def __init__(self, mesh: PhaseMesh) -> None:
        self._mesh, points, (parts, phases, *_) = mesh, mesh.points, mesh.partition
        self._low, self._is_turned = points.min(axis=0), is_axisymmetric(mesh.case)
        pieces = region_labels(mesh.cells, mesh.triangulation, mesh.phases, mesh.fitted)
        owners, count = self._at_a_corner(pieces, parts, phases), int(pieces.max()) + 1
        size = mesh.triangulation.shape[1]
        corners = np.arange(len(owners) * size).reshape(-1, size)
        cut = parts.corners.reshape(-1, 3), corners, np.arange(size)[None]
        plain = points, mesh.cells[mesh.is_plain], mesh.triangulation
        moments = moments_of(*cut, None, np.repeat(owners, size), count, self._is_turned)
        moments += moments_of(*plain, None, pieces, count, self._is_turned)
        volumes, centres, joined, endless = join_periodic(
            moments, pieces, points, periodic_axes(mesh.case)
        )

        # Parts that no point of their region touches go to the nearest, as do the wedges' tips.
        self._labels, kinds = joined[pieces], np.zeros(volumes.size + 1, int)
        kinds[self._labels], peaks = mesh.phases, np.zeros(volumes.size + 1)
        np.maximum.at(peaks, self._labels, mesh.shares)
        kinds, peaks = kinds[:-1], peaks[:-1]
        is_tip = (peaks < _LEAST_SHARE) & np.isin(kinds, kinds[peaks >= _LEAST_SHARE])
        self._labels = np.append(np.where(is_tip, -1, np.cumsum(~is_tip) - 1), -1)[self._labels]
        self.phases, self.centres, self.volumes = kinds[~is_tip], centres[~is_tip], volumes[~is_tip]
        self._endless = np.r_[endless[~is_tip], np.zeros((1, 3), bool)]
        strays = CutSimplices(parts.corners[owners < 0], parts.parents[owners < 0])
        places = np.r_[strays.centres(), centres[is_tip]]
        homes = self._nearest(places, np.r_[phases[owners < 0], kinds[is_tip]])
        self.volumes += self._summed(homes, np.r_[strays.sizes(self._is_turned), volumes[is_tip]])

    @functools.cached_property
    def sides(self) -> Indices:
        """The two regions of each of the films' facets. A phase that has none has −1."""
        _, _, films, sides, _ = self._mesh.partition
        found = np.column_stack([self._at_a_corner(self._labels, films, side) for side in sides.T])
        rows, columns = np.nonzero(found < 0)
        found[rows, columns] = self._nearest(films.centres()[rows], sides[rows, columns])
        return found

    @functools.cached_property
    def shifts(self) -> Indices:
        """The count of periods by which each side of a facet lies from the rest of its region.

        Along an axis that a region fills from end to end, it has none.
        """
        periods, centres = self._mesh.periods, np.r_[self.centres, np.zeros((1, 3))]
        gaps = self._mesh.partition.films.centres()[:, None] - centres[self.sides]
        gaps /= np.where(periods, periods, np.inf)
        reaches = np.zeros_like(centres)
        np.maximum.at(reaches, self.sides, abs(gaps - np.rint(gaps)))
        return np.rint(gaps * ((reaches < 0.49) & ~self._endless)[self.sides]).astype(int)

    def areas(self) -> Array:
        """Return the area of each region's films."""
        areas = self._mesh.partition.films.sizes(self._is_turned)
        return sum((self._summed(side, areas) for side in self.sides.T), np.zeros(self.phases.size))

    def neighbours(self) -> Indices:
        """Count each region's neighbours.

        In a periodic box, each image of a bounded region is one.
        """
        shape, width = self._mesh.shape, self._mesh.case.model.width
        images = np.diff(self.shifts, axis=1)[:, 0] * ~self._endless[self.sides].any(axis=1)
        contacts = np.r_[np.c_[self.sides, images], np.c_[self.sides[:, ::-1], -images]]
        keys = np.ravel_multi_index(tuple((contacts + 2).T), (self.phases.size + 2,) * 2 + (5,) * 3)
        _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
        areas = np.bincount(places, np.tile(self._mesh.partition.films.sizes(False), 2))
        ones, others = contacts[firsts, :2].T
        counts = (areas >= (_LEAST_FILM * width) ** (shape.dimension - 1)) & (others >= 0)
        return self._summed(ones, counts.astype(float)).astype(int)

    def _at_a_corner(self, labels: Indices, parts: CutSimplices, phases: Integers) -> Indices:
        """Return, by part, the label of a corner of its simplex that has that phase, or −1."""
        corners = self._mesh.crossed[parts.parents]
        has_it = self._mesh.phases[corners] == phases[:, None]
        return np.where(has_it, labels[corners], -1).max(axis=1, initial=-1)

    def _nearest(self, places: Array, phases: Integers) -> Indices:
        """Return, for each place, the nearest region of that phase, or −1."""
        mesh, apart = self._mesh, 10 * np.ptp(self._mesh.points, axis=0).max()
        near = np.unique(mesh.crossed)
        near = near[self._labels[near] >= 0]
        if not (near.size and phases.size):
            return np.full(phases.size, -1)

        def lifted(points: Array, phases: Integers) -> Array:
            periods = np.where(mesh.periods, mesh.periods, np.inf)
            return np.c_[(points - self._low).clip(0) % periods, apart * phases]

        known = lifted(mesh.points[near], mesh.phases[near])
        tree = spatial.KDTree(known, balanced_tree=False, boxsize=np.append(mesh.periods, 0))
        distances, found = tree.query(lifted(places, phases))
        return np.where(distances < apart / 2, self._labels[near[found]], -1)

    def _summed(self, regions: Indices, values: Array) -> Array:
        return np.bincount(regions + 1, values, self.phases.size + 1)[1:].astype(float)
