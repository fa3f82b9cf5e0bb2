"""The sections `[solids.NAME]`, and what solids ask of the rest of a case."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Annotated, Literal, Protocol

import numpy as np
from pydantic import BeforeValidator, Field

from fe_nlac.case.base import Positive, Section
from fe_nlac.case.domain import CELL_SHAPES, Domain
from fe_nlac.case.formulas import PartialCase, formula_of, vector_of
from fe_nlac.case.sections import Space, Time, needs_fem
from fe_nlac.case.value_types import ExpressionSource, File, Labels, Vector, listed
from fe_nlac.errors import InputError
from fe_nlac.geometry.box_sides import is_a_side
from fe_nlac.geometry.scans import SOLID
from fe_nlac.runtime.compiled import Array


class Solid(Section):
    """A body that cuts the box's cells, or a mineral of a scan. Its name is also its wall's."""

    path = ("solids", "NAME")
    inside: ExpressionSource | None = Field(
        default=None, description='a test that is true inside it, such as "hypot(x, y - 1) < 0.5"'
    )
    file: File | None = Field(
        default=None, description="a closed surface in STL, OBJ or PLY, in place of a test"
    )
    scale: Positive | None = Field(default=None, description="a factor on the file's coordinates")
    shift: Vector | None = Field(
        default=None,
        description="a vector by which it is moved; its entries may be expressions in the "
        "definitions",
    )
    free: Annotated[tuple[Literal["x", "y", "z"], ...] | None, BeforeValidator(listed)] = Field(
        default=None, description='the axes along which `settle` moves it, such as ["y"]'
    )
    load: Vector | None = Field(
        default=None,
        description="a force on a free solid, such as its weight less its buoyancy in the outer "
        "fluid; a vector like shift",
    )
    label: Labels = Field(
        default=None,
        min_length=1,
        description="on a scan, the values of domain.image that are this solid, such as 2",
    )


def free_axes(solid: Solid) -> list[int]:
    return [axis for axis, name in enumerate("xyz") if name in (solid.free or ())]


class SolidSections(PartialCase, Protocol):
    """The sections of a case that the solids' rules read."""

    solids: dict[str, Solid] | None
    domain: Domain | None
    space: Space
    time: Time | None


def solid_vector(case: SolidSections, name: str, key: Literal["shift", "load"]) -> Array:
    """Return a solid's shift or load, with three entries."""
    entries = vector_of(case, f"solids.{name}.{key}")
    return np.pad(np.array(entries, float), (0, 3 - len(entries)))


def free_solids(case: SolidSections) -> dict[str, list[int]]:
    """Return the free axes of each solid that has some."""
    return {name: free_axes(solid) for name, solid in (case.solids or {}).items() if solid.free}


def mistakes(case: SolidSections) -> Iterator[str]:
    if not case.solids:
        return
    for name in case.solids:
        yield from _of_the_name(case, name)
    if case.domain and case.domain.image:
        yield from _of_the_minerals(case.solids, case.domain)
        return
    yield from _of_the_cells(case, f"solids.{next(iter(case.solids))}")
    for name, solid in case.solids.items():
        yield from _of_the_shape(case, name, solid)
        if case.domain and case.domain.size:
            yield from _of_the_motion(case, name, solid, case.domain)


def _of_the_cells(case: SolidSections, key: str) -> Iterator[str]:
    domain, space = case.domain, case.space
    if domain is None or domain.mesh:
        yield f"{key} needs a box, whose cells it cuts. Give domain.size and domain.spacing."
    elif space.backend == "fd":
        yield str(needs_fem(key, "has no cut cells"))
    elif space.degree > 1 or space.quadrature == "gauss":
        setting = f"space.degree = {space.degree}" if space.degree > 1 else "space.quadrature"
        yield f"{setting} does not work with {key}, whose cut cells are linear. Remove it."
    elif domain.size and domain.cell != CELL_SHAPES[len(domain.size)][-1]:
        yield f"domain.cell does not work with {key}, which cuts rectangular cells. Remove it."


def _of_the_name(case: SolidSections, name: str) -> Iterator[str]:
    if name.lower() == "all" or is_a_side(name):
        yield f"solids.{name} has the name of a wall of the box. Rename it."
    if sum(other.lower() == name.lower() for other in case.solids or ()) > 1:
        yield f"solids.{name} differs from another solid's name only in letter case. Rename one."


def _of_the_minerals(minerals: dict[str, Solid], domain: Domain) -> Iterator[str]:
    owners = dict.fromkeys(domain.pores or (), "domain.pores")
    for name, mineral in minerals.items():
        key = f"solids.{name}"
        if name.lower() == SOLID:
            yield f"{key} has the name of the scan's other walls. Rename it."
        for other in sorted(mineral.model_dump(exclude_none=True).keys() - {"label"}):
            yield (
                f"{key}.{other} needs a box, whose cells it cuts. On domain.image, a solid has "
                "only its label."
            )
        if not mineral.model_dump(exclude_none=True):
            yield f"{key}.label is missing. Give the values of domain.image that are this solid."
        for label in mineral.label or ():
            if owners.setdefault(label, f"{key}.label") != f"{key}.label":
                yield f"{key}.label has {label}, and so has {owners[label]}. Remove one."


def _of_the_shape(case: SolidSections, name: str, solid: Solid) -> Iterator[str]:
    key = f"solids.{name}"
    if solid.label:
        yield f"{key}.label is for the labels of domain.image. Remove it, or give that image."
    elif (solid.inside is None) == (solid.file is None):
        yield f'{key} needs exactly one of inside, such as "hypot(x, y) < 1", and file.'
    if solid.scale and not solid.file:
        yield f"{key}.scale is a factor on a file's coordinates. Remove it, or give {key}.file."
    with suppress(InputError):  # Another rule reports it.
        if (test := formula_of(case, f"{key}.inside")) and not test.variables:
            yield f'{key}.inside does not depend on x, y or z. Write a test such as "y < 0".'


def _of_the_motion(case: SolidSections, name: str, solid: Solid, box: Domain) -> Iterator[str]:
    key, axes = f"solids.{name}", len(box.size or ())
    for vector, entries in ("shift", solid.shift), ("load", solid.load):
        if entries is not None and not (axes <= len(entries) <= 3 and not any(entries[axes:])):
            yield (
                f"{key}.{vector} has {len(entries)} entries, and the domain has {axes} "
                "dimension(s). Give one for each axis."
            )
    if any(solid.load or ()) and not solid.free:
        yield f'{key}.load does nothing to a fixed solid. Add {key}.free, such as ["y"].'
    loaded = [axis for axis, entry in enumerate(solid.load or ()) if entry]
    if solid.free and loaded and not set(loaded) & set(free_axes(solid)):
        yield f"{key}.load has no part along {key}.free, so it does nothing. Check both."
    if solid.free and (axes == 1 or max(free_axes(solid)) >= axes):
        cure = f"Choose from {', '.join('xyz'[:axes])}" if axes > 1 else "A line has none"
        yield f"{key}.free names an axis along which no solid can move here. {cure}."
    elif box.axisymmetric and 0 in free_axes(solid):
        yield f'{key}.free has x, which is the radius under domain.axisymmetric. Use ["y"].'
