"""The least-damped disturbance of φ: which count as neutral, and how it is found at rest."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fe_nlac.errors import RunError
from fe_nlac.runtime.compiled import Array
from fe_nlac.runtime.sums import combine, dots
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
    state: Evolution, curvature: Hessian, eased: Callable[[Array], Array], floor: float
) -> Mode:
    """By LOBPCG, until it is plain whether the eigenvalue is below −`floor`. Collective.

    `eased` is the preconditioner, for H.
    """

    def with_image(x: Array) -> tuple[Array, Array]:
        return x, curvature.allowed(curvature.times(x))

    start = curvature.allowed(disturbance(state))
    if not (square := curvature.inner(start, start)) > 0:  # The walls leave φ no freedom.
        return Mode(0.0, start, 0)
    x, image = with_image(start / math.sqrt(square))
    past: list[tuple[Array, Array]] = []
    value = curvature.inner(x, image)
    for iterations in range(_MOST_ITERATIONS):
        miss = combine((1.0, -value), (image, x), np.empty_like(x))
        if math.sqrt(curvature.inner(miss, miss)) <= _HIDDEN * max(abs(value + floor), floor):
            return Mode(value, x if curvature.inner(x, start) > 0 else -x, iterations)
        miss *= curvature.masses
        pairs = [(x, image), with_image(curvature.allowed(eased(miss))), *past]
        vectors, images = zip(*pairs, strict=True)
        products = state.ranks.sum([dots(curvature.masses * v, vectors + images) for v in vectors])
        value, (own, *others) = _least_combination(*np.hsplit(products, 2))
        turns = [combine(tuple(others), some[1:], np.empty_like(x)) for some in (vectors, images)]
        past = [(turns[0], turns[1])]
        x, image = (
            combine((own, 1.0), pair, np.empty_like(x))
            for pair in zip((x, image), turns, strict=True)
        )
    raise RunError(
        f"the test of its stability did not converge in {_MOST_ITERATIONS} iterations. If the "
        'mesh has very unequal cells, set solver.petsc = {pc_type = "gamg"}.'
    )


def _least_combination(gram: Array, projected: Array) -> tuple[float, list[float]]:
    """Rayleigh and Ritz's, without what round-off cannot tell apart."""
    scales = 1 / np.sqrt(np.diag(gram).clip(1e-300))
    squares, axes = np.linalg.eigh(gram * np.outer(scales, scales))
    kept = squares > 1e-10
    basis = scales[:, None] * axes[:, kept] / np.sqrt(squares[kept])
    values, vectors = np.linalg.eigh(basis.T @ (projected + projected.T) @ basis / 2)
    return float(values[0]), (basis @ vectors[:, 0]).tolist()
