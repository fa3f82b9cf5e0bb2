"""Writes the table of keys in docs/case-file.md from the code: `python tools/case_keys.py`."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fe_nlac.case.base import known_keys
from fe_nlac.case.defaults import DEFAULTS_IN_WORDS
from fe_nlac.case.schema import Case

PAGE = Path(__file__).resolve().parent.parent / "docs/case-file.md"
# pydantic keeps its own names for the bounds that stand beside a validator.
BOUNDS = {"exclusiveMinimum": ">", "gt": ">", "minimum": "≥", "ge": "≥"}
BOUNDS |= {"exclusiveMaximum": "<", "lt": "<", "maximum": "≤", "le": "≤"}


def allowed(schema: dict[str, Any]) -> Iterator[str]:
    yield from (f"`{choice}`" for choice in schema.get("enum", ()))
    yield from (
        f"{sign} {schema[name]}".removesuffix(".0")
        for name, sign in BOUNDS.items()
        if name in schema
    )
    for inner in *schema.get("anyOf", ()), *([schema["items"]] if "items" in schema else []):
        yield from allowed(inner)


def rows() -> Iterator[list[str]]:
    sections = Case.model_json_schema()["$defs"]
    yield ["`definitions.NAME`", "a number or an expression, for other expressions to use", "", ""]
    for key, meaning in dict(known_keys(Case)).items():
        *parents, name = key.split(".")
        if key == "tensions":
            yield ["`tensions.A.B`", "the tension between two phases", "> 0", "`model.tension`"]
        if parents:
            table = parents[0] if parents[-1] == "NAME" else parents[-1]
            section = sections[table.title().rstrip("s")]
            field = section["properties"][name]
            default = field.get("default")
            shown = "" if default in (None, {}) else f"`{json.dumps(default)}`"
            shown = "required" if name in section.get("required", ()) else shown
            yield [
                f"`{key}`",
                meaning,
                ", ".join(allowed(field)),
                DEFAULTS_IN_WORDS.get(key, shown),
            ]


def page() -> str:
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |\n" for row in rows()]
    table = "| key | meaning | values | default |\n|---|---|---|---|\n" + "".join(lines)
    return re.sub(r"(?m)^\| key \|.*\n(\|.*\n)+", lambda _: table, PAGE.read_text("utf-8"))


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
