"""A whole run, in time or to an equilibrium: its loop, and what records, shows and stops it."""

import os
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from fe_nlac.case.schema import Case, time_section
from fe_nlac.errors import InputError, RunError, StoppedError
from fe_nlac.results import layout
from fe_nlac.results.lock import FolderLock
from fe_nlac.results.reader import Result, load
from fe_nlac.results.record import RunRecord
from fe_nlac.results.resuming import is_whole_without_checkpoint, to_resume
from fe_nlac.results.sweeps import require_no_sweep
from fe_nlac.results.writer import ResultWriter
from fe_nlac.running.driver import Driver
from fe_nlac.running.equilibrium_driver import EquilibriumDriver
from fe_nlac.running.preflight import require_runnable
from fe_nlac.running.progress import Progress
from fe_nlac.running.simulation import Observer, SimulationView
from fe_nlac.running.time_driver import TimeDriver
from fe_nlac.runtime.parallel import print_once, world
from fe_nlac.runtime.signals import StopRequests, advice


class Options(NamedTuple):
    """The options that `run`, `settle` and the studies share."""

    overwrite: bool = False
    resume: bool = False
    wall_time: float | None = None
    quiet: bool = False

    def after(self, seconds: float) -> "Options":
        """Return the options for a job of a series that has already taken so long."""
        return self._replace(wall_time=self.wall_time and max(self.wall_time - seconds, 1e-9))

    def require_sound(self) -> None:
        StopRequests(0.0, self.wall_time)
        if self.overwrite and self.resume:
            raise InputError("A run can overwrite a folder or resume it, but not both. Choose one.")


def run(
    case: Case,
    out: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    resume: bool = False,
    wall_time: float | None = None,
    quiet: bool = False,
    observers: Iterable[Observer] = (),
) -> Result:
    """Run a case to its end time, and return its result.

    Nothing in the folder changes until the case has been validated.

    Args:
        case: The case, which must have a section `time`.
        out: The result folder.
        overwrite: Whether to replace an earlier result in that folder.
        resume: Whether to go on from the folder's checkpoint, if there is one.
        wall_time: The seconds after which to write a checkpoint and raise `StoppedError`. A signal
            does the same.
        quiet: Whether to hide the progress.
        observers: Functions that every rank calls with the `Simulation`, at the start and after
            each step. After resuming, they first see the checkpoint's state.
    """
    if not isinstance(observers, Iterable) or not all(map(callable, observers := list(observers))):
        raise InputError("observers must be a list of functions, which each take the simulation.")
    if isinstance(case, Case):
        time_section(case)
    return run_job(case, Path(out), Options(overwrite, resume, wall_time, quiet), observers)


def run_job(
    case: Case,
    folder: Path,
    options: Options,
    observers: Iterable[Observer] = (),
    warm: Path | None = None,
) -> Result:
    """Run a case, or settle one that has no time, from the equilibrium in `warm` if given."""
    options.require_sound()
    (overwrite, resume, wall_time, quiet), began = options, time.perf_counter()
    stop_requests = StopRequests(began, wall_time)
    require_runnable(case)
    with ExitStack() as stack:
        lock, ranks = stack.enter_context(FolderLock(folder)), world()
        with ranks.collective_errors():
            if ranks.rank == 0:
                require_no_sweep(folder)
                layout.require_free(folder, overwrite or resume)
                if has_result := layout.read_record(folder) is not None:
                    lock.take()
        earlier = to_resume(folder, case, ranks) if resume else None
        if resume and ranks.any(ranks.rank == 0 and is_whole_without_checkpoint(folder)):
            return load(folder)
        driver: Driver
        if earlier:
            driver = (TimeDriver if case.time else EquilibriumDriver).resume(
                earlier.case, earlier.checkpoint
            )
        else:
            driver = (
                TimeDriver.start(case) if case.time else EquilibriumDriver.start(case, warm=warm)
            )
        stack.enter_context(driver)
        if resume and not quiet:
            where = f"from step {driver.diagnostics.step}, at {driver.position}"
            print_once(
                f"Resuming {where}."
                if earlier
                else f"No checkpoint yet: starting at {driver.position}."
            )
        if earlier and earlier.record["status"] == "finished" and driver.finished:
            return load(folder)
        writer = ResultWriter(folder, driver.evolution, RunRecord(driver.evolution, began, earlier))
        stack.enter_context(stop_requests)
        if earlier:
            writer.resume(earlier, driver.rejected)
        else:
            # A result that has appeared during the set-up is not the one that was looked at.
            writer.begin(lock, overwrite or (resume and ranks.rank == 0 and has_result))
        calls: list[Callable[[], object]] = []
        if isinstance(driver, TimeDriver):
            face = SimulationView(driver)
            calls = [partial(observer, face) for observer in observers]
        if not quiet:
            if how_to_stop := advice():
                print_once(how_to_stop)
            # Each call is followed by a collective one, so all ranks need as many.
            calls.insert(
                0, stack.enter_context(Progress(driver)) if ranks.rank == 0 else lambda: None
            )
        _to_the_end(driver, writer, stop_requests, calls)
    return load(folder)


def _to_the_end(
    driver: Driver,
    writer: ResultWriter,
    stop_requests: StopRequests,
    observers: list[Callable[[], object]],
) -> None:
    interval = driver.case.output.checkpoint_seconds
    assert interval is not None

    def save_or_stop() -> None:
        due = stop_requests.due(driver.ranks, interval)
        if due.checkpoint or driver.finished:
            writer.write_checkpoint(driver.state(), driver.rejected)
            stop_requests.note_checkpoint()
        if due.stop and not driver.finished:
            # After the checkpoint, so that a resumed run drops it, as an unbroken one lacks it.
            writer.record(snapshot=True)
            raise StoppedError(f"Stopped by {due.stop} at {driver.position}.")

    def ending(error: BaseException) -> tuple[str, str, int]:
        status = "stopped" if isinstance(error, StoppedError | KeyboardInterrupt) else "failed"
        return status, str(error) or repr(error), driver.rejected

    driver.on_abort = lambda error: writer.write_record(*ending(error))
    try:
        for observer in lambda: writer.record(driver.at_snapshot), *observers, save_or_stop:
            driver.attach(observer)
        driver.run()
    except BaseException as error:
        # The first error is the one to report, also when the disk is what failed.
        with suppress(RunError):
            writer.finish(*ending(error))
        raise
    with driver.ranks.collective_errors():
        writer.finish("finished", driver.ending, driver.rejected)
