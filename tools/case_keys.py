"""Writes the manual's tables of keys, and its JSON Schema: `python tools/case_keys.py`."""

import json
import re
from collections.abc import Iterator
from pathlib import Path

from fe_nlac.case.base import known_keys
from fe_nlac.case.defaults import DEFAULTS_IN_WORDS
from fe_nlac.case.json_schema import Schema, case_schema, schema_text
from fe_nlac.case.schema import Case

DOCS = Path(__file__).resolve().parent.parent / "docs"
PAGE, SCHEMA = DOCS / "case-file.md", DOCS / "case.schema.json"
BOUNDS = {"exclusiveMinimum": ">", "minimum": "≥", "exclusiveMaximum": "<", "maximum": "≤"}
# The tables whose keys are the user's own names.
NAMED = {
    "definitions": ("NAME", "a number or an expression, for other expressions to use", "", ""),
    "tensions": ("A.B", "the tension between the phases A and B", "> 0", "`model.tension`"),
    "mobilities": ("A.B", "the mobility of their interface", "> 0", "`model.interface_mobility`"),
}


def alternatives(schema: Schema) -> Iterator[Schema]:
    """Yield the schema of each type that a key or its list's entries may have."""
    yield schema
    for inner in *schema.get("anyOf", ()), *([schema["items"]] if "items" in schema else []):
        yield from alternatives(inner)


def allowed(schema: Schema) -> str:
    texts = []
    for kind in alternatives(schema):
        texts += (f"`{choice}`" for choice in kind.get("enum", ()) if choice not in (False, "off"))
        texts += (
            f"{BOUNDS[name]} {kind[name]}".removesuffix(".0") for name in BOUNDS if name in kind
        )
    return ", ".join(dict.fromkeys(texts))


def rows() -> Iterator[tuple[str, list[str]]]:
    """Yield each key's section and its row."""
    whole = case_schema()
    for key, meaning in dict(known_keys(Case)).items():
        if key in NAMED:
            yield key, [f"`{key}.{NAMED[key][0]}`", *NAMED[key][1:]]
        if "." not in key:
            continue
        field = whole
        for name in key.split("."):
            table = next(kind for kind in alternatives(field) if kind.get("type") == "object")
            field = table["additionalProperties"] if name == "NAME" else table["properties"][name]
        shown = f"`{json.dumps(field['default'])}`" if "default" in field else ""
        shown = "required" if name in table.get("required", ()) else shown
        yield (
            key.split(".")[0],
            [f"`{key}`", meaning, allowed(field), DEFAULTS_IN_WORDS.get(key, shown)],
        )


def page() -> str:
    """Return the page with a table for each section, between its two markers."""
    tables: dict[str, str] = {}
    for section, row in rows():
        head = f"\n### [{section}]\n\n| key | meaning | values | default |\n|---|---|---|---|\n"
        line = "| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |\n"
        tables[section] = tables.get(section, head) + line
    between = r"(?s)(?<=writes these tables\. -->\n).*(?=\n<!-- The end of the tables)"
    return re.sub(between, lambda _: "".join(tables.values()), PAGE.read_text("utf-8"))


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
    SCHEMA.write_text(schema_text(), "utf-8")
