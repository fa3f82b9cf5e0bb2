"""The parts of simplices in which each phase is the greatest, and the films between them.

The logarithm of each field is taken as linear on a simplex. Across a flat film the difference of
two is then exact, and films meet in sharp junctions.
"""

import itertools
from typing import NamedTuple

import numpy as np

from fe_nlac.geometry.simplices import CutSimplices, cut, gradients, unit_normals
from fe_nlac.runtime.compiled import Array, Indices, Integers

# A phase that a corner does not list is taken to have this value there.
_FAINTEST = 1e-7
# So many simplices are cut at a time.
_BATCH = 50_000


class PhasePartition(NamedTuple):
    """Simplices that are cut into parts of one phase each, and the films between those."""

    parts: CutSimplices
    phases: Integers
    """The phase of each part."""
    films: CutSimplices
    sides: Integers
    """The two phases of each of the films' facets."""
    normals: Array
    """Each facet's normal, from its first phase into its second."""


def log_fields(fields: Array) -> Array:
    """Return the logarithms of each point's listed fields. The listed order decides a tie."""
    logs = np.log(fields.clip(_FAINTEST))
    logs[:, 0] += 1e-6
    return logs


def partition_by_phase(
    points: Array, simplices: Indices, phases: Integers, fields: Array
) -> PhasePartition:
    """Cut simplices along the films. `phases` and `fields` list each point's greatest, in order."""
    size = simplices.shape[1]
    found = [
        PhasePartition(
            CutSimplices(np.empty((0, size, 3)), np.empty(0, int)),
            np.empty(0, int),
            CutSimplices(np.empty((0, size - 1, 3)), np.empty(0, int)),
            np.empty((0, 2), int),
            np.empty((0, 3)),
        )
    ]
    logs = log_fields(fields)
    for first in range(0, len(simplices), _BATCH):
        batch = simplices[first : first + _BATCH]
        rivals, heights = _rivals(phases[batch], logs[batch])
        counts = (rivals >= 0).sum(axis=1)
        for count in np.unique(counts):
            own = np.flatnonzero(counts == count)
            corners = np.concatenate([points[batch[own]], heights[own, :, :count]], axis=2)
            found += _divided(corners, rivals[own, :count], first + own)
    parts, films = (
        CutSimplices(*map(np.concatenate, zip(*(one[k] for one in found), strict=True)))
        for k in (0, 2)
    )
    _, owners, _, sides, normals = zip(*found, strict=True)
    return PhasePartition(
        parts, np.concatenate(owners), films, np.vstack(sides), np.vstack(normals)
    )


def _rivals(phases: Integers, logs: Array) -> tuple[Integers, Array]:
    """The phases that may be the greatest in each simplex, and their logarithms at its corners.

    They rise, and −1 fills up the rows.
    """
    last = np.iinfo(np.int32).max

    def packed(rivals: Integers, are_kept: np.ndarray) -> tuple[Integers, Indices]:
        order = np.argsort(~are_kept, axis=1, kind="stable")[:, : are_kept.sum(axis=1).max()]
        return np.take_along_axis(np.where(are_kept, rivals, -1), order, axis=1), order

    listed = np.sort(np.where(phases < 0, last, phases).reshape(len(phases), -1), axis=1)
    rivals = packed(listed, (np.diff(listed, axis=1, prepend=-1) > 0) & (listed < last))[0]
    heights = np.full((*phases.shape[:2], rivals.shape[1]), np.log(_FAINTEST) - 1)
    for place in range(phases.shape[2]):
        is_it = phases[:, :, place, None] == rivals[:, None]
        heights = np.where(is_it, logs[:, :, place, None], heights)
    are_kept = rivals >= 0
    for place in range(rivals.shape[1]):
        is_beaten = (heights[:, :, place, None] > heights).all(axis=1)
        are_kept &= ~(is_beaten & (rivals[:, place, None] >= 0))
    rivals, order = packed(rivals, are_kept)
    return rivals, np.take_along_axis(heights, order[:, None], axis=2)


def _divided(corners: Array, rivals: Integers, parents: Indices) -> list[PhasePartition]:
    """Cut simplices whose corners have their position, and then a height for each rival phase."""
    found, count = [], rivals.shape[1]

    def won(parts: CutSimplices, one: int, others: list[int]) -> CutSimplices:
        for other in others:
            ahead = parts.corners[..., 3 + one] - parts.corners[..., 3 + other]
            # A tie goes to one of the two, whichever is asking.
            inner = cut(parts.corners, np.where(ahead == 0, 1e-30 * (other - one), ahead))[0]
            parts = CutSimplices(inner.corners, parts.parents[inner.parents])
        return CutSimplices(parts.corners[..., :3], parts.parents)

    whole = CutSimplices(corners, np.arange(len(corners)))
    nothing = CutSimplices(corners[:0, :, :3], parents[:0]), rivals[:0, 0]
    no_films = (
        CutSimplices(corners[:0, 1:, :3], parents[:0]),
        np.empty((0, 2), int),
        np.empty((0, 3)),
    )
    for one in range(count):
        parts, own = won(whole, one, [k for k in range(count) if k != one])
        found.append(PhasePartition(CutSimplices(parts, parents[own]), rivals[own, one], *no_films))
    for pair in itertools.combinations(range(count), 2):
        ahead = corners[..., 3 + pair[0]] - corners[..., 3 + pair[1]]
        film = cut(corners, np.where(ahead == 0, 1e-30, ahead))[1]
        facets, own = won(film, pair[0], [k for k in range(count) if k not in pair])
        normals = -unit_normals(gradients(corners[own, :, :3], ahead[own]))
        found.append(
            PhasePartition(
                *nothing, CutSimplices(facets, parents[own]), rivals[own][:, pair], normals
            )
        )
    return found
