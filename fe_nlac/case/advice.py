"""Warnings of what a case probably does not mean, and advice on how it could run sooner."""

import math
from collections.abc import Iterator

import numpy as np

from fe_nlac.case.coefficients import Physics
from fe_nlac.case.domain_checks import drops_by_key
from fe_nlac.case.interface import is_sharp, width_follows_mesh
from fe_nlac.case.phases import has_phases
from fe_nlac.case.schema import Case, box_shape, box_spacing, is_axisymmetric, periodic_axes
from fe_nlac.geometry.scans import Scan
from fe_nlac.physics.wells import Wells, are_as_stated
from fe_nlac.runtime.compiled import Array
from fe_nlac.runtime.parallel import Ranks

_MOST_NARROW = 0.25


def case_warnings(
    case: Case, physics: Physics, bounds: Array, span: tuple[float, float]
) -> Iterator[str]:
    """Yield the warnings for a domain within `bounds`, and a start whose φ has that `span`."""
    yield from _of_the_potential(physics)
    yield from _of_the_start(physics.wells, span)
    starts = None if case.initial.result else case.phases
    for key, drop in drops_by_key(case.initial, starts).items():
        gaps = drop.center - np.clip(drop.center, *bounds[:, : len(drop.center)])
        gaps[list(periodic_axes(case))] = 0
        if math.hypot(*gaps) >= drop.radius:
            yield f"{key} lies outside the domain. Check its center and units."
    end = case.time.end if case.time else math.inf
    if late := [time for time in case.output.times or () if time > end * (1 + 1e-12)]:
        yield (
            f"output.times has {len(late)} time(s) after time.end = {end:g}, which get no snapshot."
        )


def narrowest_pore(case: Case) -> float:
    """Return the least diameter of a pore that the interface resolves.

    It is the four widths over which φ goes from 0.12 to 0.88; or if it is sharp, four cells.
    """
    return case.model.width * (8 if is_sharp(case) else 4)


def pore_warnings(case: Case, scan: Scan, walls: list[str], ranks: Ranks) -> Iterator[str]:
    """Yield the warnings about an image's pores, which have those walls. Collective."""
    least, voxels = narrowest_pore(case), case.model.width / scan.side
    if (share := scan.narrow_share(least, ranks)) > _MOST_NARROW:
        yield (
            f"{share:.0%} of the pore space is narrower than the interface needs, which is "
            f"{least / scan.side:.3g} voxels across. Shapes and pressures are not accurate there. "
            f"{'Raise' if width_follows_mesh(case) else 'Lower model.width and raise'} "
            "domain.refine, or use a finer scan."
            + " Or leave out model.width, for a sharp interface." * (not is_sharp(case))
            + " Check too that domain.raw.shape has x, y and z in that order, with x fastest."
            * bool(case.domain and case.domain.raw)
        )
    has_stairs = not is_sharp(case) and not set(scan.names).isdisjoint(walls)
    named = {name.lower() for name in case.boundary}
    if voxels < 0.99 and has_stairs and named & {"all", *map(str.lower, scan.names)}:
        yield (
            f"model.width is only {voxels:.2g} voxels, so contact lines may stick to the staircase "
            "of the solid, which domain.refine does not smooth. Angles can then be off by 5° to "
            "10°. From 1.5 voxels on they are true, and so they are with no model.width."
        )


def faster_elements(case: Case) -> str | None:
    """Return `--set` flags for a box's elements that are faster and about as accurate, if any.

    The rule follows the figures of docs/performance.md.
    """
    domain, degree = case.domain, case.space.degree
    if not (domain and domain.size and domain.cells and case.space.backend == "fem"):
        return None
    if has_phases(case) or is_sharp(case):  # The figures are for one diffuse field.
        return None
    cell = {2: "quadrilateral", 3: "hexahedron"}.get(len(domain.size))
    if cell is None or is_axisymmetric(case) or (degree > 1 and box_shape(domain) == cell):
        return None
    side = min(3 * case.model.width, box_spacing(domain) * (7 if degree == 1 else 5 / degree))
    cells = [max(3, math.ceil(length / side - 1e-9)) for length in domain.size]
    share = math.prod(4 * count for count in cells) / math.prod(domain.cells)
    if degree == 1 and share > (0.85 if len(cells) == 2 else 0.6):
        return None
    settings = [f"domain.cell={cell}", "space.degree=4", f"'domain.cells={cells}'"]
    return " ".join(f"--set {setting}" for setting in settings)


def _of_the_potential(physics: Physics) -> Iterator[str]:
    stated, true = physics.wells, physics.true_wells
    if true is None:
        return
    if not are_as_stated(Wells(*map(stated.to_unit, true))):
        # A minimum is located to about four digits of the gap.
        digits = 4 - math.floor(math.log10(abs(true.gap)))
        outside, inside = (f"{round(well, digits) + 0.0:.10g}" for well in true)
        yield (
            f"model.potential has its wells at {outside} and {inside}, but starts, contact angles, "
            f"volumes and pictures take the phases to be {stated}. Set model.wells = "
            f"[{outside}, {inside}]."
        )
    best = max(physics.curvatures) / 2
    if best > 3 * physics.gamma2 or 0.01 * physics.gamma2 < best < 0.1 * physics.gamma2:
        yield (
            f"model.gamma2 = {physics.answers()['gamma2']:.6g} is far from half of f″ in the wells "
            "of model.potential, so the steps will be short, or inaccurate. Set model.gamma2 = "
            f"{best / stated.gap**2:.3g}. Where an expression uses gamma2, write the old number."
        )


def _of_the_start(wells: Wells, span: tuple[float, float]) -> Iterator[str]:
    low, high = sorted(map(wells.to_unit, span))
    runs = f"The start's φ runs from {span[0]:.3g} to {span[1]:.3g}, but the phases are {wells}."
    if low < -0.5 or high > 1.5:
        yield (
            f"{runs} For a field u between −1 and 1, set model.wells = [-1, 1], or start from "
            "(1 + u) / 2."
            if wells == (0, 1)
            else f"{runs} Scale the start to them, or change model.wells."
        )
    elif wells != (0, 1) and high - low < 0.8 and abs(span[0]) < 0.01 > abs(span[1] - 1):
        yield f"{runs} Scale the start to them: it is φ itself."
