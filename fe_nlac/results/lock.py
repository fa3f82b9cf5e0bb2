"""One run at a time in a folder."""

import os
import warnings
from pathlib import Path
from typing import Self

from fe_nlac.errors import CaseWarning, InputError
from fe_nlac.results import atomic_write, layout
from fe_nlac.runtime.locks import FileLock, local_locking

# The ranks of a job that was just killed may take a moment to die.
_WAIT_SECONDS = 1.0


class FolderLock:
    """A lock on a result folder. It locks a file, since NFS locks a folder on one machine alone."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._lock, self._is_held = folder, FileLock(folder / layout.LOCK), False

    def take(self) -> None:
        """Create the folder and lock it, unless the lock is already held."""
        if self._is_held:
            return
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            self._is_held = self._lock.take(_WAIT_SECONDS)
        except OSError as error:
            raise layout.unusable(self._folder, error) from None
        if not self._is_held:
            raise InputError(
                f"Another run is writing to {self._folder}. Stop it, or choose another folder "
                "with --out."
            )
        option = local_locking(self._folder)
        fault = f"has no locks ({self._lock.no_locks})" if self._lock.no_locks else None
        if fault := fault or (option and f"locks on one machine alone (by its option {option})"):
            warnings.warn(
                f"The file system of {self._folder} {fault}. A second run will notice this one "
                "only if its steps take less than 5 s, so take care that none writes there.",
                CaseWarning,
                stacklevel=2,
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()
        self._is_held = False


class StudyLock(FolderLock):
    """A lock on the folder of a series of runs.

    On release, it removes the folders that it created if they are still empty.
    """

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self._made: list[Path] = []

    def take(self) -> None:
        folders = self._folder, *self._folder.parents
        self._made = [path for path in folders if not os.path.exists(path)]  # noqa: PTH110
        super().take()

    def __exit__(self, *_: object) -> None:
        super().__exit__()
        atomic_write.remove_if_empty(self._made)
