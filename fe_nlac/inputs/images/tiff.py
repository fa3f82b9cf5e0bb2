"""TIFF files, which tifffile reads: any type of number, and the stacks of ImageJ and OME."""

import itertools
import logging
import re
import weakref
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from tifffile import (
    COMPRESSION,
    EXTRASAMPLE,
    PHOTOMETRIC,
    RESUNIT,
    TiffFile,
    TiffFrame,
    TiffPage,
    TiffPageSeries,
)

from fe_nlac.geometry.slabs import Crop, shape_of
from fe_nlac.inputs.images.arrays import of_stream
from fe_nlac.inputs.images.pixels import (
    ImageError,
    Numbers,
    Pixels,
    brightness,
    of_channels,
    require_size,
    white_of,
)
from fe_nlac.inputs.images.raster import Raster, Voxel, real_numbers

SIGNATURES = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"
_AXES = {"C": "channels", "S": "channels", "T": "times", "Z": "slices"}
# ImageJ overlays no more. tifffile, told nothing of the axes, calls the slices channels.
_MOST_CHANNELS = 7
_ONE_STACK = "Save one stack of one channel: in Fiji, by Image, Duplicate."
_LOSSES = re.compile("series|offset|missing|corrupted|segments|failed to read")
_PLAIN = PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE


def opened(path: Path) -> Raster | None:
    """Open a TIFF, or return None for inks and other colours that only Pillow converts.

    A stack of one channel is read by pages, and any other file whole.
    """
    with _losing_nothing(), ExitStack() as closing:
        file = closing.enter_context(TiffFile(path, _multifile=False))
        parts = [part for part in file.series if not part.keyframe.subfiletype & 0b101]
        parts = parts or file.series[:1]  # Thumbnails and masks count only where they are alone.
        page = parts[0].keyframe
        as_rgb = (page.photometric, page.compression) == (PHOTOMETRIC.YCBCR, COMPRESSION.JPEG)
        if not (page.photometric in _PLAIN or as_rgb):
            return None
        _require_one_stack(parts)
        is_plain = page.samplesperpixel == 1 and page.photometric != PHOTOMETRIC.PALETTE
        area, size = page.imagelength * page.imagewidth, sum(part.size for part in parts)
        require_size(path, area, 0)
        pages, frames = _pages(file, parts), [frame for part in parts for frame in part]
        _require_alike(pages)
        _require_whole(pages or frames, file.filehandle.size)
        # Else tifffile sorts the pages by how they are stored, or decodes all like the first.
        sources = pages if len(pages) > 1 else parts
        is_upright = all(s.keyframe.tags.valueof("Orientation", 1) == 1 for s in sources)
        by_page = pages if len(pages) > 1 else frames
        shape = (size // area,) * (size > area) + (page.imagelength, page.imagewidth)
        stored = None
        if is_plain and is_upright and len(by_page) * area == size and None not in by_page:
            stored = _by_page(by_page, shape)
        elif is_plain and is_upright and len(parts) == 1 and parts[0].dataoffset:
            # ImageJ lists only the first page of a large stack.
            kind = parts[0].dtype.newbyteorder(file.byteorder)
            stored = of_stream(path.open("rb"), parts[0].dataoffset, kind, shape)
        if stored is None:
            require_size(path, area, size, 2 * parts[0].dtype.itemsize + 1 if is_plain else 24)
            stack = np.concatenate([_channels(source) for source in sources])
            return Raster.of(_pixels(stack[0] if len(stack) == 1 else stack, page), _voxel(file))

        def read(crop: Crop) -> Pixels:
            with _losing_nothing():
                return _pixels(stored.read(crop).numbers[..., None], page)

        weakref.finalize(read, closing.pop_all().close)
        return Raster(shape, read, _voxel(file))


def _by_page(pages: list[Any], shape: tuple[int, ...]) -> Raster:
    def read(crop: Crop) -> np.ndarray:
        chosen = pages[crop[0]] if len(shape) > 2 else pages
        each = [page.asarray().reshape(shape[-2:])[crop[-2:]].copy() for page in chosen]
        return np.reshape(each, shape_of(crop))

    return Raster.of_numbers(shape, read)


def _voxel(file: TiffFile) -> Voxel | None:
    with suppress(Exception):
        stated = _sides_of_ome(file.ome_metadata or "") if file.is_ome else _sides_of(file)
        return Voxel.of(*zip(*stated, strict=True))
    return None


def _sides_of_ome(xml: str) -> list[tuple[float, str]]:
    pixels = next(
        node for node in ElementTree.fromstring(xml).iter() if node.tag.endswith("Pixels")
    )
    names = itertools.takewhile(pixels.get, (f"PhysicalSize{axis}" for axis in "XYZ"))
    return [(float(pixels.attrib[name]), pixels.get(f"{name}Unit", "µm")) for name in names]


def _sides_of(file: TiffFile) -> list[tuple[float, str]]:
    (across, up), notes = file.pages.first.resolution, file.imagej_metadata or {}
    # Dots per inch are a printer's, and say only what shape the pixels have.
    is_in_cm = file.pages.first.resolutionunit == RESUNIT.CENTIMETER
    if not ((unit := notes.get("unit", "cm" * is_in_cm)) or notes):
        across, up = 1.0, up / across
    sides = [(1 / across, unit), (1 / up, notes.get("yunit", unit))]
    if "unit" in notes or "spacing" in notes:  # ImageJ leaves out a spacing of 1.
        sides.append((float(notes.get("spacing", 1.0)), notes.get("zunit", unit)))
    return sides


@contextmanager
def _losing_nothing() -> Iterator[None]:
    """Raise where tifffile would only log a fault, and go on with fewer pages or with zeros."""
    logger, heard = logging.getLogger("tifffile"), BufferingHandler(10**6)
    logger.addHandler(heard)
    said = []
    try:
        yield
    except ValueError as error:
        if "failed to read" not in str(error):
            raise
        said.append(str(error))
    finally:
        logger.removeHandler(heard)
    if any(map(_LOSSES.search, [*said, *(record.getMessage() for record in heard.buffer)])):
        raise ImageError(
            "is cut off, or is one file of several. Copy it again, or save the stack as one file."
        )


def _pages(file: TiffFile, parts: list[TiffPageSeries]) -> list[TiffPage]:
    """Return the pages in the file's order, unless metadata say what the stack is."""
    if parts[0].kind not in ("generic", "uniform"):
        return []
    file.pages.useframes, file.pages.cache = False, False
    pages = [page.aspage() for page in file.pages]
    return [page for page in pages if not page.subfiletype & 0b101]


def _require_whole(pages: Iterable[TiffPage | TiffFrame | None], size: int) -> None:
    """Refuse a strip that is cut off, which a decoder may fill up with zeros."""
    for page in filter(None, pages):
        if np.add(page.dataoffsets, page.databytecounts).max(initial=0) > size:
            raise ImageError("is cut off: it ends within its pixels. Copy it again.")


def _require_alike(pages: list[TiffPage]) -> None:
    if len({(page.shape, page.dtype, page.photometric) for page in pages}) > 1:
        raise ImageError(f"has pages that differ in size or in type. {_ONE_STACK}")


def _require_one_stack(parts: list[TiffPageSeries]) -> None:
    page = parts[0].keyframe
    _require_alike([part.keyframe for part in parts])
    if len(parts) > 1 and parts[0].kind == "ome":
        raise ImageError(f"holds {len(parts)} separate images. {_ONE_STACK}")
    for part in parts:
        sizes = zip(part.axes, part.shape, strict=True)
        others = [(axis, size) for axis, size in sizes if size > 1 and axis not in "YXS"]
        has_channels = any(axis == "C" and size <= _MOST_CHANNELS for axis, size in others)
        if page.samplesperpixel > _colour_samples(page) + _has_opacity(page):
            others, has_channels = [*others, ("S", page.samplesperpixel)], True
        if has_channels or len(others) > 1:
            held = " and ".join(f"{size} {_AXES.get(axis, 'pages')}" for axis, size in others)
            raise ImageError(f"has {held}. {_ONE_STACK}")
        if others and others[0][0] == "T":
            raise ImageError(
                f"has {others[0][1]} times. Save one of them; or if they are slices, say so: in "
                "Fiji, by Image, Properties."
            )


def _colour_samples(page: TiffPage) -> int:
    return 3 if page.photometric in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR) else 1


