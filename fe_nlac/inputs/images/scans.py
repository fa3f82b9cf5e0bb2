"""The segmented image that is a case's domain."""

import warnings

import numpy as np

from fe_nlac.case.domain import CELL_SHAPES
from fe_nlac.case.interface import is_sharp
from fe_nlac.case.memory import require_memory_for, require_room
from fe_nlac.case.schema import Case
from fe_nlac.case.sections import is_a_label_map
from fe_nlac.errors import CaseWarning, InputError
from fe_nlac.geometry.scans import SOLID, Scan
from fe_nlac.geometry.slabs import slabs, whole
from fe_nlac.geometry.solids import OPEN
from fe_nlac.inputs.images.labels import is_grey, listed, require_labels
from fe_nlac.inputs.images.of_case import UsedImage, domain_image, is_the_domain, require_numbers
from fe_nlac.inputs.images.raster import as_text
from fe_nlac.runtime.compiled import Integers

# The share by which the shape of the case's voxels may differ from the file's.
_SAME_SHAPE = 0.02
# A rank's lattices take so many bytes for each cell of its slab, open or not.
_BYTES_PER_CELL = 12
# For each open voxel of a sandstone, cut cells take the memory of so many more unknowns
# (`benchmarks/sandstone.py`). They lie on the walls, so each refinement halves their share.
_CUT_CELL_FACTOR = 3.0


def load_scan(case: Case) -> Scan:
    """Open a case's scan. Its voxels are read when they are needed."""
    domain = case.domain
    assert domain is not None
    image, minerals = domain_image(domain), case.solids or {}
    axes, names = len(image.crop), [SOLID, *minerals]

    def read(planes: range) -> Integers:
        crop = (*whole(image.part.shape[:-1]), slice(planes.start, planes.stop))
        found = np.zeros((len(planes), *image.part.shape[-2::-1]), np.min_scalar_type(-len(names)))
        for slab in slabs(crop):
            numbers = image.part.read(slab).numbers.T
            own = found[slab[-1].start - planes.start :][: len(numbers)]
            own[np.isin(numbers, domain.pores) if domain.pores else ...] = OPEN
            for number, mineral in enumerate(minerals.values(), 1):
                own[np.isin(numbers, mineral.label or ())] = number
        return found

    sides, origin = np.full(axes, domain.voxel or 1.0), domain.origin or (0.0,) * axes
    if not 1e-40 < sides.min() <= sides.max() < 1e40 or max(map(abs, origin)) > 1e10 * sides.min():
        raise InputError("domain.voxel or domain.origin is out of range. Use other units.")
    low = origin + sides * [part.start for part in image.crop]
    return Scan(read, np.array(image.part.shape), sides, low, names)


def require_sound(case: Case, scan: Scan, ranks: int) -> None:
    """Refuse a scan that is not segmented as the case says, or whose mesh would not fit."""
    domain = case.domain
    assert domain is not None
    image, axes = domain_image(domain), scan.counts.size
    spacing = scan.sides.min() if is_sharp(case) else scan.sides
    each = np.prod(scan.sides / spacing * 2.0 ** (domain.refine or 0))
    require_room(
        _BYTES_PER_CELL * each * scan.counts.prod(dtype=float) / ranks,
        f"domain.image, with {as_text(scan.counts)} voxels and refine = {domain.refine or 0},",
        "Keep less of it by domain.crop, lower domain.refine, or use ranks on more machines.",
    )
    _require_labels(case, image)
    if not (count := scan.open_by_plane(range(scan.counts[-1])).sum()):
        raise InputError(
            f"domain.crop has no open voxel: it holds only {listed(image.part.values)}, and "
            f"domain.pores is {list(domain.pores or ())}. Move the crop, or enlarge it."
        )
    if not 1e-3 < (voxels := case.model.width / scan.side) < 10 * max(image.whole.shape):
        raise InputError(
            f"model.width is {voxels:.2g} voxels, and should be about 1.5. Give a voxel's side as "
            f"domain.voxel, in the same units: it is now {scan.side:g}."
        )
    stated = image.whole.voxel
    if stated and np.ptp(ratios := stated.sides / scan.sides) > _SAME_SHAPE * ratios.min():
        unit = 1e6 if stated.is_in_metres else 1.0
        sides = ", ".join(f"{x / stated.sides[0] * scan.sides[0]:.6g}" for x in stated.sides)
        warnings.warn(
            f"domain.image says that its voxels measure {as_text(unit * x for x in stated.sides)}"
            f"{' µm' * stated.is_in_metres}, but they are taken as {as_text(scan.sides)}, which "
            f"distorts the pores. Set domain.voxel = [{sides}].",
            CaseWarning,
            stacklevel=2,
        )
    cells = count * each * (1 + is_sharp(case) * _CUT_CELL_FACTOR / 2.0 ** (domain.refine or 0))
    require_memory_for(case, cells, CELL_SHAPES[axes][-1], ranks)


def _require_labels(case: Case, image: UsedImage) -> None:
    assert case.domain is not None
    require_numbers(image, "domain.image", "Give each voxel a label")
    samples = () if is_a_label_map(case.initial) else (image.part, image.whole)
    if any(is_grey(sample.middle()) for sample in samples[: 1 + (image.whole.held is None)]):
        raise InputError(
            f"domain.image: {image.path} has shades of grey, and so was never segmented, or was "
            f"saved as a JPEG: it holds {listed(image.part.values)}. Segment it first, by a "
            "threshold in Fiji or scikit-image, so that the pores have one value."
        )
    # The cells of a label map take all that is not a solid.
    if not (case.domain.pores or (is_a_label_map(case.initial) and is_the_domain(case))):
        raise InputError(
            f"domain.pores is missing. {image.path} holds the labels {listed(image.part.values)}: "
            "give those that are open, as in domain.pores = [0]."
        )
    named = {f"solids.{name}.label": own.label for name, own in (case.solids or {}).items()}
    for key, labels in ({"domain.pores": case.domain.pores} | named).items():
        require_labels(image.part, image.whole, labels or (), f"{key}: {image.path}")
