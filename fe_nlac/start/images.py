"""A picture, a stack of pictures or an array, as φ over the domain's box."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageOps, ImageSequence

from fe_nlac.case.memory import require_room
from fe_nlac.compiled import Array
from fe_nlac.errors import InputError

MAX_PIXELS, MAX_VOXELS = 150_000_000, 1_100_000_000

# How bright red, green and blue look (ITU-R 601).
_LUMA = np.array([0.299, 0.587, 0.114])


def read_image(path: Path, dimension: int) -> Array:
    """The brightness, indexed by x, y and z. Row 0 is the top, and page 0 has the lowest z."""
    try:
        with warnings.catch_warnings(action="ignore"):
            values = _array(path, dimension) if path.suffix.lower() == ".npy" else _pages(path)
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise _too_large(path) from None
    except Exception as error:
        raise InputError(
            f"initial.image: {path} cannot be read: {getattr(error, 'strerror', None) or error}. "
            "Give a PNG, JPEG, TIFF or .npy file, by its path from the case file."
        ) from None
    shape = values.shape
    while values.ndim > dimension and 1 in values.shape:
        values = values.squeeze(values.shape.index(1))
    if values.ndim != dimension or not values.size:
        wanted = ["one row of values", "one picture", "a stack of pictures"][dimension - 1]
        raise InputError(
            f"initial.image: {path} has the shape {shape}, and a domain in {dimension} "
            f"dimension(s) needs {wanted}."
        )
    if np.isnan(values).any():
        raise InputError(f"initial.image: {path} holds NaN. Give each pixel a value in [0, 1].")
    if not -0.5 <= values.min() <= values.max() <= 1.5:
        raise InputError(
            f"initial.image: {path} has values from {values.min():g} to {values.max():g}, which "
            "are taken as φ. Scale them to [0, 1]."
        )
    return (np.flip(values, -2) if dimension > 1 else values).T


def _array(path: Path, dimension: int) -> Array:
    stored = np.load(path, mmap_mode="r", allow_pickle=False)
    _require_size(path, math.prod(stored.shape[-2:]), stored.size)
    stored = np.array(stored)
    if stored.dtype.kind not in "biuf":
        raise ValueError(f"it holds {stored.dtype} values, not real numbers")
    # Whole numbers are a mask if they are all 0 or 1, and otherwise a picture.
    values = stored / 1.0 if stored.max(initial=0) <= 1 else _fractions(stored)
    coloured = stored.ndim == dimension + 1 > 2 and stored.shape[-1] in (3, 4)
    return _brightness(values) if coloured else values.astype(float)


def _pages(path: Path) -> Array:
    # Given a path, Pillow maps a plain TIFF into memory, and scrambles one that is stored turned.
    with path.open("rb") as file, Image.open(file) as image:
        count = getattr(image, "n_frames", 1) if image.format == "TIFF" else 1
        _require_size(path, image.width * image.height, count * image.width * image.height)
        frames = ImageSequence.Iterator(image) if image.format == "TIFF" else [image]
        pages = [_page(ImageOps.exif_transpose(frame)) for frame in frames]
    if len({page.shape for page in pages}) > 1:
        raise ValueError("its pages differ in size")
    return np.stack(pages) if len(pages) > 1 else pages[0]


def _require_size(path: Path, in_a_page: int, in_all: int) -> None:
    """By the file's header, before anything is decoded."""
    if in_a_page > MAX_PIXELS or in_all > MAX_VOXELS:
        raise _too_large(path)
    require_room(16 * in_all + 64 * in_a_page, f"initial.image: {path}", "Scale it down.")


def _too_large(path: Path) -> InputError:
    return InputError(
        f"initial.image: {path} is too large. A picture may have {MAX_PIXELS:,} pixels, and a "
        f"stack {MAX_VOXELS:,}. Scale it down to about the size of the mesh."
    )


def _page(image: Any) -> Array:
    if image.mode.startswith(("I", "F")):  # Pillow would clip these to eight bits.
        stored = np.asarray(image)
        return _fractions(stored) * (stored != image.info.get("transparency"))
    if image.mode == "L" and not image.has_transparency_data:
        return np.asarray(image) / 255
    return _brightness(np.asarray(image.convert("RGBA")) / 255)


def _fractions(stored: Any) -> Array:
    if stored.dtype.kind == "f":
        return stored.astype(float)
    deep = stored.dtype.itemsize == 2 or stored.max(initial=0) > 255
    return stored / (65535 if deep else 255)


def _brightness(channels: Array) -> Array:
    """Over black, so that what is transparent is 0."""
    return channels[..., :3] @ _LUMA * (channels[..., 3] if channels.shape[-1] == 4 else 1)
