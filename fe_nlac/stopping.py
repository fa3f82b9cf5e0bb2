"""When a run writes a checkpoint, and when it stops early: by signals and by the wall clock."""

import math
import numbers
import signal
import threading
import time
from contextlib import ExitStack
from typing import NamedTuple, Self

from fe_nlac.errors import InputError
from fe_nlac.parallel import Ranks

_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGHUP


class Due(NamedTuple):
    checkpoint: bool
    stop: str | None
    """What asks for it."""


class Alarms:
    """Within its `with` block, a signal is only noted, so that the step in hand can finish."""

    def __init__(self, began: float, wall_time: float | None) -> None:
        if not (wall_time is None or (isinstance(wall_time, numbers.Real) and wall_time > 0)):
            raise InputError(f"wall_time must be a count of seconds above 0, not {wall_time!r}.")
        self._deadline = began + (wall_time or math.inf)
        self._signal, self._handlers = 0, ExitStack()
        self._saved, self._stepped = began, False

    def __enter__(self) -> Self:
        self.note_checkpoint()
        if threading.current_thread() is threading.main_thread():
            for number in _SIGNALS:
                before = signal.getsignal(number)
                if (number, before) != (signal.SIGHUP, signal.SIG_IGN):  # as under nohup
                    signal.signal(number, self._note)
                    self._handlers.callback(signal.signal, number, before or signal.SIG_DFL)
        return self

    def __exit__(self, *_: object) -> None:
        self._handlers.close()

    def due(self, ranks: Ranks, checkpoint_seconds: float) -> Due:
        """The same on all ranks. Ask at the start, and after each step."""
        now = time.perf_counter()
        # Every job takes a step, so that a chain of them ends however short their limit is.
        clocks = now - self._saved >= checkpoint_seconds, now >= self._deadline
        asked = [self._signal, *(self._stepped and passed for passed in clocks)]
        number, checkpoint, late = asked if ranks.size == 1 else ranks.max(asked).tolist()
        self._stepped = True
        if number:
            return Due(True, signal.Signals(int(number)).name)
        return Due(bool(checkpoint or late), "the limit on wall time" if late else None)

    def note_checkpoint(self) -> None:
        self._saved = time.perf_counter()

    def _note(self, number: int, _: object) -> None:
        self._signal = number
