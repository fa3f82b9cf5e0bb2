"""The layout of one order parameter φ, with an unknown at every node."""

import functools
from typing import NoReturn

import numpy as np

from fe_nlac.discrete.discretisation import Discretisation
from fe_nlac.discrete.records import Diagnostics
from fe_nlac.dofs.layout import Layout
from fe_nlac.errors import InputError
from fe_nlac.runtime.compiled import Array, Coefficient, Indices
from fe_nlac.runtime.vector_ops import moments


class Dense(Layout):
    """φ at every node. Its two phases are 0, the outer one, and 1, the inner one."""

    def __init__(self, space: Discretisation) -> None:
        self.space, self.dirichlet, self._bulk = space, space.dirichlet, space.regions["bulk"]

    @property
    def weights(self) -> Coefficient:
        return self._bulk.weights

    def at_points(self, u: Array) -> Array:
        return self._bulk.at_points(u)

    def from_quadrature(self, coefficient: Coefficient) -> Coefficient:
        return coefficient

    def masses(self, mobility: Coefficient = 1.0) -> Coefficient:
        return self._fractions * (self.space.measure / mobility)

    def error_weights(self, u: Array) -> Coefficient:
        return self._fractions

    def indicator(self, u: Array) -> Array:
        return u

    def fractions_at(self, u: Array, nodes: Indices) -> tuple[Indices, Indices, Array]:
        phases, places = np.divmod(np.arange(2 * nodes.size), max(1, nodes.size))
        return places, phases, np.r_[1 - u[nodes], u[nodes]]

    def phase_volumes(self, u: Array, row: Diagnostics) -> Array:
        return np.array([self.space.measure - row.volume, row.volume])

    def phase_numbers(self, u: Array) -> NoReturn:
        raise InputError("This case has no phases, but the one field. Use `phi`.")

    def span(self, row: Diagnostics) -> tuple[float, float]:
        low, high = sorted(map(self.space.physics.wells.to_unit, (row.phi_min, row.phi_max)))
        return low, high

    def interface_volume(self, at_quadrature: Array) -> float:
        # Across a profile, φ²(1 − φ)² integrates to a sixth of the width.
        squares = moments(self.weights, (at_quadrature * (1 - at_quadrature)).clip(0))[1]
        return 6 * float(self.space.ranks.sum(squares))

    def cosine_perturbation(self, angles: list[Array]) -> Array:
        return sum(map(np.cos, angles), np.zeros_like(angles[0]))

    def snapshot_arrays(self, u: Array) -> dict[str, np.ndarray]:
        return {"phi": self.space.physics.wells.from_unit(self.space.piece_values(u))}

    @functools.cached_property
    def _fractions(self) -> Coefficient:
        return self.space.mass_fractions()
