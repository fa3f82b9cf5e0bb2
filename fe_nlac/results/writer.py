"""Writing a result folder. Each rank writes its own cells, and rank 0 writes the rest."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fe_nlac.case.files import paths_of, to_toml
from fe_nlac.errors import InputError, RunError
from fe_nlac.geometry.extent import Lattice
from fe_nlac.problem.evolution import AnyEvolution
from fe_nlac.results import atomic_write, checkpoint, layout, vtk_xml
from fe_nlac.results.diagnostics_csv import DiagnosticsWriter
from fe_nlac.results.inputs import read_inputs
from fe_nlac.results.lock import FolderLock
from fe_nlac.results.record import RunRecord
from fe_nlac.results.resuming import Resumed
from fe_nlac.results.run_state import RunState


class ResultWriter:
    """Writes a run's folder, but nothing until `begin` or `resume`."""

    def __init__(self, folder: Path, evolution: AnyEvolution, record: RunRecord) -> None:
        self._folder, self._evolution, self._ranks = folder, evolution, evolution.ranks
        self._record, self._leader = record, evolution.ranks.rank == 0
        piece = evolution.space.piece()
        self._piece = piece if isinstance(piece, Lattice) else vtk_xml.EncodedPiece.of(piece)
        has_cells = self._ranks.allgather(bool(self._piece.cells))
        self._writing_ranks = [rank for rank, has in enumerate(has_cells) if has]
        self._series: list[tuple[float, str]] = []
        self._rows: DiagnosticsWriter | None = None
        self._last_row, self._case = -1, ""

    def begin(self, lock: FolderLock, overwrite: bool) -> None:
        with self._ranks.collective_errors(), self._recording_failure():
            if self._leader:
                inputs = read_inputs(self._evolution.case, self._evolution.space.extent)
                self._case = to_toml(self._evolution.case, inputs.paths)
                lock.take()
                self._clear(overwrite, {self._folder / name for name in inputs.files})
                for name, content in inputs.files.items():
                    self._record.hashes[name] = hashlib.sha256(content).hexdigest()
                self.write_record("running", None, 0)
                for name, content in inputs.files.items():
                    path = self._folder / name
                    with atomic_write.writing(path):
                        path.parent.mkdir(parents=True, exist_ok=True)
                    atomic_write.publish(path, content)
                atomic_write.publish(self._folder / layout.CASE, self._case.encode())
                self._rows = DiagnosticsWriter(self._folder, self._evolution.case)

    def resume(self, resumed: Resumed, rejected: int) -> None:
        """Roll the folder back to its checkpoint. Later output will be written again."""
        folder, case = self._folder, self._evolution.case
        self._series, self._last_row = resumed.series, self._evolution.diagnostics.step
        home = folder.absolute()
        paths = {key: p for key, p in paths_of(case).items() if p.is_relative_to(home)}
        self._case = to_toml(case, {k: p.relative_to(home).as_posix() for k, p in paths.items()})
        with (
            self._ranks.collective_errors(),
            self._recording_failure(),
            atomic_write.writing(folder),
        ):
            if self._leader:
                self.write_record("running", None, rejected)
                atomic_write.publish(folder / layout.CASE, self._case.encode())
                atomic_write.publish(folder / layout.SERIES, vtk_xml.pvd(self._series))
                (folder / layout.SNAPSHOTS).mkdir(exist_ok=True)
                for path in layout.snapshot_files(folder, len(self._series)):
                    path.unlink()
                self._rows = DiagnosticsWriter(folder, case, resumed.row_bytes)

    def record(self, snapshot: bool) -> None:
        """Write the state's row of diagnostics, and its snapshot if asked, unless they exist."""
        now = self._evolution.diagnostics
        is_new, self._last_row = now.step > self._last_row, now.step
        if not (snapshot and (not self._series or self._series[-1][0] < now.time)):
            if self._rows and is_new:
                self._rows.add(now)
            return
        with self._ranks.collective_errors():
            if self._rows and is_new:
                self._rows.add(now)
        with self._record.timing("snapshots"):
            self._write_snapshot()

    def write_checkpoint(self, state: RunState, rejected: int) -> None:
        with self._record.timing("checkpoints"):
            with self._ranks.collective_errors():
                if self._rows:
                    self._rows.sync()
            checkpoint.write(
                self._folder, self._evolution.space, state, self._case, len(self._series)
            )
        with self._ranks.collective_errors():
            if self._leader:
                self.write_record("running", None, rejected)

    def finish(self, status: str, reason: str | None, rejected: int) -> None:
        """Close the files and record the status. Not collective, so it works after any error."""
        rows, self._rows = self._rows, None
        if rows:
            try:
                rows.close()
            finally:
                self.write_record(status, reason, rejected)

    def write_record(self, status: str, reason: str | None, rejected: int) -> None:
        content = self._record.content(status, reason, rejected)
        atomic_write.publish_json(self._folder / layout.RECORD, content)

    @contextmanager
    def _recording_failure(self) -> Iterator[None]:
        try:
            yield
        except RunError as error:
            with suppress(RunError):
                self.write_record("failed", str(error), 0)
            raise

    def _write_snapshot(self) -> None:
        """Write the pieces, and only once all are whole, add the snapshot to the series."""
        index, piece = len(self._series), self._piece
        folder, fields = self._folder / layout.SNAPSHOTS, self._evolution.snapshot_arrays()
        name = layout.snapshot_name(index, "vti" if isinstance(piece, Lattice) else "pvtu")
        listed = self._evolution.snapshot_record()
        with self._ranks.collective_errors():
            if listed is not None and self._leader:
                atomic_write.publish_json(folder / layout.snapshot_name(index, "json"), listed)
            if isinstance(piece, Lattice):
                atomic_write.publish(folder / name, *vtk_xml.vti(piece, fields["phi"]))
            elif piece.cells:
                path = folder / layout.piece_name(index, self._ranks.rank)
                atomic_write.publish(path, *piece.vtu(fields))
        self._series.append((self._evolution.diagnostics.time, f"{layout.SNAPSHOTS}/{name}"))
        with self._ranks.collective_errors():
            if self._leader:
                if not isinstance(piece, Lattice):
                    pieces = [layout.piece_name(index, rank) for rank in self._writing_ranks]
                    atomic_write.publish(folder / name, vtk_xml.pvtu(pieces, fields))
                atomic_write.publish(self._folder / layout.SERIES, vtk_xml.pvd(self._series))

    def _clear(self, overwrite: bool, copies: set[Path]) -> None:
        """Remove an earlier result, except the `copies` that will be replaced.

        One of those may be the only copy of an input file.
        """
        layout.require_free(self._folder, overwrite)
        try:
            ours = layout.our_files(self._folder)
            for path in copies.difference(ours):
                if path.exists():
                    raise InputError(
                        f"A run would replace {path}, which no run wrote. Move it, or choose "
                        "another folder with --out."
                    )
            for path in ours:
                if path not in copies and path != self._folder / layout.RECORD:
                    path.unlink()
            (self._folder / layout.SNAPSHOTS).mkdir(exist_ok=True)
        except OSError as error:
            raise layout.unusable(self._folder, error) from None
