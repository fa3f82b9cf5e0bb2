"""The drainage of Berea sandstone: under refinement, beside porespy, and what it costs.

Lengths are in voxels of 5.345 µm, and pressures in σ per voxel: 5.6 kPa for oil and water.
"""

import json
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import rocks
from contest import PEERS, SCRIPTS
from pores import centres
from timing import OUT, ROOT, cost, ours

import fe_nlac
from fe_nlac.case.files import to_toml

BEREA = ROOT.parent / "shared/scans/openpnm_berea.npz"
PRESSURES = [0.18, 0.27, 0.36, 0.45, 0.54, 0.63, 0.72, 0.81, 0.9, 1.08, 1.26, 1.44]
# Walls of voxels at the sharp interface's width. The manual asks for 1.5 cells per width or more.
ON_VOXELS = {"model.width": 0.5, "space.interface": "diffuse", "model.constraint": "none"}


def berea(side: int, first: int = 0, angle: float = 140) -> fe_nlac.Case:
    return fe_nlac.Case(
        model={"tension": 1.0, "constraint": "trapped"},
        space={"interface": "sharp"},
        domain={"image": BEREA, "pores": 1, "crop": [[first, first + side]] * 3},
        boundary={"solid": {"contact_angle": angle}, "xmin": {"value": 1}, "xmax": {"value": 0}},
        initial={"expression": f"x < {first + 2}"},
    )


def voxels(side: int, first: int = 0) -> np.ndarray:
    (pages,) = np.load(BEREA).values()
    return np.flip(pages, 1).T[(slice(first, first + side),) * 3]


def porespy(is_open: np.ndarray, angle: float, pressures: list[float]) -> tuple[np.ndarray, float]:
    np.save(path := OUT / "porespy.npy", is_open)
    words = PEERS, SCRIPTS / "with_porespy.py", path, angle, *pressures
    saturations, seconds = json.loads(subprocess.check_output([*map(str, words)]))
    return np.array(saturations), seconds


def breakthrough(case: fe_nlac.Case, folder: Path) -> float:
    """The first pressure, in steps of 3%, at which oil comes within three voxels of the outlet."""
    table = rocks.curve(case, (0.25 * 1.03 ** np.arange(41)).tolist(), folder)
    return table["model.pressure"][table["xmax"] > case.domain.crop[0][1] - 3][0]


def refined(first: int) -> None:
    plain, fine = (
        breakthrough(berea(40, first).updated({"domain.refine": k}), OUT / f"berea_{first}_{k}")
        for k in (0, 1)
    )
    print(f"40³ from {first}: {plain:.3f}, refined {fine:.3f}, {fine / plain - 1:+.0%}", flush=True)


def beside_porespy() -> None:
    """At 175°: the entry into shapes with exact answers, and then the rock."""
    y, z = abs(centres(48, 28, 28)[1:] - 14)
    cos, wetting = np.cos(np.radians(5)), np.radians(5)
    shapes = {
        "round tube": (np.hypot(y, z) < 8, 2 * cos / 8),
        "square tube": (np.maximum(y, z) < 8, rocks.square_entry(16, wetting)),
        "slit": (y < 8, cos / 8),
    }
    ratios = np.r_[0.9:1.15:0.02, 1.2:2.2:0.05]
    for name, (is_open, exact) in shapes.items():
        case = rocks.between_reservoirs(is_open, OUT / "shape", 175)
        case = case.updated({"initial.expression": "x < 16"})
        own = rocks.curve(case, exact * ratios[:13], OUT / "shape")["saturation"]
        theirs = porespy(is_open, 175, exact * ratios)[0]
        found = (ratios[np.diff(x).argmax() :][:2].mean() - 1 for x in (own, theirs))
        print("{}: entry {:+.0%}, porespy {:+.0%}".format(name, *found), flush=True)
    own = rocks.curve(berea(64, angle=175), PRESSURES, OUT / "berea_175")["saturation"]
    print("Berea, 64³:", PRESSURES, own.round(2), porespy(voxels(64), 175, PRESSURES)[0].round(2))


def seconds_of(case: fe_nlac.Case) -> float:
    began = time.perf_counter()
    table = rocks.curve(case, PRESSURES, OUT / "berea")
    seconds = time.perf_counter() - began
    print(f"  {seconds:.0f} s", table["saturation"].round(2), *table["error"], flush=True)
    return seconds


def against_voxels() -> None:
    sharp = seconds_of(berea(48))
    for refine in 1, 2:
        ratio = seconds_of(berea(48).updated(ON_VOXELS | {"domain.refine": refine})) / sharp
        print(f"48³: walls of voxels, refined {refine}, take {ratio:.1f} times as long", flush=True)


def whole_curve() -> None:
    own, theirs = seconds_of(berea(100)), porespy(voxels(100), 140, PRESSURES)[1]
    print(f"100³: {own:.0f} s, porespy {theirs:.1f} s", flush=True)


def growth() -> None:
    for side in 64, 100, 140, 200:
        case = berea(side).updated({"time": {"end": 0.01, "step": 0.01}})
        (file := OUT / "scan.toml").write_text(to_toml(case))
        peak = cost(ours(OUT / "scan", {}, file=file)).peak_bytes
        record = json.loads((OUT / "scan/run.json").read_text())
        print(
            f"{side}³: {voxels(side).sum()} open, {record['unknowns']} unknowns, set-up "
            f"{record['timings']['setup']:.1f} s, {peak / 1e6:.0f} MB",
            flush=True,
        )


PARTS = {
    "growth": growth,  # First, since a process inherits the peak of the one that starts it.
    "refined": lambda: [refined(first) for first in (0, 100)],
    "porespy": beside_porespy,
    "voxels": against_voxels,
    "curve": whole_curve,
}

if __name__ == "__main__":
    if not BEREA.exists():
        sys.exit(print(f"Skipped, since {BEREA.name} is absent."))
    OUT.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", fe_nlac.CaseWarning)
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
