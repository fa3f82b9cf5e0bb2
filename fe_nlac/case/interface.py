"""Whether a case's interface is sharp or diffuse, and the sharp one's rules for the case."""

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from fe_nlac.case import support
from fe_nlac.case.base import with_derived
from fe_nlac.case.domain import (
    CELL_SHAPES,
    CUBE_TOLERANCE,
    Domain,
    cell_sides,
    cube_side,
    lacks_a_box,
    with_cubes,
)
from fe_nlac.case.model import Model, is_given_by_tension
from fe_nlac.case.sections import Initial, Space, is_a_label_map
from fe_nlac.physics.sharp import MAX_SHARPNESS


class InterfaceSections(Protocol):
    """The sections of a case that the interface's rules read."""

    model: Model
    domain: Domain | None
    space: Space
    initial: Initial


def is_sharp(case: InterfaceSections) -> bool:
    """Tell whether a case runs the sharp phase-field method."""
    if "interface" in case.space.model_fields_set:
        return case.space.interface == "sharp"
    return is_given_by_tension(case.model) and "width" not in case.model.model_fields_set


def width_follows_mesh(case: InterfaceSections) -> bool:
    """Tell whether the width is half a cell, whatever the cells."""
    return is_sharp(case) and "width" not in case.model.model_fields_set


def sharpness(case: InterfaceSections) -> float:
    """Return a cell's side over the width, or 0 for a diffuse interface."""
    if not is_sharp(case):
        return 0.0
    side = cube_side(case.domain or Domain())
    return round(side / case.model.width, 12)  # The same in any units.


def lower_width(case: InterfaceSections, with_mesh: bool = False) -> str:
    """Return the advice that narrows the interface, as a clause of a message."""
    if width_follows_mesh(case):
        is_a_scan = case.domain and case.domain.image
        keys = "domain.refine" if is_a_scan else "domain.cells or domain.spacing"
        return f"refine the mesh ({keys})"
    meaning = "" if is_given_by_tension(case.model) else ", which is √(γ₁/2γ₂)"
    return f"lower model.width{meaning}" + ", and refine the mesh with it" * with_mesh


def to_diffuse(case: InterfaceSections) -> str:
    """Return the advice that makes a sharp case diffuse."""
    cures = ["add model.width, of 1.5 cells or more"] * ("width" not in case.model.model_fields_set)
    cures += ['set space.interface = "diffuse"'] * ("interface" in case.space.model_fields_set)
    return f"For a diffuse one, {' and '.join(cures)}"


def mistakes(case: InterfaceSections) -> Iterator[str]:
    has_width, domain = "width" in case.model.model_fields_set, case.domain
    if not is_sharp(case):
        if is_given_by_tension(case.model) and not has_width:
            yield 'model.width is missing. Add it, or remove space.interface = "diffuse".'
        return
    refused = list(support.unsupported(case, support.SHARP))
    for key, cure in refused:
        why = "" if "interface" in case.space.model_fields_set else ", as model.width is missing"
        yield (
            f"{key} does not work with the sharp interface, which this case has{why}. "
            + (cure or f"{to_diffuse(case)}.")
        )
    if domain is None and not is_a_label_map(case.initial):
        yield f"A sharp interface needs a box or a scan, and domain is missing. {to_diffuse(case)}."
    if domain is None:
        return
    if domain.size and domain.cells and not refused and (domain.spacing or 0) <= max(domain.size):
        yield from _of_the_cells(domain, case.model.width if has_width else math.inf)
    elif domain.image and domain.voxel and has_width:
        yield from _of_the_width(case.model.width, cube_side(domain))


def _of_the_cells(domain: Domain, width: float) -> Iterator[str]:
    sides = cell_sides(domain)
    if not _are_cubes(np.array(sides)):
        key = "cells" if domain.spacing is None else "spacing"
        shown = " by ".join(f"{side:.4g}" for side in sides)
        yield (
            f"domain.{key} gives cells of {shown}, but the sharp interface needs "
            f"{'cubes' if len(sides) == 3 else 'squares'}. {_nearest_cubes(domain)}"
        )
    else:
        yield from _of_the_width(width, max(sides))


def _of_the_width(width: float, side: float) -> Iterator[str]:
    if width * MAX_SHARPNESS < side * (1 - CUBE_TOLERANCE):
        yield (
            f"model.width is {width / side:.3g} cells, and the sharp interface needs half a cell "
            f"or more. Raise it to {side / MAX_SHARPNESS:.6g}, leave it out, or refine the mesh."
        )


def _are_cubes(sides: np.ndarray) -> np.ndarray:
    return np.ptp(sides, axis=-1) <= CUBE_TOLERANCE * sides.max(axis=-1)


def _nearest_cubes(domain: Domain) -> str:
    """Return the cure: the nearest counts that make cubes, or else the nearest size that does."""
    size = np.array(domain.size)
    side = domain.spacing or math.exp(np.log(cell_sides(domain)).mean())
    along = size.max() / side
    counts = np.unique(np.geomspace(along / 1.5, along * 1.5, 2000).round().clip(1))
    cells = (counts[:, None] * size / size.max()).round().clip(1)
    if (fit := cells[_are_cubes(size / cells)]).size:
        best = fit[abs(np.log(fit.max(axis=1) / along)).argmin()]
        if domain.spacing:
            return f"Set domain.spacing = {size.max() / best.max():.6g}."
        return f"Set domain.cells = {[int(count) for count in best]}."
    side, cells = float(f"{side:.3g}"), (size / side).round().clip(1)
    sides = ", ".join(f"{count * side:.8g}" for count in cells)
    return f"No near counts fit. Set domain.size = [{sides}] and domain.spacing = {side:g}."


def completed(case: InterfaceSections) -> dict[str, object]:
    """Return copies of the sections whose derived keys depend on the interface and the solids."""
    space, model, domain = case.space, case.model, case.domain
    found: dict[str, object] = {
        "space": with_derived(space, interface="sharp" if is_sharp(case) else "diffuse")
    }
    if lacks_a_box(domain) and is_sharp(case) and is_given_by_tension(model):
        found["model"] = with_derived(model, width=cube_side(domain or Domain()) / MAX_SHARPNESS)
    if domain is None:
        return found
    is_box = bool(domain.size and domain.cells)
    is_cubic = is_box and (is_sharp(case) or getattr(case, "solids", None))
    domain = with_derived(
        domain, cell=CELL_SHAPES[len(domain.size or ())][-1] if is_cubic else None
    )
    found["domain"] = domain = with_cubes(domain) if is_box and is_sharp(case) else domain
    if (is_box or domain.image) and is_sharp(case) and is_given_by_tension(model):
        found["model"] = with_derived(model, width=cube_side(domain) / MAX_SHARPNESS)
    return found
