"""The section `[domain]`: a box, a mesh file or an image."""

import math
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr

from fe_nlac.case.base import Count, Deriving, Mistakes, Positive, Real, Whole, rule
from fe_nlac.case.value_types import ArrayName, File, Labels, RawLayout, Sides
from fe_nlac.errors import InputError
from fe_nlac.geometry.extent import uneven_line
from fe_nlac.runtime.compiled import Array

# By dimension, with the default first.
CELL_SHAPES = {1: ["interval"], 2: ["triangle", "quadrilateral"], 3: ["tetrahedron", "hexahedron"]}
BOX_KEYS = "size", "spacing", "cells", "origin", "cell", "periodic"
MESH_KEYS = "mesh", "scale", "refine", "facets"
IMAGE_KEYS = "image", "pores", "voxel", "crop", "refine", "origin", "raw", "array"

HOW_TO_GIVE = (
    "Give a box by domain.size and domain.cells or domain.spacing, such as [2.0, 1.0] and "
    "[128, 64] or 0.02; or a file by domain.mesh or domain.image."
)

CUBE_TOLERANCE = 1e-3
"""The share by which a cube's sides may differ. It changes a tension by a fifth as much."""


class Domain(Deriving):
    """A box in one, two or three dimensions, cut into equal cells; a mesh file; or an image."""

    path = ("domain",)
    _derived_keys: ClassVar[tuple[str, ...]] = "cells", "cell"

    size: tuple[Positive, ...] | None = Field(
        default=None,
        min_length=1,
        max_length=3,
        description="the box's side lengths, such as [2.0, 1.0]",
    )
    cells: tuple[Count, ...] | None = Field(
        default=None, description="the count of cells along each side, such as [128, 64]"
    )
    origin: tuple[Real, ...] | None = Field(
        default=None, description="the lowest corner of the box, or of the whole image"
    )
    cell: Literal["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"] | None = (
        Field(default=None, description="the shape of the elements")
    )
    periodic: tuple[Literal["x", "y", "z"], ...] | None = Field(
        default=None, description='the axes along which the box repeats, such as ["x", "y"]'
    )
    mesh: File | None = Field(default=None, description="a mesh file, in place of a box")
    scale: Positive | None = Field(default=None, description="a factor on the mesh's coordinates")
    refine: Whole | None = Field(
        default=None, ge=0, le=30, description="how often the cells or voxels are halved"
    )
    facets: File | None = Field(
        default=None, description="a second mesh file, which holds the boundaries' tags"
    )
    axisymmetric: bool = Field(
        default=False, description="whether a 2D domain is turned about the y axis, with radius x"
    )
    image: File | None = Field(
        default=None,
        description="a segmented picture, stack or folder of slices, in place of a box",
    )
    pores: Labels = Field(
        default=None,
        min_length=1,
        description="the values of the image's voxels that are open, such as 0 or [1, 2]",
    )
    voxel: Sides | None = Field(
        default=None, description="the side of a voxel, or a list of its sides along x, y and z"
    )
    crop: tuple[tuple[Whole, ...], ...] | None = Field(
        default=None,
        min_length=2,
        max_length=3,
        description="the voxels to keep along x, y and z, such as [[0, 64], [32, 96], [0, 64]]",
    )
    spacing: Positive | None = Field(
        default=None, description="the side of a box's cells, in place of domain.cells"
    )
    raw: RawLayout = None
    array: ArrayName = None

    _cube: float | None = PrivateAttr(default=None)
    """The side of the cells, if they are cubes that do not fit a whole number of times."""

    def _derive(self) -> None:
        if self.size and self.spacing and "cells" not in self.model_fields_set and not self._cube:
            counts = (min(side / self.spacing, 1e100) for side in self.size)
            vars(self)["cells"] = tuple(max(1, round(count)) for count in counts)

    def _blank_copy(self) -> Self:
        (plain := self.model_copy())._cube = None
        return plain

    def _is_even(self, axis: int) -> bool:
        if not (self._cube and self.size) or axis in self.periodic_axes:
            return True
        count = self.size[axis] / self._cube
        return abs(count - round(count)) <= CUBE_TOLERANCE / 2 * count

    @property
    def periodic_axes(self) -> tuple[int, ...]:
        return tuple(axis for axis, name in enumerate("xyz") if name in (self.periodic or ()))

    @rule
    def _one_kind(self) -> None:
        own: tuple[str, ...] = IMAGE_KEYS if self.image else MESH_KEYS if self.mesh else BOX_KEYS
        own += ("voxel", "crop") * lacks_a_box(self)  # They may be a label map's.
        for name in *BOX_KEYS, *MESH_KEYS, *IMAGE_KEYS:
            if name not in own and getattr(self, name) not in (None, ()):
                if self.image:
                    raise InputError(
                        f"domain.{name} does not go with domain.image, whose keys are "
                        f"{', '.join(IMAGE_KEYS[1:])}. Remove one."
                    )
                if name not in (*BOX_KEYS, *MESH_KEYS):
                    raise InputError(f"domain.{name} is for an image. Give domain.image too.")
                raise InputError(
                    f"domain.{name} is for a box, and does not go with domain.mesh. Remove one."
                    if self.mesh
                    else f"domain.{name} is for a mesh file. Give domain.mesh, or for a box, "
                    "change domain.size and domain.cells."
                )
        if self.size and self.cells is None:
            raise InputError(f"domain.cells is missing. {HOW_TO_GIVE}")

    @rule
    def _cells_or_spacing(self) -> None:
        if self.spacing and "cells" in self.model_fields_set:
            raise InputError("domain.spacing does not go with domain.cells. Keep one.")
        if self.spacing and self.size and self.spacing > max(self.size):
            raise InputError(
                f"domain.spacing = {self.spacing:g} is longer than the box. Check its units: it is "
                "the side of a cell, and not their count."
            )

    @rule
    def _crop_has_ranges(self) -> None:
        for axis, ends in zip("xyz", self.crop or (), strict=False):
            if len(ends) != 2 or not 0 <= ends[0] < ends[1]:
                raise InputError(
                    f"domain.crop has {list(ends)} along {axis}, which is no range of an image. "
                    "Give the first, counted from 0, and one more than the last, such as [0, 64]."
                )

    @rule
    def _image_is_not_turned(self) -> None:
        if self.image and self.axisymmetric:
            raise InputError(
                "domain.axisymmetric does not work with domain.image. Give the whole image in 3D, "
                "or a mesh of the half plane."
            )

    @rule
    def _cell_fits(self) -> None:
        if self.size and self.cell not in (None, *(shapes := CELL_SHAPES[len(self.size)])):
            raise InputError(
                f'domain.cell = "{self.cell}" cannot fill a box in {len(self.size)} dimension(s). '
                f"Use {' or '.join(shapes)}."
            )

    @rule
    def _one_for_each_axis(self) -> None:
        lists = {name: getattr(self, name, None) for name in ("cells", "origin")}
        lines = [
            f"domain.{name} has {len(entries)} entries and domain.size has {len(self.size)}. "
            "Give one for each axis."
            for name, entries in lists.items()
            if self.size and entries is not None and len(entries) != len(self.size)
        ]
        if lines:
            raise Mistakes(lines)

    @rule
    def _radius_does_not_repeat(self) -> None:
        if self.axisymmetric and 0 in self.periodic_axes:
            raise InputError(
                "domain.periodic has x, which is the radius under domain.axisymmetric. Remove it."
            )

    @rule
    def _periodic_axes_exist(self) -> None:
        if self.size and max(self.periodic_axes, default=0) >= len(self.size):
            raise InputError(
                f"domain.periodic names an axis that a box in {len(self.size)} dimension(s) does "
                f"not have. Choose from {', '.join('xyz'[: len(self.size)])}."
            )


