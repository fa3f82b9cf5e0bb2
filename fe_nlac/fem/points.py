"""All of a rank's quadrature points, with the physics there: the bulk's, and then the walls'."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fe_nlac.case.schema import Case, contact_angles
from fe_nlac.compiled import Array
from fe_nlac.fem.space import Space
from fe_nlac.fem.walls import wetted
from fe_nlac.stepping.physics import Physics


class Points:
    def __init__(self, space: Space, case: Case, groups: Mapping[str, Any]) -> None:
        self._space, self.ranks = space, space.ranks
        self.walls = walls = wetted(space, groups, contact_angles(case))
        shares = (walls.cosines, walls.areas) if walls else None
        self.physics = Physics(case, space.ranks, space.measure, space.points, shares)
        self.bulk, self.wall = slice(space.weights.size), slice(space.weights.size, None)
        self.weights = space.weights
        if self.physics.wetting:
            self.weights = np.concatenate([space.weights, self.physics.wetting.weights])

    def values(self, nodal_values: Array) -> Array:
        bulk = self._space.at_points(nodal_values)
        return np.concatenate([bulk, self.walls.at_points(nodal_values)]) if self.walls else bulk

    def rest(self, phi: Array) -> tuple[Array, Array, float]:
        """R and R′, and this rank's part of ∫βφ² over the walls."""
        rest, derivative = self.physics.potential.rest(phi[self.bulk])
        if (wetting := self.physics.wetting) is None:
            return rest, derivative, 0.0
        wall_rest, wall_derivative = wetting.rest(phi[self.wall])
        joined = np.concatenate([rest, wall_rest]), np.concatenate([derivative, wall_derivative])
        return *joined, wetting.quadratic(phi[self.wall])

    def close(self) -> None:
        if self.walls:
            self.walls.close()
