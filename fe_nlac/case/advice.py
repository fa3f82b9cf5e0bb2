"""What a case will run with, but probably does not mean."""

import math

import numpy as np

from fe_nlac.case.schema import Case, periodic_axes
from fe_nlac.runtime.compiled import Array


def doubts(case: Case, spacing: float, bounds: Array, span: tuple[float, float]) -> list[str]:
    """Warnings for a case on a mesh whose coarsest cell has the size `spacing`, within `bounds`.

    `span` has the least and the greatest φ of its start.
    """
    found = []
    if span[0] < -0.5 or span[1] > 1.5:
        found.append(
            f"The start's φ runs from {span[0]:.3g} to {span[1]:.3g}, but the phases are 0 and 1"
            + (" in pictures, drops and contact angles" if case.model.potential else "")
            + ". For a field u between −1 and 1, start from (1 + u) / 2."
        )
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
