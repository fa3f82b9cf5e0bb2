"""The angles of menisci in the pores of a scan, from a fit of their normals."""

from typing import NamedTuple, Self

import numpy as np
from scipy import spatial

from fe_nlac.analysis.angle_fit import bump
from fe_nlac.analysis.level_sets import Interface
from fe_nlac.geometry.simplices import unit_normals
from fe_nlac.runtime.compiled import Array, Indices

# The distances between which the fit takes patches, in widths or cells; the most patches that it
# takes; and its ridge regularisation.
_IN_PORES, _MOST_NEAR, _RIDGE = (0.5, 5.0), 128, 0.01
# The heights, in cells, over which a cut wall's bending of a sharp contour fades out. They were
# measured on slugs in tubes, whose menisci are spheres.
_BENT_LAYER = 0.5, 1.0


def normals_in_pores(interface: Interface, contacts: Array, width: float) -> Array:
    """Return the interface's normals, continued to those points of the contact line."""
    patches = _Patches.of(interface, width)
    return _LinearNormals(patches, contacts, _IN_PORES).at_contacts()


def angles_on_a_scan(
    interface: Interface, contacts: Array, normals: Array, wall: Array, width: float
) -> Array:
    """Return the angles of a sharp interface, where a smoothed scan has those normals.

    The cut cells bend the contour, so it is continued from beyond them. `wall` has points of the
    wall near the interface.
    """
    patches, (low, high) = _Patches.of(interface, width), _BENT_LAYER
    heights = spatial.KDTree(wall).query(patches.places)[0] / patches.unit
    shares = ((heights - low) / (high - low)).clip(1e-6, 1)
    is_kept = (heights > low) | (heights.max() <= low)
    areas = patches.areas * shares
    patches = _Patches(patches.unit, *(x[is_kept] for x in (areas, *patches[2:])))
    fit = _LinearNormals(patches, contacts, (-_IN_PORES[1], _IN_PORES[1]))
    # On a sphere, (x − centre)·n / radius is the same all over a plane with the normal n.
    cosines = (fit.at_contacts() * normals).sum(axis=1) * fit.lengths(normals)
    return np.arccos(cosines.clip(-1, 1))


class _Patches(NamedTuple):
    """The interface's facets, merged into patches of about a cell."""

    unit: float
    areas: Array
    places: Array
    normals: Array

    @classmethod
    def of(cls, interface: Interface, width: float) -> Self:
        centres, sizes = interface.facets.centres(), interface.areas
        unit, low = (
            max(width, float(np.ptp(interface.facets.corners, axis=1).max())),
            centres.min(0),
        )
        groups = _binned(centres - low, unit)[1]
        areas = np.bincount(groups, sizes) + 1e-12 * sizes.mean()
        places, normals = (
            np.column_stack([np.bincount(groups, sizes * x) / areas for x in v.T])
            for v in (centres - low, interface.normals)
        )
        return cls(unit, areas, places + low, normals)


class _LinearNormals:
    """The interface's normal near each point of a contact line, fitted as linear in the position.

    A meniscus in a pore is too small for `AngleFit`. This fit is exact for a sphere, and the
    voxels' ripples cancel in it. It takes the patches between two distances.
    """

    def __init__(self, patches: _Patches, contacts: Array, ends: tuple[float, float]) -> None:
        unit, areas, places, normals = patches
        self._leaders, self._followers = _binned(contacts - contacts.min(axis=0), unit)
        centres, ranks = contacts[self._leaders], np.arange(1, min(_MOST_NEAR, len(places)) + 1)
        distances, near = spatial.KDTree(places).query(centres, ranks)
        x, normals = (places[near] - centres[:, None]) / unit, normals[near]
        weights = areas[near] * (bump(distances / unit, *ends) + 1e-6 * (ranks == 1))
        weights *= np.einsum("pnx,px->pn", normals, normals[:, :3].mean(axis=1)).clip(1e-6)
        weights /= weights.sum(axis=1, keepdims=True)
        terms = np.concatenate([np.ones((*near.shape, 1)), x], axis=2)
        weighted, ridge = terms.mT * weights[:, None], np.diag([0, 1, 1, 1]) * _RIDGE
        fits = np.linalg.solve(weighted @ terms + ridge, weighted @ normals)
        self._normals, self._slopes = fits[:, 0], fits[:, 1:]
        self._offsets = (contacts - centres[self._followers]) / unit
        # A sphere's chord is at right angles to the sum of the normals at its ends.
        sums = unit_normals(normals) + unit_normals(self._normals)[:, None]
        self._gaps = -np.einsum("pn,pnx,pnx->p", weights, x, sums) / 2

    def at_contacts(self) -> Array:
        own = self._followers
        changes = np.einsum("px,pxn->pn", self._offsets, self._slopes[own])
        return unit_normals(self._normals[own] + changes)

    def lengths(self, wall_normals: Array) -> Array:
        """Return 1 + κδ, for the curvature across the line and its gap from the fitted surface."""
        normals, walls = unit_normals(self._normals), wall_normals[self._leaders]
        across = walls - (walls * normals).sum(axis=1, keepdims=True) * normals
        curvatures = np.einsum("px,pxn,pn->p", across, self._slopes, across)
        curvatures /= (across * across).sum(axis=1).clip(1e-12)
        return 1 + (curvatures * self._gaps)[self._followers]


def _binned(offsets: Array, unit: float) -> tuple[Indices, Indices]:
    """Return a point of each bin, and each point's bin. They are two thirds of a unit wide."""
    bins = (1.5 * offsets / unit + 0.137).round().astype(np.int64) @ (1, 2**20, 2**40)
    return np.unique(bins, return_index=True, return_inverse=True)[1:]
