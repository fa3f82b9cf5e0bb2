"""The search for a stable zero of the net forces on free solids: a secant method in a trust region.

It only goes downhill, along the force. The stiffness comes from moves of whole cells, over which
the cells' ripple in the force cancels.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fe_nlac.runtime.compiled import Array
from fe_nlac.studies.body_forces import BodyForces


@dataclass(frozen=True)
class BalanceParameters:
    """The search's lengths, in cells. `benchmarks/solids.py` counts its trials."""

    tolerance: float = 0.01
    """The step at which it ends. The ripple moves a floating sphere by ten times as much."""
    first_radius: float = 2.0
    max_radius: float = 6.0
    """A third of a well-resolved solid's size, so that a warm start stays in its valley."""
    least_secant: float = 0.5
    """A shorter move says more of the ripple than of the stiffness."""
    noise: float = 0.002
    """The share of the contact lines' pull that is no force: what a mirrored mesh changes."""
    max_trials: int = 200


BALANCE = BalanceParameters()


class Trial(NamedTuple):
    """An equilibrium of the fluids, with the solids held at those shifts along their free axes."""

    folder: Path
    shifts: Array
    forces: BodyForces
    mishap: str | None
    """Why a solid cannot be there, if it cannot."""


class Balance(NamedTuple):
    """A stable balance of the forces."""

    trial: Trial
    stiffnesses: Array
    """The eigenvalues of minus the forces' derivative by the shifts, with the fluids at rest."""
    saddles: int
    """The count of unstable balances that the search has left."""


class NoBalanceError(Exception):
    """The solids have no place of rest. `last` is the last trial that had an equilibrium."""

    def __init__(self, message: str, last: Trial) -> None:
        super().__init__(message)
        self.last = last


def balance(settle: Callable[[Array, Trial | None], Trial], start: Array, cell: float) -> Balance:
    """Move the solids from `start` until they rest. `settle` makes a trial, from an earlier one."""
    p, now, saddles = BALANCE, settle(start, None), 0

    def probed(at: Trial) -> Array:
        """Return the stiffness matrix, per cell. A probe goes against the force if it can."""
        columns = []
        for step, force in zip(np.eye(start.size), at.forces.net, strict=True):
            for way in (-1, 1) if force >= 0 else (1, -1):
                if not (other := settle(at.shifts + way * cell * step, at)).mishap:
                    break
            columns.append(way * (at.forces.net - other.forces.net) * (not other.mishap))
        return np.transpose(columns)

    stiffness, radius, growth, is_tested = probed(now), p.first_radius, 2.0, True
    for _ in range(p.max_trials):
        values, modes = np.linalg.eigh((stiffness + stiffness.T) / 2)
        forces, noise = now.forces.net @ modes, p.noise * now.forces.pull
        forces[(abs(forces) <= noise) & (values <= noise)] = 0.0  # A neutral or unstable balance.
        step = modes @ (forces / np.maximum(values, abs(forces) / radius).clip(1e-300))
        if is_escape := bool(np.linalg.norm(step) < p.tolerance):
            # Along one axis, a zero that the search came down to is stable.
            if not (is_tested or (start.size == 1 and values[0] > noise)):
                stiffness, is_tested = probed(now), True
                continue
            if values[0] >= -noise:
                return Balance(now, values / cell, saddles)
            mode = modes[:, 0] * np.sign(modes[abs(modes[:, 0]).argmax(), 0])
            step, radius, saddles = p.first_radius * mode, p.first_radius, saddles + 1
        new, length = settle(now.shifts + cell * step, now), float(np.linalg.norm(step))
        if new.mishap:
            if length <= p.least_secant or is_escape:
                raise NoBalanceError(f"There is no equilibrium. {new.mishap}", now)
            radius, growth = length / 4, 1.2
            continue
        if length >= p.least_secant:  # Broyden's update.
            miss = now.forces.net - new.forces.net - stiffness @ step
            stiffness, is_tested = stiffness + np.outer(miss, step) / length**2, False
        if new.forces.net @ step < 0:
            radius, growth = length / 2, 1.2
        else:
            radius = min(growth * radius, p.max_radius)
        now = new
    raise NoBalanceError(
        f"The free solids have not come to rest in {p.max_trials} moves. Start them nearer.", now
    )
