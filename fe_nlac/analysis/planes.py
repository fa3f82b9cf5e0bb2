"""The planes that users name: a slice through a domain, and its planes of symmetry."""

import re
import warnings
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fe_nlac.case.boundaries import by_precedence
from fe_nlac.case.schema import Case, is_axisymmetric, periodic_axes
from fe_nlac.errors import InputError
from fe_nlac.geometry.box_sides import side_name
from fe_nlac.geometry.extent import spanned_axes
from fe_nlac.runtime.compiled import Array, Flags

NO_SOLID = "--slice cuts a domain of three dimensions. Leave it out for this one."
Sides = str | Iterable[str]
"""Sides of the box around a domain, such as "xmin" or ["xmin", "ymin"]."""


class Mirror(NamedTuple):
    """A plane of symmetry across one axis."""

    axis: int
    position: float
    slack: float = 0.0
    """The distance within which a point lies on the plane."""

    def holds(self, points: Array) -> Flags:
        return abs(points[..., self.axis] - self.position) <= self.slack

    def image_of(self, points: Array) -> Array:
        """Reflect points. Those on the plane keep every digit, so that the two halves join."""
        images, x = np.array(points, float), points[..., self.axis]
        images[..., self.axis] = np.where(self.holds(points), x, 2 * self.position - x)
        return images

    def turned(self, vectors: Array) -> Array:
        """Reflect directions, such as normals."""
        return vectors * (1 - 2 * np.eye(3)[self.axis])


def plane_of(bounds: Array, where: str) -> tuple[int, float]:
    """Return the axis and the position of a plane, from a text such as "z" or "z=0.5"."""
    found = re.fullmatch(r"\s*([xyz])\s*(?:=(.*))?", str(where).lower())
    try:
        position = float(found[2]) if found and found[2] is not None else None
    except ValueError:
        found = None
    if not found:
        raise InputError(f"--slice {where} is no plane. Write an axis, such as z, or as in z=0.5.")
    if not np.ptp(bounds, axis=0).all():
        raise InputError(NO_SOLID)
    axis = "xyz".index(found[1])
    low, high = bounds[:, axis]
    position = (low + high) / 2 if position is None else position
    if not low <= position <= high:
        raise InputError(f"--slice {where} misses the domain. Choose from {low:g} to {high:g}.")
    # A plane of nodes would show the cells on both of its sides.
    return axis, position + np.copysign(1e-6 * (high - low), (low + high) / 2 - position)


def listed_sides(sides: Sides) -> tuple[str, ...]:
    """Return each of the sides that are named, once. A text may name several."""
    text = sides if isinstance(sides, str) else " ".join(map(str, sides))
    return tuple(dict.fromkeys(text.lower().replace(",", " ").split()))


def mirrors_of(case: Case, bounds: Array, sides: Sides) -> list[Mirror]:
    """Return the planes of those sides of the domain. Warn of any that the case makes a wall."""
    extents, found = np.ptp(bounds, axis=0), list[Mirror]()
    closed = {*periodic_axes(case), *([0] if is_axisymmetric(case) else [])}
    known = {
        side_name(axis, end): Mirror(axis, position, 1e-7 * extents[axis])
        for axis in spanned_axes(bounds).tolist()
        if axis not in closed
        for end, position in enumerate(bounds[:, axis])
    }
    walls = {name.lower(): case.boundary[name] for name in by_precedence(case)}
    for side in listed_sides(sides):
        if side not in known:
            reason = " A periodic side is none, nor is the radius about an axis." * bool(closed)
            cure = f"Choose from: {', '.join(known)}." if known else "Leave it out."
            raise InputError(
                f"--mirror {side} is no plane of symmetry of the domain.{reason} {cure}"
            )
        if any(known[side].axis == other.axis for other in found):
            raise InputError(f"--mirror takes one side of each axis. Leave out {side}.")
        if (wall := walls.get(side, walls.get("all"))) and not wall.is_neutral:
            warnings.warn(
                f"--mirror {side}: that side has a contact angle or a value, and so is no plane of "
                "symmetry. The mirrored shape is not a solution.",
                RuntimeWarning,
                stacklevel=2,
            )
        found.append(known[side])
    return found
