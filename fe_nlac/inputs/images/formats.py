"""Reading a picture, a stack or an array, with every failure as one clear error."""

import math
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps, ImageSequence

from fe_nlac.errors import InputError, cause_of
from fe_nlac.inputs.images import tiff
from fe_nlac.inputs.images.pixels import (
    TOO_LARGE,
    ImageError,
    Pixels,
    of_channels,
    require_size,
    white_of,
)


def read(path: Path, dimension: int | None, key: str) -> Pixels:
    """Read an image, indexed by x, y and z. A picture's first row is its top, and page 0 the
    lowest.

    With no `dimension`, it is a picture or a stack, whichever the file holds.
    """
    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            if path.suffix.lower() == ".npy":
                pixels = _array(path, dimension or 3)
            else:
                pixels = (file.read(4) in tiff.SIGNATURES and tiff.read(path)) or _picture(path)
        dimension = dimension or (3 if sum(n > 1 for n in pixels.numbers.shape) > 2 else 2)
        shown = None if pixels.shown is None else _along_axes(pixels.shown, dimension)
        return replace(pixels, numbers=_along_axes(pixels.numbers, dimension), shown=shown)
    except (InputError, MemoryError):
        raise
    except ImageError as error:
        cause = str(error)
    except Image.DecompressionBombError:
        cause = TOO_LARGE
    except Exception as error:
        cause = (
            f"cannot be read: {cause_of(error)}. "
            "Give a PNG, JPEG, TIFF or .npy file, by its path from the case file."
        )
    raise InputError(f"{key}: {path} {cause}")


def _along_axes(values: NDArray, dimension: int) -> NDArray:
    shape = values.shape
    while values.ndim > dimension and 1 in values.shape:
        values = values.squeeze(values.shape.index(1))
    if values.ndim != dimension or not values.size:
        wanted = ["one row of values", "one picture", "a stack of pictures"][dimension - 1]
        raise ImageError(
            f"has {' × '.join(map(str, shape[::-1])) or 1} values, and a domain in {dimension} "
            f"dimension(s) needs {wanted}."
        )
    return (np.flip(values, -2) if dimension > 1 else values).T


def _array(path: Path, dimension: int) -> Pixels:
    stored = np.load(path, mmap_mode="r", allow_pickle=False)
    coloured = stored.ndim == dimension + 1 > 2 and stored.shape[-1] in (3, 4)
    each = 24 if coloured else 2 * stored.itemsize
    require_size(path, math.prod(stored.shape[-2:]), stored.size, each)
    if stored.dtype.kind not in "biuf":
        raise ValueError(f"it holds {stored.dtype} values, not real numbers")
    stored = np.array(stored, np.uint8 if stored.dtype == bool else None)
    white = 1 if stored.max(initial=0) <= 1 else white_of(stored)
    return of_channels(stored, white) if coloured else Pixels(stored, white)


def _picture(path: Path) -> Pixels:
    # Given a path, Pillow maps a plain TIFF into memory, and scrambles one that is stored turned.
    with path.open("rb") as file, Image.open(file) as opened:
        image: Image.Image = opened
        # A camera's JPEG may hold a preview or a map of depths after its picture.
        count = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
        if count > 1 and image.format != "TIFF":
            raise ImageError(
                f"is an animation of {count} frames. Save one frame, or if they are slices, save "
                "them as a TIFF stack: in Fiji, by File, Save As, Tiff."
            )
        require_size(path, image.width * image.height, count * image.width * image.height)
        if count > 1:
            pages = [ImageOps.exif_transpose(page) for page in ImageSequence.Iterator(image)]
            return of_channels(np.array([np.asarray(p.convert("RGBA")) for p in pages]), 255)
        image = ImageOps.exif_transpose(image)
    if image.mode.startswith(("I", "F")):  # Pillow would clip these to eight bits.
        stored = np.asarray(image)
        return Pixels(stored * (stored != image.info.get("transparency")), white_of(stored))
    if image.mode == "L" and not image.has_transparency_data:
        return Pixels(np.asarray(image), 255)
    if image.mode == "1" and not image.has_transparency_data:
        return Pixels(np.asarray(image).astype(np.uint8))
    pixels = of_channels(np.asarray(image.convert("RGBA")), 255)
    return Pixels(np.asarray(image), shown=pixels.shades()) if image.mode == "P" else pixels
