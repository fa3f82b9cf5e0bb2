"""Progress on standard error: a bar on a terminal, and sparse plain lines in a log."""

import os
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Self

from fe_nlac.running.driver import Driver
from fe_nlac.runtime.launcher import PROGRAMS, launched

if TYPE_CHECKING:
    import rich.progress

_REDRAW_SECONDS = 0.1
# A log gets a line for each tenth of the run, within these bounds on the seconds between lines.
_LOG_SECONDS = 2.0, 600.0
# The first steps may compile loops, and would spoil the estimate of the time left.
_WARM_UP_STEPS = 6


class Progress:
    """The observer that shows progress, on one rank. Its `with` block restores the terminal."""

    def __init__(self, driver: Driver) -> None:
        self._bar = _make_bar() if _on_terminal() else None
        self._began = self._shown = time.perf_counter()
        self._began_fraction = self._shown_fraction = 0.0
        self._estimated = False
        self._driver, self._first_step = driver, driver.diagnostics.step

    def __call__(self) -> None:
        driver, row = self._driver, self._driver.diagnostics
        now, step = time.perf_counter(), row.step - self._first_step
        fraction, text, is_even = driver.progress()
        if step <= _WARM_UP_STEPS * is_even:
            self._began, self._began_fraction, self._shown = now, fraction, now
        if not (step == 0 or driver.finished or self._due(now - self._shown, fraction)):
            return
        self._shown, self._shown_fraction = now, fraction
        if is_even:
            pace = (now - self._began) / (fraction - self._began_fraction or 1.0)
            text += f"  {_clock(pace * (1 - fraction)) if step else '?'} left"
            self._estimated = step > 0
        # A log or a terminal that has gone is no reason for a run to fail.
        with suppress(OSError):
            if self._bar is None:
                print(f"{fraction:4.0%}  {text}", file=sys.stderr, flush=True)
            else:
                self._bar.update(self._bar.task_ids[0], completed=fraction, text=text, refresh=True)

    def __enter__(self) -> Self:
        if self._bar is not None:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            with suppress(OSError):
                self._bar.stop()

    def _due(self, waited: float, fraction: float) -> bool:
        if self._bar is not None:
            return waited > _REDRAW_SECONDS
        new_tenth = int(10 * fraction) > int(10 * self._shown_fraction)
        return waited > _LOG_SECONDS[0 if new_tenth or not self._estimated else 1]


def _clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{seconds:02d}"


def _make_bar() -> "rich.progress.Progress":
    from rich import console, progress, table

    bar = progress.Progress(
        progress.BarColumn(bar_width=None),
        progress.TextColumn("{task.fields[text]}", table_column=table.Column(no_wrap=True)),
        console=console.Console(stderr=True, force_terminal=True),
        auto_refresh=False,
        redirect_stdout=False,
    )
    bar.add_task("", total=1.0, text="")
    return bar


def _on_terminal() -> bool:
    if os.environ.get("TERM") == "dumb":
        return False
    return sys.stderr.isatty() or (launched() and _launcher_on_terminal())


def _launcher_on_terminal() -> bool:
    """Ask Linux whether `mpirun` writes to a terminal, since a rank writes to a pipe."""
    process = Path("/proc/self")
    try:
        if not (process / "fd/2").readlink().name.startswith("pipe:"):
            return False
        while not (process / "comm").read_text().startswith(PROGRAMS):
            parent = (process / "stat").read_text().rpartition(")")[2].split()[1]
            process = Path("/proc", parent)
        return str((process / "fd/2").readlink()).startswith(("/dev/pts/", "/dev/tty"))
    except OSError:
        return False
