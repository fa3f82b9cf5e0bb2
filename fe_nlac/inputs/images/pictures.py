"""The pictures that Pillow reads: PNG, JPEG, BMP and others."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageOps, ImageSequence

from fe_nlac.inputs.images.pixels import ImageError, Pixels, of_channels, require_size, white_of


def read(path: Path) -> Pixels:
    """Read a picture whole, by row and column."""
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
