"""What `run.json` says of a run, over all the jobs that have worked on it."""

import platform
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

from fe_nlac.case.schema import input_hashes
from fe_nlac.problem.evolution import AnyEvolution
from fe_nlac.results import layout
from fe_nlac.results.resuming import Resumed
from fe_nlac.version import __version__, commit


class RunRecord:
    """The content of `run.json`. `began` is the `time.perf_counter` at the start of set-up."""

    def __init__(self, evolution: AnyEvolution, began: float, resumed: Resumed | None) -> None:
        self._evolution, self._began, self._ready = evolution, began, time.perf_counter()
        self._seconds = dict.fromkeys(["snapshots", "checkpoints"], 0.0)
        self._earlier = earlier = resumed.record if resumed else {}
        today, now = datetime.now(UTC).isoformat(timespec="seconds"), evolution.diagnostics
        self._started, self._resumed = earlier.get("started", today), earlier.get("resumed", [])
        if resumed:
            job = {"started": today, "step": now.step, "time": now.time}
            job |= {"ranks": evolution.ranks.size, "changes": resumed.changes}
            job["versions_before"] = earlier.get("versions", {})
            self._resumed = [*self._resumed, job]
        self.hashes = {name: held["sha256"] for name, held in earlier.get("inputs", {}).items()}
        self.hashes |= input_hashes(evolution.case)
        self._versions = {
            "fe-nlac": __version__,
            "commit": commit() if evolution.ranks.rank == 0 else None,
            "python": platform.python_version(),
            **{name: metadata.version(name) for name in ("numpy", "numba")},
            **evolution.space.versions(),
        }

    @contextmanager
    def timing(self, work: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self._seconds[work] += time.perf_counter() - began

    def content(self, status: str, reason: str | None, rejected: int) -> dict[str, Any]:
        now, evolution, earlier = (
            time.perf_counter(),
            self._evolution,
            self._earlier.get("timings", {}),
        )
        timings = {
            "setup": self._ready - self._began,
            "steps": now - self._ready - sum(self._seconds.values()),
            **self._seconds,
            "total": now - self._began,
        }
        return {
            "format": layout.FORMAT,
            "format_version": layout.FORMAT_VERSION,
            "status": status,
            "reason": reason,
            "started": self._started,
            "resumed": self._resumed,
            "steps": evolution.diagnostics.step,
            "rejected": rejected,
            "time": evolution.diagnostics.time,
            "unknowns": evolution.space.unknowns,
            "cell": evolution.space.extent.shape,
            "measure": evolution.space.extent.measure,
            "spacing": evolution.space.extent.spacing,
            "ranks": evolution.ranks.size,
            "platform": platform.platform(),
            "versions": self._versions,
            "inputs": {name: {"sha256": sha} for name, sha in self.hashes.items()},
            "timings": {
                name: seconds + earlier.get(name, 0.0) for name, seconds in timings.items()
            },
            **evolution.run_record(),
        }
