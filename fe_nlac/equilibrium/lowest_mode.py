"""The least eigenpair of the constrained Hessian, which tells if an equilibrium is stable."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fe_nlac.discrete.discretisation import Eigensolver, StoppingCriterion
from fe_nlac.errors import RunError
from fe_nlac.problem.evolution import AnyEvolution
from fe_nlac.problem.hessian import ConstrainedHessian
from fe_nlac.problem.stability_bounds import generic_perturbation
from fe_nlac.runtime.compiled import Array
from fe_nlac.runtime.vector_ops import add_multiple, combine

# The tolerance bounds the share that an unstable mode can have in the vector that is returned.
_UNTIL = StoppingCriterion(rtol=0.03, iterations=3000)


class Mode(NamedTuple):
    eigenvalue: float
    vector: Array
    iterations: int


def lowest_mode(
    state: AnyEvolution,
    hessian: ConstrainedHessian,
    precondition: Callable[[Array], Array],
    neutral: float,
    eigensolver: Eigensolver,
) -> Mode:
    """Find the least eigenpair of W⁻¹H, well enough to tell if it is below −`neutral`. Collective.

    The solver sees W⁻¹H/neutral + 1, in the variables √W x. There the operator is symmetric, and a
    relative tolerance is one on the distance to −`neutral`.
    """
    start, root = generic_perturbation(state), np.sqrt(hessian.masses)
    noise, start = 1e-24 * hessian.inner(start, start), hessian.project(start)
    if not (square := hessian.inner(start, start)) > noise:  # The constraints leave no freedom.
        return Mode(0.0, start, 0)
    # What the constraints forbid gets an eigenvalue that cannot be the least.
    forbidden = 2 + abs(hessian.inner(start, hessian.scaled_times(start))) / (square * neutral)

    def times(y: Array, out: Array) -> None:
        x = hessian.project(y / root)
        combine((1 / neutral, 1 - forbidden), (hessian.project(hessian.scaled_times(x)), x), out)
        out *= root
        add_multiple(forbidden, y, out)

    def preconditioner(residual: Array, out: Array) -> None:
        np.multiply(root, hessian.project(precondition(neutral * root * residual)), out=out)

    y = root * start / math.sqrt(square)
    value, iterations = eigensolver(times, preconditioner, y, _UNTIL)
    if value is None:
        raise RunError(
            f"the test of its stability did not converge in {iterations} iterations. Even out "
            'the sizes of the cells, or set solver.petsc = {pc_type = "gamg"}.'
        )
    x = y / root
    return Mode(neutral * (value - 1), x if hessian.inner(x, start) > 0 else -x, iterations)
