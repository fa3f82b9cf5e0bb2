"""Where the drops touch the walls: the area that they wet, their contact lines and angles."""

from typing import NamedTuple

import numpy as np

from fe_nlac.analysis.angle_fit import AngleFit, Neighbours
from fe_nlac.analysis.level_sets import Field, Interface
from fe_nlac.analysis.pore_angles import angles_on_a_scan, normals_in_pores
from fe_nlac.analysis.walls import WallFacets
from fe_nlac.geometry.simplices import CutSimplices, cut, gradients, unit_normals
from fe_nlac.runtime.compiled import Array, Flags, Indices

# In cells, the stretch of a sharp contact line that shares a fit: half the breadth of its strip.
_SHARP_BIN = 3.0
# Nearly the greatest signed distance that φ resolves: three cells of a sharp interface.
_NEAR_THE_INTERFACE = 3.5


class Contacts(NamedTuple):
    """A phase's wetted area and its contact lines, as parts of the walls' simplices."""

    wetted: CutSimplices
    areas: Array
    """The areas of the wetted parts. Voxels count as the smooth wall that they stand for."""
    line: CutSimplices
    lengths: Array
    angles: Array
    """The fitted angle of each piece of line, in radians."""
    normals: Array
    """The wall's normal at each piece of line, smoothed over a few widths."""

    def length_on(self, held: Flags) -> float:
        return float(self.lengths[held[self.line.parents]].sum())

    def area_on(self, held: Flags) -> float:
        return float(self.areas[held[self.wetted.parents]].sum())


def joined(each: list[Contacts]) -> Contacts:
    """Concatenate the contacts of several phases."""
    corners = max(one.line.corners.shape[1] for one in each)  # An empty line has only one.

    def parts(pieces: list[CutSimplices], count: int) -> CutSimplices:
        stacked = np.concatenate([piece.corners.reshape(-1, count, 3) for piece in pieces])
        return CutSimplices(stacked, np.concatenate([piece.parents for piece in pieces]))

    wetted, areas, lines, *others = map(list, zip(*each, strict=True))
    wet = parts(wetted, wetted[0].corners.shape[1])
    return Contacts(wet, np.concatenate(areas), parts(lines, corners), *map(np.concatenate, others))


def contacts(
    field: Field, interface: Interface, films: Indices, walls: WallFacets, width: float
) -> Contacts:
    corners, depths = field.points[walls.simplices], field.signed_distances(walls.simplices)
    wetted, line = cut(corners, depths)
    if not line.corners.size:  # The ends of a line have no contact line.
        line = CutSimplices(np.empty((0, 1, 3)), np.empty(0, int))
    areas, normals = wetted.sizes(field.axisymmetric), walls.normals[line.parents]
    lengths, angles = line.sizes(field.axisymmetric), np.empty(0)
    if line.corners.size:
        outward = -unit_normals(gradients(corners[line.parents], depths[line.parents]))
        if field.fitted and field.fitted.is_a_scan:
            near = corners[abs(depths).min(axis=1) < _NEAR_THE_INTERFACE].mean(axis=1)
            angles = angles_on_a_scan(interface, line.centres(), normals, near, width)
        elif walls.smooth is None:
            fit = AngleFit(field, interface, films, width)
            angles, normals = _angles(field, walls, line, outward, fit)
        else:  # On a staircase, a line counts by its projected length.
            along, normals = np.cross(normals, outward), walls.smooth[line.parents]
            facing = normals_in_pores(interface, line.centres(), width)
            angles = np.arccos((facing * normals).sum(axis=1).clip(-1, 1))
            ahead = unit_normals(np.cross(normals, facing + 1e-6 * outward))
            lengths = lengths * (along * ahead).sum(axis=1)
    if walls.smooth is not None:
        areas = areas * abs((walls.smooth * walls.normals).sum(axis=1))[wetted.parents]
    return Contacts(wetted, areas, line, lengths, angles, normals)


def _angles(
    field: Field, walls: WallFacets, line: CutSimplices, outward: Array, fit: AngleFit
) -> tuple[Array, Array]:
    """Return each piece's angle and wall normal. Nearby pieces that are alike share a fit."""
    centres, normals, unit = line.centres(), walls.normals[line.parents], fit.unit
    places = (centres - field.points.min(axis=0)) / (unit * (_SHARP_BIN if field.is_sharp else 1))
    bins = np.column_stack([places, normals, outward]) + 0.137
    _, leaders, groups = np.unique(bins.round() + 0, axis=0, return_index=True, return_inverse=True)
    facets = CutSimplices(field.points[walls.simplices], np.arange(len(walls.simplices)))
    neighbours, sizes, found = Neighbours(field, facets.centres()), facets.sizes(False), []
    for leader in leaders:
        # Average out the tilts of a curved wall's facets, but not across a corner.
        near, offsets = neighbours.within(centres[leader], 6 * unit)
        weights = sizes[near] * np.exp(-(offsets**2).sum(axis=1) / (2 * unit) ** 2)
        weights *= walls.normals[near] @ normals[leader] > 0.9
        normal = unit_normals(weights @ walls.normals[near]) if weights.any() else normals[leader]
        found.append([fit.angle(centres[leader], normal, outward[leader]), *normal])
    each = np.array(found)[groups.ravel()]
    return each[:, 0], each[:, 1:]
