"""The labels of `initial.image` at the nodes, and the cells that start from them."""

import itertools
import math
from typing import TYPE_CHECKING

import numpy as np

from fe_nlac.case.interface import lower_width
from fe_nlac.case.pairs import first_names
from fe_nlac.case.schema import periodic_axes
from fe_nlac.dofs.node_graph import NodeGraph
from fe_nlac.errors import InputError
from fe_nlac.geometry.slabs import Crop
from fe_nlac.initial.given_field import from_pixels, start_image
from fe_nlac.runtime.compiled import Array, Integers

if TYPE_CHECKING:
    from fe_nlac.inputs.images.raster import Raster

NO_CELL = -1
_GREY = (
    "initial.image looks like shades of grey, and not like cells with a label each. If so, segment "
    "it first."
)


def labels_around_nodes(graph: NodeGraph, image: "Raster") -> tuple[Array, Integers]:
    """Return the share of each pixel around each node, and its label's index among the values.

    The pixels around a node differ in the parities of their indices, so each parity class is
    interpolated on its own. On a periodic axis, the last layer is a third class.
    """
    space, classes = graph.space, []
    for axis, places in enumerate(map(np.arange, image.shape)):
        is_last = (places == places.max()) & (axis in periodic_axes(space.case))
        classes.append(np.where(is_last, 2, places % 2))

    def of_class(kind: tuple[int, ...], has_labels: bool) -> Array:
        def values(crop: Crop) -> np.ndarray:
            each = zip(classes, crop, kind, strict=True)
            is_own = math.prod(np.ix_(*(1.0 * (x[part] == k) for x, part, k in each)))
            if not has_labels:
                return np.asarray(is_own)
            return is_own * np.searchsorted(image.values.numbers, image.read(crop).numbers)

        places = space.nodes(), space.extent.bounds, space.image
        return from_pixels(space.case, values, image.shape, *places)

    kinds = [*itertools.product(*(np.unique(x).tolist() for x in classes))]
    shares = np.array([of_class(kind, False) for kind in kinds])
    labels = np.array([of_class(kind, True) for kind in kinds]) / shares.clip(1e-300)
    return shares, np.rint(labels).astype(np.int32)


def cells_at_nodes(graph: NodeGraph, names: list[str], least: Array) -> tuple[Integers, Array]:
    """Return each node's majority cell, and the node's depth in that cell. Collective.

    Unindexed pixels have `NO_CELL`, and so have the cells that are under their `least` volumes.
    """
    from fe_nlac.inputs.images.labels import is_grey

    space, ranks = graph.space, graph.ranks
    with ranks.collective_errors():
        image = start_image(space.case, space.extent.bounds).part
        shares, labels = labels_around_nodes(graph, image)
        held, looks_grey = image.values.numbers, is_grey(image.middle())
    labels = labels.clip(0, held.size - 1)
    cells = np.full(held.size, NO_CELL, np.int32)
    cells[held.searchsorted(np.array(names, np.int64))] = np.arange(len(names))
    weights = (shares * graph.masses).ravel()
    volumes = ranks.sum(np.bincount(labels.ravel(), weights, held.size))
    is_small = (cells != NO_CELL) & (volumes < least[cells])
    if np.count_nonzero(cells[~is_small] != NO_CELL) < 2:
        raise InputError(
            "The cells of initial.image are too small for the mesh, which resolves under two of "
            f"them. {_finer(graph).capitalize()}."
        )
    is_unindexed = (held < 0) & ~np.isin(held, space.case.initial.ignore or ()) & (volumes > 0)
    lost = volumes[is_unindexed].sum() / space.measure, volumes[is_small].sum() / space.measure
    ranks.warn([*_of_the_lost(graph, [names[k] for k in cells[is_small]], *lost)])
    ranks.warn([_GREY] * looks_grey)

    around = np.where(is_small, NO_CELL, cells)[labels]
    totals = np.array([(shares * (around == own)).sum(axis=0) for own in around])
    totals = totals.round(6) * (around != NO_CELL)
    # On a border between pixels the shares tie, and round-off must not pick the winner.
    best = np.where(totals == totals.max(axis=0), around, NO_CELL).max(axis=0)
    lead = totals.max(axis=0) - (totals * (around != best)).max(axis=0)
    sides = np.ptp(space.extent.bounds, axis=0)
    pixel, spacing = min(sides[sides > 0] / image.shape), space.extent.spacing
    depths = np.where(lead < 1, np.minimum(lead * pixel / 2, spacing), spacing)
    return np.where(totals.max(axis=0) > 0, best, NO_CELL).astype(np.int32), depths


def _of_the_lost(graph: NodeGraph, small: list[str], unindexed: float, share: float) -> list[str]:
    """Return one warning about the unindexed pixels and small cells that join their neighbours."""
    parts = []
    if unindexed:
        parts.append(
            f"Unindexed pixels, with negative labels, are {unindexed:.2%} of initial.image, and go "
            "to the nearest cells. To silence this, list those labels in initial.ignore. If they "
            "are voids or particles, make them a solid, by domain.image and solids.NAME.label, as "
            "`fe-nlac new polycrystal` shows."
        )
    if small:
        listed = first_names(small)
        parts.append(
            f"{len(small)} cell(s) of initial.image, with {share:.2%} of it, are too small for the "
            f"mesh, and go to their neighbours: {listed}. To keep them, {_finer(graph)}."
        )
    return [" ".join(parts)] * bool(parts)


def _finer(graph: NodeGraph) -> str:
    return lower_width(graph.space.case, with_mesh=True)
