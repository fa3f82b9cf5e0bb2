"""The least-damped disturbance of φ: which count as neutral, and how it is found at rest."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fe_nlac.errors import RunError
from fe_nlac.runtime.compiled import Array
from fe_nlac.runtime.sums import add_multiple, combine
from fe_nlac.scheme.discretisation import Eigensolver, Stopping
from fe_nlac.scheme.evolution import Evolution, Hessian

# Over the square of the domain's longest side. A drop that is free to slide stays within this.
_NEUTRAL = 0.2
# Over w², at one node per width.
_SLIPPING = 1e-4
# The most that an unstable disturbance may add to a mode that is taken for the least damped.
_HIDDEN = 0.03
_MOST_ITERATIONS = 3000


class Mode(NamedTuple):
    eigenvalue: float
    shape: Array
    iterations: int


def neutral(state: Evolution) -> float:
    """The size below which an eigenvalue of W⁻¹H/γ₁ is taken for 0. Collective."""
    return _NEUTRAL / state.longest_wave() ** 2


def slipping(state: Evolution) -> float:
    """The eigenvalue by which a curved interface may slip from between two nodes onto one.

    It is collective. An interface that lies flat along the cells has up to four times as much.
    """
    width = state.space.physics.width
    nodes = width * state.case.space.degree / state.spacing()
    return _SLIPPING * math.exp(-11 * (max(nodes, 0.8) - 1)) / width**2


def disturbance(state: Evolution) -> Array:
    """A smooth shift of the interface, with no symmetry, since the slowest modes are like that."""
    (low, high), phi = state.space.extent.bounds, state.values()
    places = (state.space.nodes() - low) / np.where(high > low, high - low, 1.0)
    rows = enumerate(np.random.default_rng(3).normal(size=(4, 4)), 1)
    waves = state.waves([places @ (2 * order * row[:3]) + 2 * row[3] for order, row in rows])
    return waves * ((phi * (1 - phi)).clip(0) + 1e-3)


def lowest_mode(
    state: Evolution,
    curvature: Hessian,
    eased: Callable[[Array], Array],
    floor: float,
    eigensolver: Eigensolver,
) -> Mode:
    """The least eigenpair of W⁻¹H, until it is plain whether it lies below −`floor`. Collective.

    `eased` is the preconditioner, for H. The solver sees W⁻¹H/floor + 1, in the variables √W x.
    There the operator is symmetric, and its relative tolerance is one on the distance to −`floor`.
    """
    start, root = disturbance(state), np.sqrt(curvature.masses)
    noise, start = 1e-24 * curvature.inner(start, start), curvature.allowed(start)
    if not (square := curvature.inner(start, start)) > noise:  # The constraints leave no freedom.
        return Mode(0.0, start, 0)
    # What the constraints forbid gets an eigenvalue that cannot be the least.
    forbidden = 2 + abs(curvature.inner(start, curvature.times(start))) / (square * floor)

    def times(y: Array, out: Array) -> None:
        x = curvature.allowed(y / root)
        combine((1 / floor, 1 - forbidden), (curvature.allowed(curvature.times(x)), x), out)
        out *= root
        add_multiple(forbidden, y, out)

    def precondition(residual: Array, out: Array) -> None:
        np.multiply(root, curvature.allowed(eased(floor * root * residual)), out=out)

    y = root * start / math.sqrt(square)
    value, iterations = eigensolver(
        times, precondition, y, Stopping(_HIDDEN, 0.0, _MOST_ITERATIONS)
    )
    if value is None:
        raise RunError(
            f"the test of its stability did not converge in {iterations} iterations. Even out "
            'the sizes of the cells; or with one field, set solver.petsc = {pc_type = "gamg"}.'
        )
    x = y / root
    return Mode(floor * (value - 1), x if curvature.inner(x, start) > 0 else -x, iterations)
