"""The force and the torque of the drops on a wall, by virtual work.

The virtual displacement ξ is a rigid motion times a weight χ, which is 1 on the wall's contact
lines and 0 on those of other walls. The work is that of the stress T = e (I − nnᵀ) − p h I, with
the interface's energy e gathered on its contour:

    ∫ p n·ξ − σ (I − nnᵀ) : ∇ξ  over the interface,  less  ∫ p ν·ξ  over the wetted wall.

χ changes away from the walls, so neither an angle nor the shape near a wall matters.
"""

import math
from typing import NamedTuple

import numpy as np

from fe_nlac.analysis.contact_lines import Contacts
from fe_nlac.analysis.level_sets import Field, Interface
from fe_nlac.analysis.pressures import Pressures
from fe_nlac.analysis.virtual_displacements import Displacements, falling
from fe_nlac.analysis.walls import Walls
from fe_nlac.case.model import Model
from fe_nlac.runtime.compiled import Array, Flags, Indices

# Of the pull on the contact lines: the friction up to which a drop counts as at rest.
_AT_REST = 0.02
# The |cos θ| between which the pull takes over from the fit. On a pad at 171°, the fit gives 144°.
SHALLOW = 0.55, 0.75


class Drops(NamedTuple):
    """Those of one snapshot."""

    field: Field
    interface: Interface
    numbers: Indices
    """For each point of the field, its drop or −1."""
    pressures: Pressures
    excess: float
    """Their volume beyond that within the contour. The interface bears its weight."""
    friction: float
    """A bound on the force that their motion takes, or infinity if they have no balance."""


