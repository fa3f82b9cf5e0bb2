"""The pressure from which a phase nucleates on a wall that it wets."""

import math
from collections.abc import Iterator

import numpy as np

from fe_nlac.case.interface import lower_width
from fe_nlac.energy.corner_stability import CornerStability, wall_strengths
from fe_nlac.energy.terms import Wall
from fe_nlac.problem.one_field import FieldEvolution
from fe_nlac.runtime.compiled import Coefficient

# The rise in pressure between two tests, over σ/w. Each test takes a few linear solves.
_RISE = 0.01
# The factor that offsets `CornerParameters.unstable_gain`, so that the warning is never late.
_EARLY = 1.012
# The distance from its well within which φ counts as a pure phase.
_PURE = 0.1


class WallNucleation:
    """Finds the pressure at which a wetted wall becomes unstable. Collective, and it warns once.

    A pressure p lowers f″ in a well by the share pw/σ, which acts as a greater cos θ does.
    """

    def __init__(self, evolution: FieldEvolution) -> None:
        space = evolution.space
        # The staircase of an image is flattened all over.
        has_stairs = space.image and not space.physics.sharpness
        # Under trapping, a nucleus keeps its volume from a size of two cells on.
        is_harmless = has_stairs or space.case.model.constraint == "trapped"
        applies = space.angles and space.physics.true_wells and not is_harmless
        self._evolution, self._tested = evolution, [0.0 if applies else math.inf] * 2

    def warnings(self, multiplier: Coefficient, when: str) -> Iterator[str]:
        evolution, space = self._evolution, self._evolution.space
        if min(self._tested) == math.inf:
            return
        physics, walls, terms = (
            space.physics,
            space.regions["walls"],
            evolution.problem.energy.terms,
        )
        pressure = multiplier + evolution.problem.energy.imposed_pressure
        if isinstance(pressure, np.ndarray):
            bulk = space.regions["bulk"]
            weights = bulk.weights * np.ones_like(pressure)
            masses = bulk.to_nodes(weights)  # On quadratic simplices, some are 0.
            nodal = bulk.to_nodes(weights * pressure) / np.where(masses > 0, masses, np.inf)
            pressure = walls.at_points(nodal)
        phi = walls.at_points(evolution.values())
        wetting = next(term for term in terms if isinstance(term, Wall)).wetting
        for well, (sign, curvature) in enumerate(zip((1, -1), physics.curvatures, strict=True)):
            length = math.sqrt(physics.gamma1 / curvature)
            strengths = wall_strengths(physics, sign * wetting.cosines, curvature)
            strengths *= (1 - wetting.flattened) * (abs(phi - well) < _PURE)
            shares = np.clip(6 * sign * pressure / curvature, 0, 0.99) * (strengths > 0)
            if (most := float(space.ranks.max(shares.max(initial=0.0)))) < self._tested[
                well
            ] + _RISE:
                continue
            self._tested[well] = most
            softer = (1 - shares) * (1 - shares * math.tanh(physics.sharpness / 2) ** 2)
            found = CornerStability(space).unstable(_EARLY * strengths / np.sqrt(softer), length)
            if space.ranks.any(bool(found.any())):
                self._tested = [math.inf] * 2
                yield (
                    f"The pressure reaches{when} {most:.0%} of σ/w beside a wall that the "
                    f"{('inner', 'outer')[well]} phase wets. That phase can then nucleate there, "
                    "and draw on distant drops. The limit is sin²θ on a flat wall, and less in a "
                    f"corner. {lower_width(space.case, with_mesh=True).capitalize()}."
                )
                return
