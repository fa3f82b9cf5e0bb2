"""What an image means: a picture of φ, a mask of zeros and ones, or a scan with labels."""

from pathlib import Path

import numpy as np

from fe_nlac.case.memory import require_room
from fe_nlac.errors import InputError
from fe_nlac.geometry.scans import Scan
from fe_nlac.inputs.images import formats
from fe_nlac.inputs.images.labels import FEW, Crop, chosen, is_grey, listed, words
from fe_nlac.inputs.images.pixels import Numbers, Pixels
from fe_nlac.physics.wells import Wells
from fe_nlac.runtime.compiled import Array, Flags

# A segmented scan has few values, and many pixels with each.
_PIXELS_EACH = 16
_UNIT = Wells()


def read_start(path: Path, dimension: int, scan: Scan | None) -> tuple[Pixels, Crop]:
    """Read `initial.image`, and return it with its part on the voxels of a scan's crop."""
    pixels = formats.read(path, dimension, "initial.image")
    crop = _crop_of(scan, pixels, path) if scan else ()
    require_room(24 * pixels.numbers[crop].size, f"The image {path}", "Scale it down.")
    if np.isnan(pixels.numbers[crop]).any():
        raise InputError(f"initial.image: {path} holds NaN. Give each pixel a value in [0, 1].")
    return pixels, crop


def phase_of(
    path: Path,
    dimension: int,
    labels: tuple[int, ...] | None,
    wells: Wells = _UNIT,
    scan: Scan | None = None,
) -> tuple[Array, str]:
    """φ by x, y and z, with its wells at 0 and 1; and a warning, if something else may be meant.

    Values beyond [0, 1] are no shades, but φ with those `wells`. With a `scan`, it is on the
    voxels of its crop.
    """
    pixels, crop = read_start(path, dimension, scan)
    if labels:
        return chosen(pixels, labels, f"initial.label: {path}", crop).astype(float), ""
    pixels = pixels.cropped(crop)
    phi, held = pixels.shades(), _labels(pixels.numbers)
    # Each label's shade. Transparency may vary within one, so this is its brightest.
    shades = np.array([phi[pixels.numbers == label].max() for label in held]).round(9)
    is_plain = len(set(shades)) == len(shades) <= 2 and set(shades) <= {0, 1}
    if not is_plain and (ones := _ones(pixels, phi, held, shades)) is not None:
        phi, held = ones.astype(float), held[:0]
    choose = "initial.label chooses those that are φ = 1"
    is_shaded = wells == _UNIT or -0.05 <= phi.min() <= phi.max() <= 1.05
    if not is_shaded and abs(wells.to_unit(phi) - 0.5).max() <= 1:
        return wells.to_unit(phi), ""
    if not -0.5 <= phi.min() <= phi.max() <= 1.5:
        raise InputError(
            f"initial.image: {path} has values from {phi.min():g} to {phi.max():g}, which are "
            f"taken as φ. Scale them to [0, 1]; or if they are labels, {choose}."
        )
    if len(held) == 2 and is_plain and shades[0] > shades[1]:
        return phi, (
            f"initial.image shows its value {held[0]:g} as white and {held[1]:g} as black, as "
            "TIFF's WhiteIsZero or a palette can. White is taken as φ = 1. To keep that, set "
            f"initial.label = {held[0]:g}, and for the reverse, {held[1]:g}."
        )
    if len(held) and not is_plain and phi.size >= _PIXELS_EACH * len(held):
        return phi, (
            f"initial.image holds only the values {words(held, pixels)}, which are taken as "
            f"shades of grey. If they are labels, {choose}."
        )
    if not len(held) and _are_many_labels(pixels):
        return phi, (
            f"initial.image holds the values {listed(pixels)}, each in patches of its own, which "
            f"are taken as shades of grey. If they are labels, {choose}."
        )
    if phi.max() < 0.5:
        return phi, (
            f"initial.image is nowhere brighter than {phi.max():.2g}, so it holds no drop. "
            "White is 1, and black or transparent is 0: stretch its contrast, or invert it. "
            f"If its values are labels, {choose}."
        )
    return phi, ""


def _crop_of(scan: Scan, pixels: Pixels, path: Path) -> tuple[slice, ...]:
    shape = pixels.numbers.shape[::-1]
    if shape not in (scan.whole, scan.open.shape):
        own, domain = (" × ".join(map(str, counts[::-1])) for counts in (shape, scan.whole))
        raise InputError(
            f"initial.image: {path} has {own} voxels, and domain.image has {domain}. It must lie "
            "on the same voxels: give it the size of the whole image, or of domain.crop."
        )
    return scan.crop[::-1] if shape == scan.whole else ()


def _ones(pixels: Pixels, phi: Array, held: Numbers, shades: Array) -> Flags | None:
    """Flag the ones of a mask. A palette's indices may be the zeros and ones, or else its greys."""
    if len(held) and set(shades) <= {0, round(1 / 255, 9)} and pixels.shown is not None:
        return phi > 0
    # A dark figure on a bright ground is a picture, whichever index each has.
    is_picture = pixels.shown is not None and len(held) == 2 and shades[0] > 0.5 > shades[1]
    is_mask = len(held) and set(held) <= {0, 1} and not (pixels.coloured or is_picture)
    return pixels.numbers == 1 if is_mask else None


def _are_many_labels(pixels: Pixels) -> bool:
    """Tell whether an image has many whole values, which no blurred edge would give."""
    numbers = pixels.numbers
    is_whole = numbers.dtype.kind != "f" or not (numbers % 1).any()
    return is_whole and not is_grey(numbers) and np.unique(numbers).size > FEW


def _labels(numbers: Numbers) -> Numbers:
    """Return an image's values if they are few and whole, and else none."""
    for sample in numbers[(slice(None, None, 7),) * numbers.ndim], numbers:
        held = np.unique(sample)
        if len(held) > FEW or (held % 1).any():
            return held[:0]
    return held
