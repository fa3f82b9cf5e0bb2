"""An image's pixels: the numbers that its file holds, and the shades that a viewer shows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fe_nlac.case.memory import require_room
from fe_nlac.runtime.compiled import Array

MAX_PIXELS, MAX_VOXELS = 150_000_000, 1_100_000_000
TOO_LARGE = (
    f"is too large. A picture may have {MAX_PIXELS:,} pixels, and a stack that must be read whole "
    f"{MAX_VOXELS:,}. Scale it down to about the size of the mesh, or save a stack as a plain TIFF."
)

# How bright red, green and blue look (ITU-R 601).
_LUMA = np.array([0.299, 0.587, 0.114])

Numbers = NDArray[np.integer | np.floating]


class ImageError(ValueError):
    """A fault of an image. Its message follows the file's name, with the cause and the cure."""


@dataclass(frozen=True)
class Pixels:
    """An image as its file holds it."""

    numbers: Numbers
    """The values by page, row and column: a grey, a palette's index, or a colour as 0xRRGGBB."""
    white: float = 1.0
    """The grey that is white."""
    inverted: bool = False
    """Whether 0 is shown white instead, as by TIFF's WhiteIsZero."""
    shown: Array | None = None
    """Each pixel's brightness, where a palette, colours or transparency decide it."""
    coloured: bool = False

    def mapped(self, move: Callable[[np.ndarray], np.ndarray]) -> "Pixels":
        """Return the pixels after a function that selects or reorders them."""
        shown = None if self.shown is None else move(self.shown)
        return replace(self, numbers=move(self.numbers), shown=shown)

    def cropped(self, crop: tuple[slice, ...]) -> "Pixels":
        return self.mapped(lambda values: values[crop])

    def shades(self) -> Array:
        """Return the brightness, where 0 is black or transparent, and 1 is white."""
        if self.shown is not None:
            return self.shown
        greys = self.numbers / np.float64(self.white)
        return 1 - greys if self.inverted else greys


def of_channels(channels: Numbers, white: float, inverted: bool = False) -> Pixels:
    """Build pixels from a last axis of grey, or red, green and blue, and maybe an opacity."""
    colours, opacity = np.split(channels, [1 if channels.shape[-1] < 3 else 3], axis=-1)
    numbers, is_grey = colours[..., 0], bool((colours == colours[..., :1]).all())
    if is_grey and (opacity == white).all():
        return Pixels(numbers, white, inverted)
    if is_grey:
        shown = Pixels(numbers, white, inverted).shades()
    else:
        shown = brightness(colours.astype(float) / white)
        red, green, blue = np.moveaxis(np.rint(colours * (255 / white)).astype(np.int32), -1, 0)
        numbers = red << 16 | green << 8 | blue
    if opacity.size:
        opaque = opacity[..., 0].astype(float) / white
        shown, numbers = shown * opaque, numbers * (opaque > 0)
    return Pixels(numbers, white, shown=shown, coloured=not is_grey)


def brightness(colours: Array) -> Array:
    return colours[..., :3] @ _LUMA


def white_of(numbers: Numbers) -> float:
    """Return the value that is white. Wide types often hold the values of narrow ones."""
    if numbers.dtype.kind == "f":
        return 1
    return 65535 if numbers.dtype.itemsize == 2 or numbers.max(initial=0) > 255 else 255


def require_size(path: Path, in_a_page: int, in_all: int, each: int = 24) -> None:
    """Refuse an image that is too large to be read whole. Reading a value takes `each` bytes."""
    if in_a_page > MAX_PIXELS or in_all > MAX_VOXELS:
        raise ImageError(TOO_LARGE)
    require_room(each * in_all + 64 * in_a_page, f"The image {path}", "Cut it, or scale it down.")
