"""The segmented image that is a case's domain."""

import warnings

import numpy as np

from fe_nlac.case.domain import CELL_SHAPES, Domain
from fe_nlac.case.memory import require_memory_for
from fe_nlac.case.schema import Case
from fe_nlac.errors import CaseWarning, InputError
from fe_nlac.geometry.scans import Scan
from fe_nlac.inputs.images import formats, tiff
from fe_nlac.inputs.images.labels import chosen, is_grey, listed
from fe_nlac.inputs.images.pixels import Pixels


def load_scan(case: Case) -> Scan:
    domain = case.domain
    assert domain is not None and domain.image is not None
    pixels = formats.read(domain.image, None, "domain.image")
    crop = _crop(domain, pixels.numbers.shape)
    _require_labels(domain, pixels, crop)
    assert domain.pores
    is_open = chosen(pixels, domain.pores, f"domain.pores: {domain.image}", crop)
    if not is_open.any():
        raise InputError(
            f"domain.crop has no open voxel: it holds only {listed(pixels, crop)}, and "
            f"domain.pores is {list(domain.pores)}. Move the crop, or enlarge it."
        )
    side, origin = domain.voxel or 1.0, domain.origin or (0.0,) * len(crop)
    if not 1e-40 < side < 1e40 or max(map(abs, origin)) > 1e10 * side:
        raise InputError("domain.voxel or domain.origin is out of range. Use other units.")
    low = origin + side * np.array([part.start for part in crop])
    return Scan(np.ascontiguousarray(is_open.T), side, low, pixels.numbers.shape[::-1], crop[::-1])


def require_fit(case: Case, scan: Scan, ranks: int) -> None:
    """Refuse a scan whose mesh would not fit the memory of so many ranks."""
    assert case.domain is not None and case.domain.image is not None
    axes, voxels = scan.open.ndim, case.model.width / scan.side
    if not 1e-3 < voxels < 10 * max(scan.whole):
        raise InputError(
            f"model.width is {voxels:.2g} voxels, and should be about 1.5. Give a voxel's side as "
            f"domain.voxel, in the same units: it is now {scan.side:g}."
        )
    if (sides := tiff.voxel_sides(case.domain.image)[:axes]) and max(sides) > 1.02 * min(sides):
        warnings.warn(
            f"domain.image says that its voxels measure {' × '.join(f'{x:g}' for x in sides)}, "
            "but they are taken as cubes, which distorts the pores. Resample it to cubes: in Fiji, "
            "by Image, Scale, with no interpolation.",
            CaseWarning,
            stacklevel=2,
        )
    cells = np.count_nonzero(scan.open) * 2.0 ** (axes * (case.domain.refine or 0))
    require_memory_for(case, cells, CELL_SHAPES[axes][-1], ranks)


def _crop(domain: Domain, counts: tuple[int, ...]) -> tuple[slice, ...]:
    size = " × ".join(map(str, counts))
    for name in "crop", "origin":
        if (given := getattr(domain, name)) and len(given) != len(counts):
            raise InputError(
                f"domain.{name} has {len(given)} entries, and {domain.image} has {size} voxels. "
                "Give one for each axis."
            )
    ranges = domain.crop or [(0, count) for count in counts]
    for axis, (first, end), count in zip("xyz", ranges, counts, strict=False):
        if end > count:
            raise InputError(
                f"domain.crop reaches outside the image along {axis}, with [{first}, {end}]. "
                f"{domain.image} has {size} voxels, so keep it within [0, {count}]."
            )
    return tuple(slice(*ends) for ends in ranges)


def _require_labels(domain: Domain, pixels: Pixels, crop: tuple[slice, ...]) -> None:
    if pixels.numbers.dtype.kind == "f" and np.isnan(pixels.numbers[crop]).any():
        raise InputError(f"domain.image: {domain.image} holds NaN. Give each voxel a label.")
    if is_grey(pixels.numbers[crop]) or is_grey(pixels.numbers):
        raise InputError(
            f"domain.image: {domain.image} has shades of grey, and so was never segmented, or was "
            f"saved as a JPEG: it holds {listed(pixels, crop)}. Segment it first, by a threshold "
            "in Fiji or scikit-image, so that the pores have one value."
        )
    if not domain.pores:
        raise InputError(
            f"domain.pores is missing. {domain.image} holds the labels {listed(pixels)}: give "
            "those that are open, as in domain.pores = [0]."
        )
