"""An equilibrium, in which free solids rest too.

Their search is a series of equilibria with the solids held, each from the last. It uses the forces
of `shape`. The energy's own derivative would have the ripple of the cells that a solid crosses.
"""

import os
import shutil
import time
import warnings
from contextlib import closing, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from fe_nlac.case.domain import cell_sides
from fe_nlac.case.overrides import joined_key
from fe_nlac.case.schema import Case
from fe_nlac.case.solids import free_solids, solid_vector
from fe_nlac.errors import CaseWarning, InputError, RunError, StoppedError
from fe_nlac.results import atomic_write, layout
from fe_nlac.results.inputs import FirstCopies
from fe_nlac.results.lock import StudyLock
from fe_nlac.results.reader import Result, load
from fe_nlac.results.resuming import to_resume
from fe_nlac.results.sweeps import require_no_sweep
from fe_nlac.running.backends import discretise
from fe_nlac.running.builders import builder_for
from fe_nlac.running.preflight import require_runnable, steady_case
from fe_nlac.running.run import Options, run_job
from fe_nlac.runtime.compiled import Array
from fe_nlac.runtime.failures import guarded
from fe_nlac.runtime.parallel import print_once, world
from fe_nlac.studies.body_forces import body_forces
from fe_nlac.studies.force_balance import NoBalanceError, Trial, balance


def settle(
    case: Case,
    out: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    resume: bool = False,
    wall_time: float | None = None,
    quiet: bool = False,
) -> Result:
    """Find the equilibrium that lies downhill from the case's start, and return its result.

    The result's last snapshot and row are that state, and `info["stable"]` says whether it is
    stable. Free solids are moved until the fluids balance their loads. If no equilibrium is found,
    the last state is kept, and `RunError` is raised. The other arguments are those of `run`.
    """
    return solve_case(steady_case(case), Path(out), Options(overwrite, resume, wall_time, quiet))


def solve_case(case: Case, folder: Path, options: Options, warm: Path | None = None) -> Result:
    """Do as `run_job`, and move the free solids of a case that has no time."""
    if case.time or not free_solids(case):
        return run_job(case, folder, options, warm=warm)
    options.require_sound()
    require_runnable(case)
    return _FreeBodies(case, folder, options, warm).settled()


def require_resumable(folder: Path, case: Case) -> None:
    """Refuse a case that cannot go on with a folder. With free solids, each trial is checked."""
    if case.time or not free_solids(case):
        to_resume(folder, case, world())


