"""Cases as TOML files."""

import hashlib
import math
import os
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from operator import attrgetter
from pathlib import Path
from typing import Any

import tomli_w

from fe_nlac.case.base import Mistakes
from fe_nlac.case.letter_case import respelled, respelled_change
from fe_nlac.case.overrides import joined_key
from fe_nlac.case.schema import Case, input_hashes, with_changes
from fe_nlac.case.toml_parsing import parsed
from fe_nlac.errors import InputError

_PATH_KEYS = (
    *("domain.mesh", "domain.facets", "domain.image"),
    *("initial.image", "initial.result", "model.pairs"),
)
MAX_BYTES = 4_000_000
_MISSING = re.compile("is missing|exactly one")


def is_a_path_key(key: str) -> bool:
    """Tell whether a dotted key names a file or a folder."""
    return key in _PATH_KEYS or (key.startswith("solids.") and key.endswith(".file"))


def paths_of(case: Case) -> dict[str, Path]:
    """Return the files and folders that a case names, by their dotted keys."""
    found = {key: attrgetter(key)(case) for key in _PATH_KEYS if case.domain or "domain" not in key}
    found |= {joined_key("solids", n, "file"): s.file for n, s in (case.solids or {}).items()}
    return {key: path for key, path in found.items() if path}


def read_case(path: str | os.PathLike[str], changes: Mapping[str, Any] | None = None) -> Case:
    """Read and validate a case file, and return its `Case`.

    `changes` maps dotted keys to values that replace the file's, as `--set` does.
    """
    path = Path(path)
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"The case file {path} cannot be read: {error.strerror}. "
            "Check the path, or write a case with `fe-nlac new four_drops`."
        ) from None
    try:
        if len(content) > MAX_BYTES:
            raise InputError(
                f"a case file may have {MAX_BYTES // 10**6} MB at most, and this one is larger. "
                "Check the path, or give a long start as initial.image."
            )
        spelled = dict(respelled_change(*change) for change in (changes or {}).items())
        case = _validated(content, path.parent, spelled)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    input_hashes(case)[path.name] = hashlib.sha256(content).hexdigest()
    return case


def _validated(content: bytes, folder: Path, changes: Mapping[str, Any]) -> Case:
    """Return the case, or raise with all that is wrong with it, each mistake with its line."""
    given, mistakes, lines, is_whole = parsed(content, lambda path: _exists(folder / path))
    if mistakes and not given:
        raise Mistakes(mistakes)
    repeated: list[str] = []
    tables = with_changes(respelled(given, repeated), changes)
    found = [f"{key} is given twice, in two letter cases. Remove one." for key in repeated]
    absent = _anchor_paths(tables, folder, changes)
    try:
        # Only a case built in Python may leave its domain to a mesh.
        case = Case(**{"domain": {}, **tables})
        if not (mistakes or found):
            return case
    except Mistakes as error:
        found += [line for line in error.lines if is_whole or not _MISSING.search(line)]
    for mistake in *found, *(f"{key} names no file. Check its path." for key in absent):
        key = re.split(r"[ \[:]", mistake)[0].lower()
        changed = any(f"{key}.".startswith(f"{change.lower()}.") for change in changes)
        mistakes.append(
            f"line {lines[key]}: {mistake}" if key in lines and not changed else mistake
        )
    raise Mistakes(sorted(mistakes, key=_line_number))


def _line_number(mistake: str) -> float:
    return int(found[1]) if (found := re.match(r"line (\d+)", mistake)) else math.inf


def case_as_written(text: str, folder: Path) -> Case:
    """Parse what `to_toml` returned, with paths that start at the folder."""
    tables = tomllib.loads(text)
    _anchor_paths(tables, folder, {})
    return Case(**tables)


def _anchor_paths(tables: dict[str, Any], folder: Path, changes: Mapping[str, Any]) -> list[str]:
    """Resolve paths from the case file, or a changed one from the working directory.

    Returns the keys whose paths name nothing.
    """
    absent, solids = [], tables.get("solids")
    holders = {key: tables.get(key.partition(".")[0]) for key in _PATH_KEYS}
    if isinstance(solids, dict):
        holders |= {joined_key("solids", str(name), "file"): solids[name] for name in solids}
    for key, table in holders.items():
        name = key.rpartition(".")[2]
        given = table.get(name) if isinstance(table, dict) else None
        if table and isinstance(given, str | Path):
            given = os.path.expanduser(given)  # noqa: PTH111
            # Windows has another separator, and macOS another code for accents.
            spellings = [given, given.replace("\\", "/")]
            spellings += [unicodedata.normalize(form, spellings[1]) for form in ("NFC", "NFD")]
            homes = [folder, Path()] if key in changes else [folder]
            paths = [home / spelling for home in homes for spelling in spellings]
            table[name] = str(path := next(filter(_exists, paths), paths[0]))
            absent += [] if _exists(path) else [key]
    return absent


def _exists(path: Path) -> bool:
    return os.path.exists(path)  # noqa: PTH110 (Path.exists raises on some names.)


def parse_change(setting: str) -> tuple[str, Any]:
    """Split `KEY=VALUE`. A quoted name may hold =. The value is TOML, or else a string."""
    found = re.fullmatch(r"""(?s)((?:(?<![^.\s])(?:"[^"]*"|'[^']*')|[^=])*+)=(.*)""", setting)
    key, text = (part.strip() for part in found.groups()) if found else ("", "")
    if not (key and text):
        raise InputError(f"--set {setting}: write KEY=VALUE, as in --set time.end=0.5.")
    try:
        text = text.lower() if text.lower() in ("true", "false") else text
        return key, tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return key, text


def to_toml(case: Case, paths: Mapping[str, str] | None = None) -> str:
    """Write a case as TOML. `paths` replace the case's own, by dotted key."""
    tables = with_changes(case.model_dump(mode="json", exclude_none=True), paths or {})
    return tomli_w.dumps(tables)
