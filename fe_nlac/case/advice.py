"""What can be said of a case before it runs: its size, and what is probably not meant."""

import math
import os

import numpy as np

from fe_nlac.case.schema import Case, box_shape, quadrature
from fe_nlac.compiled import Array
from fe_nlac.errors import InputError
from fe_nlac.geometry.shapes import SHAPES

# Peak bytes of one rank with nothing to solve, and for each unknown (see docs/performance.md).
_BYTES_PER_RANK = {"fem": 250e6, "fd": 180e6}
_BYTES_PER_UNKNOWN = {"nodal": (480, 950), "gauss": (2000, 9200)}  # Up to 2D, and in 3D.
_BYTES_PER_CELL = {"sav": 90, "eq": 195}


def memory_estimate(case: Case, unknowns: float, shape: str, ranks: int) -> float:
    """Roughly the peak bytes of a run on cells of that shape, on all its ranks together."""
    dimension = SHAPES[shape].dimension
    if case.space.backend == "fd":
        each: float = _BYTES_PER_CELL[case.scheme.method]
    else:
        # A matrix's rows lengthen with the degree.
        each = _BYTES_PER_UNKNOWN[quadrature(case, shape)][dimension == 3]
        each += 40 * ((case.space.degree + 2) ** dimension - 3**dimension)
    if case.solver.kind == "direct":
        each += 470 * unknowns ** (1 / 3) if dimension == 3 else 1600
    return ranks * _BYTES_PER_RANK[case.space.backend] + each * unknowns


def require_memory(case: Case, ranks: int) -> None:
    """Refuse a box of which even one rank's share is more than its machine has."""
    if case.domain and case.domain.cells:
        walls = case.space.backend == "fem"
        unknowns = math.prod(case.space.degree * count + walls for count in case.domain.cells)
        require_memory_for(case, float(min(unknowns, 10**100)), box_shape(case.domain), ranks)


def require_memory_for(case: Case, unknowns: float, shape: str, ranks: int) -> None:
    assert case.domain is not None
    share = memory_estimate(case, unknowns, shape, ranks) / ranks
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if share > installed:
        key = (
            f"domain.mesh with refine = {case.domain.refine or 0}"
            if case.domain.mesh
            else "domain.cells"
        )
        raise InputError(
            f"{key} needs about {share / 1e9:.3g} GB on each rank, and this machine has "
            f"{installed / 1e9:.3g} GB. Use fewer cells, or ranks on more machines."
        )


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
        gaps[list(case.domain.periodic_axes if case.domain else ())] = 0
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
