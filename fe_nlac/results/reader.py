"""Reading a result folder: finished, running or killed, and without DOLFINx."""

import io
import math
import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Literal
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from fe_nlac.case.files import case_as_written
from fe_nlac.case.schema import Case
from fe_nlac.discrete.records import Diagnostics
from fe_nlac.errors import InputError, cause_of
from fe_nlac.results import layout
from fe_nlac.runtime.notebooks import html_table


class Result:
    """A result folder. Its parts are read when first asked for; `load` it again to see more."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder: Path = Path(folder).absolute()
        """The folder's absolute path."""
        record = layout.read_record(self.folder)
        if record is None:
            raise InputError(_not_a_result(Path(folder)))
        version = record.get("format_version")
        if version not in range(1, layout.FORMAT_VERSION + 1):
            raise InputError(
                f"{folder} has result format version {version}, and this fe-nlac reads up to "
                f"version {layout.FORMAT_VERSION}. Upgrade fe-nlac."
            )
        self.info: dict[str, Any] = record
        """The contents of `run.json`."""

    def __repr__(self) -> str:
        return f"<Result {self.folder}: {self.status}, {len(self._series)} snapshots>"

    def _repr_html_(self) -> str:
        facts = {"status": self.status}
        facts |= {n: str(self.info[n]) for n in ("reason", "steps", "unknowns") if self.info.get(n)}
        facts["snapshots at"] = listed_times(self)
        last = {name: f"{x[-1]:.6g}" for name, x in self.diagnostics.items() if x.size}
        facts |= {f"last {name}": last[name] for name in ("volume", "energy") if last}
        return html_table(["result", self.folder.name], facts.items())

    @property
    def status(self) -> str:
        """One of "running", "finished", "stopped" and "failed". A killed run stays "running"."""
        return self.info["status"]

    @cached_property
    def case(self) -> Case:
        """The case as it was run."""
        path = self.folder / layout.CASE
        try:
            return case_as_written(path.read_text("utf-8-sig"), self.folder)
        except (OSError, ValueError) as error:
            raise damaged(path, error) from None

    @property
    def times(self) -> list[float]:
        """The times of the snapshots."""
        return list(self._series)

    @cached_property
    def diagnostics(self) -> dict[str, NDArray[Any]]:
        """The columns of `diagnostics.csv`, by name."""
        path = self.folder / layout.DIAGNOSTICS
        try:
            text = path.read_text() if path.exists() or self.status == "finished" else ""
            # A last line with no end is one that a kill cut short.
            header, _, rows = text[: text.rfind("\n") + 1].partition("\n")
            optional = Diagnostics._field_defaults
            names = [name for name in Diagnostics._fields if name in header or name not in optional]
            columns = np.dtype([(name, Diagnostics.__annotations__[name]) for name in names])
            table = np.empty(0, columns)
            if rows:
                table = np.loadtxt(io.StringIO(rows), columns, delimiter=",", ndmin=1)
        except (OSError, ValueError) as error:
            raise damaged(path, error) from None
        return {name: table[name].copy() for name in names}

    def snapshot(self, time: float | Literal["last"]) -> Any:
        """Return the field at one of `times`, or at "last", as a pyvista dataset.

        Its array "phi" is on the points under `fem`, and on the cells under `fd`. Points and cells
        come in the same order, whatever the count of ranks was.
        """
        return snapshot_of(self, time)

    @cached_property
    def _series(self) -> dict[float, Path]:
        path = self.folder / layout.SERIES
        if not path.exists() and self.status != "finished":
            return {}
        try:
            entries = [entry.attrib for entry in ElementTree.parse(path).iter("DataSet")]
            return {float(entry["timestep"]): self.folder / entry["file"] for entry in entries}
        except (OSError, ValueError, KeyError, ElementTree.ParseError) as error:
            raise damaged(path, error) from None


Source = Result | str | os.PathLike[str]


def load(folder: str | os.PathLike[str]) -> Result:
    """Open a result folder, whether its run is finished or not. It needs no DOLFINx."""
    return Result(folder)


