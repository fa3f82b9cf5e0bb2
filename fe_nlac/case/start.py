"""The initial field of a case, at any points."""

import numpy as np
from numpy.typing import NDArray

from fe_nlac.case.schema import Case, start_formula
from fe_nlac.errors import InputError
from fe_nlac.model.interface import profile
from fe_nlac.model.positions import noise


def initial_field(
    case: Case, points: NDArray[np.float64], bounds: NDArray[np.float64]
) -> NDArray[np.float64]:
    """φ⁰ at `points`, of shape (n, 3), in a domain whose lowest and highest corner are `bounds`."""
    phi = np.zeros(len(points))
    if formula := start_formula(case):
        phi += formula(dict(zip("xyz", points.T, strict=True)))
        for index in np.flatnonzero(~np.isfinite(phi))[:1]:
            x, y, z = points[index]
            raise InputError(
                f"initial.expression is not finite: it gives {phi[index]} at x = {x:g}, y = {y:g}, "
                f"z = {z:g}. Guard its roots, logarithms and divisions with max() or where()."
            )
    for drop in case.initial.drops or ():
        distance = np.linalg.norm(points[:, : len(drop.center)] - drop.center, axis=1)
        # The greatest, not the sum, so that overlapping drops stay within [0, 1].
        np.maximum(phi, profile(drop.radius - distance, case.model.width), out=phi)
    if case.initial.noise:
        phi += case.initial.noise * noise(points, bounds, case.initial.seed)
    return phi