def _has_opacity(page: TiffPage) -> bool:
    return page.photometric == PHOTOMETRIC.RGB or any(page.extrasamples)


def _channels(part: TiffPageSeries | TiffPage) -> Numbers:
    """Return the samples upright, by page, row, column and channel."""
    page, stored = part.keyframe, real_numbers(part.asarray())
    planes, depth, rows, columns, samples = page.shaped
    stored = stored.reshape(-1, planes, depth, rows, columns, samples)
    stored = np.moveaxis(stored, 1, -1).reshape(-1, rows, columns, planes * samples)
    orientation = int(page.tags.valueof("Orientation", 1))
    stored = stored.swapaxes(1, 2) if orientation in (5, 6, 7, 8) else stored
    flips = [(1, (3, 4, 7, 8)), (2, (2, 3, 6, 7))]
    return np.flip(stored, tuple(axis for axis, codes in flips if orientation in codes))


def _pixels(channels: Numbers, page: TiffPage) -> Pixels:
    if page.photometric == PHOTOMETRIC.PALETTE and page.colormap is not None:
        colours = (page.colormap.T >> (8 if page.colormap.max() > 255 else 0)) / 255
        return Pixels(
            channels[..., 0], shown=brightness(colours).take(channels[..., 0].astype(int))
        )
    if EXTRASAMPLE.UNASSALPHA not in page.extrasamples:  # Else it is already shown over black.
        channels = channels[..., : _colour_samples(page)]
    white = 2**page.bitspersample - 1 if page.bitspersample % 8 else white_of(channels)
    pixels = of_channels(channels, white, page.photometric == PHOTOMETRIC.MINISWHITE)
    # tifffile marks an array of booleans as WhiteIsZero, though its user means True as 1.
    is_boolean = white == 1 and page.software.startswith("tifffile") and page.bitspersample == 1
    return replace(pixels, inverted=False) if is_boolean else pixels
