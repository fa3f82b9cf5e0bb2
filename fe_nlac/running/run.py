"""A whole run: the loop, with the observers that record it, show it and stop it."""

import os
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

from fe_nlac.case.schema import Case
from fe_nlac.errors import InputError, RunError, StoppedError
from fe_nlac.results import layout
from fe_nlac.results.lock import FolderLock
from fe_nlac.results.reader import Result, load
from fe_nlac.results.record import Record
from fe_nlac.results.resuming import is_whole_without_checkpoint, to_resume
from fe_nlac.results.writer import ResultWriter
from fe_nlac.running.loop import Loop
from fe_nlac.running.progress import Progress
from fe_nlac.running.setup import require_runnable
from fe_nlac.running.simulation import Face, Observer
from fe_nlac.runtime.parallel import say, world
from fe_nlac.runtime.signals import Alarms, advice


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
    require_runnable(case)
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
        loop = Loop.resume(earlier.case, earlier.checkpoint) if earlier else Loop.start(case)
        stack.enter_context(loop)
        if resume and not quiet:
            where = f"from step {loop.diagnostics.step}, at t = {loop.diagnostics.time:g}"
            say(f"Resuming {where}." if earlier else "No checkpoint yet: starting at t = 0.")
        if earlier and earlier.record["status"] == "finished" and loop.finished:
            return load(folder)
        writer = ResultWriter(folder, loop.stepper, Record(loop.stepper, began, earlier))
        stack.enter_context(alarms)
        if earlier:
            writer.resume(earlier, loop.steps.rejected)
        else:
            # A result that has appeared during the set-up is not the one that was looked at.
            writer.begin(lock, overwrite or (resume and ranks.rank == 0 and has_result))
        face = Face(loop)
        calls: list[Callable[[], object]] = [partial(observer, face) for observer in observers]
        if not quiet:
            if how_to_stop := advice():
                say(how_to_stop)
            # Each call is followed by a collective one, so all ranks need as many.
            calls.insert(
                0, stack.enter_context(Progress(loop)) if ranks.rank == 0 else lambda: None
            )
        _to_the_end(loop, writer, alarms, calls)
    return load(folder)


def _to_the_end(
    loop: Loop, writer: ResultWriter, alarms: Alarms, observers: list[Callable[[], object]]
) -> None:
    interval = loop.case.output.checkpoint_seconds
    assert interval is not None

    def save_or_stop() -> None:
        due = alarms.due(loop.ranks, interval)
        if due.checkpoint or loop.finished:
            writer.write_checkpoint(loop.state(), loop.steps.rejected)
            alarms.note_checkpoint()
        if due.stop and not loop.finished:
            # After the checkpoint, so that a resumed run drops it, as an unbroken one lacks it.
            writer.record(snapshot=True)
            raise StoppedError(f"Stopped by {due.stop} at t = {loop.diagnostics.time:g}.")

    def ending(error: BaseException) -> tuple[str, str, int]:
        status = "stopped" if isinstance(error, StoppedError | KeyboardInterrupt) else "failed"
        return status, str(error) or repr(error), loop.steps.rejected

    loop.last_words = lambda error: writer.write_record(*ending(error))
    try:
        for observer in lambda: writer.record(loop.at_snapshot), *observers, save_or_stop:
            loop.attach(observer)
        loop.run()
    except BaseException as error:
        # The first error is the one to report, also when the disk is what failed.
        with suppress(RunError):
            writer.finish(*ending(error))
        raise
    with loop.ranks.together():
        writer.finish("finished", loop.ending, loop.steps.rejected)
