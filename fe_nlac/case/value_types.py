"""The kinds of value that several sections have."""

import math
import numbers
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field
from pydantic_core import PydanticCustomError

from fe_nlac.case.base import Count, Section, Whole

MOST_CELLS = 100_000


def _expression_source(value: Any) -> str | float:
    if isinstance(value, str):
        return value
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if is_number and abs(value) < 1e308:
        return float(value)
    raise PydanticCustomError("expression", "must be a finite number or an expression in quotes")


def _positive(value: Any) -> str | float:
    source = _expression_source(value)
    if not isinstance(source, str) and source <= 0:
        raise PydanticCustomError("positive", "must be greater than 0")
    return source


def _angle(value: Any) -> str | float:
    source = _component(value)
    if not isinstance(source, str) and not 0 <= source <= 180:
        raise PydanticCustomError("angle", f"must be at {'least 0' if source < 0 else 'most 180'}")
    return source


def _component(value: Any) -> str | float:
    with suppress(ValueError):
        value = float(value) if isinstance(value, str) else value
    return _expression_source(value)


def _angles(value: Any) -> str | float | dict[str, str | float]:
    if isinstance(value, dict):
        return {str(phase): _angle(angle) for phase, angle in value.items()}
    return _angle(value)


def _volume(value: Any) -> str | float:
    if isinstance(value, str) and value.strip().lower() == "free":
        return "free"
    with suppress(ValueError, TypeError, OverflowError):
        if not isinstance(value, bool) and 0 < float(value) < math.inf:
            return float(value)
        value = None
    if isinstance(value, str):
        return value
    raise PydanticCustomError("volume", 'must be a number above 0, an expression, or "free"')


def _volumes(value: Any) -> str | float | tuple[float, ...]:
    if isinstance(value, str) or not isinstance(value, Iterable):
        return _positive(value)
    with suppress(ValueError, TypeError, OverflowError):
        volumes = tuple(float(x) if not isinstance(x, bool) else 0.0 for x in value)
        if volumes and all(0 < x < math.inf for x in volumes):
            return volumes
    raise PydanticCustomError("volumes", "must be one volume, or a list of numbers above 0")


def _cells(value: Any) -> str | int | tuple[tuple[float, ...], ...]:
    if isinstance(value, str) and value.strip().lower() == "labels":
        return "labels"
    with suppress(ValueError, TypeError, OverflowError):
        if isinstance(value, numbers.Real | str):
            if float(value) == int(float(value)) and 2 <= float(value) <= MOST_CELLS:
                return int(float(value))
        elif 2 <= len(value) <= MOST_CELLS and not any(isinstance(p, str) for p in value):
            points = tuple(tuple(map(float, point)) for point in value)
            if all(math.isfinite(x) for point in points for x in point):
                return points
    demand = f'must be a count or a list of 2 to {MOST_CELLS:,} points, or "labels"'
    raise PydanticCustomError("cells", demand)


def _petsc_value(value: Any) -> Any:
    if isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    raise PydanticCustomError("option", "must be a string, a number, true or false")


def _sides(value: Any) -> float | tuple[float, ...]:
    with suppress(ValueError, TypeError, OverflowError):
        is_one = isinstance(value, numbers.Real | str)
        sides = [float(x) for x in ([value] if is_one else value) if not isinstance(x, bool)]
        if len(sides) in ((1,) if is_one else (2, 3)) and all(0 < x < math.inf for x in sides):
            return sides[0] if is_one else tuple(sides)
    raise PydanticCustomError("sides", "must be a number above 0, or a list of one for each axis")


def off(value: Any) -> Any:
    """Turn false or "off" into None.

    TOML has no word for it, which `--set` needs to unset a key.
    """
    return None if value is False or str(value).strip().lower() in ("off", "false") else value


def listed(value: Any) -> Any:
    """Wrap a lone value in a list."""
    return [value] if isinstance(value, numbers.Number | str) else value


def _labels(value: Any) -> Any:
    """Wrap a lone label in a list. A mask's true and false are its 1 and 0."""
    return [int(value)] if isinstance(value, bool) else listed(value)


def _absolute(path: Path) -> Path:
    if "\0" in str(path):
        raise PydanticCustomError("path_type", "not a path")
    return path.absolute()


ExpressionSource = Annotated[str | float, BeforeValidator(_expression_source)]
PositiveSource = Annotated[str | float, BeforeValidator(_positive)]
Vector = tuple[Annotated[str | float, BeforeValidator(_component)], ...]
"""Numbers, or expressions in the definitions."""
Labels = Annotated[tuple[Whole, ...] | None, BeforeValidator(_labels)]
Angle = Annotated[str | float, BeforeValidator(_angle)]
Angles = Annotated[str | float | dict[str, str | float], BeforeValidator(_angles)]
PhaseVolume = Annotated[float | str, BeforeValidator(_volume)]
Volumes = Annotated[str | float | tuple[float, ...], BeforeValidator(_volumes)]
Cells = Annotated[str | int | tuple[tuple[float, ...], ...], BeforeValidator(_cells)]
File = Annotated[Path, AfterValidator(_absolute)]
PetscValue = Annotated[bool | int | float | str, BeforeValidator(_petsc_value)]
Sides = Annotated[float | tuple[float, ...], BeforeValidator(_sides)]


class Raw(Section):
    """The layout of an image file that has no header."""

    path = ("domain", "raw")

    shape: tuple[Count, ...] = Field(
        min_length=2,
        max_length=3,
        description="the count of voxels along x, y and z, where x runs fastest",
    )
    type: Literal[
        "uint8",
        "int8",
        "uint16",
        "int16",
        "uint32",
        "int32",
        "uint64",
        "int64",
        "float32",
        "float64",
    ] = Field(default="uint8", description="the type of each voxel's number")
    endian: Literal["little", "big"] = Field(default="little", description="the order of its bytes")
    offset: Whole = Field(default=0, ge=0, description="the count of bytes before the first voxel")


RawLayout = Annotated[
    Raw | None,
    Field(
        description='for a file with no header, such as {shape = [400, 400, 400], type = "uint8"}'
    ),
]
ArrayName = Annotated[str | None, Field(description="which array, of a file that holds several")]
