"""The connected pieces of a domain, and the reservoirs that each of them reaches."""

from typing import NamedTuple

import numpy as np

from fe_nlac.discrete.discretisation import Discretisation, lumped_masses
from fe_nlac.dofs.connected_components import LEVEL, ComponentLabeller
from fe_nlac.runtime.compiled import Array, Flags

LEAST_SHARE = 0.002
"""The least share of the pore space that gives a warning about closed pores.

Less does not show in a saturation, and a real scan always has some specks.
"""


class ClosedPores(NamedTuple):
    """The invading fluid that a start has in the pores which no reservoir reaches."""

    nodes: Flags
    """Flags for the nodes of those pores."""
    displaced: float
    """The φ of the other fluid."""
    pores: int
    share: float
    """The share of the pore space that the invading fluid has in those pores."""


class PoreSpaces:
    """The pieces of a domain that has a wall with a value. Collective."""

    def __init__(self, space: Discretisation) -> None:
        assert space.dirichlet is not None
        self._space, ones = space, np.ones(len(space.nodes()))
        pieces = ComponentLabeller(space).components(ones, np.zeros(ones.size, np.int32))
        self._numbers, self._count = pieces.numbers, pieces.labels.size
        nodes, values, _ = space.dirichlet
        outer, inner = (
            space.ranks.sum(np.bincount(self._numbers[nodes[own]], minlength=self._count)) > 0
            for own in (values <= LEVEL, values > LEVEL)
        )
        self.reservoirs: tuple[Flags, Flags] = outer, inner
        """For the outer and the inner fluid, which pieces reach a reservoir of it."""

    def closed_pores(self, phi: Array) -> ClosedPores:
        """Return the invading fluid that a start has in closed pores.

        The invading fluid is the one of which the open pores have less.
        """
        space, is_open = self._space, np.logical_or(*self.reservoirs)
        inner, outer = (
            space.ranks.sum(np.bincount(self._numbers, lumped_masses(space) * held, self._count))
            for held in (phi > LEVEL, phi <= LEVEL)
        )
        inner_invades = inner[is_open].sum() <= outer[is_open].sum()
        closed = (inner if inner_invades else outer)[~is_open]
        figures = int(np.count_nonzero(closed)), closed.sum() / space.measure
        return ClosedPores(~is_open[self._numbers], float(not inner_invades), *figures)
