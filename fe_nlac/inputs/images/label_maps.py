"""A label map whose labels are cells: their names, and the box that it fills."""

import numpy as np

from fe_nlac.case import pairs
from fe_nlac.case.base import Mistakes
from fe_nlac.case.domain import CELL_SHAPES, Domain
from fe_nlac.case.schema import Case
from fe_nlac.case.value_types import MOST_CELLS
from fe_nlac.errors import InputError
from fe_nlac.inputs.images import formats
from fe_nlac.inputs.images.labels import listed, require_labels
from fe_nlac.inputs.images.of_case import initial_image, is_the_domain, require_numbers, voxel_of


def cell_labels(case: Case, dimension: int) -> list[str]:
    """Return the labels that are cells, in rising order. Refuse pairs that name any unknown one.

    Negative labels, those of `initial.ignore` and those of the domain's solids are no cells.
    """
    path, whole, _, part = image = initial_image(case, dimension)
    require_numbers(image, "initial.image", "Give unindexed pixels the label -1")
    labels, ignored = part.values.numbers, case.initial.ignore or ()
    if (labels % 1).any() or labels.size > MOST_CELLS:
        raise InputError(
            f"initial.image: {path} holds {listed(part.values)}, and a label map has up to "
            f"{MOST_CELLS:,} whole numbers. Segment it first, so that each cell has one."
        )
    require_labels(part, whole, ignored, f"initial.ignore: {path}")
    is_a_cell = (labels >= 0) & ~np.isin(labels, ignored)
    if case.domain and is_the_domain(case):
        of_solids = [label for solid in (case.solids or {}).values() for label in solid.label or ()]
        is_a_cell &= np.isin(labels, case.domain.pores or labels) & ~np.isin(labels, of_solids)
    if is_a_cell.sum() < 2:
        raise InputError(
            f"initial.image: {path} has under two cells among its labels, {listed(part.values)}. "
            "Negative ones, those of initial.ignore and those of solids do not count."
        )
    # A table of the whole map may serve a crop, of which a result has only its own copy.
    is_doubtful = whole.held is None and any(pairs.unknown_names(case, _names(labels)))
    if is_doubtful and (lines := [*pairs.unknown_names(case, _names(whole.values.numbers))]):
        raise Mistakes(lines)
    return _names(labels[is_a_cell])


def with_box_of_the_map(case: Case) -> tuple[Case, list[str]]:
    """Return the case with its label map's box as the domain, and any warning about the voxel."""
    initial, domain = case.initial, case.domain or Domain()
    assert initial.image is not None
    image = formats.opened(initial.image, None, "initial", initial.raw, initial.array)
    sides, warnings = (domain.voxel, []) if domain.voxel else voxel_of(image, "initial.image")
    if np.size(sides) not in (1, axes := len(image.shape)):
        raise InputError(f"domain.voxel needs one number, or {axes}: one for each axis of the map.")
    if domain.crop:  # It is then a scan, of which all is open.
        scan = {"image": initial.image, "raw": initial.raw, "array": initial.array, "voxel": sides}
        return case.updated({"domain": scan | domain.model_dump(exclude_none=True)}), warnings
    box = {"size": np.multiply(image.shape, sides).tolist(), "cell": CELL_SHAPES[axes][-1]}
    box |= {} if domain.cells else {"spacing": float(np.min(sides))}
    box |= domain.model_dump(exclude={"voxel"}, exclude_none=True)
    return case.updated({"domain": box}), warnings


def _names(labels: np.ndarray) -> list[str]:
    return [str(int(label)) for label in labels]
