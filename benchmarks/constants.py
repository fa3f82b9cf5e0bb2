"""What each tuned constant does: every one is lowered and raised, on cases where it acts.

The figures are counts and errors, not times, so they are the same on any machine. Arguments name
the groups to run.
"""

import contextlib
import functools
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import tolerances
from timing import ROOT

import fe_nlac
from fe_nlac.discrete.initial_guess import GUESS
from fe_nlac.dofs.band import BAND
from fe_nlac.equilibrium.minimiser import TRUST_REGION
from fe_nlac.equilibrium.null_modes import DEFLATION
from fe_nlac.fem.solvers.trust_region import STEIHAUG
from fe_nlac.problem.band_solver import LIMITS
from fe_nlac.running.time_driver import TimeDriver
from fe_nlac.timestepping.control.adaptive import CONTROLLER
from fe_nlac.timestepping.control.error_estimate import MODEL
from fe_nlac.timestepping.control.quiescence import QUIESCENCE

TOLERANCE = 1e-3
FIELDS = {
    name: tolerances.BASE.updated(changes | {"time.step": 4e-4})
    for name, changes in tolerances.CASES.items()
}
FIELDS["driven"] = FIELDS["wetting"].updated({"model.volume": "0.2 + 0.03 * sin(3 * t)"})
FIELDS["source"] = tolerances.BASE.updated(
    {"model.source": "2 * (t > 1.2096)", "model.constraint": "none", **tolerances.until(1.25)}
)


def demo(name: str, changes: dict[str, Any]) -> fe_nlac.Case:
    return fe_nlac.read_case(ROOT / f"demos/{name}.toml").updated(changes)


DRIFTING = tolerances.drops((0.33, 0.5, 0.2), (0.9, 0.4, 0.25)) | {"model.constraint": "drops"}
EQUILIBRIA = [
    demo("sessile", {"model.width": 4e-5, "domain.cells": [80, 80]}),
    tolerances.BASE.updated(DRIFTING | {"model.volume_measure": "phase"}),
    FIELDS["merging"].updated({"model.volume_measure": "phase"}),
]
DIFFUSE = {"domain.cell": "quadrilateral", "model.width": 0.04}
FOAM = demo(
    "foam", DIFFUSE | {"domain.size": [4.0, 3.0], "domain.cells": [112, 84], "initial.cells": 9}
)
GRAINS = demo(
    "grains",
    DIFFUSE
    | {
        "model.mobility": 50.0,
        "domain.cells": [96, 96],
        "model.width": 0.012,
        "initial.cells": 12,
        "output.times": [],
    },
)


@functools.cache
def reference(name: str) -> np.ndarray:
    return tolerances.snapshots(FIELDS[name])[0]


def adaptive(*names: str) -> str:
    """The steps, and the worst error over the tolerance."""
    steps, errors = 0, []
    for name in names:
        case = FIELDS[name].updated({"time.tolerance": TOLERANCE, "time.step": None})
        fields, shares, count = tolerances.snapshots(case)
        errors.append(np.sqrt(((fields - reference(name)) ** 2 * shares).sum(axis=1)).max())
        steps += count
    return f"{steps}, {max(errors) / TOLERANCE:.2f}"


def to_rest() -> str:
    """The steps of runs that go on long after their drops have settled."""
    steps = 0
    for name, tolerance in ("merging", 1e-2), ("wetting", 1e-3), ("trading", 3e-2):
        case = FIELDS[name].updated({"time": {"end": 300, "tolerance": tolerance}})
        with TimeDriver.start(case) as driver:
            steps += driver.run().step
    return str(steps)


def stepped(case: fe_nlac.Case) -> str:
    """The Krylov iterations, and the last energy."""
    iterations = []
    with TimeDriver.start(case) as driver:
        driver.attach(lambda: iterations.append(driver.diagnostics.iterations))
        energy = driver.run().energy
    return f"{sum(iterations)}, {energy:.8g}"


def settled(*cases: fe_nlac.Case) -> str:
    """The Newton steps, and the Krylov iterations."""
    steps = iterations = 0
    for case in cases:
        with tempfile.TemporaryDirectory() as folder:
            rows = fe_nlac.settle(case, f"{folder}/out", quiet=True).diagnostics
            steps, iterations = steps + rows["step"][-1], iterations + rows["iterations"].sum()
    return f"{steps}, {iterations}"


