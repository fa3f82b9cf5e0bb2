"""Cases as TOML files, and the ones that come with the package."""

import codecs
import hashlib
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from fe_nlac.case.schema import Case, input_hashes, with_changes
from fe_nlac.errors import InputError

PATH_KEYS = "domain.mesh", "initial.image", "initial.result"


def read_case(path: str | os.PathLike[str], changes: Mapping[str, Any] | None = None) -> Case:
    """Read and validate a case file. `changes` maps dotted keys to values that replace its own."""
    path = Path(path)
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"The case file {path} cannot be read: {error.strerror}. "
            "Check the path, or write a case with `fe-nlac new four_drops`."
        ) from None
    try:
        tables = with_changes(_parse(content), changes or {})
        _anchor_paths(tables, path.parent, changes or {})
        # Only a case built in Python may leave its domain to a mesh.
        case = Case(**{"domain": {}, **tables})
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    input_hashes(case)[path.name] = hashlib.sha256(content).hexdigest()
    return case


def _anchor_paths(tables: dict[str, Any], folder: Path, changes: Mapping[str, Any]) -> None:
    """Paths start at the case file. A changed one may instead start where the user stands."""
    for key in PATH_KEYS:
        section, name = key.split(".")
        given = tables[section].get(name) if isinstance(tables.get(section), dict) else None
        if isinstance(given, str | Path):
            given = os.path.expanduser(given)  # noqa: PTH111
            beside, here = map(os.path.exists, (str(folder / given), given))
            tables[section][name] = (
                given if key in changes and here and not beside else str(folder / given)
            )


def _parse(content: bytes) -> dict[str, Any]:
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return tomllib.loads(content.decode("utf-16" if wide else "utf-8-sig"))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8 text. Save the file as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"not valid TOML: {error}. Each line is a [section] or a key = value, "
            "with words and expressions in straight quotes, and no key given twice."
        ) from None


def parse_change(setting: str) -> tuple[str, Any]:
    """Split `KEY=VALUE`. The value is TOML, or else a string as it stands."""
    key, equals, text = (part.strip() for part in setting.partition("="))
    if not (key and equals and text):
        raise InputError(f"--set {setting}: write KEY=VALUE, as in --set time.end=0.5.")
    try:
        return key, tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return key, text


def to_toml(case: Case, paths: Mapping[str, str] | None = None) -> str:
    """`paths` replace the case's own, by dotted key."""
    tables = with_changes(case.model_dump(mode="json", exclude_none=True), paths or {})
    return tomli_w.dumps(tables)


def bundled_cases() -> dict[str, Path]:
    """The cases of `demos/`, by name. A wheel holds that folder inside the package."""
    package = Path(__file__).resolve().parent.parent
    folder = package / "bundled" if (package / "bundled").is_dir() else package.parent
    return {path.stem: path for path in sorted((folder / "demos").glob("*.toml"))}


def bundled_files(path: Path) -> dict[Path, bytes]:
    """A bundled case, and then its mesh and that mesh's script, as they stand in one folder."""
    files = {Path(path.name): path.read_bytes().replace(b"../meshes/", b"")}
    if (domain := read_case(path).domain) and domain.mesh:
        for part in domain.mesh, domain.mesh.with_suffix(".geo"):
            files[Path(part.name)] = part.read_bytes()
    return files