class _FreeBodies:
    """The search for the shifts at which a case's free solids rest. Every method is collective."""

    def __init__(self, case: Case, folder: Path, options: Options, warm: Path | None) -> None:
        self._case, self._folder, self._options, self._warm = case, folder, options, warm
        self._free = [(name, axis) for name, axes in free_solids(case).items() for axis in axes]
        self._home, self._began, self._count = folder / layout.TRIALS, time.perf_counter(), 0
        self._ranks, self._inputs = world(), FirstCopies()
        self._volumes: dict[str, Any] = {}

    def settled(self) -> Result:
        ranks, (overwrite, resume, *_) = self._ranks, self._options
        with StudyLock(self._home) as lock:
            with ranks.collective_errors():
                has_ended = ranks.rank == 0 and self._prepare(lock, overwrite, resume)
            self._volumes = self._held_volumes()
            if ranks.any(has_ended):
                return self._final(self._shifts_of(load(self._folder).case), None, self._options)
            start = self._shifts_of(load(self._warm).case if self._warm else self._case)
            assert self._case.domain is not None
            try:
                found = balance(self._trial, start, max(cell_sides(self._case.domain)))
            except NoBalanceError as error:
                self._finish(error.last, {"status": "failed", "reason": str(error), "stable": None})
                raise RunError(str(error)) from None
            result = self._finish(found.trial, {}, found.stiffnesses, found.saddles)
        with ranks.collective_errors():
            if ranks.rank == 0:
                shutil.rmtree(self._home, ignore_errors=True)
        return result

    def _prepare(self, lock: StudyLock, overwrite: bool, resume: bool) -> bool:
        """Take the folder of the trials, and tell whether a search that is resumed has ended."""
        require_no_sweep(self._folder)
        layout.require_free(self._folder, overwrite or resume)
        lock.take()
        trials = [path for path in layout.value_folders(self._home) if layout.read_record(path)]
        if trials and not (overwrite or resume):
            raise layout.occupied(self._folder)
        for path in trials if overwrite else ():
            shutil.rmtree(path)
        return resume and not trials and layout.read_record(self._folder) is not None

    def _held_volumes(self) -> dict[str, Any]:
        """Return the keys that keep the start's volumes, which depend on the solids' places."""
        with (
            warnings.catch_warnings(action="ignore", category=CaseWarning),
            guarded(self._ranks),
            closing(discretise(self._case)[0]) as space,
        ):
            volumes = (builder := builder_for(self._case)).held_volumes(
                builder.start(space, [], None)
            )
        return {key: float(f"{volume:.10g}") for key, volume in volumes.items()}  # On any ranks.

    def _shifts_of(self, case: Case) -> Array:
        return np.array([solid_vector(case, name, "shift")[axis] for name, axis in self._free])

    def _placed(self, shifts: Array) -> Case:
        assert self._case.solids and self._case.domain and self._case.domain.size
        zeros = (0.0,) * len(self._case.domain.size)
        vectors = {name: list(solid.shift or zeros) for name, solid in self._case.solids.items()}
        for (name, axis), shift in zip(self._free, shifts.tolist(), strict=True):
            vectors[name][axis] = shift
        changes = {joined_key("solids", name, "shift"): vectors[name] for name, _ in self._free}
        return self._inputs.applied_to(self._case).updated(changes | self._volumes)

    def _trial(self, shifts: Array, last: Trial | None) -> Trial:
        """Settle the fluids around solids that are held at those shifts, from the last trial."""
        folder = self._home / layout.value_name(self._count)
        warm = last.folder if last else self._warm
        case = self._placed(shifts) if warm else self._case
        options = self._options.after(time.perf_counter() - self._began)._replace(quiet=True)
        self._count += 1
        try:
            # The first gives the warnings of the case, and the final run those of the result.
            with (
                warnings.catch_warnings(action="ignore", category=CaseWarning)
                if last
                else nullcontext()
            ):
                result = run_job(case, folder, options, warm=warm)
        except (InputError, RunError) as error:
            if last is None or isinstance(error, StoppedError):
                raise
            return Trial(folder, shifts, last.forces, str(error))
        self._inputs.note(self._case, result)
        with self._ranks.collective_errors():
            own = [body_forces(result)] if self._ranks.rank == 0 else []
        (found,) = self._ranks.allgather(own)[0]
        if not self._options.quiet:
            print_once(f"Trial {self._count}: {self._described(shifts, found.net)}")
        return Trial(folder, shifts, found, last and found.mishap(last.forces))

    def _described(self, shifts: Array, forces: Array) -> str:
        return "; ".join(
            f"{name} at {'xyz'[axis]} = {shift:.6g}, net force {force:.3g}"
            for (name, axis), shift, force in zip(self._free, shifts, forces, strict=True)
        )

    def _final(self, shifts: Array, warm: Path | None, options: Options) -> Result:
        return run_job(self._placed(shifts), self._folder, options._replace(quiet=True), warm=warm)

    def _finish(
        self,
        trial: Trial,
        verdict: dict[str, Any],
        stiffnesses: Array | None = None,
        saddles: int = 0,
    ) -> Result:
        """Make a trial the result, and add the search to its record."""
        record = self._final(trial.shifts, trial.folder, Options(overwrite=True)).info
        bodies = {
            "trials": self._count,
            "net_forces": trial.forces.net.tolist(),
            "saddles": saddles,
        }
        if stiffnesses is not None:
            bodies["stiffnesses"] = stiffnesses.tolist()
            left = ", after leaving a place of unstable balance" * bool(saddles)
            record["reason"] += (
                f". The free solids rest{left}: {self._described(trial.shifts, trial.forces.net)}"
            )
        record |= {"started_from": self._warm and self._warm.name, "bodies": bodies} | verdict
        record["timings"]["total"] = time.perf_counter() - self._began
        with self._ranks.collective_errors():
            if self._ranks.rank == 0:
                atomic_write.publish_json(self._folder / layout.RECORD, record)
        return load(self._folder)
