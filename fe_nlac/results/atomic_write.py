"""Atomic writes, so that no kill or full disk leaves half of a file in a result folder."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from fe_nlac.errors import RunError

UNFINISHED = ".part"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write that path into a RunError."""
    try:
        yield
    except OSError as error:
        raise RunError(
            f"{path} cannot be written: {error.strerror}. Check the disk's space and permissions."
        ) from None


@contextmanager
def publishing(path: Path) -> Iterator[BinaryIO]:
    """Write a file so that, whenever the process dies, it is either whole or as it was."""
    unfinished = path.with_name(path.name + UNFINISHED)
    with writing(path):
        try:
            with unfinished.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            unfinished.replace(path)
        except OSError:
            # On a full disk, that makes room to record the failure.
            with suppress(OSError):
                unfinished.unlink()
            raise


def publish(path: Path, *parts: bytes) -> None:
    with publishing(path) as file:
        file.writelines(parts)


def publish_json(path: Path, content: Any) -> None:
    text = json.dumps(content, indent=2, ensure_ascii=False) + "\n"
    publish(path, text.encode(errors="backslashreplace"))


def sync_folder(folder: Path) -> None:
    """Make the names in a folder outlast a loss of power, where its file system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def remove_if_empty(folders: list[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()
