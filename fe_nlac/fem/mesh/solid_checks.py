"""Collective checks that refuse solids which miss the box, fill it, or are too thin for it."""

import math
from dataclasses import dataclass

import numpy as np

from fe_nlac.case.domain_checks import drops_by_key
from fe_nlac.case.schema import Case
from fe_nlac.errors import InputError
from fe_nlac.fem.mesh.cut_nodes import CutNodes
from fe_nlac.geometry.cut_cells import CutGrid, any_corner, joined_cuts
from fe_nlac.geometry.marching_simplices import lattice
from fe_nlac.geometry.simplices import CutSimplices
from fe_nlac.geometry.solids import OPEN, low_discrepancy
from fe_nlac.runtime.compiled import Array
from fe_nlac.runtime.parallel import Ranks


@dataclass(frozen=True)
class ThinnessParameters:
    """When a solid counts as thin. `tests/cli/test_bad_solids.py` tries some."""

    samples: int = 100_000
    """The least count of points at which parts between the vertices are looked for."""
    drop_samples: int = 2000
    """The count of points at which a drop's open part is looked for. It finds a thousandth."""
    cancellation: float = 0.35
    """A node lies between two walls if their mean normal is shorter. A cube's corner has 0.58."""
    warned: float = 0.02
    refused: float = 0.2
    """The share of a solid's wall that may be thin. A sheet of 1.5 cells has up to a quarter."""


THIN = ThinnessParameters()


def require_open_and_solid(grid: CutGrid, ranks: Ranks) -> None:
    """Refuse solids that leave no vertex open, and one that holds none."""
    names, planes = grid.names, ranks.share_of(grid.counts[-1] + 1)
    with ranks.collective_errors():
        grid.labels(range(planes.start - 4, planes.stop + 4))  # The grid keeps them for later.
        own = np.bincount(grid.labels(planes).ravel() - OPEN, minlength=len(names) + 1)
    free, *counts = ranks.sum(own)
    if not free:
        others = ", with the others" * (len(names) > 1)
        raise InputError(
            f"solids.{names[np.argmax(counts)]} fills the box{others}, and leaves no room for the "
            "fluids. Check its units, a file's scale, and that a test is true inside the solid."
        )
    for number in np.flatnonzero(np.equal(counts, 0))[:1]:
        if (unseen := _unseen(grid, ranks))[0][number]:
            raise InputError(_too_thin(grid, number, unseen[1][number]))
        sides = " × ".join(
            f"[{low:g}, {low + x[-1]:g}]" for low, x in zip(grid.low, grid.lines, strict=False)
        )
        raise InputError(
            f"solids.{names[number]} misses the box, which is {sides}; or it is far thinner than a "
            "cell, or within a later solid. Check its place, its units and a file's scale."
        )


def require_open_drops(case: Case, grid: CutGrid) -> None:
    """Refuse a drop of the start that lies wholly within the solids."""
    offsets = 2 * low_discrepancy(np.arange(THIN.drop_samples))[:, : grid.axes] - 1
    offsets = offsets[np.linalg.norm(offsets, axis=1) < 1]
    for key, drop in drops_by_key(case.initial, case.phases).items():
        points = np.pad(drop.radius * offsets + drop.center, [(0, 0), (0, 3 - grid.axes)])
        if ((labels := grid.solids.labels(points, False)) != OPEN).all():
            raise InputError(
                f"{key} lies wholly within solids.{grid.names[labels[0]]}. Move it, or "
                "make it larger."
            )


def require_resolved(grid: CutGrid, nodes: CutNodes, ranks: Ranks) -> list[str]:
    """Refuse a solid that is mostly too thin for the cells. Return warnings of thin parts."""
    if not grid.names:
        return []
    (unseen, beside) = _unseen(grid, ranks)
    (areas, shared, between) = _two_sided(grid, nodes, ranks)
    found = []
    for number, share in enumerate((unseen + shared) / (unseen + areas).clip(1e-300)):
        place = beside[number] if unseen[number] > shared[number] else between[number]
        if share > THIN.refused:
            raise InputError(_too_thin(grid, number, place))
        if share > THIN.warned:
            found.append(_too_thin(grid, number, place, f"{share:.0%} of "))
    return found


