"""What all parts of a case share: they are frozen, and their mistakes become plain messages."""

import json
import re
import typing
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from types import FunctionType
from typing import Annotated, Any, Self

import tomli_w
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    TypeAdapter,
    ValidationError,
    model_serializer,
    model_validator,
)
from pydantic_core import ErrorDetails, PydanticCustomError

from fe_nlac.errors import InputError
from fe_nlac.expressions.parser import nearest

_FINITE = ConfigDict(allow_inf_nan=False)
_MOST_SHOWN = 40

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
    "string_type": "must be a name in quotes",
    "tuple_type": "must be a list in square brackets",
    **dict.fromkeys(["model_type", "dict_type"], "must be a table"),
}


def _refuse_truth_values(value: Any) -> Any:
    if isinstance(value, bool):
        raise PydanticCustomError("number", "not a number")
    return value


def _unquoted(value: Any) -> Any:
    """Turn a quoted number into one. pydantic reads "64" as a whole number, but not "1e2"."""
    if isinstance(value, str) and re.fullmatch(r"\s*[\d.]+[eE]\+?\d+\s*", value):
        with suppress(ValueError):
            return float(value)
    return _refuse_truth_values(value)


Real = Annotated[float, BeforeValidator(_refuse_truth_values)]
Whole = Annotated[int, BeforeValidator(_unquoted)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_refuse_truth_values)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(_refuse_truth_values)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_unquoted)]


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
            lines = list(_explain(cls, error.errors(include_url=False)))
        if len(lines) <= _MOST_SHOWN:
            _salvaged(cls, fields, lines)
        raise Mistakes(lines) from None


class Mistakes(InputError):
    """One or several mistakes of a case, of which each begins with its key if it has one."""

    def __init__(self, lines: Iterable[str]) -> None:
        self.lines = list(dict.fromkeys(lines))
        super().__init__(self.lines)

    def __str__(self) -> str:
        count, shown = len(self.lines), self.lines[:_MOST_SHOWN]
        head = f"{len(shown)} mistakes" + (", of more:" if count > len(shown) else ":")
        return "\n  - ".join([head, *shown] if count > 1 else shown)


def rule(check: Callable[[Any], None]) -> Callable[[Any], None]:
    """Marks a section's method that raises InputError if its keys do not fit together."""
    check.is_rule = True  # type: ignore[attr-defined]
    return check


