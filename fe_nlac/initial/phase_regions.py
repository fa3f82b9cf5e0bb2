"""The phase that each node starts in: by the named phases' shapes, by seeds, or by a result."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from fe_nlac.case.phases import PhaseTable
from fe_nlac.dofs.band import Band
from fe_nlac.dofs.connected_components import LEVEL, ComponentLabeller, Components
from fe_nlac.dofs.node_graph import NodeGraph
from fe_nlac.errors import InputError
from fe_nlac.initial.given_field import earlier_run, require_covered
from fe_nlac.initial.label_maps import NO_CELL, cells_at_nodes
from fe_nlac.initial.named_phases import NamedStarts
from fe_nlac.initial.voronoi_seeds import Seeds
from fe_nlac.initial.warm_start import map_to_previous_domain
from fe_nlac.results.phase_records import phase_records_at, table_of
from fe_nlac.results.reader import load
from fe_nlac.runtime.compiled import Array, Flags, Integers

# Starts whose volumes differ by less than this share count as equal.
_ALIKE = 0.02
# The distance, in widths, within which a node counts as on a surface.
_TOUCHING = 1e-6


class Regions(NamedTuple):
    """The phase of each node."""

    labels: Integers
    depths: Array
    """At nodes next to a border, the distance to it."""


def of_cells(graph: NodeGraph, are_equal: bool) -> Regions:
    """Return the regions of Voronoi cells.

    Where a hole cuts a cell in two, the lesser part goes to its neighbours.
    """
    space = graph.space
    seeds = Seeds(space, are_equal)
    labels, depths = seeds.nearest(space.nodes())
    labels = labels.astype(np.int32)
    if space.case.domain and space.case.domain.size and not space.case.solids:
        return Regions(labels, depths)
    labeller = ComponentLabeller(space)
    pieces = labeller.pieces(labels)
    sizes = graph.ranks.sum(np.bincount(pieces.numbers, graph.masses, pieces.labels.size))
    largest = np.zeros(len(seeds.points))
    np.maximum.at(largest, pieces.labels, sizes)
    if (kept := sizes > (1 - 1e-9) * largest[pieces.labels]).all():
        return Regions(labels, depths)
    return _with_only(kept, labeller, pieces, Regions(labels, depths), graph)


def of_labels(graph: NodeGraph, names: list[str], least: Array) -> Regions:
    """Return the regions of a label map's cells.

    Unindexed pixels, and cells under their `least` volumes, go to the nearest cells.
    """
    labels, depths = cells_at_nodes(graph, names, least)
    if not graph.ranks.any(bool((labels == NO_CELL).any())):
        return Regions(labels, depths)
    labeller = ComponentLabeller(graph.space)
    marked = np.where(labels == NO_CELL, len(names), labels)
    pieces = labeller.pieces(marked.astype(np.int32))
    # A closed pore may have no cell at all, and then joins the last.
    last = int(graph.ranks.max(labels.max(initial=0)))
    regions = Regions(marked.clip(max=last), depths)
    return _with_only(pieces.labels < len(names), labeller, pieces, regions, graph)


def _with_only(
    kept: Flags, labeller: ComponentLabeller, pieces: Components, regions: Regions, graph: NodeGraph
) -> Regions:
    """Give the nodes of all other pieces to the nearest of those that are kept."""
    (labels, depths), cells = regions, np.zeros(kept.sum() + 1)
    nearest, stays = labeller.nearest(pieces, kept), kept[pieces.numbers]
    cells[nearest[stays]] = labels[stays]
    moved = np.where(nearest < 0, labels, graph.ranks.max(cells)[nearest]).astype(np.int32)
    return Regions(moved, np.where(stays, depths, graph.space.extent.spacing / 2))


def of_named(graph: NodeGraph, table: PhaseTable) -> Regions:
    """Return the named phases' regions.

    Where two shapes overlap, the smaller one wins. Shapes of equal volume share the overlap.
    """
    assert table.filling is not None
    named = NamedStarts(graph, table)
    sums = graph.ranks.sum([graph.masses[start.inside].sum() for start in named.starts.values()])
    volumes = dict(zip(named.starts, sums.tolist(), strict=True))
    named.require_present([phase for phase, volume in volumes.items() if not volume])
    labels, depths = (
        np.full(graph.size, table.filling, np.int32),
        np.full(graph.size, named.farthest),
    )
    sizes, deepest = np.full(graph.size, np.inf), np.full(graph.size, -np.inf)
    nearest, covered = labels.copy(), np.zeros(graph.size)
    touching = _TOUCHING * graph.space.physics.width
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
    is_seam = (labels == table.filling) & (covered > LEVEL)
    labels[is_seam], depths[is_seam] = nearest[is_seam], 0.0
    return Regions(labels, depths)


def of_a_result(graph: NodeGraph, names: list[str], warm: Path | None) -> tuple[Regions, Array]:
    """Return the regions and volumes of `initial.result`, or of the equilibrium `warm`."""
    from scipy import sparse

    from fe_nlac.geometry.interpolation import interpolation
    from fe_nlac.results.pieces import cells_of

    space, nodes = graph.space, graph.space.nodes()
    with graph.ranks.collective_errors():
        if warm:
            snapshot = (earlier := load(warm)).snapshot("last")
            nodes = map_to_previous_domain(earlier, snapshot, snapshot["phase"], nodes, space)
        else:
            earlier, snapshot = earlier_run(space.case, space.extent.bounds)
        if sorted(theirs := table_of(earlier).names) != sorted(names):
            has = ", ".join(theirs) if earlier.case.phases else f"{len(theirs)} cells"
            raise InputError(
                f"initial.result: {earlier.folder} has {has}. Give this case the same."
            )
        matrix, outside = interpolation(cells_of(snapshot), nodes)
        require_covered(earlier, nodes, outside & (warm is None))
        volumes = phase_records_at(earlier, earlier.times[-1]).volumes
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
        graph, fields.indptr.astype(np.uint32), fields.indices.astype(np.uint32), np.empty(0, bool)
    )
    return of_fields(band, fields.data, earlier.case.model.width), volumes[np.argsort(numbers)]


def of_fields(band: Band, eta: Array, width: float) -> Regions:
    """Return the regions of fields. The logarithm of two fields' ratio is the depth in widths."""
    phases, values = band.greatest(eta, 2)
    return Regions(phases[:, 0], width * np.log(values[:, 0] / values[:, 1].clip(1e-12)))
