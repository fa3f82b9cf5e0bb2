"""Runs as whole processes, from the command to its exit. The usual case is the four drops."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).resolve().parent.parent
FILE = ROOT / "demos/four_drops.toml"
OUT = ROOT / "runs/bench"
BIN = Path(sys.executable).parent
# Eight drops in the cube, of the same radius and with the same edge.
CUBE = {
    "domain.size": [1.0] * 3,
    "definitions.r": "hypot(abs(x - 0.5) - 0.21, abs(y - 0.5) - 0.21, abs(z - 0.5) - 0.21)",
}


class Cost(NamedTuple):
    seconds: float
    peak_bytes: float


def box(*cells: int) -> dict[str, Any]:
    return {**(CUBE if len(cells) == 3 else {}), "domain.cells": list(cells)}


def launched(words: Sequence[Any], ranks: int) -> list[Any]:
    return [*(["mpirun", "-n", ranks] if ranks > 1 else []), *words]


def ours(
    out: Path, changes: Mapping[str, Any], ranks: int = 1, file: Path = FILE, command: str = "run"
) -> list[Any]:
    settings = [f"--set={key}={json.dumps(value)}" for key, value in changes.items()]
    words = [BIN / "fe-nlac", command, file, "--out", out, "--overwrite", "--quiet", *settings]
    return launched(words, ranks)


def cost(*commands: Sequence[Any]) -> Cost:
    """Of commands that start together: their mean time, and their greatest peak of memory."""
    OUT.mkdir(parents=True, exist_ok=True)
    path = {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    with (OUT / "log.txt").open("w") as log:
        began, costs = time.perf_counter(), []
        options: dict[str, Any] = {"stdout": log, "stderr": log, "env": os.environ | path}
        processes = [subprocess.Popen(list(map(str, words)), **options) for words in commands]
        for _ in processes:
            _, status, usage = os.wait4(-1, 0)
            if status:
                sys.exit(f"One of {commands} failed:\n{(OUT / 'log.txt').read_text()}")
            costs.append(Cost(time.perf_counter() - began, 1024 * usage.ru_maxrss))
    return Cost(sum(c.seconds for c in costs) / len(costs), max(c.peak_bytes for c in costs))


def step_seconds(runs: Sequence[Any], steps: Sequence[int], blocks: int) -> list[list[float]]:
    """Return a step's seconds, by block and simulation. They take blocks of `steps` by turns."""

    def timed(run: Any, count: int) -> float:
        began = time.perf_counter()
        for _ in range(count):
            run.step()
        return (time.perf_counter() - began) / count

    return [[timed(*pair) for pair in zip(runs, steps, strict=True)] for _ in range(blocks)]
