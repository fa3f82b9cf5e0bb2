"""The force and the torque of the drops on a wall, by virtual work.

The virtual displacement ξ is a rigid motion times a weight χ, which is 1 on the wall's contact
lines and 0 on those of other walls. The work is that of the stress T = e (I − nnᵀ) − p h I, with
the interface's energy e gathered on its contour:

    ∫ p n·ξ − σ (I − nnᵀ) : ∇ξ  over the interface,  less  ∫ p ν·ξ  over the wetted wall.

χ changes away from the walls, so neither an angle nor the shape near a wall matters. With several
phases the integral runs over all their interfaces, whose pulls cancel at the junctions.
"""

import math

import numpy as np

from fe_nlac.analysis.contact_lines import Contacts, joined
from fe_nlac.analysis.snapshot import Snapshot
from fe_nlac.analysis.virtual_displacements import Displacements, smooth_cutoff
from fe_nlac.analysis.walls import WallFacets
from fe_nlac.runtime.compiled import Array, Flags

# The friction up to which a drop counts as at rest, as a share of its contact lines' pull.
_AT_REST = 0.02
# The |cos θ| between which the pull takes over from the fit. On a pad at 171°, the fit gives 144°.
SHALLOW = 0.55, 0.75
# The quantile that serves as a line's least or greatest angle, to leave out the fits on slivers.
_STRAY = 0.02


