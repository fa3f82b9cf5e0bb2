"""The names in a result folder, and how a file enters it. docs/results.md gives the format."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fe_nlac.case.files import PATH_KEYS
from fe_nlac.case.schema import Case
from fe_nlac.errors import InputError, RunError
from fe_nlac.stepping.backend import Diagnostics

FORMAT = "fe-nlac result"
FORMAT_VERSION = 1

CASE = "case.toml"
RECORD = "run.json"
DIAGNOSTICS = "diagnostics.csv"
SERIES = "snapshots.pvd"
SNAPSHOTS = "snapshots"
INPUTS = "inputs"

_UNFINISHED = ".part"
_SNAPSHOT_FILE = re.compile(r"\d{6}(\.pvtu|\.vti|_\d+\.vtu)(\.part)?")


def columns(case: Case) -> list[str]:
    """Of `diagnostics.csv`."""
    optional = {
        "source_work": case.model.source is not None,
        "adjustment": case.scheme.relax or case.time.tolerance is not None,
    }
    return [name for name in Diagnostics._fields if optional.get(name, True)]


def snapshot_name(index: int, kind: str) -> str:
    return f"{index:06d}.{kind}"


def piece_name(index: int, rank: int) -> str:
    return f"{index:06d}_{rank}.vtu"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(
            f"{path} cannot be written: {error.strerror}. Check the disk's space and permissions."
        ) from None


def publish(path: Path, *parts: bytes) -> None:
    """Write a file so that, whenever the process dies, it is either whole or as it was."""
    unfinished = path.with_name(path.name + _UNFINISHED)
    with writing(path):
        with unfinished.open("wb") as file:
            file.writelines(parts)
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(path)


def read_record(folder: Path) -> dict[str, Any] | None:
    """The folder's `run.json`, or None if it has none of ours."""
    try:
        record = json.loads((folder / RECORD).read_bytes())
    except (OSError, ValueError):
        return None
    return record if isinstance(record, dict) and record.get("format") == FORMAT else None


def our_files(folder: Path) -> list[Path]:
    """The files there that bear a run's names. `run.json` is last, to be removed last."""
    snapshots = sorted((folder / SNAPSHOTS).glob("*"))
    names = [
        name + end for name in (SERIES, DIAGNOSTICS, CASE, RECORD) for end in (_UNFINISHED, "")
    ]
    copies = sorted(path for key in PATH_KEYS for path in (folder / INPUTS / key).rglob("*"))
    return [
        *(folder / name for name in names[:2] if (folder / name).exists()),
        *(path for path in snapshots if _SNAPSHOT_FILE.fullmatch(path.name)),
        *(path for path in copies if not path.is_dir()),
        *(folder / name for name in names[2:] if (folder / name).exists()),
    ]


def require_free(folder: Path, overwrite: bool) -> None:
    """Refuse a folder in which a run would replace something that it was not asked to."""
    try:
        taken = [path for path in our_files(folder) if path.suffix != _UNFINISHED]
    except OSError as error:
        raise unusable(folder, error) from None
    if taken and read_record(folder) is None:
        raise InputError(
            f"{folder} is not a result folder, but has its own {taken[0].relative_to(folder)}, "
            "which a run would replace. Choose another folder with --out."
        )
    if taken and not overwrite:
        raise InputError(
            f"{folder} already holds a result. Choose another folder with --out, "
            "or replace it with --overwrite (in Python, overwrite=True)."
        )


def lock(folder: Path) -> int:
    """Hold the folder against other runs, until the descriptor is closed or the process dies."""
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise InputError(
            f"Another run is writing to {folder}. Stop it, or choose another folder with --out."
        ) from None
    except OSError:
        pass  # Some network file systems cannot lock a folder.
    return descriptor


def unusable(folder: Path, error: OSError) -> InputError:
    return InputError(
        f"{folder} cannot serve as the result folder: {error.strerror}. Choose another with --out."
    )
