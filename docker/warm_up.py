"""Takes a few steps of the common kinds of case, so that their kernels and forms are compiled.

`run` is for two ranks, which need all that one rank does, and `analyse` is for one process.
"""

import sys
import warnings
from pathlib import Path

import fe_nlac
from fe_nlac.case.bundled import bundled_cases

ADAPTIVE = {"time": {"end": 0.01, "tolerance": 1e-3}, "output": {}}
FIXED = {"time": {"end": 1e-3, "step": 1e-4}, "output": {}}
# In 3D the kernels depend on the cells' shape, but not on their count.
SMALL_3D = {"domain.spacing": 1.5e-4}
# A round drop, a box in 2D and in 3D, a mesh file, a scan and several phases.
RUNS = {
    "sessile": ("sessile", {}),
    "fixed": ("four_drops", FIXED),
    "adaptive": ("four_drops", ADAPTIVE),
    "stripes": ("stripes", SMALL_3D | {"time.end": 0.01, "output": {}}),
    "throat": ("throat", {"time.end": 0.05, "output": {}}),
    "grains": ("grains", {"time.end": 2e-4, "output": {}}),
}
EQUILIBRIA = {"round": ("sessile", {}), "trapped": ("trapped", {}), "foam": ("foam", {})}


def case(name: str, changes: dict) -> fe_nlac.Case:
    return fe_nlac.read_case(bundled_cases()[name], changes)


def run() -> None:
    for folder, source in RUNS.items():
        fe_nlac.run(case(*source), folder, quiet=True)
    for folder, source in EQUILIBRIA.items():
        fe_nlac.settle(case(*source), folder, quiet=True)


def analyse() -> None:
    for folder, changes in ("grid", FIXED), ("adaptive_grid", ADAPTIVE):
        fe_nlac.run(case("four_drops", changes | {"space.backend": "fd"}), folder, quiet=True)
    fe_nlac.sweep(case("sessile", {}), "model.volume", [1e-8, 1.05e-8], "sweep", quiet=True)
    for folder in "round", "stripes", "throat":
        fe_nlac.shape(folder, times=fe_nlac.load(folder).times[-1:])
    for folder in "adaptive", "trapped", "foam":
        fe_nlac.drops(folder)
    for folder in "round", "adaptive", "stripes":
        fe_nlac.plot_snapshots(folder).savefig(Path(folder, "snapshots.png"))


if __name__ == "__main__":
    warnings.simplefilter("ignore", fe_nlac.CaseWarning)
    {"run": run, "analyse": analyse}[sys.argv[1]]()
