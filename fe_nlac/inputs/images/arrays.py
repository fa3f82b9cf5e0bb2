"""Bare arrays: raw volumes, NumPy's .npy and .npz, and HDF5."""

import math
import weakref
import zipfile
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from fe_nlac.case.value_types import Raw
from fe_nlac.geometry.slabs import Crop, shape_of, whole
from fe_nlac.inputs.hdf5 import import_h5py
from fe_nlac.inputs.images.pixels import ImageError, of_channels, require_size
from fe_nlac.inputs.images.raster import Raster, Voxel, as_text

CUT_OFF = "is cut off: it ends within its voxels. Copy it again."
_MOST_LISTED = 12


def of_stream(
    file: IO[bytes], offset: int, kind: np.dtype, shape: Sequence[int], voxel: Voxel | None = None
) -> Raster:
    """Wrap a file that holds an array in C's order. It is closed when the raster is dropped.

    Only a crop's own rows are read. A memory map would count against a job's limit of addresses.
    """
    *_, height, width = 1, 1, *map(int, shape)

    def read(crop: Crop) -> np.ndarray:
        *pages, rows, columns = slice(0, 1), slice(0, 1), *crop
        found = np.empty(shape_of((*pages, rows, columns)), kind)
        for index in np.ndindex(found.shape[:-2]):
            place = [part.start + step for part, step in zip(pages, index, strict=True)]
            page = int(np.ravel_multi_index(place, (1, 1, *shape)[:-2]))
            file.seek(offset + (page * height + rows.start) * width * kind.itemsize)
            content = file.read(size := (rows.stop - rows.start) * width * kind.itemsize)
            if len(content) < size:
                raise ImageError(CUT_OFF)
            found[index] = np.frombuffer(content, kind).reshape(-1, width)[:, columns]
        return found.reshape(shape_of(crop))

    weakref.finalize(read, file.close)
    if kind.kind not in "biuf":
        raise ValueError(f"it holds {kind} values, not real numbers")
    return Raster.of_numbers(shape, read, voxel)


def raw(path: Path, layout: Raw | None, section: str) -> Raster:
    """Open a file that has no header."""
    size = path.stat().st_size
    if layout is None:
        shapes = [*_fitting_shapes(size, None, 1)]
        raise ImageError(
            f"has no header. Give its layout, as in {section}.raw = {{shape = "
            f'{shapes[0] if shapes else "[nx, ny, nz]"}, type = "uint8"}}, where x runs fastest.'
        )
    kind = np.dtype(layout.type).newbyteorder(">" if layout.endian == "big" else "<")
    if size != (needed := layout.offset + math.prod(layout.shape) * kind.itemsize):
        fits = [
            f"{shape} of {bits}-bit values"
            for bits in dict.fromkeys([8 * kind.itemsize, 8, 16, 32, 64])
            for shape in _fitting_shapes(size - layout.offset, layout.shape, bits // 8)
        ]
        cure = f"It would fit {'; or '.join(fits[:6])}." if fits else "No likely shape fits it."
        raise ImageError(
            f"has {size:,} bytes, and {section}.raw, with {as_text(layout.shape)} of "
            f"{layout.type}, needs {needed:,}. {cure} If it begins with a header, give its "
            f"length as {section}.raw.offset."
        )
    return of_stream(path.open("rb"), layout.offset, kind, layout.shape[::-1])


def _fitting_shapes(size: int, given: tuple[int, ...] | None, each: int) -> Iterator[list[int]]:
    """Yield the likely shapes of an array of `size` bytes.

    They are a cube, the given shape with one axis changed, and stacks of squares.
    """
    count, rest = divmod(size, each)
    if rest or count < 1:
        return
    side = round(count ** (1 / 3))
    shapes = [[side] * 3]
    for axis in reversed(range(len(given or ()))):
        own = [*(given or ())]
        own[axis] = count * own[axis] // math.prod(own)
        shapes.append(own)
    sides = [n for n in range(side // 3 + 1, 3 * side) if not count % (n * n)]
    shapes += [[n, n, count // (n * n)] for n in sorted(sides, key=lambda n: abs(n - side))[:2]]
    yield from map(list, dict.fromkeys(tuple(s) for s in shapes if math.prod(s) == count))


def npy(path: Path, file: IO[bytes], dimension: int) -> Raster:
    """Open NumPy's format, in a file of its own or within an archive."""
    try:
        is_first = np.lib.format.read_magic(file) == (1, 0)
        form = np.lib.format
        header = form.read_array_header_1_0 if is_first else form.read_array_header_2_0
        shape, is_fortran, kind = header(file)
    except BaseException:
        file.close()
        raise
    stored = of_stream(file, file.tell(), kind, shape[::-1] if is_fortran else shape)
    found = stored
    if is_fortran:
        found = Raster(shape, lambda crop: stored.read(crop[::-1]).mapped(np.transpose))
    if len(shape) == dimension + 1 > 2 and shape[-1] in (3, 4):
        require_size(path, math.prod(shape[-3:-1]), math.prod(shape))
        channels = found.read(whole(shape))
        return Raster.of(of_channels(channels.numbers, channels.white))
    return found


def npz(path: Path, name: str | None, dimension: int, section: str) -> Raster:
    with zipfile.ZipFile(path) as archive:
        members = {m.removesuffix(".npy"): m for m in archive.namelist() if m.endswith(".npy")}
        shapes = {}
        for own, member in members.items():
            try:
                shapes[own] = npy(path, archive.open(member), 0).shape
            except ValueError:  # It holds text or objects.
                continue
        return npy(path, archive.open(members[chosen_array(shapes, name, section)]), dimension)


def hdf5(path: Path, name: str | None, section: str) -> Raster:
    """Open a dataset. Its voxel is the attribute `element_size_um`, as Fiji and ilastik have it."""
    h5py, shapes = import_h5py(), {}

    def note(own: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.dtype.kind in "biuf" and item.shape:
            shapes[own] = item.shape

    with h5py.File(path, "r", locking=False) as file:
        file.visititems(note)
        name = chosen_array(shapes, name and name.strip("/"), section)
        sides = np.ravel(file[name].attrs.get("element_size_um", ()))[::-1]

    def read(crop: Crop) -> np.ndarray:
        with h5py.File(path, "r", locking=False) as file:
            return file[name][crop]

    return replace(Raster.of_numbers(shapes[name], read), voxel=Voxel.of(sides, ["um"] * 3))


def chosen_array(shapes: dict[str, tuple[int, ...]], name: str | None, section: str) -> str:
    """Return the array that is asked for, or the only image. Lists of numbers are no images."""
    images: Collection[str] = [own for own, shape in shapes.items() if len(shape) > 1] or shapes
    if name in shapes or (name is None and len(images) == 1):
        return name or next(iter(images))
    if not images:
        raise ImageError("holds no array of numbers. Check that it is the right file.")
    each = [f"{own} ({as_text(shapes[own][::-1])})" for own in images]
    more = f" and {len(each) - _MOST_LISTED} more" * (len(each) > _MOST_LISTED)
    cause = "holds several arrays:" if name is None else f'has no array "{name}". It holds'
    raise ImageError(
        f"{cause} {', '.join(each[:_MOST_LISTED])}{more}. Choose one, as in {section}.array = "
        f'"{next(iter(images))}".'
    )
