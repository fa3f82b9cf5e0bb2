"""One run at a time in a folder. The system holds the lock, so it ends with its process."""

import errno
import fcntl
import os
import time
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Self

from fe_nlac.errors import CaseWarning, InputError
from fe_nlac.results import layout

# The ranks of a job that was just killed may take a moment to die.
_WAIT_SECONDS = 1.0


class FolderLock:
    """It is on a file, because NFS would lock a folder on one machine alone."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._path = folder, folder.absolute() / layout.LOCK
        self._descriptor: int | None = None

    def take(self) -> None:
        """Make the folder, and hold it, unless that is done."""
        deadline = time.monotonic() + _WAIT_SECONDS
        try:
            while self._descriptor is None:
                self._folder.mkdir(parents=True, exist_ok=True)
                descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
                if self._locked(descriptor):
                    self._descriptor = descriptor
                    return
                os.close(descriptor)
                if time.monotonic() > deadline:
                    raise InputError(
                        f"Another run is writing to {self._folder}. Stop it, or choose another "
                        "folder with --out."
                    )
                time.sleep(0.05)
        except OSError as error:
            raise layout.unusable(self._folder, error) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._descriptor is not None:
            with suppress(OSError):
                self._path.unlink()
            os.close(self._descriptor)
            self._descriptor = None

    def _locked(self, descriptor: int) -> bool:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # The last holder may have removed the file since it was opened.
            return os.path.samestat(os.fstat(descriptor), self._path.stat())
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES, errno.ENOENT, errno.ESTALE):
                return False
            warnings.warn(
                f"The file system of {self._folder} has no locks ({error.strerror}). "
                "Take care that no second run writes there.",
                CaseWarning,
                stacklevel=2,
            )
            return True
