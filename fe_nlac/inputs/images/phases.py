"""What an image means: a picture of φ, a mask of zeros and ones, or a scan with labels."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from fe_nlac.errors import InputError
from fe_nlac.geometry.slabs import VoxelValues
from fe_nlac.inputs.images.labels import is_grey, listed
from fe_nlac.inputs.images.pixels import Pixels
from fe_nlac.inputs.images.raster import FEW, Raster
from fe_nlac.physics.wells import Wells
from fe_nlac.runtime.compiled import Array

# A segmented scan has few values, and many pixels with each.
_PIXELS_EACH = 16
_CHOOSE = "initial.label chooses those that are φ = 1"

Meaning = Callable[[Pixels], np.ndarray]
"""A function that gives some pixels' φ."""


def phase_of(
    image: Raster, path: Path, labels: tuple[int, ...] | None, wells: Wells
) -> tuple[VoxelValues, str]:
    """Return φ, with its wells at 0 and 1; and a warning, if something else may be meant.

    Values beyond [0, 1] are no shades, but φ with those `wells`.
    """
    if labels:
        return lambda crop: np.isin(image.read(crop).numbers, labels), ""
    meaning, warning = _meaning(image, path, wells)
    return lambda crop: meaning(replace(image.read(crop), white=image.values.white)), warning


def _meaning(image: Raster, path: Path, wells: Wells) -> tuple[Meaning, str]:
    values = image.values
    meaning: Meaning = Pixels.shades
    is_whole = not (values.numbers % 1).any()
    are_few = is_whole and values.numbers.size <= FEW
    held, shades = values.numbers, values.shades().round(9)
    is_plain = are_few and len(set(shades)) == len(shades) <= 2 and set(shades) <= {0, 1}
    if are_few and not is_plain and (ones := _ones(values, shades)):
        meaning, are_few = ones, False
    phi = 1.0 * meaning(values)
    is_shaded = wells == Wells() or -0.05 <= phi.min() <= phi.max() <= 1.05
    if not is_shaded and abs(wells.to_unit(phi) - 0.5).max() <= 1:
        return lambda pixels: np.asarray(wells.to_unit(pixels.shades())), ""
    if not -0.5 <= phi.min() <= phi.max() <= 1.5:
        raise InputError(
            f"initial.image: {path} has values from {phi.min():g} to {phi.max():g}, which are "
            f"taken as φ. Scale them to [0, 1]; or if they are labels, {_CHOOSE}."
        )
    if is_plain and len(held) == 2 and shades[0] > shades[1]:
        return meaning, (
            f"initial.image shows its value {held[0]:g} as white and {held[1]:g} as black, as "
            "TIFF's WhiteIsZero or a palette can. White is taken as φ = 1. To keep that, set "
            f"initial.label = {held[0]:g}, and for the reverse, {held[1]:g}."
        )
    if are_few and not is_plain and math.prod(image.shape) >= _PIXELS_EACH * len(held):
        return meaning, (
            f"initial.image holds only the values {listed(values)}, which are taken as shades of "
            f"grey. If they are labels, {_CHOOSE}."
        )
    if is_whole and held.size > FEW and not is_grey(image.middle()):
        return meaning, (
            f"initial.image holds the values {listed(values)}, each in patches of its own, which "
            f"are taken as shades of grey. If they are labels, {_CHOOSE}."
        )
    if phi.max() < 0.5:
        return meaning, (
            f"initial.image is nowhere brighter than {phi.max():.2g}, so it holds no drop. "
            "White is 1, and black or transparent is 0: stretch its contrast, or invert it. "
            f"If its values are labels, {_CHOOSE}."
        )
    return meaning, ""


def _ones(values: Pixels, shades: Array) -> Meaning | None:
    """Return what flags a mask's ones. They may be a palette's indices, or else its greys."""
    held, has_shades = values.numbers, values.shown is not None
    if has_shades and set(shades) <= {0, round(1 / 255, 9)}:
        return lambda pixels: pixels.shades() > 0
    # A dark figure on a bright ground is a picture, whichever index each has.
    is_picture = has_shades and len(held) == 2 and shades[0] > 0.5 > shades[1]
    is_mask = set(held) <= {0, 1} and not (values.coloured or is_picture)
    return (lambda pixels: pixels.numbers == 1) if is_mask else None
