"""A folder with a picture for each slice, in the natural order of their names."""

import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image

from fe_nlac.geometry.slabs import Crop
from fe_nlac.inputs.images.pixels import ImageError, Pixels, of_channels, require_size
from fe_nlac.inputs.images.raster import Raster, as_text

_SUFFIXES = ".tif", ".tiff", ".png", ".bmp", ".pgm", ".pbm", ".gif", ".jpg", ".jpeg", ".webp"


def stack(folder: Path, opened: Callable[[Path], Raster]) -> Raster:
    """Open a folder as a stack. `opened` opens one picture."""
    paths = _in_order(folder)
    sizes, encodings = zip(*(_header(path, opened) for path in paths), strict=True)
    (usual, _), *others = Counter(sizes).most_common()
    for size, _ in others:
        raise ImageError(
            f"has slices of unequal size: {paths[sizes.index(size)].name} has "
            f"{as_text(size[::-1])} pixels, and {paths[sizes.index(usual)].name} has "
            f"{as_text(usual[::-1])}. Remove what is no slice, or export them again."
        )
    if len(usual) != 2:
        raise ImageError(f"has stacks, such as {paths[0].name}, and no slices. Give one of them.")

    def read(crop: Crop) -> Pixels:
        each = [opened(path).read(crop[1:]) for path in paths[crop[0]]]
        shown = None if each[0].shown is None else np.array([one.shades() for one in each])
        numbers, white = np.array([one.numbers for one in each]), max(one.white for one in each)
        return replace(each[0], numbers=numbers, shown=shown, white=white)

    shape = len(paths), *usual
    if len(set(encodings)) > 1 or encodings[0] is None:
        found = Raster.of(_by_colour(folder, paths, shape))
    else:
        found = Raster(shape, read)
    return replace(found, voxel=opened(paths[0]).voxel, is_one_file=False)


def _in_order(folder: Path) -> list[Path]:
    """Return the slices by their numbers, and refuse a gap."""
    paths = [p for p in folder.iterdir() if p.suffix.lower() in _SUFFIXES and p.name[0] != "."]
    series: dict[tuple[str, ...], list[tuple[tuple[int, ...], Path]]] = {}
    for path in sorted(paths):
        parts = re.split(r"(\d+)", path.name.lower())
        series.setdefault(tuple(parts[::2]), []).append((tuple(map(int, parts[1::2])), path))
    # A scanner leaves a preview or two beside the slices.
    largest = sorted(series.values(), key=len, reverse=True)
    if not largest or len(largest[0]) < 2:
        raise ImageError(
            "is a folder without numbered slices, such as slice_0.tif and slice_1.tif. Give a "
            "folder of those, or one file."
        )
    if len(largest) > 1 and len(largest[1]) > 1:
        raise ImageError(
            f"has several series of slices, such as {largest[0][0][1].name} and "
            f"{largest[1][0][1].name}. Give each a folder of its own."
        )
    numbers, paths = map(list, zip(*sorted(largest[0]), strict=True))
    counters = np.flatnonzero(np.ptp(np.array(numbers, object), axis=0))
    counts = [own[counters[0] if counters.size else 0] for own in numbers]
    steps = np.diff(counts)
    # Every tenth slice, say, is a stack too.
    step = steps.min() if len(set(steps)) == 1 else 1
    for k in np.flatnonzero((steps != step) | (steps == 0))[:1]:
        cause = "has a gap in its numbers, between" if steps[k] else "has one number twice, in"
        cure = "Add the missing slices, or renumber them" if steps[k] else "Remove one"
        raise ImageError(f"{cause} {paths[k].name} and {paths[k + 1].name}. {cure}.")
    return paths


def _header(path: Path, opened: Callable[[Path], Raster]) -> tuple[tuple[int, ...], object]:
    """Return a slice's shape, and what its numbers mean; or None if that depends on its colours."""
    try:
        with suppress(Image.UnidentifiedImageError), Image.open(path) as image:
            is_plain = len(image.getbands()) == 1 and not image.has_transparency_data
            if image.format != "TIFF" or image.palette or not is_plain:
                palette = image.palette and image.palette.tobytes()
                return image.size[::-1], (image.mode, palette) if is_plain else None
        return opened(path).shape, "TIFF"
    except ImageError as error:
        raise ImageError(f"has the slice {path.name}, which {error}") from None
    except (OSError, ValueError):
        raise ImageError(
            f"has the slice {path.name}, which cannot be read. Copy it again."
        ) from None


def _by_colour(folder: Path, paths: list[Path], shape: tuple[int, ...]) -> Pixels:
    """Read the slices whole and as a viewer shows them, since their numbers do not compare."""
    require_size(folder, shape[1] * shape[2], int(np.prod(shape)))
    channels = np.empty((*shape, 4), np.uint8)
    for page, path in zip(channels, paths, strict=True):
        with Image.open(path) as image:
            page[...] = np.asarray(image.convert("RGBA"))
    return of_channels(channels, 255)
