"""A whole run: a simulation, with the observers that record it, show it and stop it."""

import os
import signal
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from fe_nlac.case.schema import Case
from fe_nlac.errors import InputError, RunError, StoppedError
from fe_nlac.parallel import world
from fe_nlac.progress import Progress
from fe_nlac.results import layout
from fe_nlac.results.reader import Result, load
from fe_nlac.results.writer import ResultWriter
from fe_nlac.simulation import (
    Observer,
    Simulation,
    backend_of,
    ending,
    rejected_steps,
    require_runnable,
)


def run(
    case: Case,
    out: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    quiet: bool = False,
    observers: Iterable[Observer] = (),
) -> Result:
    """Run a case to its end, into the folder `out`. Under MPI, every rank calls this.

    Nothing in the folder changes until the case has been found sound.
    """
    began, folder = time.perf_counter(), Path(out)
    if not isinstance(observers, Iterable) or not all(map(callable, observers := list(observers))):
        raise InputError("observers must be a list of functions, which each take the simulation.")
    require_runnable(case)
    with world().together():
        layout.require_free(folder, overwrite)
    with Simulation(case) as simulation, ExitStack() as stack:
        backend = backend_of(simulation)
        signals = stack.enter_context(_noted_signals())
        writer = ResultWriter(folder, backend, overwrite=overwrite, began=began)

        def stop_if_asked(_: Simulation) -> None:
            if backend.ranks.any(bool(signals)) and not simulation.finished:
                name = max(backend.ranks.gather(max(signals, default="")))
                if not simulation.at_snapshot:
                    writer.write_snapshot()
                raise StoppedError(f"Stopped by {name} at t = {simulation.time:g}.")

        try:
            simulation.attach(lambda _: writer.record(simulation.at_snapshot))
            if not quiet:
                shown = backend.ranks.rank == 0
                simulation.attach(stack.enter_context(Progress()) if shown else lambda _: None)
            for observer in *observers, stop_if_asked:
                simulation.attach(observer)
            simulation.run()
        except BaseException as error:
            stopped = isinstance(error, StoppedError | KeyboardInterrupt)
            # The first error is the one to report, also when the disk is what failed.
            with suppress(RunError):
                status = "stopped" if stopped else "failed"
                writer.finish(status, str(error) or repr(error), rejected_steps(simulation))
            raise
        with backend.ranks.together():
            writer.finish("finished", ending(simulation), rejected_steps(simulation))
    return load(folder)


@contextmanager
def _noted_signals() -> Iterator[list[str]]:
    """Collect the names of the signals that ask to stop, so that the step in hand can finish."""
    received: list[str] = []

    def note(number: int, _: object) -> None:
        received.append(signal.Signals(number).name)

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
                before = signal.getsignal(number)
                if (number, before) != (signal.SIGHUP, signal.SIG_IGN):  # as under nohup
                    signal.signal(number, note)
                    stack.callback(signal.signal, number, before or signal.SIG_DFL)
        yield received
