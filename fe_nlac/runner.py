"""A whole run: a simulation, with the observers that record it, show it and stop it."""

import os
import time
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path

from fe_nlac import simulation as loop
from fe_nlac.case.schema import Case
from fe_nlac.errors import InputError, RunError, StoppedError
from fe_nlac.parallel import say, world
from fe_nlac.progress import Progress
from fe_nlac.results import layout
from fe_nlac.results.lock import FolderLock
from fe_nlac.results.reader import Result, load
from fe_nlac.results.record import Record
from fe_nlac.results.resuming import is_whole_without_checkpoint, to_resume
from fe_nlac.results.writer import ResultWriter
from fe_nlac.simulation import Observer, Simulation
from fe_nlac.stopping import Alarms, advice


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
    """Run a case to its end, into the folder `out`. Under MPI, every rank calls this.

    With `resume`, it goes on from the folder's checkpoint, if there is one. After `wall_time`
    seconds, or at a signal, it writes one and raises `StoppedError`. Nothing in the folder changes
    until the case has been found sound.
    """
    began, folder = time.perf_counter(), Path(out)
    alarms = Alarms(began, wall_time)
    if not isinstance(observers, Iterable) or not all(map(callable, observers := list(observers))):
        raise InputError("observers must be a list of functions, which each take the simulation.")
    if overwrite and resume:
        raise InputError("A run can overwrite a folder or resume it, but not both. Choose one.")
    loop.require_runnable(case)
    with ExitStack() as stack:
        lock, ranks = stack.enter_context(FolderLock(folder)), world()
        with ranks.together():
            if ranks.rank == 0:
                layout.require_free(folder, overwrite or resume)
                if has_result := layout.read_record(folder) is not None:
                    lock.take()
        earlier = to_resume(folder, case, ranks) if resume else None
        if resume and ranks.any(ranks.rank == 0 and is_whole_without_checkpoint(folder)):
            return load(folder)
        simulation = stack.enter_context(
            loop.resumed(earlier.case, earlier.checkpoint) if earlier else Simulation(case)
        )
        if resume and not quiet:
            where = f"from step {simulation.diagnostics.step}, at t = {simulation.time:g}"
            say(f"Resuming {where}." if earlier else "No checkpoint yet: starting at t = 0.")
        if earlier and earlier.record["status"] == "finished" and simulation.finished:
            return load(folder)
        backend = loop.backend_of(simulation)
        writer = ResultWriter(folder, backend, Record(backend, began, earlier))
        stack.enter_context(alarms)
        if earlier:
            writer.resume(earlier, loop.rejected_steps(simulation))
        else:
            # A result that has appeared during the set-up is not the one that was looked at.
            writer.begin(lock, overwrite or (resume and ranks.rank == 0 and has_result))
        if not quiet:
            if how_to_stop := advice():
                say(how_to_stop)
            shown = (
                Progress(simulation, backend.state().initial_volume) if ranks.rank == 0 else None
            )
            observers = [stack.enter_context(shown) if shown else lambda _: None, *observers]
        _to_the_end(simulation, writer, alarms, observers)
    return load(folder)


def _to_the_end(
    simulation: Simulation, writer: ResultWriter, alarms: Alarms, observers: Iterable[Observer]
) -> None:
    ranks, interval = loop.backend_of(simulation).ranks, simulation.case.output.checkpoint_seconds
    assert interval is not None

    def save_or_stop(_: Simulation) -> None:
        due = alarms.due(ranks, interval)
        if due.checkpoint or simulation.finished:
            writer.write_checkpoint(loop.state_of(simulation), loop.rejected_steps(simulation))
            alarms.note_checkpoint()
        if due.stop and not simulation.finished:
            # After the checkpoint, so that a resumed run drops it, as an unbroken one lacks it.
            writer.record(snapshot=True)
            raise StoppedError(f"Stopped by {due.stop} at t = {simulation.time:g}.")

    def ending(error: BaseException) -> tuple[str, str, int]:
        status = "stopped" if isinstance(error, StoppedError | KeyboardInterrupt) else "failed"
        return status, str(error) or repr(error), loop.rejected_steps(simulation)

    loop.before_abort(simulation, lambda error: writer.write_record(*ending(error)))
    try:
        for observer in lambda _: writer.record(simulation.at_snapshot), *observers, save_or_stop:
            simulation.attach(observer)
        simulation.run()
    except BaseException as error:
        # The first error is the one to report, also when the disk is what failed.
        with suppress(RunError):
            writer.finish(*ending(error))
        raise
    with ranks.together():
        writer.finish("finished", loop.ending(simulation), loop.rejected_steps(simulation))
