"""The constrained energy and its gradient, and the curved path along which a step moves."""

import math
from typing import NamedTuple

import numpy as np

from fe_nlac.energy.free_energy import NOT_FINITE
from fe_nlac.energy.friction import IncrementalFriction
from fe_nlac.errors import DivergedError
from fe_nlac.problem.composition import AnyProblem
from fe_nlac.runtime.compiled import Array, Coefficient, kernel

MAX_SHIFT = 2.0
"""In widths, the most that a step shifts an interface. Its profile spans about four."""
# The u(1 − u) below which a change no longer counts as a shift of the interface: 6 widths from it.
_TAIL = 0.002


class Iterate(NamedTuple):
    """A state of the minimiser, with its energy and its residual force."""

    u: Array
    at_quadrature: Array
    extremes: tuple[float, float]
    volumes: Array
    energy: float
    """F, with a penalty's energy and the work of friction."""
    multipliers: Array
    force: Array
    """Minus the gradient of F − Σ pV, which is 0 at the Dirichlet nodes."""
    interface_volume: float
    friction_work: float


def objective(problem: AnyProblem, u: Array, target: Coefficient) -> Iterate:
    """Evaluate the energy at u, with the multipliers that leave the least force. Collective."""
    constraint, (evaluation, force) = problem.constraint, problem.energy.force(u)
    work = 0.0
    if isinstance(problem.friction, IncrementalFriction):
        work, gradient = problem.friction.work(u)
        force -= gradient
    problem.layout.zero_dirichlet(force)
    at_quadrature, volumes = evaluation.at_points["bulk"], constraint.volumes(u, evaluation)
    energy = evaluation.quadratic + evaluation.nonlinear + work
    eta = constraint.penalty_coefficient()
    if eta == math.inf:
        multipliers = constraint.jacobian(u, at_quadrature).balance(force)
    elif eta:
        multipliers = eta * (target - volumes)
        energy += float(multipliers @ multipliers) / (2 * eta)
        constraint.jacobian(u, at_quadrature).add_transpose(multipliers, force)
    else:
        multipliers = np.zeros_like(volumes)
    if not math.isfinite(energy + multipliers.sum()):
        raise DivergedError(NOT_FINITE)
    interfaces = problem.layout.interface_volume(at_quadrature)
    return Iterate(
        u, at_quadrature, evaluation.extremes, volumes, energy, multipliers, force, interfaces, work
    )


@kernel
def shifted_along(u: Array, d: Array) -> Array:
    """Return u + d to first order, by shifting the profile through d / u(1 − u) widths.

    A straight path would distort the profile, and so could move it by only a part of its width.
    """
    out = np.empty_like(u)
    for i in range(u.size):
        p = min(max(u[i], 0.0), 1.0)
        g = p * (1 - p)
        widths = min(max(d[i] * g / (g * g + _TAIL**2), -MAX_SHIFT), MAX_SHIFT)
        out[i] = u[i] + d[i]
        if abs(widths) > 1e-6:
            gain = math.expm1(widths) * p
            out[i] += gain * (1 - p) / (1 + gain) - widths * g
    return out
