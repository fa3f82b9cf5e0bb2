"""Grid sequencing: the equilibrium of a coarser mesh and a wider interface, as an initial guess."""

import math
from contextlib import closing, suppress
from dataclasses import dataclass, replace

import numpy as np

from fe_nlac.case.domain import CELL_SHAPES, is_uneven
from fe_nlac.case.formulas import formula_of
from fe_nlac.case.interface import is_sharp, width_follows_mesh
from fe_nlac.case.model import double_well_coefficients, is_given_by_tension
from fe_nlac.case.schema import Case, periodic_axes
from fe_nlac.discrete.discretisation import Discretisation
from fe_nlac.equilibrium.interface_geometry import is_clear
from fe_nlac.equilibrium.minimiser import Minimiser
from fe_nlac.errors import InputError, RunError
from fe_nlac.geometry.vertex_grid import VertexGrid
from fe_nlac.physics.interface import coefficients, depth_in_widths, profile
from fe_nlac.problem.evolution import AnyEvolution
from fe_nlac.problem.one_field import field_problem
from fe_nlac.running.backends import discretise
from fe_nlac.runtime.compiled import Array
from fe_nlac.validity.one_field import field_checks
from fe_nlac.validity.sharp import CylinderRipple


@dataclass(frozen=True)
class SequencingParameters:
    """When a coarser mesh is used, and how far it is solved. `benchmarks/settling.py` times it."""

    min_unknowns: int = 30_000
    """The count of unknowns below which a second mesh costs more than it saves."""
    residual: float = 1e-2
    """The residual at which the coarser mesh stops. Two meshes' equilibria differ by more."""
    max_steps: int = 300
    clearance: float = 3.0
    """Half the least gap between interfaces, in widths. They then attract by under 10⁻² σ/w."""


SEQUENCING = SequencingParameters()


def coarse_grid_guess(minimiser: Minimiser) -> Array | None:
    """Return the coarser equilibrium with its profile sharpened, or None if unsafe. Collective."""
    if minimiser.residual < SEQUENCING.residual or (case := _coarser(minimiser.space)) is None:
        return None
    assert case.domain and case.domain.cells
    fine, cells = minimiser.space, case.domain.cells
    with suppress(InputError, RunError), closing(discretise(case)[0]) as space:
        problem = field_problem(space)
        phi = problem.layout.impose_dirichlet(_resampled(fine, minimiser.values(), cells, space))
        if case.model.constraint != "none":
            phi = problem.constraint.restore(phi, minimiser.diagnostics.volume)[0]
        if _converges_safely(coarse := Minimiser(problem, phi, volume=minimiser.initial_volume)):
            guess = _resampled(space, coarse.values(), cells, fine)
            return minimiser.problem.layout.impose_dirichlet(guess)
    return None


def _coarser(space: Discretisation) -> Case | None:
    """Return the case with half the nodes along each side, and a width to suit them."""
    case, model, domain = space.case, space.case.model, space.case.domain
    is_plain = model.volume_measure == "phase" and model.potential is None
    is_plain &= model.constraint not in ("drops", "trapped")  # A wider interface would join some.
    is_plain &= not (case.solids or (space.angles and space.angles.has_hysteresis))
    if (
        not (domain and domain.size and domain.cells and is_plain and not is_uneven(domain))
        or space.unknowns < SEQUENCING.min_unknowns
    ):
        return None
    # A wider interface is pinned less, and would pass a barrier that holds the true one.
    for key in "model.pressure", *(f"boundary.{name}.contact_angle" for name in case.boundary):
        if (formula := formula_of(case, key)) and formula.variables:
            return None
    sides, counts = np.array(domain.size), np.array(domain.cells)
    # Expressions keep the true width.
    definitions = double_well_coefficients(model) | case.definitions
    kept = {"definitions": definitions, "scheme": {}, "space": {}, "solver": {}}
    if is_sharp(case):
        can_halve = width_follows_mesh(case) and not (counts % 2).any() and counts.min() >= 6
        return case.updated({"domain.cells": (counts // 2).tolist()} | kept) if can_halve else None
    cells = np.ceil(np.minimum(counts * case.space.degree / 2, sides / model.width))
    cells = np.maximum(cells, np.minimum(counts, 3)).astype(int)
    width = max(model.width, float((sides / cells).max()))
    pair: dict[str, float] = {"model.width": width}
    if not is_given_by_tension(model):
        gap = space.physics.wells.gap
        gammas = coefficients(model.tension / gap**2, width)
        pair = dict(zip(("model.gamma1", "model.gamma2"), gammas, strict=True))
    plain = {"domain.cells": cells.tolist(), "domain.cell": CELL_SHAPES[cells.size][-1]}
    return (
        case.updated(pair | plain | kept) if math.prod(cells + 1) < 0.6 * space.unknowns else None
    )


def _converges_safely(minimiser: Minimiser) -> bool:
    """Minimise, and tell whether the path met no saddle and nothing that the width distorts."""
    if not _is_clear(minimiser):
        return False
    if (near := coarse_grid_guess(minimiser)) is not None:
        minimiser.jump_to(near)
    while not minimiser.has_converged(SEQUENCING.residual):
        minimiser.step(SEQUENCING.residual, with_stability=False)
        if minimiser.saddles or minimiser.diagnostics.step > SEQUENCING.max_steps:
            return False
        if not _is_clear(minimiser):  # A long step may only have spoilt the profile.
            minimiser.control = replace(minimiser.control, radius=0.5, damping=1.0)
            minimiser.step(SEQUENCING.residual, with_stability=False)
            if not _is_clear(minimiser):
                return False
    state: AnyEvolution = minimiser
    # The cells' ripple is no reason to do without a guess.
    checks = (check for check in field_checks(state) if not isinstance(check, CylinderRipple))
    warnings = [message for check in checks for message in check.at_equilibrium()]
    return minimiser.has_an_interface and not warnings


def _is_clear(minimiser: Minimiser) -> bool:
    return is_clear(minimiser.space, minimiser.values(), SEQUENCING.clearance)


def _resampled(
    source: Discretisation, phi: Array, cells: tuple[int, ...], target: Discretisation
) -> Array:
    """Transfer φ between two meshes of a box, by way of the vertices of a grid of `cells`."""
    corners = VertexGrid(source.extent.bounds, cells, periodic_axes(source.case))
    sums, counts = source.ranks.sum(corners.gathered(source.nodes(), depth_in_widths(phi)))
    depths = corners.between(sums / counts, target.nodes())
    return profile(depths * source.physics.width, target.physics.width)
