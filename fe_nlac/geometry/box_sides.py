"""The names that every domain has for its walls: the sides of the box around it, and `all`."""

import re

import numpy as np

from fe_nlac.geometry.extent import spanned_axes
from fe_nlac.runtime.compiled import Array, Flags, Indices

SIDE_NAMES = "xmin", "xmax", "ymin", "ymax", "zmin", "zmax"


def side_name(axis: int, end: int) -> str:
    """Return the name of a box's side. `end` is 0 for the low one, and 1 for the high one."""
    return SIDE_NAMES[2 * axis + end]


def is_a_side(name: str) -> bool:
    """Tell whether a name is that of a box's side, in any letter case."""
    return bool(re.fullmatch("|".join(SIDE_NAMES), name, re.IGNORECASE))


def named_sides(x: Array, bounds: Array, axisymmetric: bool) -> tuple[dict[str, Flags], Flags]:
    """Flag the outer facets of each side, and those that are walls at all: the axis is none.

    `x` has their nodes' positions, by facet, node and axis.
    """
    slack = 1e-7 * np.ptp(bounds, axis=0) + 4 * np.spacing(abs(bounds).max(axis=0))
    named = {
        side_name(axis, end): (abs(x[:, :, axis] - level) <= slack[axis]).all(axis=1)
        for axis in spanned_axes(bounds)
        for end, level in enumerate(bounds[:, axis])
    }
    on_axis = (abs(x[:, :, 0]) <= slack[0]).all(axis=1) & axisymmetric
    return named | {"all": np.ones(len(x), bool)}, ~on_axis


def nodes_on_sides(
    nodes: Array, bounds: Array, axisymmetric: bool, periodic: tuple[int, ...]
) -> dict[str, Indices]:
    """Return the nodes on each wall of a box, and on `all`."""
    named = named_sides(nodes[:, None], bounds, False)[0]
    left_out = {"all", *(side_name(axis, end) for axis in periodic for end in (0, 1))}
    if axisymmetric and abs(bounds[0, 0]) <= 1e-7 * np.ptp(bounds[:, 0]):
        left_out.add("xmin")
    found = {name: np.flatnonzero(held) for name, held in named.items() if name not in left_out}
    every = np.flatnonzero(np.any([named[name] for name in found], axis=0))
    return found | {"all": every} if found else {}
