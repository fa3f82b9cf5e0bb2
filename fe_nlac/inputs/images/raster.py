"""An image that is read in parts, and the size that its file gives its voxels."""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from fe_nlac.geometry.slabs import Crop, slabs, whole
from fe_nlac.inputs.images.pixels import ImageError, Numbers, Pixels, white_of

FEW = 12
"""The count of values up to which an image may be segmented, whatever it looks like."""
# The count of voxels in the middle by which an image is taken for grey.
_SAMPLE = 500_000

# ImageJ writes µ as an escape.
_METRES = {"pm": 1e-12, "å": 1e-10, "angstrom": 1e-10, "nm": 1e-9, "mm": 1e-3, "cm": 1e-2, "m": 1.0}
_METRES |= dict.fromkeys(["µm", "μm", "um", "micron", r"\u00b5m"], 1e-6)
_METRES |= dict.fromkeys(["in", "inch"], 0.0254)
_METRES |= {
    prefix + word: factor
    for prefix, factor in {"nano": 1e-9, "micro": 1e-6, "milli": 1e-3, "centi": 1e-2, "": 1}.items()
    for word in ("meter", "metre")
}


class Voxel(NamedTuple):
    """The sides of a voxel along x, y and z, as a file states them."""

    sides: tuple[float, ...]
    is_in_metres: bool = False

    @classmethod
    def of(cls, sides: Iterable[float], units: Sequence[str] = ()) -> Self | None:
        """Convert sides to metres, if each has a known unit. Return None if they mean nothing."""
        sides = [abs(float(side)) for side in sides]
        factors = [_METRES.get(unit.strip().lower().removesuffix("s")) for unit in units]
        if not (sides and all(0 < side < math.inf for side in sides)):
            return None
        if len(factors) < len(sides) or None in factors[: len(sides)]:
            return cls(tuple(sides))
        each = zip(sides, filter(None, factors), strict=False)
        return cls(tuple(float(f"{side * factor:.12g}") for side, factor in each), True)


@dataclass(frozen=True)
class Raster:
    """A picture or a stack, of which any crop can be read.

    A format's reader gives it by page, row and column, and `along_axes` by x, y and z.
    """

    shape: tuple[int, ...]
    read: Callable[[Crop], Pixels]
    voxel: Voxel | None = None
    is_one_file: bool = True
    held: Crop | None = None
    """The part that the file holds, if it is a result's excerpt of a scan."""

    @classmethod
    def of(cls, pixels: Pixels, voxel: Voxel | None = None) -> Self:
        """Wrap an image that has been read whole."""
        return cls(pixels.numbers.shape, pixels.cropped, voxel)

    @classmethod
    def of_numbers(
        cls, shape: Sequence[int], read: Callable[[Crop], np.ndarray], voxel: Voxel | None = None
    ) -> Self:
        """Wrap a reader of a bare array."""

        def pixels(crop: Crop) -> Pixels:
            numbers = real_numbers(read(crop))
            return Pixels(numbers, 1 if numbers.max(initial=0) <= 1 else white_of(numbers))

        return cls(tuple(map(int, shape)), pixels, voxel)

    def cropped(self, crop: Crop) -> "Raster":
        def read(part: Crop) -> Pixels:
            each = zip(crop, part, strict=True)
            return self.read(tuple(slice(c.start + p.start, c.start + p.stop) for c, p in each))

        return Raster(tuple(part.stop - part.start for part in crop), read, self.voxel)

    def along_axes(self, dimension: int | None, first_row_is_top: bool = True) -> "Raster":
        """Return the image by x, y and z, without the axes of length 1 beyond the dimension.

        With no `dimension`, it is a picture or a stack, whichever it holds.
        """
        dimension = dimension or (3 if sum(count > 1 for count in self.shape) > 2 else 2)
        singles = [axis for axis, count in enumerate(self.shape) if count == 1]
        dropped = singles[: max(len(self.shape) - dimension, 0)]
        kept = [axis for axis in range(len(self.shape)) if axis not in dropped][::-1]
        if len(kept) != dimension or 0 in self.shape:
            wanted = ["one row of values", "one picture", "a stack of pictures"][dimension - 1]
            raise ImageError(
                f"has {as_text(self.shape[::-1]) or 1} values, and a domain in {dimension} "
                f"dimension(s) needs {wanted}."
            )
        flipped = tuple(kept[1:2]) * first_row_is_top

        def turned(values: np.ndarray) -> np.ndarray:
            return np.flip(values, flipped).squeeze(tuple(dropped)).T

        def read(crop: Crop) -> Pixels:
            stored = dict(enumerate(whole(self.shape))) | dict(zip(kept, crop, strict=True))
            for axis in flipped:
                rows, count = stored[axis], self.shape[axis]
                stored[axis] = slice(count - rows.stop, count - rows.start)
            return self.read(tuple(stored.values())).mapped(turned)

        voxel = self.voxel
        if voxel:  # A stack whose file has no spacing of the pages has that of the rows.
            sides = (*voxel.sides, *voxel.sides[-1:] * 3)
            voxel = voxel._replace(sides=sides[:dimension])
        return replace(self, shape=tuple(self.shape[axis] for axis in kept), read=read, voxel=voxel)

    @functools.cached_property
    def values(self) -> Pixels:
        """The image's distinct values, in order, each with its brightest shade.

        Of many fractions it has only a sample, with the least and the greatest.
        """
        each = [_distinct(self.read(slab)) for slab in slabs(whole(self.shape))]
        shown = None if each[0].shown is None else np.concatenate([p.shades() for p in each])
        numbers, white = np.concatenate([p.numbers for p in each]), max(p.white for p in each)
        return _distinct(replace(each[0], numbers=numbers, shown=shown, white=white))

    def middle(self) -> Numbers:
        """Return a sample from the middle of the image."""
        side = round(_SAMPLE ** (1 / len(self.shape)))
        ends = ((max(0, (n - side) // 2), min(n, (n + side) // 2)) for n in self.shape)
        return self.read(tuple(slice(*pair) for pair in ends)).numbers


def real_numbers(stored: np.ndarray) -> Numbers:
    """Return an array's numbers in the machine's byte order, and truth values as 0 and 1."""
    if stored.dtype.kind not in "biuf":
        raise ValueError(f"it holds {stored.dtype} values, not real numbers")
    kind = np.uint8 if stored.dtype == bool else stored.dtype.newbyteorder("=")
    return stored.astype(kind, copy=False)


def as_text(counts: Iterable[float]) -> str:
    return " × ".join(f"{count:.10g}" for count in counts)


def _distinct(pixels: Pixels) -> Pixels:
    numbers = pixels.numbers.ravel(order="K" if pixels.shown is None else "C")
    if pixels.shown is not None:
        held, places = np.unique(numbers, return_inverse=True)
        np.maximum.at(shown := np.zeros(held.size), places, pixels.shown.ravel())
        return replace(pixels, numbers=held, shown=shown)
    sample = np.unique(numbers[:: max(1, numbers.size // 1000)])
    if sample.size > FEW and sample.dtype.kind == "f" and (sample % 1).any():
        return replace(pixels, numbers=np.union1d(sample, [numbers.min(), numbers.max()]))
    # Labels come in runs, of which only the first values need sorting.
    return replace(pixels, numbers=np.union1d(sample, numbers[1:][numbers[1:] != numbers[:-1]]))
