"""What can be said of a case before it runs: its size, and what is probably not meant."""

import math
import os

import numpy as np

from fe_nlac.case.schema import Case
from fe_nlac.case.sections import Domain
from fe_nlac.errors import InputError

# Peak bytes of one rank with nothing to solve, and for each unknown (see docs/performance.md).
_BYTES_PER_RANK = {"fem": 250e6, "fd": 180e6}
_BYTES_PER_UNKNOWN = {"nodal": (450, 1200), "gauss": (1800, 7600)}  # Up to 2D, and in 3D.
_BYTES_PER_CELL = {"sav": 65, "eq": 145}


def box_unknowns(case: Case) -> int:
    assert case.domain is not None
    if case.space.backend == "fd":
        return math.prod(case.domain.cells)
    return math.prod(case.space.degree * count + 1 for count in case.domain.cells)


def memory_estimate(case: Case, ranks: int) -> float:
    """Roughly the peak bytes of a run on a box, on all its ranks together."""
    assert case.domain is not None
    unknowns, solid = float(min(box_unknowns(case), 10**100)), len(case.domain.size) == 3
    each: float = _BYTES_PER_UNKNOWN[case.space.quadrature or "nodal"][solid]
    if case.space.backend == "fd":
        each = _BYTES_PER_CELL[case.scheme.method]
    if case.solver.kind == "direct":
        each += 470 * unknowns ** (1 / 3) if solid else 1600
    return ranks * _BYTES_PER_RANK[case.space.backend] + each * unknowns


def require_memory(case: Case, ranks: int) -> None:
    """Refuse a box of which even one rank's share is more than its machine has."""
    share = memory_estimate(case, ranks) / ranks
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if share > installed:
        raise InputError(
            f"domain.cells needs about {share / 1e9:.3g} GB on each rank, and this machine has "
            f"{installed / 1e9:.3g} GB. Use fewer cells, or ranks on more machines."
        )


def doubts(case: Case, spacing: float) -> list[str]:
    """Warnings for a case on a mesh whose coarsest cell has the size `spacing`."""
    found = []
    width = case.model.width
    if width < 0.99 * spacing:
        found.append(
            f"The interface has only {width / spacing:.2g} cells per width (width {width:.3g}, "
            f"cell size {spacing:.3g}), and may stick to the mesh. Refine the mesh "
            "(domain.cells), or widen the interface (raise model.gamma1 / model.gamma2)."
        )
    for index, drop in enumerate(case.initial.drops or ()):
        if case.domain is not None and _gap(drop.center, case.domain) >= drop.radius:
            found.append(
                f"initial.drops[{index}] lies outside the box. Check its center and units."
            )
    if late := [time for time in case.output.times or () if time > case.time.end * (1 + 1e-12)]:
        found.append(
            f"output.times has {len(late)} time(s) after time.end = {case.time.end:g}, "
            "which get no snapshot."
        )
    return found


def _gap(point: tuple[float, ...], box: Domain) -> float:
    inside = np.subtract(point, box.origin or 0.0)
    return math.hypot(*(inside - inside.clip(0, box.size)))