USUAL = functools.partial(adaptive, "merging", "vanishing", "wetting", "separating", "driven")
FIXED = FIELDS["merging"].updated({"solver.petsc.pc_type": "jacobi", **tolerances.until(0.3)})
NEWTON = {"accept_above": (1e-4, 0.1), "shrink_below": (0.1, 0.5), "expand_above": (0.5, 0.9)}
NEWTON |= {"min_damping": (1e-3, 0.1), "max_forcing": (0.03, 0.3)}
# By group: the constants, the measurement, and the two other values of each.
GROUPS: dict[str, tuple[Any, Callable[[], str], dict[str, tuple[float, float]]]] = {
    "controller": (
        CONTROLLER,
        USUAL,
        {
            "safety": (0.6, 1.0),
            "reject_above": (1.2, 5.0),
            "max_factor": (1.2, 3.0),
            "gain": (0.1, 0.5),
            "trend_weight": (0.1, 1.0),
        },
    ),
    "long steps": (
        CONTROLLER,
        to_rest,
        {"retry_gain": (0.2, 0.6), "parabolic_limit": (0.5, 5.0), "wall_concavity": (0.0, 4.0)},
    ),
    "rest": (QUIESCENCE, to_rest, {"remaining_motion": (0.05, 1.0)}),
    "errors": (
        MODEL,
        functools.partial(adaptive, "merging", "vanishing", "ripening", "trading"),
        {
            "profile_memory": (1.0, 4.0),
            "max_amplification": (3.0, 12.0),
            "max_speed_error": (0.1, 0.4),
            "collapse_speed": (0.6, 2.4),
        },
    ),
    "errors in 3D": (MODEL, functools.partial(adaptive, "ball"), {"collapse_speed_3d": (2.4, 9.6)}),
    "sources": (MODEL, functools.partial(adaptive, "source"), {"source_steps": (0.0, 20.0)}),
    "quiescence": (
        QUIESCENCE,
        functools.partial(adaptive, "merging", "wetting", "trading"),
        {
            "products_per_step": (0.1, 16.0),
            "retest_factor": (1.2, 3.0),
        },
    ),
    "guess": (GUESS, lambda: stepped(FIXED), {"max_depth": (2, 7), "review_interval": (8, 128)}),
    "band": (BAND, lambda: stepped(GRAINS), {"margin": (2.0137, 5.0137)}),
    "trust region": (TRUST_REGION, lambda: settled(*EQUILIBRIA, FOAM), NEWTON),
    "deflation": (DEFLATION, lambda: settled(*EQUILIBRIA, FOAM), {"stale_after": (0.1, 1.0)}),
    "preconditioner": (
        STEIHAUG,
        lambda: settled(*EQUILIBRIA),
        {"reduction": (1.5, 10.0), "spectral_range": (100.0, 1600.0), "max_softening": (0.05, 0.5)},
    ),
    "inner solves": (
        LIMITS,
        lambda: settled(FOAM),
        {"inner_rtol": (0.03, 0.3), "max_inner_iterations": (10, 160)},
    ),
}


@contextlib.contextmanager
def changed(constants: Any, name: str, value: float) -> Iterator[None]:
    usual = getattr(constants, name)
    object.__setattr__(constants, name, value)  # The dataclass is frozen.
    try:
        yield
    finally:
        object.__setattr__(constants, name, usual)


def main() -> None:
    warnings.simplefilter("ignore", fe_nlac.CaseWarning)
    print("Adaptive runs give steps and error over tolerance; fixed ones iterations and energy;")
    print("equilibria Newton steps and iterations.")
    for group in sys.argv[1:] or GROUPS:
        constants, measure, varied = GROUPS[group]
        print(f"\n{group}, as set: {measure()}")
        for name, values in varied.items():
            cells = []
            for value in values:
                with changed(constants, name, value):
                    try:
                        cells.append(f"{value:>8g}: {measure():<20}")
                    except fe_nlac.RunError:
                        cells.append(f"{value:>8g}: {'fails':<20}")
            print(f"  {name:<22}{getattr(constants, name):<8g}{''.join(cells)}", flush=True)


if __name__ == "__main__":
    main()