class VirtualWork:
    """The loads of one snapshot on the walls, from each phase's `contacts`.

    `friction` bounds the force that the drops' motion takes, or is infinite if they have no
    balance.
    """

    def __init__(
        self, snapshot: Snapshot, walls: WallFacets, contacts: list[Contacts], friction: float
    ) -> None:
        self._snapshot, self._walls, self._friction = snapshot, walls, friction
        self._field, self._interface = field, interface = snapshot.field, snapshot.interface
        phases = [phase for phase in range(len(contacts)) if phase != snapshot.ambient]
        self._contacts = joined([contacts[phase] for phase in phases])
        self._line_phases = np.repeat(phases, [contacts[n].lengths.size for n in phases])
        self._wetted_phases = np.repeat(phases, [contacts[n].areas.size for n in phases])
        unit = interface.resolution(snapshot.run.case.model.width)
        self._displacements = Displacements(
            field, walls, self._contacts, snapshot.drop_numbers, unit
        )
        self._owners = self._displacements.owners()

        across = (
            snapshot.across_contact_lines(n, walls.simplices[contacts[n].line.parents])
            for n in phases
        )
        tensions, others = map(np.concatenate, zip(*across, strict=True))
        # A line between two drops is listed by both, and each gets half of its pull.
        self._meets_ambient = others < 0
        self._pulls = (
            tensions * self._contacts.line.sizes(field.axisymmetric) / (2 - self._meets_ambient)
        )
        # A mirror plane bears σ along its normal. So χ may have any value on its lines, which
        # keeps χ smooth where one meets a wall, and their known pull is taken off.
        self._is_on_mirror = walls.mirrors[self._owners]
        self._on_mirrors = (self._pulls[:, None] * walls.normals[self._owners])[self._is_on_mirror]

        self._centres = interface.facets.centroids(field.axisymmetric)
        self._facet_drops = snapshot.drop_numbers[interface.insides]
        jumps, tension = snapshot.facet_loads(self._centres)
        self._tensions = np.reshape(tension, (-1, 1))
        weight = snapshot.excess_weight() / (interface.areas.sum() or 1.0)
        self._loads = (jumps[:, None] * interface.normals + weight) * interface.areas[:, None]

    def force(self, phase: int, held: Flags) -> Array:
        """Return a phase's force on the flagged wall simplices, and its torque about the origin."""
        is_wetted = held[self._contacts.wetted.parents] & (self._wetted_phases == phase)
        places, pushes = self._pushes(phase, is_wetted)
        # The components have unlike weights, which a long lever arm would magnify.
        pivot = (places.min(axis=0) + places.max(axis=0)) / 2 if len(places) else np.zeros(3)
        total = _with_torques(places - pivot, pushes).sum(axis=0)
        if (own := held[self._owners] & (self._line_phases == phase)).any():
            total += self._of_the_interface(is_wetted, own, pivot)
        total[3:] += np.cross(pivot, total[:3])
        return self._as_defined(total)

    def angles(self, phase: int, held: Flags) -> Array:
        """Return a phase's mean, least and greatest angle on the flagged simplices, in degrees."""
        on_wall = held[self._contacts.line.parents]
        if phase != self._snapshot.ambient:
            return self._angles(on_wall & (self._line_phases == phase))
        lines = on_wall & self._meets_ambient
        each = [
            lines & (self._line_phases == other) for other in np.unique(self._line_phases[lines])
        ]
        each = [own for own in each if self._contacts.lengths[own].sum()]
        if not each:
            return np.full(3, math.nan)
        means, least, greatest = 180 - np.transpose([*map(self._angles, each)])
        lengths = [self._contacts.lengths[own].sum() for own in each]
        return np.array([np.average(means, weights=lengths), greatest.min(), least.max()])

    def _angles(self, own: Flags) -> Array:
        """Return the mean angle along the flagged lines, and the least and the greatest."""
        lengths, fits = self._contacts.lengths[own], np.degrees(self._contacts.angles[own])
        if not lengths.sum():
            return np.full(3, math.nan)
        fitted, mean = lengths @ fits / lengths.sum(), self._mean_angle(own)
        ends = np.quantile(
            fits, [_STRAY, 1 - _STRAY], weights=lengths.clip(0), method="inverted_cdf"
        )
        spread = np.array([0.0, min(ends[0] - fitted, 0.0), max(ends[1] - fitted, 0.0)])
        return (mean + spread).clip(min(mean, 0), max(mean, 180))

    def _of_the_interface(self, is_wetted: Flags, own: Flags, pivot: Array) -> Array:
        """Return the force and torque about the pivot of the `own` contact lines."""
        is_borne = self._stillness(own) * self._borne_alone(is_wetted)
        (chi, _), (on_mirrors, _) = self._weights(own)
        local = chi.mean(axis=1)[:, None] * self._loads
        local -= self._tensions * self._integrated_gradients(chi)
        local, whole = (_with_torques(self._centres - pivot, f) for f in (local, self._loads))
        total = (local + is_borne[self._facet_drops] * (whole - local)).sum(axis=0)

        shares = own[self._is_on_mirror] - on_mirrors.mean(axis=1)
        places = self._contacts.line.centroids(self._field.axisymmetric)[self._is_on_mirror]
        pulls = _with_torques(places - pivot, shares[:, None] * self._on_mirrors)
        drops = self._displacements.line_drops[self._is_on_mirror]
        return total + ((1 - is_borne[drops]) * pulls).sum(axis=0)

    def _mean_angle(self, own: Flags) -> float:
        """Return the mean angle along the flagged contact lines.

        Near 0° and 180° the wall bends the contour over a long way, which spoils the fitted angle.
        At rest, sin θ is then taken from the pull along the wall's normal.
        """
        lengths, angles = self._contacts.lengths[own], self._contacts.angles[own]
        fitted, cosine = (lengths @ each / lengths.sum() for each in (angles, np.cos(angles)))
        share = (1 - smooth_cutoff(abs(cosine), *SHALLOW)) * self._stillness(own)
        # The pull gives one sin θ, so the lines must be of one kind.
        is_mixed = self._is_on_mirror[own].any() or not self._meets_ambient[own].all()
        domain = self._snapshot.run.case.domain
        is_in_pores = domain is not None and domain.image is not None
        if is_in_pores or is_mixed or not share > 0:
            return math.degrees(fitted)
        acute = math.asin(np.clip(self._normal_pull(own) / self._pulls[own].sum(), -1, 1))
        return math.degrees(fitted + share * ((acute if cosine > 0 else math.pi - acute) - fitted))

    def _normal_pull(self, own: Flags) -> float:
        """Return ∫σ sin θ along the flagged lines, which is the work of ξ = χν."""
        (chi, normals), (on_mirrors, theirs) = self._weights(own)
        xi = chi[..., None] * normals
        stretch = np.sum([self._integrated_gradients(xi[..., k])[:, k] for k in range(3)], axis=0)
        if self._field.axisymmetric:  # The hoops stretch too.
            stretch += 2 * np.pi * self._interface.facets.sizes(False) * xi[..., 0].mean(axis=1)
        taken = (on_mirrors[..., None] * theirs).mean(axis=1) * self._on_mirrors
        tension = (self._tensions[:, 0] * stretch).sum()
        return float((xi.mean(axis=1) * self._loads).sum() - tension - taken.sum())

    def _weights(self, own: Flags) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        """Return χ and ν on the interface, and on the contact lines that lie on mirror planes."""
        field, is_on_mirror, facets = (
            self._displacements,
            self._is_on_mirror,
            self._interface.facets,
        )
        lines = own & ~is_on_mirror, ~own & ~is_on_mirror
        on_mirrors = self._contacts.line.corners[is_on_mirror], field.line_drops[is_on_mirror]
        on_facets = field.weights(facets.corners, self._facet_drops, *lines)
        return on_facets, field.weights(*on_mirrors, *lines)

    def _pushes(self, phase: int, is_wetted: Flags) -> tuple[Array, Array]:
        """Return where a phase's pressure acts on the flagged wetted parts, and its forces."""
        axisymmetric, wetted = self._field.axisymmetric, self._contacts.wetted
        centres, parents = wetted.centroids(axisymmetric)[is_wetted], wetted.parents[is_wetted]
        pressures = self._snapshot.pressure(phase, centres, self._displacements.drops_on(parents))
        pushes = wetted.sizes(axisymmetric)[is_wetted] * pressures
        return centres, -pushes[:, None] * self._walls.normals[parents]

    def _stillness(self, own: Flags) -> float:
        """Return 1 at rest, and less as the friction grows beside the pull on those lines."""
        bound = _AT_REST * self._pulls[own].sum()
        return float(1 / (1 + (self._friction / bound) ** 2)) if bound > 0 else 0.0

    def _borne_alone(self, is_wetted: Flags) -> Flags:
        """Flag, by drop and rigid motion, where no other wall that the drop wets resists it.

        χ is then 1 on the whole of a drop at rest. That avoids cancellation in the drop's weight,
        which may be a small difference between the tension's pull and the pressure's push.
        """
        wetted = self._contacts.wetted.parents
        across = abs(self._walls.normals[wetted]) > 0.5
        bars = ~is_wetted[:, None] & ~(self._walls.mirrors[wetted, None] & np.c_[~across, across])
        drops, count = self._displacements.drops_on(wetted), self._snapshot.drop_numbers.max() + 1
        is_barred = np.column_stack([np.bincount(drops, bar, count) for bar in bars.T]) > 0
        return ~is_barred & (np.bincount(drops, is_wetted, count) > 0)[:, None]

    def _integrated_gradients(self, values: Array) -> Array:
        """Integrate a surface gradient over each facet, with no division since some are slivers."""
        interface, rises = self._interface, values[:, 1:] - values[:, :1]
        x = interface.facets.corners
        edges = x[:, 1:] - x[:, :1]
        if x.shape[1] == 2:
            along = edges[:, 0] / (np.linalg.norm(edges, axis=2) + 1e-300)
            circles = 2 * np.pi * x[..., :1].mean(axis=1) if self._field.axisymmetric else 1.0
            return rises * along * circles
        normals = interface.normals
        turns = np.sign((np.cross(edges[:, 0], edges[:, 1]) * normals).sum(axis=1, keepdims=True))
        across = rises[:, 1:] * edges[:, 0] - rises[:, :1] * edges[:, 1]
        return turns * np.cross(normals, across) / 2

    def _as_defined(self, total: Array) -> Array:
        """Keep the components of a force and torque that are defined.

        Under axisymmetry that is the axial force alone. A drop across a seam has no torque.
        """
        field = self._field
        if field.axisymmetric:
            return total * (np.arange(6) == 1)
        for axis in field.periodic:
            x = field.points[:, axis]
            if (field.phi[x == x.min()] > 0.5).any():
                total[[3 + k for k in range(3) if k != axis and total[3 + k]]] = math.nan
        return total


def _with_torques(points: Array, forces: Array) -> Array:
    return np.c_[forces, np.cross(points, forces)]
