"""Which connected components of a fluid keep a volume of their own, and when that may change."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from fe_nlac.case.schema import Case
from fe_nlac.case.sections import is_assembled
from fe_nlac.dofs.connected_components import LEVEL, MIXED, Components
from fe_nlac.errors import InputError
from fe_nlac.runtime.compiled import Array, Flags, Indices


@dataclass(frozen=True)
class DropCriteria:
    """Which connected components of φ > ½ count as drops, and when they are labelled anew."""

    birth_peak: float = 0.89
    """The peak of φ from which a component becomes a drop: a profile's, 2.1 widths deep."""
    death_peak: float = 0.75
    """The peak below which a drop ends: that of a disk of radius 2.5 w, or a ball of 3 w."""
    full_pore: float = 0.95
    """A drop in a closed pore keeps its volume while φ is below this somewhere: 3 widths deep."""
    border_growth: float = 1.5
    """The factor by which φ may grow on a border between drops: an approach by 0.4 widths."""
    border_slack: float = 2e-3
    """The further growth of φ on a border: that of a tail 6 widths from its interface."""


CRITERIA = DropCriteria()
# In the UFL form, each drop has its own real space and its own blocks.
_MOST_FOR_FORMS = 8


class Borders(NamedTuple):
    """The nodes on the borders between drops, each with the φ above which drops are relabelled."""

    nodes: Indices
    ceilings: Array

    @classmethod
    def at(cls, nodes: Indices, phi: Array) -> Self:
        return cls(nodes, CRITERIA.border_growth * abs(phi[nodes]) + CRITERIA.border_slack)

    @classmethod
    def loaded(cls, ceilings: Array) -> Self:
        return cls(np.flatnonzero(ceilings < np.inf), ceilings[ceilings < np.inf])

    def saved(self, size: int) -> Array:
        """Return the ceilings as an array over all `size` nodes, infinite off the borders."""
        (ceilings := np.full(size, np.inf))[self.nodes] = self.ceilings
        return ceilings

    def are_approached(self, phi: Array) -> bool:
        return bool((phi[self.nodes] > self.ceilings).any())


NO_BORDERS = Borders(np.empty(0, int), np.empty(0))


def highest_of_each_label(found: Components) -> Flags:
    """Flag the component that has the highest peak among those with its label."""
    order, flags = np.argsort(-found.peaks), np.zeros(found.peaks.size, bool)
    flags[order[np.unique(found.labels[order], return_index=True)[1]]] = True
    return flags


def drops_among(found: Components) -> Flags:
    """Flag the components that are drops.

    A component that fills a closed pore cannot change, so it is no drop.
    """
    was_one = highest_of_each_label(found) | (found.labels == MIXED)
    stays = was_one & (found.labels != -1) & (found.peaks >= CRITERIA.death_peak)
    is_new = (found.peaks >= CRITERIA.birth_peak) & (found.troughs < LEVEL)
    return (stays & (found.troughs < CRITERIA.full_pore)) | is_new


def require_few_drops(case: Case, count: int) -> None:
    """Refuse more drops than a solver of the UFL form can take."""
    if count > _MOST_FOR_FORMS and is_assembled(case.solver):
        raise InputError(
            f'solver.kind = "{case.solver.kind}" does not work with model.constraint = '
            f'"{case.model.constraint}" beyond {_MOST_FOR_FORMS} drops, and there are {count}. '
            "Leave solver.kind out."
        )
