"""The names in a result folder. docs/results.md gives the format."""

import json
import os
import re
from pathlib import Path
from typing import Any

from fe_nlac.case.formulas import time_dependent_keys
from fe_nlac.case.phases import has_phases
from fe_nlac.case.schema import Case, is_adaptive
from fe_nlac.discrete.records import Diagnostics
from fe_nlac.errors import InputError
from fe_nlac.results.atomic_write import UNFINISHED

FORMAT = "fe-nlac result"
FORMAT_VERSION = 1

CASE = "case.toml"
RECORD = "run.json"
DIAGNOSTICS = "diagnostics.csv"
SERIES = "snapshots.pvd"
SNAPSHOTS = "snapshots"
INPUTS = "inputs"
CHECKPOINT = "checkpoint"
MANIFEST = "checkpoint/state.json"
LOCK = ".lock"
SWEEP = "sweep.csv"
LIMIT = "limit.json"
TRIALS = "trials"

_SNAPSHOT_FILE = re.compile(r"\d{6}(\.pvtu|\.vti|\.json|_\d+\.vtu)(\.part)?")
_PART_FILE = re.compile(r"\d{6,}_\d+\.npz(\.part)?")


def columns(case: Case) -> list[str]:
    """Return the columns of a case's `diagnostics.csv`."""
    is_restored = case.model.volume_measure == "phase" and case.model.constraint != "none"
    is_restored |= has_phases(case)
    optional = {
        "source_work": case.model.source is not None or bool(time_dependent_keys(case)),
        "adjustment": case.time and (case.scheme.relax or is_adaptive(case) or is_restored),
    }
    return [name for name in Diagnostics._fields if optional.get(name, True)]


def snapshot_name(index: int, kind: str) -> str:
    return f"{index:06d}.{kind}"


def piece_name(index: int, rank: int) -> str:
    return f"{index:06d}_{rank}.vtu"


def value_name(index: int) -> str:
    """The folder of one of a sweep's values."""
    return f"value_{index:03d}"


def value_folders(folder: Path) -> list[Path]:
    return [path for path in sorted(folder.glob("value_*")) if path.name[6:].isdecimal()]


def read_record(folder: Path) -> dict[str, Any] | None:
    """The folder's `run.json`, or None if it has none of ours."""
    try:
        record = json.loads((folder / RECORD).read_bytes())
    except (OSError, ValueError):
        return None
    return record if isinstance(record, dict) and record.get("format") == FORMAT else None


def snapshot_files(folder: Path, first: int = 0) -> list[Path]:
    """Return the files of the snapshots from that index on, whole or not."""
    paths = sorted((folder / SNAPSHOTS).glob("*"))
    return [p for p in paths if _SNAPSHOT_FILE.fullmatch(p.name) and int(p.name[:6]) >= first]


def checkpoint_parts(folder: Path) -> list[Path]:
    return [p for p in sorted((folder / CHECKPOINT).glob("*")) if _PART_FILE.fullmatch(p.name)]


def our_files(folder: Path) -> list[Path]:
    """Return the folder's files that a run writes, each before the files that it refers to."""

    def present(*names: str) -> list[Path]:
        paths = (folder / (name + end) for name in names for end in ("", UNFINISHED))
        return [path for path in paths if path.is_file()]

    listed = (read_record(folder) or {}).get("inputs", ())
    copies = [name for name in listed if os.path.normpath(name).startswith(f"{INPUTS}/")]
    return [
        *present(MANIFEST, SERIES, DIAGNOSTICS),
        *checkpoint_parts(folder),
        *snapshot_files(folder),
        *present(CASE, *copies, RECORD),
    ]


def require_free(folder: Path, overwrite: bool) -> None:
    """Refuse a folder in which a run would replace something that it was not asked to."""
    try:
        taken = [path for path in our_files(folder) if path.suffix != UNFINISHED]
    except OSError as error:
        raise unusable(folder, error) from None
    if folder / MANIFEST in taken and read_record(folder) is None:
        raise InputError(
            f"{folder / RECORD} is missing or damaged. Copy the whole result folder again, or "
            "choose another with --out."
        )
    if taken and read_record(folder) is None:
        raise InputError(
            f"{folder} is not a result folder, but has its own {taken[0].relative_to(folder)}, "
            "which a run would replace. Choose another folder with --out."
        )
    if taken and not overwrite:
        raise occupied(folder)


def occupied(folder: Path) -> InputError:
    return InputError(
        f"{folder} already holds a result. Choose another folder with --out, go on with "
        "--resume, or replace it with --overwrite (in Python, resume=True or overwrite=True)."
    )


def unusable(folder: Path, error: OSError) -> InputError:
    return InputError(
        f"{folder} cannot serve as the result folder: {error.strerror}. Choose another with --out."
    )


def require_not_ours(path: Path, option: str) -> None:
    """Refuse to write over a file of a result or of a sweep."""
    target = path.resolve()
    is_a_table = target.name == SWEEP and any(map(read_record, value_folders(target.parent)))
    homes = (folder for folder in target.parents if read_record(folder))
    if is_a_table or any(target in map(Path.resolve, our_files(home)) for home in homes):
        raise InputError(f"{path} is part of a result. Give {option} another name.")
