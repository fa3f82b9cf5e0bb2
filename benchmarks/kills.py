"""Kills real runs with SIGKILL, resumes them on another rank count, and compares the results.

`python benchmarks/kills.py [COUNT]` makes 65 such trials. The tests make a few.
"""

import functools
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from timing import BIN, ROOT, launched

import fe_nlac
from fe_nlac.case.files import to_toml

BASE = fe_nlac.Case(
    model=fe_nlac.Model(gamma1=0.03, gamma2=2.5, mobility=0.7),
    domain=fe_nlac.Domain(size=(1.3, 0.9), cells=(24, 18)),
    initial=fe_nlac.Initial(expression="0.4 + 0.3 * cos(4 * x + y) * cos(5 * y)", noise=0.02),
    time=fe_nlac.Time(end=3, step=0.005),
    output=fe_nlac.Output(every=0.25, checkpoint_seconds=0.02),
)
WALL = {"boundary.all.contact_angle": 60}
ADAPTIVE = {"time": {"end": 3, "tolerance": 3e-5}}
PHYSICAL = {"model": {"tension": 0.1, "width": 0.028}, "domain.cells": [48, 34]}
SEEDS = [[0.1, 0.1], [0.3, 0.25], [0.9, 0.3], [0.6, 0.7], [1.0, 0.8], [0.35, 0.5]]
BEADS, GRAINS = ROOT / "demos/beads.tif", ROOT / "demos/polycrystal.png"
SHARP = {
    "model": {"tension": 0.1},
    "domain.cells": [52, 36],
    "initial": {"drops": [{"center": [0.6, 0.1], "radius": 0.45}]},
}
VARIANTS: dict[str, dict[str, Any]] = {
    "eq with gauss": {"scheme.method": "eq", "space.quadrature": "gauss", **WALL},
    "fd": {"space.backend": "fd", "domain.cells": [96, 64]},
    "degree 2, periodic": {"space.degree": 2, "domain.periodic": ["x"]},
    "mesh file": {
        "domain.mesh": ROOT / "meshes/disk.msh",
        "model.gamma1": 0.04,
        "scheme.method": "eq",
        **WALL,
    },
    "adaptive": {"model.mobility": "0.2 + phi", "model.constraint": "penalty", **ADAPTIVE},
    "adaptive fd": {"space.backend": "fd", "scheme.method": "eq", **WALL, **ADAPTIVE},
    "named phases": {
        **PHYSICAL,
        "initial": {},
        "phases": {
            "oil": {"drops": [{"center": [0.4, 0.1], "radius": 0.35}]},
            "wax": {"expression": "hypot(x - 0.9, y) < 0.35"},
            "air": {},
        },
        "tensions.oil.wax": 0.08,
        "boundary.ymin.contact_angle.oil": 70,
    },
    "cells, adaptive": {**PHYSICAL, "initial": {"cells": SEEDS}, **ADAPTIVE},
    "each drop, in pores": {
        "model": {"tension": 1.0, "width": 1.2, "mobility": 2.0, "constraint": "drops"},
        "domain": {"image": BEADS, "pores": [0, 2], "crop": [[0, 144], [0, 108], [20, 21]]},
        "initial": {"image": BEADS, "label": 2},
        "boundary.solid.contact_angle": 130,
    },
    "sharp, on a solid": {
        **SHARP,
        "solids.bead.inside": "hypot(x - 0.6, y) < 0.3",
        "boundary.bead.contact_angle": 50,
    },
    "hysteresis, assembled": {
        **SHARP,
        "boundary.ymin": {"advancing": 70, "receding": 40},
        "solver.kind": "assembled",
    },
    "trapped, in a scan": {
        "model": {"tension": 1.0, "mobility": 5.0, "constraint": "trapped", "pressure": 0.4},
        "domain": {"image": BEADS, "pores": [0, 2], "crop": [[0, 72], [0, 54], [20, 21]]},
        "initial": {"expression": "x < 8"},
        "boundary": {"solid": {"contact_angle": 140}, "xmin": {"value": 1}, "xmax": {"value": 0}},
    },
    "label map": {
        "model": {
            "tension": 1.0,
            "interface_mobility": 10.0,
            "constraint": "none",
            "pairs": GRAINS.with_suffix(".csv"),
        },
        "domain": {"image": GRAINS, "crop": [[0, 90], [0, 70]]},
        "solids.voids.label": 0,
        "initial": {"image": GRAINS, "cells": "labels"},
    },
}
MOMENTS = "in a checkpoint", "in a snapshot", "among the steps", "in the set-up", "twice"


