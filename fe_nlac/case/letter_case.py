"""Keys and choices in any letter case. The names that users give keep theirs."""

import typing
from collections.abc import Iterator, Mapping
from typing import Any, Literal

from fe_nlac.case.base import sections_in
from fe_nlac.case.overrides import joined_key, key_parts, split_entry
from fe_nlac.case.schema import Case


def respelled(tables: Mapping[str, Any], repeated: list[str]) -> dict[str, Any]:
    """Return the tables with their keys in the schema's letter case.

    A key that is given in two spellings is appended to `repeated`.
    """
    return _section(Case, tables, repeated)


def respelled_change(key: str, value: Any) -> tuple[str, Any]:
    key, entry = split_entry(key)
    if entry:
        return respelled_change(key, None)[0] + entry.lower(), value
    parts = key_parts(key)
    for part in reversed(parts):
        value = {part: value}
    value, spelled = respelled(value, []), []
    for _ in parts:
        ((name, value),) = value.items()
        spelled.append(name)
    return joined_key(*spelled), value


def _section(section: Any, given: Any, repeated: list[str]) -> Any:
    if isinstance(given, list):
        return [
            _section(section, entry, repeated) if isinstance(entry, dict) else entry
            for entry in given
        ]
    if not isinstance(given, Mapping):
        return given
    table: dict[str, Any] = {}
    for key, value in given.items():
        name = str(key).strip().lower()
        if name not in section.model_fields:
            name = key
        elif (
            name in table
            and isinstance(value, dict)
            and isinstance(given_twice := table[name], dict)
        ):
            value = _value(section, name, value, repeated)
            repeated += [".".join([*section.path, name, k]) for k in value if k in given_twice]
            value = given_twice | value
        else:
            repeated += [".".join([*section.path, name])] if name in table else []
            value = _value(section, name, value, repeated)
        table[name] = value
    return table


def _value(section: Any, name: str, value: Any, repeated: list[str]) -> Any:
    annotation = section.model_fields[name].annotation
    inner = next(sections_in(annotation), None)
    if name in ("boundary", "phases", "solids") and isinstance(value, dict):
        return {own: _section(inner, table, repeated) for own, table in value.items()}
    if name == "petsc" and isinstance(value, dict):
        options = {str(option).lower(): choice for option, choice in value.items()}
        return {k: _lowered(v) if k.endswith("_type") else v for k, v in options.items()}
    if inner:
        return _section(inner, value, repeated)
    choices = set(_choices(annotation))

    def chosen(word: Any) -> Any:
        return _lowered(word) if isinstance(word, str) and _lowered(word) in choices else word

    return [*map(chosen, value)] if isinstance(value, list) else chosen(value)


def _choices(annotation: Any) -> Iterator[str]:
    for argument in typing.get_args(annotation):
        yield from [argument] if typing.get_origin(annotation) is Literal else _choices(argument)


def _lowered(word: Any) -> Any:
    return word.strip().lower() if isinstance(word, str) else word
