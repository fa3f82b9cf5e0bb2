"""Starts that are near an equilibrium: that of a coarser mesh, or that of a neighbouring case.

Both pass as the depth, the distance from the interface in widths, which is smooth across it.
"""

import math
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from fe_nlac.case.formulas import formula_of
from fe_nlac.case.model import is_physical, nominal
from fe_nlac.case.schema import Case, periodic_axes
from fe_nlac.case.sections import CELL_SHAPES
from fe_nlac.errors import InputError, RunError
from fe_nlac.geometry.corners import Corners
from fe_nlac.model.interface import coefficients, profile
from fe_nlac.results.checkpoint import Checkpoint, read_manifest
from fe_nlac.results.reader import load
from fe_nlac.running.setup import discretised
from fe_nlac.running.start import field_between_moved_walls
from fe_nlac.runtime.compiled import Array
from fe_nlac.scheme.discretisation import Discretisation
from fe_nlac.scheme.volume import Volume
from fe_nlac.stepping.field_descent import FieldDescent
from fe_nlac.stepping.limits import Limits

# With fewer unknowns, a second mesh costs more than it saves.
_FEWEST = 30_000
# Two meshes' equilibria differ by more than this residual.
_ROUGH = 1e-2
_MOST_STEPS = 300
# In widths. Interfaces that are twice so far apart hardly feel each other.
_CLEARANCE = 3.0


def from_a_coarser_mesh(descent: FieldDescent) -> Array | None:
    """The equilibrium there, with its profile sharpened. None unless that is safe. Collective."""
    if descent.residual < _ROUGH or (case := _coarser(descent.space)) is None:
        return None
    assert case.domain and case.domain.cells
    fine, cells = descent.space, case.domain.cells
    with suppress(InputError, RunError), closing(discretised(case)[0]) as space:
        phi = _resampled(fine, descent.values(), cells, space)
        if case.model.constraint != "none":
            phi = Volume(space).restored(phi, descent.diagnostics.volume)[0]
        if _settles_plainly(coarse := FieldDescent(space, phi, volume=descent.initial_volume)):
            return _resampled(space, coarse.values(), cells, fine)
    return None


def carried_over(folder: Path, space: Discretisation) -> Array:
    """The φ that a result ended on. On another domain it follows the walls. Collective."""
    phi = None
    with space.ranks.together():
        earlier, manifest = load(folder), read_manifest(folder)
    with suppress(InputError):  # It is of another mesh.
        if manifest:
            phi = Checkpoint(folder, manifest, space.ranks).state_on(space).scheme.fields[0]
    if phi is None:
        nodes = space.nodes()
        with space.ranks.together():
            phi = field_between_moved_walls(earlier, nodes, space.extent.bounds)
    ratio = earlier.case.model.width / space.case.model.width
    if ratio != 1 and space.case.model.volume_measure == "phase":
        phi = profile(ratio * _depths(phi), 1.0)
    return _held(space, phi)


def _coarser(space: Discretisation) -> Case | None:
    """With half the nodes along each side, and as wide an interface as those need."""
    case, model, domain = space.case, space.case.model, space.case.domain
    is_plain = model.volume_measure == "phase" and model.potential is None
    is_plain &= model.constraint != "drops"  # A wider interface would join some.
    if not (domain and domain.size and domain.cells and is_plain) or space.unknowns < _FEWEST:
        return None
    # A wider interface is pinned less, and would pass a barrier that holds the true one.
    for key in "model.pressure", *(f"boundary.{name}.contact_angle" for name in case.boundary):
        if (formula := formula_of(case, key)) and formula.variables:
            return None
    sides, counts = np.array(domain.size), np.array(domain.cells)
    cells = np.ceil(np.minimum(counts * case.space.degree / 2, sides / model.width))
    cells = np.maximum(cells, np.minimum(counts, 3)).astype(int)
    width = max(model.width, float((sides / cells).max()))
    pair: dict[str, float] = {"model.width": width}
    if not is_physical(model):
        gap = space.physics.wells.gap
        gammas = coefficients(model.tension / gap**2, width)
        pair = dict(zip(("model.gamma1", "model.gamma2"), gammas, strict=True))
    plain = {"domain.cells": cells.tolist(), "domain.cell": CELL_SHAPES[cells.size][-1]}
    # Expressions keep the true width.
    kept = {
        "definitions": nominal(model) | case.definitions,
        "scheme": {},
        "space": {},
        "solver": {},
    }
    return (
        case.updated(pair | plain | kept) if math.prod(cells + 1) < 0.6 * space.unknowns else None
    )


def _settles_plainly(descent: FieldDescent) -> bool:
    """With no saddle on the way, and nothing that a wider interface would get wrong."""
    if not _is_clear(descent):
        return False
    if (near := from_a_coarser_mesh(descent)) is not None:
        descent.leap(near)
    while not descent.is_within(_ROUGH):
        descent.step(_ROUGH, with_stability=False)
        if descent.saddles or descent.diagnostics.step > _MOST_STEPS:
            return False
        if not _is_clear(descent):  # A long step may only have spoilt the profile.
            descent.control = replace(descent.control, reach=0.5, damping=1.0)
            descent.step(_ROUGH, with_stability=False)
            if not _is_clear(descent):
                return False
    return descent.has_an_interface and not Limits(descent).at_rest()


def _is_clear(descent: FieldDescent) -> bool:
    """Whether no interface is near another, or near its own mirror image in a wall.

    The depth has the slope 1/w, but for the ridge that lies between two interfaces.
    """
    space, depths = descent.space, _depths(descent.values())
    squares = depths * space.stiffness_times(depths, 1.0) - space.stiffness_times(depths**2, 0.5)
    is_flat = squares * space.physics.width**2 < 0.4 * space.shares() * space.measure
    if space.fixed:
        is_flat[space.fixed.nodes] = False
    return not space.ranks.any(bool((is_flat & (abs(depths) < _CLEARANCE)).any()))


def _resampled(
    source: Discretisation, phi: Array, cells: tuple[int, ...], target: Discretisation
) -> Array:
    """From one mesh of a box to another, by way of the corners of so many cells."""
    corners = Corners(source.extent.bounds, cells, periodic_axes(source.case))
    sums, counts = source.ranks.sum(corners.gathered(source.nodes(), _depths(phi)))
    depths = corners.between(sums / counts, target.nodes())
    return _held(target, profile(depths * source.physics.width, target.physics.width))


def _depths(phi: Array) -> Array:
    return 2 * np.arctanh((2 * phi - 1).clip(-1 + 1e-8, 1 - 1e-8))


def _held(space: Discretisation, phi: Array) -> Array:
    if space.fixed:
        phi[space.fixed.nodes] = space.fixed.values
    return phi