class Section(BaseModel, metaclass=_Explaining):
    """A frozen, validated table of a case."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    # Where the part stands in a case file.
    path: typing.ClassVar[tuple[str, ...]] = ()

    @model_validator(mode="after")
    def _obeys_its_rules(self) -> Self:
        self._derive()
        if lines := list(_broken_rules(self, ())):
            raise Mistakes(lines)
        return self

    def _derive(self) -> None:
        """Fill in what follows from other keys. The rules have yet to be checked."""


class Deriving(Section):
    """A section with keys that follow from others if left out, and are then never written.

    So they follow again when the others change.
    """

    _derived_keys: typing.ClassVar[tuple[str, ...]] = ()

    def _blank_copy(self) -> Self:
        """Return a copy whose derived keys can be filled in anew."""
        return self.model_copy()

    @model_validator(mode="before")
    @classmethod
    def _without_blanks(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {
            k: value
            for k, value in given.items()
            if value is not None or k not in cls._derived_keys
        }

    @model_serializer(mode="wrap")
    def _as_given(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        left_out = self._left_out()
        return {key: value for key, value in dump(self).items() if key not in left_out}

    def _left_out(self) -> set[str]:
        return set(self._derived_keys) - self.model_fields_set


D = typing.TypeVar("D", bound=Deriving)


def with_derived(section: D, **values: object) -> D:
    """Return a copy in which the keys that were left out have these values."""
    copy, given = section._blank_copy(), section.model_fields_set
    vars(copy).update({key: values.get(key) for key in section._derived_keys if key not in given})
    copy._derive()
    return copy


def _broken_rules(part: Section, excused: tuple[type[Exception], ...]) -> Iterator[str]:
    for owner in type(part).__mro__:
        for check in vars(owner).values():
            if isinstance(check, FunctionType) and hasattr(check, "is_rule"):
                try:
                    check(part)
                except InputError as error:
                    yield from _lines(error)
                except excused:
                    pass


def _lines(error: InputError) -> list[str]:
    return error.lines if isinstance(error, Mistakes) else [str(error)]


def _salvaged(section: Any, given: dict[str, Any], lines: list[str]) -> Section:
    """Return a section without its refused values, and add what the remaining rules find.

    pydantic would try no rule until every value is right, and users would mend in many rounds.
    """
    part = section.model_construct()
    for name in filter(given.__contains__, section.model_fields):
        field = section.model_fields[name]
        if given[name] is None and field.default is None:
            continue
        part.model_fields_set.add(name)
        alone = TypeAdapter(tuple[Annotated[field.annotation, field]], config=_FINITE)  # type: ignore[name-defined]
        try:
            (vars(part)[name],) = alone.validate_python([given[name]])
        except ValidationError:
            vars(part).pop(name, None)
            for inner in sections_in(field.annotation):
                if inner.path == (name,) and isinstance(given[name], dict):
                    vars(part)[name] = _salvaged(inner, given[name], lines)
    with suppress(Exception):
        part._derive()
    lines += _broken_rules(part, (Exception,))
    return part


def known_keys(section: Any) -> Iterator[tuple[str, str]]:
    """Each dotted key at or below a section, with its description."""
    for name, field in section.model_fields.items():
        yield ".".join([*section.path, name]), field.description or ""
        for inner in sections_in(field.annotation):
            yield from known_keys(inner)


def sections_in(annotation: Any) -> Iterator[type[Section]]:
    if isinstance(annotation, _Explaining):
        yield typing.cast("type[Section]", annotation)
    for argument in typing.get_args(annotation):
        yield from sections_in(argument)


def _explain(section: Any, errors: list[ErrorDetails]) -> Iterator[str]:
    meanings = dict(known_keys(section))
    errors = errors[: 2 * _MOST_SHOWN]
    places = [(*section.path, *error["loc"]) for error in errors]
    for error, place in zip(errors, places, strict=True):
        kind, context = error["type"], error.get("ctx", {})
        key = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in place).lstrip(".")
        plain = as_known(place)
        meaning = f" It is {meanings[plain]}." if meanings.get(plain) else ""
        if isinstance(context.get("error"), InputError):
            yield from _lines(context["error"])
        elif kind == "extra_forbidden":
            yield _unknown(key, plain, meanings)
        elif kind == "missing":
            yield f"{key} is missing. Add it.{meaning}"
        elif kind == "too_short" and any(other[: len(place)] == place != other for other in places):
            continue  # Only short because an entry, reported on its own, was refused.
        else:
            demand = _DEMANDS[kind].format(**context) if kind in _DEMANDS else error["msg"]
            given = json.dumps(error["input"], default=str, ensure_ascii=False)
            if re.fullmatch(r'"\s*[-+]?[\d.]*\d,\d[\d.,eE+-]*\s*"', given):
                meaning = " Write a decimal point for a decimal comma, and no other comma."
            yield f"{key} {demand}, not {given[:60]}.{meaning}"


def as_known(place: tuple[str | int, ...]) -> str:
    """Return a key as `known_keys` has it: without a user's name, and without list indices."""
    names = [part for part in place if isinstance(part, str)]
    if names[:1] == ["phases"] and names[2:3] == ["drops"] and names[3:]:
        return ".".join(["initial", *names[2:]])
    if names[:2] == ["initial", "raw"] and names[2:]:
        return ".".join(["domain", *names[1:]])
    if names[:1] in (["boundary"], ["phases"], ["solids"]) and names[1:]:
        names[1] = "NAME"
    return ".".join(names)


def _unknown(key: str, plain: str, meanings: dict[str, str]) -> str:
    parent, _, name = plain.rpartition(".")
    if re.search("viscos|velocit|inertia|reynolds", name.lower()):
        return (
            f"{key} is not a known key: there is no flow in this model. An interface moves by its "
            "curvature, at a speed that model.mobility sets. An equilibrium needs neither."
        )
    siblings = {k.rpartition(".")[2]: k for k in meanings if k.rpartition(".")[0] == parent}
    anywhere = {k.rpartition(".")[2]: k for k in meanings} | {"dt": "time.step"} | siblings
    # A key of another section is a longer shot, and must be a nearer match.
    longer = (known for known in siblings if len(name) > 2 and known.startswith(name))
    guess = name if name in anywhere else next(longer, None)
    guess = guess or nearest(name, siblings, 0.75) or nearest(name, anywhere, 0.85)
    question = f" Did you mean {anywhere[guess]}?" if guess else ""
    return f"{key} is not a known key.{question} Those known there are: {', '.join(siblings)}."


def brief_toml(section: Section) -> str:
    """Return TOML to be read: without the keys that have their defaults, and a line a vector."""
    tables = section.model_dump(mode="json", exclude_none=True, exclude_defaults=True)
    text = tomli_w.dumps({name: table for name, table in tables.items() if table != {}})
    return re.sub(
        r"\[\n((?: +[-+.\de]+,\n)+)\]", lambda x: f"[{' '.join(x[1].split())[:-1]}]", text
    )
