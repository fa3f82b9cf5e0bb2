"""The two images that a case may name, each with the part of it that the case uses."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from fe_nlac.case.domain import Domain
from fe_nlac.case.files import paths_of
from fe_nlac.case.schema import Case
from fe_nlac.errors import InputError
from fe_nlac.geometry.slabs import Crop, shape_of, slabs, whole
from fe_nlac.inputs.images import excerpts, formats
from fe_nlac.inputs.images.raster import Raster, as_text


class UsedImage(NamedTuple):
    """An image, and the crop of it that a case uses."""

    path: Path
    whole: Raster
    crop: Crop
    part: Raster

    @classmethod
    def of(cls, path: Path, image: Raster, crop: Crop) -> "UsedImage":
        return cls(path, image, crop, image.cropped(crop))


def domain_image(domain: Domain) -> UsedImage:
    assert domain.image is not None
    image = formats.opened(domain.image, None, "domain", domain.raw, domain.array)
    size = as_text(image.shape)
    for name in "crop", "origin", "voxel":
        given = getattr(domain, name)
        if isinstance(given, tuple) and len(given) != len(image.shape):
            raise InputError(
                f"domain.{name} has {len(given)} entries, and {domain.image} has {size} voxels. "
                "Give one for each axis."
            )
    ranges = domain.crop or [(0, count) for count in image.shape]
    for axis, (first, end), count in zip("xyz", ranges, image.shape, strict=False):
        if end > count:
            raise InputError(
                f"domain.crop reaches outside the image along {axis}, with [{first}, {end}]. "
                f"{domain.image} has {size} voxels, so keep it within [0, {count}]."
            )
    return UsedImage.of(domain.image, image, tuple(slice(*ends) for ends in ranges))


def initial_image(case: Case, dimension: int) -> UsedImage:
    """Open `initial.image`. On a scan, its part lies on the voxels of the domain's crop.

    The domain's own file is read in the same way, unless the start says otherwise.
    """
    initial, domain, path = case.initial, case.domain, case.initial.image
    assert path is not None
    raw, array = initial.raw, initial.array
    if domain and is_the_domain(case):
        raw, array = raw or domain.raw, array or domain.array
    image = formats.opened(path, dimension, "initial", raw, array)
    if not (domain and domain.image):
        return UsedImage.of(path, image, whole(image.shape))
    scan = domain_image(domain)
    if image.shape not in (scan.whole.shape, shape_of(scan.crop)):
        raise InputError(
            f"initial.image: {path} has {as_text(image.shape)} voxels, and domain.image has "
            f"{as_text(scan.whole.shape)}. It must lie on the same voxels: give it the size of the "
            "whole image, or of domain.crop."
        )
    is_whole = image.shape == scan.whole.shape
    return UsedImage.of(path, image, scan.crop if is_whole else whole(image.shape))


def is_the_domain(case: Case) -> bool:
    """Tell whether `initial.image` is the file of `domain.image`, or a result's copy of that."""
    paths = case.domain and case.domain.image, case.initial.image
    return len({path and _original_name(path) for path in paths}) == 1


def voxel_of(image: Raster, key: str) -> tuple[float | tuple[float, ...], list[str]]:
    """Return the `domain.voxel` that a file states, or else 1; and a warning if it has no unit."""
    if (voxel := image.voxel) is None:
        return 1.0, []
    sides = voxel.sides[0] if len(set(voxel.sides)) == 1 else voxel.sides
    warning = (
        f"{key} gives its voxels as {as_text(voxel.sides)}, with no unit. They are taken to be in "
        "the case's own units. To confirm or to change that, set domain.voxel."
    )
    return sides, [warning] * (not voxel.is_in_metres and sides != 1)


def used_image(case: Case, key: str, dimension: int) -> UsedImage:
    """Open the image that a dotted key names."""
    if key == "initial.image":
        return initial_image(case, dimension)
    assert case.domain is not None
    return domain_image(case.domain)


def is_excerpt_of(copy: Path, case: Case, key: str) -> bool | None:
    """Tell whether a case's image has an excerpt's values; or None, if the copy is no excerpt."""
    if not excerpts.is_an_excerpt(copy):
        return None
    if not (path := paths_of(case)[key]).exists():
        return _original_name(path) == _original_name(copy)
    excerpt = formats.opened(copy, None, key.partition(".")[0])
    _, image, crop, _ = used_image(case, key, len(excerpt.shape))
    return (excerpt.shape, excerpt.held) == (image.shape, crop) and all(
        np.array_equal(excerpt.read(slab).numbers, image.read(slab).numbers) for slab in slabs(crop)
    )


def require_numbers(image: UsedImage, key: str, cure: str) -> None:
    if np.isnan(image.part.values.numbers).any():
        raise InputError(f"{key}: {image.path} holds NaN. {cure}.")


def _original_name(path: Path) -> str:
    return path.name.removesuffix(excerpts.SUFFIX)
