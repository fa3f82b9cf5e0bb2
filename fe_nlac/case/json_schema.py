"""The JSON Schema of a case file, with which an editor completes and checks one.

pydantic's own schema describes the values after parsing. This one describes the TOML: it has no
null, and has the shorthands that the parser accepts. It is of draft 7, which most editors read.
"""

import json
from typing import Any

from fe_nlac.case.base import as_known
from fe_nlac.case.defaults import DEFAULTS_IN_WORDS
from fe_nlac.case.schema import Case
from fe_nlac.case.value_types import MOST_CELLS

Schema = dict[str, Any]

# pydantic keeps its own names for the bounds that stand beside a validator.
_BOUNDS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}
_OFF = {"enum": [False, "off"]}
_ANGLE = {"number": {"minimum": 0, "maximum": 180}}
_POSITIVE = {"number": {"exclusiveMinimum": 0}}
# What the validators of `value_types.py` demand of each type, which pydantic cannot see.
_DEMANDS: dict[str, dict[str, Schema]] = {
    **{f"boundary.NAME.{name}": _ANGLE for name in ("contact_angle", "advancing", "receding")},
    **dict.fromkeys(["model.volume", "model.interface_mobility"], _POSITIVE),
    **dict.fromkeys(["phases.NAME.volume", "domain.voxel"], _POSITIVE),
    "boundary.NAME.contact_angle.NAME": _ANGLE,
    "initial.cells": {
        "string": {"enum": ["labels"]},
        "integer": {"minimum": 2, "maximum": MOST_CELLS},
    },
}
_CAN_BE_OFF = "time", "time.tolerance", "time.steady"
_CAN_BE_LONE = ".label", ".pores", ".ignore", ".free"


def case_schema() -> Schema:
    """Return the schema, with each key's description and default."""
    given = Case.model_json_schema()
    tables = _converted(given, given.pop("$defs"), ())
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "A case of fe-nlac"}
    about = "A case file of fe-nlac. `fe-nlac check` also tests the rules that span several keys."
    return head | tables | {"description": about}


def schema_text() -> str:
    return json.dumps(case_schema(), indent=1) + "\n"


def _converted(given: Schema, sections: dict[str, Schema], place: tuple[str, ...]) -> Schema:
    """Convert the schema of one key, or of the entries of its list."""
    key = as_known(place)
    kinds = [
        _of_one_type(sections.get(one.get("$ref", "").rpartition("/")[2], one), sections, place)
        for one in given.get("anyOf", [given])
        if one.get("type") != "null"
    ]
    if key.endswith(_CAN_BE_LONE) and "items" in kinds[0]:
        kinds.append(entry := kinds[0]["items"])
        kinds += [{"type": "boolean"}] * (entry["type"] == "integer")  # The labels of a mask.
    kinds += [_OFF] * (key in _CAN_BE_OFF)
    found: Schema = kinds[0] if len(kinds) == 1 else {"anyOf": kinds}
    if text := given.get("description"):
        # A symbol, such as w or φ, keeps its case.
        is_a_word = text[0].isascii() and (text[1].isalpha() or text.startswith("a "))
        found["description"] = (text[0].upper() + text[1:] if is_a_word else text).rstrip(".") + "."
        if key in DEFAULTS_IN_WORDS:
            found["description"] += f" Default: {DEFAULTS_IN_WORDS[key]}."
    if not isinstance(given.get("default"), dict | None):
        found["default"] = given["default"]
    return found


def _of_one_type(given: Schema, sections: dict[str, Schema], place: tuple[str, ...]) -> Schema:
    left_out = "title", "description", "default", "format"
    found = {_BOUNDS.get(name, name): v for name, v in given.items() if name not in left_out}
    if "properties" in found:
        found["properties"] = {
            name: _converted(inner, sections, (*place, name))
            for name, inner in found["properties"].items()
        }
    if isinstance(named := found.get("additionalProperties"), dict):
        found["additionalProperties"] = _converted(named, sections, (*place, "NAME"))
    if "items" in found:
        found["items"] = _converted(found["items"], sections, place)
    return found | _DEMANDS.get(as_known(place), {}).get(found["type"], {})
