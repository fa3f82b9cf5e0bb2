"""The stability test of a sharp interface under grid pinning.

Where a curved interface lies along the cells, its energy has a ripple, in which an unstable shape
can rest. The ripple falls steeply as the interface widens on the same mesh. So such an equilibrium
is found and tested again with a slightly wider interface.
"""

import math
from contextlib import closing, suppress
from dataclasses import dataclass, replace

from fe_nlac.case.model import double_well_coefficients
from fe_nlac.case.schema import is_axisymmetric
from fe_nlac.discrete.discretisation import Discretisation
from fe_nlac.equilibrium.minimiser import Minimiser
from fe_nlac.errors import InputError, RunError
from fe_nlac.physics.interface import depth_in_widths, profile
from fe_nlac.physics.sharp import UNPINNED_SHARPNESS
from fe_nlac.running.backends import discretise
from fe_nlac.running.builders import builder_for


@dataclass(frozen=True)
class DepinningParameters:
    """The conditions on which a wider interface's equilibrium stands for the sharp one's."""

    area_change: float = 0.05
    """The greatest relative change of area. A drop of five cells' radius shows half of it."""
    clearance: float = 9.0
    """The least clearance, in sharp widths. Nearer, walls and interfaces attract the wider one."""
    translation: float = 0.75
    """The `translation_share` from which a mode counts as a translation. A free drop's is 0.97."""
    max_steps: int = 300


DEPINNING = DepinningParameters()


def retest(minimiser: Minimiser, tolerance: float) -> bool:
    """Confirm that an equilibrium is stable, or move it downhill. Tell whether either was done.

    Collective.
    """
    space, case = minimiser.space, minimiser.case
    if space.physics.sharpness <= UNPINNED_SHARPNESS:
        return False
    if space.image:  # The walls that a scan leaves uncertain pin a meniscus more than the cells do.
        return True
    # Pinning only keeps a free drop in its place. With many, the lowest modes are all such slides.
    builder, has_many = builder_for(case), minimiser.problem.constraint.count > 1
    if has_many and not is_axisymmetric(case):
        return True
    if builder.translation_share(minimiser) > DEPINNING.translation:
        return True
    wider = {
        "model.width": space.extent.spacing / UNPINNED_SHARPNESS,
        "definitions": double_well_coefficients(case.model) | case.definitions,
    }
    with suppress(InputError, RunError), closing(discretise(case.updated(wider))[0]) as other:
        wide = _settled(minimiser, other, tolerance, True)
        if not wide.saddles:
            is_near = math.isclose(wide.area, minimiser.area, rel_tol=DEPINNING.area_change)
            if is_confirmed := bool(is_near and wide.control.stable):
                minimiser.control = replace(minimiser.control, eigenvalue=wide.control.eigenvalue)
            return is_confirmed
        if builder.is_clear(minimiser, DEPINNING.clearance):
            return minimiser.leave_for(_settled(wide, space, tolerance, False), wide.saddles[0])
    return False


def _settled(
    source: Minimiser, space: Discretisation, tolerance: float, with_stability: bool
) -> Minimiser:
    """Minimise from another width's state, on the same mesh."""
    problem, saved = builder_for(space.case).restore(space, source.saved())
    ratio = source.space.physics.width / space.physics.width
    u = problem.layout.impose_dirichlet(profile(ratio * depth_in_widths(saved.fields[0]), 1.0))
    parts = {**saved.parts, **(problem.friction.started_at(u).saved() if problem.friction else {})}
    found = Minimiser(problem, replace(saved, fields=(u,), parts=parts))
    for _ in range(DEPINNING.max_steps):
        found.step(tolerance, with_stability)
        if found.has_converged(tolerance) and (found.control.stable is not None) == with_stability:
            return found
    raise RunError("it did not converge")
