"""Opening a picture, a stack or an array of any format, with every failure as one clear error."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from PIL import Image

from fe_nlac.case.value_types import Raw
from fe_nlac.errors import InputError, cause_of
from fe_nlac.geometry.slabs import Crop
from fe_nlac.inputs.images import arrays, excerpts, headed, pictures, slices, tiff
from fe_nlac.inputs.images.pixels import TOO_LARGE, ImageError, Pixels
from fe_nlac.inputs.images.raster import Raster

_RAW = ".raw", ".bin", ".vol", ".ubc", ".dat", ".img"
_VTK = ".vti", ".vtr", ".vtk"
_HDF5 = ".h5", ".hdf5", ".hdf", ".he5", ".nxs", ".dream3d"


def opened(
    path: Path,
    dimension: int | None,
    section: str,
    raw: Raw | None = None,
    array: str | None = None,
) -> Raster:
    """Open the `image` of a case's section, by x, y and z.

    The first row is the top and page 0 the lowest, but VTK's files keep their own axes. With no
    `dimension`, it is a picture or a stack, whichever the file holds.
    """

    def read(crop: Crop) -> Pixels:
        with _explained(path, section):
            return found.read(crop)

    with _explained(path, section):
        if excerpts.is_an_excerpt(path):
            found = excerpts.opened(path)
        else:
            stored = _stored(path, dimension or 3, section, raw, array)
            found = stored.along_axes(dimension, path.suffix.lower() not in _VTK)
    return replace(found, read=read)


def _stored(path: Path, dimension: int, section: str, raw: Raw | None, array: str | None) -> Raster:
    suffix = path.suffix.lower()
    if path.is_dir() and not (raw or array):
        return slices.stack(path, _picture)
    has_arrays = suffix in (".npz", *_VTK, *_HDF5)
    if array is not None and not has_arrays:
        raise ImageError(f"has no named arrays. Remove {section}.array.")
    if raw and (has_arrays or path.is_dir() or suffix in (".mhd", ".mha", ".nhdr", ".npy")):
        raise ImageError(f"states its own shape. Remove {section}.raw.")
    if raw or suffix in _RAW:
        return arrays.raw(path, raw, section)
    if suffix == ".npy":
        return arrays.npy(path, path.open("rb"), dimension)
    if suffix == ".npz":
        return arrays.npz(path, array, dimension, section)
    if suffix in _HDF5:
        return arrays.hdf5(path, array, section)
    if suffix in (".mhd", ".mha"):
        return headed.metaimage(path)
    if suffix in (".nrrd", ".nhdr"):
        return headed.nrrd(path)
    if suffix in _VTK:
        from fe_nlac.inputs.images import vtk

        return (vtk.image_data if suffix == ".vti" else vtk.grid)(path, array, section)
    return _picture(path)


def _picture(path: Path) -> Raster:
    with path.open("rb") as file:
        is_tiff = file.read(4) in tiff.SIGNATURES
    return (is_tiff and tiff.opened(path)) or Raster.of(pictures.read(path))


@contextmanager
def _explained(path: Path, section: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
        return
    except (InputError, MemoryError):
        raise
    except ImageError as error:
        cause = str(error)
    except Image.DecompressionBombError:
        cause = TOO_LARGE
    except EOFError:
        cause = arrays.CUT_OFF
    except Exception as error:
        cause = (
            f"cannot be read: {cause_of(error)}. Give a PNG, JPEG, TIFF, .npy, .npz, HDF5, MHD, "
            "NRRD or VTK file, or a folder of slices, by its path from the case file. A file with "
            f"no header needs {section}.raw."
        )
    raise InputError(f"{section}.image: {path} {cause}")
