"""What a step costs under the volume of the phase, over its cost under ∫φ.

The two runs take blocks of steps by turns, in one process, so that both meet the same machine.
"""

import warnings
from contextlib import ExitStack

import numpy as np
from timing import FILE, box, step_seconds

import fe_nlac

COARSENING = {"initial": {"expression": 0.45, "noise": 0.3}, "time": {"end": 8, "tolerance": 1e-3}}
WORK = {
    "the four drops": ({}, 20),
    "with eq": ({"scheme.method": "eq"}, 20),
    "with a penalty": ({"model.constraint": "penalty"}, 20),
    "at ten times the step": ({"time.step": 1e-3}, 20),
    "on 1024²": (box(1024, 1024), 3),
    "on 64³": (box(64, 64, 64), 5),
    "a mixture on 512², adaptive": (box(512, 512) | COARSENING, 10),
}


def ratio(case: fe_nlac.Case, steps: int, blocks: int = 21) -> tuple[float, float]:
    """Medians: the milliseconds of a step under ∫φ, and the ratio."""
    with ExitStack() as stack:
        cases = (case.updated({"model.volume_measure": name}) for name in ("phi", "phase"))
        runs = [stack.enter_context(fe_nlac.Simulation(each)) for each in cases]
        seconds = np.array(step_seconds(runs, [steps] * 2, blocks))
    old, new = seconds[2:].T
    return 1e3 * float(np.median(old)), float(np.median(new / old))


if __name__ == "__main__":
    warnings.simplefilter("ignore", fe_nlac.CaseWarning)
    for name, (changes, steps) in WORK.items():
        for backend in "fem", "fd":
            case = fe_nlac.read_case(FILE, {**changes, "space.backend": backend})
            print("{}, {}: {:.2f} ms, times {:.2f}".format(name, backend, *ratio(case, steps)))
