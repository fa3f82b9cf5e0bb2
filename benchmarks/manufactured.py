"""Errors against exact solutions: a smooth one at each degree, and PFHub's benchmark 7a."""

from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from dolfinx import fem

import fe_nlac
from fe_nlac.case.formulas import formula_of
from fe_nlac.running.time_driver import TimeDriver

# The source holds `exact` still, and the run settles from its interpolant on the discrete solution.
SMOOTH = fe_nlac.Case(
    definitions={
        "a": "pi / 1.3",
        "b": "pi / 0.9",
        "long": "0.25 * cos(a * x)",
        "short": "0.15 * cos(2 * a * x) * cos(b * y)",
        "exact": "0.38 + long + short",
        "mu": "gamma1 * (a^2 * long + (4 * a^2 + b^2) * short)"
        " + 2 * gamma2 * exact * (1 - exact) * (1 - 2 * exact)",
    },
    model={"gamma1": 0.3, "gamma2": 2.5, "mobility": 0.7, "constraint": "none", "source": "0.7*mu"},
    domain={"size": [1.3, 0.9], "cells": [6, 4]},
    initial={"expression": "exact"},
    solver={"rtol": 1e-10},
    time={"end": 0.2, "step": 0.01},
)

# `exact` is a flat interface's profile about y = alpha, and the source is what it leaves over.
PFHUB_7A = fe_nlac.Case(
    definitions={
        "delta": "sqrt(2 * gamma1)",
        "slow": "8 * pi * x",
        "fast": "22 * pi * x + 0.0625 * pi * t",
        "alpha": "0.25 + 0.0075 * t * sin(slow) + 0.03 * sin(fast)",
        "alpha_t": "0.0075 * sin(slow) + 0.03 * 0.0625 * pi * cos(fast)",
        "alpha_x": "pi * (0.06 * t * cos(slow) + 0.66 * cos(fast))",
        "alpha_xx": "-pi^2 * (0.48 * t * sin(slow) + 14.52 * sin(fast))",
        "T": "tanh((y - alpha) / delta)",
        "exact": "(1 - T) / 2",
    },
    model={
        "gamma1": 4e-4,
        "gamma2": 1.0,
        "constraint": "none",
        "source": "(1 - T^2) / 2 * ((alpha_t - gamma1 * alpha_xx) / delta - T * alpha_x^2)",
    },
    domain={"size": [1.0, 0.5], "cells": [200, 100], "periodic": ["x"], "cell": "quadrilateral"},
    initial={"expression": "(1 - tanh((y - 0.25 - 0.03 * sin(22 * pi * x)) / delta)) / 2"},
    time={"end": 8.0, "step": 0.005},
)


def ended(case: fe_nlac.Case) -> TimeDriver:
    with TimeDriver.start(case) as loop:
        loop.run()
    return loop


def error(loop: TimeDriver) -> float:
    """In L², from the definition `exact`: over the cells' centres, or by a rule of high degree."""
    exact = formula_of(loop.case.updated({"model.source": "exact"}), "model.source")
    phi, time = loop.field(), loop.diagnostics.time
    if isinstance(phi, np.ndarray):
        misses = loop.stepper.values() - exact.finite_at(loop.space.nodes(), t=time)
        return float(np.sqrt(loop.space.measure * np.mean(misses**2)))
    mesh = phi.function_space.mesh
    finer = fem.Function(fem.functionspace(mesh, ("DG", loop.case.space.degree + 3)))
    finer.interpolate(lambda x: exact.finite_at(x.T, t=time))
    return float(np.sqrt(fem.assemble_scalar(fem.form((phi - finer) ** 2 * ufl.dx))))


def orders(errors: Any) -> Any:
    return np.log2(np.divide(errors[:-1], errors[1:]))


def smooth_errors(cell: str, degree: int, counts: list[int], quadrature: str | None = None) -> Any:
    """On 3n × 2n cells, for each n. In 3D, n cells deep, with the field turned to vary along z."""
    changes = {"domain.cell": cell, "space.degree": degree, "space.quadrature": quadrature}
    sides, shares = [1.3, 0.9], [3, 2]
    if cell in ("tetrahedron", "hexahedron"):
        sides, shares = [1.3, 0.4, 0.9], [3, 1, 2]
        changes["definitions.short"] = "0.15 * cos(2 * a * x) * cos(b * z)"
    boxes = ({"domain.size": sides, "domain.cells": [n * k for k in shares]} for n in counts)
    return [error(ended(SMOOTH.updated(changes | box))) for box in boxes]


def errors_in_space(case: fe_nlac.Case, counts: list[int]) -> Any:
    return [error(ended(case.updated({"domain.cells": [n, n // 2]}))) for n in counts]


def differences_in_time(case: fe_nlac.Case, steps: list[float]) -> Any:
    """Root mean squares, between each step and the next."""
    runs = (ended(case.updated({"time.step": step})) for step in steps)
    fields = [run.space.piece_values(run.stepper.values()) for run in runs]
    return np.sqrt(np.mean(np.diff(fields, axis=0) ** 2, axis=1))


def show(name: str, errors: Any) -> None:
    rates = " ".join(f"{order:.3f}" for order in orders(errors))
    print(f"{name:<36}{' '.join(f'{e:.2e}' for e in errors)}   orders {rates}", flush=True)


def main() -> None:
    rules = [("triangle", None), ("quadrilateral", "nodal"), ("quadrilateral", "gauss")]
    for cell, rule in [*rules, ("tetrahedron", None), ("hexahedron", "nodal")]:
        for degree in range(1, 5):
            counts = [4, 8, 16] if (cell, rule) in rules or degree == 1 else [3, 6]
            errors = smooth_errors(cell, degree, counts, rule)
            show(f"{cell}, {rule or 'default'}, degree {degree}", errors)
    for backend in "fem", "fd":
        case = PFHUB_7A.updated({"space.backend": backend})
        show(f"7a, {backend}, h = 1/100 to 1/400", errors_in_space(case, [100, 200, 400]))
        steps = [0.04, 0.02, 0.01, 0.005]
        show(f"7a, {backend}, dt = 0.04 to 0.005", differences_in_time(case, steps))
    # The interface is steep, so it needs cells that are narrow in x.
    for degree, cells in (2, [240, 48]), (3, [160, 32]), (4, [128, 22]):
        run = ended(PFHUB_7A.updated({"space.degree": degree, "domain.cells": cells}))
        print(f"7a, degree {degree}, {run.space.unknowns} unknowns: {error(run):.2e}")


if __name__ == "__main__":
    main()
