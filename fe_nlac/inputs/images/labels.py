"""The values of a segmented image, each of which stands for a material."""

import math

import numpy as np

from fe_nlac.errors import InputError
from fe_nlac.geometry.slabs import whole
from fe_nlac.inputs.images.pixels import Numbers, Pixels
from fe_nlac.inputs.images.raster import FEW, Raster

# So many voxels are searched for a label in about two seconds.
_MOST_SEARCHED = 300_000_000


def require_labels(part: Raster, image: Raster, labels: tuple[int, ...], subject: str) -> None:
    """Refuse labels that occur neither in the used `part` of an image nor elsewhere in it.

    A large image is not searched beyond that part, and nothing is then refused.
    """
    absent = np.setdiff1d(labels, part.values.numbers)
    if not absent.size:
        return
    is_searched = math.prod(image.shape) <= _MOST_SEARCHED
    if not is_searched or image.held not in (None, whole(image.shape)):
        return
    values = part.values if part.shape == image.shape else image.values
    for label in np.setdiff1d(absent, values.numbers)[:1]:
        raise InputError(
            f"{subject} has no pixel with the value {label}. It holds {listed(values)}."
            + (" Segment it first." if is_grey(image.middle()) else " Choose from those.")
        )


def is_grey(numbers: Numbers) -> bool:
    """Tell whether a sample of an image is unsegmented: it has many values that fill no regions."""
    held, ranks, counts = np.unique(numbers, return_inverse=True, return_counts=True)
    if len(held) <= FEW:
        return False
    ranks, breaks, jumps = ranks.reshape(numbers.shape), np.zeros(len(held)), []
    for axis in range(ranks.ndim):
        along = np.moveaxis(ranks, axis, 0)
        differ = along[1:] != along[:-1]
        breaks = np.maximum(breaks, np.bincount(along[1:][differ], minlength=len(held)))
        jumps.append(abs(along[1:] - along[:-1])[differ])
    return bool(np.median(breaks / counts) > 0.5 or np.mean(np.concatenate(jumps) == 1) > 0.9)


def listed(values: Pixels) -> str:
    """Write labels for a message, with colours as 0xFF0000, which TOML reads as a number."""
    held = values.numbers
    first = [f"0x{v:06X}" if values.coloured else f"{v:.12g}" for v in held[:FEW].tolist()]
    more = f" and {len(held) - len(first)} more" if len(held) > len(first) else ""
    return ", ".join(first) + more
