"""What all parts of a case share: they are frozen, and their mistakes become plain messages."""

import json
import typing
from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic_core import ErrorDetails, PydanticCustomError

from fe_nlac.errors import InputError
from fe_nlac.model.expressions import nearest

# Keys that have a settled meaning, but that this version cannot run.
_UNSUPPORTED = {
    "output.checkpoint_seconds": "No checkpoints are written.",
}

_DEMANDS = {
    "greater_than": "must be greater than {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than": "must be less than {lt:g}",
    "less_than_equal": "must be at most {le:g}",
    "literal_error": "must be {expected}",
    "too_short": "must have {min_length} or more entries",
    "too_long": "must have {max_length} entries at most",
    "finite_number": "must be finite",
    **dict.fromkeys(["float_type", "float_parsing", "number"], "must be a number"),
    **dict.fromkeys(["int_type", "int_parsing", "int_from_float"], "must be a whole number"),
    **dict.fromkeys(["bool_type", "bool_parsing"], "must be true or false"),
    "path_type": "must be a path in quotes",
    "tuple_type": "must be a list in square brackets",
    **dict.fromkeys(["model_type", "dict_type"], "must be a table"),
}


def _refuse_truth_values(value: Any) -> Any:
    if isinstance(value, bool):
        raise PydanticCustomError("number", "not a number")
    return value


Real = Annotated[float, BeforeValidator(_refuse_truth_values)]
Whole = Annotated[int, BeforeValidator(_refuse_truth_values)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_refuse_truth_values)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(_refuse_truth_values)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_refuse_truth_values)]


if typing.TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


class _Explaining(ModelMetaclass):
    """Turns pydantic's report into an InputError.

    An `__init__` would do so for each nested part, and the mistakes would not be collected.
    """

    def __call__(cls, /, *args: Any, **fields: Any) -> Any:
        try:
            return super().__call__(*args, **fields)
        except ValidationError as error:
            lines = list(dict.fromkeys(_explain(cls, error.errors())))
        if len(lines) > 1:
            lines = [f"{len(lines)} mistakes:", *lines]
        raise InputError("\n  - ".join(lines)) from None


class Section(BaseModel, metaclass=_Explaining):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    # Where the part stands in a case file.
    path: typing.ClassVar[tuple[str, ...]] = ()


def known_keys(section: Any) -> Iterator[tuple[str, str]]:
    """Each dotted key at or below a section, with its description."""
    for name, field in section.model_fields.items():
        yield ".".join([*section.path, name]), field.description or ""
        for inner in _sections_in(field.annotation):
            yield from known_keys(inner)


def _sections_in(annotation: Any) -> Iterator[type[Section]]:
    if isinstance(annotation, _Explaining):
        yield typing.cast("type[Section]", annotation)
    for argument in typing.get_args(annotation):
        yield from _sections_in(argument)


def _explain(section: Any, errors: list[ErrorDetails]) -> Iterator[str]:
    meanings = dict(known_keys(section))
    places = [(*section.path, *error["loc"]) for error in errors]
    for error, place in zip(errors, places, strict=True):
        kind, context = error["type"], error.get("ctx", {})
        key = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in place).lstrip(".")
        named = (
            ("boundary", "NAME", *place[2:]) if place[:1] == ("boundary",) and place[1:] else place
        )
        plain = ".".join(part for part in named if isinstance(part, str))
        meaning = f" It is {meanings[plain]}." if meanings.get(plain) else ""
        if isinstance(context.get("error"), InputError):
            yield str(context["error"])
        elif kind == "extra_forbidden":
            yield _unknown(key, plain, meanings)
        elif kind == "missing":
            yield f"{key} is missing. Add it.{meaning}"
        elif kind == "too_short" and any(other[: len(place)] == place != other for other in places):
            continue  # Only short because an entry, reported on its own, was refused.
        else:
            demand = _DEMANDS[kind].format(**context) if kind in _DEMANDS else error["msg"]
            given = json.dumps(error["input"], default=str, ensure_ascii=False)
            yield f"{key} {demand}, not {given[:60]}.{meaning}"


def _unknown(key: str, plain: str, meanings: dict[str, str]) -> str:
    if plain in _UNSUPPORTED:
        return f"{key} is not supported by this version: remove it. {_UNSUPPORTED[plain]}"
    parent, _, name = plain.rpartition(".")
    siblings = {k.rpartition(".")[2]: k for k in meanings if k.rpartition(".")[0] == parent}
    anywhere = {k.rpartition(".")[2]: k for k in meanings} | {"dt": "time.step"} | siblings
    guess = name if name in anywhere else nearest(name, siblings) or nearest(name, anywhere)
    if guess:
        return f"{key} is not a known key. Did you mean {anywhere[guess]}?"
    return f"{key} is not a known key. Those known there are: {', '.join(siblings)}."