class VirtualWork:
    def __init__(self, drops: Drops, walls: Walls, contacts: Contacts, model: Model) -> None:
        self._drops, self._walls, self._contacts = drops, walls, contacts
        field, interface, self._tension = drops.field, drops.interface, model.tension
        unit = interface.resolution(model.width)
        self._displacements = Displacements(field, walls, contacts, drops.numbers, unit)
        self._owners = self._displacements.owners()
        self._pulls = model.tension * contacts.line.sizes(field.axisymmetric)
        # A mirror plane bears σ along its normal. So χ may have any value on its lines, which
        # keeps χ smooth where one meets a wall, and their known pull is taken off.
        self._slides = walls.mirrors[self._owners]
        self._on_mirrors = (self._pulls[:, None] * walls.normals[self._owners])[self._slides]

        self._centres = interface.facets.centroids(field.axisymmetric)
        self._facet_drops = drops.numbers[interface.insides]
        self._multipliers = drops.pressures.multipliers(field, drops.numbers)
        pressures = drops.pressures.at(self._centres, self._multipliers[self._facet_drops])
        pushes = pressures[:, None] * interface.normals
        weight = drops.excess / (interface.areas.sum() or 1.0) * drops.pressures.weight
        self._loads = (pushes + weight) * interface.areas[:, None]

    def on(self, held: Flags) -> Array:
        """The force on those simplices of the walls, and then its torque about the origin."""
        places, pushes = self._pushes(held)
        # The components have unlike weights, which a long lever arm would magnify.
        pivot = (places.min(axis=0) + places.max(axis=0)) / 2 if len(places) else np.zeros(3)
        total = _with_torques(places - pivot, pushes).sum(axis=0)
        if (own := held[self._owners]).any():
            total += self._of_the_interface(held, own, pivot)
        total[3:] += np.cross(pivot, total[:3])
        return self._as_defined(total)

    def _of_the_interface(self, held: Flags, own: Flags, pivot: Array) -> Array:
        """The interface's force and torque about the pivot, on the `held` simplices of a wall.

        `own` marks the contact lines that lie on them.
        """
        is_borne = self._rest(own) * self._borne_alone(held)
        (chi, _), (on_mirrors, _) = self._weights(own)
        local = chi.mean(axis=1)[:, None] * self._loads
        local -= self._tension * self._integrated_gradients(chi)
        local, whole = (_with_torques(self._centres - pivot, f) for f in (local, self._loads))
        total = (local + is_borne[self._facet_drops] * (whole - local)).sum(axis=0)

        shares = own[self._slides] - on_mirrors.mean(axis=1)
        places = self._contacts.line.centroids(self._drops.field.axisymmetric)[self._slides]
        pulls = _with_torques(places - pivot, shares[:, None] * self._on_mirrors)
        drops = self._displacements.line_drops[self._slides]
        return total + ((1 - is_borne[drops]) * pulls).sum(axis=0)

    def angle_on(self, held: Flags) -> float:
        """The mean along the contact lines on those simplices, in degrees.

        Near 0° and 180° the wall bends the contour over a long way, which spoils the fitted angle.
        At rest, sin θ is then taken from the pull along the wall's normal.
        """
        own = held[self._contacts.line.parents]
        lengths, angles = self._contacts.lengths[own], self._contacts.angles[own]
        if not lengths.sum():
            return math.nan
        fitted, cosine = (lengths @ each / lengths.sum() for each in (angles, np.cos(angles)))
        share = (1 - falling(abs(cosine), *SHALLOW)) * self._rest(own)
        if self._walls.smooth is not None or self._slides[own].any() or not share > 0:
            return math.degrees(fitted)
        acute = math.asin(np.clip(self._normal_pull(own) / self._pulls[own].sum(), -1, 1))
        return math.degrees(fitted + share * ((acute if cosine > 0 else math.pi - acute) - fitted))

    def _normal_pull(self, own: Flags) -> float:
        """∫σ sin θ along those lines, which is the work of ξ = χν."""
        interface = self._drops.interface
        (chi, normals), (on_mirrors, theirs) = self._weights(own)
        xi = chi[..., None] * normals
        stretch = np.sum([self._integrated_gradients(xi[..., k])[:, k] for k in range(3)])
        if self._drops.field.axisymmetric:  # The hoops stretch too.
            stretch += 2 * np.pi * interface.facets.sizes(False) @ xi[..., 0].mean(axis=1)
        taken = (on_mirrors[..., None] * theirs).mean(axis=1) * self._on_mirrors
        return float((xi.mean(axis=1) * self._loads).sum() - self._tension * stretch - taken.sum())

    def _weights(self, own: Flags) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        """Those on the interface, and those on the lines on mirror planes."""
        field, slides, facets = self._displacements, self._slides, self._drops.interface.facets
        lines = own & ~slides, ~own & ~slides
        on_mirrors = self._contacts.line.corners[slides], field.line_drops[slides]
        on_facets = field.weights(facets.corners, self._facet_drops, *lines)
        return on_facets, field.weights(*on_mirrors, *lines)

    def _pushes(self, held: Flags) -> tuple[Array, Array]:
        """Where the pressure pushes on those simplices, and its forces."""
        field, wetted = self._drops.field, self._contacts.wetted
        own = held[wetted.parents]
        centres, parents = wetted.centroids(field.axisymmetric)[own], wetted.parents[own]
        multipliers = self._multipliers[self._displacements.drops_on(parents)]
        sizes = wetted.sizes(field.axisymmetric)[own]
        pushes = sizes * self._drops.pressures.at(centres, multipliers)
        return centres, -pushes[:, None] * self._walls.normals[parents]

    def _rest(self, own: Flags) -> float:
        """1 at rest, and less as the friction grows beside the pull on those lines."""
        bound = _AT_REST * self._pulls[own].sum()
        return float(1 / (1 + (self._drops.friction / bound) ** 2)) if bound > 0 else 0.0

    def _borne_alone(self, held: Flags) -> Flags:
        """By drop and rigid motion: whether all other walls that it wets let it slide that way.

        χ is then 1 on the whole of a drop at rest. Its weight, which may be a small difference of
        pull and push, so keeps its digits.
        """
        wetted = self._contacts.wetted.parents
        across = abs(self._walls.normals[wetted]) > 0.5
        bars = ~held[wetted, None] & ~(self._walls.mirrors[wetted, None] & np.c_[~across, across])
        drops, count = self._displacements.drops_on(wetted), self._drops.numbers.max() + 1
        is_barred = np.column_stack([np.bincount(drops, bar, count) for bar in bars.T]) > 0
        return ~is_barred & (np.bincount(drops, held[wetted], count) > 0)[:, None]

    def _integrated_gradients(self, values: Array) -> Array:
        """Over each facet, and within it. It takes no division, since some facets are slivers."""
        interface, rises = self._drops.interface, values[:, 1:] - values[:, :1]
        x = interface.facets.corners
        edges = x[:, 1:] - x[:, :1]
        if x.shape[1] == 2:
            along = edges[:, 0] / (np.linalg.norm(edges, axis=2) + 1e-300)
            circles = 2 * np.pi * x[..., :1].mean(axis=1) if self._drops.field.axisymmetric else 1.0
            return rises * along * circles
        normals = interface.normals
        turns = np.sign((np.cross(edges[:, 0], edges[:, 1]) * normals).sum(axis=1, keepdims=True))
        across = rises[:, 1:] * edges[:, 0] - rises[:, :1] * edges[:, 1]
        return turns * np.cross(normals, across) / 2

    def _as_defined(self, total: Array) -> Array:
        """A body of revolution has an axial force alone. Across a seam there is no lever arm."""
        field = self._drops.field
        if field.axisymmetric:
            return total * (np.arange(6) == 1)
        for axis in field.periodic:
            x = field.points[:, axis]
            if (field.phi[x == x.min()] > 0.5).any():
                total[[3 + k for k in range(3) if k != axis and total[3 + k]]] = math.nan
        return total


def _with_torques(points: Array, forces: Array) -> Array:
    return np.c_[forces, np.cross(points, forces)]