def as_results(sources: Sequence[Source], quietly: bool = False) -> list[Result]:
    """Open each source that is not yet a `Result`."""
    if not sources or not all(isinstance(s, Result | str | os.PathLike) for s in sources):
        raise InputError("Give one or more results or their folders, each as its own argument.")
    results = [source if isinstance(source, Result) else load(source) for source in sources]
    for result in results:
        if not result.times:
            raise InputError(
                f"{result.folder} holds no snapshot: its run is {result.status}, "
                "and wrote none. Wait for it, or run it again."
            )
        if result.status != "finished" and not quietly:
            message = f"{result.folder} is not a finished run: it is marked {result.status}."
            warnings.warn(message, RuntimeWarning, stacklevel=3)
    return results


def snapshot_of(result: Result, time: float | str, wanted: Callable[..., Any] | None = None) -> Any:
    """Read a snapshot. With `wanted`, it may lack the cells in which no φ passes that test."""
    from fe_nlac.results.pieces import read_snapshot

    path = series_of(result)[snapshot_time(result, time)]
    try:
        return read_snapshot(path, wanted)
    except (OSError, ValueError, ElementTree.ParseError) as error:
        raise damaged(path, error) from None


def series_of(result: Result) -> dict[float, Path]:
    """Each snapshot's file, by its time."""
    return result._series


def snapshot_time(result: Result, time: float | str) -> float:
    """The snapshot time that `time` means, allowing for the ten digits that messages show."""
    times = result.times
    if isinstance(time, str):
        if time != "last":
            raise InputError(f'A time must be a number or "last", not {time!r}.')
        time = max(times, default=0.0)
    closest = min(times, key=lambda held: abs(held - time), default=None)
    if closest is None or not abs(closest - time) <= 1e-9 * closest:
        held = listed_times(result)
        raise InputError(f"{result.folder} has no snapshot at t = {time:.10g}. Its times: {held}.")
    return closest


def chosen_times(
    result: Result, asked: Iterable[float] | None, most: float = math.inf
) -> list[float]:
    """The snapshot times that are asked for; or else all, or so many spread over them."""
    if asked is not None:
        return [
            snapshot_time(result, t) for t in (asked if isinstance(asked, Iterable) else [asked])
        ]
    held = result.times
    return [held[round(i)] for i in np.linspace(0, len(held) - 1, int(min(len(held), most)))]


def listed_times(result: Result) -> str:
    return _listed([f"{time:.10g}" for time in result.times])


def _not_a_result(folder: Path) -> str:
    if os.path.isfile(folder / layout.SWEEP):  # noqa: PTH113
        return (
            f"{folder} holds a sweep. Its table is {layout.SWEEP}, and `fe-nlac plot` draws it "
            f"alone. For one of its results, name a folder such as {folder / layout.value_name(0)}."
        )
    existing = next(path for path in [folder, *folder.parents] if os.path.isdir(path))  # noqa: PTH112
    try:
        entries = sorted(path for path in existing.iterdir() if not path.name.startswith("."))
    except OSError as error:
        return f"{existing} cannot be read: {error.strerror}."
    why = f"it has no {layout.RECORD} of fe-nlac" if existing == folder else "no such folder exists"
    near = [existing, *existing.absolute().parents[:1], *entries]
    results = [str(path) for path in near if layout.read_record(path)]
    return (
        f"{folder} is not a result folder: {why}. "
        f"{existing.absolute()} holds: {_listed([path.name for path in entries])}. "
        + (f"Results nearby: {_listed(results)}." if results else "`fe-nlac run` makes one.")
    )


def _listed(words: list[str]) -> str:
    if len(words) > 24:
        words = [*words[:16], f"... ({len(words)} in all) ...", *words[-4:]]
    return ", ".join(words) or "none"


def damaged(path: Path, error: Exception) -> InputError:
    return InputError(
        f"{path} is missing or damaged ({cause_of(error)}). Copy the whole result folder again, "
        "or rerun it."
    )
