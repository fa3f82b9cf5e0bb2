"""What the pores of an image cost beside a box, and a volume for each drop beside one for all.

The runs that are compared take blocks of steps by turns, so that all meet the same machine.
"""

import json
import sys
import warnings
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from timing import OUT, ROOT, cost, ours, step_seconds

import fe_nlac
from fe_nlac.case.files import to_toml

sys.path.append(str(ROOT / "demos"))
from beads import WATER, pack

ELECTRODE = ROOT.parent / "shared/public/taufactor_electrode.tiff"
SIDES = 64, 90, 115, 140
# Layers of both phases, so that any domain has as much interface for its size.
BASE = fe_nlac.Case(
    model={"tension": 1.0, "width": 1.5},
    domain={"size": [1.0], "cells": [1]},
    initial={"expression": "0.5 + 0.5 * tanh(3 * sin((x + 0.3 * y + 0.2 * z) / (6 * width)))"},
    time={"end": 100.0, "step": 0.1},
)


def in_beads(side: int, radius: float = 12) -> fe_nlac.Case:
    if not (path := OUT / f"beads_{side}_{radius}.npy").exists():
        OUT.mkdir(parents=True, exist_ok=True)
        np.save(path, pack((side,) * 3, radius))
    domain = {"image": path, "pores": WATER}
    return BASE.updated({"domain": domain, "boundary.solid.contact_angle": 120})


def scans() -> dict[str, fe_nlac.Case]:
    found = {"beads of radius 12, 140³": in_beads(140), "of radius 19": in_beads(140, 19)}
    if ELECTRODE.exists():
        for name, side, refine in ("the electrode, 140³", 140, 0), ("64³, refined once", 64, 1):
            domain = {"image": ELECTRODE, "pores": 0, "crop": [[0, side]] * 3, "refine": refine}
            found[name] = in_beads(140).updated({"domain": domain | {"voxel": 2.0**refine}})
    return found


def box_of(unknowns: int) -> fe_nlac.Case:
    """With no contact angle, which is the cheapest."""
    side = round(unknowns ** (1 / 3)) - 1
    return BASE.updated({"domain": {"size": [side] * 3, "cells": [side] * 3, "cell": "hexahedron"}})


def whole(case: fe_nlac.Case, ranks: int = 1) -> tuple[int, float, float]:
    """A process of five steps: its unknowns, its set-up's seconds, and a rank's peak bytes."""
    (file := OUT / "scan.toml").write_text(to_toml(case))
    runs = []
    for _ in range(3):
        peak = cost(ours(OUT / "scan", {"time.end": 0.5}, ranks, file)).peak_bytes
        record = json.loads(Path(OUT, "scan/run.json").read_text())
        runs.append((record["timings"]["setup"], peak))
    return record["unknowns"], *np.median(runs, axis=0)


def by_turns(cases: list[fe_nlac.Case], steps: int, blocks: int = 12) -> np.ndarray:
    """The mean nanoseconds of each one's step for each unknown, after two blocks."""
    with ExitStack() as stack:
        runs = [stack.enter_context(fe_nlac.Simulation(case)) for case in cases]
        seconds = np.array(step_seconds(runs, [steps] * len(runs), blocks))
        sizes = [np.size(getattr(getattr(run.phi, "x", run.phi), "array", run.phi)) for run in runs]
    return 1e9 * seconds[2:].mean(axis=0) / sizes


def thousand(axes: int, pitch: float, stretch: float) -> fe_nlac.Case:
    """Unequal drops on a lattice, in widths. Each starts as an ellipse, and so moves."""
    count, waves = round(1000 ** (1 / axes)), 2 * np.pi / pitch
    offsets = [
        f"({k} * asin(sin({waves / 2} * {x} - pi / 2)) / {waves / 2})"
        for k, x in zip((stretch, 1, 1), "xyz"[:axes], strict=False)
    ]
    radius = f"({0.24 * pitch} + {0.04 * pitch} * sin(0.013 * x + 0.031 * y + 0.05 * z))"
    return fe_nlac.Case(
        model={"tension": 1.0, "width": 1.0},
        domain={
            "size": [count * pitch] * axes,
            "cells": [round(count * pitch * (1.5 if axes == 2 else 1))] * axes,
        },
        initial={"expression": f"0.5 + 0.5 * tanh(({radius} - hypot({', '.join(offsets)})) / 2)"},
        time={"end": 1e3, "step": 0.05},
    )


def drops() -> dict[str, fe_nlac.Case]:
    waves = "sin(x / 3.1 + sin(y / 17)) * sin(y / 3.3 + 2 * sin(x / 23))"
    blobs = f"{waves} + 0.3 * sin(x / 9.7 + y / 7.9) - 0.3"
    mixture = {"initial.expression": f"0.5 + 0.5 * tanh(4 * ({blobs}))"}
    plane, adaptive = thousand(2, 22, 1.2), {"time": {"end": 1e3, "tolerance": 1e-3}}
    return {
        "1,024 drops in 2D": plane,
        "with adaptive steps": plane.updated(adaptive),
        "1,000 drops in 3D": thousand(3, 18, 1.2),
        "drops that merge and split": plane.updated(mixture),
        "1,024 drops on fd": plane.updated({"space.backend": "fd"}),
    }


def main(parts: list[str]) -> None:
    warnings.simplefilter("ignore", fe_nlac.CaseWarning)
    if "memory" in parts:  # First, since a process inherits the peak of the one that starts it.
        for side in SIDES:
            voxels = np.count_nonzero(np.load(in_beads(side).domain.image) == WATER)
            (_, seconds, peak), (_, _, shared) = (whole(in_beads(side), n) for n in (1, 2))
            memory = f"{peak / 1e6:.0f} MB; on two ranks, each {shared / 1e6:.0f} MB"
            print(f"beads, {side}³: {voxels} open, set-up {seconds:.2f} s, {memory}", flush=True)
        for name, case in scans().items():
            unknowns, _, peak = whole(case)
            count, _, plain = whole(box_of(unknowns))
            ratio = peak / unknowns / (plain / count)
            print(f"{name}: {unknowns} unknowns, memory times {ratio:.2f}", flush=True)
    if "steps" in parts:
        for name, case in scans().items():
            for kind, timing in ("fixed", {}), ("long", {"time.step": 1.0}):
                box, scan = by_turns([c.updated(timing) for c in (box_of(1_300_000), case)], 3)
                print(f"{name}, {kind} steps: {scan:.0f} ns, times {scan / box:.2f}", flush=True)
    if "drops" in parts:
        for name, case in drops().items():
            one, each = by_turns(
                [case, case.updated({"model.constraint": "drops"})], 1 if "3D" in name else 8
            )
            print(f"{name}: {each:.0f} ns, times {each / one:.2f}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or ["memory", "steps", "drops"])
