"""Which of a case's boundaries holds each facet of the walls, and the conditions there."""

from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np

from fe_nlac.case.formulas import formula_of
from fe_nlac.case.schema import Case, is_axisymmetric
from fe_nlac.case.sections import has_an_angle, has_hysteresis, is_neutral, receding_above_advancing
from fe_nlac.case.solids import solid_vector
from fe_nlac.errors import InputError
from fe_nlac.expressions.parser import nearest
from fe_nlac.geometry.box_sides import SIDE_NAMES
from fe_nlac.geometry.scans import SOLID
from fe_nlac.physics.wells import Wells
from fe_nlac.runtime.compiled import Array, Coefficient, Flags, Indices, Integers
from fe_nlac.runtime.parallel import Ranks

_OURS = "all", *SIDE_NAMES
WALL_ENERGY = 2
"""The revision of the wall energy.

Revision 1 flattens no corner, and has no contact-line terms for several phases.
"""


class Dirichlet(NamedTuple):
    """This rank's unknowns that a wall holds at a value, and those values."""

    nodes: Indices
    values: Array
    reservoirs: Indices | None = None
    """Each node's boundary index if that boundary's value is uniform, and else −1."""


def domain_name_of(name: str, walls: Collection[str], case: Case) -> str:
    """Return the domain's name for a boundary of the case, which may differ in letter case."""
    folded = {known.lower(): known for known in walls}
    alike = [n for n in walls if n.lower() == name.lower() and n not in _OURS]
    if name not in walls and len(alike) > 1:
        raise InputError(
            f"boundary.{name} could mean {' or '.join(alike)}. Write it as the mesh does."
        )
    if (known := name if name in walls else folded.get(name.lower())) is None:
        is_side = name.lower() in SIDE_NAMES
        guess = None if is_side or name.isdecimal() else nearest(name, folded)
        is_image = case.domain and case.domain.image
        absence = "pore lies there" if is_image else "wall lies there, or that axis is periodic"
        raise InputError(
            f"boundary.{name} is not a boundary of this domain. "
            + (f"Did you mean {folded[guess]}? " if guess else "")
            + (f"No {absence}. " if is_side else "")
            + ("Every voxel is open: check domain.pores. " if is_image and name == SOLID else "")
            + ("The axis of symmetry is no wall. " if is_axisymmetric(case) else "")
            + (f"The known ones are: {', '.join(walls)}." if walls else "It has no walls.")
        )
    return known


def by_precedence(case: Case) -> list[str]:
    """Return the boundaries' names, `all` first. Where two overlap, the later one applies."""
    return sorted(case.boundary, key=lambda name: name.lower() != "all")


def boundary_of_facets(case: Case, walls: Mapping[str, Flags | slice], count: int) -> Indices:
    """Return, for each of `count` facets, its boundary's index in `by_precedence`, or −1."""
    found = np.full(count, -1)
    for place, name in enumerate(by_precedence(case)):
        found[walls[domain_name_of(name, walls, case)]] = place
    return found


def have_an_angle(case: Case, places: Indices) -> Flags:
    """Flag the facets that have a wall energy. At 90° a wall has none."""
    walls = [case.boundary[name] for name in by_precedence(case)]
    return np.isin(places, [place for place, wall in enumerate(walls) if has_an_angle(wall)])


def are_neutral(case: Case, places: Indices) -> Flags:
    """Flag the facets that have neither a wall energy nor a value."""
    walls = [case.boundary[name] for name in by_precedence(case)]
    return ~np.isin(places, [place for place, wall in enumerate(walls) if not is_neutral(wall)])


def dirichlet_values(
    case: Case,
    wells: Wells,
    ranks: Ranks,
    positions: Callable[[], Array],
    nodes_of: Callable[[int], Integers],
) -> Dirichlet | None:
    """Return the Dirichlet condition, or None if no wall has a value.

    `nodes_of` maps a boundary's index in `by_precedence` to this rank's nodes on it.
    """
    keys = (f"boundary.{name}.value" for name in by_precedence(case))
    formulas = {place: f for place, key in enumerate(keys) if (f := formula_of(case, key))}
    if not formulas:
        return None
    values, reservoirs = np.full(len(x := positions()), np.nan), np.full(len(x), -1)
    shifts = {name.lower(): solid_vector(case, name, "shift") for name in case.solids or ()}
    for place, formula in formulas.items():
        nodes = nodes_of(place)
        points = x[nodes] - shifts.get(by_precedence(case)[place].lower(), 0.0)
        reservoirs[nodes] = -1 if formula.variables else place
        with ranks.collective_errors():
            values[nodes] = wells.to_unit(given := formula.finite_at(points))
            for index in np.flatnonzero(abs(values[nodes] - 0.5) > 1)[:1]:
                raise InputError(
                    f"{formula.key} is {given[index]:g}{formula.place(points, index)}, far from "
                    f"the phases, which are {wells}. Give a φ between those."
                )
    held = np.flatnonzero(~np.isnan(values))
    return Dirichlet(held, values[held], reservoirs[held])


