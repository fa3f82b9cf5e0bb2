"""The planes that users name: a slice through a domain, and its planes of symmetry."""

import functools
import re
import warnings
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fe_nlac.analysis.snapshot import snapshot_at
from fe_nlac.case.boundaries import by_precedence
from fe_nlac.case.schema import is_axisymmetric, periodic_axes
from fe_nlac.case.sections import is_neutral
from fe_nlac.errors import InputError
from fe_nlac.geometry.box_sides import side_name
from fe_nlac.geometry.extent import spanned_axes
from fe_nlac.results.reader import Result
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

    @classmethod
    def of_side(cls, bounds: Array, axis: int, end: int) -> "Mirror":
        """Return the plane of a box's side. `end` is 0 for the low one, and 1 for the high one."""
        return cls(axis, bounds[end, axis], 1e-7 * np.ptp(bounds[:, axis]))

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


class Symmetry(NamedTuple):
    """The box around a result's domain, and the planes in which it is mirrored."""

    bounds: Array
    mirrors: list[Mirror]

    def whole(self) -> Array:
        """Return the corners of the box around the domain and its mirror images."""
        corners = np.concatenate([self.bounds, *(m.image_of(self.bounds) for m in self.mirrors)])
        return np.array([corners.min(axis=0), corners.max(axis=0)])

    def folded(self, where: str) -> str:
        """Return the plane of the computed part that shows the same as a plane of the whole."""
        axis, position = named_plane(self.whole(), where)
        low, high = self.bounds[:, axis]
        for mirror in self.mirrors:
            if mirror.axis == axis and not low <= position <= high:
                position = 2 * mirror.position - position
        return f"{'xyz'[axis]}={np.clip(position, low, high):.17g}"


def named_plane(bounds: Array, where: str) -> tuple[int, float]:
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
        raise InputError(
            f"--slice {where} misses the domain. Choose from {low:g} to {high:g}, which are in the "
            "case's own units."
        )
    return axis, position


def plane_of(bounds: Array, where: str) -> tuple[int, float]:
    """Return a named plane, moved a little: a plane of nodes would cut the cells on both sides."""
    axis, position = named_plane(bounds, where)
    low, high = bounds[:, axis]
    return axis, position + np.copysign(1e-6 * (high - low), (low + high) / 2 - position)


def listed_sides(sides: Sides) -> tuple[str, ...]:
    """Return each of the sides that are named, once. A text may name several."""
    text = sides if isinstance(sides, str) else " ".join(map(str, sides))
    return tuple(dict.fromkeys(text.lower().replace(",", " ").split()))


def mirrors_of(run: Result, sides: tuple[str, ...]) -> list[Mirror]:
    return symmetry_of(run, sides).mirrors if sides else []


@functools.lru_cache(maxsize=1)
def symmetry_of(run: Result, sides: tuple[str, ...]) -> Symmetry:
    """Return a result's mirrors in those sides. Warn of any that is no plane of symmetry."""
    case, last = run.case, snapshot_at(run, run.times[-1])
    bounds = last.bounds
    if case.domain and case.domain.image:  # Its pores may not reach its faces.
        from fe_nlac.inputs.images.scans import load_scan

        bounds = load_scan(case).bounds()
    found: list[Mirror] = []
    closed = {*periodic_axes(case), *([0] if is_axisymmetric(case) else [])}
    known = {
        side_name(axis, end): Mirror.of_side(bounds, axis, end)
        for axis in spanned_axes(bounds).tolist()
        if axis not in closed
        for end in (0, 1)
    }
    met = [
        name for name, plane in known.items() if plane.holds(last.interface.facets.corners).any()
    ]
    walls = {name.lower(): case.boundary[name] for name in by_precedence(case)}
    mirror_like = [
        n for n in known if (wall := walls.get(n, walls.get("all"))) is None or is_neutral(wall)
    ]
    for side in sides:
        if side not in known:
            reason = " A periodic side is none, nor is the radius about an axis." * bool(closed)
            cure = f"Choose from: {', '.join(known)}." if known else "Leave it out."
            raise InputError(
                f"--mirror {side} is no plane of symmetry of the domain.{reason} {cure}"
            )
        if any(known[side].axis == other.axis for other in found):
            raise InputError(f"--mirror takes one side of each axis. Leave out {side}.")
        found.append(known[side])
        opposite = side_name(known[side].axis, side.endswith("min"))
        if side not in mirror_like:
            doubt = "that side has a contact angle or a value, so the mirrored shape is no solution"
        elif side not in met and opposite in met and opposite in mirror_like:
            doubt = f"no interface meets that side, but one meets {opposite}, which may be meant"
        else:
            continue
        warnings.warn(f"--mirror {side}: {doubt}.", RuntimeWarning, stacklevel=2)
    return Symmetry(bounds, found)