def with_cubes(domain: Domain) -> Domain:
    """Return the box with cubes of `spacing`, even where a side is no whole number of them.

    A periodic side must be one, so the cubes are fitted to it.
    """
    assert domain.size and domain.cells
    sides, periodic = cell_sides(domain), [a for a in domain.periodic_axes if a < len(domain.size)]
    if "cells" in domain.model_fields_set or np.ptp(sides) <= CUBE_TOLERANCE * max(sides):
        return domain
    uneven = domain.model_copy()
    uneven._cube = cube = sides[periodic[0]] if periodic else domain.spacing or 1.0
    vars(uneven)["cells"] = tuple(
        count if uneven._is_even(axis) else math.ceil(min(length / cube, 1e100))
        for axis, (length, count) in enumerate(zip(domain.size, domain.cells, strict=True))
    )
    return uneven


def is_uneven(domain: Domain) -> bool:
    """Tell whether a box's last cells along some axis are shorter than the others."""
    return domain._cube is not None


def cell_sides(domain: Domain) -> list[float]:
    """Return the sides of a box's cells, but for the shorter ones of an uneven box."""
    assert domain.size is not None and domain.cells is not None
    return [
        length / count if domain._is_even(axis) else domain._cube or 0.0
        for axis, (length, count) in enumerate(zip(domain.size, domain.cells, strict=False))
    ]


def cube_side(domain: Domain) -> float:
    """Return the side of a sharp interface's cells: on an image, a voxel's shortest, refined."""
    if domain.image:
        return float(np.min(domain.voxel or 1.0)) / 2 ** (domain.refine or 0)
    # A label map's box is not known until its file is read.
    return max(cell_sides(domain)) if domain.size else domain.spacing or 1.0


def grid_lines(domain: Domain) -> list[Array]:
    """Return the offsets of a box's vertices from its origin, along each axis."""
    assert domain.size is not None and domain.cells is not None
    return [
        np.arange(count + 1) / count * length
        if domain._is_even(axis)
        else uneven_line(length, cell_sides(domain)[axis], count)
        for axis, (length, count) in enumerate(zip(domain.size, domain.cells, strict=True))
    ]


def lacks_a_box(domain: Domain | None) -> bool:
    """Tell whether a domain has neither a size nor a file, as only a label map's may."""
    return domain is None or not (domain.size or domain.mesh or domain.image)
