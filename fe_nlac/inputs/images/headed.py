"""Volumes that are a text header and a block of numbers: MetaImage (.mhd, .mha) and NRRD."""

import bz2
import configparser
import gzip
import io
import itertools
import math
import re
import weakref
import zlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fe_nlac.inputs.images.arrays import of_stream
from fe_nlac.inputs.images.pixels import ImageError, require_size
from fe_nlac.inputs.images.raster import Raster, Voxel, as_text

_META_TYPES = {"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8"}
_META_TYPES |= {f"U{name}": code.replace("i", "u") for name, code in _META_TYPES.items()}
_META_TYPES |= {"FLOAT": "f4", "DOUBLE": "f8"}
_LONGEST_HEADER = 2**20
_CHANNELS = "has several channels. Save one: in Fiji, by Image, Color, Split Channels."


def metaimage(path: Path) -> Raster:
    """Open a MetaImage.

    VTK's reader is not used: it reads the whole volume for any crop, and does not name the data.
    """
    with path.open("rb") as file:
        text = file.read(_LONGEST_HEADER)
    if not (last := re.search(rb"(?im)^\s*ElementDataFile\s*=.*\n?", text)):
        raise ImageError("has no ElementDataFile, and so is no MetaImage header. Check the file.")
    lines = text[: last.end()].decode("utf-8-sig", "replace").splitlines()
    parser = configparser.ConfigParser(interpolation=None, strict=False, allow_no_value=True)
    parser.read_string("\n".join(["[header]", *map(str.strip, lines)]))
    header = parser["header"]
    for name in (name for name in ("DimSize", "ElementType") if name not in header):
        raise ImageError(f"has no {name} in its header. Add it, or export the image again.")
    if header.getint("ElementNumberOfChannels", 1) > 1:
        raise ImageError(_CHANNELS)
    is_big = any(header.getboolean(f"{x}ByteOrderMSB") for x in ("BinaryData", "Element"))
    kind = np.dtype("<>"[is_big] + _META_TYPES[header["ElementType"].removeprefix("MET_")])
    shape = [int(count) for count in header["DimSize"].split()][::-1]
    sides = (header.get("ElementSpacing") or header.get("ElementSize") or "").split()
    voxel = Voxel.of(map(float, sides), [header.get("DistanceUnits", "")] * len(sides))
    is_attached = header["ElementDataFile"].upper() == "LOCAL"
    data = path if is_attached else _data_file(path, header["ElementDataFile"])
    skipped = header.getint("HeaderSize", 0) or last.end() * is_attached
    if header.getboolean("CompressedData"):
        require_size(path, 0, math.prod(shape), kind.itemsize)
        content = zlib.decompress(data.read_bytes()[max(skipped, 0) :], zlib.MAX_WBITS | 32)
        found = of_stream(io.BytesIO(content), 0, kind, shape, voxel)
    else:
        found = _uncompressed(data, skipped, kind, shape, voxel)
    return replace(found, is_one_file=is_attached)


def nrrd(path: Path) -> Raster:
    """Open a NRRD file, whose header pynrrd reads. It reads the data only if they are text."""
    import nrrd as pynrrd

    with path.open("rb") as file:
        lines = list(itertools.takewhile(bytes.strip, file))
        end = file.tell()
    # pynrrd drops all that is not ASCII, and would make metres of µm.
    header = pynrrd.read_header([re.sub(rb"\xc2?\xb5|\xce\xbc", b"u", line) for line in lines])
    fields = {name.replace(" ", ""): value for name, value in header.items()}
    shape, kinds = fields["sizes"].tolist()[::-1], fields.get("kinds", ())[::-1]
    for count, kind in zip(shape, kinds, strict=False):
        if count > 1 and kind.lower() not in ("domain", "space", "none", "???"):
            raise ImageError(_CHANNELS)
    sides, units = np.array(fields.get("spacings", ())), fields.get("units", ())
    if "spacedirections" in fields:
        sides = np.linalg.norm(fields["spacedirections"], axis=1)
        units = fields.get("spaceunits", ())
    voxel = Voxel.of(sides[~np.isnan(sides)], units)
    data = _data_file(path, fields["datafile"]) if "datafile" in fields else path
    offset, skipped, encoding = end * (data == path), fields.get("byteskip", 0), fields["encoding"]
    kind = pynrrd.reader._determine_datatype(header)
    if fields.get("lineskip") or encoding not in ("raw", "gzip", "gz", "bzip2", "bz2"):
        require_size(path, 0, math.prod(shape), 3 * kind.itemsize)
        numbers = pynrrd.read(str(path), index_order="C")[0]
        found = Raster.of_numbers(shape, numbers.__getitem__, voxel)
    elif encoding == "raw":
        found = _uncompressed(data, -1 if skipped < 0 else offset + skipped, kind, shape, voxel)
    else:
        found = _compressed(data, offset, encoding, max(skipped, 0), kind, shape, voxel)
    return replace(found, is_one_file=data == path)


def _data_file(header: Path, name: str) -> Path:
    if name.upper().split()[:1] == ["LIST"] or re.search(r"%\d*d\S*\s+\d", name):
        raise ImageError(
            "lists a file for each slice. Give their folder in its place, or save one data file."
        )
    # A header that was copied from another machine may have kept its data's old folder.
    places = header.parent / name, header.parent / re.split(r"[/\\]", name)[-1]
    for place in filter(Path.is_file, places):
        return place
    raise ImageError(f"is only a header, and its data, {name}, is missing. Put that beside it.")


def _uncompressed(
    data: Path, offset: int, kind: np.dtype, shape: Sequence[int], voxel: Voxel | None
) -> Raster:
    """Open the numbers from an offset on; or if that is −1, at the end of the file."""
    size, needed = data.stat().st_size, math.prod(shape) * kind.itemsize
    offset = max(size - needed, 0) if offset < 0 else offset
    # Some programs end the data with a line break.
    if not 0 <= size - offset - needed <= 2:
        raise ImageError(
            f"states {as_text(shape[::-1])} values of {kind.name}, which are {needed:,} bytes, but "
            f"{data.name} has {size - offset:,}. Copy it again, or mend the header."
        )
    return of_stream(data.open("rb"), offset, kind, shape, voxel)


def _compressed(
    data: Path,
    offset: int,
    encoding: str,
    skipped: int,
    kind: np.dtype,
    shape: Sequence[int],
    voxel: Voxel | None,
) -> Raster:
    """Open the numbers that are packed from an offset on. They are unpacked as they are read."""
    packed = _Tail(data, offset)
    unpacked: Any = (gzip.open if encoding.startswith("g") else bz2.open)(packed)
    weakref.finalize(unpacked, packed.close)
    return of_stream(unpacked, skipped, kind, shape, voxel)


class _Tail(io.FileIO):
    """A file from an offset on, since a decompressor goes back to position 0 to seek."""

    def __init__(self, path: Path, offset: int) -> None:
        super().__init__(path)
        self._offset = super().seek(offset)

    def seek(self, position: int, whence: int = io.SEEK_SET, /) -> int:
        return super().seek(position + self._offset * (whence == io.SEEK_SET), whence)