def trial(seed: int, work: Path) -> float:
    """The greatest difference in φ from the unbroken run. It asserts all the rest."""
    name, moment = variant_and_moment(seed)
    chance, out = random.Random(seed), work / f"killed{seed}"
    case, unbroken = _unbroken(name, work)
    counts = [1] * 3 if "fd" in name else chance.sample([1, 2, 3], 3)
    steps = unbroken.info["steps"]
    if moment == "twice":
        _kill(_job(case, out, counts[2]), out, "among the steps", chance.randrange(steps // 3))
    if moment == "in the set-up":
        process = _job(case, out, counts[0])
        time.sleep(chance.uniform(0.2, 1.0))
        _signal(process, signal.SIGKILL)
        process.wait()
    else:
        _kill(_job(case, out, counts[0]), out, moment, chance.randrange(steps * 2 // 3))
        killed = fe_nlac.load(out)
        assert killed.status == "running"
        assert all(np.isfinite(killed.snapshot(t)["phi"]).all() for t in killed.times)
        assert np.array_equal(killed.diagnostics["step"], range(killed.diagnostics["step"].size))
    assert _job(case, out, counts[1]).wait(120) == 0
    resumed = fe_nlac.load(out)
    assert (resumed.status, resumed.times) == ("finished", unbroken.times)
    assert np.array_equal(resumed.diagnostics["step"], unbroken.diagnostics["step"])
    for column in "time", "volume", "energy", "modified_energy":
        assert np.allclose(resumed.diagnostics[column], unbroken.diagnostics[column], 1e-7, 0)
    assert not list(out.rglob("*.part"))
    fields = ((run.snapshot(t)["phi"] for run in (resumed, unbroken)) for t in unbroken.times)
    return max(abs(ours - theirs).max() for ours, theirs in fields)


def variant_and_moment(seed: int) -> tuple[str, str]:
    """Sixty-five seeds in a row make every pair."""
    return list(VARIANTS)[seed % len(VARIANTS)], MOMENTS[seed % len(MOMENTS)]


@functools.cache
def _unbroken(name: str, work: Path) -> tuple[Path, fe_nlac.Result]:
    case, path = BASE.updated(VARIANTS[name]), work / f"{name}.toml"
    path.write_text(to_toml(case), "utf-8")
    return path, fe_nlac.run(case, work / name, quiet=True)


def _job(case: Path, out: Path, ranks: int) -> subprocess.Popen[bytes]:
    """The one command that serves every submission."""
    words = launched([BIN / "fe-nlac", "run", case, "--out", out, "--resume", "--quiet"], ranks)
    path = {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    return subprocess.Popen(list(map(str, words)), env=os.environ | path)


def _kill(process: subprocess.Popen[bytes], out: Path, moment: str, rows: int) -> None:
    """At the first such moment after so many rows. The job is frozen, to be sure of the moment."""
    folder = {"in a checkpoint": "checkpoint", "in a snapshot": "snapshots"}.get(moment)

    def has_come() -> bool:
        return folder is None or any((out / folder).glob("*.part"))

    def has_rows() -> bool:
        path = out / "diagnostics.csv"
        return path.exists() and path.read_bytes().count(b"\n") > rows

    def wait_until(condition: Callable[[], bool]) -> None:
        while not condition():
            assert process.poll() is None, f"The run ended before it could be killed {moment}."
            time.sleep(1e-4)

    wait_until(has_rows)
    family = _family(process.pid)
    while True:
        wait_until(has_come)
        _signal(process, signal.SIGSTOP, family)
        time.sleep(0.01)
        if has_come():
            break
        _signal(process, signal.SIGCONT, family)
    _signal(process, signal.SIGKILL, family)
    process.wait()


def _signal(process: subprocess.Popen[bytes], number: int, family: list[int] | None = None) -> None:
    for member in reversed(family or _family(process.pid)):
        with suppress(ProcessLookupError):
            os.kill(member, number)


def _family(process: int) -> list[int]:
    """A process and its descendants. mpirun gives each rank a process group of its own."""
    children = []
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            if int(path.read_text().rpartition(")")[2].split()[1]) == process:
                children += _family(int(path.parent.name))
    return [process, *children]


def main(count: int) -> None:
    worst: dict[str, float] = dict.fromkeys(VARIANTS, 0.0)
    survived: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as work:
        for seed in range(count):
            name, moment = variant_and_moment(seed)
            try:
                difference = trial(seed, Path(work))
                worst[name] = max(worst[name], difference)
                assert difference < 1e-7, difference
                survived[moment] += 1
            except (AssertionError, fe_nlac.InputError) as error:
                print(f"Seed {seed}, {name}, killed {moment}: {error!r}", flush=True)
            shutil.rmtree(Path(work, f"killed{seed}"), ignore_errors=True)
    print(f"{survived.total()} of {count} survived: {dict(survived)}")
    for name, difference in worst.items():
        print(f"{name:<26}{difference:.1e} from the unbroken run, at worst")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else len(VARIANTS) * len(MOMENTS))
