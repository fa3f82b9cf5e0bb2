"""Which phase each node starts in: that of a named phase's start, or of the nearest seed."""

from typing import NamedTuple

import numpy as np

from fe_nlac.case.formulas import formula_of
from fe_nlac.case.phases import Roster, roster
from fe_nlac.case.sections import Phase
from fe_nlac.errors import InputError
from fe_nlac.geometry.distance import distances, shortest
from fe_nlac.results.phases import listed_at
from fe_nlac.running.seeds import Seeds
from fe_nlac.running.start import drop_depths, earlier_run, image_field, require_covered
from fe_nlac.runtime.compiled import Array, Integers
from fe_nlac.scheme.labelling import LEVEL, Labeller
from fe_nlac.scheme.phases.band import Band
from fe_nlac.scheme.phases.web import Web

# Starts whose volumes differ by less than this share count as equal.
_ALIKE = 0.02
# In widths. A node that is so near a surface lies on it.
_TOUCHING = 1e-6
_HALVINGS = 45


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
    starts = [n for n in range(len(roster.names)) if n != roster.filling]
    volumes = {
        n: float(web.ranks.sum(web.masses @ (_shade(web, roster.names[n]) > LEVEL))) for n in starts
    }
    for empty in (n for n in starts if not volumes[n]):
        raise InputError(
            f"phases.{roster.names[empty]} starts nowhere in the domain. Check its place and its "
            "units, and that it is larger than the mesh's cells."
        )
    labels, depths = np.full(web.size, roster.filling, np.int32), np.full(web.size, np.inf)
    sizes, deepest = np.full(web.size, np.inf), np.full(web.size, -np.inf)
    nearest, covered = labels.copy(), np.zeros(web.size)
    touching = _TOUCHING * web.space.physics.width
    for phase in sorted(starts, key=lambda n: -round(np.log(volumes[n]), 6)):
        shade = _shade(web, roster.names[phase])
        inside, own = shade > LEVEL, _depths(web, roster.names[phase], shade)
        is_shared = inside & (sizes < (1 + _ALIKE) * volumes[phase])
        ahead = np.where(is_shared, np.minimum(own, (own - deepest) / 2), own)
        takes = inside & (~is_shared | (ahead > touching))
        depths = np.where(takes, ahead, np.minimum(depths, abs(ahead)))
        labels[takes], sizes[takes] = phase, volumes[phase]
        nearest[own > deepest + touching] = phase
        deepest = np.maximum(deepest, own)
        pixels = shade if _start_of(web, roster.names[phase]).label else 0.0
        covered += np.where(abs(own) < touching, 0.5, pixels)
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


def _start_of(web: Web, name: str) -> Phase:
    assert web.space.case.phases is not None
    return web.space.case.phases[name]


def _shade(web: Web, name: str) -> Array:
    """At the nodes, what exceeds ½ within a phase's start."""
    space, phase = web.space, _start_of(web, name)
    if phase.drops:
        return 0.5 + drop_depths(phase.drops, space.nodes(), web.periods) / space.physics.width
    with space.ranks.together():
        if formula := formula_of(space.case, f"phases.{name}.expression"):
            return np.array(formula.finite_at(space.nodes()))
        labels = f"phases.{name}", phase.label
        return image_field(space.case, space.nodes(), space.extent.bounds, space.image, labels)


def _depths(web: Web, name: str, shade: Array) -> Array:
    """The signed distances from its surface. That of an expression may jump, so it is sought."""
    space, inside, (low, high) = web.space, shade > LEVEL, web.space.extent.bounds
    if _start_of(web, name).drops:
        return (shade - 0.5) * space.physics.width
    ones, others, firsts, ways = web.crossings(inside)
    beyond = web.with_ghosts(shade)[others]
    shares = (shade[ones] - 0.5) / (shade[ones] - beyond)
    if formula := formula_of(space.case, f"phases.{name}.expression"):
        shares[:] = 0.5
        for halving in range(2, _HALVINGS):
            x = firsts + shares[:, None] * ways
            x = (low + high) / 2 + shortest(x - (low + high) / 2, web.periods)
            with np.errstate(all="ignore"):
                is_inside = formula(dict(zip("xyz", x.T, strict=True))) > 0.5
            shares += np.where(is_inside == inside[ones], 1, -1) / 2**halving
    cloud = np.vstack(space.ranks.gather((firsts + shares[:, None] * ways)[inside[ones]]))
    reach = 10 * space.physics.width + 2 * space.extent.spacing
    depths = distances(space.nodes(), cloud, space.extent.bounds, web.periods, reach)
    return np.where(inside, 1, -1) * depths.clip(max=reach)
