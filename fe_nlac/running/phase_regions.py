"""Which phase each node starts in: that of a named phase's start, or of the nearest seed."""

from typing import NamedTuple

import numpy as np

from fe_nlac.case.phases import Roster, roster
from fe_nlac.errors import InputError
from fe_nlac.results.phases import listed_at
from fe_nlac.running.named_starts import NamedStarts
from fe_nlac.running.seeds import Seeds
from fe_nlac.running.start import earlier_run, require_covered
from fe_nlac.runtime.compiled import Array, Integers
from fe_nlac.scheme.labelling import LEVEL, Labeller
from fe_nlac.scheme.phases.band import Band
from fe_nlac.scheme.phases.web import Web

# Starts whose volumes differ by less than this share count as equal.
_ALIKE = 0.02
# In widths. A node that is so near a surface lies on it.
_TOUCHING = 1e-6


class Regions(NamedTuple):
    labels: Integers
    depths: Array
    """Next to a border, the distance to it."""


def of_cells(web: Web, are_equal: bool) -> Regions:
    """Where a hole or a fold cuts a cell in two, the lesser part goes to the cells around it."""
    space = web.space
    seeds = Seeds(space, are_equal)
    labels, depths = seeds.nearest(space.nodes())
    labels = labels.astype(np.int32)
    if space.case.domain and space.case.domain.size:
        return Regions(labels, depths)
    labeller = Labeller(space)
    pieces = labeller.pieces(labels)
    sizes = web.ranks.sum(np.bincount(pieces.numbers, web.masses, pieces.labels.size))
    largest = np.zeros(len(seeds.points))
    np.maximum.at(largest, pieces.labels, sizes)
    if (kept := sizes > (1 - 1e-9) * largest[pieces.labels]).all():
        return Regions(labels, depths)
    nearest, stays = labeller.nearest(pieces, kept), kept[pieces.numbers]
    cells = np.zeros(kept.sum() + 1)
    cells[nearest[stays]] = labels[stays]
    moved = np.where(nearest < 0, labels, web.ranks.max(cells)[nearest]).astype(np.int32)
    return Regions(moved, np.where(stays, depths, space.extent.spacing / 2))


def of_named(web: Web, roster: Roster) -> Regions:
    """Where starts overlap, the smaller counts. Equal ones divide it by their depths."""
    assert roster.filling is not None
    named = NamedStarts(web, roster)
    sums = web.ranks.sum([web.masses[start.inside].sum() for start in named.starts.values()])
    volumes = dict(zip(named.starts, sums.tolist(), strict=True))
    named.require_present([phase for phase, volume in volumes.items() if not volume])
    labels, depths = np.full(web.size, roster.filling, np.int32), np.full(web.size, named.farthest)
    sizes, deepest = np.full(web.size, np.inf), np.full(web.size, -np.inf)
    nearest, covered = labels.copy(), np.zeros(web.size)
    touching = _TOUCHING * web.space.physics.width
    for phase in sorted(filter(volumes.get, volumes), key=lambda n: -round(np.log(volumes[n]), 6)):
        near, own, pixels = named.around(phase)
        inside = np.isin(near, named.starts[phase].inside, assume_unique=True)
        is_shared = inside & (sizes[near] < (1 + _ALIKE) * volumes[phase])
        ahead = np.where(is_shared, np.minimum(own, (own - deepest[near]) / 2), own)
        takes = inside & (~is_shared | (ahead > touching))
        depths[near] = np.where(takes, ahead, np.minimum(depths[near], abs(ahead)))
        labels[near[takes]], sizes[near[takes]] = phase, volumes[phase]
        nearest[near[own > deepest[near] + touching]] = phase
        deepest[near] = np.maximum(deepest[near], own)
        covered[near] += np.where(abs(own) < touching, 0.5, pixels)
    # Starts such as x < 0 and x > 0 leave a sheet of nodes between them, which is no gap.
    is_seam = (labels == roster.filling) & (covered > LEVEL)
    labels[is_seam], depths[is_seam] = nearest[is_seam], 0.0
    return Regions(labels, depths)


def of_a_result(web: Web, names: list[str]) -> tuple[Regions, Array]:
    """Those of its last snapshot, and the volumes there. It must have the same phases."""
    from scipy import sparse

    from fe_nlac.geometry.sampling import interpolation
    from fe_nlac.results.pieces import cells_of

    space, nodes = web.space, web.space.nodes()
    with web.ranks.together():
        earlier, snapshot = earlier_run(space.case, space.extent.bounds)
        if sorted(theirs := roster(earlier.case).names) != sorted(names):
            has = ", ".join(theirs) if earlier.case.phases else f"{len(theirs)} cells"
            raise InputError(
                f"initial.result: {earlier.folder} has {has}. Give this case the same."
            )
        matrix, outside = interpolation(cells_of(snapshot), nodes)
        require_covered(earlier, nodes, outside)
        volumes = listed_at(earlier, earlier.times[-1]).volumes
    rows, columns = np.nonzero((phases := np.asarray(snapshot["phases"])) >= 0)
    places = {name: place for place, name in enumerate(names)}
    numbers = np.array([places[name] for name in theirs])
    entries = (
        np.asarray(snapshot["eta"], float)[rows, columns],
        (rows, numbers[phases[rows, columns]]),
    )
    fields = sparse.csr_array(matrix @ sparse.csr_array(entries, (len(phases), len(names))))
    fields.sort_indices()
    band = Band(
        web, fields.indptr.astype(np.uint32), fields.indices.astype(np.uint32), np.empty(0, bool)
    )
    return of_fields(band, fields.data, earlier.case.model.width), volumes[np.argsort(numbers)]


def of_fields(band: Band, eta: Array, width: float) -> Regions:
    """Across a profile, the logarithm of two fields' ratio is the depth in widths."""
    phases, values = band.greatest(eta, 2)
    return Regions(phases[:, 0], width * np.log(values[:, 0] / values[:, 1].clip(1e-12)))
