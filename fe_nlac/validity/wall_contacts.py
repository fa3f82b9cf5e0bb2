"""Which phases touch which walls, and warnings of drops that leave or reach a wall."""

from collections.abc import Iterator

import numpy as np

from fe_nlac.case.boundaries import by_precedence, domain_name_of
from fe_nlac.case.interface import lower_width
from fe_nlac.case.model import is_given_by_tension
from fe_nlac.case.schema import Case
from fe_nlac.case.sections import is_neutral
from fe_nlac.dofs.connected_components import LEVEL, ComponentLabeller
from fe_nlac.geometry.box_sides import is_a_side
from fe_nlac.problem.evolution import AnyEvolution
from fe_nlac.runtime.compiled import Array, Flags, Indices
from fe_nlac.validity.checks import Check, StepInfo

# The fractions at a wall from which a phase nearly touches it, and touches it. The first is that of
# a contour 0.6 widths away, since a start that is drawn tangent to a wall is meant to touch it.
_NEARLY, _TOUCHING = 0.35, 0.5
# The fraction from which a wall counts as covered by one phase: 2.2 widths from an interface.
_PURE = 0.9


class WallContacts(Check):
    """Warns of drops that have left or reached a wall since the check was built."""

    def __init__(self, evolution: AnyEvolution) -> None:
        self._evolution, case = evolution, evolution.case
        self.names = list(case.phases or ())
        """The names of the phases, if the case names any."""
        self.named, self.unnamed = _walls(evolution) if case.initial.cells is None else ({}, {})
        """This rank's nodes of each of the case's boundaries, and of the other walls."""
        self.volumes = evolution.phase_volumes()
        self.medium = self._medium()
        """The phase that the drops lie in."""
        self._had = self.greatest_fractions(self.named) > _NEARLY
        self._had[:, self.medium] = False
        # What drips from a wall with a value leaves it as wet as it was.
        self._had[[case.boundary[name].value is not None for name in self.named]] = False
        shares = self.greatest_fractions(self.unnamed)
        self._were_clear = (np.sort(shares)[:, -2] < _NEARLY) & (shares.max(axis=1) > _PURE)
        sides = np.array([is_a_side(name) for name in self.unnamed], bool)
        if evolution.space.image and evolution.space.dirichlet:
            self._were_clear &= ~sides  # A fluid that invades a scan is meant to reach its faces.
        walls = {name: nodes for name, nodes in self.named.items() if _is_a_mirror(case, name)}
        self.mirrors = (np.r_[shares[sides], self.greatest_fractions(walls)] > _TOUCHING).sum(
            axis=0
        )
        """For each phase, the count of the sides at 90° that it touches."""
        has_drops = evolution.has_drops()
        self._had &= has_drops
        # In the paper's terms, and with no boundary, walls are the model's own and have no angle.
        self._were_clear &= has_drops and (is_given_by_tension(case.model) or bool(case.boundary))
        self._start = self._inside(_NEARLY) if self._had.any() and not self.names else None

    def _medium(self) -> int:
        """Return the phase around the drops. With one field, it is the one that wets more wall."""
        evolution, case = self._evolution, self._evolution.case
        if case.phases:
            return [phase.has_a_start for phase in case.phases.values()].index(False)
        if case.initial.drops or not self.unnamed:
            return 0
        phi = evolution.values()[np.concatenate([*self.named.values(), *self.unnamed.values()])]
        return int(evolution.ranks.sum(np.sign(phi - LEVEL).sum()) > 0)

    def greatest_fractions(self, walls: dict[str, Indices]) -> Array:
        """Return the greatest fraction of each phase on each wall, by wall and phase."""
        found = np.zeros((len(walls), self.volumes.size))
        if walls:
            owners = np.repeat(np.arange(len(walls)), [nodes.size for nodes in walls.values()])
            places, phases, shares = self._evolution.fractions_at(np.concatenate([*walls.values()]))
            np.maximum.at(found, (owners[places], phases), shares)
        return self._evolution.ranks.max(found) if walls else found

    def after_step(self, moment: StepInfo) -> list[str]:
        return self._look(f"At t = {moment.time:g}", moment.is_end) if moment.is_due else []

    def at_equilibrium(self) -> list[str]:
        return self._look("At rest", True)

    def _look(self, when: str, is_the_end: bool) -> list[str]:
        return [*self._of_arrivals(when), *self._of_departures(when, is_the_end)]

    def _of_arrivals(self, when: str) -> Iterator[str]:
        if not self._were_clear.any():
            return
        reached = self._were_clear & (
            np.sort(self.greatest_fractions(self.unnamed))[:, -2] > _TOUCHING
        )
        if names := [name for name, yes in zip(self.unnamed, reached, strict=True) if yes]:
            self._were_clear[:] = False
            name = names[0]
            yield (
                f"{when}, a drop has reached {'a wall' if name == 'all' else f'the wall {name}'}, "
                "which the case does not name, and which so holds it at 90°. Enlarge the domain; "
                f"or if that is meant, set boundary.{name}.contact_angle."
            )

    def _of_departures(self, when: str, is_the_end: bool) -> Iterator[str]:
        if not self._had.any():
            return
        gone = self._had & (
            self.greatest_fractions(self.named) < (_TOUCHING if is_the_end else _NEARLY)
        )
        if not (gone.any() or is_the_end):
            return
        if self._start is None:
            gone &= self._evolution.phase_volumes() > self.volumes / 2
        else:  # A drop that has dissolved, or gone on to another wall, has not come loose.
            loose = self._count_loose(self._inside(_TOUCHING))
            if not (loose and loose > self._count_loose(self._start)):
                self._had &= ~gone
                return
            gone = gone if gone.any() else self._had
        for wall, phase in np.argwhere(gone)[:1]:
            self._had[:], names = False, self.names
            yield (
                f"{when}, {f'phases.{names[phase]}' if names else 'a drop'} has left "
                f"boundary.{list(self.named)[wall]}, which it touched at the start. If no force "
                f"should pull it off, {lower_width(self._evolution.case)}: an angle near 180° "
                "needs a narrow interface."
            )

    def _inside(self, share: float) -> Flags:
        """Flag the nodes of one field at which the drops' phase has more than that fraction."""
        phi = self._evolution.values()
        return phi < 1 - share if self.medium else phi > share

    def _count_loose(self, inside: Flags) -> int:
        """Count the drops that touch no named wall."""
        space, case = self._evolution.space, self._evolution.case
        # A side at 90° that is named beside other walls is taken for a mirror plane.
        walls = [nodes for name, nodes in self.named.items() if not _is_a_mirror(case, name)]
        nodes = np.concatenate(walls or [*self.named.values()])
        components = ComponentLabeller(space).components(
            inside.astype(float), np.zeros(inside.size, np.int32)
        )
        touching = np.bincount(components.numbers[nodes] + 1, minlength=components.labels.size + 1)[
            1:
        ]
        return int(np.count_nonzero(space.ranks.sum(touching) == 0))


def _is_a_mirror(case: Case, name: str) -> bool:
    return is_a_side(name) and is_neutral(case.boundary[name])


def _walls(evolution: AnyEvolution) -> tuple[dict[str, Indices], dict[str, Indices]]:
    """Return the nodes of the named walls, and of the others: sides, then groups, then `all`."""
    case, walls = evolution.case, evolution.space.wall_nodes()
    is_taken = np.zeros(
        1 + max((nodes.max(initial=0) for nodes in walls.values()), default=0), bool
    )
    named, unnamed = {}, {}
    for name in reversed(by_precedence(case)):  # A corner's nodes would count for two walls.
        own = walls[domain_name_of(name, walls, case)]
        named[name], is_taken[own] = own[~is_taken[own]], True
    is_named = is_taken.copy()
    for name in sorted(walls, key=lambda name: (name == "all", not is_a_side(name))):
        own, is_left_out = walls[name], is_named if is_a_side(name) else is_taken
        unnamed[name], is_taken[own] = own[~is_left_out[own]], True
    return named, unnamed
