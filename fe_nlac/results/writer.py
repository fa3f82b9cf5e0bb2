"""Writing a result folder. Each rank writes its own cells, and rank 0 writes the rest."""

import hashlib
import json
import os
import platform
import time
from contextlib import ExitStack
from datetime import UTC, datetime
from importlib import metadata
from operator import attrgetter
from pathlib import Path
from typing import Any

from fe_nlac import __version__
from fe_nlac.case.files import to_toml
from fe_nlac.case.schema import input_hashes
from fe_nlac.results import layout, vtk_xml
from fe_nlac.results.inputs import gathered
from fe_nlac.stepping.backend import Backend, Lattice

_FLUSH_SECONDS = 1.0


class ResultWriter:
    """`began` is when the run's set-up began, by `time.perf_counter`."""

    def __init__(self, folder: Path, backend: Backend, *, overwrite: bool, began: float) -> None:
        self._folder, self._backend, self._ranks = folder, backend, backend.ranks
        self._leader = backend.ranks.rank == 0
        piece = backend.piece()
        self._piece = piece if isinstance(piece, Lattice) else vtk_xml.EncodedPiece.of(piece)
        has_cells = self._ranks.gather(bool(self._piece.cells))
        self._writing_ranks = [rank for rank, has in enumerate(has_cells) if has]
        self._series: list[tuple[float, str]] = []
        columns = layout.columns(backend.case)
        self._rows, self._row = [",".join(columns)], attrgetter(*columns)
        self._hashes = dict(input_hashes(backend.case))
        self._began, self._snapshot_seconds = began, 0.0
        self._ready = self._flushed = time.perf_counter()
        self._started = datetime.now(UTC).isoformat(timespec="seconds")
        self._lock = ExitStack()
        with self._ranks.together(), ExitStack() as on_error:
            if self._leader:
                on_error.push(self._lock)
                self._begin(overwrite)
                on_error.pop_all()

    def record(self, snapshot: bool) -> None:
        """Add the backend's state: its row, and its field if asked."""
        if self._leader:
            self._rows.append(",".join(map(repr, self._row(self._backend.diagnostics))))
        if snapshot:
            self.write_snapshot()
        elif time.perf_counter() - self._flushed > _FLUSH_SECONDS:
            self._flush()

    def write_snapshot(self) -> None:
        """The series names a snapshot only once all its pieces are whole."""
        began, index = time.perf_counter(), len(self._series)
        folder, values = self._folder / layout.SNAPSHOTS, self._backend.piece_values()
        piece = self._piece
        name = layout.snapshot_name(index, "vti" if isinstance(piece, Lattice) else "pvtu")
        with self._ranks.together():
            self._flush()
            if isinstance(piece, Lattice):
                layout.publish(folder / name, *vtk_xml.vti(piece, values))
            elif piece.cells:
                path = folder / layout.piece_name(index, self._ranks.rank)
                layout.publish(path, *piece.vtu(values))
        self._series.append((self._backend.diagnostics.time, f"{layout.SNAPSHOTS}/{name}"))
        if self._leader:
            if not isinstance(piece, Lattice):
                pieces = [layout.piece_name(index, rank) for rank in self._writing_ranks]
                layout.publish(folder / name, vtk_xml.pvtu(pieces))
            layout.publish(self._folder / layout.SERIES, vtk_xml.pvd(self._series))
        self._snapshot_seconds += time.perf_counter() - began

    def finish(self, status: str, reason: str | None, rejected: int) -> None:
        """Not collective, so that it serves after an error on any rank."""
        if self._leader:
            with self._lock:
                try:
                    self._flush()
                finally:
                    self._write_record(status, reason, rejected)

    def _begin(self, overwrite: bool) -> None:
        case = self._backend.case
        inputs = gathered(case, self._backend.extent.companions)
        self._hashes |= {name: hashlib.sha256(b).hexdigest() for name, b in inputs.files.items()}
        self._take_over(overwrite)
        self._write_record("running", None)
        for name, content in inputs.files.items():
            path = self._folder / name
            with layout.writing(path):
                path.parent.mkdir(parents=True, exist_ok=True)
            layout.publish(path, content)
        layout.publish(self._folder / layout.CASE, to_toml(case, inputs.paths).encode())

    def _take_over(self, overwrite: bool) -> None:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            self._lock.callback(os.close, layout.lock(self._folder))
            layout.require_free(self._folder, overwrite)
            for path in layout.our_files(self._folder):
                path.unlink()
            (self._folder / layout.SNAPSHOTS).mkdir(exist_ok=True)
        except OSError as error:
            raise layout.unusable(self._folder, error) from None

    def _flush(self) -> None:
        self._flushed = time.perf_counter()
        rows, self._rows = self._rows, []
        if self._leader and rows:
            path = self._folder / layout.DIAGNOSTICS
            with layout.writing(path), path.open("a", newline="") as file:
                file.write("\n".join(rows) + "\n")

    def _write_record(self, status: str, reason: str | None, rejected: int = 0) -> None:
        now, backend = time.perf_counter(), self._backend
        record: dict[str, Any] = {
            "format": layout.FORMAT,
            "format_version": layout.FORMAT_VERSION,
            "status": status,
            "reason": reason,
            "started": self._started,
            "steps": backend.diagnostics.step,
            "rejected": rejected,
            "time": backend.diagnostics.time,
            "unknowns": backend.unknowns,
            "measure": backend.extent.measure,
            "spacing": backend.extent.spacing,
            "ranks": self._ranks.size,
            "platform": platform.platform(),
            "versions": {
                "fe-nlac": __version__,
                "python": platform.python_version(),
                **{name: metadata.version(name) for name in ("numpy", "numba")},
                **backend.versions(),
            },
            "inputs": {name: {"sha256": sha} for name, sha in self._hashes.items()},
            "timings": {
                "setup": self._ready - self._began,
                "steps": now - self._ready - self._snapshot_seconds,
                "snapshots": self._snapshot_seconds,
                "total": now - self._began,
            },
        }
        text = json.dumps(record, indent=2, ensure_ascii=False) + "\n"
        layout.publish(self._folder / layout.RECORD, text.encode(errors="backslashreplace"))
