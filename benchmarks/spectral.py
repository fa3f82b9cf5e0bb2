"""A separate solver for a box under ∫φ with M = 1: cosines in space, and ETDRK4 in time."""

import numpy as np
from scipy import fft

import fe_nlac


def modes_at_snapshots(case: fe_nlac.Case, cells: int, step: float) -> list[np.ndarray]:
    """φ's coefficients, by Cox and Matthews's method."""
    size, model = case.domain.size, case.model
    grid = {"space": {"backend": "fd"}, "domain.cells": [cells] * len(size)}
    with fe_nlac.Simulation(case.updated(grid)) as simulation:
        modes = fft.dctn(simulation.phi, norm="forward")
    squares = sum(np.ix_(*((np.pi * np.arange(cells) / side) ** 2 for side in size)))
    z = -step * model.gamma1 * squares
    # The weights are means over a half circle around z, where they lose no digits.
    sums = np.zeros((4, *z.shape))
    for turn in (np.arange(16) + 0.5) / 16:
        r = z + np.exp(1j * np.pi * turn)
        e = np.exp(r)
        parts = (np.exp(r / 2) - 1) * r * r, e * (4 - 3 * r + r * r) - 4 - r
        parts += 2 + r + e * (r - 2), e * (4 - r) - 4 - 3 * r - r * r
        sums += (np.array(parts) / r**3).real
    (half, first, middle, last), whole, root = step * sums / 16, np.exp(z), np.exp(z / 2)

    def push(modes: np.ndarray) -> np.ndarray:
        phi = fft.idctn(modes, norm="forward", workers=2)
        force = 2 * model.gamma2 * phi * (1 - phi) * (1 - 2 * phi)
        return fft.dctn(force.mean() - force, norm="forward", workers=2)

    kept, times = [], [0, *case.output.times, case.time.end]
    for span in np.diff(times):
        for _ in range(round(span / step)):
            a = root * modes + half * (here := push(modes))
            b = root * modes + half * (at_a := push(a))
            c = root * a + half * (2 * (at_b := push(b)) - here)
            modes = whole * modes + first * here + 2 * middle * (at_a + at_b) + last * push(c)
        kept.append(modes)
    return kept


def evaluated(modes: np.ndarray, size: tuple[float, ...], points: np.ndarray) -> np.ndarray:
    """At points that lie on a lattice."""
    places, orders = [], np.arange(len(modes))
    for axis, side in enumerate(size):
        along, place = np.unique(points[:, axis].round(9), return_inverse=True)
        basis = np.where(orders, 2, 1) * np.cos(np.outer(along, np.pi * orders / side))
        modes = np.moveaxis(np.tensordot(basis, modes, (1, axis)), 0, axis)
        places.append(place)
    return modes[tuple(places)]
