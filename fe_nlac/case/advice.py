"""What a case will run with, but probably does not mean."""

import math

import numpy as np

from fe_nlac.case.schema import Case, periodic_axes
from fe_nlac.compiled import Array


def doubts(case: Case, spacing: float, bounds: Array) -> list[str]:
    """Warnings for a case on a mesh whose coarsest cell has the size `spacing`, within `bounds`."""
    found = []
    width = case.model.width
    if width * case.space.degree < 0.99 * spacing:
        found.append(
            f"The interface has only {width / spacing:.2g} cells per width (width {width:.3g}, "
            f"cell size {spacing:.3g}), and may stick to the mesh. Refine the mesh "
            "(domain.cells or domain.refine), or widen the interface "
            "(raise model.gamma1 / model.gamma2)."
        )
    for index, drop in enumerate(case.initial.drops or ()):
        gaps = drop.center - np.clip(drop.center, *bounds[:, : len(drop.center)])
        gaps[list(periodic_axes(case))] = 0
        if math.hypot(*gaps) >= drop.radius:
            found.append(
                f"initial.drops[{index}] lies outside the domain. Check its center and units."
            )
    if late := [time for time in case.output.times or () if time > case.time.end * (1 + 1e-12)]:
        found.append(
            f"output.times has {len(late)} time(s) after time.end = {case.time.end:g}, "
            "which get no snapshot."
        )
    return found
