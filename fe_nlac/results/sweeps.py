"""The folder of a sweep: a result for each value, and their table."""

import csv
import os
from contextlib import suppress
from pathlib import Path
from typing import Self

import numpy as np

from fe_nlac.errors import InputError
from fe_nlac.results import atomic_write, layout
from fe_nlac.results.lock import StudyLock
from fe_nlac.results.reader import Result, damaged, load
from fe_nlac.runtime.parallel import world


def is_a_sweep(source: object) -> bool:
    if not isinstance(source, str | os.PathLike):
        return False
    return os.path.isfile(Path(source, layout.SWEEP)) and not layout.read_record(Path(source))  # noqa: PTH113


def require_no_sweep(folder: Path) -> None:
    if is_a_sweep(folder) and any(map(layout.read_record, layout.value_folders(folder))):
        raise InputError(f"{folder} holds a sweep. Give a single result another --out.")


def first_rows(folders: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Flag each value's first row of a sweep's table, which may have a row for each phase."""
    return (errors != "") | np.append(True, folders[1:] != folders[:-1])


class Sweep:
    """A sweep's folder, as its `sweep.csv` describes it."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._folder, path = Path(folder), Path(folder, layout.SWEEP)
        try:
            with path.open(encoding="utf-8-sig", newline="") as file:
                table = [[text.removeprefix("'") for text in row] for row in csv.reader(file)]
            columns = {name: texts for name, *texts in zip(*table, strict=True)}
            self.key = next(iter(columns))
            values, folders, errors = (
                np.array(columns.pop(n)) for n in (self.key, "folder", "error")
            )
            is_first, phases = (
                first_rows(folders, errors),
                np.array(columns.pop("phase", [""] * len(values))),
            )
            self.values, self._folders = values[is_first].tolist(), folders[is_first].tolist()
            self.done = errors[is_first] == ""
            """Which values have a result."""
            self.figures: dict[str, dict[str, np.ndarray]] = {}
            """For each phase, or under "" for one field, the columns with an entry for each value.
            """
            numbers = np.array(
                [[float(text or "nan") for text in texts] for texts in columns.values()]
            )
            for phase in dict.fromkeys(phases[errors == ""].tolist()):
                own, rows = np.full((len(columns), len(self.values)), np.nan), phases == phase
                own[:, np.cumsum(is_first)[rows] - 1] = numbers[:, rows]
                self.figures[phase] = dict(zip(columns, own, strict=True))
        except (OSError, ValueError, KeyError, StopIteration, csv.Error) as error:
            raise damaged(path, error) from None
        if not self.done.any():
            raise InputError(f"No value of the sweep in {folder} has a result: {path} says why.")

    def result(self, index: int) -> Result:
        return load(self._folder / self._folders[index])


class SweepWriter:
    """Writes a sweep's table, and locks its folder in a `with` block.

    Every method is collective.
    """

    def __init__(self, home: Path, folders: list[Path], overwrite: bool, resume: bool) -> None:
        self._home, self._folders, self._ranks = home, folders, world()
        self._is_stale, self._resumes, self._lock = overwrite, resume, StudyLock(home)
        self._rows = 0

    def __enter__(self) -> Self:
        home, may_replace = self._home, self._is_stale or self._resumes
        with self._ranks.collective_errors():
            if self._ranks.rank == 0:
                if layout.read_record(home):
                    raise InputError(f"{home} holds a single result. Give the sweep another --out.")
                for folder in self._folders:
                    layout.require_free(folder, may_replace)
                if is_a_sweep(home) and not may_replace:
                    raise layout.occupied(home)
                with suppress(InputError):
                    self._rows = len(Sweep(home).values) if self._resumes else 0
                if self._rows > len(self._folders):
                    raise InputError(
                        f"The sweep in {home} has {self._rows} values, and this list has fewer. "
                        "Resume it with the same list, or with a longer one."
                    )
                self._lock.take()
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.__exit__()

    def has_finished(self, folder: Path) -> bool:
        record = layout.read_record(folder) if self._ranks.rank == 0 else None
        return self._ranks.any(bool(record and record.get("status") == "finished"))

    def outdate(self) -> None:
        """Have the next table replace all that comes after its values."""
        self._is_stale, self._rows = True, 0

    def publish(self, table: str, begun: list[bool]) -> None:
        """Write the table.

        `begun` tells, for each value so far, whether its folder is this sweep's own.
        """
        with self._ranks.collective_errors(), atomic_write.writing(self._home):
            if self._ranks.rank == 0 and self._is_stale:
                self._clear(
                    [at for at, is_ours in zip(self._folders, begun, strict=False) if is_ours]
                )
            # A resumed sweep's table never has fewer of its values than it had.
            if self._ranks.rank == 0 and len(begun) >= self._rows:
                atomic_write.publish(
                    self._home / layout.SWEEP, table.encode(errors="backslashreplace")
                )
        self._is_stale = False

    def _clear(self, kept: list[Path]) -> None:
        (self._home / layout.LIMIT).unlink(missing_ok=True)
        for folder in layout.value_folders(self._home):
            if folder not in kept and layout.read_record(folder):
                for path in layout.our_files(folder):
                    path.unlink()
                atomic_write.remove_if_empty([*sorted(folder.rglob("*"), reverse=True), folder])
