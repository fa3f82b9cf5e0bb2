"""The kinds of value that several sections have."""

import math
import numbers
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator
from pydantic_core import PydanticCustomError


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
    with suppress(ValueError):
        value = float(value) if isinstance(value, str) else value
    source = _expression_source(value)
    if not isinstance(source, str) and not 0 <= source <= 180:
        raise PydanticCustomError("angle", f"must be at {'least 0' if source < 0 else 'most 180'}")
    return source


def _petsc_value(value: Any) -> Any:
    if isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    raise PydanticCustomError("option", "must be a string, a number, true or false")


def off(value: Any) -> Any:
    """TOML has no word for nothing, which `--set` needs to turn a key off."""
    return None if value is False or str(value).strip().lower() in ("off", "false") else value


def listed(value: Any) -> Any:
    return [value] if isinstance(value, numbers.Number | str) else value


def _absolute(path: Path) -> Path:
    if "\0" in str(path):
        raise PydanticCustomError("path_type", "not a path")
    return path.absolute()


ExpressionSource = Annotated[str | float, BeforeValidator(_expression_source)]
PositiveSource = Annotated[str | float, BeforeValidator(_positive)]
AngleSource = Annotated[str | float, BeforeValidator(_angle)]
File = Annotated[Path, AfterValidator(_absolute)]
PetscValue = Annotated[bool | int | float | str, BeforeValidator(_petsc_value)]
