"""The values of a segmented image, each of which stands for a material."""

import numpy as np

from fe_nlac.errors import InputError
from fe_nlac.inputs.images.pixels import Numbers, Pixels
from fe_nlac.runtime.compiled import Flags

FEW = 12
"""The count of values up to which an image may be segmented, whatever it looks like."""
_SAMPLE = 500_000

Crop = tuple[slice, ...]


def chosen(pixels: Pixels, labels: tuple[int, ...], subject: str, crop: Crop = ()) -> Flags:
    """Flag the pixels of the crop that have one of the labels."""
    found = np.zeros_like(pixels.numbers[crop], bool)
    for label in sorted(labels):
        found |= (has := pixels.numbers[crop] == label)
        if not (has.any() or (pixels.numbers == label).any()):
            require_labels(pixels, np.unique(pixels.numbers), (label,), subject)
    return found


def require_labels(pixels: Pixels, held: Numbers, labels: tuple[int, ...], subject: str) -> None:
    """Refuse labels that are not among the image's values, which `held` lists."""
    for label in (label for label in labels if label not in held):
        raise InputError(
            f"{subject} has no pixel with the value {label}. It holds {words(held, pixels)}."
            + (" Segment it first." if is_grey(pixels.numbers) else " Choose from those.")
        )


def is_grey(numbers: Numbers) -> bool:
    """Tell whether an image is unsegmented: its middle has many values that fill no regions."""
    side = round(_SAMPLE ** (1 / numbers.ndim))
    middle = numbers[tuple(slice(max(0, (n - side) // 2), (n + side) // 2) for n in numbers.shape)]
    held, ranks, counts = np.unique(middle, return_inverse=True, return_counts=True)
    if len(held) <= FEW:
        return False
    ranks, breaks, jumps = ranks.reshape(middle.shape), np.zeros(len(held)), []
    for axis in range(ranks.ndim):
        along = np.moveaxis(ranks, axis, 0)
        differ = along[1:] != along[:-1]
        breaks = np.maximum(breaks, np.bincount(along[1:][differ], minlength=len(held)))
        jumps.append(abs(along[1:] - along[:-1])[differ])
    return bool(np.median(breaks / counts) > 0.5 or np.mean(np.concatenate(jumps) == 1) > 0.9)


def listed(pixels: Pixels, crop: Crop = ()) -> str:
    return words(np.unique(pixels.numbers[crop]), pixels)


def words(held: Numbers, pixels: Pixels) -> str:
    """Write labels for a message, with colours as 0xFF0000, which TOML reads as a number."""
    first = [f"0x{v:06X}" if pixels.coloured else f"{v:.12g}" for v in held[:FEW].tolist()]
    more = f" and {len(held) - len(first)} more" if len(held) > len(first) else ""
    return ", ".join(first) + more
