"""A step of the four drops by `assembled`, beside one by `direct` and one by the default solver.

The solvers take blocks of steps by turns, on one rank. The figures are medians over the blocks.
"""

import math
import warnings
from contextlib import ExitStack
from typing import Any

import numpy as np
from timing import FILE, box, step_seconds

import fe_nlac

KINDS = "iterative", "assembled", "direct"
# A block has so many steps, after as many that are not timed.
STEPS, BLOCKS = {"iterative": 20, "assembled": 4, "direct": 1}, 5
ADAPTIVE = {"time": {"end": 8.0, "tolerance": 1e-3}}
# By name: the changes to the case, and whether `direct` takes part.
WORKS = {
    "256²": (box(256, 256), True),
    "810²": (box(810, 810), False),
    "48³": (box(48, 48, 48), True),
    "104³": (box(104, 104, 104), False),
    "256², eq": (box(256, 256) | {"scheme.method": "eq"}, True),
    "256², phase": (box(256, 256) | {"model.volume_measure": "phase"}, True),
    "256², adaptive": (box(256, 256) | ADAPTIVE, True),
}


def milliseconds(changes: dict[str, Any], kinds: tuple[str, ...]) -> tuple[int, list[float]]:
    """The count of unknowns, and each solver's time for a step."""
    with ExitStack() as stack:
        cases = (fe_nlac.read_case(FILE, changes | {"solver.kind": kind}) for kind in kinds)
        runs = [stack.enter_context(fe_nlac.Simulation(case)) for case in cases]
        seconds = step_seconds(runs, [STEPS[kind] for kind in kinds], BLOCKS + 1)
    unknowns = math.prod(count + 1 for count in changes["domain.cells"])
    return unknowns, (1e3 * np.median(seconds[1:], axis=0)).tolist()


if __name__ == "__main__":
    warnings.simplefilter("ignore", fe_nlac.CaseWarning)
    print(f"{'ms a step':<16}{'iterative':>10}{'assembled':>10}{'direct':>10}  ns an unknown  gain")
    for name, (changes, with_direct) in WORKS.items():
        unknowns, times = milliseconds(changes, KINDS[: 2 + with_direct])
        default, assembled, direct = [*times, math.nan][:3]
        each = f"{1e6 * default / unknowns:7.0f}{1e6 * assembled / unknowns:7.0f}"
        row = f"{default:10.1f}{assembled:10.1f}{direct:10.0f} {each}{direct / assembled:7.1f}"
        print(f"{name:<16}{row}", flush=True)
