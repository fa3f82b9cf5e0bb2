"""Which of a case's boundaries holds each facet of the walls, and the conditions there."""

import re
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np

from fe_nlac.case.formulas import formula_of
from fe_nlac.case.schema import Case, is_axisymmetric
from fe_nlac.errors import InputError
from fe_nlac.model.expressions import nearest
from fe_nlac.runtime.compiled import Array, Flags, Indices

_OURS = re.compile("all|[xyz]m(in|ax)")


class Fixed(NamedTuple):
    """This rank's unknowns that a wall holds at a value."""

    nodes: Indices
    values: Array


def known_as(name: str, walls: Collection[str], case: Case) -> str:
    """The domain's name for one of the case's boundaries, which may have another letter case."""
    folded = {known.lower(): known for known in walls}
    alike = [n for n in walls if n.lower() == name.lower() and not _OURS.fullmatch(n)]
    if name not in walls and len(alike) > 1:
        raise InputError(
            f"boundary.{name} could mean {' or '.join(alike)}. Write it as the mesh does."
        )
    if (known := name if name in walls else folded.get(name.lower())) is None:
        is_side = re.fullmatch("[xyz]m(in|ax)", name.lower())
        guess = None if is_side or name.isdecimal() else nearest(name, folded)
        raise InputError(
            f"boundary.{name} is not a boundary of this domain. "
            + (f"Did you mean {folded[guess]}? " if guess else "")
            + ("No wall lies there, or that axis is periodic. " if is_side else "")
            + ("The axis of symmetry is no wall. " if is_axisymmetric(case) else "")
            + (f"The known ones are: {', '.join(walls)}." if walls else "It has no walls.")
        )
    return known


def by_precedence(case: Case) -> list[str]:
    """`all` comes first, and of other boundaries that overlap, the later counts."""
    return sorted(case.boundary, key=lambda name: name.lower() != "all")


def holders(case: Case, walls: Mapping[str, Flags | slice], count: int) -> Indices:
    """For each of `count` facets, its boundary's place in `by_precedence`, or −1."""
    found = np.full(count, -1)
    for place, name in enumerate(by_precedence(case)):
        found[walls[known_as(name, walls, case)]] = place
    return found


def have_an_angle(case: Case, places: Indices) -> Flags:
    """Which of those facets have an energy. At 90° a wall has none."""
    angles = [case.boundary[name].contact_angle for name in by_precedence(case)]
    return np.isin(places, [place for place, angle in enumerate(angles) if angle != 90])


def are_neutral(case: Case, places: Indices) -> Flags:
    """Which of those facets have neither an energy nor a value."""
    values = [case.boundary[name].value for name in by_precedence(case)]
    held = np.isin(places, [place for place, value in enumerate(values) if value is not None])
    return ~(held | have_an_angle(case, places))


class Angles:
    """At this rank's points of the walls, each with its entry of `holders`. It is collective."""

    def __init__(self, case: Case, places: Indices, points: Callable[[], Array]) -> None:
        keys = (f"boundary.{name}.contact_angle" for name in by_precedence(case))
        formulas = [formula for key in keys if (formula := formula_of(case, key))]
        self.driven = any("t" in formula.variables for formula in formulas)
        x = points() if any(formula.variables - {"t"} for formula in formulas) else None
        self._parts = [
            (formula, held := np.flatnonzero(places == place), None if x is None else x[held])
            for place, formula in enumerate(formulas)
        ]
        self._count = places.size

    def cosines(self, time: float) -> Array:
        """Not collective. It may raise on some ranks alone."""
        found = np.empty(self._count)
        for formula, held, points in self._parts:
            angles = formula.finite_at(points, t=time)
            for index in np.flatnonzero(abs(angles - 90) > 90 + 1e-9)[:1]:
                raise InputError(
                    f"{formula.key} must be from 0 to 180 degrees, and gives {angles[index]:g}"
                    f"{formula.place(points, index, t=time)}. Bound it with min() and max()."
                )
            # As a sine, so that 90° gives exactly 0.
            found[held] = np.sin(np.radians(90 - angles))
        return found
