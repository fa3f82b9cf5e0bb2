"""An error on some ranks ends all of them, with one message, wherever the others are."""

import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import TracebackType

from fe_nlac.errors import InputError, RunError, StoppedError
from fe_nlac.runtime.parallel import Ranks, is_reported_elsewhere, world

# Seconds for which a rank that has failed waits for the others to hear of it.
_PATIENCE = 5.0

AbortHook = Callable[[BaseException], object]


def exit_status(error: BaseException) -> int:
    statuses = {InputError: 2, StoppedError: 3, KeyboardInterrupt: 130}
    return next((status for kind, status in statuses.items() if isinstance(error, kind)), 1)


def message(error: BaseException) -> str:
    """Return an error's message for the user. Only an unexpected error has a traceback."""
    if isinstance(error, StoppedError):
        return str(error)
    if isinstance(error, InputError | RunError):
        return f"error: {error}"
    if isinstance(error, KeyboardInterrupt):
        return "Interrupted."
    if isinstance(error, MemoryError):
        return "error: out of memory. Use fewer cells, or more machines."
    return "".join(traceback.format_exception(error)).rstrip()


def share_or_abort(ranks: Ranks, error: BaseException, on_abort: AbortHook | None = None) -> None:
    """Tell the other ranks of an error, or abort the job if they wait in a collective call."""
    # Of several ranks that have failed, the first reports it, and so ends the others.
    if ranks.share(error, _PATIENCE + 0.2 * min(ranks.rank, 25)):
        return
    with suppress(Exception):
        print(f"Rank {ranks.rank} ends the job. {message(error)}", file=sys.stderr, flush=True)
    if on_abort:
        with suppress(Exception):
            on_abort(error)
    time.sleep(0.1)  # The launcher would drop what it has not passed on.
    ranks.joined.Abort(exit_status(error))
    os._exit(exit_status(error))  # MPICH returns, and leaves the killing to the launcher.


@contextmanager
def guarded(ranks: Ranks, on_abort: AbortHook | None = None) -> Iterator[None]:
    """Guard a block that makes collective calls. This costs nothing unless the block raises."""
    try:
        yield
    except BaseException as error:
        share_or_abort(ranks, error, on_abort)
        raise


def report_uncaught_once() -> None:
    """Have a script's uncaught error printed once, and end the ranks that would wait for ever."""
    if world().size > 1 and not isinstance(sys.excepthook, _Hook):
        sys.excepthook = _Hook(sys.excepthook)


class _Hook:
    def __init__(self, before: Callable[..., object]) -> None:
        self._before = before

    def __call__(
        self, kind: type[BaseException], error: BaseException, trace: TracebackType | None
    ) -> None:
        share_or_abort(world(), error)
        if not is_reported_elsewhere(error):
            self._before(kind, error, trace)
