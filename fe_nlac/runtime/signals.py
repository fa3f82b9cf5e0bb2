"""When a run writes a checkpoint, and when it stops early: by signals and by the wall clock."""

import math
import numbers
import signal
import threading
import time
from contextlib import ExitStack
from typing import NamedTuple, Self

from fe_nlac.errors import InputError
from fe_nlac.runtime import launcher
from fe_nlac.runtime.parallel import Ranks

_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGHUP


class Due(NamedTuple):
    """What a run is to do after this step."""

    checkpoint: bool
    stop: str | None
    """What has asked the run to stop, if anything has."""


class StopRequests:
    """Records signals and the wall time in a `with` block, so that the current step can finish."""

    def __init__(self, began: float, wall_time: float | None) -> None:
        if not (wall_time is None or (isinstance(wall_time, numbers.Real) and wall_time > 0)):
            raise InputError(f"wall_time must be a count of seconds above 0, not {wall_time!r}.")
        self._deadline = began + (wall_time or math.inf)
        self._signal, self._handlers = 0, ExitStack()
        self._saved, self._stepped = began, False
        self._forewarned = False

    def __enter__(self) -> Self:
        self.note_checkpoint()
        if threading.current_thread() is threading.main_thread():
            # Open MPI's mpirun ends a job by SIGCONT, SIGTERM and SIGKILL, 0.25 s apart.
            for number in _SIGNALS + (signal.SIGCONT,) * launcher.is_open_mpi():
                before = signal.getsignal(number)
                if (number, before) != (signal.SIGHUP, signal.SIG_IGN):  # as under nohup
                    signal.signal(number, self._note)
                    self._handlers.callback(signal.signal, number, before or signal.SIG_DFL)
            # A job's script may shield mpirun from a signal, and MPICH's ranks inherit that.
            mask = signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)
            self._handlers.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        return self

    def __exit__(self, *_: object) -> None:
        self._handlers.close()

    def due(self, ranks: Ranks, checkpoint_seconds: float) -> Due:
        """Return what is due, the same on all ranks. Ask at the start, and after each step."""
        now = time.perf_counter()
        # Every job takes a step, so that a chain of them ends however short their limit is.
        is_time = self._forewarned or now - self._saved >= checkpoint_seconds
        clocks = is_time, now >= self._deadline
        asked = [self._signal, *(self._stepped and passed for passed in clocks)]
        number, checkpoint, late = asked if ranks.size == 1 else ranks.max(asked).tolist()
        self._stepped = True
        if number:
            return Due(True, signal.Signals(int(number)).name)
        return Due(bool(checkpoint or late), "the limit on wall time" if late else None)

    def note_checkpoint(self) -> None:
        self._saved, self._forewarned = time.perf_counter(), False

    def _note(self, number: int, _: object) -> None:
        if number == signal.SIGCONT:
            self._forewarned = True
        else:
            self._signal = number


def advice() -> str | None:
    """Return advice on how to stop this run, if the usual signals may lose its work."""
    if not launcher.is_open_mpi():
        return None
    return (
        "Open MPI kills a run 0.5 s after Ctrl-C or SIGTERM, which may be too soon for a "
        "checkpoint. To stop with one, send SIGUSR1 to mpirun: "
        f"kill -USR1 {launcher.mpirun_process() or 'PID'}"
    )
