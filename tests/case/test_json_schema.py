"""The JSON Schema agrees with the parser, as a separate validator reads it."""

import json
import tomllib

import jsonschema
import pytest
from common import ROOT, call

import fe_nlac
from fe_nlac.case.base import known_keys
from fe_nlac.case.json_schema import case_schema
from fe_nlac.case.overrides import with_changes

VALIDATOR = jsonschema.Draft7Validator(case_schema())
SESSILE = tomllib.loads((ROOT / "demos/sessile.toml").read_text("utf-8"))


def test_the_command_prints_the_schema_of_the_manual():
    jsonschema.Draft7Validator.check_schema(printed := json.loads(call("schema").stdout))
    assert printed == json.loads((ROOT / "docs/case.schema.json").read_bytes()), "Run case_keys.py."


def test_every_key_has_a_description():
    def described(schema, path):
        for name, inner in schema.get("properties", {}).items():
            if inner.get("description"):
                yield ".".join([*path, name])
            yield from described(inner, [*path, name])
        for inner in *schema.get("anyOf", ()), *filter(None, [schema.get("items")]):
            yield from described(inner, path)
        if isinstance(named := schema.get("additionalProperties"), dict):
            yield from described(named, [*path, "NAME"])

    assert set(described(VALIDATOR.schema, [])) >= dict(known_keys(fe_nlac.Case)).keys()


def test_the_bundled_cases_and_those_of_released_results_pass():
    paths = [*ROOT.glob("demos/*.toml"), *ROOT.glob("tests/fixtures/**/case.toml")]
    assert len(paths) > 40
    for path in paths:
        VALIDATOR.validate(tomllib.loads(path.read_text("utf-8")))


@pytest.mark.parametrize(
    ("key", "good", "bad"),
    [
        ("boundary.ymin.contact_angle", "90 + x", 181),
        ("boundary.ymin.contact_angle", 180, -1),
        ("model.volume", 1, 0),
        ("model.constraint", "drops", "each"),
        ("model.wells", [-1, 1], [1]),
        ("time", False, True),
        ("time.steady", "off", 1),
        ("time.tolerance", 0.1, 0.2),
        ("solver.max_steps", 10, 2.5),
        ("initial", {"cells": 5}, {"cells": "many"}),
        ("initial", {"image": "a.png", "label": 2}, {"image": "a.png", "lable": 2}),
        ("domain", {"image": "a.npy", "pores": True}, {"image": "a.npy", "pores": "all"}),
        ("initial.drops", [{"center": [0, 0], "radius": 1}], [{"center": [0, 0]}]),
    ],
)
def test_the_schema_and_the_parser_agree(key, good, bad):
    plain = with_changes(SESSILE, {"model": {"tension": 1}, "boundary": {}})
    VALIDATOR.validate(tables := with_changes(plain, {key: good}))
    fe_nlac.Case(**tables)
    tables = with_changes(plain, {key: bad})
    assert not VALIDATOR.is_valid(tables)
    with pytest.raises(fe_nlac.InputError):
        fe_nlac.Case(**tables)
