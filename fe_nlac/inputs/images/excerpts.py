"""A result's copy of the part of an image that it uses, in one compressed file.

It is NumPy's .npz. `numbers`, and `shown` if there are colours, are indexed by z, y and x, with y
rising. `excerpt.json` says where they lie in the whole image, and what that has for voxels.
"""

import io
import json
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from fe_nlac.geometry.slabs import Crop, shape_of, slabs
from fe_nlac.inputs.images.arrays import npy
from fe_nlac.inputs.images.pixels import ImageError, Pixels
from fe_nlac.inputs.images.raster import Raster, Voxel

SUFFIX = ".excerpt.npz"
_FACTS = "excerpt.json"


def is_an_excerpt(path: Path) -> bool:
    return path.name.endswith(SUFFIX)


def written(image: Raster, crop: Crop) -> bytes:
    """Return the file of a crop. It is packed a slab at a time."""
    values, content = image.cropped(crop).values, io.BytesIO()
    facts = {
        "shape": image.shape,
        "crop": [[part.start, part.stop] for part in crop],
        "voxel": image.voxel,
        "shades": [float(values.white), bool(values.inverted), values.coloured],
    }
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        with archive.open(_FACTS, "w") as file:
            file.write(json.dumps(facts).encode())
        for name in ["numbers", "shown"][: 1 + (values.shown is not None)]:
            kind = getattr(values, name).dtype
            header = {"descr": kind.str, "fortran_order": False, "shape": shape_of(crop)[::-1]}
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.lib.format.write_array_header_1_0(file, header)
                for slab in slabs(crop):
                    file.write(getattr(image.read(slab), name).astype(kind).T.tobytes())
    return content.getvalue()


def opened(path: Path) -> Raster:
    """Open an excerpt as the whole image, by x, y and z. Only its own part can be read."""
    with zipfile.ZipFile(path) as archive:
        facts = json.loads(archive.read(_FACTS))
        members = (name for name in archive.namelist() if name != _FACTS)
        arrays = [npy(path, archive.open(name), 0) for name in members]
    (white, inverted, coloured), held = facts["shades"], [slice(*ends) for ends in facts["crop"]]

    def read(crop: Crop) -> Pixels:
        pairs = [*zip(crop, held, strict=True)][::-1]
        if any(part.start < own.start or part.stop > own.stop for part, own in pairs):
            raise ImageError(
                f"is a result's copy of the voxels {facts['crop']} alone. For others, give the "
                "original scan."
            )
        within = tuple(slice(p.start - own.start, p.stop - own.start) for p, own in pairs)
        numbers, *shown = (array.read(within).numbers.T for array in arrays)
        found = Pixels(numbers, white, inverted, coloured=coloured)
        return replace(found, shown=shown[0].astype(float)) if shown else found

    voxel = facts["voxel"] and Voxel(tuple(facts["voxel"][0]), facts["voxel"][1])
    return Raster(tuple(facts["shape"]), read, voxel, held=tuple(held))