class Angles:
    """The contact angles at this rank's wall points, each with its `boundary_of_facets`.

    Building it is collective.
    """

    def __init__(self, case: Case, places: Indices, points: Callable[[], Array]) -> None:
        walls = [f"boundary.{name}" for name in by_precedence(case)]
        # A phase has its own angle, or the wall's one for all.
        keys = {p: ["contact_angle", f"contact_angle.{p}"] for p in case.phases or ()} or {
            limit: [limit, "contact_angle"] for limit in ("advancing", "receding")
        }
        formulas = {
            kind: [
                formula_of(case, f"{w}.{first}") or formula_of(case, f"{w}.{other}") for w in walls
            ]
            for kind, (first, other) in keys.items()
        }
        variables = {v for each in formulas.values() for f in each if f for v in f.variables}
        self.time_dependent, x = "t" in variables, points() if variables - {"t"} else None
        held = [np.flatnonzero(places == place) for place in range(len(walls))]
        where = [(own, None if x is None else x[own]) for own in held]
        self._parts = {
            kind: [(formula, *at) for formula, at in zip(each, where, strict=True) if formula]
            for kind, each in formulas.items()
        }
        self.has_hysteresis = any(has_hysteresis(wall) for wall in case.boundary.values())
        self.places = places
        """The boundary of each point."""
        self._entries = places.size
        self._merged: tuple[Indices, Array] | None = None
        self.porous: Coefficient = 0.0
        """1 at the points of an image's solid."""
        self.depths: Coefficient = 0.0
        """In cells, how far each point lies behind its wall. Only those of cut cells do."""
        self.revision = WALL_ENERGY
        """The revision of the walls' energy. A resumed run keeps that of its checkpoint."""

    def merge(self, points: Indices, shares: Array, on_the_solid: Flags | None) -> None:
        """Merge the entries into quadrature points: entry k has the weight shares[k] in points[k].

        A point belongs to the boundary of its heaviest entry.
        """
        self._merged, order = (points, shares), np.lexsort((self.places, shares.round(9), points))
        self.places = self.places[order][np.diff(points[order], append=-1) != 0]
        if on_the_solid is not None:
            self.porous = (np.bincount(points, on_the_solid) > 0).astype(float)

    def cosines(self, time: float, phase: str | None = None) -> Array:
        """Return cos θ at each point; with hysteresis, the mean of its two `limits`.

        This is not collective, and may raise on some ranks alone.
        """
        if self.has_hysteresis:
            return np.mean(self.limits(time), axis=0)
        return self._at_points(self._degrees(time, "advancing" if phase is None else phase))

    def limits(self, time: float) -> tuple[Array, Array]:
        """Return the cosines of one field's advancing and receding angles."""
        advancing, receding = (self._degrees(time, limit) for limit in ("advancing", "receding"))
        for formula, held, points in self._parts["receding"]:
            for k in np.flatnonzero(receding[held] > advancing[held] + 1e-9)[:1]:
                wall, place = formula.key.rpartition(".")[0], formula.place(points, k, t=time)
                raise InputError(
                    receding_above_advancing(wall, receding[held][k], advancing[held][k], place)
                )
        return self._at_points(advancing), self._at_points(receding)

    def _degrees(self, time: float, kind: str) -> Array:
        found = np.full(self._entries, 90.0)
        for formula, held, points in self._parts[kind]:
            found[held] = angles = formula.finite_at(points, t=time)
            for index in np.flatnonzero(abs(angles - 90) > 90 + 1e-9)[:1]:
                raise InputError(
                    f"{formula.key} must be from 0 to 180 degrees, and gives {angles[index]:g}"
                    f"{formula.place(points, index, t=time)}. Bound it with min() and max()."
                )
        return found

    def _at_points(self, degrees: Array) -> Array:
        cosines = np.sin(np.radians(90 - degrees))  # As a sine, so that 90° gives exactly 0.
        if self._merged is None:
            return cosines
        return np.bincount(self._merged[0], self._merged[1] * cosines).astype(float)
