"""Changes to a case's tables, by dotted keys such as `time.end` or `domain.size[1]`."""

import copy
import re
from collections.abc import Mapping
from typing import Any

from fe_nlac.case.domain import BOX_KEYS, IMAGE_KEYS, MESH_KEYS
from fe_nlac.case.model import MOBILITIES, PAIRS
from fe_nlac.case.sections import STARTS
from fe_nlac.errors import InputError

# A case has keys from only one of each group's sets, so that setting a key drops the other sets.
_ALTERNATIVES: dict[str, list[tuple[str, ...]]] = {
    "initial": [
        ("expression",),
        ("drops",),
        ("image", "label", "raw", "array", "ignore"),
        ("result", "cells"),
    ],
    "output": [("times",), ("every",)],
    "domain": [BOX_KEYS, MESH_KEYS, IMAGE_KEYS],
}
_DECIDING: dict[str, tuple[str, ...]] = {"domain": ("mesh", "size", "image"), "initial": STARTS}
_EITHER = {"model": MOBILITIES, "domain": ("cells", "spacing")}
# The keys of these sections are users' names, which may hold brackets.
_OF_NAMES = "boundary", "phases", "solids", "tensions", "mobilities", "definitions"


def key_parts(key: str) -> list[str]:
    """Split a dotted key into its names. As in TOML, a name that has a dot is quoted."""
    found = re.findall(r"""(?:^|\.)(?:"([^"]*)"(?=\.|$)|'([^']*)'(?=\.|$)|([^.]*))""", key)
    return ["".join(spellings) for spellings in found]


def joined_key(*parts: str) -> str:
    """Join names into a dotted key, which `key_parts` splits again."""
    quotes = (("'" if '"' in part else '"') * bool(set(part) & set(".[")) for part in parts)
    return ".".join(quote + part + quote for part, quote in zip(parts, quotes, strict=True))


def split_entry(key: str) -> tuple[str, str]:
    """Split a key into that of a list and the entry, such as "[0].radius", which may be empty."""
    for bracket in re.finditer(r"\[", key):
        whole = key[: bracket.start()]
        section, *names = key_parts(whole.lower())
        is_quoted = re.search(r"""\.("[^"]*|'[^']*)$""", whole)
        is_ours = len(names) == 2 if section in ("phases", "solids") else section not in _OF_NAMES
        if names and is_ours and not is_quoted:
            return whole, key[bracket.start() :]
    return key, ""


def _with_entry(whole: Any, key: str, entry: str, value: Any) -> Any:
    """Return the list or table `whole`, with `value` at the place that `entry` names."""
    if not entry:
        return value
    step = re.findall(r"\[[^]]*\]|\.\w+|.+", entry)[0]
    places: dict[str, Any] = {f".{name}": name for name in whole} if isinstance(whole, dict) else {}
    if isinstance(whole, list | tuple):
        places, whole = {f"[{place}]": place for place in range(len(whole))}, list(whole)
    if step not in places:
        cure = f"In place of {step}, write one of {', '.join(places)}"
        cure = cure if places else "Give the whole value"
        raise InputError(f"{key} is no entry of a list in the case. {cure}.")
    whole[places[step]] = _with_entry(whole[places[step]], key, entry.removeprefix(step), value)
    return whole


def with_changes(tables: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    changed = copy.deepcopy(dict(tables))
    for key, value in changes.items():
        whole, entry = split_entry(key)
        *parents, name = key_parts(whole)
        table = changed
        for parent in parents:
            if parent == "contact_angle" and table.get(parent) == 90:  # The default, written out.
                del table[parent]
            table = table.setdefault(parent, {})
            if not isinstance(table, dict):
                raise InputError(f"{key} cannot be set: {parent} is not a table. Set it whole.")
        section, value = ".".join(parents), _with_entry(table.get(name), key, entry, value)
        sets = _ALTERNATIVES.get(section, ())
        if value is not None and name in _DECIDING.get(section, sum(sets, ())):
            kept = next(keys for keys in sets if name in keys) if name in table else ()
            cells = value if name == "cells" else table.get("cells")
            is_a_map = isinstance(cells, str) and cells.strip().lower() == "labels"
            if section == "initial" and is_a_map and name in ("image", "result", "cells"):
                kept = "image", "raw", "array", "ignore", "cells"
            for other in (other for keys in sets if name not in keys for other in keys):
                if f"{section}.{other}" not in changes and other not in kept:
                    table.pop(other, None)
        _drop_rivals(table, section, name, changes)
        table[name] = copy.deepcopy(value) if isinstance(value, dict) else value
    return changed


def _drop_rivals(
    table: dict[str, Any], section: str, name: str, changes: Mapping[str, Any]
) -> None:
    """Remove the keys that a change replaces, such as the other pair of coefficients."""
    rivals: tuple[str, ...] = ()
    if name in (either := _EITHER.get(section, ())):
        rivals = either * (changes.get(f"{section}.{name}") is not None)
    elif section == "model":
        for pair, other in PAIRS, PAIRS[::-1]:
            if all(changes.get(f"model.{key}") is not None for key in pair):
                rivals += other
    elif section.startswith("boundary.") and name in ("advancing", "receding"):
        rivals = ("contact_angle",)
    elif section.startswith("boundary.") and name == "contact_angle":
        rivals = "advancing", "receding"
    elif section.startswith("boundary.") and name == "value" and table.get("contact_angle") == 90:
        rivals = ("contact_angle",)
    elif section.startswith("solids."):
        rivals = {"inside": ("file", "scale"), "file": ("inside",)}.get(name, ())
    for rival in rivals:
        if f"{section}.{rival}" not in changes:
            table.pop(rival, None)
