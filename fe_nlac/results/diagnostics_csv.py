"""Writing `diagnostics.csv`."""

import os
import time
from operator import attrgetter
from pathlib import Path

from fe_nlac.case.schema import Case
from fe_nlac.discrete.records import Diagnostics
from fe_nlac.results import atomic_write, layout
from fe_nlac.results.reader import damaged

# The least time between syncs. The disk is under a second behind, and after a longer step not at
# all.
_SYNC_SECONDS = 0.5


class DiagnosticsWriter:
    """Appends rows to `diagnostics.csv`, unbuffered so that no kill loses one.

    The file is first truncated to `kept` bytes.
    """

    def __init__(self, folder: Path, case: Case, kept: int = 0) -> None:
        self._path, columns = folder / layout.DIAGNOSTICS, layout.columns(case)
        self._row, self._synced = attrgetter(*columns), time.perf_counter()
        with atomic_write.writing(self._path):
            self._file = self._path.open("ab", buffering=0)
            self._file.truncate(kept)
        if not kept:
            self._write(",".join(columns))

    def add(self, diagnostics: Diagnostics) -> None:
        self._write(",".join(map(repr, self._row(diagnostics))))
        if time.perf_counter() - self._synced > _SYNC_SECONDS:
            self.sync()

    def sync(self) -> None:
        with atomic_write.writing(self._path):
            os.fsync(self._file.fileno())
        self._synced = time.perf_counter()

    def close(self) -> None:
        with atomic_write.writing(self._path), self._file:
            self.sync()

    def _write(self, line: str) -> None:
        left = f"{line}\n".encode()
        with atomic_write.writing(self._path):
            while left:
                left = left[self._file.write(left) :]


def length_through(folder: Path, last: Diagnostics) -> int:
    """Return the length of `diagnostics.csv` in bytes, up to the end of the row `last`."""
    path, start, length = folder / layout.DIAGNOSTICS, f"{last.step},{last.time!r},".encode(), 0
    try:
        with path.open("rb") as file:
            for step, line in enumerate(file, start=-1):
                length += len(line)
                if step == last.step and line.startswith(start) and line.endswith(b"\n"):
                    return length
    except OSError as error:
        raise damaged(path, error) from None
    raise damaged(path, ValueError(f"it lacks the checkpoint's row, that of step {last.step}"))