def _too_thin(grid: CutGrid, number: int, place: Array, part: str = "") -> str:
    where, side = ", ".join(f"{x:.4g}" for x in place[: grid.axes]), max(x[0] for x in grid.sides)
    return (
        f"{part}solids.{grid.names[number]} is thinner than the cells can see, as near "
        f"({where}), so the fluids would pass through it. A solid needs two cells across, which is "
        f"{2 * side:.3g}. Check its units, thicken it, or refine the mesh."
    )


def _unseen(grid: CutGrid, ranks: Ranks) -> tuple[Array, Array]:
    """Return, by solid, the count of cells that it enters far from a solid vertex, and a place."""
    planes, count = ranks.share_of(grid.counts[-1]), len(grid.names)
    each = math.ceil(THIN.samples / grid.counts.prod())
    with ranks.collective_errors():
        is_clear = ~any_corner(grid.labels(range(planes.start, planes.stop + 1)) != OPEN)
        cells = grid.cells_of(is_clear & ~grid.near_walls(planes), planes.start)
        keys = np.ravel_multi_index(tuple(cells.T), grid.counts)
        places = low_discrepancy((each * keys[:, None] + np.arange(each)).ravel())[:, : grid.axes]
        labels = grid.solids.labels(points := grid.points(cells.repeat(each, 0), places), False)
    hits = np.flatnonzero(labels != OPEN)
    hits = hits[np.unique(hits // each, return_index=True)[1]]
    return ranks.sum(np.bincount(labels[hits], minlength=count)), _places(
        points[hits], labels[hits], count, ranks
    )


def _two_sided(grid: CutGrid, nodes: CutNodes, ranks: Ranks) -> tuple[Array, Array, Array]:
    """Return, by solid, its area in cells, the area whose two sides share nodes, and a place."""
    cut, count = joined_cuts(nodes.cut.cuts), len(grid.names)
    centres, corners = cut.walls.corners.mean(axis=1, keepdims=True), lattice(2, grid.axes)
    areas = CutSimplices(cut.walls.corners, np.empty(0, int)).sizes(axisymmetric=False)
    weights = areas[:, None] * np.where(corners, centres, 1 - centres).prod(axis=2)
    facets, corner = np.nonzero(
        (numbers := nodes.owned_corners(grid.element_keys(cut.walls.cells))) >= 0
    )
    keys = numbers[facets, corner].astype(np.int64) * count + cut.solids[facets]
    keys, first, groups = np.unique(keys, return_index=True, return_inverse=True)
    # By the node's own share of each facet, and by all of it, which also finds a rod off centre.
    sums, plain = (
        [np.bincount(groups, own * x) for x in (1, *cut.normals[facets].T)]
        for own in (weights[facets, corner], areas[facets])
    )
    points = grid.points(cut.walls.cells[facets[first]] + corners[corner[first]])
    solids = keys % count
    is_thin = np.linalg.norm(sums[1:], axis=0) < THIN.cancellation * sums[0]
    is_thin |= np.linalg.norm(plain[1:], axis=0) < THIN.cancellation * plain[0]
    with ranks.collective_errors():  # In a narrow gap the normals cancel too.
        is_thin[is_thin] = grid.solids.labels(points[is_thin]) == solids[is_thin]
    whole, thin = ranks.sum([np.bincount(solids, sums[0] * x, count) for x in (1, is_thin)])
    return whole, thin, _places(points[is_thin], solids[is_thin], count, ranks)


def _places(points: Array, solids: np.ndarray, count: int, ranks: Ranks) -> Array:
    """Return the first of each solid's points, over all ranks, or NaN."""
    own, (present, first) = np.full((count, 3), np.nan), np.unique(solids, return_index=True)
    own[present] = points[first]
    every = np.array(ranks.allgather(own))
    return every[np.isnan(every[..., 0]).argmin(axis=0), np.arange(count)]
